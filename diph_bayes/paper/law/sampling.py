"""Exact draws, at a cost that grows with the size of an edge and only with the logarithm of the number of nodes.

An edge is the union of two independent sets: each node with probability `alpha / (1 + alpha)`, and a draw from a
determinantal process of rank d. The second is drawn by the spectral algorithm of Hough, Krishnapur, Peres and Virág
(2006): choose eigenvectors independently, and then draw from the projection process that they span.
"""

import math

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.jit import Array, compiled, inner
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.paper.law.sizes import size_pmf

# The size of each edge, and the nodes of all edges in a row.
Draws = tuple[NDArray[np.int64], NDArray[np.int32]]


@inner
def _first_above(cumulative: Array, value: float) -> int:
    low, high = 0, len(cumulative)
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@inner
def _pick_repelling(
    rng: np.random.Generator, vectors: Array, cumulative: Array, chosen: NDArray[np.int64], basis: Array
) -> int:
    """Draw the next node of the projection process on the `chosen` eigenvectors, and extend `basis` by its row.

    Proposals follow the rows' squared lengths, and are accepted by the share that lies outside the basis so far.
    """
    rank = len(chosen)
    done = len(basis) - 1
    row = basis[done]
    while True:
        column = cumulative[chosen[int(rng.random() * rank)]]
        node = _first_above(column, rng.random() * column[-1])
        full = 0.0
        residual = 0.0
        for r in range(rank):
            row[r] = vectors[node, chosen[r]]
            full += row[r] ** 2
        for earlier in range(done):
            along = 0.0
            for r in range(rank):
                along += row[r] * basis[earlier, r]
            for r in range(rank):
                row[r] -= along * basis[earlier, r]
        for r in range(rank):
            residual += row[r] ** 2
        if rng.random() * full < residual:
            for r in range(rank):
                row[r] /= math.sqrt(residual)
            return node


@compiled
def _draw_union(
    rng: np.random.Generator,
    hazard: Array,
    vectors: Array,
    cumulative: Array,
    eigenvalues: Array,
    count: int,
    smallest: int,
    largest: int,
) -> Draws:
    """Draw edges until `count` of them have a size within the bounds."""
    n, d = vectors.shape
    sizes = np.empty(count, np.int64)
    members = np.empty(4 * count + 2 * (n + d), np.int32)
    chosen = np.empty(d, np.int64)
    basis = np.empty((d, d))
    used = 0
    drawn = 0
    while drawn < count:
        if used + n + d > len(members):
            members = np.concatenate((members, members))
        # Exponential gaps along the cumulative hazard skip all the nodes that are left out.
        end = used
        node = _first_above(hazard, rng.standard_exponential())
        while node < n:
            members[end] = node
            end += 1
            node = _first_above(hazard, hazard[node] + rng.standard_exponential())
        rank = 0
        for axis in range(d):
            if rng.random() * (1.0 + eigenvalues[axis]) < eigenvalues[axis]:
                chosen[rank] = axis
                rank += 1
        for done in range(rank):
            node = _pick_repelling(rng, vectors, cumulative, chosen[:rank], basis[: done + 1])
            at = end
            while at > used and members[at - 1] > node:
                at -= 1
            if at == used or members[at - 1] != node:
                for later in range(end, at, -1):
                    members[later] = members[later - 1]
                members[at] = node
                end += 1
        if smallest <= end - used <= largest:
            sizes[drawn] = end - used
            used = end
            drawn = drawn + 1
    return sizes, members[:used].copy()


def _draw_within(ensemble: Ensemble, count: int, smallest: int, largest: int, rng: np.random.Generator) -> Draws:
    vectors, eigenvalues = ensemble.repelling_part()
    vectors = np.ascontiguousarray(vectors)
    cumulative = np.ascontiguousarray(np.cumsum(vectors.T**2, axis=1))
    hazard = np.cumsum(np.log1p(ensemble.alpha))
    return _draw_union(rng, hazard, vectors, cumulative, eigenvalues, int(count), int(smallest), int(largest))


def _shuffled_together(parts: list[Draws], rng: np.random.Generator) -> Draws:
    if len(parts) == 1:
        return parts[0]
    sizes = np.concatenate([np.empty(0, np.int64), *(part[0] for part in parts)])
    members = np.concatenate([np.empty(0, np.int32), *(part[1] for part in parts)])
    order = rng.permutation(len(sizes))
    shift = (np.cumsum(sizes) - sizes)[order] - (np.cumsum(sizes[order]) - sizes[order])
    return sizes[order], members[np.repeat(shift, sizes[order]) + np.arange(len(members))]


def draw_of_size(ensemble: Ensemble, count: int, size: int, rng: np.random.Generator) -> Draws:
    """Edges of one size. Their law ignores the scale of L, so use the scale at which that size is typical."""
    if size == 0:
        return np.zeros(count, np.int64), np.empty(0, np.int32)
    return _draw_within(ensemble.scaled(ensemble.tilt(size)), count, size, size, rng)


def draw_mixture(
    ensemble: Ensemble, scales: Array, weights: Array, nonempty: bool, count: int, rng: np.random.Generator
) -> Draws:
    """Edges that each follow `t L`, with t taken from `scales` in proportion to `weights`."""
    occupied = np.ones(len(scales))
    if nonempty:
        occupied = -np.expm1(-ensemble.log_dets(scales)[0])
    parts = []
    counts = rng.multinomial(count, weights * occupied / (weights @ occupied))
    for q in np.flatnonzero(counts):
        component = ensemble.scaled(scales[q])
        if occupied[q] > min(0.05, counts[q] * 1e-5):
            parts.append(_draw_within(component, counts[q], nonempty, len(ensemble.alpha), rng))
        else:  # rejecting the empty edges would take too long
            pmf = size_pmf(component, 0.0, True)
            by_size = rng.multinomial(counts[q], pmf / pmf.sum())
            parts += [draw_of_size(component, by_size[k], int(k), rng) for k in np.flatnonzero(by_size)]
    return _shuffled_together(parts, rng)
