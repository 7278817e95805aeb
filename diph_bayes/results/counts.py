"""How often pairs of nodes met in the data."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers

# The nodes whose meetings with all others are held at once, which bounds the memory.
_BLOCK = 500


def summing_matrix(labels: Integers, n_labels: int) -> csr_array:
    """The matrix that adds up the rows with the same label."""
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), (n_labels, len(labels)))


def sharing(labels: np.ndarray) -> csr_array:
    """For draws of labels, the share in which each pair has the same. The diagonal is that of having any but -1."""
    draws, nodes = np.nonzero(labels >= 0)
    columns = np.unique(draws * (labels.max() + np.int64(1)) + labels[draws, nodes], return_inverse=True)[1]
    members = csr_array((np.ones(len(nodes)), (nodes, columns)), (labels.shape[1], columns.max(initial=0) + 1))
    shared = csr_array(members @ members.T)
    shared.data /= len(labels)
    return shared


def counts_by_label(hypergraph: Hypergraph, of_edge: Integers, n_labels: int) -> Array:
    """(label, node): the edges with that label that hold the node."""
    return np.asarray((summing_matrix(of_edge, n_labels) @ hypergraph.incidence()).toarray())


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


def meetings_among(data: Hypergraph, nodes: Integers) -> Array:
    """(node, node): the edges that hold both, and on the diagonal those that hold the one."""
    columns = data.incidence()[:, nodes].astype(float)
    return np.asarray((columns.T @ columns).toarray())


def number_customers(data: Hypergraph) -> Integers:
    """Each edge's customer, by first appearance. An edge with none is a stranger's."""
    if data.customers is None:
        return np.arange(data.n_edges)
    keys: Sequence[object] = data.customers
    if None in keys:
        keys = [object() if customer is None else customer for customer in keys]
    number = dict(zip(dict.fromkeys(keys), range(len(keys))))
    return np.fromiter(map(number.__getitem__, keys), np.int64, len(keys))
