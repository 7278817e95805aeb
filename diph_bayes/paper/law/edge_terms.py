"""The sum of log det L_e over edges, and its gradient, in time linear in the incidences.

`log det L_e = sum log alpha_i + log det M_e`, with `M_e = I + sum b_i b_i' / alpha_i`. A block of edges gathers its
matrices, inverts them with one edge in each vector lane, and scatters `M_e^-1 b_i` back to the nodes. An edge on
which this would lose digits goes to `stable_edge` instead.
"""

import math

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.jit import Array, Axes, borrowing, inlined, inner
from diph_bayes.numerics.packing import PackedEdges
from diph_bayes.numerics.simd import LANES, stack_matrix, stack_vector, store
from diph_bayes.paper.law.stable import stable_edge
from diph_bayes.paper.law.symmetric import SMALLEST_RATIO, invert_lanes, whiten, work_size
from diph_bayes.paper.law.tiles import (
    add_outer,
    add_product,
    copy_tile,
    into_lanes,
    out_of_lanes,
    padded_length,
    stack_tile,
)

# The edges handled together: several vectors of them, yet few enough that their matrices stay in the cache.
_BLOCK = 4 * LANES


@inlined
def _row(axes: Axes, indices: NDArray[np.uint32], at: int) -> int:
    return np.int64(indices[np.uint64(at)]) * padded_length(axes)


@inlined
def _gather(
    axes: Axes, indices: NDArray[np.uint32], at: int, size: int, table: Array, block: Array, offset: int
) -> None:
    matrix = stack_tile(axes)
    for k in range(at, at + size):
        add_outer(axes, matrix, 0, matrix, 0, table, _row(axes, indices, k))
    copy_tile(axes, block, offset, matrix, 0)


@inlined
def _gather_two(
    axes: Axes, indices: NDArray[np.uint32], at: int, size: int, table: Array, block: Array, offset: int
) -> None:
    """Gather two neighbouring edges of one size in step, so that each sum need not wait for its own last term."""
    first, second = stack_tile(axes), stack_tile(axes)
    for k in range(at, at + size):
        add_outer(axes, first, 0, first, 0, table, _row(axes, indices, k))
        add_outer(axes, second, 0, second, 0, table, _row(axes, indices, k + size))
    copy_tile(axes, block, offset, first, 0)
    copy_tile(axes, block, offset + len(first), second, 0)


@inlined
def _scatter(
    axes: Axes, indices: NDArray[np.uint32], at: int, size: int, table: Array, block: Array, offset: int, sums: Array
) -> None:
    inverse = stack_tile(axes)
    copy_tile(axes, inverse, 0, block, offset)
    for k in range(at, at + size):
        row = _row(axes, indices, k)
        add_product(axes, sums, row, inverse, 0, table, row)


@inlined
def _scatter_two(
    axes: Axes, indices: NDArray[np.uint32], at: int, size: int, table: Array, block: Array, offset: int, sums: Array
) -> None:
    first, second = stack_tile(axes), stack_tile(axes)
    copy_tile(axes, first, 0, block, offset)
    copy_tile(axes, second, 0, block, offset + len(first))
    for k in range(at, at + size):
        row = _row(axes, indices, k)
        other = _row(axes, indices, k + size)
        add_product(axes, sums, row, first, 0, table, row)
        add_product(axes, sums, other, second, 0, table, other)


@borrowing
def _fast_edges(
    axes: Axes, edges: PackedEdges, table: Array, sums: Array, base: Array, scratch: Array, work: Array, dets: Array
) -> None:
    """Set each edge's det M_e, or NaN where it would be inaccurate. Add the others' weighted `M_e^-1 row` to `sums`."""
    indices = edges.indices
    tile = len(axes) * padded_length(axes)
    differentiate = len(sums) > 0
    block = scratch[2 * _BLOCK :]
    weights = scratch[:_BLOCK]
    margins = scratch[_BLOCK:]
    for start in range(0, len(edges.weights), _BLOCK):
        count = min(_BLOCK, len(edges.weights) - start)
        bounds = edges.indptr[start:]
        own_dets = dets[start:]
        at = bounds[0]
        size = bounds[1] - bounds[0]
        paired = len(axes) <= 4 and count == _BLOCK  # two larger matrices would not fit in the registers
        for e in range(count):
            weights[e] = edges.weights[np.uint64(start + e)]
            paired &= bounds[e + 1] - bounds[e] == size
        if paired:
            for e in range(0, _BLOCK, 2):
                _gather_two(axes, indices, at + e * size, size, table, block, e * tile)
        else:
            for e in range(count):
                _gather(axes, indices, bounds[e], bounds[e + 1] - bounds[e], table, block, e * tile)
        for first in range(0, count, LANES):
            into_lanes(axes, work, 0, base, 0, block, first * tile)
            lane_dets, lane_margins = invert_lanes(axes, work)
            store(own_dets, first, lane_dets)
            store(margins, first, lane_margins)
            if differentiate:
                out_of_lanes(axes, block, first * tile, work, 0, weights, first)
        accurate = True
        for e in range(count):
            if not (margins[e] > 0.0 and 1e-100 < own_dets[e] < 1e100):
                own_dets[e] = np.nan
                accurate = False
        if differentiate and accurate and paired:
            for e in range(0, _BLOCK, 2):
                _scatter_two(axes, indices, at + e * size, size, table, block, e * tile, sums)
        elif differentiate:
            for e in range(count):
                if not math.isnan(own_dets[e]):
                    _scatter(axes, indices, bounds[e], bounds[e + 1] - bounds[e], table, block, e * tile, sums)


