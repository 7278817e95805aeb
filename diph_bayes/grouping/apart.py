"""Nodes that are never on offer together, or only sell at different times, are no substitutes.

A draw may still put them in one group: by chance in the first case, and in the second because the fit's periods know
only of absences, so that repulsion is its cheapest account of a summer item and a winter one.
"""

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.grouping.law.kernels import compact
from diph_bayes.numerics.jit import Integers
from diph_bayes.numerics.significance import ERROR_RATE, TOLERANCE, chance_of_so_few
from diph_bayes.results.confounders import Confounders
from diph_bayes.results.counts import sharing, summing_matrix, times_met
from diph_bayes.results.strata import Strata


def kept_apart_by_calendar(group: np.ndarray, family: np.ndarray, data: Hypergraph, strata: Strata) -> csr_array:
    """(node, node): the pairs that repel in some draw, sell at different times, and show no avoidance beyond that."""
    shape = data.n_nodes, data.n_nodes
    if data.dates is None:
        return csr_array(shape, dtype=bool)
    confounders = Confounders(data, strata.of_edge)
    first, second = (nodes.astype(np.int64) for nodes in triu(sharing(group) + sharing(family), 1).nonzero())
    timed = confounders.at_different_times(first, second)
    first, second = first[timed], second[timed]
    expected = confounders.strata.expected(first, second) * confounders.calendar_lift(first, second)
    expected *= min(confounders.strata.overall_lift, 1)
    dispersion = confounders.dispersion(first, second, expected)
    explained = chance_of_so_few(times_met(data, first, second), expected / TOLERANCE, dispersion) >= ERROR_RATE
    found = csr_array((np.ones(explained.sum(), bool), (first[explained], second[explained])), shape)
    return found + found.T


def linked_parts(labels: np.ndarray, strata: Strata, own: Integers, by_calendar: csr_array) -> np.ndarray:
    """Cut each group or family (draw, node) into the parts that were linked by being on sale together."""
    # A member that is always on sale links all the others.
    steady = (strata.everywhere & (np.diff(by_calendar.indptr) == 0))[own]
    if steady.all():
        return labels
    parts = labels.copy()
    for draw, row in enumerate(labels[:, own].astype(np.int64)):
        doubtful = np.flatnonzero((row >= 0) & ~np.isin(row, row[steady]))
        if not len(doubtful):
            continue
        mates = summing_matrix(row[doubtful], len(labels[0]))
        first, second = (mates.T @ mates).nonzero()
        pairs = own[doubtful[first]], own[doubtful[second]]
        linked = strata.together(*pairs) & ~by_calendar[pairs]
        if not linked.all():
            links = csr_array((np.ones(linked.sum()), (first[linked], second[linked])), (len(doubtful), len(doubtful)))
            row[doubtful] = len(labels[0]) + connected_components(links, directed=False)[1]
            parts[draw, own] = compact(row)
    return parts
