"""Fitting some of a fit's sets again, with its options and from its estimate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from diph_bayes.analysis.intervals.fits import parameters_of
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Integers
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.quasi_newton import polish, snap
from diph_bayes.paper.point import Point, empirical_odds, random_point
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.optimise.mle import problem_of, refit
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem

# A size spread of zero is a stationary point, so a refit starts from this one.
_SPREAD_OFF_ZERO = 0.1
# So is no repulsion. A regression that has none starts with loadings of about this length, in random directions.
_LOADING_OFF_ZERO = 0.3


class Refitted(NamedTuple):
    point: Point | Parameters
    converged: bool


# It takes the rows of a resample, and can be sent to another process.
Refit = Callable[[Integers, np.random.Generator], Refitted]


def _refit_plain(whole: Problem, start: Point | None, rows: Integers, rng: np.random.Generator) -> Refitted:
    """With no start, the nodes are independent."""
    data = whole.hypergraph.take(rows)
    problem = replace(whole, hypergraph=data, edges=pack(data)[0])
    if start is None:
        best = independent_optimum(problem)
        return Refitted(best.point, best.converged)
    spread = start.spread or _SPREAD_OFF_ZERO * problem.estimate_spread
    if start.beta == 0:
        # There V means nothing, and no gradient leads away.
        start = random_point(problem, rng, float(empirical_odds(problem).min()) / 2, like=start)
    likelihood = Likelihood(problem)
    best = snap(likelihood, problem, polish(likelihood, problem, start._replace(spread=spread)))
    return Refitted(best.point, best.converged)


def _refit_regression(
    whole: RegressionProblem, start: Parameters, rows: Integers, rng: np.random.Generator
) -> Refitted:
    if whole.d and not start.shares.any():
        start = start._replace(loadings=rng.normal(0, _LOADING_OFF_ZERO / np.sqrt(whole.d), start.loadings.shape))
    spread = start.spread or _SPREAD_OFF_ZERO * whole.plain.estimate_spread
    best = refit(whole, whole.sets.take(rows), start._replace(spread=spread))
    return Refitted(best.point, best.converged)


def refit_of(fit: Fit) -> Refit:
    start = parameters_of(fit)
    if isinstance(start, Parameters):
        return partial(_refit_regression, problem_of(fit), start)
    law = fit.distribution
    # Without the sets' labels, which every resample would copy.
    data = Hypergraph.from_indices(fit.hypergraph.indptr, fit.hypergraph.indices, range(len(law.nodes)))
    problem = Problem.of(data, law.V.shape[1], law.nonempty, fit.spread_estimated or law.size_spread)
    return partial(_refit_plain, problem, start if fit.d else None)
