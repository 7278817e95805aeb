"""Moves of one node's cluster, strength and level.

Joining a group makes a node rarer. So each move also shifts its log-odds to keep its frequency: in full where a theme's
edges pin them, and together with `level` where only the prior does. The shift depends on nothing that it changes.
"""

import math

import numpy as np

from diph_bayes.core.jit import Array, borrowing, compiled
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.sampler.normalisers import Normalisers, attach, detach, shielded
from diph_bayes.grouping.sampler.partition import Partition, log_joining_odds, vacant_slot
from diph_bayes.grouping.sampler.partners import Partners, offer, offer_chance
from diph_bayes.grouping.sampler.popularity import present
from diph_bayes.grouping.sampler.size_tree import SizeTree
from diph_bayes.grouping.sampler.state import LOG_ODDS_LIMIT, Cells, Neighbourhoods, NodePriors
from diph_bayes.grouping.vector_math import copy, dot, exponentiate, fill, log, take_logs

_OFFERS, _STRENGTH_STEPS = 4, 2


@borrowing
def log_normal(value: float, mean: float, sd: float) -> float:
    return -0.5 * ((value - mean) / sd) ** 2


@borrowing
def plan_shift(cells: Cells, node: int, frequency: float, wanted: Array, extra: float, work: Array) -> float:
    """Turn the `wanted` change of log-odds into the one to propose, and return that of the level, `extra` included."""
    pinned, total = work, 0.0
    fill(pinned, 0.0)
    for totals in cells.totals:
        for k in range(len(wanted)):
            pinned[k] += totals[k]
    for k in range(len(wanted)):
        information = 0.8 * cells.counts[node, k] + 0.2 * frequency * pinned[k] + 1e-9
        pinned[k] = information / (information + cells.precision[node, k])
    for k in range(len(wanted)):
        total += pinned[k]
    level = dot(pinned, wanted) / total
    for k in range(len(wanted)):
        wanted[k] = level + pinned[k] * (wanted[k] - level) + extra
    return level + extra


@borrowing
def shift_gain(cells: Cells, priors: NodePriors, node: int, shift: Array, level: float) -> float:
    """What a shift adds to the log-prior, and to the log-likelihood but for the normalisers."""
    log_odds, centre, precision = cells.log_odds[node], cells.centre[node], cells.precision[node]
    gain = dot(cells.counts[node], shift) + log_normal(cells.level[node] + level, priors.level_mean, priors.level_sd)
    gain -= log_normal(cells.level[node], priors.level_mean, priors.level_sd)
    for k in range(len(shift)):
        gain -= precision[k] * (shift[k] - level) * (log_odds[k] - centre[k] + (shift[k] - level) / 2)
        if not abs(log_odds[k] + shift[k]) < LOG_ODDS_LIMIT:
            return -np.inf
    return gain


@borrowing
def apply_shift(cells: Cells, node: int, shift: Array, level: float) -> None:
    cells.level[node] += level
    for k in range(len(shift)):
        cells.log_odds[node, k] += shift[k]
        cells.centre[node, k] += level
    exponentiate(cells.log_odds[node], cells.odds[node])


@borrowing
def _find_meetings(
    near: Neighbourhoods,
    slot_of: Integers,
    strength: Array,
    node: int,
    row_of: Integers,
    rivals: Array,
    weights: Array,
    found: Integers,
) -> None:
    """For each cluster that has a row, list the node's edges that hold some of it, and their summed strength."""
    for row in range(len(found)):
        found[row] = 0
        rivals[row, 0] = 0.0
    for edge in near.node_edges[near.node_starts[node] : near.node_starts[node + 1]]:
        met = False
        for other in near.edge_nodes[near.edge_starts[edge] : near.edge_starts[edge + 1]]:
            row = row_of[np.uint64(slot_of[other] + 1)]
            if row >= 0:
                rivals[row, found[row]] += strength[other]
                met = True
        for row in range(len(found) if met else 0):
            if rivals[row, found[row]] > 0:
                weights[row, found[row]] = near.weights[edge]
                found[row] += 1
                rivals[row, found[row]] = 0.0


@borrowing
def _log_meetings(rivals: Array, weights: Array, strength: float, work: Array) -> float:
    for at in range(len(rivals)):
        work[at] = log((1 + rivals[at] + strength) / ((1 + rivals[at]) * (1 + strength)))
    return dot(work[: len(rivals)], weights)


