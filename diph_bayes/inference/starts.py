"""Where each chain begins."""

from concurrent.futures import Executor

import numpy as np

from diph_bayes.inference.chain import Chain
from diph_bayes.inference.mle import independent_optimum, search_budget
from diph_bayes.inference.objective import Likelihood
from diph_bayes.inference.parallel import progress, run_tasks, spawn
from diph_bayes.inference.point import Optimum, Point
from diph_bayes.inference.search import Search
from diph_bayes.inference.target import Hyperpriors

_SETTLING_SWEEPS, _SCORING_SWEEPS = 30, 70


def _typical_log_likelihood(
    likelihood: Likelihood, hyper: Hyperpriors, optimum: Point, rng: np.random.Generator
) -> float:
    chain, values = Chain.begin(likelihood, hyper, optimum, 0, 0.8, rng), []
    for _ in range(_SETTLING_SWEEPS + _SCORING_SWEEPS):
        chain.metropolis_moves(likelihood)
        values.append(likelihood.value(chain.point))
    return float(np.mean(values[_SETTLING_SWEEPS:]))


def _find_start(likelihood: Likelihood, hyper: Hyperpriors, independent: Optimum, rng: np.random.Generator) -> Point:
    """Much of a peak's height is noise that rare nodes have fitted, so close rivals are judged under the prior."""
    search = Search(likelihood, rng, search_budget(likelihood))
    rivals = [optimum.point for optimum in search.rivals(search.run(independent))]
    if len(rivals) == 1:
        return rivals[0]
    return max(rivals, key=lambda point: _typical_log_likelihood(likelihood, hyper, point, rng))


def dispersed_starts(
    likelihood: Likelihood,
    hyper: Hyperpriors,
    count: int,
    rng: np.random.Generator,
    executor: Executor | None,
    progressbar: bool,
) -> list[Point]:
    """One start a chain. The searches share nothing, so chains meet in a mode only if each finds it best."""
    independent = independent_optimum(likelihood.problem)
    tasks = [(likelihood, hyper, independent, child) for child in spawn(rng, count)]
    with progress("Finding a start for each chain", count, progressbar) as advance:
        return run_tasks(_find_start, tasks, executor, advance)
