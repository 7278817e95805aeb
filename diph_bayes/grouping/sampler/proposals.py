"""The Metropolis-Hastings test that all moves of whole groups share. A move writes a proposal, and `decide` tests it.

Every member's log-odds shift so as to keep its frequency in each theme, which a move of one node does only for itself.
Its profile is carried along too. The reverse proposal undoes both maps, and the ratio includes their Jacobian, as for
any deterministic proposal (Green 1995). Only the factors of the joint density that involve the members are evaluated.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.law.nesting import Tally, log_meeting
from diph_bayes.grouping.sampler.frequencies import Fitting, add_fitted_log_odds, new_fitting
from diph_bayes.grouping.sampler.groups import (
    Groups,
    is_nested,
    list_family,
    log_family_prior,
    log_strength_prior,
    nesting_of,
    sort_by,
)
from diph_bayes.grouping.sampler.normalisers.families import add_log_factors, log_growth, read_sizes
from diph_bayes.grouping.sampler.normalisers.views import Normalisers, View, gather_rows, new_view, set_picks
from diph_bayes.grouping.sampler.partition import join, leave, vacant_slot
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
from diph_bayes.grouping.sampler.shifts import Mobility, Shift, apply_shift, plan_shift, shift_gain
from diph_bayes.grouping.sampler.size_tree import SizeTree, update_group
from diph_bayes.grouping.sampler.state import Cells, Laws, Neighbourhoods
from diph_bayes.numerics.jit import Array, Integers, borrowing, inner
from diph_bayes.numerics.vector_math import copy, exp, fill

# A move of more nodes is skipped, which bounds the workspace. Its reverse has the same nodes, and is skipped too.
LARGEST_BLOCK = 400


class Places(NamedTuple):
    """For each member of a proposal: its group, that group's family and coupling, and its strength."""

    slot: Integers
    family: Integers
    coupling: Array
    strength: Array


class Proposal(NamedTuple):
    """The first `size[0]` of `members` are one or two whole families, most frequent first.

    A move edits `new`, and may set `extra[0]` to raise every member's level.
    """

    members: Integers
    size: Integers
    old: Places
    new: Places
    extra: Array


class Workspace(NamedTuple):
    """Scratch for testing a proposal. The first five are by member; `before` and `after` hold log-normalisers."""

    shifts: Array
    centres: Array
    levels: Array
    profiles: Array
    old_odds: Array
    before: Array
    after: Array
    means: Array
    terms: Array
    edge_counts: Integers
    shared_edges: Integers
    tally: Tally
    admitted: ProfileSums
    rows: View
    fitting: Fitting


@inner
def _new_places(most: int) -> Places:
    return Places(np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most), np.empty(most))


@inner
def new_proposal(n_nodes: int) -> Proposal:
    members = np.empty(n_nodes, np.int64)
    count = np.zeros(1, np.int64)
    return Proposal(members, count, _new_places(LARGEST_BLOCK), _new_places(LARGEST_BLOCK), np.zeros(1))


@inner
def new_workspace(norms: Normalisers, cells: Cells, mobility: Mobility, near: Neighbourhoods) -> Workspace:
    profiles = mobility.profiles
    n_themes = len(cells.edges)
    n_nodes, n_traits = profiles.values.shape
    most = min(n_nodes, LARGEST_BLOCK)
    return Workspace(
        shifts=np.empty((most, n_themes)),
        centres=np.empty((most, n_themes)),
        levels=np.empty((most, 1)),
        profiles=np.empty((most, n_traits)),
        old_odds=np.empty((most, n_themes)),
        before=np.empty(cells.totals.shape),
        after=np.empty(cells.totals.shape),
        means=np.empty(n_traits),
        terms=np.empty(n_themes),
        edge_counts=np.zeros(len(near.weights), np.int64),
        shared_edges=np.empty(len(near.weights) + 1, np.int64),
        tally=Tally(np.zeros(n_nodes), np.zeros(n_nodes)),
        admitted=new_profile_sums(n_nodes, n_traits, profiles.family_share, profiles.group_share),
        rows=new_view(norms, cells.totals),
        fitting=new_fitting(cells, near.frequency, norms.nonempty, most),
    )


