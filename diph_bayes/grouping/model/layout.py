"""Edges laid out for the likelihood of groups: by context and size, with equal ones merged and substitutes marked.

This depends on no parameter, so where the edges and their contexts are fixed, it is done once.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.jit import Array, Integers, compiled, inner


class Layout(NamedTuple):
    """The distinct edges, their `copies`, and where each context's run of them `ends`.

    Those in which substitutes meet are listed in `meetings`, with just these `substitutes`. `place` finds the original
    edges.
    """

    indptr: Integers
    indices: NDArray[np.uint32]
    copies: Array
    ends: Integers
    meetings: Integers
    substitute_starts: Integers
    substitutes: NDArray[np.uint32]
    place: Integers


DTYPES = ("int64", "uint32", "float64", "int64", "int64", "int64", "uint32", "int64")


@inner
def _sorted_by(keys: Integers, n_keys: int, order: Integers) -> Integers:
    starts = np.zeros(n_keys + 1, np.int64)
    result = np.empty(len(order), np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(n_keys):
        starts[key + 1] += starts[key]
    for entry in order:
        result[starts[keys[entry]]] = entry
        starts[keys[entry]] += 1
    return result


@inner
def _meetings(indptr: Integers, indices: NDArray[np.uint32], group: Integers, family: Integers) -> Any:
    n = len(group)
    count = 0
    used = 0
    kin = np.empty(n, np.int64)
    present = np.zeros(3 * n, np.int64)
    for node in range(n):
        if group[node] < 0:
            kin[node] = node
        elif family[node] < 0:
            kin[node] = n + group[node]
        else:
            kin[node] = 2 * n + family[node]
    edges = np.empty(len(indptr), np.int64)
    starts = np.zeros(len(indptr), np.int64)
    substitutes = indices.copy()
    for edge in range(len(indptr) - 1):
        span = range(indptr[edge], indptr[edge + 1])
        for at in span:
            present[kin[indices[at]]] += 1
        for at in span:
            if present[kin[indices[at]]] > 1:
                substitutes[used] = indices[at]
                used = used + 1
        for at in span:
            present[kin[indices[at]]] = 0
        if used > starts[count]:
            edges[count] = edge
            starts[count + 1] = used
            count = count + 1
    return edges[:count], starts[: count + 1], substitutes[:used]


@compiled
def lay_out(inputs: Any) -> Any:
    """The arrays of `Layout`. An edge whose packed weight is NaN, as it was not zeros and ones, has NaN copies."""
    group, family, old_indptr, old_indices, weights, degrees, _, where, context = inputs
    if len(degrees) != len(group):
        raise ValueError("group and the edges must have the same nodes.")
    if len(context) != 1 and len(context) != len(where):
        raise ValueError("context must have one entry an edge.")
    rows = np.empty(len(where), np.int64)
    n_contexts = 0
    room = 0
    for e in range(len(where)):
        rows[e] = context[min(e, len(context) - 1)]
        if rows[e] < 0:
            raise ValueError("context must hold rows of offset.")
        n_contexts = max(n_contexts, rows[e] + 1)
        room = room + old_indptr[where[e] + 1] - old_indptr[where[e]]
    indptr = np.zeros(len(where) + 1, np.int64)
    indices = np.empty(room, np.uint32)
    copies = np.zeros(len(where))
    ends = np.zeros(n_contexts, np.int64)
    place = np.empty(len(where), np.int64)
    count = 0
    last = 0
    for e in _sorted_by(rows, n_contexts, _sorted_by(where, len(weights), np.arange(len(where)))):
        if count == 0 or where[e] != where[last] or rows[e] != rows[last]:
            indptr[count + 1] = indptr[count]
            for at in range(old_indptr[where[e]], old_indptr[where[e] + 1]):
                indices[indptr[count + 1]] = old_indices[at]
                indptr[count + 1] += 1
            count += 1
        copies[count - 1] += 1 + 0 * weights[where[e]]
        place[e] = count - 1
        ends[rows[e]] = count
        last = e
    for c in range(1, n_contexts):
        ends[c] = max(ends[c], ends[c - 1])
    indices = indices[: indptr[count]]
    indptr = indptr[: count + 1]
    meetings, substitute_starts, substitutes = _meetings(indptr, indices, group, family)
    return indptr, indices, copies[:count], ends, meetings, substitute_starts, substitutes, place
