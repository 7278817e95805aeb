"""Split-merge and other Metropolis-Hastings moves of whole groups.

The nodes of a group repel one another, each by its strength; the groups of a family do so more weakly, each by its
coupling. docs/group-sampler.md has the density, and this package's docstring the words `gain` and `needed`. A *slot*
is the label of a group or family. A vacant group waits in a family of its own, and a group that is alone in its family
keeps a coupling from the prior, which has no effect. `laws.log_nesting` is -inf if there are to be no families.

Moving one node at a time, a chain would have to pass through poor states to cut or join groups (Jain and Neal 2004).
`split` proposes a whole cut by sequential allocation (Dahl 2003), and `merge` is its reverse; `divide` and `unite` are
the same pair for families. Each of the other moves is its own reverse. Strengths and couplings change by translations
of their logs and logits, whose Jacobian is 1, or else a coupling is drawn from its prior, which then cancels. A
translation's law is the mirror image of that of its reverse, so its density cancels too.

Each move starts from a node, its *leader*. Some draw a second node, the *partner*, with chances that are fixed by the
data; -1 is nobody. `enlist` lists the members of their families, in a fixed order, and `first` and `second` are the
two's places in that list. It refuses a list that is too long, which is the same list on the way back.

The move then writes a `Proposal`, and returns the log of its Hastings ratio: the chance of proposing the way back over
that of the way there, with any change in the couplings' prior; or -inf if it does not apply. `decide` shifts the
members' popularities to keep their frequencies, and adds that Jacobian and the change in the rest of the density. The
move and its leader are chosen whatever the state, and a move is as likely as its reverse, so the mixture satisfies
detailed balance. The constants below therefore affect only how fast the chain mixes.

A new move needs a place in `MOVES`, in the numbers below it and in `_propose`, which brings it under the tests.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.sampler.groups import Groups, is_nested, log_normal
from diph_bayes.grouping.sampler.normalisers.views import Normalisers
from diph_bayes.grouping.sampler.partition import vacant_slot
from diph_bayes.grouping.sampler.partners import Partners, draw_partner, likeness, partner_chance, substitution_evidence
from diph_bayes.grouping.sampler.proposals import Places, Proposal, decide, enlist, new_proposal, new_workspace
from diph_bayes.grouping.sampler.shifts import Mobility
from diph_bayes.grouping.sampler.size_tree import SizeTree
from diph_bayes.grouping.sampler.state import Cells, Laws, Neighbourhoods
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled, inner

# Each move's share of the turns. Merge and split are each other's way back, as are the next two, so theirs are equal.
MOVES = {"merge": 0.18, "split": 0.18, "unite": 0.06, "divide": 0.06}
MOVES |= {"reallocate": 0.06, "hand_over": 0.13, "adopt": 0.17, "rescale": 0.06, "recouple": 0.1}
_MERGE, _SPLIT, _UNITE, _DIVIDE, _REALLOCATE, _HAND_OVER, _ADOPT, _RESCALE, _RECOUPLE = range(len(MOVES))
# The law of the stretch of log-strengths when a group is cut in two, since each part is then more alike.
_STRETCH_MEAN = 0.3
_STRETCH_SD = 0.4
# The mean fall in the couplings' logits when two families unite, since a wider family is less alike.
_LOOSENING = 0.6
# An allocation's log-odds are a rough score, so they are scaled down and capped. A surer one would make some cuts all
# but impossible to propose, and so their merges all but impossible to accept.
_SUREST = 5.0
_SCORE_WEIGHT = 0.7
# A proposal with more members is tested only with a chance of this over their number, which bounds its mean cost.
_USUAL_MEMBERS = 25
# The data pin a common group far more than a rare one, so a random walk's sd is itself drawn, log-uniformly: from e^-3
# to 1 in `rescale`, and from 1.5 e^-2 to 1.5 in `recouple`.
_RESCALE_LOG_RANGE = 3
_RECOUPLE_LOG_RANGE = 2
_LONGEST_RECOUPLING = 1.5
# The share of `rescale` moves that change strengths. The rest change popularities, which other moves also update.
_STRENGTHS_SHARE = 0.6
# A higher coupling and higher strengths both add repulsion within a family, so `recouple` may trade them at this rate.
_COMPENSATION = 0.5


class _Choices(NamedTuple):
    """What proposals draw on. `labels` is scratch by node, and is -1 between moves."""

    partners: Partners
    laws: Laws
    frequency: Array
    labels: Integers


@borrowing
def _position(proposal: Proposal, node: int) -> int:
    at = 0
    while proposal.members[at] != node:
        at += 1
    return at


@borrowing
def _place(places: Places, at: int, slot: int, family: int, coupling: float) -> None:
    places.slot[at] = slot
    places.family[at] = family
    places.coupling[at] = coupling


@inner
def _fresh_coupling(laws: Laws, rng: np.random.Generator) -> float:
    return 1 / (1 + math.exp(-laws.coupling_mean - laws.coupling_sd * rng.standard_normal()))


@inner
def _stretch(proposal: Proposal, slots: Integers, slot: int, step: float) -> None:
    for at in range(proposal.size[0]):
        proposal.new.strength[at] *= math.exp(step) if slots[at] == slot else 1.0


@inner
def _allocate(
    proposal: Proposal,
    partners: Partners,
    slots: Integers,
    first: int,
    second: int,
    related: bool,
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """Allocate two groups' members in turn between two anchors (Dahl 2003), and return the log-chance of that.

    The anchors are `first` and `second`. Unless it is to `draw` one, the allocation is that in `slots`. A member
    leans to the side whose nodes it avoids and resembles, and to the larger. Any such score would be valid.
    """
    members = proposal.members
    sides = slots[first], slots[second]
    log_chance = 0.0
    for at in range(proposal.size[0]):
        if at in (first, second) or (slots[at] != sides[0] and slots[at] != sides[1]):
            continue
        score = 0.0
        for sign, side in ((1.0, sides[0]), (-1.0, sides[1])):
            alike = 0.0
            count = 0
            for other in range(proposal.size[0]):
                if slots[other] == side and (other < at or other in (first, second)):
                    score += sign * substitution_evidence(partners, members[at], members[other], related)
                    alike = alike + likeness(partners, members[at], members[other])
                    count = count + 1
            score += sign * (alike / (count + 1) + 0.5 * math.log(count))
        chance = 1 / (1 + math.exp(-min(max(_SCORE_WEIGHT * score, -_SUREST), _SUREST)))
        if draw:
            slots[at] = sides[0] if rng.random() < chance else sides[1]
        log_chance += math.log(chance if slots[at] == sides[0] else 1 - chance)
    return log_chance


@inner
def _log_split_odds(proposal: Proposal, choices: _Choices, whole: Integers, first: int, second: int) -> float:
    """How much likelier the second is to be drawn from the first's cluster in `whole` than as its partner."""
    leader = proposal.members[first]
    partner = proposal.members[second]
    total = 0.0
    for at in range(proposal.size[0]):
        total += math.sqrt(choices.frequency[proposal.members[at]]) * (at != first and whole[at] == whole[first])
    choices.labels[partner] = 0  # so that it is the one node with the label 0
    as_partner = partner_chance(choices.partners, choices.labels, leader, 0, 1)
    choices.labels[partner] = -1
    return math.log(math.sqrt(choices.frequency[partner]) / (total * as_partner))


