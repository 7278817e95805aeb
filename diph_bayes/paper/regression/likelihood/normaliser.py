"""The part of a regression's log-likelihood that depends on a set only through its size and its covariates.

A *point* is one row of covariates at one scale t. There each node has the odds multiplier `o = t exp(eta)`, and

    log det(I + t L) = sum_i log(1 + o_i a_i) + log det M,    M = I + sum_i s_i u_i u_i',    s_i = o_i / (1 + o_i a_i).

The products `u_i u_i'` are the same at every point. So for a batch of points, M and the derivatives are three matrix
products, which BLAS does. That also spares compiling for each d.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled, inlined, inner
from diph_bayes.numerics.simd import LANES, last_lane, load_lanes, running_sum, store
from diph_bayes.numerics.vector_math import dot, exp, fill, log
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.regression.likelihood.grid import Rule, row_grid
from diph_bayes.paper.regression.likelihood.rows import Rows

# Above these log-odds a node is certain to every digit, and the normaliser just grows by one for each further unit.
CERTAIN = 40.0
# The points in a batch: enough to repay the calls, and few enough that a few dozen nodes stay in the nearest cache.
_BATCH = 160
# The product over all lanes cannot overflow if the sum of `o a` is below the first, or each lane is below the second.
_SAFE_SUM = 600.0
_SAFE_LANE = 1e35


class _Batch(NamedTuple):
    """Working space. Matrices by point and node are flat, and a symmetric matrix is packed by `place`."""

    z: Array
    log_weights: Array
    log_dets: Array
    pulls: Array
    posterior: Array
    ones: Array
    shares: Array
    forms: Array
    matrices: Array
    excesses: Array
    place: Integers


@inner
def _new_batch(capacity: int, width: int, d: int) -> _Batch:
    place = np.empty((d, d), np.int64)
    for r in range(d):
        for c in range(r + 1):
            place[r, c] = place[c, r] = r * (r + 1) // 2 + c
    rows = np.empty((6, capacity))
    fill(rows[5], 1.0)
    shares = np.empty(capacity * width)
    forms = np.empty(capacity * width)
    matrices = np.empty(capacity * d * (d + 1) // 2)
    excesses = np.empty(capacity * LANES)
    return _Batch(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], shares, forms, matrices, excesses, place)


@inlined
def _diagonal_part(odds: Array, own: Array, scale: float, shares: Array, excesses: Array, q: int) -> None:
    """Write the shares of one point, and `prod (1 + o a) - 1` over the nodes of each vector lane.

    A product is held as its excess over one, so that a tiny L keeps its relative accuracy.
    """
    excess = load_lanes(own, 0) * 0.0
    for i in range(0, len(own), LANES):
        scaled = load_lanes(odds, i) * scale
        alpha = scaled * load_lanes(own, i)
        excess = excess * (alpha + 1.0) + alpha
        store(shares, q * len(own) + i, scaled / (alpha + 1.0))
    store(excesses, q * LANES, excess)


@borrowing
def _place_row(batch: _Batch, at: int, grid: tuple[int, int, float], spread: float, odds: Array, own: Array) -> None:
    """Fill in the points of one row, as far as the diagonal part of their determinants."""
    first, count, step = grid
    log_step = math.log(step / math.sqrt(2.0 * math.pi)) if step else 0.0
    z = batch.z[at : at + count]
    log_weights = batch.log_weights[at : at + count]
    scales = batch.posterior[:count]
    for q in range(count):
        z[q] = (first + q) * step
        log_weights[q] = log_step - 0.5 * z[q] ** 2
        scales[q] = exp(spread * z[q])
    total_alpha = dot(odds, own)
    shares = batch.shares
    excesses = batch.excesses
    for q in range(count):
        _diagonal_part(odds, own, scales[q], shares, excesses, at + q)
        batch.log_dets[at + q] = 0.0
        if scales[q] * total_alpha > _SAFE_SUM:
            for lane in range((at + q) * LANES, (at + q + 1) * LANES):
                if excesses[lane] > _SAFE_LANE:
                    for i in range(lane % LANES, len(own), LANES):
                        batch.log_dets[at + q] += math.log1p(scales[q] * odds[i] * own[i])
                    excesses[lane] = 0.0


@borrowing
def _add_logs(excess: Array, log_dets: Array) -> None:
    """`log1p`, in a form that vectorises. The second term puts back what rounding took from `1 + excess`."""
    for q in range(len(excess)):
        whole = 1.0 + excess[q]
        log_dets[q] += log(whole) + (excess[q] - (whole - 1.0)) / whole


@borrowing
def _join_lanes(excesses: Array, excess: Array) -> None:
    for q in range(len(excess)):
        total = 0.0
        for lane in range(LANES):
            part = excesses[np.uint64(q * LANES + lane)]
            total = total * (1.0 + part) + part
        excess[q] = total


@borrowing
def _sweep(matrices: Array, place: Integers, pivots: Array, excess: Array) -> None:
    """Turn each column, which holds `M - I`, into `-M^-1`, and set `det M - 1`. This is Beaton's sweep operator."""
    d = len(place)
    count = matrices.shape[1]
    fill(excess, 0.0)
    for k in range(d):
        corner = matrices[place[k, k]]
        for q in range(count):
            above_one = max(corner[q], 0.0)
            excess[q] = excess[q] * (1.0 + above_one) + above_one
            pivots[q] = 1.0 / (1.0 + above_one)
        for r in range(d):
            for c in range(r + 1):
                if r != k and c != k:
                    entry = matrices[place[r, c]]
                    left = matrices[place[r, k]]
                    right = matrices[place[c, k]]
                    for q in range(count):
                        entry[q] -= left[q] * right[q] * pivots[q]
        for r in range(d):
            entry = matrices[place[r, k]]
            for q in range(count):
                entry[q] *= pivots[q]
        for q in range(count):
            corner[q] = -pivots[q]


