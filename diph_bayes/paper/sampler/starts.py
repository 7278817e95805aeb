"""Where each chain begins, in each of the modes that the searches found between them."""

from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.peaks import distinct_peaks
from diph_bayes.paper.optimise.search import Search, search_budget
from diph_bayes.paper.point import Optimum, Point
from diph_bayes.paper.sampler.log_posterior import Hyperpriors
from diph_bayes.paper.sampler.race import race
from diph_bayes.paper.sampler.tempering import tempered
from diph_bayes.results.record import RivalMode
from diph_bayes.running.parallel import run_tasks, spawn
from diph_bayes.running.progress import progress

# Nominal seconds (see `Likelihood.cost`) that the searches share, so that more chains do not add to the budget.
_ALL_SEARCHES = 60.0
# A mode that was not weighed is reported if it trails by less than this, which its prior could make up; see below.
_CLOSE_NATS = 30.0
# The mean log-likelihood leaves out what each mode pays to its prior, which differed by over 20 nats on recipes.
WEIGHING_NATS = 40.0


class CompetingMode(NamedTuple):
    """Another mode: the nodes that repel more there, its shortfall in mean log-likelihood, and a start in it."""

    nodes: tuple[int, ...]
    shortfall: float
    point: Point


class Start(NamedTuple):
    """One chain's start in the mode that looks best. Every chain has the same competing modes, closest first."""

    point: Point
    competitors: list[CompetingMode]


def _find_peaks(likelihood: Likelihood, independent: Optimum, budget: float, rng: np.random.Generator) -> list[Optimum]:
    search = Search(likelihood, rng, budget)
    return search.competing_peaks(search.run(independent))


def pooled_starts(
    likelihood: Likelihood,
    hyper: Hyperpriors,
    found: list[list[Optimum]],
    rng: np.random.Generator,
    executor: Executor | None,
) -> list[Start]:
    """One start for each search. Where no other mode is in sight it keeps its own peak, so that R-hat can judge it."""
    kinds = distinct_peaks([peak for peaks in found for peak in peaks])
    candidates = [kind[0].point for kind in kinds]
    candidates += tempered(likelihood, hyper, [peaks[0].point for peaks in found], rng, executor)
    if len(candidates) == 1:
        own = [[peak for peak in peaks if any(peak is other for other in kinds[0])] for peaks in found]
        return [Start((peaks or kinds[0])[0].point, []) for peaks in own]
    # A peak may drain into any mode near it, whereas a runner has already settled in one.
    best, *others = race(likelihood, hyper, candidates, rng, executor)
    winner = best[0]
    competitors = [
        CompetingMode(first.leaders(winner), winner.mean - first.mean, first.chain.point) for first, *_ in others
    ]
    return [Start(best[number % len(best)].chain.point, competitors) for number in range(len(found))]


def dispersed_starts(
    likelihood: Likelihood,
    hyper: Hyperpriors,
    count: int,
    rng: np.random.Generator,
    executor: Executor | None,
    progressbar: bool,
) -> list[Start]:
    """One start a chain, from as many independent searches."""
    independent = independent_optimum(likelihood.problem)
    budget = min(search_budget(likelihood), _ALL_SEARCHES / count)
    generators = spawn(rng, count + 1)
    tasks = [(likelihood, independent, budget, child) for child in generators[:-1]]
    with progress("Finding a start for each chain", count + 1, progressbar) as advance:
        found = run_tasks(_find_peaks, tasks, executor, advance)
        return pooled_starts(likelihood, hyper, found, generators[-1], executor)


def close_competitors(competitors: list[CompetingMode], labels: tuple[Any, ...]) -> list[RivalMode]:
    """Those that may be as probable as the winner, as they are recorded with draws that leave them out."""
    close = [competitor for competitor in competitors if competitor.shortfall < _CLOSE_NATS]
    return [
        RivalMode([str(labels[i]) for i in competitor.nodes], round(competitor.shortfall, 1)) for competitor in close
    ]