@borrowing
def _log_family_choice(laws: Laws) -> float:
    """The log-chance that a split leaves the new group in the family, or that it does not."""
    return -math.log(2) if laws.log_nesting > -np.inf else 0.0


@inner
def _draw_anchor(proposal: Proposal, frequency: Array, whole: Integers, first: int, rng: np.random.Generator) -> int:
    """Another member of the first's cluster in `whole`, which must have one, by weighted reservoir sampling.

    The weights are the roots of the frequencies, since the data say most about where a common node belongs.
    """
    second = 0
    total = 0.0
    for at in range(proposal.size[0]):
        if at != first and whole[at] == whole[first]:
            weight = math.sqrt(frequency[proposal.members[at]])
            total += weight
            second = at if rng.random() * total <= weight else second
    return second


@borrowing
def _shift_couplings(proposal: Proposal, laws: Laws, slot: int, step: float) -> tuple[float, int]:
    """Add to the logit of one group's coupling, or of all (-1). Return the gain in their prior, and their number."""
    gain = 0.0
    count = 0
    slots = proposal.old.slot
    for at in range(proposal.size[0]):
        if slot in (-1, slots[at]):
            before = math.log(proposal.old.coupling[at] / (1 - proposal.old.coupling[at]))
            leads = True  # the first member of a group counts its prior
            proposal.new.coupling[at] = 1 / (1 + math.exp(-before - step))
            for earlier in slots[:at]:
                leads &= earlier != slots[at]
            gain += leads * log_normal(before + step, laws.coupling_mean, laws.coupling_sd)
            gain = gain - leads * log_normal(before, laws.coupling_mean, laws.coupling_sd)
            count = count + leads
    return gain, count


