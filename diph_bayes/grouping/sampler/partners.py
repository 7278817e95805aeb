"""Whose cluster a node is offered. The offers are learned in warm-up and then fixed, so they affect only the speed."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import xlogy

from diph_bayes.core.jit import Array, borrowing
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.sampler.partition import Partition

_CANDIDATES, _KEPT, _BLOCK = 1000, 24, 1000
_ALONE, _ANYONE = 0.2, 0.15


class Partners(NamedTuple):
    """For each node, some others, and running sums of their shares of its offers."""

    nodes: Integers
    reach: Array


def likely_partners(incidence: csr_array, counts: Array, totals: Array) -> Partners:
    """The frequent nodes that each node meets least, for how often their themes would bring them together."""
    n_nodes = len(counts)
    frequent = np.argsort(-counts.sum(axis=1), kind="stable")[:_CANDIDATES]
    rates, columns, by_node = counts[frequent] / np.maximum(totals, 1), incidence[:, frequent], incidence.T.tocsr()
    kept, nodes, weights = min(_KEPT, len(frequent) - 1), [], []
    for start in range(0, n_nodes, _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, n_nodes))
        met, expected = (by_node[rows] @ columns).toarray(), counts[rows] @ rates.T + 1e-9
        evidence = np.where(met < expected, xlogy(met, met / expected) + expected - met, 0)
        evidence[rows[:, None] == frequent] = -1
        best = np.argsort(-evidence, axis=1, kind="stable")[:, :kept]
        nodes.append(frequent[best])
        weights.append(np.clip(np.take_along_axis(evidence, best, axis=1), 0.01, 10))
    reach = np.cumsum(np.vstack(weights), axis=1)
    return Partners(np.vstack(nodes), reach / reach[:, -1:])


@borrowing
def offer(partners: Partners, node: int, uniform: float) -> int:
    """Another node whose cluster to join, or -1 to be alone."""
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
def offer_chance(partners: Partners, partition: Partition, node: int, slot: int) -> float:
    """The chance that `offer` leads to this slot, for a node that has left its own."""
    if partition.size[slot] == 0:
        return _ALONE
    share = 0.0
    for rank in range(partners.nodes.shape[1]):
        if partition.slot[partners.nodes[node, rank]] == slot:
            share += partners.reach[node, rank] - (partners.reach[node, rank - 1] if rank else 0.0)
    return _ANYONE * partition.size[slot] / (len(partners.nodes) - 1) + (1 - _ALONE - _ANYONE) * share
