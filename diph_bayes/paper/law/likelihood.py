"""The DiPH log-likelihood. The optimisers, the samplers, the PyTensor Ops and the queries all call this kernel."""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array, Axes, axes_of, compiled
from diph_bayes.numerics.packing import PackedEdges
from diph_bayes.paper.law.edge_terms import edge_terms
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD, add_log_det_gradient, mix_scales, scaled_log_det, size_grid


class Gradient(NamedTuple):
    """The log-likelihood with its derivatives. `positions` are `sqrt(beta) V`."""

    value: float
    positions: Array
    alpha: Array
    size_spread: float


@compiled
def kernel(
    axes: Axes,
    positions: Array,
    alpha: Array,
    spread: float,
    nonempty: bool,
    edges: PackedEdges,
    edge_logp: Array,
    position_gradient: Array,
    alpha_gradient: Array,
) -> tuple[float, float]:
    """Return the weighted log-likelihood and its derivative in `spread`. Invalid parameters give -inf.

    `edge_logp` receives each edge's log-probability, and the gradient is added to the last two arrays. Pass empty
    arrays for what is not wanted.
    """
    d = len(axes)
    valid = 0.0 <= spread <= MAX_SIZE_SPREAD
    for i in range(len(alpha)):
        valid &= (alpha[i] >= 0.0) & (alpha[i] < 1e100)
        for r in range(d):
            valid &= abs(positions[i, r]) < 1e50
    if not valid:
        for edge in range(len(edge_logp)):
            edge_logp[edge] = -np.inf
        return -np.inf, 0.0

    z, log_weights = size_grid(alpha, np.int64(d), spread, len(edges.size_counts) - 1)
    log_dets = np.empty(len(z))
    whiteners = np.empty((len(z), d, d))
    central = 0
    for q in range(len(z)):
        log_dets[q] = scaled_log_det(axes, positions, alpha, math.exp(spread * z[q]), whiteners[q])
        if abs(z[q]) < abs(z[central]):
            central = q
    size_terms, derivatives, spread_derivative = mix_scales(
        z, log_weights, log_dets, spread, nonempty, edges.size_counts
    )

    total = edge_terms(axes, positions, alpha, whiteners[central], edges, edge_logp, position_gradient, alpha_gradient)
    mass = 0.0
    for size in range(len(size_terms)):
        if edges.size_counts[size] != 0.0:
            total += edges.size_counts[size] * size_terms[size]
            mass += abs(edges.size_counts[size])
    for edge in range(len(edge_logp)):
        edge_logp[edge] += size_terms[edges.indptr[edge + 1] - edges.indptr[edge]]
    if len(alpha_gradient) > 0:
        for q in range(len(z)):
            scale = math.exp(spread * z[q])
            if abs(derivatives[q]) > 1e-15 * mass:
                add_log_det_gradient(
                    axes, positions, alpha, scale, whiteners[q], derivatives[q], position_gradient, alpha_gradient
                )
    return (-np.inf, 0.0) if math.isnan(total) else (total, spread_derivative)


def plain_array(values: Array) -> Array:
    """Numba compiles anew for every memory layout and for read-only arrays, so hand it only one kind."""
    return np.require(np.asarray(values), np.float64, ["C", "A", "W"])


def _run(
    positions: Array, alpha: Array, spread: float, nonempty: bool, edges: PackedEdges, n_values: int, n_derivatives: int
) -> tuple[Array, Gradient]:
    d = positions.shape[1]
    if not len(positions) == len(alpha) == len(edges.degrees):
        raise ValueError("positions, alpha and edges must describe the same nodes")
    outputs = np.empty(n_values), np.zeros((n_derivatives, d)), np.zeros(n_derivatives)
    arguments = plain_array(positions), plain_array(alpha), float(spread), bool(nonempty)
    value, spread_derivative = kernel(axes_of(d), *arguments, edges, *outputs)
    return outputs[0], Gradient(value, outputs[1], outputs[2], spread_derivative)


def edge_log_probabilities(positions: Array, alpha: Array, spread: float, nonempty: bool, edges: PackedEdges) -> Array:
    """The log-probability of each packed edge."""
    return _run(positions, alpha, spread, nonempty, edges, len(edges.weights), 0)[0]


def log_likelihood(positions: Array, alpha: Array, spread: float, nonempty: bool, edges: PackedEdges) -> float:
    """The weighted sum of the edges' log-probabilities."""
    return _run(positions, alpha, spread, nonempty, edges, 0, 0)[1].value


def log_likelihood_gradient(
    positions: Array, alpha: Array, spread: float, nonempty: bool, edges: PackedEdges
) -> Gradient:
    """The weighted sum of the edges' log-probabilities, with its derivatives."""
    return _run(positions, alpha, spread, nonempty, edges, 0, len(alpha))[1]
