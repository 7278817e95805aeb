"""Maximum likelihood for a regression: several searches, the best of which is polished."""

from __future__ import annotations

import warnings
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property

import numpy as np

from diph_bayes.data.hypergraph import as_hypergraph
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import FitWarning, InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.fit import INDIFFERENCE, Fit
from diph_bayes.paper.law.alignment import canonical
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.estimate import Regression
from diph_bayes.paper.regression.likelihood.grid import QUICK
from diph_bayes.paper.regression.likelihood.total import RegressionLikelihood
from diph_bayes.paper.regression.logistic import logistic_regressions
from diph_bayes.paper.regression.optimise.climbing import OWN_FLOOR, Climber, Objective, Summit, independent_start
from diph_bayes.paper.regression.optimise.search import Meetings, coarsened, search
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem, Sets
from diph_bayes.results.record import Record, recorded_seed
from diph_bayes.running.compiling import announcing_compilation
from diph_bayes.running.parallel import one_blas_thread, run_tasks, spawn
from diph_bayes.running.progress import progress

# An own part or a share is tried at zero if it is below this. Each may lose only this many nats: there can be hundreds.
_NEARLY_ZERO = 100 * OWN_FLOOR
_LOSS_A_NODE = 1e-4
_STARTS = 4


class Fitter:
    """What the searches and climbs of one problem share."""

    def __init__(self, problem: RegressionProblem) -> None:
        self.problem = problem
        self.likelihood = RegressionLikelihood(problem)
        self.logistic = logistic_regressions(problem.sets)
        self.climber = Climber(self.likelihood, problem, self.logistic.steps)

    def polish(self, start: Parameters) -> Summit:
        """Most of the way with the quick rule, which has under half the points."""
        if self.problem.plain.has_spread:
            quick = Climber(RegressionLikelihood(self.problem, QUICK), self.problem, self.logistic.steps)
            start = quick.polish(start).point
        return self.climber.polish(start)

    @cached_property
    def independent(self) -> Summit:
        """The best fit with no repulsion. Loadings of zero have no gradient, so a climb leaves them there."""
        return snapped(self.likelihood, self.problem, self.polish(independent_start(self.problem, self.logistic)))

    def searches(
        self, count: int, rng: np.random.Generator, executor: Executor | None, progressbar: bool
    ) -> list[Summit]:
        """Best first. Their values are those of rounded covariates, if there are many rows."""
        rough = coarsened(self.problem)
        guide = self if rough is self.problem else Fitter(rough)
        independent = guide.independent.point
        shared = RegressionLikelihood(rough, QUICK), guide.logistic.steps, Meetings.of(rough, independent), independent
        with progress("Searching for the maximum likelihood", count + 1, progressbar) as advance:
            found = run_tasks(search, [(*shared, child) for child in spawn(rng, count)], executor, advance)
        if guide is not self:
            change = self.independent.point.coefficients - independent.coefficients
            gap = self.independent.value - guide.independent.value
            points = (each.point._replace(coefficients=each.point.coefficients + change) for each in found)
            found = [each._replace(point=point, value=each.value + gap) for each, point in zip(found, points)]
        return sorted(found, key=lambda summit: -summit.value)

    def maximum(
        self, starts: int | None, rng: np.random.Generator, executor: Executor | None, progressbar: bool
    ) -> tuple[Summit, list[float]]:
        """The best optimum, polished, and the value that each search reached."""
        if self.problem.d == 0:
            return self.independent, []
        found = self.searches(starts or _STARTS, rng, executor, progressbar)
        best = self.polish(found[0].point)
        return best, [each.value + best.value - found[0].value for each in found]

    def assemble(
        self, objective: Objective, best: Summit, method: str, start_logliks: list[float], made: Record, is_flat: bool
    ) -> Fit:
        """`is_flat` says that the objective is the likelihood, up to a constant, and so may end on a boundary."""
        problem = self.problem
        boundary = None
        separated: tuple[Label, ...] = ()
        point = best.point.normalised()
        if is_flat:
            independent = self.independent._replace(value=objective(self.independent.point)[0])
            best, boundary = _settle_boundaries(objective, problem, best, independent)
            point = best.point
            if point.shares.any():
                point = point._replace(loadings=canonical(point.V) * np.sqrt(point.shares)[:, None])
            separated = tuple(problem.hypergraph.nodes[i] for i in np.flatnonzero(self.separated))
        regression = Regression(problem.design, point, separated)
        loglik = self.likelihood(point)[0]
        fit = Fit(
            distribution=regression.distribution(problem.hypergraph, problem.nonempty),
            loglik=loglik,
            hypergraph=problem.hypergraph,
            d=problem.d,
            method=method,
            converged=best.converged,
            reason="the gradient vanished" if best.converged else "it ran out of steps, or could climb no further",
            gradient_norm=best.gradient_norm,
            start_logliks=tuple(start_logliks or [loglik]),
            beta_boundary=boundary,
            independent_loglik=self.independent.value,
            spread_estimated=problem.plain.estimate_spread,
            record=made.to_dict(),
            regression=regression,
        )
        if not fit.converged:
            warnings.warn(fit.notes()[0], FitWarning, stacklevel=4)
        return fit

    @property
    def separated(self) -> np.ndarray:
        """With no terms, a node that is in no set or in all simply lies on a boundary."""
        return np.asarray(self.logistic.is_separated & bool(self.problem.design.terms))