@borrowing
def _mix(
    batch: _Batch, at: int, count: int, rows: Rows, row: int, spread: float, nonempty: bool, terms: Array
) -> tuple[float, float]:
    """Integrate one row over t. Its points' `pulls` become the derivatives in their log-determinants.

    Return the weighted sum of its cells' terms, and the part of the derivative in `spread` that comes from `t^size`.
    """
    z = batch.z[at : at + count]
    log_weights = batch.log_weights[at : at + count]
    log_dets = batch.log_dets[at : at + count]
    pulls = batch.pulls[at : at + count]
    posterior = batch.posterior[:count]
    fill(pulls, 0.0)
    occupied = 1.0
    if nonempty:
        occupied = 0.0
        for q in range(count):
            occupied -= math.exp(log_weights[q]) * math.expm1(-log_dets[q])
    total = 0.0
    spread_derivative = 0.0
    n_sets = 0.0
    peak = 0
    for cell in range(rows.starts[row], rows.starts[row + 1]):
        tilt = spread * rows.sizes[cell]
        for q in range(count):
            posterior[q] = log_weights[q] + tilt * z[q] - log_dets[q]
        # It is concave, and peaks no lower than that of a smaller size.
        while peak + 1 < count and posterior[peak + 1] > posterior[peak]:
            peak += 1
        height = posterior[peak]
        for q in range(count):
            posterior[q] = exp(posterior[q] - height)
        mass = dot(posterior, batch.ones[:count])
        share = rows.counts[cell] / mass
        for q in range(count):
            pulls[q] -= share * posterior[q]
        term = height + math.log(mass / occupied)
        if len(terms):
            terms[cell] = term
        total += rows.counts[cell] * term
        spread_derivative += share * rows.sizes[cell] * dot(posterior, z)
        n_sets += rows.counts[cell]
    if nonempty:
        for q in range(count):
            pulls[q] -= n_sets / occupied * exp(log_weights[q] - log_dets[q])
    return total, spread_derivative


