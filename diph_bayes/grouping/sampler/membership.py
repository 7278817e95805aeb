"""Metropolis-Hastings moves of one node: its level, its strength, and the group that it is in.

The level and the log-strength take symmetric random-walk steps. The group is updated by an independence sampler
(Tierney 1994), much as Neal (2000) updates one label of a mixture. With the node taken out, a few candidate groups are
proposed, by chances that do not depend on where it was. A group's importance weight is its posterior density over its
chance of being proposed, and each candidate in turn is accepted by the ratio of its weight to the present group's. Any
new strength that is proposed with it comes from the prior, which then cancels.

Each move also shifts the node's log-odds so as to keep its frequency (`shifts`), and a change of group carries its
profile along (`profiles`). The reverse move undoes both, and the ratio includes their Jacobian, so detailed balance
holds.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.law.nesting import Tally, admit, clear, meeting_factor, shield_in
from diph_bayes.grouping.sampler.groups import (
    Groups,
    is_nested,
    list_family,
    log_family_prior,
    log_strength_prior,
    nesting_of,
    strength_from_prior,
)
from diph_bayes.grouping.sampler.normalisers.one_node import restore, set_shield, survey, withdraw
from diph_bayes.grouping.sampler.normalisers.views import Normalisers, View, concerns, new_view
from diph_bayes.grouping.sampler.partition import join, leave, vacant_slot
from diph_bayes.grouping.sampler.partners import Partners, draw_partner, partner_chance
from diph_bayes.grouping.sampler.profiles import (
    ProfileSums,
    admit_profile,
    dismiss,
    from_noncentred,
    log_profile,
    new_profile_sums,
    predict_profile,
    to_noncentred,
)
from diph_bayes.grouping.sampler.shifts import Mobility, Shift, apply_shift, new_shift, plan_shift, shift_gain
from diph_bayes.grouping.sampler.size_tree import SizeTree
from diph_bayes.grouping.sampler.state import Cells, Laws, Neighbourhoods
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled, inner
from diph_bayes.numerics.vector_math import copy, dot, exponentiate, fill, log

# The groups that are proposed for a node at a visit. They share one pass over its edges, but each costs one over the
# themes.
_CANDIDATES = 4
# The sds of two steps in the log-strength: a short one for where the data pin it, and a long one for where they do not.
_STRENGTH_STEPS = 0.3, 1.2
# The share of candidates that come with a strength from the prior, since the present one may not suit another group.
_FRESH_STRENGTH = 0.7
# The sd of a step in the level, in units of `1 / sqrt(1 + count)`, which is about its posterior sd.
_LEVEL_STEP = 2


class _Meetings(NamedTuple):
    """For the node's home and then each candidate, a slot; and the node's edges that hold some of that slot's family.

    Each such edge has the shield that it gives the node there, and its weight. The last three are scratch.
    """

    slots: Integers
    found: Integers
    shields: Array
    weights: Array
    marked: Integers
    substitutes: Integers
    tally: Tally


class _Visit(NamedTuple):
    """The node's typical `meeting_factor` in each theme, as it stands and as proposed; and scratch for a proposal."""

    factor: Array
    new_factor: Array
    shift: Shift
    new_odds: Array
    terms: Array
    logs: Array
    held: Array
    means: Array


@inner
def _new_scratch(near: Neighbourhoods, n_themes: int, n_traits: int) -> tuple[_Meetings, _Visit]:
    n_nodes = len(near.frequency)
    longest = 1
    rows = _CANDIDATES + 1
    for node in range(n_nodes):
        longest = max(longest, near.node_starts[node + 1] - near.node_starts[node])
    meetings = _Meetings(
        slots=np.empty(rows, np.int64),
        found=np.empty(rows, np.int64),
        shields=np.empty((rows, longest)),
        weights=np.empty((rows, longest)),
        marked=np.zeros(n_nodes, np.int64),
        substitutes=np.empty(n_nodes, np.int64),
        tally=Tally(np.zeros(n_nodes), np.zeros(n_nodes)),
    )
    return meetings, _Visit(
        factor=np.empty(n_themes),
        new_factor=np.empty(n_themes),
        shift=new_shift(n_themes, n_traits),
        new_odds=np.empty(n_themes),
        terms=np.empty(n_themes),
        logs=np.empty(longest),
        held=np.empty(n_traits),
        means=np.empty(n_traits),
    )