@borrowing
def _try(
    cells: Cells,
    priors: NodePriors,
    node: int,
    frequency: float,
    absent: Array,
    factors: Array,
    extra: float,
    needed: float,
    work: Array,
) -> bool:
    """Move from `factors[0]` to `factors[1]` if that, with its shift, gains more than `needed`."""
    shift, grown, terms, old, new = work[0], work[1], work[2], factors[0], factors[1]
    middle = (len(absent)) // 2
    for k in range(len(shift)):
        shift[k] = old[middle, k] / new[middle, k]
    take_logs(shift)
    level = plan_shift(cells, node, frequency, shift, extra, terms)
    gain, odds = shift_gain(cells, priors, node, shift, level), cells.odds[node]
    exponentiate(shift, grown)
    for row in range(len(absent)):
        for k in range(len(shift)):
            terms[k] = (absent[row, k] + new[row, k] * odds[k] * grown[k]) / (absent[row, k] + old[row, k] * odds[k])
        take_logs(terms)
        gain -= dot(cells.totals[row], terms)
    if not gain > needed:
        return False
    apply_shift(cells, node, shift, level)
    for row in range(len(absent)):
        copy(new[row], old[row])
    return True


@compiled
def update_memberships(
    norms: Normalisers,
    tree: SizeTree,
    cells: Cells,
    partition: Partition,
    priors: NodePriors,
    near: Neighbourhoods,
    partners: Partners,
    rng: np.random.Generator,
) -> None:
    """Offer each node a few clusters, then nudge its strength and its level."""
    n_nodes, longest = len(cells.odds), 1
    for node in range(n_nodes):
        longest = max(longest, near.node_starts[node + 1] - near.node_starts[node] + 1)
    rivals, weights, spare = np.empty((_OFFERS + 1, longest)), np.empty((_OFFERS + 1, longest)), np.empty(longest)
    found, slots, row_of = np.empty(_OFFERS + 1, np.int64), np.empty(_OFFERS + 1, np.int64), np.full(n_nodes + 1, -1)
    shields, factors = np.empty((_OFFERS + 1, *norms.absent.shape)), np.empty((2, *norms.absent.shape))
    work, n_edges = np.empty((3, cells.odds.shape[1])), near.weights.sum()
    for node in range(n_nodes):
        slots[0] = partition.slot[node]
        detach(norms, tree, cells, partition, node)
        for row in range(1, _OFFERS + 1):
            partner = offer(partners, node, rng.random())
            slots[row] = vacant_slot(partition) if partner < 0 else partition.slot[partner]
        for row, slot in enumerate(slots):
            if row_of[slot + 1] < 0:
                row_of[slot + 1] = row
                shielded(norms, tree, partition, slot, shields[row])
        _find_meetings(near, partition.slot, cells.strength, node, row_of, rivals, weights, found)

        home, strength, standing = slots[0], cells.strength[node], 0.0
        for turn in range(_OFFERS + _STRENGTH_STEPS + 2):
            slot, proposed, extra, gain = slots[turn] if turn <= _OFFERS else home, strength, 0.0, 0.0
            if turn > _OFFERS + _STRENGTH_STEPS:
                extra = 2 * rng.standard_normal() / math.sqrt(1 + n_edges * near.frequency[node])
            elif turn > _OFFERS and partition.size[slot] > 0:
                proposed *= math.exp((0.3 if turn % 2 else 1.2) * rng.standard_normal())
                gain = log_normal(math.log(proposed), priors.strength_mean, priors.strength_sd)
                gain -= log_normal(math.log(strength), priors.strength_mean, priors.strength_sd)
            elif turn > 0 and (turn > _OFFERS or rng.random() < 0.7):
                proposed = math.exp(priors.strength_mean + priors.strength_sd * rng.standard_normal())
            if turn > 0 and extra == 0 and slot == home and partition.size[slot] == 0:
                strength = proposed
                continue
            row = row_of[slot + 1]
            score = _log_meetings(rivals[row, : found[row]], weights[row], proposed, spare)
            score += log_joining_odds(partition, slot) - math.log(offer_chance(partners, partition, node, slot))
            present(norms, shields[row], proposed, factors[min(turn, 1)])
            needed = standing - score - gain - rng.standard_exponential()
            if turn == 0 or _try(cells, priors, node, near.frequency[node], norms.absent, factors, extra, needed, work):
                home, strength, standing = slot, proposed, score
        for slot in slots:
            row_of[slot + 1] = -1
        cells.strength[node] = strength
        attach(norms, tree, cells, partition, node, home)
