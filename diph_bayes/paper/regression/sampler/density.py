"""The posterior density of a regression under the built-in priors.

Beside its row of V, a node has a column of `values`: the logit of its share of repulsion, its log-odds at the terms'
means, and its effects. Each row belongs to a *family* with a normal prior, whose mean and sd are hyperparameters. The
second family is log alpha, which is the log-odds less `log(1 + exp(logit))`. The first has a flat prior on its mean,
and instead log beta has one. That is the zero-sum normal of `Priors`, with one auxiliary variable.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from diph_bayes.numerics.jit import Array, callback, compiled, inner
from diph_bayes.paper.objective.data_likelihood import Data, typed_pointer
from diph_bayes.paper.regression.likelihood.grid import QUICK
from diph_bayes.paper.regression.likelihood.normaliser import size_terms
from diph_bayes.paper.regression.likelihood.rows import Rows
from diph_bayes.paper.sampler.nuts import Transition, register_density, transition

LOGIT, LOG_ODDS = range(2)


class Model(NamedTuple):
    """What stays the same throughout a run. `log_beta` and `log_spread` are priors, and an sd of zero fixes one."""

    data: Data
    rows: Rows
    totals: Array
    nonempty: bool
    repels: bool
    log_beta: tuple[float, float]
    log_spread: tuple[float, float]


class State(NamedTuple):
    """`means` and `sds` are those of the families. A gradient has the layout of the first three."""

    V: Array
    values: Array
    log_spread: float
    means: Array
    sds: Array


class Steps(NamedTuple):
    """NUTS moves the rows of V, and steps away from the present state that have been scaled to unit curvature.

    Node i's values change by `roots[i]` times its steps. The last step moves the log spread by `spread_step`, and all
    the log-odds by `shear` times that, since the two trade off.
    """

    roots: Array
    spread_step: float
    shear: float


class Target(NamedTuple):
    """It is made in compiled code, since Numba is slow to find the type of a tuple that holds a function."""

    normaliser: Any
    model: Model
    origin: State
    steps: Steps
    n: int
    d: int


def _normaliser(
    loadings: Array,
    own: Array,
    coefficients: Array,
    spread: float,
    nonempty: bool,
    rows: Rows,
    in_loadings: Array,
    in_own: Array,
    in_coefficients: Array,
) -> Any:
    gradient = in_loadings, in_own, in_coefficients
    return size_terms(loadings, own, coefficients, spread, nonempty, rows, QUICK, own[:0], *gradient)


@cache
def normaliser_pointer() -> Any:
    """Behind a pointer, the large kernel is not compiled again into each of its callers."""
    vector = types.float64[::1]
    matrix = types.float64[:, ::1]
    integers = types.int64[::1]
    rows = types.NamedTuple([matrix, integers, matrix, integers, integers, vector], Rows)
    arguments = matrix, vector, matrix, types.float64, types.boolean, rows, matrix, vector, matrix
    return typed_pointer(callback(_normaliser, types.UniTuple(types.float64, 2)(*arguments), "pointer"))


@compiled
def log_posterior(
    determinants: Any, normaliser: Any, model: Model, state: State, in_V: Array, in_values: Array
) -> tuple[float, ...]:
    """The log density, the log-likelihood, and the derivative in the log spread. Hyperpriors are left out.

    The other derivatives are written to the last two arrays, unless those are empty. That in V is not yet tangent.
    """
    V = state.V
    values = state.values
    n, d = V.shape
    differentiate = len(in_V) > 0
    shares = np.zeros(n)
    own = np.empty(n)
    loadings = np.empty((n, d))
    beta = 0.0
    for i in range(n):
        own[i] = 1.0
        if model.repels:
            shares[i] = 1.0 / (1.0 + math.exp(-values[LOGIT, i]))
            own[i] = 1.0 / (1.0 + math.exp(values[LOGIT, i]))
        beta += shares[i] * math.exp(values[LOG_ODDS, i]) / n
        for r in range(d):
            loadings[i, r] = math.sqrt(shares[i]) * V[i, r]
    spread = math.exp(state.log_spread)

    size = n if differentiate else 0
    in_loadings = np.zeros((size, d))
    in_own = np.zeros(size)
    from_sets = np.zeros((size, d))
    own_from_sets = np.zeros(size)
    in_coefficients = np.zeros((len(values) - 1, size))
    loglik, in_spread = normaliser(
        loadings, own, values[1:], spread, model.nonempty, model.rows, in_loadings, in_own, in_coefficients
    )
    if model.repels:
        loglik += determinants(loadings, own, 0.0, model.data, from_sets, own_from_sets)[0]

    prior = 0.0
    for family in range(0 if model.repels else 1, len(values)):
        prior -= n * math.log(state.sds[family])
        for i in range(n):
            value = values[family, i] + (math.log(own[i]) if family == LOG_ODDS else 0.0)
            pull = (state.means[family] - value) / state.sds[family] ** 2
            prior -= 0.5 * pull * (state.means[family] - value)
            if family != LOGIT:
                loglik += model.totals[family - 1, i] * values[family, i]
            if differentiate:
                in_values[family, i] = pull
                if family == LOG_ODDS:
                    in_values[LOGIT, i] -= pull * shares[i]
                if family != LOGIT:
                    in_values[family, i] += model.totals[family - 1, i] + in_coefficients[family - 1, i]

    beta_pull = 0.0
    if model.repels:
        beta_pull = (model.log_beta[0] - math.log(beta)) / model.log_beta[1] ** 2
        prior -= 0.5 * (beta_pull * model.log_beta[1]) ** 2
    for i in range(size):
        radial = 0.0
        for r in range(d):
            in_V[i, r] = math.sqrt(shares[i]) * (in_loadings[i, r] + from_sets[i, r])
            radial += in_V[i, r] * V[i, r]
        if model.repels:
            through_beta = beta_pull * shares[i] * math.exp(values[LOG_ODDS, i]) / (n * beta)
            in_values[LOG_ODDS, i] += through_beta
            in_values[LOGIT, i] += own[i] * (0.5 * radial - shares[i] * (in_own[i] + own_from_sets[i]) + through_beta)
    in_spread *= spread
    if model.log_spread[1] > 0.0:
        spread_pull = (model.log_spread[0] - state.log_spread) / model.log_spread[1] ** 2
        prior -= 0.5 * (spread_pull * model.log_spread[1]) ** 2
        in_spread += spread_pull
    total = loglik + prior
    return (total if math.isfinite(total) else -np.inf), loglik, in_spread


@inner
def _state_at(target: Target, position: Array) -> State:
    origin = target.origin
    n = target.n
    width = len(origin.values)
    change = target.steps.spread_step * position[-1]
    values = np.empty((width, n))
    for i in range(n):
        for row in range(width):
            total = origin.values[row, i]
            for column in range(width):
                total += target.steps.roots[i, row, column] * position[n * target.d + i * width + column]
            values[row, i] = total
        values[LOG_ODDS, i] += target.steps.shear * change
    V = position[: n * target.d].reshape(n, target.d)
    return State(V, values, origin.log_spread + change, origin.means, origin.sds)


@inner
def _log_density(determinants: Any, target: Target, position: Array, gradient: Array) -> float:
    state = _state_at(target, position)
    n = target.n
    d = target.d
    width = len(state.values)
    in_V = gradient[: n * d].reshape(n, d)
    in_values = np.zeros((width, n))
    value, _, in_spread = log_posterior(determinants, target.normaliser, target.model, state, in_V, in_values)
    for i in range(n):
        radial = 0.0
        for r in range(d):
            radial += in_V[i, r] * state.V[i, r]
        for r in range(d):
            in_V[i, r] -= radial * state.V[i, r]
        for column in range(width):
            total = 0.0
            for row in range(width):
                total += target.steps.roots[i, row, column] * in_values[row, i]
            gradient[n * d + i * width + column] = total
        in_spread += target.steps.shear * in_values[LOG_ODDS, i]
    gradient[-1] = target.steps.spread_step * in_spread
    return float(value)


register_density(Target, _log_density)
# A copy, so that this target's code is cached with this file, and the plain model's cache never needs to import it.
_transition = inner(transition.py_func)


@compiled
def move_by_nuts(
    determinants: Any,
    normaliser: Any,
    model: Model,
    state: State,
    steps: Steps,
    rng: np.random.Generator,
    start: Array,
    inverse_mass: Array,
    step_size: float,
    depth: int,
) -> tuple[State, Transition]:
    target = Target(normaliser, model, state, steps, state.V.shape[0], state.V.shape[1])
    result = _transition(determinants, target, rng, start, inverse_mass, step_size, depth)
    return _state_at(target, result.position), result
