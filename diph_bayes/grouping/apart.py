"""Nodes that are never on offer together are no rivals, though a draw may happen to put them in one group."""

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from diph_bayes.numerics.jit import Integers
from diph_bayes.results.strata import Strata


def linked_parts(labels: np.ndarray, strata: Strata, own: Integers) -> np.ndarray:
    """Cut each group or family (draw, node) into the parts that strata link. No stratum's law changes by that."""
    if strata.offered.all(axis=1).any():
        return labels
    offers = strata.patterns[0][:, own]
    everywhere = strata.everywhere[own]
    parts = labels.copy()
    for draw, row in enumerate(labels[:, own].astype(np.int64)):
        # A member that is offered everywhere links all the others.
        doubtful = np.flatnonzero((row >= 0) & ~np.isin(row, row[everywhere]))
        if not len(doubtful):
            continue
        pattern, member = np.nonzero(offers[:, doubtful])
        meeting = np.unique(row[doubtful[member]] * len(offers) + pattern, return_inverse=True)[1]
        links = csr_array((np.ones(len(member)), (member, meeting)))
        part = connected_components(block_array([[None, links], [links.T, None]]), directed=False)[1]
        row[doubtful] = len(labels[0]) + part[: len(doubtful)]
        parts[draw, own] = np.unique(np.append(row, -1), return_inverse=True)[1][:-1] - 1
    return parts
