"""Each theme's normaliser, kept up to date as single nodes and clusters change.

It is linear in one node's odds: `absent + odds (alone + w shielded) / (1 + w)`, where only `shielded` depends on the
cluster that the node joins. That holds for plain, non-empty and sized edges alike, so the moves need not know which.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.core.jit import Array, borrowing, compiled
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.sampler.partition import Partition, join, leave
from diph_bayes.grouping.sampler.size_tree import SizeTree, rebuild, set_leaf, update_path, without_pick
from diph_bayes.grouping.sampler.state import Cells
from diph_bayes.grouping.vector_math import copy, exp, fill, log


class Normalisers(NamedTuple):
    """`picks` (slot, theme) are the odds that a cluster adds its pick, and `empty` the chance of a barred empty edge.

    With given `sizes`, the `SizeTree` serves in their place. `absent` and `alone` are those of the detached node.
    """

    nonempty: bool
    sizes: Integers
    picks: Array
    empty: Array
    absent: Array
    alone: Array


def new_normalisers(n_nodes: int, n_themes: int, nonempty: bool, sizes: Integers) -> Normalisers:
    by_class = np.ones((max(len(sizes), 1), n_themes))
    return Normalisers(nonempty, sizes, np.zeros((n_nodes, n_themes)), np.zeros(n_themes), by_class, by_class.copy())


@borrowing
def recount(norms: Normalisers, cells: Cells, partition: Partition, slot: int, log_factor: Array) -> None:
    """Work out a cluster's `picks` afresh, and add the log of its factor of `det(I + L)` to `log_factor`."""
    picks, node = norms.picks[slot], partition.first[slot]
    fill(picks, 0.0)
    while node >= 0:
        odds, strength = cells.odds[node], cells.strength[node]
        share = 1 / (1 + strength) if partition.size[slot] > 1 else 1.0
        for k in range(len(picks)):
            picks[k] += strength * odds[k] / (1 + strength + odds[k])
            log_factor[k] += log(1 + share * odds[k])
        node = partition.after[node]
    for k in range(len(picks) if partition.size[slot] > 1 else 0):
        log_factor[k] += log(1 + picks[k])


@borrowing
def read_sizes(norms: Normalisers, tree: SizeTree, out: Array) -> None:
    """The log of the normaliser of each size class and theme."""
    for row, size in enumerate(norms.sizes):
        for k in range(out.shape[1]):
            out[row, k] = log(tree.products[1, size, k]) - size * log(tree.tilt[k])


@compiled
def refresh(norms: Normalisers, tree: SizeTree, cells: Cells, partition: Partition) -> Array:
    """Start afresh, so that rounding does not build up. Return the log-normalisers, by size class and theme."""
    result = np.zeros(norms.absent.shape)
    if len(norms.sizes):
        rebuild(tree, cells, partition)
        read_sizes(norms, tree, result)
        return result
    for slot in range(len(partition.size)):
        recount(norms, cells, partition, slot, result[0])
    for k in range(len(norms.empty) if norms.nonempty else 0):
        norms.empty[k] = math.exp(-result[0, k])
        result[0, k] += math.log(max(-math.expm1(-result[0, k]), 1e-300))
    return result


@borrowing
def _read_shifted(sizes: Integers, polynomial: Array, tilt: Array, out: Array) -> None:
    """The coefficients that a node's own factor of t carries up to each size."""
    for row, size in enumerate(sizes):
        for k in range(len(tilt)):
            out[row, k] = tilt[k] * polynomial[size - 1, k] if size else 0.0


@borrowing
def detach(norms: Normalisers, tree: SizeTree, cells: Cells, partition: Partition, node: int) -> None:
    """Take a node out of the model, and set `absent` and `alone`."""
    slot, odds, strength = partition.slot[node], cells.odds[node], cells.strength[node]
    leave(partition, node)
    if len(norms.sizes):
        set_leaf(tree, cells, partition, slot)
        update_path(tree, slot)
        for row, size in enumerate(norms.sizes):
            copy(tree.products[1, size], norms.absent[row])
        _read_shifted(norms.sizes, tree.products[1], tree.tilt, norms.alone)
        return
    picks, empty, absent, share = norms.picks[slot], norms.empty, norms.absent[0], 1 / (1 + strength)
    if partition.size[slot] == 0:
        for k in range(len(odds)):
            picks[k], empty[k] = 0.0, empty[k] * (1 + odds[k])
    else:
        for k in range(len(odds)):
            picks[k] = max(picks[k] - strength * odds[k] / (1 + strength + odds[k]), 0.0)
            empty[k] *= 1 + odds[k] * share * (1 + strength / (1 + picks[k]))
    for k in range(len(odds)):
        absent[k] = max(1 - empty[k], 0.0)


@borrowing
def shielded(norms: Normalisers, tree: SizeTree, partition: Partition, slot: int, out: Array) -> None:
    """Like `alone`, but with the detached node as this cluster's pick, so that no other member is."""
    if partition.size[slot] == 0:
        for row in range(len(out)):
            copy(norms.alone[row], out[row])
    elif len(norms.sizes):
        _read_shifted(norms.sizes, tree.spare[without_pick(tree, slot)], tree.tilt, out)
    else:
        for k in range(out.shape[1]):
            out[0, k] = 1 / (1 + norms.picks[slot, k])


@borrowing
def attach(norms: Normalisers, tree: SizeTree, cells: Cells, partition: Partition, node: int, slot: int) -> None:
    odds, strength = cells.odds[node], cells.strength[node]
    join(partition, node, slot)
    if len(norms.sizes):
        set_leaf(tree, cells, partition, slot)
        update_path(tree, slot)
        return
    picks, empty = norms.picks[slot], norms.empty
    for k in range(len(odds)):
        whole = (1 + strength) * (1 + picks[k])
        empty[k] *= whole / (whole + odds[k] * (1 + strength + picks[k]))
        picks[k] += strength * odds[k] / (1 + strength + odds[k])


@borrowing
def log_factors(
    norms: Normalisers, tree: SizeTree, cells: Cells, partition: Partition, slots: tuple[int, int], out: Array
) -> None:
    """Bring up to two clusters up to date, and write all of the log-normalisers that depends on them."""
    fill(out[0], 0.0)
    for slot in slots:
        if slot >= 0 and len(norms.sizes):
            set_leaf(tree, cells, partition, slot)
            update_path(tree, slot)
        elif slot >= 0:
            recount(norms, cells, partition, slot, out[0])
    read_sizes(norms, tree, out)


@borrowing
def log_growth(norms: Normalisers, totals: Array, before: Array, after: Array, keep: bool) -> float:
    """How much the edges' log-normalisers grow between two results of `log_factors`. `keep` makes the change last."""
    growth = 0.0
    for row in range(len(totals)):
        for k in range(totals.shape[1]):
            change = after[row, k] - before[row, k]
            if norms.empty[k] > 0:
                empty = norms.empty[k] * exp(-change)
                change += log((1 - empty) / (1 - norms.empty[k]))
                norms.empty[k] = empty if keep else norms.empty[k]
            growth += totals[row, k] * change
    return growth
