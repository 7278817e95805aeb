"""The likelihood of edges in contexts, with their themes summed out, and its gradient.

An edge's chance in a theme is a product over its nodes, so it needs no exponential: each node's alpha is divided by its
largest, and only an edge whose products all underflow goes through logarithms. Contexts are taken one at a time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from diph_bayes.grouping.law.nesting import Nesting
from diph_bayes.grouping.model.layout import Layout
from diph_bayes.grouping.model.meetings import add_meetings
from diph_bayes.grouping.model.normalisers import Derivatives, log_normalisers, new_sums, subtract_derivatives
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled, inlined, inner
from diph_bayes.numerics.simd import LANES, last_lane, load_lanes, running_sum, store
from diph_bayes.numerics.vector_math import exponentiate, fill

# How far the weights' sum may be from 1, which leaves room for rounding in single precision.
WEIGHT_TOLERANCE = 1e-5
# An edge whose themes' shares sum to less goes through logarithms, well before a double would lose digits.
_UNDERFLOW = 1e-200


class _Table(NamedTuple):
    """`alpha`, and the same over each node's largest, flat by node and theme; and the log of its largest `L_ii`."""

    alpha: Array
    relative: Array
    log_top: Array


class _Context(NamedTuple):
    """By theme: the log of its weight over its normaliser; that less the largest, without the log; and scratch."""

    log_bases: Array
    bases: Array
    shares: Array
    mass: Array
    nonempty: bool


@inner
def _nesting(group: Integers, strength: Array, family: Integers, coupling: Array) -> tuple[Nesting, Array, bool]:
    """As `Kernels.nesting`; each group's number of nodes; and whether the strengths and couplings are valid."""
    n_groups = 0
    valid = True
    for number in group:
        n_groups = max(n_groups, number + 1)
    nesting = Nesting(group, np.zeros(len(group)), np.arange(n_groups), np.zeros(n_groups))
    leaders = np.full(len(group), -1)
    sizes = np.zeros(n_groups)
    for node, g in enumerate(group):
        if g < 0:
            continue
        valid &= 0 <= strength[node] < np.inf
        nesting.strength[node] = strength[node]
        if family[node] >= 0:
            valid &= 0 <= coupling[node] <= 1 and (sizes[g] == 0 or coupling[node] == nesting.coupling[g])
            if leaders[family[node]] < 0:
                leaders[family[node]] = g
            nesting.family[g] = leaders[family[node]]
            nesting.coupling[g] = coupling[node]
        sizes[g] += 1
    return nesting, sizes, valid


@inner
def _table(alpha: Array, strength: Array, width: int) -> tuple[_Table, bool]:
    n_themes, n_nodes = alpha.shape
    valid = True
    table = _Table(np.zeros(n_nodes * width), np.zeros(n_nodes * width), np.empty(n_nodes))
    for node in range(n_nodes):
        top = 0.0
        for theme in range(n_themes):
            valid &= 0 <= alpha[theme, node] < np.inf
            top = max(top, alpha[theme, node])
        for theme in range(n_themes):
            table.alpha[node * width + theme] = alpha[theme, node]
            table.relative[node * width + theme] = alpha[theme, node] / top if top > 0 else 1.0
        table.log_top[node] = math.log(top) + math.log1p(strength[node])
    return table, valid


@borrowing
def _set_bases(weights: Array, totals: Array, context: _Context) -> float:
    """Return the largest log-base, or NaN if a theme has no law here."""
    top = -np.inf
    fill(context.log_bases, -np.inf)
    for theme in range(len(weights)):
        if weights[theme] > 0:
            total = totals[theme] + (math.log(-math.expm1(-totals[theme])) if context.nonempty else 0.0)
            if not math.isfinite(total):
                return np.nan
            context.log_bases[theme] = math.log(weights[theme]) - total
            top = max(top, context.log_bases[theme])
    for theme in range(len(totals)):
        context.bases[theme] = math.exp(context.log_bases[theme] - top)
    return top


@borrowing
def _shares_in_logs(members: np.ndarray, relative: Array, context: _Context) -> tuple[float, float]:
    """Write the themes' shares over their largest. Return the log of that largest, and their sum."""
    shares = context.shares
    top = -np.inf
    total = 0.0
    for theme in range(len(shares)):
        shares[theme] = context.log_bases[theme]
        for node in members:
            shares[theme] += math.log(relative[np.int64(node) * len(shares) + theme])
        top = max(top, shares[theme])
    for theme in range(len(shares)):
        shares[theme] = math.exp(shares[theme] - top) if top > -np.inf else 0.0
        total += shares[theme]
    return top, total


@inlined
def _shares(members: np.ndarray, relative: Array, context: _Context) -> float:
    """Write the themes' shares of an edge, up to a factor, and return their sum."""
    width = len(context.shares)
    total = load_lanes(context.bases, 0) * 0.0
    for at in range(0, width, LANES):
        product = load_lanes(context.bases, at)
        for node in members:
            product = product * load_lanes(relative, np.int64(node) * width + at)
        store(context.shares, at, product)
        total = total + product
    return last_lane(running_sum(total))


