"""The logs of whole families' factors, for the moves of groups and for working the normalisers out afresh."""

import math

import numpy as np

from diph_bayes.grouping.law.nesting import shared_odds
from diph_bayes.grouping.sampler.groups import Groups, list_family
from diph_bayes.grouping.sampler.normalisers.views import (
    Normalisers,
    View,
    concerns,
    gather_rows,
    new_view,
    offered_everywhere,
    row_of,
    set_picks,
    sum_picks,
)
from diph_bayes.grouping.sampler.size_tree import SizeTree
from diph_bayes.grouping.sampler.state import Cells
from diph_bayes.numerics.jit import Array, borrowing, compiled, inlined
from diph_bayes.numerics.vector_math import exp, fill, log


@inlined
def _add_own_chance(norms: Normalisers, odds: Array, strength: float, node: int, view: View, out: Array) -> None:
    """Add `log(1 + alpha)` to the rows that offer the node."""
    logs = view.alone[0]  # spare while sizes are free
    share = 1 / (1 + strength)
    for k in range(len(logs)):
        logs[k] = log(1 + share * odds[k])
    for row in range(view.n_rows[0]):
        if concerns(norms, view, row, node):
            total = out[row]
            for k in range(len(logs)):
                total[k] += logs[k]


@inlined
def _add_repulsion(norms: Normalisers, groups: Groups, family: int, pattern: int, view: View, out: Array) -> None:
    """Add the log of the factor in `law/nesting.py`. The view's survey is overwritten."""
    picks = view.inside[0]
    shared = view.discounted[0]
    fill(shared, 1.0)
    slot = groups.families.first[family]
    while slot >= 0:
        coupling = groups.coupling[slot]
        sum_picks(norms, groups.nodes.first[slot], groups.nodes.after, pattern, picks)
        for k in range(len(out)):
            shared[k] += shared_odds(picks[k], coupling)
        slot = groups.families.after[slot]
        # The family's shared term goes in with its last group, which saves a logarithm.
        for k in range(len(out)):
            out[k] += log((1 + (1 - coupling) * picks[k]) * (shared[k] if slot < 0 else 1.0))


@borrowing
def add_log_factors(norms: Normalisers, odds: Array, groups: Groups, family: int, view: View, out: Array) -> None:
    """With sizes free, add the log of a family's factor of `det(I + L)` to each row, and bring its picks up to date."""
    slot = groups.families.first[family]
    while slot >= 0:
        node = groups.nodes.first[slot]
        while node >= 0:
            set_picks(odds[node], groups.strength[node], norms.picks[node])
            _add_own_chance(norms, odds[node], groups.strength[node], node, view, out)
            node = groups.nodes.after[node]
        slot = groups.families.after[slot]
    for row in range(view.n_rows[0]):
        _add_repulsion(norms, groups, family, view.pattern[row], view, out[row])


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


@inlined
def _add_by_pattern(
    norms: Normalisers, odds: Array, groups: Groups, family: int, view: View, by_row: Array, out: Array
) -> None:
    """`add_log_factors` once for each row of the view, and from there to each pattern."""
    for row in range(view.n_rows[0]):
        fill(by_row[row], 0.0)
    add_log_factors(norms, odds, groups, family, view, by_row)
    for pattern in range(len(norms.pattern)):
        total = out[pattern]
        part = by_row[row_of(view, pattern)]
        for k in range(len(total)):
            total[k] += part[k]


@compiled
def refresh(norms: Normalisers, cells: Cells, groups: Groups) -> Array:
    """With sizes free, start afresh, lest rounding build up. Return `log det(I + L)` by pattern and theme."""
    n_themes = len(norms.empty)
    view = new_view(norms, cells.totals)
    result = np.zeros(cells.totals.shape)
    scratch = np.zeros(cells.totals.shape)
    # What every pattern offers is summed once.
    of_families = np.zeros((1, n_themes))
    of_lone_nodes = np.zeros(n_themes)
    for family in range(len(groups.families.size)):
        members = view.listed[: list_family(groups, family, view.listed, 0)]
        if not offered_everywhere(norms, members):
            gather_rows(norms, cells, members, view)
            _add_by_pattern(norms, cells.odds, groups, family, view, scratch, result)
        elif len(members) == 1:
            odds = cells.odds[members[0]]
            set_picks(odds, groups.strength[members[0]], norms.picks[members[0]])
            for k in range(n_themes):
                of_lone_nodes[k] += log(1 + odds[k])
        elif len(members) > 1:
            view.n_rows[0] = 1
            add_log_factors(norms, cells.odds, groups, family, view, of_families)
    for k in range(n_themes):
        for pattern in range(len(norms.pattern)):
            result[pattern, k] += of_families[0, k] + of_lone_nodes[k]
        norms.empty[k] = math.exp(-result[0, k]) if norms.nonempty else 0.0
    return result
