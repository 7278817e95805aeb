"""DiPH's log-probability in ordinary PyTensor operations. The kernel in `paper/law/` is the fast path for this.

With `B_i = strength_i V_i V_i'`, and `u_i` the edge's factor t times the exponential of node i's offset,

    log det L_e       = sum_{i in e} log alpha_i   + log det(I + sum_{i in e} B_i / alpha_i)
    log det (I + t L) = sum_i log(1 + u_i alpha_i) + log det(I + sum_i B_i u_i / (1 + u_i alpha_i))

So every matrix is d x d. The first line cancels when an alpha is tiny beside its strength, and loses as many digits as
their ratio has zeros. The kernel has a second method for that, which branches by edge; a graph cannot.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from diph_bayes.paper.law.constraints import LOOSE_UNIT_TOLERANCE
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.symbolic.members import (
    LOG_ZERO,
    Cases,
    distinct_pairs,
    log_sum_exp,
    pick,
    safe_log,
    usable_offsets,
)

# A smaller alpha, as a share of its node's strength, is read as this. Rounding here costs an edge about 1e-6 nats.
SMALLEST_ALPHA = 1e-10
# The quadrature over t has 64 nodes, and 10 for each root of the largest set's size, as that narrows the integrand.
# These were found by trial to meet the kernel to 1e-8, for sets of up to 200 and any size_spread.
_LEAST_NODES = 64
_NODES_PER_ROOT = 10
# The largest set that the quadrature is made for, where the edges can change.
_ASSUMED_LARGEST = 200
# They halve a range of at most 400 in log t down to 0.1, which is well within the grid's dense part.
_BISECTIONS = 12
# The distance in z from its densest point at which the grid becomes even. Chosen by the same trial.
_EVEN_FROM = 9.0
# The sds by which the grid extends beyond the peaks. The normal's tail past them holds 1e-12.
_TAIL = 7.0
# The limit on log t, at which t times the largest offset's factor is still far from overflow.
_MAX_LOG_SCALE = 200.0


def _log_det_one_plus(entries: TensorVariable, d: int) -> TensorVariable:
    """log det(I + A) for each row of d * d entries of a positive semi-definite A, by Gaussian elimination.

    On many small matrices this is far faster than calling LAPACK for each, and a tiny A keeps its relative accuracy.
    """
    excess = entries.T.reshape((d, d, -1))
    log_det = pt.log1p(excess[0, 0])
    for _ in range(d - 1):
        column = excess[1:, 0]
        excess = excess[1:, 1:] - column[:, None] * (column / (1 + excess[0, 0]))[None, :]
        log_det += pt.log1p(excess[0, 0])
    return log_det


def _peak(odds: TensorVariable, spread: TensorVariable, size: Any) -> TensorVariable:
    """For each row of odds, about where the integrand of this size peaks: `z = spread (size - mean size at z)`."""
    reach = _MAX_LOG_SCALE / (spread + 1e-9)
    low = pt.maximum(spread * (size - odds.shape[1]), -reach) + pt.zeros(odds.shape[:1])
    width = pt.minimum(spread * size, reach) - low
    for _ in range(_BISECTIONS):
        width = width / 2
        middle = low + width
        mean_size = (1 - 1 / (1 + pt.exp(spread * middle)[:, None] * odds)).sum(axis=1)
        low = pt.switch(middle < spread * (size - mean_size), middle, low)
    return low


def _quadrature(odds: TensorVariable, spread: TensorVariable, sizes: Any, d: int) -> tuple[Any, Any]:
    """Nodes z and log weights of the standard normal, as (context, node).

    The kernel's even grid grows with the spread, but here the number of nodes cannot depend on a parameter. So this is
    the trapezoid rule in x, with `z = centre + a asinh(b sinh(x))`. It is finer by the factor b at the peak of the
    largest set's integrand, which is the narrowest. The integral does not depend on the grid, so that has no gradient.
    """
    odds = disconnected_grad(odds)
    spread = disconnected_grad(spread)
    largest = sizes.max()
    planned = largest if isinstance(sizes, np.ndarray) else _ASSUMED_LARGEST
    n_nodes = _LEAST_NODES + int(_NODES_PER_ROOT * np.sqrt(planned))
    centre = _peak(odds, spread, largest)[:, None]
    lowest = pt.minimum(_peak(odds, spread, -d), 0)[:, None] - _TAIL
    highest = pt.maximum(centre, spread) + _TAIL
    fineness = 1 / pt.sqrt(1 + spread**2 * (largest + d))
    first, last = (pt.arcsinh(pt.sinh((end - centre) / _EVEN_FROM) / fineness) for end in (lowest, highest))
    step = (last - first) / (n_nodes - 1)
    x = first + step * np.arange(n_nodes)
    y = fineness * pt.sinh(x)
    z = centre + _EVEN_FROM * pt.arcsinh(y)
    spacing = step * _EVEN_FROM * fineness * pt.cosh(x) / pt.sqrt(1 + y**2)
    return z, pt.log(spacing) - (z**2 + np.log(2 * np.pi)) / 2


def _log_normalisers(factors: TensorVariable, alpha: TensorVariable, outer: TensorVariable, d: int) -> TensorVariable:
    """log det(I + t Q L Q), for each row of the nodes' factors u."""
    odds = factors * alpha
    return pt.log1p(odds).sum(axis=1) + _log_det_one_plus(pt.dot(factors / (1 + odds), outer), d)


