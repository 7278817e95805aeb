"""The sum of log det L_e over edges, and its gradient, in time linear in the incidences.

`log det L_e = sum log alpha_i + log det M_e`, with `M_e = I + sum b_i b_i' / alpha_i`. Each node's outer product is
one packed row of a table. A block of edges gathers its rows, inverts the sums with one edge in each vector lane,
and scatters the inverses back. An edge on which this would lose digits goes to `stable_edge` instead.
"""

import math

import numpy as np

from diph_bayes.core.jit import Array, Axes, inner
from diph_bayes.core.packing import PackedEdges
from diph_bayes.core.simd import (
    LANES,
    load_lanes,
    load_segment,
    segment_width,
    stack_matrix,
    stack_vector,
    store,
    store_strided,
)
from diph_bayes.core.stable import stable_edge
from diph_bayes.core.symmetric import (
    SMALLEST_RATIO,
    invert_lanes,
    row_width,
    set_gram,
    set_outer,
    slot_of,
    whiten,
    work_size,
)

_BLOCK = 4 * LANES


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
    d, width, segment, n = len(axes), row_width(axes), segment_width(axes), len(alpha)
    indptr, indices = edges.indptr, edges.indices
    differentiate, itemise = len(alpha_gradient) > 0, len(log_dets) > 0
    local, whitened, pull = stack_matrix(axes), stack_vector(axes), stack_vector(axes)

    table, sums = np.zeros(n * width), np.zeros(n * width if differentiate else 0)
    scratch = np.zeros((1 + _BLOCK) * width + 3 * _BLOCK + work_size(axes))
    base, block, rest = scratch[:width], scratch[width : (1 + _BLOCK) * width], scratch[(1 + _BLOCK) * width :]
    weights, dets, margins, work = rest[:_BLOCK], rest[_BLOCK:], rest[2 * _BLOCK :], rest[3 * _BLOCK :]
    log_alpha, degrees = np.zeros(n), edges.degrees.copy()

    log_det_frame = 0.0
    for r in range(d):
        log_det_frame -= 2.0 * math.log(whitener[r, r])
        for c in range(d):
            local[r, c] = whitener[r, c]
    set_gram(axes, local, base)
    for i in range(n):
        if alpha[i] > SMALLEST_RATIO * whiten(axes, local, positions, i, whitened):
            log_alpha[i] = math.log(alpha[i])
            set_outer(axes, whitened, 1.0 / alpha[i], table, i * width)
        else:
            table[i * width] = np.nan  # sends every edge of this node down the stable path

    total, product, fast_weight = 0.0, 1.0, 0.0
    for start in range(0, len(edges.weights), _BLOCK):
        count = min(_BLOCK, len(edges.weights) - start)
        for e in range(count):
            weights[e] = edges.weights[start + e]
            for offset in range(0, width, segment):
                matrix = load_segment(base, offset, axes)
                for at in range(np.uint64(indptr[start + e]), np.uint64(indptr[start + e + 1])):
                    matrix = matrix + load_segment(table, np.int64(indices[at]) * width + offset, axes)
                store(block, e * width + offset, matrix)
        for first in range(0, count, LANES):
            lane_dets, lane_margins = invert_lanes(axes, block, first, work)
            store(dets, first, lane_dets)
            store(margins, first, lane_margins)
            if differentiate:
                factor = 0.0 - load_lanes(weights, first)
                for slot in range(d * (d + 1) // 2):
                    store_strided(block, first * width + slot, width, load_lanes(work, slot * LANES) * factor)

        for e in range(count):
            begin, end = np.uint64(indptr[start + e]), np.uint64(indptr[start + e + 1])
            weight, det = weights[e], dets[e]
            if not (margins[e] > 0.0 and 1e-100 < det < 1e100):
                pull_weight = weight if differentiate else 0.0
                members = indices[begin:end]
                log_det = stable_edge(axes, positions, alpha, members, pull_weight, position_gradient, alpha_gradient)
                total += weight * log_det if weight != 0.0 else 0.0
                for at in range(begin, end):
                    degrees[indices[at]] -= weight
                if itemise:
                    log_dets[start + e] = log_det
                continue
            fast_weight += weight
            if weight == 1.0:
                product *= det  # one logarithm serves many edges
                if not 1e-200 < product < 1e200:
                    total += math.log(product)
                    product = 1.0
            else:
                total += weight * math.log(det)
            if itemise:
                log_det = math.log(det) + log_det_frame
                for at in range(begin, end):
                    log_det += log_alpha[indices[at]]
                log_dets[start + e] = log_det
            if differentiate:
                for offset in range(0, width, segment):
                    inverse = load_segment(block, e * width + offset, axes)
                    for at in range(begin, end):
                        row = np.int64(indices[at]) * width + offset
                        store(sums, row, load_segment(sums, row, axes) + inverse)
    total += math.log(product) + fast_weight * log_det_frame

    for i in range(n):
        total += degrees[i] * log_alpha[i]
        if not differentiate or math.isnan(table[i * width]) or sums[i * width] == 0.0:
            continue
        whiten(axes, local, positions, i, whitened)
        reciprocal, form = 1.0 / alpha[i], 0.0
        for r in range(d):
            pull[r] = 0.0
            for c in range(d):
                pull[r] += sums[i * width + slot_of(r, c)] * whitened[c] * reciprocal
            form += pull[r] * whitened[r]
        alpha_gradient[i] += (degrees[i] - form) * reciprocal
        for c in range(d):
            image = 0.0
            for r in range(d):
                image += local[r, c] * pull[r]
            position_gradient[i, c] += 2.0 * image
    return total
