"""A partition that compiled code can change in place: of nodes into groups, or of groups into families."""

from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Integers, borrowing, inlined


class Partition(NamedTuple):
    """Each cluster has a slot, and is a linked list: from `first[slot]` through `after[node]` to -1."""

    slot: Integers
    after: Integers
    first: Integers
    size: Integers
    vacant: Integers
    n_vacant: Integers


def partition_of(slots: Integers) -> Partition:
    """There are as many slots as members."""
    first = np.full(len(slots), -1)
    after = np.full(len(slots), -1)
    size = np.bincount(slots, minlength=len(slots))
    for member, slot in enumerate(slots):
        after[member] = first[slot]
        first[slot] = member
    return Partition(
        slots.copy(), after, first, size, np.argsort(size > 0, kind="stable"), np.array([np.sum(size == 0)])
    )


@inlined
def vacant_slot(partition: Partition) -> int:
    """An empty slot. There is one whenever some cluster has two members, or a member has left."""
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
    partition.slot[node] = slot
    partition.after[node] = partition.first[slot]
    partition.first[slot] = node
    partition.size[slot] += 1
