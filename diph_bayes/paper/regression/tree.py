"""A regression's draws, as the `DataTree` that users get."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.draws import DIMS
from diph_bayes.paper.frames import align_posterior
from diph_bayes.paper.law.alignment import align_draws
from diph_bayes.paper.priors import Priors, has_sphere_prior
from diph_bayes.paper.regression.averages import mean_inclusion
from diph_bayes.paper.regression.hyperpriors import has_uniform_rows
from diph_bayes.paper.regression.likelihood.total import RegressionLikelihood
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.results.record import Record
from diph_bayes.results.stored_edges import label_array
from diph_bayes.results.tree import posterior_tree

REGRESSION_DIMS = DIMS | {"scale_deviation": ("node",), "effect": ("term", "node"), "coefficient": ("term", "node")}
REGRESSION_DIMS |= {"effect_mu": ("term",), "effect_sigma": ("term",)}
# In aligning V, a node counts by its sets and its share of repulsion, plus this so that each still gets a sign.
_LEAST_WEIGHT = 1e-6


def draw_of(point: Parameters, problem: RegressionProblem) -> dict[str, Any]:
    """The variables of one draw but V, at the terms' means. `inclusion` is the mean over the fitted sets."""
    beta, alpha, scale = point.public(np.eye(1, len(point.coefficients))[0])
    inclusion = mean_inclusion(point, problem.sets.rows, problem.nonempty)
    draw = {"beta": beta, "alpha": alpha, "scale": scale, "inclusion": inclusion}
    if problem.plain.estimate_spread:
        draw["size_spread"] = point.spread
    return draw | ({"effect": point.coefficients[1:]} if problem.design.terms else {})


def regression_tree(
    problem: RegressionProblem,
    variables: dict[str, Any],
    statistics: dict[str, Any],
    record: Record,
    align: bool = True,
    has_pole: bool = False,
) -> xr.DataTree:
    """From arrays by chain and draw. `V` is aligned in place, if asked. `has_pole` is whether its prior has one."""
    design = problem.design
    variables = dict(variables)
    coords: dict[str, Any] = {"axis": np.arange(problem.plain.d)}
    if design.terms:
        variables["coefficient"] = variables["effect"] / design.sd[:, None]
        coords["term"] = label_array(design.terms)
    if not align:
        record = replace(record, aligned=False)
    elif problem.d:
        strength = variables["beta"][..., None] * variables["scale"]
        shares = np.mean(strength / (strength + variables["alpha"]), axis=(0, 1))
        weights = np.sqrt(problem.plain.edges.degrees + 1) * shares**2 + _LEAST_WEIGHT
        if not has_pole:
            align_draws(variables["V"], weights)
        elif (poles := align_posterior(variables["V"], weights)) is not None:
            variables["pole"] = poles
    tree = posterior_tree(problem.hypergraph, variables, statistics, record, REGRESSION_DIMS, **coords)
    tree["constant_data"] = tree["constant_data"].to_dataset().assign(design.to_dataset())
    return tree


def tree_from_pymc(
    problem: RegressionProblem, priors: Priors, drawn: xr.Dataset, statistics: dict[str, Any], record: Record
) -> xr.DataTree:
    """From draws of the model that `build_model` made, with the nodes in its order."""
    variables: dict[Any, Any] = dict(drawn.data_vars)
    for name in ("V", "beta", "alpha", "scale", "effect"):
        if name in drawn:
            variables[name] = (
                drawn[name].transpose("chain", "draw", *REGRESSION_DIMS.get(name, ())).values.astype(float)
            )
    shape = variables["beta"].shape
    spread = np.broadcast_to(drawn.get("size_spread", problem.plain.fixed_spread), shape)
    effects = variables.get("effect", np.empty((*shape, 0, problem.plain.n_nodes)))
    likelihood = RegressionLikelihood(problem)
    logliks = np.empty(shape)
    variables["inclusion"] = np.empty(variables["alpha"].shape)
    for at in np.ndindex(shape):
        strength = variables["beta"][at] * variables["scale"][at]
        point = Parameters.of(variables["V"][at], strength, variables["alpha"][at], effects[at], float(spread[at]))
        variables["inclusion"][at] = mean_inclusion(point, problem.sets.rows, problem.nonempty)
        logliks[at] = likelihood(point)[0]
    frame = has_sphere_prior(priors), not has_uniform_rows(priors)
    return regression_tree(problem, variables, {"loglik": logliks} | statistics, record, *frame)


def scale_deviations(alpha: Array, scale: Array) -> Array:
    """The variable that has the zero-sum prior, with the nodes along the last axis."""
    logs = np.log(scale / alpha)
    return np.asarray(logs - logs.mean(axis=-1, keepdims=True))
