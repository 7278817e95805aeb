"""Edges laid out for the compiled likelihood: distinct, weighted, and sorted by size."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, compiled


class PackedEdges(NamedTuple):
    """Weighted edges, with the two sums of the weights that every evaluation needs."""

    indptr: NDArray[np.int64]
    indices: NDArray[np.uint32]
    weights: Array
    degrees: Array
    size_counts: Array


@compiled
def weigh(indptr: NDArray[np.int64], indices: NDArray[np.uint32], weights: Array, n_nodes: int) -> PackedEdges:
    """Attach weights to edges."""
    degrees = np.zeros(n_nodes)
    largest = 0
    for edge in range(len(weights)):
        largest = max(largest, indptr[edge + 1] - indptr[edge])
    size_counts = np.zeros(largest + 1)
    for edge in range(len(weights)):
        size_counts[indptr[edge + 1] - indptr[edge]] += weights[edge]
        for at in range(indptr[edge], indptr[edge + 1]):
            degrees[indices[at]] += weights[edge]
    return PackedEdges(indptr, indices, weights, degrees, size_counts)


def pack(hypergraph: Hypergraph) -> tuple[PackedEdges, NDArray[np.int64]]:
    """Merge repeated edges into weights. Also return where each of the original edges went."""
    sizes = hypergraph.sizes()
    where = np.empty(hypergraph.n_edges, dtype=np.int64)
    members = [np.empty(0, np.int32)]
    distinct_sizes = [np.zeros(1, np.int64)]
    n_distinct = 0
    for size in np.unique(sizes):
        edges = np.flatnonzero(sizes == size)
        rows = np.sort(hypergraph.indices[hypergraph.indptr[edges, None] + np.arange(size)], axis=1)
        first, group = _distinct_rows(rows)
        where[edges] = n_distinct + group
        n_distinct += len(first)
        members.append(rows[first].ravel())
        distinct_sizes.append(np.full(len(first), size))
    indptr = np.cumsum(np.concatenate(distinct_sizes))
    weights = np.bincount(where, minlength=n_distinct).astype(np.float64)
    return weigh(indptr, np.concatenate(members).astype(np.uint32), weights, hypergraph.n_nodes), where


def _distinct_rows(rows: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    if rows.shape[1] == 0:
        return np.zeros(1, np.int64), np.zeros(len(rows), np.int64)
    keys = rows.astype(">u4").view(f"V{4 * rows.shape[1]}").ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first, group


def select(edges: PackedEdges, chosen: NDArray[np.int64], weights: Array | None = None) -> PackedEdges:
    """The chosen edges, with their own weights unless others are given."""
    sizes = edges.indptr[chosen + 1] - edges.indptr[chosen]
    indptr = np.concatenate([[0], np.cumsum(sizes)])
    source = np.repeat(edges.indptr[chosen] - indptr[:-1], sizes) + np.arange(indptr[-1])
    weights = edges.weights[chosen] if weights is None else weights
    return weigh(indptr, edges.indices[source], weights, len(edges.degrees))
