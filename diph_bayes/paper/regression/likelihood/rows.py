"""All that the normaliser needs of a regression's sets: how many of each size share each row of covariates."""

from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array, Integers


class Rows(NamedTuple):
    """Row r has the predictors `matrix[r]` and the nodes `offered[pattern[r]]`, as zeros and ones.

    A cell is the sets of one row and one size. Those of row r are `starts[r]` to `starts[r + 1]`, by rising size.
    """

    matrix: Array
    pattern: Integers
    offered: Array
    starts: Integers
    sizes: Integers
    counts: Array

    @property
    def totals(self) -> Array:
        """The number of sets in each row."""
        return np.asarray(np.add.reduceat(self.counts, self.starts[:-1]))

    @property
    def row_of_cell(self) -> Integers:
        return np.repeat(np.arange(len(self.matrix)), np.diff(self.starts))

    def one_set(self, row: int, size: int) -> "Rows":
        cell = np.array([0, 1]), np.array([size]), np.ones(1)
        return Rows(self.matrix[row : row + 1], self.pattern[row : row + 1], self.offered, *cell)


def distinct_rows(table: Array) -> tuple[Integers, Integers]:
    """The first place of each distinct row, and which of those each row is."""
    # Adding zero turns -0.0 into 0.0, whose bytes differ.
    whole = np.ascontiguousarray(table + 0.0)
    keys = whole.view(f"V{whole.itemsize * whole.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first, which


def gather_rows(matrix: Array, pattern: Integers, offered: np.ndarray, sizes: Integers) -> tuple[Rows, Integers]:
    """From each set's predictors, pattern and size. Also return the cell of each set."""
    first, row_of_set = distinct_rows(np.column_stack([matrix, pattern]))
    n_sizes = int(sizes.max()) + 1
    cells, cell_of_set, counts = np.unique(row_of_set * n_sizes + sizes, return_inverse=True, return_counts=True)
    rows = Rows(
        matrix=np.ascontiguousarray(matrix[first], np.float64),
        pattern=pattern[first].astype(np.int64),
        offered=np.ascontiguousarray(offered, np.float64),
        starts=np.searchsorted(cells // n_sizes, np.arange(len(first) + 1)),
        sizes=cells % n_sizes,
        counts=counts.astype(np.float64),
    )
    return rows, cell_of_set


def one_row(predictors: Array, n_nodes: int) -> Rows:
    """One empty set with these predictors, and with every node on offer."""
    nothing = np.zeros(1, np.int64)
    return gather_rows(predictors[None], nothing, np.ones((1, n_nodes)), nothing)[0]


def covariate_cells(predictors: Array, most: int) -> Integers:
    """Number the sets so that like predictors share a number. The most varied cell is halved until there are enough."""
    cells = [np.arange(len(predictors))]
    scatters = [predictors.var(axis=0) * len(predictors)]
    while len(cells) < most and np.max(scatters) > 1e-9:
        worst, column = np.unravel_index(np.argmax(scatters), (len(cells), predictors.shape[1]))
        members = cells.pop(worst)
        scatters.pop(worst)
        is_low = predictors[members, column] <= predictors[members, column].mean()
        for half in (members[is_low], members[~is_low]):
            cells.append(half)
            scatters.append(predictors[half].var(axis=0) * len(half))
    numbers = np.empty(len(predictors), np.int64)
    for number, members in enumerate(cells):
        numbers[members] = number
    return numbers
