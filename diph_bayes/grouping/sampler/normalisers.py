"""Each theme's normalisers, as single nodes and whole families change.

A normaliser is linear in one node's odds: in proportion to `base + odds * meeting_factor(w, shield)`, where only
`shield` depends on the group that the node joins. That holds for plain, non-empty and sized edges alike, so the moves
need not know which.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.law.nesting import discount, meeting_factor, shared_odds, shield
from diph_bayes.grouping.sampler.groups import Groups, is_nested, list_family
from diph_bayes.grouping.sampler.size_tree import SizeTree, update_group, without_pick
from diph_bayes.grouping.sampler.state import Cells
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled, inlined, inner
from diph_bayes.numerics.vector_math import copy, exp, fill, log


class Normalisers(NamedTuple):
    """Each row of `Cells.totals` has a `pattern`, which is a column of `offered` (node, pattern), and any given size.

    `picks` (node, theme) are the terms of the groups' sums. `empty` is the chance of an empty edge, if `nonempty` bars
    that. `keys` are random for the nodes that some pattern lacks and 0 for the rest, so their sums tell patterns apart.
    """

    nonempty: bool
    sizes: Integers
    pattern: Integers
    offered: Array
    keys: Integers
    picks: Array
    empty: Array


class View(NamedTuple):
    """The normalisers as some nodes see them. Patterns that offer the same of those nodes share one of the `n_rows`.

    `inside` is a group's sum, and `discounted` what its family leaves of its strengths. With given sizes, `alone` is
    the coefficient of the withdrawn node's odds, were it in no group. `listed` and `keys` are scratch.
    """

    n_rows: Integers
    pattern: Integers
    totals: Array
    base: Array
    shield: Array
    inside: Array
    discounted: Array
    alone: Array
    listed: Integers
    keys: Integers


def new_normalisers(offered: Array, n_themes: int, nonempty: bool, sizes: Integers, pattern: Integers) -> Normalisers:
    keys = np.random.Generator(np.random.SFC64(0)).integers(1, 2**63, len(offered)) * ~offered.all(axis=1)
    return Normalisers(nonempty, sizes, pattern, offered, keys, np.zeros((len(offered), n_themes)), np.zeros(n_themes))


@inner
def new_view(norms: Normalisers, totals: Array) -> View:
    shape = totals.shape
    n_rows = len(totals)
    rows = np.full(1, n_rows), norms.pattern.copy(), totals.copy()
    laws = np.ones(shape), np.ones(shape), np.zeros(shape), np.ones(shape), np.ones(shape)
    return View(*rows, *laws, np.empty(len(norms.keys) + 1, np.int64), np.empty(n_rows, np.int64))


@inlined
def concerns(norms: Normalisers, view: View, row: int, node: int) -> bool:
    """Whether the row's edges could have held the node."""
    return norms.offered[node, view.pattern[row]] > 0 and (len(norms.sizes) == 0 or norms.sizes[row] > 0)


@borrowing
def gather_rows(norms: Normalisers, cells: Cells, members: Integers, view: View) -> None:
    """Merge the patterns that are alike for these nodes, which is why many strata cost little more than one."""
    if len(norms.sizes) or len(norms.pattern) == 1:
        return
    keys = view.keys
    partial = False
    for pattern in range(len(keys)):
        keys[pattern] = 0
    for node in members:
        partial |= norms.keys[node] != 0
        if norms.keys[node]:
            for pattern in range(len(keys)):
                keys[pattern] += norms.keys[node] * (norms.offered[node, pattern] > 0)
    view.n_rows[0] = 0 if partial else 1
    view.pattern[0] = 0
    copy(cells.edges, view.totals[0])
    if partial:
        for pattern in range(len(keys)):
            row = 0
            while row < view.n_rows[0] and keys[view.pattern[row]] != keys[pattern]:
                row += 1
            merged = view.totals[row]
            totals = cells.totals[pattern]
            if row == view.n_rows[0]:
                view.n_rows[0] = row + 1
                view.pattern[row] = pattern
                fill(merged, 0.0)
            for k in range(len(merged)):
                merged[k] += totals[k]


@borrowing
def set_picks(odds: Array, strength: float, picks: Array) -> None:
    for k in range(len(odds)):
        picks[k] = strength * odds[k] / (1 + strength + odds[k])


@borrowing
def _sum_picks(norms: Normalisers, first: int, after: Integers, pattern: int, out: Array) -> None:
    fill(out, 0.0)
    node = first
    while node >= 0:
        picks = norms.picks[node]
        if norms.offered[node, pattern] > 0:
            for k in range(len(out)):
                out[k] += picks[k]
        node = after[node]