@inner
def edge_terms(
    axes: Axes,
    positions: Array,
    alpha: Array,
    whitener: Array,
    edges: PackedEdges,
    log_dets: Array,
    position_gradient: Array,
    alpha_gradient: Array,
) -> float:
    """Return the weighted sum of log det L_e. Fill whichever of `log_dets` and the gradients are not empty.

    The work is done on `whitener @ b`, so that positions which crowd around one direction stay well conditioned.
    """
    d = len(axes)
    width = padded_length(axes)
    n = len(alpha)
    n_edges = len(edges.weights)
    differentiate = len(alpha_gradient) > 0
    itemise = len(log_dets) > 0
    local = stack_matrix(axes)
    whitened = stack_vector(axes)
    base = stack_tile(axes)
    # Half a page apart: at equal offsets in their pages, the processor takes a read of one for a read of the other.
    gap = (n * width + 511) // 512 * 512 + 256
    both = np.zeros(gap + n * width * differentiate)
    table = both[: n * width]
    sums = both[gap:]
    log_alpha = np.zeros(n)
    inverse_roots = np.zeros(n)
    degrees = np.zeros(n)

    log_det_frame = 0.0
    for r in range(d):
        log_det_frame -= 2.0 * math.log(whitener[r, r])
        for c in range(d):
            local[r, c] = whitener[r, c]
            for k in range(d):
                base[r * width + c] += whitener[r, k] * whitener[c, k]
    for i in range(n):
        degrees[i] = edges.degrees[i]
        if alpha[i] > SMALLEST_RATIO * whiten(axes, local, positions, i, whitened):
            log_alpha[i] = math.log(alpha[i])
            inverse_roots[i] = 1.0 / math.sqrt(alpha[i])
            for r in range(d):
                table[i * width + r] = whitened[r] * inverse_roots[i]
        else:
            table[i * width] = np.nan  # sends every edge of this node down the stable path

    dets = np.empty(n_edges + LANES)
    scratch = np.zeros(_BLOCK * (2 + d * width))
    _fast_edges(axes, edges, table, sums, base, scratch, np.zeros(work_size(axes)), dets)

    total = 0.0
    product = 1.0
    fast_weight = 0.0
    n_slow = 0
    for edge in range(n_edges):
        if math.isnan(dets[edge]):
            n_slow += 1
            continue
        fast_weight += edges.weights[edge]
        if edges.weights[edge] == 1.0:
            product *= dets[edge]  # one logarithm serves many edges
            if not 1e-200 < product < 1e200:
                total = total + math.log(product)
                product = 1.0
        else:
            total += edges.weights[edge] * math.log(dets[edge])
    total += math.log(product)
    total += fast_weight * log_det_frame
    if n_slow > 0 or itemise:
        for edge in range(n_edges):
            if math.isnan(dets[edge]):
                weight = edges.weights[edge]
                members = edges.indices[edges.indptr[edge] : edges.indptr[edge + 1]]
                pull = weight if differentiate else 0.0
                log_det = stable_edge(axes, positions, alpha, members, pull, position_gradient, alpha_gradient)
                total += weight * log_det if weight != 0.0 else 0.0
                for node in members:
                    degrees[node] -= weight
                if itemise:
                    log_dets[edge] = log_det
            elif itemise:
                log_dets[edge] = math.log(dets[edge]) + log_det_frame
                for at in range(edges.indptr[edge], edges.indptr[edge + 1]):
                    log_dets[edge] += log_alpha[edges.indices[at]]

    for i in range(n):
        total += degrees[i] * log_alpha[i]
        if not differentiate or inverse_roots[i] == 0.0:
            continue
        form = 0.0
        for c in range(d):
            form += sums[i * width + c] * table[i * width + c]
            image = 0.0
            for r in range(d):
                image += local[r, c] * sums[i * width + r]
            position_gradient[i, c] += 2.0 * image * inverse_roots[i]
        # Where the stable path took all of a node's edges, `degrees` holds only rounding error.
        if abs(degrees[i]) > 1e-12 * abs(edges.degrees[i]) or form != 0.0:
            alpha_gradient[i] += (degrees[i] - form) * inverse_roots[i] ** 2
    return total
