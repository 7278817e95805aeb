"""The part of log P(e) that depends on the edge only through its size.

`log P(e) = log det L_e + log E[t^|e| / det(I + t L)] - log P(E is not empty)`, with `t = exp(size_spread * z)` and z
standard normal. The last term is there under `nonempty` only. The expectation is a trapezoid rule in z, which
converges geometrically, with range and spacing chosen from the parameters.
"""

import math

import numpy as np

from diph_bayes.numerics.jit import Array, Axes, borrowing, compiled, inner
from diph_bayes.numerics.simd import stack_matrix, stack_vector

# At this spread one sd already scales L by 150, and the grid in z grows with the spread.
MAX_SIZE_SPREAD = 5.0
# The sds by which the grid extends beyond the peaks. The normal's tail past them holds 3e-14.
_TAIL = 7.5
# The limit on log t, which keeps t L far from overflow.
_MAX_LOG_SCALE = 200.0
# A term below this share of the largest is lost to rounding in their sum.
_NEGLIGIBLE = 1e-18
# The grid's spacing, in sds of the narrowest integrand. On a normal density the rule's relative error is then about
# `exp(-2 pi^2 / 0.7^2)`, which is below rounding.
_SPACING = 0.7


@compiled
def scaled_log_det(axes: Axes, positions: Array, alpha: Array, scale: float, whitener: Array) -> float:
    """Return log det(I + t L), and set `whitener` to the lower triangular W with `W' W = N^-1`."""
    d = len(axes)
    # Both factors are held as their excess over one, so that a tiny L keeps its relative accuracy.
    excess = stack_matrix(axes)
    log_det = 0.0
    product_excess = 0.0
    for i in range(len(alpha)):
        odds = scale * alpha[i]
        product_excess = product_excess * (1.0 + odds) + odds
        if product_excess > 1e100:
            log_det += math.log(product_excess)
            product_excess = 0.0
        share = scale / (1.0 + odds)
        for r in range(d):
            for c in range(r + 1):
                excess[r, c] += share * positions[i, r] * positions[i, c]
    log_det += math.log1p(product_excess)

    for r in range(d):
        for c in range(r + 1):
            entry = excess[r, c]
            for k in range(c):
                entry -= excess[r, k] * excess[c, k]
            if c < r:
                excess[r, c] = entry / excess[c, c]
            else:
                entry = max(entry, 0.0)
                log_det += math.log1p(entry)
                excess[r, r] = math.sqrt(1.0 + entry)
        for c in range(d):
            entry = 1.0 if c == r else 0.0
            for k in range(c, r):
                entry -= excess[r, k] * whitener[k, c]
            whitener[r, c] = entry / excess[r, r]
    return log_det


@compiled
def _most_likely_log_scale(alpha: Array, spread: float, size: float) -> float:
    """Solve `u = spread^2 (size - mean size of the diagonal part at t = e^u)`, to a fraction of `spread`."""
    low = max(-_MAX_LOG_SCALE, spread**2 * (size - len(alpha)))
    high = min(_MAX_LOG_SCALE, spread**2 * size)
    while high - low > 0.2 * spread:
        middle = 0.5 * (low + high)
        scale = math.exp(middle)
        mean_size = 0.0
        for odds in alpha:
            mean_size += scale * odds / (1.0 + scale * odds)
        if middle > spread**2 * (size - mean_size):
            high = middle
        else:
            low = middle
    return 0.5 * (low + high)


@compiled
def trapezoid(spread: float, lowest: float, highest: float, size: float) -> tuple[Array, Array]:
    """Nodes z and log weights that resolve integrands which peak between two values of log t.

    `size` bounds the variance of the edge size there, which is the curvature that the likelihood adds in log t.
    """
    step = _SPACING / math.sqrt(1.0 + spread**2 * (size + 4.0))
    first = math.floor(max(lowest / spread - _TAIL, -_MAX_LOG_SCALE / spread) / step)
    last = math.ceil(min(highest / spread + _TAIL, _MAX_LOG_SCALE / spread) / step)
    z = np.empty(last - first + 1)
    log_weights = np.empty(last - first + 1)
    for q in range(len(z)):
        z[q] = (first + q) * step
        log_weights[q] = math.log(step / math.sqrt(2.0 * math.pi)) - 0.5 * z[q] ** 2
    return z, log_weights


