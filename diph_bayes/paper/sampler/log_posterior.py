"""The posterior density under the built-in priors, in the coordinates of the library's own sampler.

A position is a flat vector: the rows of the chart, log alpha, log beta and log size_spread. The hyperparameters are
held beside it and move by Metropolis steps. So the metric of NUTS may depend on them, which removes their funnels.
"""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array, compiled
from diph_bayes.paper.objective.data_likelihood import Data
from diph_bayes.paper.objective.node_moves import NodePrior
from diph_bayes.paper.point import Point
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.sampler.chart import from_rows, pull_back, to_rows

Normal = tuple[float, float]


class Hyperpriors(NamedTuple):
    """The (mean, sd) of each normal prior. An sd of zero fixes the value."""

    log_concentration: Normal
    alpha_mu: Normal
    log_alpha_sigma: Normal
    log_beta: Normal
    log_spread: Normal


def hyperpriors(priors: Priors, problem: Problem) -> Hyperpriors:
    def fixed(value: float) -> Normal:
        return math.log(value) if value > 0 else -math.inf, 0.0

    is_fixed = isinstance(priors.concentration, Real)
    concentration = fixed(priors.concentration) if is_fixed else priors.log_concentration
    spread = priors.log_size_spread if problem.estimate_spread else fixed(problem.fixed_spread)
    return Hyperpriors(concentration, priors.alpha_mu, priors.log_alpha_sigma, priors.log_beta, spread)


class Target(NamedTuple):
    data: Data
    hyperpriors: Hyperpriors
    prior: NodePrior
    n: int
    d: int


def to_position(point: Point, concentration: float) -> Array:
    logs = math.log(point.beta), math.log(point.spread) if point.spread > 0 else 0.0
    return np.concatenate([from_rows(point.V, concentration).ravel(), np.log(point.alpha), logs])


def to_point(position: Array, target: Target) -> Point:
    n = target.n
    d = target.d
    V = np.empty((n, d))
    to_rows(position[: n * d].reshape(n, d), target.prior.concentration, V, np.empty((n, 5)))
    mean, sd = target.hyperpriors.log_spread
    return Point(V, math.exp(position[-2]), np.exp(position[n * d : -2]), math.exp(position[-1] if sd > 0 else mean))


@compiled
def log_normal_prior(value: float, prior: Normal) -> float:
    return -0.5 * ((value - prior[0]) / prior[1]) ** 2


@compiled
def log_density(likelihood: Any, target: Target, position: Array, gradient: Array) -> float:
    """The log density given the hyperparameters, up to a constant. Its gradient is written to `gradient`."""
    n = target.n
    d = target.d
    prior = target.prior
    hyper = target.hyperpriors
    x = position[: n * d].reshape(n, d)
    V = np.empty((n, d))
    stretches = np.empty((n, 5))
    total = to_rows(x, prior.concentration, V, stretches)
    length = math.exp(0.5 * position[-2])
    positions = np.empty((n, d))
    alpha = np.empty(n)
    for i in range(n):
        alpha[i] = math.exp(position[n * d + i])
        for r in range(d):
            positions[i, r] = length * V[i, r]
    free_spread = hyper.log_spread[1] > 0.0
    spread = math.exp(position[-1] if free_spread else hyper.log_spread[0])

    derivatives = np.zeros((n, d))
    alpha_derivatives = np.zeros(n)
    value, spread_derivative = likelihood(positions, alpha, spread, target.data, derivatives, alpha_derivatives)
    total += value + log_normal_prior(position[-2], hyper.log_beta)
    radial = 0.0
    precision = 1.0 / prior.alpha_sigma**2
    for i in range(n):
        deviation = position[n * d + i] - prior.alpha_mu
        total -= 0.5 * precision * deviation**2
        gradient[n * d + i] = alpha[i] * alpha_derivatives[i] - precision * deviation
        for r in range(d):
            derivatives[i, r] *= length
            radial += derivatives[i, r] * V[i, r]
    pull_back(x, V, stretches, derivatives, gradient[: n * d].reshape(n, d))
    gradient[-2] = 0.5 * radial - (position[-2] - hyper.log_beta[0]) / hyper.log_beta[1] ** 2
    gradient[-1] = 0.0
    if free_spread:
        total += log_normal_prior(position[-1], hyper.log_spread)
        gradient[-1] = spread * spread_derivative - (position[-1] - hyper.log_spread[0]) / hyper.log_spread[1] ** 2
    return total
