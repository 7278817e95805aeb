"""Each theme's `log det(I + L)` in one context, and its derivatives. Themes run along the rows, in whole vectors."""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.law.nesting import Nesting, discount, shared_odds, shield
from diph_bayes.numerics.jit import Array, borrowing, inlined, inner
from diph_bayes.numerics.simd import LANES, larger, last_lane, load_lanes, running_sum, store
from diph_bayes.numerics.vector_math import fill


class Sums(NamedTuple):
    """What the derivatives need again: `chances` by node, and the rest by group. Each is flat, with themes last.

    `shields` has a first row of zeros, for the nodes in no group.
    """

    chances: Array
    by_group: Array
    by_family: Array
    shields: Array


class Derivatives(NamedTuple):
    """In the log of alpha, flat by node and theme; in the log of each weight; by node; and by group."""

    log_alpha: Array
    log_weights: Array
    strength: Array
    coupling: Array


@inner
def new_sums(nesting: Nesting, width: int) -> Sums:
    size = len(nesting.family) * width
    return Sums(np.empty(len(nesting.group) * width), np.empty(size), np.empty(size), np.zeros(size + width))


@inlined
def coupling_gradient(total: float, coupling: float, shared: float) -> float:
    """The derivative of a family's log-factor in a group's coupling, for each unit of that group's `total`."""
    own = 1 + (1 - coupling) * total
    return ((1 + total) / (own * (1 + shared)) - 1) / own


@borrowing
def _in_logs(alpha: Array, scales: Array, nesting: Nesting, sums: Sums, theme: int, width: int) -> float:
    total = 0.0
    for node in range(len(scales)):
        total += math.log1p(alpha[node * width + theme] * scales[node])
    for group in range(len(nesting.family)):
        total += math.log1p((1 - nesting.coupling[group]) * sums.by_group[group * width + theme])
        total += math.log1p(sums.by_family[group * width + theme])
    return total


@borrowing
def log_normalisers(alpha: Array, scales: Array, nesting: Nesting, sums: Sums, out: Array) -> None:
    """With each node's alpha times its scale. The product is kept less one, which loses no digits when it is small."""
    width = len(out)
    fill(sums.by_group, 0.0)
    fill(sums.by_family, 0.0)
    fill(out, 0.0)
    for node in range(len(scales)):
        row = nesting.group[node] * width
        scale = scales[node]
        strength = nesting.strength[node]
        for at in range(0, width, LANES):
            odds = load_lanes(alpha, node * width + at) * scale
            product = load_lanes(out, at)
            chance = odds / (1.0 + odds)
            store(out, at, product + odds * (1.0 + product))
            store(sums.chances, node * width + at, chance)
            if row >= 0:
                store(sums.by_group, row + at, load_lanes(sums.by_group, row + at) + strength * chance)
    for at in range(0, width, LANES):
        product = load_lanes(out, at)
        for group in range(len(nesting.family)):
            total = load_lanes(sums.by_group, group * width + at)
            coupling = nesting.coupling[group]
            product = product + (1 - coupling) * total * (1.0 + product)
            place = nesting.family[group] * width + at
            store(sums.by_family, place, load_lanes(sums.by_family, place) + shared_odds(total, coupling))
        for family in range(len(nesting.family)):
            product = product + load_lanes(sums.by_family, family * width + at) * (1.0 + product)
        store(out, at, product)
    for theme in range(width):
        overflowed = not math.isfinite(out[theme])
        out[theme] = _in_logs(alpha, scales, nesting, sums, theme, width) if overflowed else math.log1p(out[theme])


@borrowing
def subtract_derivatives(
    nesting: Nesting, sums: Sums, mass: Array, derivatives: Derivatives, offset_gradient: Array
) -> None:
    """Take off the derivatives of the last `log_normalisers`, each theme's times its `mass`."""
    width = len(mass)
    for group in range(len(nesting.family)):
        coupling = nesting.coupling[group]
        along = load_lanes(sums.shields, 0)
        for at in range(0, width, LANES):
            total = load_lanes(sums.by_group, group * width + at)
            shared = load_lanes(sums.by_family, nesting.family[group] * width + at)
            outside = larger(shared - shared_odds(total, coupling), 0.0)
            store(sums.shields, (group + 1) * width + at, shield(total, discount(outside, coupling)))
            along = along + load_lanes(mass, at) * total * coupling_gradient(total, coupling, shared)
        derivatives.coupling[group] -= last_lane(running_sum(along))
    for node in range(len(nesting.group)):
        row = (nesting.group[node] + 1) * width
        strength = nesting.strength[node]
        by_offset = by_strength = load_lanes(sums.shields, 0)
        for at in range(0, width, LANES):
            place = node * width + at
            chance = load_lanes(sums.chances, place)
            alone = load_lanes(mass, at) * chance
            picked = alone * load_lanes(sums.shields, row + at)
            expected = alone + strength * picked * (1.0 - chance)
            store(derivatives.log_alpha, place, load_lanes(derivatives.log_alpha, place) - expected)
            by_offset = by_offset + expected
            by_strength = by_strength + picked
        offset_gradient[node] -= last_lane(running_sum(by_offset))
        derivatives.strength[node] -= last_lane(running_sum(by_strength))
