"""Moves of whole clusters: merge, split, hand over a frequent node, and rescale.

Every member's log-odds shift so as to keep its frequency in each theme, which a move of one node does only for itself.
"""

import math

import numpy as np

from diph_bayes.core.jit import Array, borrowing, compiled
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.sampler.membership import apply_shift, log_normal, plan_shift, shift_gain
from diph_bayes.grouping.sampler.normalisers import Normalisers, log_factors, log_growth
from diph_bayes.grouping.sampler.partition import Partition, join, leave, log_joining_odds, vacant_slot
from diph_bayes.grouping.sampler.partners import Partners, offer, offer_chance
from diph_bayes.grouping.sampler.size_tree import SizeTree
from diph_bayes.grouping.sampler.state import Cells, Neighbourhoods, NodePriors
from diph_bayes.grouping.vector_math import fill, log

_PSEUDO_EDGES, _NEWTON_STEPS = 8.0, 6
_LARGEST_BLOCK = 400


@borrowing
def _add_fitted_log_odds(
    cells: Cells,
    near: Neighbourhoods,
    slot_of: Integers,
    members: Integers,
    slot: int,
    sign: float,
    out: Array,
    work: Array,
) -> None:
    """Add the log-odds at which one cluster's members would have about their counted frequencies."""
    edges, no_pick, value, slope = work[0], work[1], work[2], work[3]
    fill(edges, _PSEUDO_EDGES)
    fill(no_pick, 0.0)
    for totals in cells.totals:
        for k in range(len(edges)):
            edges[k] += totals[k]
    for step in range(_NEWTON_STEPS + 1):
        fill(value, 1.0)
        fill(slope, 1.0)
        for at, node in enumerate(members):
            if slot_of[node] != slot:
                continue
            strength, counts, extra = cells.strength[node], cells.counts[node], _PSEUDO_EDGES * near.frequency[node]
            own = work[4]
            for k in range(len(edges)):
                frequency, boost = (counts[k] + extra) / edges[k], strength * no_pick[k]
                root = math.sqrt((1 + boost) ** 2 - 4 * boost * frequency)
                own[k] = 2 * frequency / (1 + boost + root)
                value[k] += strength * own[k]
                slope[k] += strength * own[k] * (1 - boost * (1 - own[k]) / root)
            for k in range(len(edges) if step == _NEWTON_STEPS else 0):
                out[at, k] += sign * log((1 + strength) * own[k] / (1 - own[k]))
        for k in range(len(edges)):
            no_pick[k] += (1 - no_pick[k] * value[k]) / slope[k]


@borrowing
def _log_meetings(near: Neighbourhoods, partition: Partition, strength: Array, slot: int, sums: Array) -> float:
    """The cluster's part of `log det L_e` beyond the diagonal, over all edges. `sums` starts and ends as zeros."""
    total = 0.0
    for clearing in range(2 if partition.size[slot] > 1 else 0):
        node = partition.first[slot]
        while node >= 0:
            own = strength[node]
            for edge in near.node_edges[near.node_starts[node] : near.node_starts[node + 1]]:
                if not clearing and sums[edge] > 0:
                    total += near.weights[edge] * math.log((1 + sums[edge] + own) / ((1 + sums[edge]) * (1 + own)))
                sums[edge] = 0.0 if clearing else sums[edge] + own
            node = partition.after[node]
    return total


@borrowing
def _relocate(partition: Partition, members: Integers, slots: Integers) -> float:
    """Return the change in the log-prior."""
    gain = 0.0
    for at in range(len(members)):
        node = members[at]
        old = partition.slot[node]
        if old != slots[at]:
            leave(partition, node)
            gain += log_joining_odds(partition, slots[at]) - log_joining_odds(partition, old)
            join(partition, node, slots[at])
    return gain


@borrowing
def _list_members(partition: Partition, slots: tuple[int, int], out: Integers) -> int:
    count = 0
    for slot in slots:
        node = partition.first[slot] if slot >= 0 else -1
        while node >= 0:
            out[count], count, node = node, count + 1, partition.after[node]
    return count


