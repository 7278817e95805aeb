"""Nodes whose names are spelt alike. Labels that are only codes are no evidence."""

from collections.abc import Sequence

import numpy as np

from diph_bayes.data.labels import Label
from diph_bayes.evidence.matching import best_matches
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.sparse_rows import Lists, products
from diph_bayes.numerics.spelling import trigram_rows

# A trigram in more names than this finds no candidates, which bounds the search. It still counts in the cosine.
_COMMONEST = 1500


class LikeNames:
    def __init__(self, labels: Sequence[Label]) -> None:
        rows = trigram_rows(labels)
        self.exist = rows.nnz > 0
        self.features = Lists.of(rows)
        holders = rows.T.tocsr()
        counts = np.diff(holders.indptr)
        holders.data[np.repeat(counts > _COMMONEST, counts)] = 0
        holders.eliminate_zeros()
        self.holders = Lists.of(holders)

    def candidates(self, rows: Integers, allowed: np.ndarray, top: int) -> Integers:
        return best_matches(self.features, self.holders, np.empty(0), allowed, rows, top)

    def strength(self, first: Integers, second: Integers) -> Array:
        """The cosine, from 0 to 1."""
        return np.minimum(products(self.features, first, second), 1)
