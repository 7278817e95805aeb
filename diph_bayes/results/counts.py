"""How often pairs of nodes met in the data, and how often their counts alone would have them meet."""

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.numerics.jit import Array, Integers

_BLOCK = 500


def summing_matrix(labels: Integers, n_labels: int) -> csr_array:
    """The matrix that adds up the rows with the same label."""
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), (n_labels, len(labels)))


def counts_by_label(hypergraph: Hypergraph, of_edge: Integers, n_labels: int) -> Array:
    """(label, node): the edges with that label that hold the node."""
    return np.asarray((summing_matrix(of_edge, n_labels) @ hypergraph.incidence()).toarray())


def number_strata(data: Hypergraph) -> tuple[dict[Label | None, int], Integers]:
    """Each stratum's number, by first appearance, and each edge's. Data with no strata has one, labelled None."""
    if data.strata is None:
        return {None: 0}, np.zeros(data.n_edges, np.int64)
    position: dict[Label | None, int] = {label: at for at, label in enumerate(dict.fromkeys(data.strata))}
    return position, np.array([position[label] for label in data.strata], np.int64)


def times_met(data: Hypergraph, first: Integers, second: Integers) -> Integers:
    nodes, where = np.unique(first, return_inverse=True)
    incidence = data.incidence()
    met = np.zeros(len(first))
    by_node = incidence[:, nodes].T.tocsr()
    for start in range(0, len(nodes), _BLOCK):
        pairs = (where >= start) & (where < start + _BLOCK)
        block = by_node[start : start + _BLOCK] @ incidence
        block.sort_indices()
        met[pairs] = block[where[pairs] - start, second[pairs]]
    return met.astype(np.int64)


def stratum_roots(data: Hypergraph) -> Array:
    """(node, stratum). The product of two rows is the meetings due if the two are independent within each stratum."""
    of_edge = number_strata(data)[1]
    sizes = np.bincount(of_edge)
    return np.ascontiguousarray(counts_by_label(data, of_edge, len(sizes)).T / np.sqrt(sizes))


def counted(data: Hypergraph, first: Integers, second: Integers) -> dict[str, np.ndarray]:
    """The columns `met` and `expected`."""
    expected = sum((column[first] * column[second] for column in stratum_roots(data).T), np.zeros(len(first)))
    return {"met": times_met(data, first, second), "expected": expected}
