"""The likelihood as a function of one node's position and alpha, with all the others held.

Taking a node out of an edge leaves `det L_e = det L_rest * (alpha + b' M_rest^-1 b)`, and the normaliser factors in
the same way. Once those inverses are known, a candidate costs one short dot product for each of the node's edges.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.jit import Array, Axes, borrowing, compiled, inlined
from diph_bayes.numerics.packing import PackedEdges
from diph_bayes.numerics.simd import LANES, load_lanes, load_segment, load_strided, segment_width, stack_vector, store
from diph_bayes.paper.law.normaliser import scaled_log_det, size_grid, size_window
from diph_bayes.paper.law.symmetric import invert_lanes, row_width, set_gram, set_outer, slot_of, whiten, work_size

# So many factors share one logarithm. Longer runs save time, but their product would overflow sooner.
_RUN = 16 * LANES


class Memberships(NamedTuple):
    """Each node's edges. Those of weight one come first and end at `unit_end`, so that they can share logarithms."""

    indptr: NDArray[np.int64]
    unit_end: NDArray[np.int64]
    edges: NDArray[np.uint32]


def memberships(edges: PackedEdges) -> Memberships:
    n = len(edges.degrees)
    owner = np.repeat(np.arange(len(edges.weights), dtype=np.uint32), np.diff(edges.indptr))
    keys = 2 * edges.indices + (edges.weights != 1)[owner]
    bounds = np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=2 * n))])
    return Memberships(bounds[::2].copy(), bounds[1::2].copy(), owner[np.argsort(keys, kind="stable")])


class Workspace(NamedTuple):
    """Sums over all nodes, kept current through a sweep, and the terms of the node that is out.

    Positions are whitened throughout. A `*_terms` array holds, for each group of `LANES` factors, the coefficients
    of the packed b b', of alpha and of one, scaled so that every factor is one at the node's present values.
    Each size that occurs has a row of `size_shares`, which is zero outside the scales in its row of `size_windows`.
    """

    whitener: Array
    edge_sums: Array
    scale_sums: Array
    scales: Array
    scale_weights: Array
    empty_chances: Array
    drift: Array
    size_shares: Array
    size_windows: NDArray[np.int64]
    size_counts: Array
    edge_terms: Array
    scale_terms: Array
    central_inverse: Array
    row: Array
    block: Array
    work: Array
    factors: Array


@inlined
def _padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@compiled
def prepare(
    axes: Axes, positions: Array, alpha: Array, spread: float, edges: PackedEdges, index: Memberships
) -> Workspace:
    d = len(axes)
    width = row_width(axes)
    n = len(alpha)
    z, log_weights = size_grid(alpha, np.int64(d), spread, len(edges.size_counts) - 1)
    n_scales = len(z)
    whitener = np.empty((d, d))
    whitened = stack_vector(axes)
    scales = np.ones(_padded(n_scales))
    scale_weights = np.empty(n_scales)
    empty_chances = np.empty(n_scales)
    log_dets = np.empty(n_scales)
    for q in range(n_scales):
        scales[q] = math.exp(spread * z[q])
        scale_weights[q] = math.exp(log_weights[q])
        log_dets[q] = scaled_log_det(axes, positions, alpha, scales[q], whitener)
        empty_chances[q] = math.exp(-log_dets[q])
    scaled_log_det(axes, positions, alpha, 1.0, whitener)

    # With a single scale, all sizes share one normaliser.
    most_sizes = len(edges.size_counts) if n_scales > 1 else 1
    size_shares = np.zeros(most_sizes * len(scales))
    size_counts = np.zeros(most_sizes)
    size_windows = np.empty((most_sizes, 2), np.int64)
    n_sizes = 0
    peak = np.int64(0)
    for size in range(len(edges.size_counts)):
        if edges.size_counts[size] > 0.0 and n_sizes < most_sizes:
            shares = size_shares[n_sizes * len(scales) :]
            first, peak, end, _ = size_window(z, log_weights, log_dets, size * spread, peak, shares)
            size_windows[n_sizes, 0] = first // LANES * LANES
            size_windows[n_sizes, 1] = end
            n_sizes += 1
        size_counts[max(n_sizes - 1, 0)] += edges.size_counts[size]

    base = np.zeros(width)
    row = np.zeros(width)
    table = np.zeros(n * width)
    set_gram(axes, whitener, base)
    scale_sums = np.empty(n_scales * width)
    edge_sums = np.empty(len(edges.weights) * width)
    for q in range(n_scales):
        for slot in range(width):
            scale_sums[q * width + slot] = base[slot] / scales[q]
    most = 0
    for i in range(n):
        whiten(axes, whitener, positions, i, whitened)
        set_outer(axes, whitened, 1.0 / alpha[i], table, i * width)
        for q in range(n_scales):
            _add_row(axes, scale_sums, q * width, table, i * width, alpha[i] / (1.0 + scales[q] * alpha[i]))
        most = max(most, index.indptr[i + 1] - index.indptr[i])
    for edge in range(len(edges.weights)):
        for slot in range(width):
            edge_sums[edge * width + slot] = base[slot]
        for at in range(edges.indptr[edge], edges.indptr[edge + 1]):
            _add_row(axes, edge_sums, edge * width, table, np.int64(edges.indices[at]) * width, 1.0)

    n_terms = d * (d + 1) // 2 + 2
    return Workspace(
        whitener,
        edge_sums,
        scale_sums,
        scales,
        scale_weights,
        empty_chances,
        np.ones(n_scales),
        size_shares,
        size_windows,
        size_counts[:n_sizes],
        np.empty((most + 2 * LANES) * n_terms),
        np.empty(len(scales) * n_terms),
        np.empty(width),
        row,
        np.zeros(LANES * width),
        np.empty(work_size(axes)),
        np.empty(len(scales)),
    )


