"""Nodes that are never on offer together are no rivals, though a draw may happen to put them in one group."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from diph_bayes.grouping.law.kernels import compact
from diph_bayes.numerics.jit import Integers
from diph_bayes.results.counts import summing_matrix
from diph_bayes.results.strata import Strata


def linked_parts(labels: np.ndarray, strata: Strata, own: Integers) -> np.ndarray:
    """Cut each group or family (draw, node) into the parts that were linked by being on offer together."""
    if strata.everywhere[own].all():
        return labels
    parts = labels.copy()
    for draw, row in enumerate(labels[:, own].astype(np.int64)):
        # A member that is offered everywhere links all the others.
        doubtful = np.flatnonzero((row >= 0) & ~np.isin(row, row[strata.everywhere[own]]))
        mates = summing_matrix(row[doubtful], len(labels[0]))
        first, second = (mates.T @ mates).nonzero()
        linked = strata.together(own[doubtful[first]], own[doubtful[second]])
        if not linked.all():
            links = csr_array((np.ones(linked.sum()), (first[linked], second[linked])), (len(doubtful), len(doubtful)))
            row[doubtful] = len(labels[0]) + connected_components(links, directed=False)[1]
            parts[draw, own] = compact(row)
    return parts