@compiled
def size_grid(alpha: Array, d: int, spread: float, largest: int) -> tuple[Array, Array]:
    """Nodes z and log weights that serve every edge size up to `largest`."""
    if spread < 1e-9:
        return np.zeros(1), np.zeros(1)
    lowest = _most_likely_log_scale(alpha, spread, -float(d))
    highest = _most_likely_log_scale(alpha, spread, float(largest))
    size = min(largest - min(highest, 0.0) / spread**2 + d, len(alpha) / 4)
    return trapezoid(spread, lowest, max(highest, spread**2), size)


@borrowing
def size_window(
    z: Array, log_weights: Array, log_dets: Array, tilt: float, peak: int, shares: Array
) -> tuple[int, int, int, float]:
    """Where the integrand of the size `tilt / spread` matters: its first node, its peak, its end, and its log height.

    There `shares` receives it, over that height. It is log-concave, and peaks no lower than a smaller size's `peak`.
    """
    height = -np.inf
    for q in range(peak, len(z)):
        here = log_weights[q] + tilt * z[q] - log_dets[q]
        if here < height:
            break
        peak = q
        height = here
    first = peak
    end = peak + 1
    shares[peak] = 1.0
    while first > 0 and shares[first] > _NEGLIGIBLE:
        first -= 1
        shares[first] = math.exp(log_weights[first] + tilt * z[first] - log_dets[first] - height)
    while end < len(z) and shares[end - 1] > _NEGLIGIBLE:
        shares[end] = math.exp(log_weights[end] + tilt * z[end] - log_dets[end] - height)
        end += 1
    return first, peak, end, height


@compiled
def mix_scales(
    z: Array, log_weights: Array, log_dets: Array, spread: float, nonempty: bool, size_counts: Array
) -> tuple[Array, Array, float]:
    """Integrate over t. Return the term of each size, and the derivatives of their weighted sum.

    The derivatives are those in each `log_dets[q]`, and in `spread`.
    """
    size_terms = np.empty(len(size_counts))
    derivatives = np.zeros(len(z))
    shares = np.empty(len(z))
    n_edges = 0.0
    curvature = 0.0
    peak = np.int64(0)
    for size in range(len(size_counts)):
        first, peak, end, height = size_window(z, log_weights, log_dets, size * spread, peak, shares)
        total = 0.0
        for q in range(first, end):
            total += shares[q]
        size_terms[size] = height + math.log(total)
        n_edges += size_counts[size]
        if size_counts[size] != 0.0:
            for q in range(first, end):
                derivatives[q] -= size_counts[size] * shares[q] / total
                curvature += size_counts[size] * shares[q] / total * (z[q] ** 2 - 1.0)
    if nonempty:
        occupied = 0.0
        for q in range(len(z)):
            shares[q] = -math.exp(log_weights[q]) * math.expm1(-log_dets[q])
            occupied += shares[q]
        for q in range(len(z)):
            derivatives[q] -= n_edges * math.exp(log_weights[q] - log_dets[q]) / occupied
            curvature -= n_edges * shares[q] / occupied * (z[q] ** 2 - 1.0)
        for size in range(len(size_counts)):
            size_terms[size] = size_terms[size] - math.log(occupied) if size > 0 and occupied > 0.0 else -np.inf
    # Differentiating the normal density of log t, rather than the integrand, needs no further pass over the nodes.
    return size_terms, derivatives, curvature / spread if len(z) > 1 else 0.0


@inner
def add_log_det_gradient(
    axes: Axes,
    positions: Array,
    alpha: Array,
    scale: float,
    whitener: Array,
    weight: float,
    position_gradient: Array,
    alpha_gradient: Array,
) -> None:
    """Add `weight` times the gradient of log det(I + t L) to the two arrays."""
    d = len(axes)
    local = stack_matrix(axes)
    whitened = stack_vector(axes)
    for r in range(d):
        for c in range(d):
            local[r, c] = whitener[r, c]
    for i in range(len(alpha)):
        share = scale / (1.0 + scale * alpha[i])
        form = 0.0
        for r in range(d):
            whitened[r] = 0.0
            for c in range(d):
                whitened[r] += local[r, c] * positions[i, c]
            form += whitened[r] ** 2
        alpha_gradient[i] += weight * share * (1.0 - share * form)
        for c in range(d):
            image = 0.0
            for r in range(d):
                image += local[r, c] * whitened[r]
            position_gradient[i, c] += 2.0 * weight * share * image
