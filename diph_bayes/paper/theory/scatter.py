"""The scatter of the sets' scores, with those of one customer added up first (Liang and Zeger, 1986)."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import FitWarning, InputError
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import number_customers, summing_matrix

# Sets go in batches whose scores, if dense, would hold about this many numbers.
_BATCH_NUMBERS = 20_000_000
# With fewer clusters than this, clustered errors are known to be too small (Cameron and Miller, 2015).
_FEW_CUSTOMERS = 50


class Scores(NamedTuple):
    """A set's score is a sparse part from its members, plus a dense one that it shares with the rest of its cell.

    The two functions take the numbers of some sets, or of some cells, and give a row of length `size` for each.
    """

    of_members: Callable[[Integers], csr_array]
    of_cells: Callable[[Integers], Array]
    cell_of_set: Integers
    size: int


def scatter(scores: Scores, loads: csr_array) -> Array:
    """`sum s s'` over the rows of `loads`, each of which says how much of each set's score goes into its s."""
    total = np.zeros((scores.size, scores.size))
    n_batches = min(loads.shape[0], loads.shape[1] * scores.size // _BATCH_NUMBERS + 1)
    for batch in np.array_split(np.arange(loads.shape[0]), n_batches):
        sets = np.unique(loads[batch].indices)
        block = loads[batch][:, sets]
        cells, which = np.unique(scores.cell_of_set[sets], return_inverse=True)
        sparse = block @ scores.of_members(sets)
        by_cell = block @ summing_matrix(which, len(cells)).T
        dense = scores.of_cells(cells)
        cross = (by_cell.T @ sparse + 0.5 * (by_cell.T @ (by_cell @ dense))).T @ dense
        total += (sparse.T @ sparse).toarray() + cross + cross.T
    return total


def has_clusters(data: Hypergraph) -> bool:
    """Whether some customer has several sets."""
    return data.customers is not None and int(number_customers(data).max()) + 1 < data.n_edges


def customer_loads(data: Hypergraph) -> csr_array:
    """For `scatter`, so that it gives the mean for a set. A set with no customer stands alone."""
    customer = number_customers(data)
    count = int(customer.max()) + 1
    if not has_clusters(data):
        return summing_matrix(customer, count) / np.sqrt(data.n_edges)
    if count == 1:
        raise InputError("All the sets are one customer's, so errors cannot be clustered. Leave the customers out.")
    # Customers of very unequal weight count for fewer.
    effective = data.n_edges**2 / np.sum(np.bincount(customer) ** 2.0)
    if effective < _FEW_CUSTOMERS:
        warnings.warn(
            f"The sandwich is clustered by customer, and these weigh as about {effective:.0f} equal customers. With"
            f" under {_FEW_CUSTOMERS}, its intervals are too narrow.",
            FitWarning,
            stacklevel=5,
        )
    # The scores sum to zero at the MLE, which costs one degree of freedom.
    return summing_matrix(customer, count) * np.sqrt(count / (count - 1) / data.n_edges)
