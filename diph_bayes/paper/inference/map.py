"""The mode of a PyMC model's own density."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pymc as pm

from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.inference.pymc_objective import ModelDensity, check_held, mode_details
from diph_bayes.paper.model.build import regression_of
from diph_bayes.paper.objective.data_likelihood import Likelihood, Objective
from diph_bayes.paper.objective.node_moves import NodePrior
from diph_bayes.paper.optimise.mle import assemble, independent_optimum, maximise_likelihood, settle_boundaries
from diph_bayes.paper.optimise.projected import accelerated_ascent
from diph_bayes.paper.optimise.quasi_newton import ALPHA_FLOOR, polish
from diph_bayes.paper.point import Optimum, Point, empirical_odds
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.optimise.map import regression_map
from diph_bayes.paper.sampler.log_posterior import hyperpriors
from diph_bayes.paper.sampler.pilot import run_pilot
from diph_bayes.results.record import Record, recorded_seed
from diph_bayes.running.interrupts import interruptible_compilation
from diph_bayes.running.parallel import one_blas_thread


@interruptible_compilation()
def fit_map(
    model: pm.Model,
    *,
    seed: Seed = None,
    hold: Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    progressbar: bool = False,
) -> Fit:
    """Maximise the model's log-density, without Jacobians, starting from a global search of the likelihood.

    The joint mode of a hierarchical prior is degenerate: all nodes coincide, and the prior's width goes to zero. So
    the hyperparameters of `build_model` are held at their posterior medians from a short run. They are listed in
    `fit.record["held"]`. With `Priors.flat()` the result is the MLE.

    Parameters
    ----------
    model
        From `build_model`, with any of its options; or any model with one observed `DiPH` variable that has no `scale`
        or `offset`.
    seed
        An int, a NumPy `Generator` or None. The result records an int that reproduces it.
    hold
        Values at which to hold free variables, by name. Use it for the scales of your own hierarchical priors.
    executor
        Where the searches run; this machine's cores by default. The result does not depend on it.
    progressbar
        Show the progress of the searches.

    Returns
    -------
    Fit
        The mode as `.distribution`. Its `record` has the `log_density` there, the `held` values, and under `others`
        those of any further free variables.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 1]]
    >>> h = db.EdgeDistribution(V, beta=1, alpha=[0.1] * 6, nodes=list("abcdef")).sample(300, seed=0)
    >>> fit = db.fit_map(db.build_model(h, d=2), seed=0)
    >>> fit.method, sorted(fit.record["held"])
    ('map', ['alpha_mu', 'alpha_sigma', 'concentration'])
    """
    seed = recorded_seed(seed)
    if regression := regression_of(model):
        with one_blas_thread():
            return regression_map(model, regression, seed, dict(hold or {}), executor, progressbar)
    density = ModelDensity(model)
    problem = density.problem
    rng = np.random.default_rng(seed)
    likelihood = Likelihood(problem)
    check_held(model, hold or {})
    with one_blas_thread():
        independent = independent_optimum(problem)
        mle, start_logliks = maximise_likelihood(
            likelihood, independent, rng, executor=executor, progressbar=progressbar
        )
        start = mle.point
        held = {}
        hyperparameters = set(NodePrior._fields) & set(density.free)
        if density.priors is not None and hyperparameters:
            start, medians = _pilot(likelihood, density.priors, start, rng)
            held = {name: medians[name] for name in sorted(hyperparameters)}
        held |= dict(hold or {})

        best = None
        boundary = None
        values = dict[str, Any]()
        if density.is_direct(held):
            best, boundary = _maximise_projected(density.objective(held), problem, start, independent)
        if best is None or not best.converged:
            # Priors with bounds of their own need the model's transforms.
            best, values = density.maximise_unconstrained(_off_the_boundary(problem, start), held)
    made = Record(seed, problem.options, extra=mode_details(held, values, best.value))
    return assemble(likelihood, best, "map", start_logliks, boundary, independent.value, made)


def _maximise_projected(
    objective: Objective, problem: Problem, start: Point, independent: Optimum
) -> tuple[Optimum, str | None]:
    inside = _off_the_boundary(problem, start)
    interior = objective(inside._replace(alpha=np.append(inside.alpha[:-1], 0)))[0] == -np.inf
    if interior:
        start = accelerated_ascent(objective, problem, inside, 20, floor=1e-6).point
    best = polish(objective, problem, start, floor=1e-12 if interior else ALPHA_FLOOR, interior=interior)
    if not best.converged:
        return best, None
    return settle_boundaries(objective, problem, best, independent)


def _off_the_boundary(problem: Problem, point: Point) -> Point:
    """A start at which log-normal priors and log transforms are finite, and their gradients moderate."""
    alpha = np.maximum(point.alpha, 0.05 * empirical_odds(problem))
    spread = max(point.spread, 0.05 * problem.estimate_spread)
    return Point(point.V, float(np.clip(point.beta, 1e-4, 1e3)), alpha, spread)


def _pilot(
    likelihood: Likelihood, priors: Priors, start: Point, rng: np.random.Generator
) -> tuple[Point, dict[str, float]]:
    pilot = run_pilot(likelihood, hyperpriors(priors, likelihood.problem), start, rng)
    return pilot.point, pilot.prior._asdict()