@borrowing
def _find_meetings(near: Neighbourhoods, groups: Groups, node: int, meetings: _Meetings) -> None:
    nesting = nesting_of(groups)
    tally = meetings.tally
    marked = meetings.marked
    substitutes = meetings.substitutes
    for row, slot in enumerate(meetings.slots):
        meetings.found[row] = 0
        for other in substitutes[: list_family(groups, nesting.family[slot], substitutes, 0)]:
            marked[other] = node + 1
    for edge in near.node_edges[near.node_starts[node] : near.node_starts[node + 1]]:
        count = 0
        for other in near.edge_nodes[near.edge_starts[edge] : near.edge_starts[edge + 1]]:
            substitutes[np.uint64(count)] = other
            count += marked[other] == node + 1
        if not count:
            continue
        for other in substitutes[:count]:
            admit(tally, nesting, nesting.group[other], nesting.strength[other])
        for row, slot in enumerate(meetings.slots):
            if tally.by_family[nesting.family[slot]] > 0:
                at = meetings.found[row]
                meetings.shields[row, at] = shield_in(tally, nesting, slot)
                meetings.weights[row, at] = near.weights[edge]
                meetings.found[row] += 1
        for other in substitutes[:count]:
            clear(tally, nesting, nesting.group[other])


@borrowing
def _meeting_score(meetings: _Meetings, row: int, strength: float, logs: Array) -> float:
    """The log of what repulsion leaves of the chances of the node's edges, were it in this row's group."""
    shields = meetings.shields[row, : meetings.found[row]]
    for at in range(len(shields)):
        logs[at] = log(meeting_factor(strength, shields[at]))
    return dot(logs[: len(shields)], meetings.weights[row])


@borrowing
def _typical_factor(norms: Normalisers, view: View, node: int, strength: float, total: Array, out: Array) -> None:
    """The mean over the rows, by their edges."""
    fill(total, 1e-20)
    fill(out, 1e-20)
    for row in range(view.n_rows[0]):
        totals = view.totals[row]
        shields = view.shield[row]
        least = 1.0 if view.n_rows[0] == 1 else 0.0
        if concerns(norms, view, row, node):
            for k in range(len(out)):
                total[k] += totals[k] + least
                out[k] += (totals[k] + least) * shields[k]
    for k in range(len(out)):
        out[k] = meeting_factor(strength, out[k] / total[k])


@borrowing
def _log_normalisers(norms: Normalisers, view: View, node: int, strength: float, odds: Array, terms: Array) -> float:
    """Over all edges, but for what does not depend on the node."""
    total = 0.0
    share = 1 / (1 + strength)
    for row in range(view.n_rows[0]):
        if concerns(norms, view, row, node):
            base = view.base[row]
            shields = view.shield[row]
            for k in range(len(odds)):
                terms[k] = log(base[k] + odds[k] * share * (1 + strength * shields[k]))
            total += dot(view.totals[row], terms)
    return total


@borrowing
def _try(
    norms: Normalisers,
    view: View,
    cells: Cells,
    mobility: Mobility,
    visit: _Visit,
    node: int,
    strength: float,
    extra: float,
    needed: float,
) -> float:
    """Move into the viewed group, with this strength and `visit.shift.profile`, if the cells give more than `needed`.

    Return the node's new `_log_normalisers`, or NaN if it stays.
    """
    shift = visit.shift
    log_odds = cells.log_odds[node]
    _typical_factor(norms, view, node, strength, visit.terms, visit.new_factor)
    for k in range(len(log_odds)):
        shift.log_odds[k] = log(visit.factor[k] / visit.new_factor[k])
    plan_shift(mobility, node, extra, shift)
    gain = shift_gain(cells, mobility, node, shift, visit.terms)
    for k in range(len(log_odds)):
        visit.terms[k] = log_odds[k] + shift.log_odds[k]
    exponentiate(visit.terms, visit.new_odds)
    loss = _log_normalisers(norms, view, node, strength, visit.new_odds, visit.terms)
    if not gain - loss > needed:
        return np.nan
    apply_shift(cells, mobility, node, shift)
    copy(visit.new_factor, visit.factor)
    return loss


@borrowing
def _profile_law(
    groups: Groups, values: Array, admitted: ProfileSums, slot: int, listed: Integers, means: Array
) -> float:
    """Write the means of a new member's profile in this group, given the family's members, and return their sd."""
    family = groups.families.slot[slot]
    members = listed[: list_family(groups, family, listed, 0)]
    for other in members:
        admit_profile(admitted, groups.nodes.slot[other], family, values[other])
    sd = predict_profile(admitted, slot, family, means)
    for other in members:
        dismiss(admitted, groups.nodes.slot[other], family)
    return sd


