"""Metropolis moves of the hyperparameters.

Each moves both with the nodes held and with the nodes carried along. The first way mixes where the data are strong,
and the second where they are weak, so nobody has to choose between a centred and a non-centred model.

This follows the interweaving of Yu and Meng (2011), and the partial non-centring of Papaspiliopoulos, Roberts and Sköld
(2007). A move that carries the nodes is an invertible map, whose Jacobian enters the acceptance ratio.
"""

import math
from typing import Any

import numpy as np

from diph_bayes.numerics.jit import Array, compiled, inner
from diph_bayes.paper.objective.node_moves import NodePrior
from diph_bayes.paper.point import Point
from diph_bayes.paper.sampler.chart import off_pole
from diph_bayes.paper.sampler.log_posterior import Target, log_normal_prior

# Moves whose step sizes are tuned during warm-up.
_CARRY_ROWS, _CARRY_BETA, _CARRY_CROWD, _SHIFT_ALPHA, _SCALE_ALPHA, _TURN_POLE = range(6)
N_TUNED_MOVES = 6
# Here rows lie about 3e-7 radians from the pole, and not far beyond it their cosines would round to one.
_LARGEST_LOG_CONCENTRATION = 30.0
# Moves with the nodes held need no likelihood, so each step can afford several.
_CONCENTRATION_TRIES = 8
_SIGMA_TRIES = 10
# This share of the concentration's proposals span its prior, to pass between spread-out rows and crowded ones.
_WIDE_SHARE = 0.4
# Random-walk steps in the logarithms, over the root of the number of nodes, as their conditional sds are.
_CONCENTRATION_STEP = 4.0
_SIGMA_STEP = 1.5


@inner
def _log_likelihood(likelihood: Any, target: Target, V: Array, beta: float, alpha: Array, spread: float) -> float:
    positions = np.empty(V.shape)
    for i in range(target.n):
        for r in range(target.d):
            positions[i, r] = math.sqrt(beta) * V[i, r]
    return likelihood(positions, alpha, spread, target.data, positions[:0], alpha[:0])[0]


@inner
def _rows_prior(V: Array, concentration: float) -> float:
    n, d = V.shape
    total = 0.0
    product = 1.0
    for i in range(n):
        product *= 1.0 + concentration * off_pole(V, i)
        if product > 1e200:
            total = total + math.log(product)
            product = 1.0
    return 0.5 * n * (d - 1) * math.log1p(concentration) - 0.5 * d * (total + math.log(product))


@inner
def _accept(rng: np.random.Generator, log_ratio: float) -> bool:
    return log_ratio > -rng.standard_exponential()


@inner
def _redraw_concentration(rng: np.random.Generator, target: Target, V: Array, concentration: float) -> float:
    prior = target.hyperpriors.log_concentration
    here = math.log(concentration)
    present = _rows_prior(V, concentration) + log_normal_prior(here, prior)
    for _ in range(_CONCENTRATION_TRIES):
        noise = rng.standard_normal()
        step = 2.0 * prior[1] if rng.random() < _WIDE_SHARE else _CONCENTRATION_STEP / math.sqrt(target.n)
        there = here + noise * step
        proposed = _rows_prior(V, math.exp(there)) + log_normal_prior(there, prior)
        if there < _LARGEST_LOG_CONCENTRATION and _accept(rng, proposed - present):
            here = there
            present = proposed
    return math.exp(here)


@inner
def _redraw_alpha_prior(
    rng: np.random.Generator, target: Target, alpha: Array, mu: float, sigma: float
) -> tuple[float, float]:
    mu_prior = target.hyperpriors.alpha_mu
    sigma_prior = target.hyperpriors.log_alpha_sigma
    n = target.n
    total = 0.0
    squares = 0.0
    for value in alpha:
        total += math.log(value)
        squares += math.log(value) ** 2
    if mu_prior[1] > 0.0:
        precision = n / sigma**2 + 1.0 / mu_prior[1] ** 2
        mean = (total / sigma**2 + mu_prior[0] / mu_prior[1] ** 2) / precision
        mu = mean + rng.standard_normal() / math.sqrt(precision)
    scatter = squares - 2.0 * mu * total + n * mu**2
    here = math.log(sigma)
    if sigma_prior[1] > 0.0:
        for _ in range(_SIGMA_TRIES):
            there = here + _SIGMA_STEP * rng.standard_normal() / math.sqrt(n + 1.0 / sigma_prior[1] ** 2)
            change = n * (here - there) + 0.5 * scatter * (math.exp(-2.0 * here) - math.exp(-2.0 * there))
            if _accept(rng, change + log_normal_prior(there, sigma_prior) - log_normal_prior(here, sigma_prior)):
                here = there
    return mu, math.exp(here)