@borrowing
def survey(norms: Normalisers, cells: Cells, groups: Groups, slot: int, visitor: int, view: View) -> None:
    """Set the view's rows, `inside` and `discounted` for a group's members, and for a node that might join it."""
    if len(norms.sizes):
        return
    nodes = groups.nodes
    families = groups.families
    if len(norms.pattern) > 1:
        view.listed[0] = visitor
        gather_rows(norms, cells, view.listed[: list_family(groups, families.slot[slot], view.listed, 1)], view)
    for row in range(view.n_rows[0]):
        inside = view.inside[row]
        outside = view.discounted[row]
        other = families.first[families.slot[slot]]
        if is_nested(families, slot):
            fill(outside, 0.0)
            while other >= 0:
                if other != slot:
                    coupling = groups.coupling[other]
                    _sum_picks(norms, nodes.first[other], nodes.after, view.pattern[row], inside)
                    for k in range(len(inside)):
                        outside[k] += shared_odds(inside[k], coupling)
                other = families.after[other]
            coupling = groups.coupling[slot]
            for k in range(len(outside)):
                outside[k] = discount(outside[k], coupling)
        else:
            fill(outside, 1.0)
        _sum_picks(norms, nodes.first[slot], nodes.after, view.pattern[row], inside)


@borrowing
def set_shield(norms: Normalisers, tree: SizeTree, slot: int, alone: bool, view: View) -> None:
    """For the withdrawn node in the surveyed group, where it may be `alone`."""
    n_themes = len(norms.empty)
    side = without_pick(tree, slot) if len(norms.sizes) and not alone else 0
    for row in range(view.n_rows[0]):
        out = view.shield[row]
        inside = view.inside[row]
        discounted = view.discounted[row]
        whole = view.alone[row]
        if alone:
            fill(out, 1.0)
        elif len(norms.sizes):
            unpicked = tree.spare[side, max(norms.sizes[row] - 1, 0), view.pattern[row] * n_themes :]
            for k in range(n_themes):
                out[k] = unpicked[k] / whole[k]
        else:
            for k in range(n_themes):
                out[k] = shield(inside[k], discounted[k])


@borrowing
def withdraw(norms: Normalisers, tree: SizeTree, odds: Array, groups: Groups, node: int, view: View) -> None:
    """Take a node of the surveyed group out of the normalisers, and set its `base` and `shield`."""
    slot = groups.nodes.slot[node]
    strength = groups.strength[node]
    n_themes = len(norms.empty)
    alone = groups.nodes.size[slot] == 1 and not is_nested(groups.families, slot)
    picks = norms.picks[node]
    if len(norms.sizes):
        update_group(tree, odds, groups.nodes, groups.strength, slot, node)
        for row, size in enumerate(norms.sizes):
            lane = view.pattern[row] * n_themes
            base = view.base[row]
            whole = view.alone[row]
            absent = tree.products[1, size, lane:]
            tilt = tree.tilt[lane:]
            copy(tree.products[1, max(size - 1, 0), lane : lane + n_themes], whole)
            for k in range(n_themes):
                base[k] = absent[k] / (tilt[k] * whole[k])
    elif not alone:
        for row in range(view.n_rows[0]):
            inside = view.inside[row]
            if concerns(norms, view, row, node):
                for k in range(n_themes):
                    inside[k] = max(inside[k] - picks[k], 0.0)
    set_shield(norms, tree, slot, alone, view)
    empty = norms.empty
    own = odds[node]
    shielded = view.shield[0]
    base = view.base[0]
    share = 1 / (1 + strength)
    if norms.nonempty:
        for k in range(n_themes):
            empty[k] *= 1 + own[k] * share * (1 + strength * shielded[k])
            base[k] = max(1 - empty[k], 0.0)


@borrowing
def restore(
    norms: Normalisers, tree: SizeTree, odds: Array, groups: Groups, node: int, factor: Array, view: View
) -> None:
    """Put a withdrawn node back, where its odds have this `meeting_factor` in the first row."""
    if len(norms.sizes):
        update_group(tree, odds, groups.nodes, groups.strength, groups.nodes.slot[node], -1)
        return
    own = odds[node]
    picks = norms.picks[node]
    empty = norms.empty
    set_picks(own, groups.strength[node], picks)
    for row in range(view.n_rows[0]):
        inside = view.inside[row]
        if concerns(norms, view, row, node):
            for k in range(len(own)):
                inside[k] += picks[k]
    if norms.nonempty:
        for k in range(len(own)):
            empty[k] /= 1 + own[k] * factor[k]


