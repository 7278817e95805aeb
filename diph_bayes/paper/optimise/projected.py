"""Yu and Zhu's optimiser: accelerated proximal gradient ascent for non-convex problems (Li and Lin, 2015).

Every step projects the rows of V onto the sphere, and beta and alpha onto the positive half-line. An extrapolated
step is kept only if it gains enough, and is otherwise checked against a plain one, so the value never falls.
"""

from collections.abc import Callable

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.numerics.packing import select
from diph_bayes.paper.law.likelihood import log_likelihood_gradient
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.objective.data_likelihood import Likelihood, Objective
from diph_bayes.paper.point import Optimum, Point, alpha_scales, empirical_odds
from diph_bayes.paper.problem import Problem
from diph_bayes.running.parallel import checkpoint

# Backtracking gives up here, where rounding would hide any gain.
_SMALLEST_STEP = 1e-12
# Armijo's condition: a step must gain this share of what the gradient promises. More would reject good steps.
_SUFFICIENT_GAIN = 0.25
# Each iteration first tries a step this much longer than the last, so that backtracking is not for good.
_STEP_GROWTH = 1.2
# An extrapolated step that gains less than this, for its squared length, is checked against a plain one.
_EXTRAPOLATED_GAIN = 1e-4
# For mini-batches: the share of the velocity that is kept, and the first learning rate, which falls linearly. Larger
# values move faster, but leave more of the batches' noise in the result.
_BATCH_MOMENTUM = 0.5
_BATCH_RATE = 0.2


class _Space:
    """Points as flat vectors. Each row of V has one step size, so that normalising it is the exact projection."""

    def __init__(self, problem: Problem, start: Point, floor: float) -> None:
        self.shape = start.V.shape
        self.size = start.V.size
        odds = empirical_odds(problem)
        whitener = start.whitener()
        row_steps = odds / (problem.edges.degrees + 1) / (start.beta * np.sum(whitener**2) + 1e-3 * odds)
        beta_step = start.beta**2 / problem.n_edges / (start.leverages().sum() + 1e-3)
        rows = np.repeat(row_steps, self.shape[1]).reshape(self.shape)
        self.steps = self.flatten(Point(rows, beta_step, alpha_scales(problem, odds) ** 2, 0.3 / problem.n_edges))
        self.lower = self.flatten(Point(np.full(self.shape, -np.inf), 1e-12, floor * odds, 0.0))

    @staticmethod
    def flatten(point: Point) -> Array:
        return np.concatenate([point.V.ravel(), point.alpha, [point.beta, point.spread]])

    def point(self, x: Array) -> Point:
        return Point(x[: self.size].reshape(self.shape), float(x[-2]), x[self.size : -2], float(x[-1]))

    def project(self, x: Array) -> Array:
        x = np.maximum(x, self.lower)
        x[: self.size] = normalise_rows(x[: self.size].reshape(self.shape)).ravel()
        x[-1] = min(x[-1], MAX_SIZE_SPREAD)
        return x

    def squared_distance(self, a: Array, b: Array) -> float:
        return float(np.sum((a - b) ** 2 / self.steps))


def _proximal_step(
    evaluate: Callable[[Array], tuple[float, Array]], space: _Space, x: Array, at_x: tuple[float, Array], step: float
) -> tuple[Array, tuple[float, Array], float]:
    """Backtrack until the projected step gains in proportion to its length."""
    while step > _SMALLEST_STEP:
        moved = space.project(x + step * space.steps * at_x[1])
        at_moved = evaluate(moved)
        if at_moved[0] >= at_x[0] + _SUFFICIENT_GAIN * space.squared_distance(moved, x) / step:
            return moved, at_moved, step
        step /= 2
    return x, at_x, 1e-3


def accelerated_ascent(
    objective: Objective, problem: Problem, start: Point, iterations: int, floor: float = 1e-3, tolerance: float = 1e-3
) -> Optimum:
    """Maximise `objective`, holding each alpha above `floor` times the node's odds."""
    space = _Space(problem, start, floor)

    def evaluate(x: Array) -> tuple[float, Array]:
        value, gradient = objective(space.point(x))
        V = space.point(x).V
        tangent = gradient.V - np.sum(gradient.V * V, axis=1, keepdims=True) * V
        return value, space.flatten(gradient._replace(V=tangent))

    x = previous = leading = space.project(space.flatten(start))
    at_x = evaluate(x)
    step = 0.5
    momentum = 1.0
    previous_momentum = 0.0
    norm = np.inf
    for _ in range(iterations):
        checkpoint()
        extrapolated = x + (previous_momentum * (leading - x) + (previous_momentum - 1) * (x - previous)) / momentum
        extrapolated = space.project(extrapolated)
        at_extrapolated = evaluate(extrapolated)
        leading, at_leading, step = _proximal_step(evaluate, space, extrapolated, at_extrapolated, _STEP_GROWTH * step)
        best = leading
        at_best = at_leading
        if not at_leading[0] >= at_x[0] + _EXTRAPOLATED_GAIN * space.squared_distance(leading, extrapolated):
            plain, at_plain, step = _proximal_step(evaluate, space, x, at_x, step)
            if not at_leading[0] >= at_plain[0]:
                best = plain
                at_best = at_plain
        previous = x
        x = best
        at_x = at_best
        previous_momentum = momentum
        momentum = (np.sqrt(4 * momentum**2 + 1) + 1) / 2
        norm = float(np.max(abs(space.project(x + 1e-2 * space.steps * at_x[1]) - x) / np.sqrt(space.steps))) * 1e2
        if norm < tolerance:
            return Optimum(space.point(x), at_x[0], norm, True, "the projected gradient vanished")
    return Optimum(space.point(x), at_x[0], norm, False, "the limit on iterations was reached")


def mini_batch_ascent(
    likelihood: Likelihood, start: Point, batch_size: int, epochs: int, rng: np.random.Generator
) -> Point:
    """Projected steps with momentum on shuffled batches of edges. The start is kept if they do not improve on it."""
    problem = likelihood.problem
    edges = likelihood.edges
    space = _Space(problem, start, 1e-2)
    n_batches = -(-len(edges.weights) // batch_size)
    x = space.project(space.flatten(start))
    velocity = np.zeros_like(x)
    for epoch in range(epochs):
        checkpoint()
        for batch in np.array_split(rng.permutation(len(edges.weights)), n_batches):
            V, beta, alpha, spread = space.point(x)
            derivative = log_likelihood_gradient(
                np.sqrt(beta) * V, alpha, spread, problem.nonempty, select(edges, batch)
            )
            radial = np.sum(derivative.positions * V, axis=1, keepdims=True)
            tangent = np.sqrt(beta) * (derivative.positions - radial * V)
            beta_derivative = radial.sum() / (2 * np.sqrt(beta))
            gradient = space.flatten(
                Point(tangent, beta_derivative, derivative.alpha, derivative.size_spread * problem.estimate_spread)
            )
            # A node near zero can have a huge gradient in one batch; cap a step at a few standard errors.
            capped = np.clip(gradient * np.sqrt(space.steps), -3, 3) * np.sqrt(space.steps)
            velocity = _BATCH_MOMENTUM * velocity + _BATCH_RATE * (1 - epoch / epochs) * capped
            x = space.project(x + velocity)
    return max(start, space.point(x), key=likelihood.value)
