"""The normalisers as functions of one node. A move calls `survey` and `withdraw`, decides, and calls `restore`."""

from diph_bayes.grouping.law.nesting import discount, meeting_factor, shared_odds, shield
from diph_bayes.grouping.sampler.groups import Groups, is_nested, list_family
from diph_bayes.grouping.sampler.normalisers.views import (
    Normalisers,
    View,
    concerns,
    gather_rows,
    set_picks,
    sizes_are_given,
    sum_picks,
)
from diph_bayes.grouping.sampler.size_tree import SizeTree, update_group, without_pick
from diph_bayes.grouping.sampler.state import Cells
from diph_bayes.numerics.jit import Array, borrowing, inlined
from diph_bayes.numerics.vector_math import copy, fill


@inlined
def _set_discounts(norms: Normalisers, groups: Groups, slot: int, pattern: int, scratch: Array, out: Array) -> None:
    """What the family's other groups leave of this one's strengths."""
    nodes = groups.nodes
    families = groups.families
    fill(out, 0.0)
    other = families.first[families.slot[slot]]
    while other >= 0:
        if other != slot:
            coupling = groups.coupling[other]
            sum_picks(norms, nodes.first[other], nodes.after, pattern, scratch)
            for k in range(len(out)):
                out[k] += shared_odds(scratch[k], coupling)
        other = families.after[other]
    coupling = groups.coupling[slot]
    for k in range(len(out)):
        out[k] = discount(out[k], coupling)


@borrowing
def survey(norms: Normalisers, cells: Cells, groups: Groups, slot: int, visitor: int, view: View) -> None:
    """Set the view's rows, `inside` and `discounted` for a group's members, and for a node that might join it."""
    if sizes_are_given(norms):
        return
    if len(norms.pattern) > 1:
        view.listed[0] = visitor
        n_listed = list_family(groups, groups.families.slot[slot], view.listed, 1)
        gather_rows(norms, cells, view.listed[:n_listed], view)
    for row in range(view.n_rows[0]):
        if is_nested(groups.families, slot):
            _set_discounts(norms, groups, slot, view.pattern[row], view.inside[row], view.discounted[row])
        else:
            fill(view.discounted[row], 1.0)
        sum_picks(norms, groups.nodes.first[slot], groups.nodes.after, view.pattern[row], view.inside[row])


@borrowing
def set_shield(norms: Normalisers, tree: SizeTree, slot: int, alone: bool, view: View) -> None:
    """For the withdrawn node in the surveyed group, where it may be `alone`."""
    n_themes = len(norms.empty)
    if alone:
        for row in range(view.n_rows[0]):
            fill(view.shield[row], 1.0)
    elif sizes_are_given(norms):
        side = without_pick(tree, slot)
        for row in range(view.n_rows[0]):
            unpicked = tree.spare[side, max(norms.sizes[row] - 1, 0), view.pattern[row] * n_themes :]
            whole = view.alone[row]
            out = view.shield[row]
            for k in range(n_themes):
                out[k] = unpicked[k] / whole[k]
    else:
        for row in range(view.n_rows[0]):
            inside = view.inside[row]
            discounted = view.discounted[row]
            out = view.shield[row]
            for k in range(n_themes):
                out[k] = shield(inside[k], discounted[k])


@inlined
def _read_tree(norms: Normalisers, tree: SizeTree, view: View) -> None:
    """Set `base` and `alone` from the tree without the node: its terms of each row's size, and of one less."""
    n_themes = len(norms.empty)
    for row, size in enumerate(norms.sizes):
        lane = view.pattern[row] * n_themes
        one_short = view.alone[row]
        copy(tree.products[1, max(size - 1, 0), lane : lane + n_themes], one_short)
        full = tree.products[1, size, lane:]
        tilt = tree.tilt[lane:]
        base = view.base[row]
        for k in range(n_themes):
            base[k] = full[k] / (tilt[k] * one_short[k])


@inlined
def _add_picks(norms: Normalisers, node: int, sign: float, view: View) -> None:
    """To the surveyed group's sums, which rounding must not take below zero."""
    picks = norms.picks[node]
    for row in range(view.n_rows[0]):
        if concerns(norms, view, row, node):
            inside = view.inside[row]
            for k in range(len(picks)):
                inside[k] = max(inside[k] + sign * picks[k], 0.0)


@borrowing
def withdraw(norms: Normalisers, tree: SizeTree, odds: Array, groups: Groups, node: int, view: View) -> None:
    """Take a node of the surveyed group out of the normalisers, and set its `base` and `shield`."""
    slot = groups.nodes.slot[node]
    alone = groups.nodes.size[slot] == 1 and not is_nested(groups.families, slot)
    if sizes_are_given(norms):
        update_group(tree, odds, groups.nodes, groups.strength, slot, node)
        _read_tree(norms, tree, view)
    elif not alone:
        _add_picks(norms, node, -1.0, view)
    set_shield(norms, tree, slot, alone, view)

    if norms.nonempty:  # there is then one row
        strength = groups.strength[node]
        share = 1 / (1 + strength)
        own = odds[node]
        shielded = view.shield[0]
        base = view.base[0]
        empty = norms.empty
        for k in range(len(empty)):
            empty[k] *= 1 + own[k] * share * (1 + strength * shielded[k])
            base[k] = max(1 - empty[k], 0.0)


@borrowing
def restore(
    norms: Normalisers, tree: SizeTree, odds: Array, groups: Groups, node: int, factor: Array, view: View
) -> None:
    """Put a withdrawn node back, where its odds have this `meeting_factor` in the first row."""
    if sizes_are_given(norms):
        update_group(tree, odds, groups.nodes, groups.strength, groups.nodes.slot[node], -1)
        return
    own = odds[node]
    set_picks(own, groups.strength[node], norms.picks[node])
    _add_picks(norms, node, 1.0, view)
    if norms.nonempty:
        empty = norms.empty
        for k in range(len(own)):
            empty[k] /= 1 + own[k] * factor[k]


@borrowing
def set_factors(view: View, strength: float, out: Array) -> None:
    """The withdrawn node's `meeting_factor` at this strength, by row and theme."""
    for row in range(view.n_rows[0]):
        factor = out[row]
        shielded = view.shield[row]
        for k in range(len(factor)):
            factor[k] = meeting_factor(strength, shielded[k])
