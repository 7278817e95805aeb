"""The log-likelihood with offsets.

`det (Q L Q)_e = det L_e exp(sum of e's offsets)`, so the edge terms are those of the plain model, and are shared by all
contexts. Only the normaliser is computed for each.
"""

import math

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.jit import Array, Axes, borrowing, compiled, inner
from diph_bayes.numerics.packing import PackedEdges, weigh
from diph_bayes.numerics.simd import stack_vector
from diph_bayes.paper.law.contexts.rescaling import apply_offsets
from diph_bayes.paper.law.likelihood import kernel
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD, mix_scales, scaled_log_det, size_grid

Positions = NDArray[np.int64]


@compiled
def by_context(context: Positions, n_contexts: int) -> tuple[Positions, Positions]:
    """The edges of context c are `order[starts[c]:starts[c + 1]]`."""
    starts = np.zeros(n_contexts + 2, np.int64)
    order = np.empty(len(context), np.int64)
    for c in context:
        if not 0 <= c < n_contexts:
            raise ValueError("Each entry of context must be the number of a row of offset.")
        starts[c + 2] += 1
    for c in range(n_contexts):
        starts[c + 2] += starts[c + 1]
    for e in range(len(context)):
        order[starts[context[e] + 1]] = e
        starts[context[e] + 1] += 1
    return starts[:-1], order


@borrowing
def _add_derivatives(
    axes: Axes,
    columns: Array,
    alpha: Array,
    roots: Array,
    t: float,
    whitener: Array,
    weight: float,
    derivatives: Array,
    work: Array,
) -> None:
    """Add `weight` times the gradient of log det(I + t Q L Q) to `derivatives`: a row an axis, then alpha, then offset.

    `columns` are the positions transposed. Each loop over the nodes touches few arrays, so that LLVM vectorises it.
    """
    d = len(axes)
    n = len(alpha)
    inverse = stack_vector(axes)
    shares = work[0]
    forms = work[1]
    image = work[2]
    for i in range(n):
        shares[i] = t * roots[i] ** 2 / (1.0 + t * roots[i] ** 2 * alpha[i])
        forms[i] = 0.0
    for r in range(d):
        for c in range(d):
            inverse[c] = 0.0
            for k in range(d):
                inverse[c] += whitener[k, r] * whitener[k, c]
        for i in range(n):
            along = 0.0
            for c in range(d):
                along += inverse[c] * columns[c, i]
            image[i] = along
        for i in range(n):
            forms[i] += image[i] * columns[r, i]
        for i in range(n):
            derivatives[r, i] += 2.0 * weight * shares[i] * image[i]
    for i in range(n):
        derivatives[d, i] += weight * shares[i] * (1.0 - shares[i] * forms[i])
    for i in range(n):
        derivatives[d + 1, i] += weight * shares[i] * (alpha[i] + (1.0 - shares[i] * alpha[i]) * forms[i])


@inner
def _edge_terms(
    axes: Axes,
    positions: Array,
    alpha: Array,
    edges: PackedEdges,
    where: Positions,
    weights: Array,
    log_dets: Array,
    position_gradient: Array,
    alpha_gradient: Array,
) -> float:
    """The plain kernel with its normaliser left out."""
    merged = np.zeros(len(edges.weights))
    for e in range(len(where)):
        merged[where[e]] += weights[e]
    weighed = weigh(edges.indptr, edges.indices, merged, len(alpha))
    weighed.size_counts[:] = 0.0
    total = kernel(axes, positions, alpha, 0.0, False, weighed, log_dets, position_gradient, alpha_gradient)[0]
    normaliser = scaled_log_det(axes, positions, alpha, 1.0, np.empty((len(axes), len(axes))))
    for packed in range(len(log_dets)):
        log_dets[packed] += normaliser
    return total