@inlined
def _add_row(axes: Axes, table: Array, offset: int, source: Array, source_offset: int, scale: float) -> None:
    for at in range(0, row_width(axes), segment_width(axes)):
        addend = load_segment(source, source_offset + at, axes) * scale
        store(table, offset + at, load_segment(table, offset + at, axes) + addend)


@inlined
def _copy_row(axes: Axes, table: Array, offset: int, source: Array, source_offset: int) -> None:
    for at in range(0, row_width(axes), segment_width(axes)):
        store(table, offset + at, load_segment(source, source_offset + at, axes))


@borrowing
def shift_node(
    axes: Axes, space: Workspace, index: Memberships, node: int, whitened: Array, alpha: float, sign: float
) -> None:
    """Add a node to the sums (`sign` = 1) or take it out (-1). Either way `space.row` is left holding its b b'."""
    width = row_width(axes)
    row = space.row
    edge_sums = space.edge_sums
    scale_sums = space.scale_sums
    set_outer(axes, whitened, 1.0, row, 0)
    for at in range(index.indptr[node], index.indptr[node + 1]):
        _add_row(axes, edge_sums, np.int64(index.edges[at]) * width, row, 0, sign / alpha)
    for q in range(len(space.drift)):
        _add_row(axes, scale_sums, q * width, row, 0, sign / (1.0 + space.scales[q] * alpha))


@borrowing
def _set_terms(
    axes: Axes, block: Array, work: Array, row: Array, alpha: float, terms: Array, group: int, used: int
) -> None:
    """Invert the block and scale one group of terms. The coefficients of alpha and of one are already in place."""
    d = len(axes)
    n_slots = d * (d + 1) // 2
    start = group * (n_slots + 2) * LANES
    for slot in range(n_slots):
        store(work, slot * LANES, load_strided(block, slot, row_width(axes)))
    invert_lanes(axes, work)
    present = load_lanes(terms, start + n_slots * LANES) * alpha + load_lanes(terms, start + (n_slots + 1) * LANES)
    for r in range(d):
        for c in range(r + 1):
            coefficient = load_lanes(work, slot_of(r, c) * LANES) * (-1.0 if r == c else -2.0)
            store(terms, start + slot_of(r, c) * LANES, coefficient)
            present = present + coefficient * row[slot_of(r, c)]
    reciprocal = 1.0 / present
    for slot in range(n_slots + 2):
        store(terms, start + slot * LANES, load_lanes(terms, start + slot * LANES) * reciprocal)
    for lane in range(used, LANES):
        for slot in range(n_slots + 2):
            terms[start + slot * LANES + lane] = 1.0 if slot == n_slots + 1 else 0.0


