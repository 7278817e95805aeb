"""Metropolis-Hastings moves of one node at a time, some of which jump between separate modes of its conditional.

A row may be drawn afresh (an independence proposal), take a random-walk step, swing round the pole, be mirrored in an
axis, or be stretched from the pole; or alpha alone may move. Each proposal is accepted by the ratio of Hastings (1970),
with its Jacobian, so a sweep leaves its target invariant.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array, Axes, borrowing, compiled, inlined
from diph_bayes.numerics.packing import PackedEdges
from diph_bayes.numerics.simd import stack_matrix, stack_vector
from diph_bayes.paper.objective.node_conditional import (
    Memberships,
    Workspace,
    isolate,
    leverage,
    prepare,
    restore,
    score,
)

_AFRESH, _WALK, _SWING, _MIRROR, _STRETCH, _POPULARITY = range(6)
_CYCLE = (_AFRESH, _WALK, _POPULARITY, _SWING, _STRETCH, _AFRESH, _WALK, _AFRESH, _SWING, _MIRROR)
# The share of fresh rows that come from the prior, which suits rare nodes. The rest fill the cap within a node's reach.
_PRIOR_SHARE = 0.4
# Below this share of beta, taking a node out of the sums would cost too many digits. Such nodes are left to NUTS.
_SMALLEST_ALPHA = 1e-11
# A restraint moves a little between tries, so more of them waste less work. Few nodes are restrained, so this is cheap.
_RESTRAINED_TRIES = 150
# A node's reach allows for odds this much above those observed, which are themselves noisy.
_REACH_MARGIN = 1.3
# Above this concentration the rows count as crowded round the pole. There it is the frequent nodes that have a second
# mode, and it is a small target. So a node's tries grow by their usual number for so many edges, up to a limit.
_CROWDED = 20.0
_EDGES_FOR_MORE_TRIES = 40
_MOST_TRIES_FACTOR = 5.0
# How often a move of a row also shifts alpha to keep the node's frequency, which the data pin down. Fine steps do so
# less often, since a restraint resists any change in alpha.
_SHEAR_SHARE = 0.8
_FINE_SHEAR_SHARE = 0.3
NO_RESTRAINTS = np.empty((0, 4))


class NodePrior(NamedTuple):
    """V_i is angular central Gaussian about the first axis, and log alpha_i is normal."""

    concentration: float
    alpha_mu: float
    alpha_sigma: float


@inlined
def _off_pole(axes: Axes, v: Array) -> float:
    total = 0.0
    for r in range(1, len(axes)):
        total += v[r] ** 2
    return total


@inlined
def _fresh_density(axes: Axes, v: Array, concentration: float, reach: float) -> float:
    """A mixture, relative to the uniform density: the prior, and off-pole components uniform in a ball."""
    d = len(axes)
    off_pole = _off_pole(axes, v)
    prior = math.sqrt((1.0 + concentration) / (1.0 + concentration * off_pole)) ** d / math.sqrt(1.0 + concentration)
    sphere_over_disc = 1.0 if d % 2 else math.pi / 2
    for k in range(d, 2, -2):
        sphere_over_disc *= (k - 1) / (k - 2)
    ball = sphere_over_disc * abs(v[0]) / reach ** (d - 1) if off_pole < reach**2 else 0.0
    return _PRIOR_SHARE * prior + (1.0 - _PRIOR_SHARE) * ball


@inlined
def _propose_direction(
    axes: Axes,
    rng: np.random.Generator,
    kind: int,
    v: Array,
    new: Array,
    concentration: float,
    step: float,
    reach: float,
) -> float:
    """Fill `new`, and return the log of the reverse proposal density over the forward one, times any Jacobian."""
    d = len(axes)
    stretch = 1.0
    for r in range(d):
        new[r] = v[r]
    if kind == _AFRESH:
        for r in range(d):
            new[r] = rng.standard_normal()
        if rng.random() < _PRIOR_SHARE:
            new[0] *= math.sqrt(1.0 + concentration)
        else:
            radius = reach * rng.random() ** (1.0 / (d - 1))
            new[0] = math.copysign(math.sqrt(_off_pole(axes, new) * (1.0 - radius**2)) / radius, new[0])
    elif kind == _WALK:
        for r in range(d):
            new[r] += step * rng.standard_normal()
    elif kind == _MIRROR:
        new[int(rng.random() * d)] *= -1.0
    else:
        stretch = math.exp(rng.standard_normal() * (0.1 + 1.5 * rng.random() ** 2))
        scale = stretch
        if kind == _SWING:
            for r in range(1, d):
                new[r] = rng.standard_normal()
            scale *= math.sqrt(_off_pole(axes, v) / _off_pole(axes, new))
        for r in range(1, d):
            new[r] *= scale
    length = math.sqrt(new[0] ** 2 + _off_pole(axes, new))
    for r in range(d):
        new[r] /= length
    if kind == _AFRESH:
        return math.log(_fresh_density(axes, v, concentration, reach) / _fresh_density(axes, new, concentration, reach))
    return math.log((stretch / length) ** (d - 1) / length) if stretch != 1.0 else 0.0


@inlined
def _log_prior(axes: Axes, prior: NodePrior, v: Array, alpha: float) -> float:
    log_alpha = math.log(alpha)
    log_density = -log_alpha - 0.5 * ((log_alpha - prior.alpha_mu) / prior.alpha_sigma) ** 2
    return log_density - 0.5 * len(axes) * math.log(1.0 + prior.concentration * _off_pole(axes, v))


@inlined
def _energy(restraints: Array, i: int, stage: float, alpha: float) -> float:
    before = restraints[i, 0] * (alpha - restraints[i, 1]) ** 2
    after = restraints[i, 2] * (alpha - restraints[i, 3]) ** 2
    return 0.5 * (before + stage * (after - before))


@inlined
def _transform(axes: Axes, matrix: Array, v: Array, image: Array) -> None:
    for r in range(len(axes)):
        image[r] = 0.0
        for c in range(len(axes)):
            image[r] += matrix[r, c] * v[c]


@borrowing
def _update_nodes(
    axes: Axes,
    rng: np.random.Generator,
    V: Array,
    beta: float,
    alpha: Array,
    nonempty: bool,
    edges: PackedEdges,
    index: Memberships,
    prior: NodePrior,
    power: float,
    n_tries: int,
    space: Workspace,
    restraints: Array,
) -> float:
    d = len(axes)
    n = len(alpha)
    work = 0.0
    n_edges = 0.0
    for size in range(len(edges.size_counts)):
        n_edges += edges.size_counts[size]
    frame = stack_matrix(axes)
    v = stack_vector(axes)
    new = stack_vector(axes)
    whitened = stack_vector(axes)
    candidate = stack_vector(axes)
    for r in range(d):
        for c in range(d):
            frame[r, c] = math.sqrt(beta) * space.whitener[r, c]

    for i in range(n):
        restrained = len(restraints) > 0 and restraints[i, 0] + restraints[i, 2] > 0.0
        if alpha[i] < _SMALLEST_ALPHA * beta:
            if restrained:
                work += _energy(restraints, i, 1.0, alpha[i]) - _energy(restraints, i, 0.0, alpha[i])
            continue
        for r in range(d):
            v[r] = V[i, r]
        _transform(axes, frame, v, whitened)
        isolate(axes, space, index, i, whitened, alpha[i])
        present = power * score(axes, space, index, edges.weights, nonempty, i, whitened, alpha[i])
        present += _log_prior(axes, prior, v, alpha[i])
        finest = 1.0 / math.sqrt(1.0 + power * edges.degrees[i])
        # Further from the pole than `reach`, its position alone would make the node more frequent than it is.
        unit_leverage = 0.0
        for r in range(1, d):
            for c in range(d):
                candidate[c] = frame[c, r]
            unit_leverage += leverage(axes, space.central_inverse, candidate) / (d - 1)
        odds = (edges.degrees[i] + 1.0) / (n_edges - edges.degrees[i] + 1.0)
        reach = min(1.0, math.sqrt(_REACH_MARGIN * odds / unit_leverage))
        if restrained:
            own_tries = _RESTRAINED_TRIES
        elif prior.concentration > _CROWDED:
            own_tries = int(n_tries * min(0.5 + edges.degrees[i] / _EDGES_FOR_MORE_TRIES, _MOST_TRIES_FACTOR))
        else:
            own_tries = n_tries
        offset = int(rng.random() * len(_CYCLE))
        for attempt in range(own_tries):
            stage = (attempt + 0.5) / own_tries
            if restrained:
                work += _energy(restraints, i, stage, alpha[i])
                work -= _energy(restraints, i, max(attempt - 0.5, 0.0) / own_tries, alpha[i])
            kind = _CYCLE[(offset + attempt) % len(_CYCLE)] if d > 1 else _POPULARITY
            step = finest + (1.0 - finest) * rng.random() ** 3
            # A restraint leaves room only for steps much finer than usual.
            fine = restrained and attempt % 4 > 0
            if fine:
                kind = _POPULARITY if attempt % 4 == 1 or d == 1 else _WALK
                step = finest * math.exp(2.5 * rng.random() - 1.5)
            if kind == _POPULARITY:
                log_ratio = 2.0 * step * rng.standard_normal()
                new_alpha = alpha[i] * math.exp(log_ratio)
                for r in range(d):
                    new[r] = v[r]
                _transform(axes, frame, new, candidate)
            else:
                step *= reach if fine else 1.5 / math.sqrt(1.0 + prior.concentration * rng.random() ** 4)
                log_ratio = _propose_direction(axes, rng, kind, v, new, prior.concentration, step, reach)
                _transform(axes, frame, new, candidate)
                new_alpha = alpha[i]
                shear_share = _FINE_SHEAR_SHARE if fine else _SHEAR_SHARE
                if rng.random() < shear_share:
                    new_alpha += leverage(axes, space.central_inverse, whitened)
                    new_alpha -= leverage(axes, space.central_inverse, candidate)
            if not new_alpha >= _SMALLEST_ALPHA * beta:
                continue
            proposed = power * score(axes, space, index, edges.weights, nonempty, i, candidate, new_alpha)
            proposed += _log_prior(axes, prior, new, new_alpha)
            if restrained:
                log_ratio += _energy(restraints, i, stage, alpha[i]) - _energy(restraints, i, stage, new_alpha)
            if proposed - present + log_ratio > -rng.standard_exponential():
                present = proposed
                alpha[i] = new_alpha
                for r in range(d):
                    v[r] = new[r]
                    whitened[r] = candidate[r]
        if restrained:
            work += _energy(restraints, i, 1.0, alpha[i]) - _energy(restraints, i, 1.0 - 0.5 / own_tries, alpha[i])
        restore(axes, space, index, i, whitened, alpha[i])
        for r in range(d):
            V[i, r] = v[r]
    return work


@compiled
def move_nodes(
    axes: Axes,
    rng: np.random.Generator,
    V: Array,
    beta: float,
    alpha: Array,
    nonempty: bool,
    edges: PackedEdges,
    index: Memberships,
    prior: NodePrior,
    power: float,
    n_tries: int,
    space: Workspace,
    restraints: Array,
) -> float:
    """`sweep` once its sums are prepared. The two halves are compiled apart, so that two processes can share them."""
    return _update_nodes(axes, rng, V, beta, alpha, nonempty, edges, index, prior, power, n_tries, space, restraints)


def sweep(
    axes: Axes,
    rng: np.random.Generator,
    V: Array,
    beta: float,
    alpha: Array,
    spread: float,
    nonempty: bool,
    edges: PackedEdges,
    index: Memberships,
    prior: NodePrior,
    power: float,
    n_tries: int,
    restraints: Array,
) -> float:
    """Update every node's row of `V` and its `alpha` in place, leaving `prior * likelihood^power` invariant.

    `restraints` is `NO_RESTRAINTS`, or for each node the stiffness and centre of a harmonic restraint on its alpha
    before the sweep, and then after it. Each changes bit by bit between the node's moves, and the work that this takes
    is returned.
    """
    space = prepare(axes, math.sqrt(beta) * V, alpha, spread, edges, index)
    return move_nodes(axes, rng, V, beta, alpha, nonempty, edges, index, prior, power, n_tries, space, restraints)
