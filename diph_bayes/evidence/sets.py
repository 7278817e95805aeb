"""Nodes that are in the same sets more often than by chance. Two flavours of one yoghurt are; so are complements."""

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.evidence.matching import best_matches, excesses
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.sparse_rows import Lists, products

# A set of more nodes says next to nothing of any pair, and would cost the square of its size.
_LARGEST = 2500


class SharedSets:
    """What is expected is the product of two nodes' total meetings, over those of all nodes in their shop.

    Among few nodes that is too little, so it is never taken for less than their counts alone would give.
    """

    # The excess at which the evidence is half of what it can be, so that no count can outweigh all else.
    half_strength = 4.0

    def __init__(self, incidence: csr_array, shop: Integers, customer: Integers | None = None) -> None:
        sizes = np.diff(incidence.indptr)
        rows = np.flatnonzero((sizes > 1) & (sizes <= _LARGEST))
        self._owners = None
        if customer is not None:
            rows = rows[np.argsort(customer[rows], kind="stable")]
            self._owners = customer[rows]
        held = incidence[rows]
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

    def met(self, first: Integers, second: Integers) -> Array:
        return products(self.features, first, second)

    def plain_expected(self, first: Integers, second: Integers) -> Array:
        """By the two nodes' counts alone."""
        return np.asarray(np.maximum(self.plain_reach[first] * self.plain_reach[second], 1e-12))

    def counts(self, first: Integers, second: Integers) -> tuple[Array, Array]:
        """Met, and expected. A customer who has the two together again and again counts once."""
        expected = np.maximum(self.reach[first] * self.reach[second], self.plain_expected(first, second))
        return products(self.features, first, second, self._owners), expected

    def excess(self, first: Integers, second: Integers) -> Array:
        """Of met over expected, in standard errors."""
        return excesses(*self.counts(first, second))

    def strength_of(self, excess: Array) -> Array:
        """From 0 to 1."""
        squared = np.maximum(excess, 0) ** 2
        return np.asarray(squared / (squared + self.half_strength**2))

    def strength(self, first: Integers, second: Integers) -> Array:
        return self.strength_of(self.excess(first, second))
