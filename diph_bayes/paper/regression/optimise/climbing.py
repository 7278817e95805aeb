"""Climbing to the nearest maximum, by L-BFGS in coordinates where each parameter has a standard error near one.

A node's loadings and the root of its own part make a unit vector in d + 1 dimensions. It is moved freely and projected
back onto its sphere. So an alpha of zero is an ordinary point, on the equator, and so is a scale of zero, at the pole.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.optimise.quasi_newton import SMALLEST_SPREAD
from diph_bayes.paper.regression.logistic import Logistic
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.running.parallel import checkpoint

Objective = Callable[[Parameters], tuple[float, Parameters]]

# The least own part while climbing. It keeps every set possible, and on the kernel's fast path.
OWN_FLOOR = 2e-5
# In nats a standard error, as for the plain model.
_GRADIENT_TOLERANCE = 2e-2
# The information on a node's direction, for each set that holds it. It comes from meetings, which are fewer than sets.
_DIRECTION_INFORMATION = 0.5
# The steps that L-BFGS remembers. More find the ridges that cross nodes, and cost more than a small gradient.
_MEMORY = 25
# A polish ends with a round that gains less than `_SETTLED` nats, and a round with a stretch that gains under
# `_NO_GAIN`.
_SETTLED = 1e-3
_NO_GAIN = 1e-5
# Limits for a likelihood that rises for ever along a ridge.
_STEPS_A_ROUND = 1500
_MOST_ROUNDS = 5


class Summit(NamedTuple):
    """Where a climb stopped, and the number of gradients that it took."""

    point: Parameters
    value: float
    gradient_norm: float
    n_gradients: int

    @property
    def converged(self) -> bool:
        return bool(self.gradient_norm < _GRADIENT_TOLERANCE and np.isfinite(self.value))


class Climber:
    def __init__(self, objective: Objective, problem: RegressionProblem, coefficient_steps: Array) -> None:
        """`coefficient_steps` are as in `Logistic.steps`."""
        plain = problem.plain
        self.objective = objective
        self.steps = coefficient_steps
        self.direction_steps = 1 / np.sqrt(1 + _DIRECTION_INFORMATION * plain.edges.degrees)[:, None]
        self.spread_step = plain.estimate_spread / np.sqrt(plain.n_edges)

    def _moved(self, centre: Parameters, vectors: Array, offset: Array) -> tuple[Parameters, Array, Array]:
        """The point, its unit vectors, and their lengths before projection."""
        moved = vectors + self.direction_steps * offset[: vectors.size].reshape(vectors.shape)
        lengths = np.sqrt(np.sum(moved**2, axis=1, keepdims=True))
        units = moved / lengths
        change = self.steps @ offset[vectors.size : -1].reshape(len(vectors), -1, 1)
        spread = min(centre.spread + self.spread_step * offset[-1], MAX_SIZE_SPREAD)
        point = Parameters(units[:, :-1], units[:, -1] ** 2 + OWN_FLOOR, centre.coefficients + change[..., 0].T, spread)
        return point, units, lengths

    def climb(self, start: Parameters, most_steps: int, least_gain: float = 0.0) -> Summit:
        """Stop early once `_MEMORY` steps together gain less than `least_gain` nats."""
        centre = start.normalised()
        if self.spread_step:
            centre = centre._replace(spread=max(centre.spread, SMALLEST_SPREAD))
        # On the equator the gradient vanishes whether or not it is a maximum, so no node starts quite there.
        vectors = np.column_stack([centre.loadings, np.sqrt(np.maximum(centre.own - OWN_FLOOR, 1e-6))])
        values = list[float]()

        def loss(offset: Array) -> tuple[float, Array]:
            point, units, lengths = self._moved(centre, vectors, offset)
            value, gradient = self.objective(point)
            if not np.isfinite(value):
                return 1e15, 0 * offset
            in_units = np.column_stack([gradient.loadings, 2 * units[:, -1] * gradient.own])
            tangent = in_units - units * np.sum(units * in_units, axis=1, keepdims=True)
            in_steps = gradient.coefficients.T[:, None, :] @ self.steps
            parts = tangent * (self.direction_steps / lengths), in_steps, self.spread_step * gradient.spread
            return -value, -np.concatenate(parts, axis=None)

        def watch(intermediate_result: object) -> None:
            checkpoint()
            values.append(-intermediate_result.fun)  # type: ignore[attr-defined]
            if len(values) > _MEMORY and values[-1] - values[-1 - _MEMORY] < least_gain:
                raise StopIteration

        size = vectors.size + centre.coefficients.size + 1
        lower = np.full(size, -np.inf)
        upper = np.full(size, np.inf)
        if self.spread_step:
            lower[-1] = (SMALLEST_SPREAD - centre.spread) / self.spread_step
            upper[-1] = (MAX_SIZE_SPREAD - centre.spread) / self.spread_step
        options = {"maxiter": most_steps, "maxfun": 2 * most_steps, "maxcor": _MEMORY, "ftol": 0, "gtol": 1e-4}
        result = minimize(
            loss,
            np.zeros(size),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lower, upper),
            callback=watch,
            options=options,
        )
        projected = np.clip(result.x - result.jac, lower, upper) - result.x
        value = -result.fun if result.fun < 1e15 else -np.inf
        return Summit(self._moved(centre, vectors, result.x)[0], value, float(abs(projected).max()), result.nfev)

    def polish(self, start: Parameters) -> Summit:
        """Climb until nothing is left to gain. Each round begins with fresh coordinates."""
        summit = self.climb(start, _STEPS_A_ROUND, _NO_GAIN)
        for _ in range(_MOST_ROUNDS):
            previous = summit
            summit = self.climb(summit.point, _STEPS_A_ROUND, _NO_GAIN)
            if summit.value - previous.value < _SETTLED and summit.converged:
                break
        return summit


def independent_start(problem: RegressionProblem, logistic: Logistic) -> Parameters:
    plain = problem.plain
    spread = 0.5 if plain.estimate_spread else plain.fixed_spread
    return Parameters(np.zeros((plain.n_nodes, plain.d)), np.ones(plain.n_nodes), logistic.coefficients, spread)
