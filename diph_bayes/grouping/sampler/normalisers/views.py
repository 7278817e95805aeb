"""What is kept of the normalisers between moves, and the view of them that one move works on."""

from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.sampler.state import Cells
from diph_bayes.numerics.jit import Array, Integers, borrowing, inlined, inner
from diph_bayes.numerics.vector_math import copy, fill


class Normalisers(NamedTuple):
    """A row is a row of `Cells.totals`: the edges that share a normaliser in every theme."""

    nonempty: bool  # whether `empty` is in use
    sizes: Integers  # each row's size; none at all if sizes are free
    pattern: Integers  # each row's column of `offered`
    offered: Array  # (node, pattern)
    keys: Integers  # random for a node that some pattern lacks, else 0; so their sums tell patterns apart
    picks: Array  # (node, theme): the terms of the groups' sums
    empty: Array  # by theme: the chance of the empty edge that is barred


class View(NamedTuple):
    """The normalisers as a few nodes see them. Patterns that offer the same of those nodes share a row."""

    n_rows: Integers  # one number: the rows in use
    pattern: Integers  # by row; the arrays of floats are by row and theme
    totals: Array  # the edges
    base: Array
    shield: Array
    inside: Array  # the sum of the surveyed group's picks
    discounted: Array  # what the rest of its family leaves of that group's strengths
    alone: Array  # with given sizes, the coefficient of the withdrawn node's odds, were it in no group
    listed: Integers  # room for a list of nodes
    keys: Integers  # by pattern: the sum of the keys of the nodes in view that it offers


def new_normalisers(offered: Array, n_themes: int, nonempty: bool, sizes: Integers, pattern: Integers) -> Normalisers:
    keys = np.random.Generator(np.random.SFC64(0)).integers(1, 2**63, len(offered))
    keys[offered.all(axis=1)] = 0
    return Normalisers(nonempty, sizes, pattern, offered, keys, np.zeros((len(offered), n_themes)), np.zeros(n_themes))


@inner
def new_view(norms: Normalisers, totals: Array) -> View:
    return View(
        n_rows=np.full(1, len(totals)),
        pattern=norms.pattern.copy(),
        totals=totals.copy(),
        base=np.ones(totals.shape),
        shield=np.ones(totals.shape),
        inside=np.zeros(totals.shape),
        discounted=np.ones(totals.shape),
        alone=np.ones(totals.shape),
        listed=np.empty(len(norms.keys) + 1, np.int64),
        keys=np.empty(len(totals), np.int64),
    )


@inlined
def sizes_are_given(norms: Normalisers) -> bool:
    return len(norms.sizes) > 0


@inlined
def concerns(norms: Normalisers, view: View, row: int, node: int) -> bool:
    """Whether the row's edges could have held the node."""
    return norms.offered[node, view.pattern[row]] > 0 and (not sizes_are_given(norms) or norms.sizes[row] > 0)


@inlined
def offered_everywhere(norms: Normalisers, members: Integers) -> bool:
    lacking = 0
    for node in members:
        lacking |= norms.keys[node]
    return lacking == 0


@inlined
def row_of(view: View, pattern: int) -> int:
    """The row that serves a pattern; or the first unused one, if none does yet."""
    row = 0
    while row < view.n_rows[0] and view.keys[view.pattern[row]] != view.keys[pattern]:
        row += 1
    return row


@borrowing
def gather_rows(norms: Normalisers, cells: Cells, members: Integers, view: View) -> None:
    """Merge the patterns that are alike for these nodes, which is why many strata cost little more than one."""
    if sizes_are_given(norms) or len(norms.pattern) == 1:
        return
    if offered_everywhere(norms, members):
        view.n_rows[0] = 1
        view.pattern[0] = 0
        copy(cells.edges, view.totals[0])
        return

    keys = view.keys
    for pattern in range(len(keys)):
        keys[pattern] = 0
    for node in members:
        if norms.keys[node]:
            for pattern in range(len(keys)):
                keys[pattern] += norms.keys[node] if norms.offered[node, pattern] > 0 else 0

    view.n_rows[0] = 0
    for pattern in range(len(keys)):
        row = row_of(view, pattern)
        merged = view.totals[row]
        if row == view.n_rows[0]:
            view.n_rows[0] += 1
            view.pattern[row] = pattern
            fill(merged, 0.0)
        totals = cells.totals[pattern]
        for k in range(len(merged)):
            merged[k] += totals[k]


@borrowing
def set_picks(odds: Array, strength: float, picks: Array) -> None:
    for k in range(len(odds)):
        picks[k] = strength * odds[k] / (1 + strength + odds[k])


@borrowing
def sum_picks(norms: Normalisers, first: int, after: Integers, pattern: int, out: Array) -> None:
    """Over the members of one group, linked from `first` by `after`, that the pattern offers."""
    fill(out, 0.0)
    node = first
    while node >= 0:
        if norms.offered[node, pattern] > 0:
            picks = norms.picks[node]
            for k in range(len(out)):
                out[k] += picks[k]
        node = after[node]