def _size_terms(
    cases: Cases, factors: Any, alpha: Any, outer: Any, spread: Any, d: int, nonempty: bool
) -> TensorVariable:
    """For each case, `log E[t^size / det(I + t L)]`, less the log of the chance of any node if `nonempty`."""
    if spread is None:
        log_normalisers = _log_normalisers(factors, alpha, outer, d)
        occupied = -pt.expm1(-log_normalisers)
        terms = -log_normalisers[cases.context]
    else:
        context, sizes, place = distinct_pairs(cases.context, cases.sets.sizes)
        z, log_weights = _quadrature(factors * alpha, spread, sizes, d)
        log_t = pt.clip(spread * z, -_MAX_LOG_SCALE, _MAX_LOG_SCALE)
        on_grid = (pt.exp(log_t)[:, :, None] * factors[:, None, :]).reshape((-1, factors.shape[1]))
        log_normalisers = _log_normalisers(on_grid, alpha, outer, d).reshape(z.shape)
        occupied = -(pt.exp(log_weights) * pt.expm1(-log_normalisers)).sum(axis=1)
        terms = pick(log_sum_exp((log_weights - log_normalisers)[context] + sizes[:, None] * log_t[context]), place)
    if not nonempty:
        return terms
    log_occupied = pt.log(pt.switch(occupied > 0, occupied, 1.0))
    return pt.switch(cases.sets.sizes > 0, terms - log_occupied[cases.context], LOG_ZERO)


def log_probabilities(
    cases: Cases,
    V: TensorVariable,
    strength: TensorVariable,
    alpha: TensorVariable,
    spread: TensorVariable,
    offset: TensorVariable | None = None,
    *,
    d: int | None,
    nonempty: bool,
    has_spread: bool,
) -> TensorVariable:
    """Of each case. `strength` is `beta * scale`, or beta as a vector of length one. Invalid parameters give -inf."""
    if d is None:
        raise NotImplementedError("JAX and second derivatives need to know d. Give V a fixed shape, or dims.")
    is_unit = abs((V**2).sum(axis=1) - 1) < 2 * LOOSE_UNIT_TOLERANCE
    valid = (is_unit & (alpha >= 0) & (alpha < np.inf)).all() & ((strength >= 0) & (strength < np.inf)).all()
    valid &= (spread >= 0) & (spread <= MAX_SIZE_SPREAD)

    outer = strength[:, None] * (V[:, :, None] * V[:, None, :]).reshape((-1, d * d))
    floor = SMALLEST_ALPHA * strength
    alpha = pt.switch(alpha < floor, floor, alpha)
    over_alpha = outer / pt.switch(alpha > 0, alpha, 1.0)[:, None]
    log_dets = cases.distinct.total(safe_log(alpha)) + _log_det_one_plus(cases.distinct.total(over_alpha), d)
    values = pick(log_dets, cases.which)

    if offset is None:
        factors = pt.ones_like(alpha)[None, :]
    else:
        offset, usable = usable_offsets(offset, cases.context)
        valid &= usable
        factors = pt.exp(offset)
        values += cases.sets.total_offset(offset, cases.context)
    values += _size_terms(cases, factors, alpha, outer, spread if has_spread else None, d, nonempty)
    return cases.finish(values, valid)