@borrowing
def _log_importance_weight(groups: Groups, laws: Laws, partners: Partners, node: int, slot: int) -> float:
    """The prior's part of the weight: the odds of joining this group, over the chance that it is proposed."""
    families = groups.families
    sizes = groups.nodes.size
    family = groups.families.slot[slot]
    odds = log_family_prior(families, sizes, laws, family, slot) - log_family_prior(families, sizes, laws, family, -1)
    return odds - math.log(partner_chance(partners, groups.nodes.slot, node, slot, sizes[slot]))


@compiled
def update_memberships(
    norms: Normalisers,
    tree: SizeTree,
    cells: Cells,
    groups: Groups,
    mobility: Mobility,
    laws: Laws,
    near: Neighbourhoods,
    partners: Partners,
    rng: np.random.Generator,
) -> None:
    """Take random-walk steps in each node's level and strength, and then propose a few groups for it."""
    profiles = mobility.profiles
    nodes = groups.nodes
    n_edges = near.weights.sum()
    n_nodes, n_traits = profiles.values.shape
    view = new_view(norms, cells.totals)
    meetings, visit = _new_scratch(near, len(cells.edges), n_traits)
    admitted = new_profile_sums(n_nodes, n_traits, profiles.family_share, profiles.group_share)
    slots = meetings.slots
    for node in range(n_nodes):
        home = nodes.slot[node]
        strength = groups.strength[node]
        values = profiles.values[node]
        loose = profiles.looseness[node]
        nested = is_nested(groups.families, home)
        survey(norms, cells, groups, home, node, view)
        withdraw(norms, tree, cells.odds, groups, node, view)
        leave(nodes, node)
        # To take a family's group of one elsewhere is a move of whole groups.
        n_candidates = 0 if nested and nodes.size[home] == 0 else _CANDIDATES
        slots[0] = home
        for row in range(1, len(slots)):
            partner = draw_partner(partners, node, rng.random())
            slots[row] = nodes.slot[partner] if partner >= 0 else vacant_slot(nodes)
        _find_meetings(near, groups, node, meetings)
        _typical_factor(norms, view, node, strength, visit.terms, visit.factor)
        loss = _log_normalisers(norms, view, node, strength, cells.odds[node], visit.terms)
        met = _meeting_score(meetings, 0, strength, visit.logs)

        copy(values, visit.shift.profile)
        extra = _LEVEL_STEP * rng.standard_normal() / math.sqrt(1 + n_edges * near.frequency[node])
        moved = _try(norms, view, cells, mobility, visit, node, strength, extra, -loss - rng.standard_exponential())
        loss = loss if math.isnan(moved) else moved

        for step in _STRENGTH_STEPS:
            if nested or nodes.size[home]:
                before = math.log(strength)
                after = before + step * rng.standard_normal()
                proposed = math.exp(after)
                new_met = _meeting_score(meetings, 0, proposed, visit.logs)
                gain = new_met - met + log_strength_prior(laws, after)
                gain -= log_strength_prior(laws, before) - rng.standard_exponential()
                moved = _try(norms, view, cells, mobility, visit, node, proposed, 0.0, -loss - gain)
                if not math.isnan(moved):
                    strength = proposed
                    met = new_met
                    loss = moved

        home_score = 0.0
        if n_candidates:
            sd = _profile_law(groups, profiles.values, admitted, home, meetings.substitutes, visit.means)
            to_noncentred(values, loose, visit.means, sd, visit.held)
            home_score = met + log_profile(values, loose, visit.means, sd)
            home_score += _log_importance_weight(groups, laws, partners, node, home)
        for row in range(1, n_candidates + 1):
            slot = slots[row]
            proposed = strength
            if rng.random() < _FRESH_STRENGTH:
                proposed = strength_from_prior(laws, rng.random(), rng.standard_normal())
            if slot == home and nodes.size[slot] == 0:
                strength = proposed
                continue
            sd = _profile_law(groups, profiles.values, admitted, slot, meetings.substitutes, visit.means)
            from_noncentred(visit.held, loose, visit.means, sd, visit.shift.profile)
            score = _meeting_score(meetings, row, proposed, visit.logs)
            score += _log_importance_weight(groups, laws, partners, node, slot)
            score += log_profile(visit.shift.profile, loose, visit.means, sd)
            survey(norms, cells, groups, slot, node, view)
            set_shield(norms, tree, slot, nodes.size[slot] == 0, view)
            needed = home_score - loss - score - rng.standard_exponential()
            moved = _try(norms, view, cells, mobility, visit, node, proposed, 0.0, needed)
            if not math.isnan(moved):
                home = slot
                strength = proposed
                home_score = score
                loss = moved
        groups.strength[node] = strength
        join(nodes, node, home)
        restore(norms, tree, cells.odds, groups, node, visit.factor, view)
