"""The clusters of nodes, and their prior.

A partition's prior weight is `founding * joining^(size - 2)` for each group. Both are small, which favours no group.
Neither grows with a group's size, so large groups draw no strangers, and groups that never meet are not merged.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.core.jit import borrowing
from diph_bayes.grouping.edge_pass import Integers


class Partition(NamedTuple):
    """Each cluster has a slot, and is a linked list: from `first[slot]` through `after[node]` to -1."""

    slot: Integers
    after: Integers
    first: Integers
    size: Integers
    vacant: Integers
    n_vacant: Integers
    log_founding: float
    log_joining: float


def all_apart(n_nodes: int, founding: float, joining: float) -> Partition:
    nodes = np.arange(n_nodes)
    arrays = nodes.copy(), np.full(n_nodes, -1), nodes.copy(), np.ones_like(nodes), nodes, np.zeros(1, np.int64)
    return Partition(*arrays, math.log(founding), math.log(joining))


def group_numbers(partition: Partition) -> Integers:
    """-1 for a node on its own, and otherwise its group, numbered in order of first members."""
    slots, leaders, position = np.unique(partition.slot, return_index=True, return_inverse=True)
    shared = partition.size[slots] > 1
    numbers = np.full(len(slots), -1)
    numbers[shared] = np.argsort(np.argsort(leaders[shared]))
    return numbers[position]


@borrowing
def log_joining_odds(partition: Partition, slot: int) -> float:
    """The prior log-odds that a node which has left its cluster joins this one, against staying on its own."""
    size = partition.size[slot]
    return 0.0 if size == 0 else partition.log_founding if size == 1 else partition.log_joining


@borrowing
def vacant_slot(partition: Partition) -> int:
    """An empty slot. There is one whenever a node has left its cluster."""
    return partition.vacant[partition.n_vacant[0] - 1]


@borrowing
def leave(partition: Partition, node: int) -> None:
    slot = partition.slot[node]
    if partition.first[slot] == node:
        partition.first[slot] = partition.after[node]
    else:
        before = partition.first[slot]
        while partition.after[before] != node:
            before = partition.after[before]
        partition.after[before] = partition.after[node]
    partition.slot[node] = -1
    partition.size[slot] -= 1
    if partition.size[slot] == 0:
        partition.vacant[partition.n_vacant[0]] = slot
        partition.n_vacant[0] += 1


@borrowing
def join(partition: Partition, node: int, slot: int) -> None:
    if partition.size[slot] == 0:
        partition.n_vacant[0] -= 1
        at = last = partition.n_vacant[0]
        while partition.vacant[at] != slot:
            at -= 1
        partition.vacant[at] = partition.vacant[last]
    partition.slot[node], partition.after[node] = slot, partition.first[slot]
    partition.first[slot] = node
    partition.size[slot] += 1
