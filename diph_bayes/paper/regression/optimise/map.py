"""The mode of a regression from `build_model`, by the model's own density."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms

from diph_bayes.paper.fit import Fit
from diph_bayes.paper.inference.pymc_objective import check_held, mode_details, transformed_mode
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.regression.hyperpriors import HYPERPARAMETERS
from diph_bayes.paper.regression.optimise.climbing import Climber, Objective, Summit
from diph_bayes.paper.regression.optimise.mle import Fitter
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.paper.regression.sampler.run import named_start, pilot, ridge_regressions, unseparated
from diph_bayes.results.record import Record

# A share of zero has no direction, and a Dirichlet no density there, so this is added to each.
_LEAST_SHARE = 1e-30


def regression_map(
    model: pm.Model,
    problem: RegressionProblem,
    seed: int,
    hold: dict[str, Any],
    executor: Executor | None,
    progressbar: bool,
) -> Fit:
    free = [rv.name for rv in model.free_RVs]
    check_held(model, hold)
    priors: Priors = model["edges"].tag.priors
    rng = np.random.default_rng(seed)
    fitter = Fitter(problem)
    mle, start_logliks = fitter.maximum(None, rng, executor, progressbar)
    start = mle.point
    logistic = fitter.logistic
    held: dict[str, Any] = {}
    if not priors.is_improper:
        logistic = ridge_regressions(problem)
        start = unseparated(start, fitter, logistic)
    if hyperparameters := sorted(set(HYPERPARAMETERS) & set(free)):
        start, medians = pilot(problem, priors, start, logistic, rng)
        held = {name: medians[name] for name in hyperparameters if name in medians}
    held |= hold

    others: dict[str, Any] = {}
    objective = _direct_objective(model, problem, held)
    best = None if objective is None else Climber(objective, problem, logistic.steps).polish(start)
    is_flat = priors.is_improper and best is not None and best.converged and not model.potentials
    if best is None or not best.converged:
        # Priors with bounds or variables of their own need the model's transforms.
        best, others = _transformed_summit(model, problem, named_start(problem, start, rng), held)
    made = Record(seed, problem.options, extra=mode_details(held, others, best.value))
    return fitter.assemble(objective or fitter.likelihood, best, "map", start_logliks, made, is_flat)


def _variables(problem: RegressionProblem, loadings: Any, own: Any, coefficients: Any, spread: Any) -> dict[str, Any]:
    """The variables of `build_model` that these parameters give. Only one of the two for the scale will be there."""
    odds = pt.exp(coefficients[0])
    variables = {"alpha": odds * own}
    if problem.d:
        shares = (loadings**2).sum(axis=1) + _LEAST_SHARE
        first_axis = np.sqrt(_LEAST_SHARE) * np.eye(1, problem.d) * pt.eq(loadings, 0).all(axis=1, keepdims=True)
        rows = loadings + first_axis
        strength = odds * shares
        logits = pt.log(shares) - pt.log(own)
        variables |= {"V": rows / pt.sqrt((rows**2).sum(axis=1, keepdims=True)), "beta": strength.mean()}
        variables |= {"scale_share": strength / strength.sum(), "scale_deviation": logits - logits.mean()}
    if problem.design.terms:
        variables["effect"] = coefficients[1:]
    return variables | ({"size_spread": spread} if problem.plain.estimate_spread else {})


def _direct_objective(model: pm.Model, problem: RegressionProblem, held: dict[str, Any]) -> Objective | None:
    """The model's log density as a function of `Parameters`. None unless those are exactly what is left to vary."""
    inputs = [pt.matrix(), pt.vector(), pt.matrix(), pt.scalar()]
    variables = _variables(problem, *inputs)
    varying = {rv.name for rv in model.free_RVs} - set(held)
    if varying not in (set(variables) - {"scale_share"}, set(variables) - {"scale_deviation"}):
        return None
    model = remove_value_transforms(model)
    given = variables | held
    replacements = {
        x: pt.specify_shape(pt.as_tensor(given[x.name], dtype=x.dtype), x.type.shape) for x in model.value_vars
    }
    logp = pytensor.graph.graph_replace(model.logp(jacobian=False), replacements, strict=False)
    gradient = pt.grad(logp, inputs, disconnected_inputs="ignore")
    function = pm.compile(inputs, [logp, *gradient], on_unused_input="ignore")

    def evaluate(point: Parameters) -> tuple[float, Parameters]:
        value, in_loadings, in_own, in_coefficients, in_spread = function(*point)
        value = float(value) if np.isfinite(value) else -np.inf
        return value, Parameters(in_loadings, in_own, in_coefficients, float(in_spread))

    return evaluate


def _transformed_summit(
    model: pm.Model, problem: RegressionProblem, start: dict[str, Any], held: dict[str, Any]
) -> tuple[Summit, dict[str, Any]]:
    """Also return the model's further free variables."""
    free = {rv.name for rv in model.free_RVs}
    ours = [name for name in ("V", "beta", "alpha", "scale", "effect", "size_spread") if name in model.named_vars]
    names = ours + sorted(free - {*ours, *held, "scale_deviation", "scale_share"})
    wanted = {name: value for name, value in start.items() if name in free}
    values, value, norm = transformed_mode(model, wanted, held, [model[name] for name in names])
    found = dict(zip(names, values))
    effects = found.get("effect", np.empty((0, problem.plain.n_nodes)))
    spread = found.get("size_spread", problem.plain.fixed_spread)
    point = Parameters.of(found["V"], found["beta"] * found["scale"], found["alpha"], effects, spread)
    # This gradient is not in standard errors, as `Summit` expects. A typical node's is one over the root of its sets.
    scaled = norm / np.sqrt(problem.plain.edges.degrees.mean() + 1)
    return Summit(point, value, scaled, 0), {name: found[name] for name in names[len(ours) :]}
