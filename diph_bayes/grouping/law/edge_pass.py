"""One pass over the edges, across all themes at once, at a cost of themes x incidences."""

import math

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled, inlined, inner
from diph_bayes.numerics.packing import PackedEdges
from diph_bayes.numerics.simd import SINGLE_LANES, count_below, larger, largest, load_lanes, running_sum, store
from diph_bayes.numerics.vector_math import copy, dot, exp, relative_exp

Singles = NDArray[np.float32]
# `_weigh_themes` sums two vectors of themes at a time, so rows are padded to a multiple of this.
_STRIDE = 2 * SINGLE_LANES


@inner
def _in_singles(values: Array, padding: float) -> Singles:
    """Padded rows, each less its first entry, which changes no theme's chance and makes single precision enough."""
    table = np.empty((len(values), -(-values.shape[1] // _STRIDE) * _STRIDE), np.float32)
    for row in range(len(values)):
        first = values[row, 0]
        for k in range(values.shape[1]):
            table[row, k] = values[row, k] - first
        for k in range(values.shape[1], table.shape[1]):
            table[row, k] = padding
    return table


@inlined
def _weigh_themes(table: Singles, bases: Singles, row: int, members: NDArray[np.uint32], out: Singles) -> None:
    """Write the themes' relative chances, as running sums down each lane. Then the running sum of the lanes."""
    width = table.shape[1]
    top = load_lanes(bases, row * width)
    for step in range(width // _STRIDE):
        start = step * _STRIDE
        low = load_lanes(bases, row * width + start)
        high = load_lanes(bases, row * width + start + SINGLE_LANES)
        for node in members:
            low = low + load_lanes(table, node * width + start)
            high = high + load_lanes(table, node * width + start + SINGLE_LANES)
        store(out, start, low)
        store(out, start + SINGLE_LANES, high)
        top = larger(top, larger(low, high)) if step else larger(low, high)
    top = largest(top)
    total = relative_exp(load_lanes(out, 0), top)
    store(out, 0, total)
    for step in range(1, width // SINGLE_LANES):
        total = total + relative_exp(load_lanes(out, step * SINGLE_LANES), top)
        store(out, step * SINGLE_LANES, total)
    store(out, width, running_sum(total))


@borrowing
def _draw_theme(chances: Singles, uniform: float, n_themes: int) -> int:
    """Choose a lane, and then a theme within it."""
    width = len(chances) - SINGLE_LANES
    target = uniform * chances[-1]
    lane = min(count_below(load_lanes(chances, width), target), SINGLE_LANES - 1)
    target -= chances[width + lane - 1] if lane else 0.0
    theme = lane
    for step in range(width // SINGLE_LANES - 1):
        theme += SINGLE_LANES * (chances[step * SINGLE_LANES + lane] < target)
    return min(theme, n_themes - 1)


@compiled
def assign_themes(
    edges: PackedEdges,
    kind: Integers,
    log_odds: Array,
    log_bases: Array,
    uniforms: Array,
    counts: Array,
    totals: Array,
) -> NDArray[np.uint32]:
    """Draw each edge's theme, with log-chances `log_bases[its kind] + sum of log_odds[its nodes]`.

    `counts` (node, theme) and `totals` (kind, theme) receive the tallies. Each copy of an edge takes one uniform,
    and has a place in the result.
    """
    table = _in_singles(log_odds, 0.0)
    bases = _in_singles(log_bases, -1e30)
    chances = np.empty(table.shape[1] + SINGLE_LANES, np.float32)
    themes = np.empty(len(uniforms), np.uint32)
    counts[:] = 0.0
    totals[:] = 0.0
    _assign(edges, kind, table, bases, uniforms, chances, counts, totals, themes)
    return themes


@borrowing
def _assign(
    edges: PackedEdges,
    kind: Integers,
    table: Singles,
    bases: Singles,
    uniforms: Array,
    chances: Singles,
    counts: Array,
    totals: Array,
    themes: NDArray[np.uint32],
) -> None:
    used = 0
    for edge in range(len(edges.weights)):
        members = edges.indices[edges.indptr[edge] : edges.indptr[edge + 1]]
        _weigh_themes(table, bases, kind[edge], members, chances)
        for _ in range(int(edges.weights[edge])):
            theme = np.uint64(_draw_theme(chances, uniforms[used], counts.shape[1]))
            themes[used] = theme
            used = used + 1
            totals[kind[edge], theme] += 1
            for node in members:
                counts[node, theme] += 1


@compiled
def assign_pools(
    starts: Integers,
    themes: NDArray[np.uint32],
    log_rates: Array,
    log_shares: Array,
    log_exposures: Array,
    offer: Integers,
    powers: Array,
    uniforms: Array,
) -> Integers:
    """The same pass the other way round: draw each rare node's pool, given the `themes` of its arrivals.

    The log-chances are `log_shares + sum of log_rates[its themes] - its power * log_exposures[its offer]`.
    """
    table = _in_singles(log_rates, 0.0)
    exposures = _in_singles(log_exposures, 0.0)
    shares = _in_singles(log_shares.reshape(1, -1), -1e30)[0]
    pools = np.empty(len(offer), np.int64)
    bases = np.empty((1, len(shares)), np.float32)
    chances = np.empty(len(shares) + SINGLE_LANES, np.float32)
    for node in range(len(pools)):
        power = np.float32(powers[node])
        exposure = exposures[offer[node]]
        for pool in range(len(shares)):
            bases[0, pool] = shares[pool] - power * exposure[pool]
        _weigh_themes(table, bases, 0, themes[starts[node] : starts[node + 1]], chances)
        pools[node] = _draw_theme(chances, uniforms[node], len(log_shares))
    return pools


@borrowing
def _weigh_precisely(members: NDArray[np.uint32], log_odds: Array, log_bases: Array, terms: Array) -> float:
    """Write the themes' chances over the largest, and return its log."""
    copy(log_bases, terms)
    for node in members:
        row = log_odds[node]
        for k in range(len(terms)):
            terms[k] += row[k]
    top = -np.inf
    for term in terms:
        top = term if term > top else top
    for k in range(len(terms)):
        terms[k] = exp(terms[k] - top)
    return top


@compiled
def mix_themes(edges: PackedEdges, kind: Integers, log_odds: Array, log_bases: Array) -> Array:
    """For each edge, the log of the sum of the chances by which `assign_themes` draws, in double precision."""
    result = np.empty(len(edges.weights))
    terms = np.empty(log_odds.shape[1])
    ones = np.ones(log_odds.shape[1])
    for edge in range(len(result)):
        members = edges.indices[edges.indptr[edge] : edges.indptr[edge + 1]]
        top = _weigh_precisely(members, log_odds, log_bases[kind[edge]], terms)
        result[edge] = top + math.log(dot(terms, ones)) if top > -np.inf else top
    return result


@compiled
def add_theme_chances(
    edges: PackedEdges, kind: Integers, log_odds: Array, log_bases: Array, columns: Integers, out: Array
) -> None:
    """Add each theme's chance, given the edge, to the edge's row of `out` and that theme's column."""
    terms = np.empty(log_odds.shape[1])
    ones = np.ones(log_odds.shape[1])
    for edge in range(len(out)):
        members = edges.indices[edges.indptr[edge] : edges.indptr[edge + 1]]
        _weigh_precisely(members, log_odds, log_bases[kind[edge]], terms)
        scale = 1 / dot(terms, ones)
        for k in range(len(terms)):
            out[edge, np.uint64(columns[k])] += scale * terms[k]
