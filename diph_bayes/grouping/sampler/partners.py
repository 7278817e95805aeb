"""The proposal distributions of the moves: whose group a node might join, and how a group is cut.

They are adapted in warm-up and then fixed, so the draws that are kept come from a homogeneous Markov chain. The
acceptance ratios allow for them through `partner_chance`, so the numbers here affect only how fast it mixes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import xlogy

from diph_bayes.grouping.sampler.profiles import Profiles
from diph_bayes.numerics.jit import Array, Integers, borrowing
from diph_bayes.numerics.vector_math import dot

# Partners are sought among this many of the most frequent nodes. It bounds the cost, and rarer ones show little.
_CANDIDATES = 1000
# The partners of each node. More would reach further groups, but `partner_chance` goes through them all.
_KEPT = 24
# The nodes that are worked on at a time, and those whose meetings are kept. Both bound the memory. The kept ones come
# from the first block, so the second must be no larger than the first.
_BLOCK = 1000
_COMPARED = 500
# The shares of proposals to be alone, and to join a node drawn uniformly. The latter keeps every group within reach.
_ALONE = 0.2
_ANYONE = 0.15
# Typical avoidances: within a group and between strangers; then within a group and between those of a family.
_AVOIDANCES = (0.8, 0.0), (0.9, 0.6)
# Like profiles count for a partner only if the two meet less than this share of what is expected. They are scaled down
# and capped, in nats, so that they cannot outweigh clear evidence from the meetings.
_AVOIDING = 0.6
_LIKENESS_WEIGHT = 0.25
_MOST_FROM_LIKENESS = 3
# The bounds on a partner's weight, so that each has some chance and none takes all the proposals.
_PARTNER_WEIGHTS = 0.01, 10


class Partners(NamedTuple):
    """For each node, some others, and running sums of their shares of its proposals.

    `rank` orders the nodes by frequency. For the most frequent, `met` and `expected` are their meetings, as counted and
    as their themes would have them. `profiles` are what the data say of each node's.
    """

    nodes: Integers
    reach: Array
    rank: Integers
    met: NDArray[np.float32]
    expected: NDArray[np.float32]
    profiles: Array


def likely_partners(incidence: csr_array, counts: Array, totals: Array, profiles: Profiles) -> Partners:
    """The frequent nodes that each node meets least, for how often their themes would bring them together."""
    n_nodes = len(counts)
    order = np.argsort(-counts.sum(axis=1), kind="stable")
    frequent = order[:_CANDIDATES]
    known = profiles.values * np.sqrt(1 - profiles.looseness)
    rates = counts[frequent] / np.maximum(totals, 1)
    columns = incidence[:, frequent]
    by_node = incidence.T.tocsr()
    kept = min(_KEPT, len(frequent) - 1)
    nodes = []
    weights = []
    compared = list[NDArray[np.float32]]()
    for start in range(0, n_nodes, _BLOCK):
        rows = order[start : start + _BLOCK]
        met = (by_node[rows] @ columns).toarray()
        expected = counts[rows] @ rates.T + 1e-9
        evidence = np.where(met < expected, xlogy(met, met / expected) + expected - met, 0)
        alike = np.clip(_LIKENESS_WEIGHT * known[rows] @ known[frequent].T, 0, _MOST_FROM_LIKENESS)
        evidence += np.where(met < _AVOIDING * expected, alike, 0)
        evidence[rows[:, None] == frequent] = -1
        best = np.argsort(-evidence, axis=1, kind="stable")[:, :kept]
        nodes.append(frequent[best])
        weights.append(np.clip(np.take_along_axis(evidence, best, axis=1), *_PARTNER_WEIGHTS))
        if not compared:
            compared = [each[:_COMPARED, :_COMPARED].astype(np.float32) for each in (met, expected)]
    rank = np.argsort(order)
    reach = np.cumsum(np.vstack(weights), axis=1)[rank]
    return Partners(np.vstack(nodes)[rank], reach / reach[:, -1:], rank, compared[0], compared[1], known)


@borrowing
def draw_partner(partners: Partners, node: int, uniform: float) -> int:
    """Another node whose group to join, or -1 to be alone."""
    n_nodes = len(partners.nodes)
    if uniform < _ALONE:
        return -1
    if uniform < _ALONE + _ANYONE:
        return (node + 1 + min(int((uniform - _ALONE) / _ANYONE * (n_nodes - 1)), n_nodes - 2)) % n_nodes
    rank = 0
    while partners.reach[node, rank] < (uniform - _ALONE - _ANYONE) / (1 - _ALONE - _ANYONE) - 1e-12:
        rank += 1
    return partners.nodes[node, rank]


@borrowing
def partner_chance(partners: Partners, labels: Integers, node: int, label: int, count: int) -> float:
    """The chance that `draw_partner` gives one of the `count` others with this label; or nobody, if there are none."""
    if count == 0:
        return _ALONE
    share = 0.0
    for rank in range(partners.nodes.shape[1]):
        if labels[partners.nodes[node, rank]] == label:
            share += partners.reach[node, rank] - (partners.reach[node, rank - 1] if rank else 0.0)
    return _ANYONE * count / (len(partners.nodes) - 1) + (1 - _ALONE - _ANYONE) * share


@borrowing
def substitution_evidence(partners: Partners, node: int, other: int, related: bool) -> float:
    """A Poisson log-likelihood ratio of their meetings: one group against one family if `related`, or else no tie."""
    i, j = partners.rank[node], partners.rank[other]
    if max(i, j) >= len(partners.met):
        return 0.0
    within, between = _AVOIDANCES[1] if related else _AVOIDANCES[0]
    return partners.met[i, j] * np.log((1 - within) / (1 - between)) + (within - between) * partners.expected[i, j]


@borrowing
def likeness(partners: Partners, node: int, other: int) -> float:
    return dot(partners.profiles[node], partners.profiles[other])
