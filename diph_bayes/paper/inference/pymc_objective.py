"""A PyMC model with one observed DiPH variable, seen as a function to maximise."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph.traversal import ancestors
from pytensor.tensor.shape import SpecifyShape
from scipy.optimize import minimize

from diph_bayes.errors import InputError
from diph_bayes.paper.objective.data_likelihood import Objective
from diph_bayes.paper.point import Optimum, Point
from diph_bayes.paper.problem import Problem
from diph_bayes.symbolic.parts import parts_of

# The gradient here is not scaled by standard errors, so this bar is a rough one. It serves to tell a mode from a
# density that grows without bound.
_GRADIENT_TOLERANCE = 0.05
_NO_MODE = "no mode was found; if a prior's scale is free, pass hold="

Values = Mapping[str, Any]


def starting_values(model: pm.Model, wanted: Values) -> dict[str, np.ndarray]:
    """A point in the model's transformed space, at the `wanted` values wherever the priors allow them."""

    def build(values: Values) -> dict[str, np.ndarray]:
        overrides = {model[name]: value for name, value in values.items()}
        return make_initial_point_fn(model=model, overrides=overrides, jitter_rvs=set(), return_transformed=True)(0)

    with np.errstate(all="ignore"):
        point = build(wanted)
    allowed = {name: x for name, x in wanted.items() if np.isfinite(point[model.rvs_to_values[model[name]].name]).all()}
    return point if len(allowed) == len(wanted) else build(allowed)


def check_held(model: pm.Model, hold: Values) -> None:
    free = [rv.name for rv in model.free_RVs]
    if unknown := set(hold) - set(free):
        raise InputError(f"Cannot hold {sorted(unknown)}: the model's free variables are {free}.")


def mode_details(held: Values, others: Values, log_density: float) -> dict[str, Any]:
    """What a MAP adds to its record, as plain values."""
    details = {
        name: {k: np.asarray(v).tolist() for k, v in group.items()}
        for name, group in [("held", held), ("others", others)]
    }
    return {**details, "log_density": float(log_density)}


class ModelDensity:
    def __init__(self, model: pm.Model) -> None:
        part, *others = parts_of(model)
        if others or part.group not in [rv.name for rv in model.observed_RVs] or len(part.as_measured.given()) > 4:
            raise InputError(
                "fit_map needs exactly one observed DiPH variable, with one set of parameters and no scale, offset or "
                "unmeasured node. For other models, use sample_model or pm.find_MAP."
            )
        self.model = model
        self.free = [rv.name for rv in model.free_RVs]
        self.parameters = part.parameters[:4]
        self.priors = getattr(model[part.group].tag, "priors", None)
        # For each field of a Point, the free variable that it is, if any.
        bare = [x.owner.inputs[0] if x.owner and isinstance(x.owner.op, SpecifyShape) else x for x in self.parameters]
        self.roles = {role: x.name for role, x in zip(Point._fields, bare) if x in model.free_RVs}

        spread = self.parameters[3]
        size_spread = not set(ancestors([spread])).isdisjoint(model.free_RVs) or float(spread.eval())
        self.problem = Problem.of(part.edges, self.parameters[0].type.shape[-1], part.nonempty, size_spread)

    def optimised(self, held: Values) -> dict[str, str]:
        return {role: name for role, name in self.roles.items() if name not in held}

    def is_direct(self, held: Values) -> bool:
        """Whether all that varies is V, beta, alpha and the spread, which the projected optimisers handle."""
        varying = self.optimised(held)
        needed = {"V", "beta", "alpha"} | ({"spread"} if self.problem.estimate_spread else set())
        return {*varying.values(), *held} == set(self.free) and needed == set(varying)

    def objective(self, held: Values) -> Objective:
        model = remove_value_transforms(self.model)
        varying = self.optimised(held)
        logp = model.logp(jacobian=False)
        inputs = [model.rvs_to_values[model[name]] for name in varying.values()]
        function = model.compile_fn([logp, *pt.grad(logp, inputs)], inputs=model.value_vars, on_unused_input="ignore")

        def evaluate(point: Point) -> tuple[float, Point]:
            value, *derivatives = function({**held, **{name: getattr(point, role) for role, name in varying.items()}})
            gradient = dict(zip(varying, derivatives))
            finite = all(np.isfinite(x).all() for x in (value, *derivatives))
            if not finite:
                return -np.inf, Point(0 * point.V, 0.0, 0 * point.alpha, 0.0)
            spread = float(gradient.get("spread", 0))
            return float(value), Point(gradient["V"], float(gradient["beta"]), gradient["alpha"], spread)

        return evaluate

    def maximise_unconstrained(self, start: Point, held: Values) -> tuple[Optimum, dict[str, Any]]:
        """L-BFGS in the model's transformed space, for any other model. Also return its further free variables."""
        wanted = {name: getattr(start, role) for role, name in self.roles.items()}
        others = [rv for rv in self.model.free_RVs if rv.name not in (*self.roles.values(), *held)]
        (V, beta, alpha, spread, *rest), value, norm = transformed_mode(
            self.model, wanted, held, [*self.parameters, *others]
        )
        converged = norm < _GRADIENT_TOLERANCE and np.isfinite(value)
        point = Point(V, float(beta), alpha, float(spread))
        optimum = Optimum(point, value, norm, converged, "the gradient vanished" if converged else _NO_MODE)
        return optimum, {rv.name: value for rv, value in zip(others, rest)}


def transformed_mode(
    model: pm.Model, start: Values, held: Values, outputs: list[Any]
) -> tuple[list[Any], float, float]:
    """The outputs at the mode, the log density, and the largest gradient in the model's transformed space."""
    values = starting_values(model, {**start, **held})
    inputs = [model.rvs_to_values[rv] for rv in model.free_RVs if rv.name not in held]
    logp = model.logp(jacobian=False)
    function = model.compile_fn([logp, *pt.grad(logp, inputs)], inputs=model.value_vars, on_unused_input="ignore")
    ends = np.cumsum([values[x.name].size for x in inputs])

    def unflatten(z: np.ndarray) -> dict[str, np.ndarray]:
        return values | {x.name: part.reshape(values[x.name].shape) for x, part in zip(inputs, np.split(z, ends))}

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, *derivatives = function(unflatten(z))
        if not np.isfinite(value):
            return 1e15, 0 * z
        return -value, -np.concatenate([x.ravel() for x in derivatives])

    origin = np.concatenate([values[x.name].ravel() for x in inputs])
    result = minimize(loss, origin, method="L-BFGS-B", jac=True, options={"ftol": 1e-15, "maxiter": 10_000})
    constrained = model.compile_fn(
        model.replace_rvs_by_values(outputs), inputs=model.value_vars, on_unused_input="ignore"
    )
    value = -float(result.fun) if result.fun < 1e15 else -np.inf
    return constrained(unflatten(result.x)), value, float(abs(result.jac).max())