def fit_regression(
    problem: RegressionProblem,
    seed: Seed = None,
    starts: int | None = None,
    initial: EdgeDistribution | None = None,
    executor: Executor | None = None,
    progressbar: bool = False,
    check: bool = True,
) -> Fit:
    seed = recorded_seed(seed)
    if starts is not None:
        starts = checks.whole_number(starts, "starts", 1)
    with one_blas_thread(), announcing_compilation(progressbar):
        fitter = Fitter(problem)
        if initial is None or problem.d == 0:
            best, found = fitter.maximum(starts, np.random.default_rng(seed), executor, progressbar)
        else:
            best = fitter.polish(_initial_point(initial, fitter))
            found = []
        made = Record(seed, problem.options | {"starts": len(found)})
        fit = fitter.assemble(fitter.likelihood, best, "mle", found, made, is_flat=True)
    for caution in fit.cautions if check else ():
        warnings.warn(caution, FitWarning, stacklevel=3)
    return fit


def _initial_point(initial: EdgeDistribution, fitter: Fitter) -> Parameters:
    problem = fitter.problem
    nodes = problem.hypergraph.nodes
    if not isinstance(initial, EdgeDistribution) or set(initial.nodes) != set(nodes) or initial.V.shape[1] != problem.d:
        raise InputError("initial must be an EdgeDistribution with the data's nodes and the same d.")
    order = locate(nodes, index_labels(initial.nodes))
    given = Parameters.of_law(initial)
    start = fitter.independent.point
    coefficients = start.coefficients.copy()
    is_determined = ~fitter.logistic.is_separated
    coefficients[0, is_determined] = given.coefficients[0, order][is_determined]
    spread = max(given.spread, 0.1) if problem.plain.estimate_spread else start.spread
    return Parameters(given.loadings[order], given.own[order], coefficients, spread)


def problem_of(fit: Fit) -> RegressionProblem:
    """What a fit with a regression was fitted to."""
    assert fit.regression is not None
    law = fit.distribution
    plain = Problem.of(fit.hypergraph, max(fit.d, 1), law.nonempty, fit.spread_estimated or law.size_spread)
    design = fit.regression.design
    return RegressionProblem(plain, fit.d, design, Sets(fit.hypergraph, design.predictors))


def refit(problem: RegressionProblem, sets: Sets, start: Parameters) -> Summit:
    """The maximum nearest to `start`, for other sets on the same nodes, such as a resample."""
    problem = problem.on(replace(sets, hypergraph=as_hypergraph(sets.hypergraph, problem.hypergraph.nodes)))
    with one_blas_thread():
        fitter = Fitter(problem)
        # Other sets may separate a node that the first did not, or the reverse.
        coefficients = np.where(fitter.logistic.is_separated, fitter.logistic.coefficients, start.coefficients)
        return snapped(fitter.likelihood, problem, fitter.polish(start._replace(coefficients=coefficients)))


def snapped(objective: Objective, problem: RegressionProblem, summit: Summit) -> Summit:
    """With a unit diagonal in C, and with estimates that ran to zero exactly there."""
    point = summit.point
    value = summit.value
    for node in np.flatnonzero(point.own < _NEARLY_ZERO):
        candidate = point._replace(own=np.where(np.arange(len(point.own)) == node, 0.0, point.own))
        if (reached := objective(candidate)[0]) > value - _LOSS_A_NODE:
            point = candidate
            value = reached
    for node in np.flatnonzero((point.shares > 0) & (point.shares < _NEARLY_ZERO)):
        is_node = np.arange(len(point.own)) == node
        candidate = point._replace(loadings=point.loadings * ~is_node[:, None], own=point.own + is_node * point.shares)
        if (reached := objective(candidate)[0]) > value - _LOSS_A_NODE:
            point = candidate
            value = reached
    if problem.plain.estimate_spread and (reached := objective(point._replace(spread=0.0))[0]) > value - _LOSS_A_NODE:
        point = point._replace(spread=0.0)
        value = reached
    return summit._replace(point=point.normalised(), value=value)


def _settle_boundaries(
    objective: Objective, problem: RegressionProblem, best: Summit, independent: Summit
) -> tuple[Summit, str | None]:
    """Also say whether the repulsion as a whole ran to zero, or an axis towards infinity."""
    if problem.d == 0:
        return snapped(objective, problem, best), None
    if independent.value > best.value - INDIFFERENCE:
        return independent, "zero"
    best = snapped(objective, problem, best)
    point = best.point
    positions = point.ensemble(np.eye(1, len(point.coefficients))[0]).positions
    axis = np.linalg.eigh(positions.T @ positions)[1][:, -1]
    longer = point._replace(loadings=point.loadings + (np.sqrt(10) - 1) * np.outer(point.loadings @ axis, axis))
    return best, "infinity" if objective(longer)[0] > best.value - INDIFFERENCE else None
