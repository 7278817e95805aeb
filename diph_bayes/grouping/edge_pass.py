"""One pass over the edges, across all themes at once, at a cost of themes x incidences."""

import math

import numpy as np
from numpy.typing import NDArray

from diph_bayes.core.jit import Array, borrowing, compiled, inlined, inner
from diph_bayes.core.packing import PackedEdges
from diph_bayes.grouping.vector_math import (
    WIDTH,
    add,
    copy,
    count_below,
    dot,
    exp,
    larger,
    largest,
    load,
    relative_exp,
    running_sum,
    store,
)

Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
_STRIDE = 2 * WIDTH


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
    top = load(bases, row * width)
    for step in range(width // _STRIDE):
        start = step * _STRIDE
        low, high = load(bases, row * width + start), load(bases, row * width + start + WIDTH)
        for node in members:
            low, high = (
                add(low, load(table, node * width + start)),
                add(high, load(table, node * width + start + WIDTH)),
            )
        store(out, start, low)
        store(out, start + WIDTH, high)
        top = larger(top, larger(low, high)) if step else larger(low, high)
    top = largest(top)
    total = relative_exp(load(out, 0), top)
    store(out, 0, total)
    for step in range(1, width // WIDTH):
        total = add(total, relative_exp(load(out, step * WIDTH), top))
        store(out, step * WIDTH, total)
    store(out, width, running_sum(total))


@borrowing
def _draw_theme(chances: Singles, uniform: float, n_themes: int) -> int:
    """Choose a lane, and then a theme within it."""
    width = len(chances) - WIDTH
    target = uniform * chances[-1]
    lane = min(count_below(load(chances, width), target), WIDTH - 1)
    target -= chances[width + lane - 1] if lane else 0.0
    theme = lane
    for step in range(width // WIDTH - 1):
        theme += WIDTH * (chances[step * WIDTH + lane] < target)
    return min(theme, n_themes - 1)


@compiled
def assign_themes(
    edges: PackedEdges,
    size_class: Integers,
    log_odds: Array,
    log_bases: Array,
    uniforms: Array,
    counts: Array,
    totals: Array,
) -> None:
    """Draw each edge's theme, with log-chances `log_bases[its size class] + sum of log_odds[its nodes]`.

    `counts` (node, theme) and `totals` (size class, theme) receive the tallies. Each copy of an edge takes one uniform.
    """
    table, bases = _in_singles(log_odds, 0.0), _in_singles(log_bases, -1e30)
    chances = np.empty(table.shape[1] + WIDTH, np.float32)
    counts[:] = 0.0
    totals[:] = 0.0
    _assign(edges, size_class, table, bases, uniforms, chances, counts, totals)


@borrowing
def _assign(
    edges: PackedEdges,
    size_class: Integers,
    table: Singles,
    bases: Singles,
    uniforms: Array,
    chances: Singles,
    counts: Array,
    totals: Array,
) -> None:
    used = 0
    for edge in range(len(edges.weights)):
        members = edges.indices[edges.indptr[edge] : edges.indptr[edge + 1]]
        _weigh_themes(table, bases, size_class[edge], members, chances)
        for _ in range(int(edges.weights[edge])):
            theme = np.uint64(_draw_theme(chances, uniforms[used], counts.shape[1]))
            used += 1
            totals[size_class[edge], theme] += 1
            for node in members:
                counts[node, theme] += 1


@compiled
def mix_themes(edges: PackedEdges, size_class: Integers, log_odds: Array, log_bases: Array) -> Array:
    """For each edge, the log of the sum of the chances by which `assign_themes` draws, in double precision."""
    result, terms, ones = np.empty(len(edges.weights)), np.empty(log_odds.shape[1]), np.ones(log_odds.shape[1])
    for edge in range(len(result)):
        copy(log_bases[size_class[edge]], terms)
        for at in range(edges.indptr[edge], edges.indptr[edge + 1]):
            for k in range(len(terms)):
                terms[k] += log_odds[edges.indices[at], k]
        top = -np.inf
        for term in terms:
            top = term if term > top else top
        for k in range(len(terms)):
            terms[k] = exp(terms[k] - top)
        result[edge] = top + math.log(dot(terms, ones)) if top > -np.inf else top
    return result


@compiled
def log_meetings(edges: PackedEdges, group: Integers, strength: Array) -> Array:
    """For each edge, `log det L_e` less the logs of its diagonal: the same in every theme, and 0 unless rivals meet."""
    result, sums = np.zeros(len(edges.weights)), np.zeros(len(group))
    for edge in range(len(result)):
        for at in range(edges.indptr[edge], edges.indptr[edge + 1]):
            node = edges.indices[at]
            if group[node] >= 0:
                others, own = sums[group[node]], strength[node]
                if others > 0:
                    result[edge] += math.log((1 + others + own) / ((1 + others) * (1 + own)))
                sums[group[node]] += own
        for at in range(edges.indptr[edge], edges.indptr[edge + 1]):
            sums[group[edges.indices[at]]] = 0.0
    return result
