"""Where each chain begins."""

from collections import defaultdict
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from diph_bayes.core.jit import Array
from diph_bayes.engine.data_likelihood import Likelihood
from diph_bayes.engine.parallel import progress, run_tasks, spawn
from diph_bayes.engine.point import Optimum, Point
from diph_bayes.mcmc.chain import Chain
from diph_bayes.mcmc.log_posterior import Hyperpriors
from diph_bayes.optimise.independent import independent_optimum
from diph_bayes.optimise.search import Search, search_budget
from diph_bayes.results.record import RivalMode

_SETTLING_SWEEPS, _ROUND = 40, 50
_SWEEP_IN_GRADIENTS = 30
_SWEEPS_PER_INDEPENDENT_DRAW = 7
_DECISIVE_ERRORS = 4.0
_CLOSE_NATS = 15.0
_ALL_SEARCHES = 60.0


class Rival(NamedTuple):
    """A peak that lost: the nodes that repel more there than at the winner, and its shortfall in nats."""

    nodes: tuple[int, ...]
    shortfall: float


class Start(NamedTuple):
    point: Point
    rivals: list[Rival]


@dataclass(eq=False)
class _Runner:
    """A short chain around one peak."""

    peak: Point
    chain: Chain
    logliks: list[float] = field(default_factory=list)
    leverage_sum: Array | float = 0.0

    def advance(self, likelihood: Likelihood, sweeps: int) -> None:
        for _ in range(sweeps):
            self.chain.metropolis_moves(likelihood)
            self.logliks.append(likelihood.value(self.chain.point))
            if len(self.logliks) > _SETTLING_SWEEPS:
                self.leverage_sum += self.chain.point.leverages()

    @property
    def leverages(self) -> Array:
        return np.asarray(self.leverage_sum) / (len(self.logliks) - _SETTLING_SWEEPS)

    @property
    def mean(self) -> float:
        return float(np.mean(self.logliks[_SETTLING_SWEEPS:]))

    def trails(self, other: "_Runner", errors: float) -> bool:
        kept = self.logliks[_SETTLING_SWEEPS:], other.logliks[_SETTLING_SWEEPS:]
        variance = _SWEEPS_PER_INDEPENDENT_DRAW * sum(np.var(values) / len(values) for values in kept)
        return bool(other.mean - self.mean > errors * np.sqrt(variance))

    def shares_mode(self, other: "_Runner") -> bool:
        return self.as_rival_of(other) is None and other.as_rival_of(self) is None and not other.trails(self, 1.0)

    def as_rival_of(self, winner: "_Runner") -> Rival | None:
        """None if the chain drifted into the winner's mode, so that no node repels much more here than there."""
        gains = self.leverages - winner.leverages
        nodes = np.argsort(-gains)[:3]
        if gains[nodes[0]] < max(2 * winner.leverages[nodes[0]], 0.1 * winner.leverages.max()):
            return None
        return Rival(tuple(nodes.tolist()), winner.mean - self.mean)


def race(likelihood: Likelihood, hyper: Hyperpriors, peaks: list[Point], rng: np.random.Generator) -> Start:
    """Choose among peaks, given highest first, by the mean log-likelihood of the posterior around each.

    Much of a peak's height is noise that rare nodes have fitted, which the prior takes away. The means are noisy too,
    so each peak is sampled until it is clearly behind. A tie goes to the higher peak.
    """
    runners = [_Runner(peak, Chain.begin(likelihood, hyper, peak, 0, 0.8, rng)) for peak in peaks]
    left = runners
    affordable = search_budget(likelihood) / (_SWEEP_IN_GRADIENTS * likelihood.cost)
    for turn in range(max(2, round(affordable / _ROUND))):
        if len(left) == 1:
            break
        for runner in left:
            runner.advance(likelihood, _ROUND if turn else _SETTLING_SWEEPS + _ROUND)
        left = [runner for runner in left if not any(runner.trails(other, _DECISIVE_ERRORS) for other in left)]
        # Peaks that have drifted into one mode would never draw apart.
        left = [runner for k, runner in enumerate(left) if not any(runner.shares_mode(other) for other in left[:k])]
    winner = next(runner for runner in left if not any(runner.trails(other, 1.0) for other in left if other != runner))
    rivals = [runner.as_rival_of(winner) for runner in runners if runner != winner]
    return Start(winner.peak, [rival for rival in rivals if rival])


def _find_start(
    likelihood: Likelihood, hyper: Hyperpriors, independent: Optimum, budget: float, rng: np.random.Generator
) -> Start:
    search = Search(likelihood, rng, budget)
    return race(likelihood, hyper, [optimum.point for optimum in search.rivals(search.run(independent))], rng)


def dispersed_starts(
    likelihood: Likelihood,
    hyper: Hyperpriors,
    count: int,
    rng: np.random.Generator,
    executor: Executor | None,
    progressbar: bool,
) -> list[Start]:
    """One start a chain. The searches share nothing, so chains meet in a mode only if each finds it best."""
    independent = independent_optimum(likelihood.problem)
    budget = min(search_budget(likelihood), _ALL_SEARCHES / count)
    tasks = [(likelihood, hyper, independent, budget, child) for child in spawn(rng, count)]
    with progress("Finding a start for each chain", count, progressbar) as advance:
        return run_tasks(_find_start, tasks, executor, advance)


def close_rivals(starts: list[Start], labels: tuple[Any, ...]) -> list[RivalMode]:
    """The peaks that lost only narrowly, closest first, as they are recorded with the draws."""
    sightings: dict[int, list[Rival]] = defaultdict(list)
    for start in starts:
        closest = {rival.nodes[0]: rival for rival in sorted(start.rivals, key=lambda rival: -rival.shortfall)}
        for leader, rival in closest.items():
            sightings[leader].append(rival)
    merged = [Rival(seen[0].nodes, float(np.mean([rival.shortfall for rival in seen]))) for seen in sightings.values()]
    return [
        RivalMode([str(labels[i]) for i in rival.nodes], round(rival.shortfall, 1))
        for rival in sorted(merged, key=lambda rival: rival.shortfall)
        if rival.shortfall < _CLOSE_NATS
    ]