@borrowing
def enlist(proposal: Proposal, groups: Groups, rank: Integers, node: int, other: int) -> bool:
    """Begin a proposal of no change, for the families of two nodes. False if they are too large."""
    family = groups.families.slot[groups.nodes.slot[node]]
    other_family = groups.families.slot[groups.nodes.slot[other]]
    count = list_family(groups, family, proposal.members, 0)
    if other_family != family:
        count = list_family(groups, other_family, proposal.members, count)
    if count > LARGEST_BLOCK:
        return False
    proposal.size[0] = count
    proposal.extra[0] = 0.0
    sort_by(proposal.members[:count], rank)
    for places in (proposal.old, proposal.new):
        for at, member in enumerate(proposal.members[:count]):
            slot = groups.nodes.slot[member]
            places.slot[at] = slot
            places.family[at] = groups.families.slot[slot]
            places.coupling[at] = groups.coupling[slot]
            places.strength[at] = groups.strength[member]
    return True


@borrowing
def _rearrange(groups: Groups, members: Integers, places: Places, former: Places) -> None:
    nodes = groups.nodes
    families = groups.families
    for at, node in enumerate(members):
        slot = places.slot[at]
        if nodes.slot[node] != slot:
            leave(nodes, node)
            join(nodes, node, slot)
        if families.slot[slot] != places.family[at]:
            leave(families, slot)
            join(families, slot, places.family[at])
        groups.strength[node] = places.strength[at]
        groups.coupling[slot] = places.coupling[at]
    for slot in former.slot[: len(members)]:
        if nodes.size[slot] == 0 and is_nested(families, slot):
            leave(families, slot)
            join(families, slot, vacant_slot(families))


@borrowing
def _find_shared_edges(near: Neighbourhoods, members: Integers, counts: Integers, out: Integers) -> int:
    """The edges that hold two members or more."""
    found = 0
    for node in members:
        for edge in near.node_edges[near.node_starts[node] : near.node_starts[node + 1]]:
            counts[edge] += 1
            out[np.uint64(found)] = edge
            found += counts[edge] == 2
    for node in members:
        for edge in near.node_edges[near.node_starts[node] : near.node_starts[node + 1]]:
            counts[edge] = 0
    return found


@borrowing
def _leads_family(groups: Groups, node: int) -> bool:
    """True of just one member of each family."""
    slot = groups.nodes.slot[node]
    return groups.nodes.first[slot] == node and groups.families.first[groups.families.slot[slot]] == slot


@borrowing
def _log_structure(
    groups: Groups, laws: Laws, near: Neighbourhoods, members: Integers, edges: Integers, tally: Tally
) -> float:
    """The members' part of the priors of groups and strengths, and of the meetings."""
    total = 0.0
    nesting = nesting_of(groups)
    for node in members:
        total += log_strength_prior(laws, math.log(groups.strength[node]))
        if _leads_family(groups, node):
            total += log_family_prior(groups.families, groups.nodes.size, laws, nesting.family[nesting.group[node]], -1)
    for edge in edges:
        held = near.edge_nodes[near.edge_starts[edge] : near.edge_starts[edge + 1]]
        total += near.weights[edge] * log_meeting(tally, nesting, held)
    return total


@borrowing
def _carry_profiles(proposal: Proposal, mobility: Mobility, admitted: ProfileSums, means: Array, out: Array) -> float:
    """Write each member's new profile, which follows those of more frequent members. Return what their prior gains."""
    members = proposal.members[: proposal.size[0]]
    profiles = mobility.profiles
    gain = 0.0
    regrouped = False
    for at, node in enumerate(members):
        changes_group = proposal.old.slot[at] != proposal.new.slot[at]
        regrouped |= changes_group or proposal.old.family[at] != proposal.new.family[at]
        copy(profiles.values[node], out[at])
    if regrouped:
        for proposed in range(2):
            places = proposal.new if proposed else proposal.old
            for at, node in enumerate(members):
                loose = profiles.looseness[node]
                values = out[at] if proposed else profiles.values[node]
                sd = predict_profile(admitted, places.slot[at], places.family[at], means)
                if proposed:
                    from_noncentred(out[at], loose, means, sd, values)
                else:
                    to_noncentred(values, loose, means, sd, out[at])
                gain += (2 * proposed - 1) * log_profile(values, loose, means, sd)
                admit_profile(admitted, places.slot[at], places.family[at], values)
            for at in range(len(members)):
                dismiss(admitted, places.slot[at], places.family[at])
    return gain