@compiled
def regroup(
    norms: Normalisers,
    tree: SizeTree,
    cells: Cells,
    partition: Partition,
    priors: NodePriors,
    near: Neighbourhoods,
    partners: Partners,
    leaders: Integers,
    rng: np.random.Generator,
) -> None:
    """One move for each of `leaders`, which must have been chosen without a look at the state."""
    most, n_themes = min(len(cells.odds), _LARGEST_BLOCK), cells.odds.shape[1]
    listed, old_slots, new_slots = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    old_strength, levels, shifts = np.empty(most), np.empty(most), np.empty((most, n_themes))
    factors, work, sums = np.empty((2, *norms.absent.shape)), np.empty((5, n_themes)), np.zeros(len(near.weights))
    for leader in leaders:
        kind, partner, home = rng.random(), offer(partners, leader, rng.random()), partition.slot[leader]
        rescaling, handing_over = kind < 0.25, kind > 0.55
        away = -1 if rescaling or partner < 0 or partition.slot[partner] == home else partition.slot[partner]
        if away < 0 and (partition.size[home] == 1 or (not rescaling and handing_over == (partner >= 0))):
            continue
        if away < 0 and not rescaling:
            away = vacant_slot(partition)
        if partition.size[home] + (partition.size[away] if away >= 0 else 0) > most:
            continue
        slots, gain = (home, away), 0.0
        members = listed[: _list_members(partition, slots, listed)]
        for at, node in enumerate(members):
            old_slots[at] = new_slots[at] = partition.slot[node]
            old_strength[at] = cells.strength[node]
            fill(shifts[at], 0.0)
            if rescaling:
                continue
            if handing_over:
                new_slots[at] = away if node == leader else old_slots[at]
            elif partition.size[away] > 0:
                new_slots[at] = home
            elif node == partner or (node != leader and rng.random() < 0.5):
                new_slots[at] = away
        if handing_over:
            leave(partition, leader)
            gain = math.log(
                offer_chance(partners, partition, leader, home) / offer_chance(partners, partition, leader, away)
            )
            join(partition, leader, home)
        elif not rescaling:
            gain = (len(members) - 2) * math.log(2) * (-1 if partition.size[away] > 0 else 1)

        stretch = extra = 0.0
        log_factors(norms, tree, cells, partition, slots, factors[0])
        for sign in (-1.0, 1.0):
            for slot in slots:
                if slot >= 0 and partition.size[slot] > 0:
                    gain += sign * _log_meetings(near, partition, cells.strength, slot, sums)
                    _add_fitted_log_odds(cells, near, partition.slot, members, slot, sign, shifts, work)
            if sign > 0:
                break
            gain += _relocate(partition, members, new_slots)
            if rescaling:
                step = math.exp(-3 * rng.random()) * rng.standard_normal()
                stretch, extra = (step, 0.0) if kind < 0.15 else (0.0, step)
            for node in members:
                before = math.log(cells.strength[node])
                after = before + stretch
                if handing_over and node == leader:
                    after += rng.standard_normal() * (kind > 0.8)
                cells.strength[node] = math.exp(after)
                gain += log_normal(after, priors.strength_mean, priors.strength_sd)
                gain -= log_normal(before, priors.strength_mean, priors.strength_sd)
        for at, node in enumerate(members):
            levels[at] = plan_shift(cells, node, near.frequency[node], shifts[at], extra, work[0])
            gain += shift_gain(cells, priors, node, shifts[at], levels[at])
        shifted = gain > -np.inf
        if shifted:
            for at, node in enumerate(members):
                apply_shift(cells, node, shifts[at], levels[at])
            log_factors(norms, tree, cells, partition, slots, factors[1])
            if gain - log_growth(norms, cells.totals, factors[0], factors[1], False) > -rng.standard_exponential():
                log_growth(norms, cells.totals, factors[0], factors[1], True)
                continue
        for at, node in enumerate(members):
            cells.strength[node] = old_strength[at]
            for k in range(n_themes):
                shifts[at, k] = -shifts[at, k]
            if shifted:
                apply_shift(cells, node, shifts[at], -levels[at])
        _relocate(partition, members, old_slots)
        log_factors(norms, tree, cells, partition, slots, factors[0])
