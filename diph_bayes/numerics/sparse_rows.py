"""Products of chosen pairs of a sparse matrix's rows, without the product of the whole matrix."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.numerics.jit import Array, Integers, compiled


class Lists(NamedTuple):
    """A sparse matrix for compiled code. Each row's entries are sorted."""

    starts: Integers
    entries: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: csr_array) -> "Lists":
        matrix = csr_array(matrix).sorted_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(np.float32))


@compiled
def products(features: Lists, first: Integers, second: Integers) -> Array:
    """Of the features of each pair. The shorter list is sought in the longer."""
    result = np.zeros(len(first))
    starts, entries, values = features
    for pair in range(len(first)):
        short, long = first[pair], second[pair]
        if starts[short + 1] - starts[short] > starts[long + 1] - starts[long]:
            short, long = long, short
        low = starts[long]
        for at in range(starts[short], starts[short + 1]):
            high = starts[long + 1]
            while low < high:
                middle = (low + high) // 2
                if entries[middle] < entries[at]:
                    low = middle + 1
                else:
                    high = middle
            if low < starts[long + 1] and entries[low] == entries[at]:
                result[pair] += values[at] * values[low]
    return result