@inner
def merge(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """The leader's group takes in another, which is in its family or in none."""
    partner = draw_partner(choices.partners, leader, rng.random())
    old = proposal.old
    if partner < 0 or not enlist(proposal, groups, choices.partners.rank, leader, partner):
        return -np.inf
    first = _position(proposal, leader)
    second = _position(proposal, partner)
    home = old.slot[first]
    away = old.slot[second]
    related = old.family[first] == old.family[second]
    if home == away or (not related and is_nested(groups.families, away)):
        return -np.inf
    for at in range(proposal.size[0]):
        if old.slot[at] == away:
            _place(proposal.new, at, home, old.family[first], old.coupling[first])
    for slot in (home, away):
        _stretch(proposal, old.slot, slot, -(_STRETCH_MEAN + _STRETCH_SD * rng.standard_normal()) * related)
    log_allocation = _allocate(proposal, choices.partners, old.slot, first, second, related, False, rng)
    log_split_odds = _log_split_odds(proposal, choices, proposal.new.slot, first, second)
    return log_allocation + _log_family_choice(choices.laws) + log_split_odds


@inner
def split(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """Part of the leader's group becomes a new one, in its family or in none."""
    home = groups.nodes.slot[leader]
    old = proposal.old
    new = proposal.new
    if groups.nodes.size[home] == 1 or not enlist(proposal, groups, choices.partners.rank, leader, leader):
        return -np.inf
    first = _position(proposal, leader)
    second = _draw_anchor(proposal, choices.frequency, old.slot, first, rng)
    away = vacant_slot(groups.nodes)
    related = choices.laws.log_nesting > -np.inf and rng.random() < 0.5
    new.slot[second] = away
    coupling = _fresh_coupling(choices.laws, rng)
    log_allocation = _allocate(proposal, choices.partners, new.slot, first, second, related, True, rng)
    for at in range(proposal.size[0]):
        if new.slot[at] == away:
            _place(new, at, away, old.family[first] if related else groups.families.slot[away], coupling)
    for slot in (home, away):
        _stretch(proposal, new.slot, slot, (_STRETCH_MEAN + _STRETCH_SD * rng.standard_normal()) * related)
    log_split_odds = _log_split_odds(proposal, choices, old.slot, first, second)
    return -log_allocation - _log_family_choice(choices.laws) - log_split_odds


@inner
def unite(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """The leader's family takes in another, and all their couplings loosen."""
    partner = draw_partner(choices.partners, leader, rng.random())
    old = proposal.old
    if choices.laws.log_nesting == -np.inf or partner < 0:
        return -np.inf
    if not enlist(proposal, groups, choices.partners.rank, leader, partner):
        return -np.inf
    first = _position(proposal, leader)
    second = _position(proposal, partner)
    if old.family[first] == old.family[second]:
        return -np.inf
    for at in range(proposal.size[0]):
        proposal.new.family[at] = old.family[first]
    gain, n_groups = _shift_couplings(proposal, choices.laws, -1, -_LOOSENING * rng.standard_exponential())
    # The way back tosses a coin for every group but the two anchors'.
    return gain - (n_groups - 2) * math.log(2) + _log_split_odds(proposal, choices, proposal.new.family, first, second)


@inner
def divide(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """The groups of the leader's family are split into two by coin tosses, and all their couplings tighten."""
    old = proposal.old
    new = proposal.new
    if not is_nested(groups.families, groups.nodes.slot[leader]):
        return -np.inf
    if not enlist(proposal, groups, choices.partners.rank, leader, leader):
        return -np.inf
    first = _position(proposal, leader)
    second = _draw_anchor(proposal, choices.frequency, old.family, first, rng)
    away = vacant_slot(groups.families)
    if old.slot[first] == old.slot[second]:
        return -np.inf
    slot = groups.families.first[old.family[first]]
    while slot >= 0:
        if slot == old.slot[second] or (slot != old.slot[first] and rng.random() < 0.5):
            for at in range(proposal.size[0]):
                new.family[at] = away if old.slot[at] == slot else new.family[at]
        slot = groups.families.after[slot]
    gain, n_groups = _shift_couplings(proposal, choices.laws, -1, _LOOSENING * rng.standard_exponential())
    return gain + (n_groups - 2) * math.log(2) - _log_split_odds(proposal, choices, old.family, first, second)


@inner
def reallocate(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """The members of the leader's group and of another are allocated between them afresh."""
    partner = draw_partner(choices.partners, leader, rng.random())
    old = proposal.old
    new = proposal.new
    if partner < 0 or not enlist(proposal, groups, choices.partners.rank, leader, partner):
        return -np.inf
    first = _position(proposal, leader)
    second = _position(proposal, partner)
    changed = False
    if old.slot[first] == old.slot[second]:
        return -np.inf
    related = old.family[first] == old.family[second]
    log_ratio = _allocate(proposal, choices.partners, old.slot, first, second, related, False, rng)
    log_ratio -= _allocate(proposal, choices.partners, new.slot, first, second, related, True, rng)
    for at in range(proposal.size[0]):
        if new.slot[at] != old.slot[at]:
            like = first if new.slot[at] == old.slot[first] else second
            changed = True
            _place(new, at, old.slot[like], old.family[like], old.coupling[like])
    return log_ratio if changed else -np.inf


@inner
def _log_partner_ratio(proposal: Proposal, choices: _Choices, leader: int, old: Integers, new: Integers) -> float:
    """The log-chance of drawing a partner in the leader's old cluster, to go back, less that of one in its new."""
    first = _position(proposal, leader)
    log_ratio = 0.0
    for sign, label in ((1.0, old[first]), (-1.0, new[first])):
        count = 0
        for at in range(proposal.size[0]):
            stays = old[at] == label and new[at] == label
            choices.labels[proposal.members[at]] = 0 if stays else -1
            count = count + stays
        log_ratio += sign * math.log(partner_chance(choices.partners, choices.labels, leader, 0, count))
    for node in proposal.members[: proposal.size[0]]:
        choices.labels[node] = -1
    return log_ratio


@inner
def hand_over(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """The leader alone goes to another group or to none, perhaps with another strength."""
    partner = draw_partner(choices.partners, leader, rng.random())
    home = groups.nodes.slot[leader]
    if groups.nodes.size[home] == 1 and (partner < 0 or is_nested(groups.families, home)):
        return -np.inf
    away = vacant_slot(groups.nodes) if partner < 0 else groups.nodes.slot[partner]
    if away == home or not enlist(proposal, groups, choices.partners.rank, leader, leader if partner < 0 else partner):
        return -np.inf
    first = _position(proposal, leader)
    coupling = _fresh_coupling(choices.laws, rng) if partner < 0 else groups.coupling[away]
    _place(proposal.new, first, away, groups.families.slot[away], coupling)
    proposal.new.strength[first] *= math.exp(rng.standard_normal() * (rng.random() < 0.5))
    return _log_partner_ratio(proposal, choices, leader, proposal.old.slot, proposal.new.slot)


@inner
def adopt(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """The leader's group goes to another family or to none, with a coupling from the prior."""
    partner = draw_partner(choices.partners, leader, rng.random())
    home = groups.nodes.slot[leader]
    families = groups.families
    if choices.laws.log_nesting == -np.inf or (partner < 0 and not is_nested(families, home)):
        return -np.inf
    family = vacant_slot(families) if partner < 0 else families.slot[groups.nodes.slot[partner]]
    if family == families.slot[home]:
        return -np.inf
    if not enlist(proposal, groups, choices.partners.rank, leader, leader if partner < 0 else partner):
        return -np.inf
    coupling = _fresh_coupling(choices.laws, rng)
    for at in range(proposal.size[0]):
        if proposal.old.slot[at] == home:
            _place(proposal.new, at, home, family, coupling)
    return _log_partner_ratio(proposal, choices, leader, proposal.old.family, proposal.new.family)


@inner
def rescale(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """The strengths of the leader's group change by one factor, or the popularities of its whole family do."""
    home = groups.nodes.slot[leader]
    if not enlist(proposal, groups, choices.partners.rank, leader, leader) or proposal.size[0] == 1:
        return -np.inf
    step = math.exp(-_RESCALE_LOG_RANGE * rng.random()) * rng.standard_normal()
    if rng.random() < _STRENGTHS_SHARE:
        _stretch(proposal, proposal.old.slot, home, step)
    else:
        proposal.extra[0] = step
    return 0.0


@inner
def recouple(proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator) -> float:
    """The coupling of the leader's group changes, and half the time its strengths do the opposite."""
    home = groups.nodes.slot[leader]
    laws = choices.laws
    if not is_nested(groups.families, home) or not enlist(proposal, groups, choices.partners.rank, leader, leader):
        return -np.inf
    step = _LONGEST_RECOUPLING * math.exp(-_RECOUPLE_LOG_RANGE * rng.random()) * rng.standard_normal()
    _stretch(proposal, proposal.old.slot, home, -_COMPENSATION * step * (rng.random() < 0.5))
    return _shift_couplings(proposal, laws, home, step)[0]


@inner
def _propose(
    kind: int, proposal: Proposal, groups: Groups, choices: _Choices, leader: int, rng: np.random.Generator
) -> float:
    if kind == _MERGE:
        return merge(proposal, groups, choices, leader, rng)
    if kind == _SPLIT:
        return split(proposal, groups, choices, leader, rng)
    if kind == _UNITE:
        return unite(proposal, groups, choices, leader, rng)
    if kind == _DIVIDE:
        return divide(proposal, groups, choices, leader, rng)
    if kind == _REALLOCATE:
        return reallocate(proposal, groups, choices, leader, rng)
    if kind == _HAND_OVER:
        return hand_over(proposal, groups, choices, leader, rng)
    if kind == _ADOPT:
        return adopt(proposal, groups, choices, leader, rng)
    if kind == _RESCALE:
        return rescale(proposal, groups, choices, leader, rng)
    return recouple(proposal, groups, choices, leader, rng)


@compiled
def regroup(
    norms: Normalisers,
    tree: SizeTree,
    cells: Cells,
    groups: Groups,
    mobility: Mobility,
    laws: Laws,
    near: Neighbourhoods,
    partners: Partners,
    leaders: Integers,
    kinds: Integers,
    rng: np.random.Generator,
) -> None:
    """One move of each of `kinds`, for each of `leaders`. Both must have been chosen without a look at the state."""
    proposal = new_proposal(len(near.frequency))
    workspace = new_workspace(norms, cells, mobility, near)
    choices = _Choices(partners, laws, near.frequency, np.full(len(near.frequency), -1))
    for turn, kind in enumerate(kinds):
        log_ratio = _propose(kind, proposal, groups, choices, leaders[turn], rng)
        # A proposal costs in proportion to its members, who are the same on the way back.
        if log_ratio > -np.inf and rng.random() * proposal.size[0] < _USUAL_MEMBERS:
            needed = -log_ratio - rng.standard_exponential()
            decide(norms, tree, cells, groups, mobility, laws, near, proposal, workspace, needed)