@borrowing
def add_log_factors(norms: Normalisers, odds: Array, groups: Groups, family: int, view: View, out: Array) -> None:
    """With sizes free, add the log of a family's factor of `det(I + L)` to each row, and bring its picks up to date."""
    nodes = groups.nodes
    families = groups.families
    slot = groups.families.first[family]
    own = view.alone[0]
    inside = view.inside[0]
    shared = view.discounted[0]
    while slot >= 0:
        node = nodes.first[slot]
        while node >= 0:
            row_odds = odds[node]
            share = 1 / (1 + groups.strength[node])
            set_picks(row_odds, groups.strength[node], norms.picks[node])
            for k in range(len(own)):
                own[k] = log(1 + share * row_odds[k])
            for row in range(view.n_rows[0]):
                total = out[row]
                if concerns(norms, view, row, node):
                    for k in range(len(own)):
                        total[k] += own[k]
            node = nodes.after[node]
        slot = families.after[slot]
    for row in range(view.n_rows[0]):
        total = out[row]
        slot = families.first[family]
        fill(shared, 1.0)
        fill(own, 1.0)
        while slot >= 0:
            coupling = groups.coupling[slot]
            _sum_picks(norms, nodes.first[slot], nodes.after, view.pattern[row], inside)
            for k in range(len(own)):
                shared[k] += shared_odds(inside[k], coupling)
                own[k] = 1 + (1 - coupling) * inside[k]
            slot = families.after[slot]
            for k in range(len(own)):
                total[k] += log(own[k] * (shared[k] if slot < 0 else 1.0))


@borrowing
def read_sizes(norms: Normalisers, tree: SizeTree, out: Array) -> None:
    """With given sizes, the logs of the normalisers, but for a constant that lasts until the tree is rebuilt."""
    for row, size in enumerate(norms.sizes):
        root = tree.products[1, size, norms.pattern[row] * out.shape[1] :]
        for k in range(out.shape[1]):
            out[row, k] = log(root[k])


@borrowing
def log_growth(norms: Normalisers, view: View, before: Array, after: Array, keep: bool) -> float:
    """How much the edges' log-normalisers grow as the logs of some factors change. `keep` makes the change last."""
    growth = 0.0
    empty = norms.empty
    for row in range(view.n_rows[0]):
        for k in range(len(empty)):
            change = after[row, k] - before[row, k]
            if empty[k] > 0:
                chance = empty[k] * exp(-change)
                change += log((1 - chance) / (1 - empty[k]))
                empty[k] = chance if keep else empty[k]
            growth += view.totals[row, k] * change
    return growth


@compiled
def refresh(norms: Normalisers, cells: Cells, groups: Groups) -> Array:
    """With sizes free, start afresh, lest rounding build up. Return `log det(I + L)` by pattern and theme."""
    view = new_view(norms, cells.totals)
    n_patterns = len(norms.pattern)
    result = np.zeros(cells.totals.shape)
    factors = np.zeros(cells.totals.shape)
    common = np.zeros((1, len(norms.empty)))
    lone = np.zeros(len(norms.empty))
    for family in range(len(groups.families.size)):
        members = view.listed[: list_family(groups, family, view.listed, 0)]
        partial = False
        for node in members:
            partial |= norms.keys[node] != 0
        if partial:
            gather_rows(norms, cells, members, view)
            for row in range(view.n_rows[0]):
                fill(factors[row], 0.0)
            add_log_factors(norms, cells.odds, groups, family, view, factors)
            for pattern in range(n_patterns):
                row = 0
                while view.keys[view.pattern[row]] != view.keys[pattern]:
                    row += 1
                total = result[pattern]
                part = factors[row]
                for k in range(len(lone)):
                    total[k] += part[k]
        elif len(members) == 1:
            odds = cells.odds[members[0]]
            set_picks(odds, groups.strength[members[0]], norms.picks[members[0]])
            for k in range(len(lone)):
                lone[k] += log(1 + odds[k])
        elif len(members):
            view.n_rows[0] = 1
            add_log_factors(norms, cells.odds, groups, family, view, common)
    for k in range(len(lone)):
        for pattern in range(n_patterns):
            result[pattern, k] += common[0, k] + lone[k]
        norms.empty[k] = math.exp(-result[0, k]) if norms.nonempty else 0.0
    return result


@borrowing
def set_factors(view: View, strength: float, out: Array) -> None:
    for row in range(view.n_rows[0]):
        factor = out[row]
        shielded = view.shield[row]
        for k in range(len(factor)):
            factor[k] = meeting_factor(strength, shielded[k])
