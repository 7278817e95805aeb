"""Nodes that are in the same sets more often than is due. Two flavours of one yoghurt are; so are complements."""

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.evidence.matching import best_matches, excesses
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.sparse_rows import Lists, products

# A set of more nodes says next to nothing of any pair, and would cost the square of its size.
_LARGEST = 2500
# The excess at which the evidence is half of what it can be, so that no count can outweigh all else.
_HALF = 4.0


class SharedSets:
    """What is due is the product of two nodes' total meetings, over those of all nodes in their shop.

    Among few nodes that is too little, so it is never taken for less than their counts alone would give.
    """

    def __init__(self, incidence: csr_array, shop: Integers) -> None:
        sizes = np.diff(incidence.indptr)
        held = incidence[np.flatnonzero((sizes > 1) & (sizes <= _LARGEST))]
        meetings = (np.diff(held.indptr) - 1.0) @ held
        self.reach = meetings / np.sqrt(np.maximum(np.bincount(shop, meetings), 1))[shop]
        n_sets = np.bincount(shop[incidence.indices[incidence.indptr[:-1][sizes > 0]]], minlength=shop.max() + 1)
        n_sets = n_sets * len(sizes) / np.maximum(np.count_nonzero(sizes), 1)
        self.plain_reach = (
            incidence[np.flatnonzero(sizes <= _LARGEST)].sum(axis=0) / np.sqrt(np.maximum(n_sets, 1))[shop]
        )
        self.features = Lists.of(held.T)
        self.holders = Lists.of(held)

    def candidates(self, rows: Integers, allowed: np.ndarray, top: int) -> Integers:
        return best_matches(self.features, self.holders, self.reach, allowed, rows, top)

    def counts(self, first: Integers, second: Integers) -> tuple[Array, Array]:
        """Met, and due."""
        due = np.maximum(self.reach[first] * self.reach[second], self.plain_reach[first] * self.plain_reach[second])
        return products(self.features, first, second), np.maximum(due, 1e-12)

    def excess(self, first: Integers, second: Integers) -> Array:
        """Of met over due, in standard errors."""
        return excesses(*self.counts(first, second))

    def strength(self, first: Integers, second: Integers) -> Array:
        """From 0 to 1."""
        excess = np.maximum(self.excess(first, second), 0)
        return np.asarray(excess**2 / (excess**2 + _HALF**2))
