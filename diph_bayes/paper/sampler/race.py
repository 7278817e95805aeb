"""Telling which peaks of the likelihood are separate modes of the posterior, and roughly how good each is.

Much of a peak's height is noise that rare nodes have fitted, which the prior takes away. So a short chain is run around
each, and they are compared by mean log-likelihood. This is a racing algorithm (Maron and Moore, 1994): a chain gets no
more rounds while it clearly trails. It only chooses starts, and the modes' probabilities come from `masses.py`.
"""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.peaks import pairs_differ, predicted_meetings, stands_out
from diph_bayes.paper.point import Point
from diph_bayes.paper.sampler.chain import SHORT_CHAIN_ACCEPT, SWEEP_IN_GRADIENTS, Chain
from diph_bayes.paper.sampler.log_posterior import Hyperpriors
from diph_bayes.running.parallel import run_tasks, spawn

# The sweeps between comparisons: enough for several independent draws, and so for a standard error.
_ROUND = 50
# Modes that are still level after this many rounds are left to be weighed.
_MOST_ROUNDS = 4
# Nominal seconds (see `Likelihood.cost`) for all the rounds. The first is run whatever it costs.
_BUDGET = 20.0
# The autocorrelation time assumed for the log-likelihood, since a round is too short to estimate it.
_SWEEPS_PER_INDEPENDENT_DRAW = 7
# The standard errors by which a runner must trail. They are rough and are looked at often, so the bar is high.
_DECISIVE_ERRORS = 4.0
# A node's leverage differs between two modes if the gap is over three sds, whose square this is.
_TELLING_SQUARED_SDS = 9


@dataclass(eq=False)
class Runner:
    """A short chain around the peak with this number."""

    number: int
    chain: Chain
    logliks: list[float] = field(default_factory=list)
    leverage_sums: Array | float = 0.0
    meeting_sums: Array | float = 0.0

    def advanced(self, likelihood: Likelihood, settle: bool) -> Runner:
        """Run one round, after a burn-in if `settle`."""
        if settle:
            self.chain.settle(likelihood)
        for _ in range(_ROUND):
            self.chain.move_nodes(likelihood)
            self.chain.move_hyperparameters(likelihood)
            self.logliks.append(likelihood.value(self.chain.point))
            self.leverage_sums += self.chain.point.leverages() ** np.array([[1], [2]])
            self.meeting_sums += predicted_meetings(likelihood.problem, self.chain.point)
        return self

    @property
    def mean(self) -> float:
        return float(np.mean(self.logliks))

    def trails(self, other: Runner) -> bool:
        variance = _SWEEPS_PER_INDEPENDENT_DRAW * sum(np.var(x.logliks) / len(x.logliks) for x in (self, other))
        return bool(other.mean - self.mean > _DECISIVE_ERRORS * np.sqrt(variance))

    def _leverages(self) -> tuple[Array, Array]:
        means, squares = np.asarray(self.leverage_sums) / len(self.logliks)
        return means, squares - means**2

    def leaders(self, other: Runner) -> tuple[int, ...]:
        """The nodes that repel most here, beyond what they do around the other peak."""
        return tuple(np.argsort(other._leverages()[0] - self._leverages()[0])[:3].tolist())

    def differs(self, other: Runner) -> bool:
        """Whether some node repels other nodes, or matters and repels much more, around one peak than the other."""
        if pairs_differ(*(np.asarray(each.meeting_sums) / len(each.logliks) for each in (self, other))):
            return True
        here, variance = self._leverages()
        there, other_variance = other._leverages()
        beyond_noise = (here - there) ** 2 > _TELLING_SQUARED_SDS * (variance + other_variance)
        return bool(np.any(stands_out(here, there) & beyond_noise))


def race(
    likelihood: Likelihood, hyper: Hyperpriors, peaks: list[Point], rng: np.random.Generator, executor: Executor | None
) -> list[list[Runner]]:
    """The separate modes, best first. Each lists the runners that ended in it and did not trail there, best first."""
    starts = zip(peaks, spawn(rng, len(peaks)))
    chains = [Chain.begin(likelihood, hyper, peak, 0, SHORT_CHAIN_ACCEPT, child) for peak, child in starts]
    runners = [Runner(number, chain) for number, chain in enumerate(chains)]
    affordable = _BUDGET / (len(peaks) * _ROUND * SWEEP_IN_GRADIENTS * likelihood.cost)
    left = runners
    for turn in range(int(np.clip(affordable, 1, _MOST_ROUNDS))):
        tasks = [(runner, likelihood, turn == 0) for runner in left]
        for runner in run_tasks(Runner.advanced, tasks, executor):
            runners[runner.number] = runner
        best = max(runners, key=lambda runner: runner.mean)
        left = [runner for runner in runners if not runner.trails(best)]
        if not any(runner.differs(best) for runner in left):
            break
    modes: list[list[Runner]] = []
    for runner in sorted(runners, key=lambda runner: -runner.mean):
        mode = next((mode for mode in modes if not runner.differs(mode[0])), None)
        if mode is None:
            modes.append([runner])
        elif not runner.trails(mode[0]):
            mode.append(runner)
    return modes