@borrowing
def _log_factors(
    norms: Normalisers, tree: SizeTree, odds: Array, groups: Groups, proposal: Proposal, view: View, out: Array
) -> None:
    """Bring the members' part of the normalisers up to date, and write its logs."""
    for row in range(view.n_rows[0]):
        fill(out[row], 0.0)
    for at, node in enumerate(proposal.members[: proposal.size[0]]):
        if len(norms.sizes):
            for slot in (proposal.old.slot[at], proposal.new.slot[at]):
                seen = False
                for before in range(at):
                    seen |= slot == proposal.old.slot[before] or slot == proposal.new.slot[before]
                if not seen:
                    update_group(tree, odds, groups.nodes, groups.strength, slot, -1)
        elif _leads_family(groups, node):
            add_log_factors(norms, odds, groups, groups.families.slot[groups.nodes.slot[node]], view, out)
    read_sizes(norms, tree, out)


@borrowing
def decide(
    norms: Normalisers,
    tree: SizeTree,
    cells: Cells,
    groups: Groups,
    mobility: Mobility,
    laws: Laws,
    near: Neighbourhoods,
    proposal: Proposal,
    workspace: Workspace,
    needed: float,
) -> bool:
    """Accept a proposal, if the log-density gains more than `needed`. The move allows for the couplings' prior."""
    members = proposal.members[: proposal.size[0]]
    view = workspace.rows
    edges = workspace.shared_edges[: _find_shared_edges(near, members, workspace.edge_counts, workspace.shared_edges)]
    gain = -_log_structure(groups, laws, near, members, edges, workspace.tally)
    gather_rows(norms, cells, members, view)
    _log_factors(norms, tree, cells.odds, groups, proposal, view, workspace.before)
    _rearrange(groups, members, proposal.new, proposal.old)
    gain += _log_structure(groups, laws, near, members, edges, workspace.tally)
    gain += _carry_profiles(proposal, mobility, workspace.admitted, workspace.means, workspace.profiles)

    for at in range(len(members)):
        fill(workspace.shifts[at], 0.0)
    for sign, places in ((-1.0, proposal.old), (1.0, proposal.new)):
        add_fitted_log_odds(
            workspace.fitting,
            members,
            places.slot,
            places.family,
            places.coupling,
            places.strength,
            sign,
            workspace.shifts,
        )
    for at, node in enumerate(members):
        shift = Shift(workspace.shifts[at], workspace.centres[at], workspace.levels[at], workspace.profiles[at])
        plan_shift(mobility, node, proposal.extra[0], shift)
        gain += shift_gain(cells, mobility, node, shift, workspace.terms)
        copy(cells.odds[node], workspace.old_odds[at])
        odds = cells.odds[node]
        log_odds = cells.log_odds[node]
        for k in range(len(odds)):
            odds[k] = exp(log_odds[k] + shift.log_odds[k])
    _log_factors(norms, tree, cells.odds, groups, proposal, view, workspace.after)

    if gain - log_growth(norms, view, workspace.before, workspace.after, False) > needed:
        log_growth(norms, view, workspace.before, workspace.after, True)
        for at, node in enumerate(members):
            apply_shift(
                cells,
                mobility,
                node,
                Shift(workspace.shifts[at], workspace.centres[at], workspace.levels[at], workspace.profiles[at]),
            )
        return True
    _rearrange(groups, members, proposal.old, proposal.new)
    for at, node in enumerate(members):
        copy(workspace.old_odds[at], cells.odds[node])
        set_picks(cells.odds[node], groups.strength[node], norms.picks[node])
    if len(norms.sizes):
        _log_factors(norms, tree, cells.odds, groups, proposal, view, workspace.before)
    return False