@borrowing
def _pull_on_nodes(batch: _Batch, at: int, count: int, own: Array, own_gradient: Array, eta_gradient: Array) -> float:
    """Add one row's derivatives in `own`, and set those in its log-odds. Return the spread's, through det(I + tL).

    `forms` holds `-u' M^-1 u`.
    """
    width = len(own)
    zero = load_lanes(own, 0) * 0.0
    in_spread = zero
    for i in range(0, width, LANES):
        a = load_lanes(own, i)
        in_own = zero
        in_eta = zero
        for q in range(np.uint64(at), np.uint64(at + count)):
            share = load_lanes(batch.shares, np.int64(q) * width + i)
            leverage = share * load_lanes(batch.forms, np.int64(q) * width + i)
            pulled = (share * leverage + share) * batch.pulls[q]
            change = pulled * a - leverage * batch.pulls[q]
            in_own = in_own + pulled
            in_eta = in_eta + change
            in_spread = in_spread + change * batch.z[q]
        store(own_gradient, i, load_lanes(own_gradient, i) + in_own)
        store(eta_gradient, i, in_eta)
    return last_lane(running_sum(in_spread))


@borrowing
def _row_odds(rows: Rows, row: int, coefficients: Array, eta: Array, odds: Array) -> float:
    """Set each node's `exp(eta)`, or zero if it is not on offer. Return by how much the log-odds pass `CERTAIN`."""
    offered = rows.offered[rows.pattern[row]]
    fill(eta, 0.0)
    for term in range(len(coefficients)):
        value = rows.matrix[row, term]
        effects = coefficients[term]
        for i in range(len(effects)):
            eta[i] += value * effects[i]
    n_certain = 0
    for i in range(len(offered)):
        odds[i] = offered[i] * exp(min(eta[i], CERTAIN))
        n_certain += eta[i] > CERTAIN
    beyond = 0.0
    for i in range(len(offered) if n_certain else 0):
        beyond += offered[i] * max(eta[i] - CERTAIN, 0.0)
    return beyond


@inner
def _grids(
    loadings: Array, own: Array, coefficients: Array, spread: float, nonempty: bool, rows: Rows, rule: Rule
) -> tuple[Integers, Integers, Array]:
    """Each row's first point, number of points and step."""
    n, d = loadings.shape
    firsts = np.zeros(len(rows.matrix), np.int64)
    counts = np.empty(len(rows.matrix), np.int64)
    steps = np.zeros(len(rows.matrix))
    work = np.zeros((5, len(own)))
    for i in range(n):
        work[4, i] = own[i]
        for r in range(d):
            work[4, i] += loadings[i, r] ** 2
    for row in range(len(counts)):
        counts[row] = 1
        if spread > 1e-9:
            _row_odds(rows, row, coefficients, work[0], work[1])
            for i in range(n):
                work[2, i] = work[1, i] * work[4, i]
                work[3, i] = work[1, i] * own[i]
            smallest = float(rows.sizes[rows.starts[row]])
            largest = float(rows.sizes[rows.starts[row + 1] - 1])
            grid = row_grid(work[2], work[3], spread, nonempty, smallest, largest, d, rule)
            firsts[row], counts[row], steps[row] = grid
    return firsts, counts, steps