@inner
def _carry_rows(move: int, V: Array, log_shrink: float, shares: Array) -> tuple[Array, float]:
    """Draw the rows towards the pole. Also return the log Jacobian, which is -inf if a row would leave the sphere."""
    n, d = V.shape
    moved = np.empty((n, d))
    log_jacobian = 0.0
    for i in range(n):
        own = log_shrink * (shares[i] if move == _CARRY_CROWD else 1.0)
        shrink = math.exp(own)
        if move == _CARRY_BETA:
            # beta grows to match, so the positions keep their components off the pole, which the data pin down.
            along = 1.0 - shrink**2 * off_pole(V, i)
            if along <= 0.0:
                return moved, -np.inf
            moved[i, 0] = math.copysign(math.sqrt(along), V[i, 0])
            length = 1.0
            log_jacobian += (d - 1) * own + math.log(V[i, 0] / moved[i, 0])
        else:
            length = math.sqrt(V[i, 0] ** 2 + shrink**2 * off_pole(V, i))
            moved[i, 0] = V[i, 0] / length
            log_jacobian += (d - 1) * own - d * math.log(length)
        for r in range(1, d):
            moved[i, r] = V[i, r] * shrink / length
    return moved, log_jacobian


@inner
def _turn(rng: np.random.Generator, V: Array, angle: float) -> Array:
    """Rotate all rows against the pole, which the likelihood does not notice."""
    axis = 1 + int(rng.random() * (V.shape[1] - 1))
    moved = V.copy()
    cosine = math.cos(angle)
    sine = math.sin(angle)
    for i in range(len(V)):
        moved[i, 0] = cosine * V[i, 0] - sine * V[i, axis]
        moved[i, axis] = sine * V[i, 0] + cosine * V[i, axis]
    return moved


@compiled
def update_hyperparameters(
    likelihood: Any, target: Target, rng: np.random.Generator, point: Point, steps: Array, prior_shares: Array
) -> tuple[Point, NodePrior, Array]:
    """Return the new point and hyperparameters, and which of the tuned moves were accepted.

    `prior_shares` says, from 0 to 1, how far each row, then each log alpha, is carried: fully if the prior sets it.
    """
    V, beta, alpha, spread = point
    concentration, mu, sigma = target.prior
    hyper = target.hyperpriors
    accepted = np.zeros(N_TUNED_MOVES)
    present = _log_likelihood(likelihood, target, V, beta, alpha, spread)

    if hyper.log_concentration[1] > 0.0:
        concentration = _redraw_concentration(rng, target, V, concentration)
        for move in (_CARRY_ROWS, _CARRY_BETA, _CARRY_CROWD, _CARRY_BETA, _CARRY_CROWD):
            here = math.log(concentration)
            there = here + steps[move] * rng.standard_normal()
            growth = (1.0 + math.exp(there)) / (1.0 + concentration)
            moved, change = _carry_rows(move, V, -0.5 * math.log(growth), prior_shares)
            accepted[move] = 0.0
            if there >= _LARGEST_LOG_CONCENTRATION or change == -np.inf:
                continue
            new_beta = beta * growth if move == _CARRY_BETA else beta
            change += _rows_prior(moved, math.exp(there)) - _rows_prior(V, concentration)
            change += log_normal_prior(there, hyper.log_concentration) - log_normal_prior(here, hyper.log_concentration)
            new_beta_prior = log_normal_prior(math.log(new_beta), hyper.log_beta)
            change += new_beta_prior - log_normal_prior(math.log(beta), hyper.log_beta)
            proposed = _log_likelihood(likelihood, target, moved, new_beta, alpha, spread)
            if _accept(rng, proposed - present + change):
                V = moved
                beta = new_beta
                concentration = math.exp(there)
                present = proposed
                accepted[move] = 1.0
    if target.d > 1 and concentration > 0.0:
        moved = _turn(rng, V, steps[_TURN_POLE] * rng.standard_normal() / math.sqrt(1.0 + concentration))
        if _accept(rng, _rows_prior(moved, concentration) - _rows_prior(V, concentration)):
            V = moved
            accepted[_TURN_POLE] = 1.0

    mu, sigma = _redraw_alpha_prior(rng, target, alpha, mu, sigma)
    for move in range(_SHIFT_ALPHA, _SCALE_ALPHA + 1):
        prior, here = (hyper.alpha_mu, mu) if move == _SHIFT_ALPHA else (hyper.log_alpha_sigma, math.log(sigma))
        if prior[1] == 0.0:
            continue
        jump = steps[move] * rng.standard_normal()
        shift, growth = (jump, 0.0) if move == _SHIFT_ALPHA else (0.0, jump)
        new_mu = mu + shift
        new_sigma = sigma * math.exp(growth)
        new_alpha = np.empty(target.n)
        change = log_normal_prior(here + jump, prior) - log_normal_prior(here, prior)
        for i in range(target.n):
            deviation = math.log(alpha[i]) - mu
            share = prior_shares[target.n + i]
            new_log = mu + deviation * math.exp(share * growth) + share * shift
            new_alpha[i] = math.exp(new_log)
            change += (share - 1.0) * growth + 0.5 * ((deviation / sigma) ** 2 - ((new_log - new_mu) / new_sigma) ** 2)
        proposed = _log_likelihood(likelihood, target, V, beta, new_alpha, spread)
        if _accept(rng, proposed - present + change):
            alpha = new_alpha
            mu = new_mu
            sigma = new_sigma
            present = proposed
            accepted[move] = 1.0
    return Point(V, beta, alpha, spread), NodePrior(concentration, mu, sigma), accepted