@borrowing
def isolate(axes: Axes, space: Workspace, index: Memberships, node: int, whitened: Array, alpha: float) -> None:
    """Take a node out, and work out the terms against which its candidates are scored."""
    d = len(axes)
    width = row_width(axes)
    n_slots = d * (d + 1) // 2
    block = space.block
    work = space.work
    row = space.row
    terms = space.edge_terms
    edge_sums = space.edge_sums
    shift_node(axes, space, index, node, whitened, alpha, -1.0)
    group: Any = np.int64(0)  # Numba would compile `_set_terms` a second time for a literal
    for begin, end in ((index.indptr[node], index.unit_end[node]), (index.unit_end[node], index.indptr[node + 1])):
        for first in range(begin, end, LANES):
            for lane in range(LANES):
                _copy_row(
                    axes, block, lane * width, edge_sums, np.int64(index.edges[min(first + lane, end - 1)]) * width
                )
                terms[(group * (n_slots + 2) + n_slots) * LANES + lane] = 1.0
                terms[(group * (n_slots + 2) + n_slots + 1) * LANES + lane] = 0.0
            _set_terms(axes, block, work, row, alpha, terms, group, end - first)
            group += 1

    n_scales = len(space.drift)
    terms = space.scale_terms
    central = 0
    for q in range(n_scales):
        if space.scales[q] < 1.0 + 1e-12:
            central = q
    for first in range(0, n_scales, LANES):
        group = first // LANES
        for lane in range(LANES):
            _copy_row(axes, block, lane * width, space.scale_sums, min(first + lane, n_scales - 1) * width)
            terms[(group * (n_slots + 2) + n_slots) * LANES + lane] = space.scales[first + lane]
            terms[(group * (n_slots + 2) + n_slots + 1) * LANES + lane] = 1.0
        _set_terms(axes, block, work, row, alpha, terms, group, n_scales - first)
    start = central // LANES * (n_slots + 2) * LANES + central % LANES
    for slot in range(n_slots):
        space.central_inverse[slot] = terms[start + slot * LANES] / terms[start + n_slots * LANES]


@inlined
def leverage(axes: Axes, central_inverse: Array, whitened: Array) -> float:
    """`b' N^-1 b` without the node itself. With alpha, it adds up to the node's odds of being in an edge."""
    total = 0.0
    for r in range(len(axes)):
        for c in range(r + 1):
            total += central_inverse[slot_of(r, c)] * whitened[r] * whitened[c]
    return total


@inlined
def _factors(axes: Axes, terms: Array, group: int, whitened: Array, alpha: float) -> Array:
    d = len(axes)
    n_slots = d * (d + 1) // 2
    start = group * (n_slots + 2) * LANES
    total = load_lanes(terms, start + n_slots * LANES) * alpha + load_lanes(terms, start + (n_slots + 1) * LANES)
    for r in range(d):
        for c in range(r + 1):
            total = total + load_lanes(terms, start + slot_of(r, c) * LANES) * (whitened[r] * whitened[c])
    return total


@inlined
def score(
    axes: Axes,
    space: Workspace,
    index: Memberships,
    weights: Array,
    nonempty: bool,
    node: int,
    whitened: Array,
    alpha: float,
) -> float:
    """The log-likelihood, up to a constant, with the isolated node at a candidate. NaN if that is out of range."""
    terms = space.edge_terms
    work = space.work
    factors = space.factors
    total = 0.0
    n_groups = _padded(index.unit_end[node] - index.indptr[node]) // LANES
    for first in range(0, n_groups, _RUN // LANES):
        products = _factors(axes, terms, first, whitened, alpha)
        for group in range(first + 1, min(first + _RUN // LANES, n_groups)):
            products = products * _factors(axes, terms, group, whitened, alpha)
        store(work, 0, products)
        product = 1.0
        for lane in range(LANES):
            product *= work[lane]
        total += math.log(product)
    for first in range(index.unit_end[node], index.indptr[node + 1], LANES):
        store(work, 0, _factors(axes, terms, n_groups + (first - index.unit_end[node]) // LANES, whitened, alpha))
        for lane in range(min(LANES, index.indptr[node + 1] - first)):
            total += weights[index.edges[first + lane]] * math.log(work[lane])

    for first in range(0, len(factors), LANES):
        store(factors, first, 1.0 / _factors(axes, space.scale_terms, first // LANES, whitened, alpha))
    occupied = 0.0
    n_edges = 0.0
    for q in range(len(space.drift)):
        factors[q] *= space.drift[q]
        occupied += space.scale_weights[q] * (1.0 - space.empty_chances[q] * factors[q])
    for size in range(len(space.size_counts)):
        first = space.size_windows[size, 0]
        row = size * len(factors)
        sums = load_lanes(space.size_shares, row + first) * load_lanes(factors, first)
        for q in range(first + LANES, space.size_windows[size, 1], LANES):
            sums = sums + load_lanes(space.size_shares, row + q) * load_lanes(factors, q)
        store(work, 0, sums)
        share = 0.0
        for lane in range(LANES):
            share += work[lane]
        total += space.size_counts[size] * math.log(share)
        n_edges += space.size_counts[size]
    if nonempty and occupied < 1.0:
        total -= n_edges * math.log(occupied)
    return total if math.isfinite(total) else np.nan


@borrowing
def restore(axes: Axes, space: Workspace, index: Memberships, node: int, whitened: Array, alpha: float) -> None:
    """Put the isolated node back, at new values or the old."""
    for first in range(0, len(space.factors), LANES):
        store(space.factors, first, _factors(axes, space.scale_terms, first // LANES, whitened, alpha))
    for q in range(len(space.drift)):
        space.drift[q] /= space.factors[q]
    shift_node(axes, space, index, node, whitened, alpha, 1.0)