@compiled
def size_terms(
    loadings: Array,
    own_part: Array,
    coefficients: Array,
    spread: float,
    nonempty: bool,
    rows: Rows,
    rule: Rule,
    terms: Array,
    loading_gradient: Array,
    own_gradient: Array,
    coefficient_gradient: Array,
) -> tuple[float, float]:
    """Return the sum over the sets of `log P(e) - log det L_e`, and its derivative in `spread`.

    `terms` receives that of one set in each cell, and the gradient is added to the last three arrays. Pass empty arrays
    for what is not wanted. Invalid parameters give -inf.
    """
    n, d = loadings.shape
    width = (n + LANES - 1) // LANES * LANES
    n_packed = d * (d + 1) // 2
    n_rows = len(rows.matrix)
    differentiate = len(own_gradient) > 0
    own = np.zeros(width)
    valid = 0.0 <= spread <= MAX_SIZE_SPREAD
    for i in range(n):
        own[i] = own_part[i]
        valid &= 0.0 <= own[i] < 1e50
        for r in range(d):
            valid &= abs(loadings[i, r]) < 1e25
        for term in range(len(coefficients)):
            valid &= abs(coefficients[term, i]) < 1e50
    if not valid:
        return -np.inf, 0.0

    firsts, counts, steps = _grids(loadings, own, coefficients, spread, nonempty, rows, rule)
    capacity = _BATCH
    for count in counts:
        capacity = max(capacity, count)
    batch = _new_batch(capacity, width, d)
    # Entries off the diagonal count twice in a quadratic form.
    products = np.zeros((n_packed, width))
    doubled = np.zeros((n_packed, width))
    for r in range(d):
        for c in range(r + 1):
            for i in range(n):
                products[batch.place[r, c], i] = loadings[i, r] * loadings[i, c]
                doubled[batch.place[r, c], i] = loadings[i, r] * loadings[i, c] * (1 + (r != c))
    work = np.zeros((4, width))
    eta, odds, own_sums, eta_gradient = work[0], work[1], work[2], work[3]
    inverse_sums = np.zeros((n_packed, width))
    batch_sums = np.empty((n_packed, width))

    total = 0.0
    spread_derivative = 0.0
    end = 0
    while end < n_rows:
        begin = end
        used = 0
        while end < n_rows and used + counts[end] <= capacity:
            beyond = _row_odds(rows, end, coefficients, eta, odds)
            _place_row(batch, used, (firsts[end], counts[end], steps[end]), spread, odds, own)
            for q in range(used, used + counts[end]):
                batch.log_dets[q] += beyond
            used += counts[end]
            end += 1
        excess = batch.pulls[:used]
        _join_lanes(batch.excesses, excess)
        _add_logs(excess, batch.log_dets)
        shares = batch.shares[: used * width].reshape(used, width)
        matrices = batch.matrices[: n_packed * used].reshape(n_packed, used)
        np.dot(products, shares.T, matrices)
        _sweep(matrices, batch.place, batch.posterior, excess)
        _add_logs(excess, batch.log_dets)
        if differentiate:
            np.dot(matrices.T, doubled, batch.forms[: used * width].reshape(used, width))

        at = 0
        for row in range(begin, end):
            value, derivative = _mix(batch, at, counts[row], rows, row, spread, nonempty, terms)
            total += value
            spread_derivative += derivative
            if differentiate:
                spread_derivative += _pull_on_nodes(batch, at, counts[row], own, own_sums, eta_gradient)
                for term in range(len(coefficients)):
                    predictor = rows.matrix[row, term]
                    target = coefficient_gradient[term]
                    for i in range(n):
                        target[i] += predictor * eta_gradient[i]
            at += counts[row]
        if differentiate:
            for k in range(n_packed):
                entry = matrices[k]
                for q in range(used):
                    entry[q] *= -batch.pulls[q]
            np.dot(matrices, shares, batch_sums)
            for k in range(n_packed):
                for i in range(n):
                    inverse_sums[k, i] += batch_sums[k, i]

    for i in range(len(own_gradient)):
        own_gradient[i] += own_sums[i]
        for r in range(d):
            for c in range(d):
                loading_gradient[i, r] += 2.0 * inverse_sums[batch.place[r, c], i] * loadings[i, c]
    return (total, spread_derivative) if math.isfinite(total) else (-np.inf, 0.0)
