"""L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995) in coordinates where every parameter has a standard error near one.

Rows move in their tangent planes and are normalised again, so the only constraints left are bounds. The coordinates
are good only near their centre, and are renewed each round.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.objective.data_likelihood import Objective
from diph_bayes.paper.point import Optimum, Point, alpha_scales, empirical_odds, is_concentrated
from diph_bayes.paper.problem import Problem
from diph_bayes.running.parallel import checkpoint

# Bounds that stand in for zero and infinity. The alpha floor is a share of each node's odds.
ALPHA_FLOOR = 2e-5
BETA_RANGE = (1e-10, 1e7)
SMALLEST_SPREAD = 1e-3
# In nats a standard error, so each parameter is then within about this share of a standard error of its best value.
_GRADIENT_TOLERANCE = 2e-2
# Among so many parameters, a few rare nodes are always still sliding off a saddle, so all are judged together: by the
# nats that a round gains for each, and by the root mean square of the gradient.
_MANY_PARAMETERS = 20_000
_LEAST_GAIN_EACH = 3e-5
_RMS_TOLERANCE = 2e-3


def tangent_steps(problem: Problem, point: Point, odds: Array) -> Array:
    """For each node, d - 1 tangent vectors (as columns) that are each about one standard error long."""
    V = point.V
    whitener = point.whitener()
    metric = point.beta * whitener.T @ whitener
    radial = V[:, :, None] * V[:, None, :]
    tangent = np.eye(V.shape[1]) - radial
    curvatures, directions = np.linalg.eigh(tangent @ metric @ tangent - np.trace(metric) * radial - radial)
    information = curvatures[:, 1:].clip(0) * ((problem.edges.degrees + 1) / odds)[:, None] + 1
    return directions[:, :, 1:] / np.sqrt(information)[:, None, :]


class _Chart:
    """Coordinates around one point: tangent steps, then alpha, log beta and the size spread.

    Where rows crowd around a pole, the data fix beta times their squared angle from it far better than beta. So
    there, raising beta also draws the rows in.
    """

    def __init__(self, problem: Problem, centre: Point, floor: float, interior: bool) -> None:
        self.centre = centre
        self.split = centre.V.size - len(centre.V)
        odds = np.maximum(centre.alpha + centre.leverages(), 0.1 * empirical_odds(problem))
        self.steps = tangent_steps(problem, centre, odds)
        ridge = is_concentrated(centre.V)
        self.pole = ridge * np.linalg.eigh(centre.V.T @ centre.V)[1][:, -1]
        alpha_scale = alpha_scales(problem, odds)
        if interior:
            alpha_scale = 1 / np.hypot(1 / alpha_scale, 1 / centre.alpha)
        beta_scale = min(1.0, (30 if ridge else 3) / np.sqrt(problem.n_edges * min(1, centre.leverages().sum() + 1e-9)))
        self.scales = np.append(alpha_scale, [beta_scale, 1 / np.sqrt(problem.n_edges)])

        spreads = (SMALLEST_SPREAD, MAX_SIZE_SPREAD - 1e-9) if problem.estimate_spread else (centre.spread,) * 2
        log_betas = np.clip(np.log(np.array(BETA_RANGE) / centre.beta), -3, 3)
        floors = np.maximum(floor * empirical_odds(problem), 0.05 * interior * centre.alpha)
        lower = np.append(floors, [log_betas[0], spreads[0]]) / self.scales
        upper = np.append(np.full(len(odds), 1e9), [log_betas[1], spreads[1]]) / self.scales
        free = np.full(self.split, np.inf)
        self.bounds = Bounds(np.append(-free, lower), np.append(free, upper))
        origin = np.append(centre.alpha, [0, centre.spread]) / self.scales
        self.origin = np.append(np.zeros(self.split), np.clip(origin, lower, upper))

    def point(self, z: Array) -> tuple[Point, Array, float]:
        rest = z[self.split :] * self.scales
        x = self.centre.V + np.einsum("ndk,nk->nd", self.steps, z[: self.split].reshape(len(self.steps), -1))
        pull = np.expm1(rest[-2] / 2)
        x += np.outer(pull * (x @ self.pole), self.pole)
        lengths = np.sqrt(np.einsum("nd,nd->n", x, x))[:, None]
        return Point(x / lengths, self.centre.beta * np.exp(rest[-2]), rest[:-2], float(rest[-1])), lengths, pull

    def loss(self, z: Array, objective: Objective) -> tuple[float, Array]:
        checkpoint()
        point, lengths, pull = self.point(z)
        value, gradient = objective(point)
        if not np.isfinite(value):
            return 1e15, np.zeros_like(z)
        tangent = gradient.V - np.einsum("nd,nd->n", gradient.V, point.V)[:, None] * point.V
        along = tangent @ self.pole
        log_beta_derivative = gradient.beta * point.beta + along @ (point.V @ self.pole) / 2
        rows = np.einsum("ndk,nd->nk", self.steps, (tangent + np.outer(pull * along, self.pole)) / lengths)
        rest = np.append(gradient.alpha, [log_beta_derivative, gradient.spread]) * self.scales
        return -value, -np.concatenate([rows.ravel(), rest])


def polish(
    objective: Objective,
    problem: Problem,
    start: Point,
    rounds: int = 30,
    iterations: int = 100,
    floor: float = ALPHA_FLOOR,
    interior: bool = False,
) -> Optimum:
    """Maximise `objective`, renewing the coordinates each round. `interior` suits priors that keep alpha off zero."""
    point = start._replace(beta=float(np.clip(start.beta, *BETA_RANGE)))
    value = -np.inf
    norm = np.inf
    for _ in range(rounds):
        chart = _Chart(problem, point, floor, interior)
        options = {"maxiter": iterations, "ftol": 1e-14, "gtol": 1e-4, "maxcor": 8}
        result = minimize(
            chart.loss, chart.origin, (objective,), "L-BFGS-B", True, bounds=chart.bounds, options=options
        )
        gain = -result.fun - value
        value = -float(result.fun)
        point = chart.point(result.x)[0]
        derivatives = np.clip(result.x - result.jac, chart.bounds.lb, chart.bounds.ub) - result.x
        norm = float(np.max(abs(derivatives)))
        large_and_slow = point.V.size > _MANY_PARAMETERS and gain < _LEAST_GAIN_EACH * point.V.size
        if large_and_slow and np.sqrt(np.mean(derivatives**2)) < _RMS_TOLERANCE:
            return Optimum(point, value, norm, True, "the root mean square of the projected gradient vanished")
        if gain < 1e-4 + 1e-11 * abs(value):
            if norm < _GRADIENT_TOLERANCE and value > -1e15:
                return Optimum(point, value, norm, True, "the projected gradient vanished")
            return Optimum(point, value, norm, False, "no step improved the fit, though the gradient had not vanished")
    return Optimum(point, value, norm, norm < _GRADIENT_TOLERANCE / 10, "the limit on iterations was reached")


def snap(objective: Objective, problem: Problem, best: Optimum) -> Optimum:
    """Move what rests on the optimiser's floors to exactly zero, where that is no worse."""
    at_floor = best.point.alpha < 1.001 * ALPHA_FLOOR * empirical_odds(problem)
    changes: list[dict] = [{"alpha": np.where(at_floor, 0.0, best.point.alpha)}]
    if problem.estimate_spread and best.point.spread < 10 * SMALLEST_SPREAD:
        changes.append({"spread": 0.0})
    for change in changes:
        point = best.point._replace(**change)
        possible = point.beta > 0 or point.alpha[problem.edges.degrees > 0].all()
        if not possible:
            continue
        value = objective(point)[0]
        if value >= best.value - 1e-6:
            best = best._replace(point=point, value=value)
    return best
