"""Who is in which group and family, and the prior of that.

The prior is a product partition model (Hartigan 1990), with one factor for each family. So the ratio of a move needs
only the families that it touches.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.law.nesting import Nesting
from diph_bayes.grouping.sampler.partition import Partition
from diph_bayes.grouping.sampler.state import Laws
from diph_bayes.numerics.jit import Array, Integers, borrowing, inlined


class Groups(NamedTuple):
    """`nodes` puts nodes in the slots of groups, and `families` those slots in families. An empty slot is alone.

    `coupling` is by slot.
    """

    nodes: Partition
    families: Partition
    strength: Array
    coupling: Array


def nested_slots(groups: Groups) -> np.ndarray:
    """Whether each slot shares its family."""
    return groups.families.size[groups.families.slot] > 1


def bound_nodes(groups: Groups) -> np.ndarray:
    """Whether each node has a substitute, so that its strength matters."""
    return ((groups.nodes.size > 1) | nested_slots(groups))[groups.nodes.slot]


def numbered(slots: Integers, counted: np.ndarray) -> Integers:
    """The counted nodes' slots, numbered in order of their first members; -1 for the other nodes."""
    _, leaders, position = np.unique(slots[counted], return_index=True, return_inverse=True)
    numbers = np.full(len(slots), -1)
    numbers[counted] = np.argsort(np.argsort(leaders))[position]
    return numbers


@inlined
def nesting_of(groups: Groups) -> Nesting:
    return Nesting(groups.nodes.slot, groups.strength, groups.families.slot, groups.coupling)


@inlined
def is_nested(families: Partition, slot: int) -> bool:
    return families.size[families.slot[slot]] > 1


@borrowing
def list_group(nodes: Partition, slot: int, out: Integers, count: int) -> int:
    """Append a group's members to the first `count` of `out`, and return how many there are then."""
    node = nodes.first[slot]
    while node >= 0:
        out[count] = node
        count = count + 1
        node = nodes.after[node]
    return count


@borrowing
def list_family(groups: Groups, family: int, out: Integers, count: int) -> int:
    slot = groups.families.first[family]
    while slot >= 0:
        count = list_group(groups.nodes, slot, out, count)
        slot = groups.families.after[slot]
    return count


@borrowing
def sort_by(members: Integers, rank: Integers) -> None:
    """An order that does not depend on the history of the linked lists."""
    for done in range(1, len(members)):
        node = members[done]
        at = done
        while at > 0 and rank[members[at - 1]] > rank[node]:
            members[at] = members[at - 1]
            at = at - 1
        members[at] = node


@inlined
def log_normal(value: float, mean: float, sd: float) -> float:
    """The log of a normal density, less the terms that do not depend on the value."""
    return -0.5 * ((value - mean) / sd) ** 2


@borrowing
def log_strength_prior(laws: Laws, log_strength: float) -> float:
    """The log-density of a log-strength, up to a constant: a mixture of the usual normal law and the strict one."""
    log_height = math.log((1 - laws.strict_share) / laws.strength_sd)
    usual = log_height + log_normal(log_strength, laws.strength_mean, laws.strength_sd)
    strict = math.log(laws.strict_share / laws.strict_sd) + log_normal(log_strength, laws.strict_mean, laws.strict_sd)
    return max(usual, strict) + math.log1p(math.exp(-abs(usual - strict)))


@inlined
def strength_from_prior(laws: Laws, uniform: float, normal: float) -> float:
    strict = uniform < laws.strict_share
    mean = laws.strict_mean if strict else laws.strength_mean
    sd = laws.strict_sd if strict else laws.strength_sd
    return math.exp(mean + sd * normal)


@borrowing
def log_family_prior(families: Partition, sizes: Integers, laws: Laws, family: int, joined: int) -> float:
    """A family's factor in the prior, with one more node in the slot `joined` if that is one of its own.

    A group of m weighs `founding * joining^(m - 2)`. Neither grows with m, so large groups draw no strangers. Each
    further group of a family costs `nesting`, and `single` if it has one node. A large family can be cut in many ways,
    so its weight is divided by their number, to the power `balance`; or chance alone would cut up every large group.
    """
    total = 0.0
    ways = 0.0
    n_groups = 0
    n_nodes = 0
    n_single = 0
    slot = families.first[family]
    while slot >= 0:
        size = sizes[slot] + (slot == joined)
        if size > 1:
            total = total + laws.log_founding + (size - 2) * laws.log_joining
            ways = ways - math.lgamma(size + 1.0)
        n_groups = n_groups + 1
        n_nodes = n_nodes + size
        n_single = n_single + (size == 1)
        slot = families.after[slot]
    if n_groups == 1:
        return total
    ways += math.lgamma(n_nodes + 1.0)
    return total + (n_groups - 1) * laws.log_nesting + n_single * laws.log_single - laws.balance * ways
