"""Products of chosen pairs of a sparse matrix's rows, without the product of the whole matrix."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.numerics.jit import Array, Integers, compiled, inlined


class Lists(NamedTuple):
    """A sparse matrix for compiled code. Each row's entries are sorted."""

    starts: Integers
    entries: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: csr_array) -> "Lists":
        matrix = csr_array(matrix).sorted_indices()
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(np.float32))


@inlined
def _seek(entries: np.ndarray, low: int, high: int, wanted: int) -> int:
    """The first place from `low` up to `high` whose entry is not below the wanted one."""
    while low < high:
        middle = (low + high) // 2
        if entries[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def products(rows: Lists, first: Integers, second: Integers, owners: np.ndarray | None = None) -> Array:
    """Of each pair of rows. The shorter is sought in the longer.

    Given the columns' `owners`, in rising order, only the first shared column of each owner counts.
    """
    result = np.zeros(len(first))
    starts, entries, values = rows
    for pair in range(len(first)):
        short, long = first[pair], second[pair]
        if starts[short + 1] - starts[short] > starts[long + 1] - starts[long]:
            short, long = long, short
        place = starts[long]
        counted = -1
        for at in range(starts[short], starts[short + 1]):
            place = _seek(entries, place, starts[long + 1], entries[at])
            if place < starts[long + 1] and entries[place] == entries[at]:
                if owners is not None:
                    if owners[entries[at]] == counted:
                        continue
                    counted = owners[entries[at]]
                result[pair] += values[at] * values[place]
    return result