@inlined
def _credit(members: np.ndarray, factor: float, context: _Context, counts: Array) -> None:
    width = len(context.shares)
    for at in range(0, width, LANES):
        share = load_lanes(context.shares, at) * factor
        store(context.mass, at, load_lanes(context.mass, at) + share)
        for node in members:
            place = np.int64(node) * width + at
            store(counts, place, load_lanes(counts, place) + share)


@borrowing
def _mix(
    edges: Layout, span: Any, given: Array, relative: Array, context: _Context, top: float, levels: Array, out: Any
) -> float:
    """The weighted sum of one context's values but for their meetings. The edges are counted by node and by theme."""
    values, counts, degrees = out
    result = 0.0
    for edge in span:
        members = edges.indices[edges.indptr[edge] : edges.indptr[edge + 1]]
        weight = given[edge]
        value = top
        total = _shares(members, relative, context)
        if total < _UNDERFLOW:
            value, total = _shares_in_logs(members, relative, context)
        value += math.log(total)
        for node in members:
            value += levels[node]
            degrees[node] += weight
        if math.isnan(value + edges.copies[edge]) or (context.nonempty and not len(members)):
            value = -np.inf
        if len(values):
            values[edge] = value
        if weight != 0:
            result += weight * value if value > -np.inf else value
            _credit(members, weight / total, context, counts)
    return result


@compiled
def evaluate(nonempty: bool, parameters: Any, edges: Layout, given: Array, itemise: bool) -> Any:
    """Each distinct edge's log-probability, if asked; their sum, weighted by `given`; and its five derivatives.

    Invalid parameters give -inf. The derivative with respect to an alpha or a weight that is exactly zero is given as
    zero, and that with respect to a group's coupling is shared equally among its nodes.
    """
    strength, alpha, raw_weights, coupling, offset, group, family = parameters
    n_themes, n = alpha.shape
    if not n == len(strength) == len(coupling) == len(group) == offset.shape[1]:
        raise ValueError("group, strength, alpha, coupling and offset must have the same nodes.")
    if len(edges.ends) > len(offset):
        raise ValueError("context must hold rows of offset.")
    if len(raw_weights) != n_themes:
        raise ValueError("alpha must have a row for each entry of weights.")
    width = -(-n_themes // LANES) * LANES
    whole = 0.0
    weights = np.empty(n_themes)
    nesting, sizes, valid = _nesting(group, strength, family, coupling)
    table, valid_alpha = _table(alpha, nesting.strength, width)
    for weight in raw_weights:
        whole = whole + weight
        valid = valid and weight >= 0
    for theme in range(n_themes):
        weights[theme] = raw_weights[theme] / whole
    valid = valid and valid_alpha and abs(whole - 1) <= WEIGHT_TOLERANCE

    derivatives = Derivatives(np.zeros(n * width), np.zeros(width), np.zeros(n), np.zeros(len(sizes)))
    context = _Context(np.empty(width), np.empty(width), np.empty(width), np.empty(width), nonempty)
    values = np.full(len(given) * itemise, -np.inf)
    offset_gradient = np.zeros(offset.shape)
    sums = new_sums(nesting, width)
    totals = np.empty(width)
    scales = np.empty(n)
    levels = np.empty(n)
    seen = np.zeros(n)
    total = 0.0
    if valid:
        for c in range(len(edges.ends)):
            span = range(edges.ends[c - 1] if c else 0, edges.ends[c])
            own = offset_gradient[c]
            if not len(span):
                continue
            exponentiate(offset[c], scales)
            log_normalisers(table.alpha, scales, nesting, sums, totals)
            top = _set_bases(weights, totals, context)
            if math.isnan(top):
                total = -np.inf
                continue
            for node in range(n):
                levels[node] = table.log_top[node] + offset[c, node]
            fill(context.mass, 0.0)
            total += _mix(
                edges, span, given, table.relative, context, top, levels, (values, derivatives.log_alpha, own)
            )
            for node in range(n):
                seen[node] += own[node]
            for theme in range(n_themes):
                derivatives.log_weights[theme] += context.mass[theme]
                if nonempty and weights[theme] > 0:
                    context.mass[theme] /= -math.expm1(-totals[theme])
            subtract_derivatives(nesting, sums, context.mass, derivatives, own)

    total += add_meetings(edges, nesting, given, values, derivatives) if valid else -np.inf

    by_strength = np.zeros(n)
    by_alpha = np.zeros(alpha.shape)
    by_weight = np.zeros(n_themes)
    by_coupling = np.zeros(n)
    if not math.isfinite(total):
        return values, np.array(-np.inf), by_strength, by_alpha, by_weight, by_coupling, np.zeros(offset.shape)
    count = derivatives.log_weights.sum()
    for theme in range(n_themes):
        if weights[theme] > 0:
            by_weight[theme] = derivatives.log_weights[theme] / raw_weights[theme] - count / whole
        for node in range(n):
            if alpha[theme, node] > 0:
                by_alpha[theme, node] = derivatives.log_alpha[node * width + theme] / alpha[theme, node]
    for node, g in enumerate(group):
        if g >= 0:
            by_strength[node] = derivatives.strength[node] + seen[node] / (1 + strength[node])
            by_coupling[node] = derivatives.coupling[g] / sizes[g] if family[node] >= 0 else 0.0
    return values, np.array(total), by_strength, by_alpha, by_weight, by_coupling, offset_gradient