@compiled
def context_kernel(
    axes: Axes,
    positions: Array,
    alpha: Array,
    spread: float,
    nonempty: bool,
    offset: Array,
    edges: PackedEdges,
    where: Positions,
    context: Positions,
    weights: Array,
    edge_logp: Array,
    position_gradient: Array,
    alpha_gradient: Array,
    offset_gradient: Array,
) -> tuple[float, float]:
    """Like `kernel`, for edges that each have a place in the packing (`where`), a row of `offset` and a weight.

    `offset_gradient` is overwritten, and may be `offset` itself.
    """
    n = len(alpha)
    d = len(axes)
    itemise = len(edge_logp) > 0
    differentiate = len(alpha_gradient) > 0
    if offset.shape[1] != n:
        raise ValueError("offset must have one column a node.")
    if len(context) != len(where):
        raise ValueError("Each edge needs one entry of context, or without context one row of offset.")
    starts, order = by_context(context, len(offset))
    edge_logp[:] = -np.inf
    if not 0.0 <= spread <= MAX_SIZE_SPREAD:
        return -np.inf, 0.0
    edge_terms = np.empty(len(edges.weights) if itemise else 0)
    total = _edge_terms(axes, positions, alpha, edges, where, weights, edge_terms, position_gradient, alpha_gradient)

    roots = np.empty(n)
    own_positions = np.empty((n, d))
    own_alpha = np.empty(n)
    derivatives = np.zeros((d + 2, n))
    work = np.empty((3, n))
    columns = np.empty((d, n))
    for i in range(n):
        for r in range(d):
            columns[r, i] = positions[i, r]
    size_counts = np.empty(n + 1)
    spread_derivative = 0.0
    log_dets = np.empty(1)
    whiteners = np.empty((1, d, d))
    for c in range(len(offset)):
        own = order[starts[c] : starts[c + 1]]
        if len(own) == 0:
            offset_gradient[c] = 0.0
            continue
        if not apply_offsets(axes, positions, alpha, offset[c], roots, own_positions, own_alpha):
            total = -np.inf
            continue
        largest = 0
        mass = 0.0
        size_counts[:] = 0.0
        for e in own:
            size = edges.indptr[where[e] + 1] - edges.indptr[where[e]]
            size_counts[size] += weights[e]
            largest = max(largest, size)
            mass = mass + abs(weights[e])
        z, log_weights = size_grid(own_alpha, np.int64(d), spread, largest)
        if len(z) != len(log_dets):
            log_dets = np.empty(len(z))
            whiteners = np.empty((len(z), d, d))
        for q in range(len(z)):
            log_dets[q] = scaled_log_det(axes, own_positions, own_alpha, math.exp(spread * z[q]), whiteners[q])
        size_terms, pulls, gradient = mix_scales(z, log_weights, log_dets, spread, nonempty, size_counts[: largest + 1])

        for e in own:
            first = edges.indptr[where[e]]
            last = edges.indptr[where[e] + 1]
            value = size_terms[last - first]
            for at in range(first, last):
                value += offset[c, edges.indices[at]]
                if differentiate:
                    derivatives[d + 1, edges.indices[at]] += weights[e]
            # A weight of NaN in the packing marks a row that was not all zeros and ones.
            value += 0.0 * edges.weights[where[e]]
            if weights[e] != 0.0:
                total += weights[e] * value
            if itemise and not math.isnan(value + edge_terms[where[e]]):
                edge_logp[e] = value + edge_terms[where[e]]
        if differentiate and mass > 0.0:
            spread_derivative += gradient
            for q in range(len(z)):
                if abs(pulls[q]) > 1e-15 * mass:
                    t = math.exp(spread * z[q])
                    _add_derivatives(axes, columns, alpha, roots, t, whiteners[q], pulls[q], derivatives, work)
        for i in range(offset_gradient.shape[1]):
            offset_gradient[c, i] = derivatives[d + 1, i]
            derivatives[d + 1, i] = 0.0

    for i in range(len(alpha_gradient)):
        alpha_gradient[i] += derivatives[d, i]
        for r in range(d):
            position_gradient[i, r] += derivatives[r, i]
    return (total, spread_derivative) if math.isfinite(total) else (-np.inf, 0.0)
