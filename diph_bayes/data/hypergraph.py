"""A list of sets over labelled nodes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from diph_bayes.data.labels import Label, index_labels, locate, sort_labels, unknown_node


class Hypergraph:
    """A list of sets (edges) over labelled nodes. Repeated and empty edges are kept.

    Parameters
    ----------
    edges
        An iterable of edges, each an iterable of labels. A label repeated within an edge counts once.
    nodes
        All labels, in the order that arrays should follow. By default, those in `edges`, sorted.
    """

    nodes: tuple[Label, ...]
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]

    def __init__(self, edges: Iterable[Iterable[Label]], nodes: Iterable[Label] | None = None) -> None:
        rows = [edge if isinstance(edge, str) else tuple(edge) for edge in edges]
        position = index_labels(sort_labels(set(chain.from_iterable(rows))) if nodes is None else nodes)
        members = [locate(row, position) for row in rows]
        self._set(np.cumsum([0, *map(len, members)]), np.fromiter(chain.from_iterable(members), np.int32), position)

    @classmethod
    def from_indices(cls, indptr: ArrayLike, indices: ArrayLike, nodes: Iterable[Label]) -> Hypergraph:
        """Build from positions: edge `e` holds the distinct nodes at `indices[indptr[e]:indptr[e + 1]]`."""
        hypergraph = cls.__new__(cls)
        hypergraph._set(indptr, indices, nodes)
        return hypergraph

    def _set(self, indptr: ArrayLike, indices: ArrayLike, nodes: Iterable[Label]) -> None:
        self.nodes = tuple(nodes)
        self.indptr = np.array(indptr, dtype=np.int64)
        self.indices = np.array(indices, dtype=np.int32)
        self.indptr.flags.writeable = self.indices.flags.writeable = False

    @cached_property
    def edges(self) -> tuple[tuple[Label, ...], ...]:
        """One tuple of labels an edge, in input order."""
        labels = [self.nodes[i] for i in self.indices.tolist()]
        return tuple(tuple(labels[start:stop]) for start, stop in pairwise(self.indptr.tolist()))

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        return len(self.indptr) - 1

    def sizes(self) -> NDArray[np.int64]:
        """The number of nodes in each edge."""
        return np.diff(self.indptr)

    def degrees(self) -> NDArray[np.int64]:
        """The number of edges that hold each node."""
        return np.bincount(self.indices, minlength=self.n_nodes)

    def incidence(self) -> csr_array:
        """The edges x nodes matrix of zeros and ones."""
        arrays = np.ones(len(self.indices)), self.indices.copy(), self.indptr.copy()
        matrix = csr_array(arrays, shape=(self.n_edges, self.n_nodes))
        matrix.sort_indices()
        return matrix

    def take(self, edges: ArrayLike) -> Hypergraph:
        """The edges at the given positions (or where a mask is true), over the same nodes."""
        chosen = np.arange(self.n_edges)[np.asarray(edges)]
        sizes = self.sizes()[chosen]
        indptr = np.concatenate([[0], np.cumsum(sizes)])
        source = np.repeat(self.indptr[chosen] - indptr[:-1], sizes) + np.arange(indptr[-1])
        return Hypergraph.from_indices(indptr, self.indices[source], self.nodes)

    def __len__(self) -> int:
        return self.n_edges

    def __repr__(self) -> str:
        return f"Hypergraph({self.n_edges:,} edges on {self.n_nodes:,} nodes)"


Edges = Hypergraph | Iterable[Iterable[Label]]


def as_hypergraph(edges: Edges, nodes: Sequence[Label] | None = None) -> Hypergraph:
    """Accept edges in any supported form; with `nodes`, match them to those labels by name."""
    if not isinstance(edges, Hypergraph):
        return Hypergraph(edges, nodes)
    if nodes is None or edges.nodes == tuple(nodes):
        return edges
    position = index_labels(nodes)
    indices = np.array([position.get(label, -1) for label in edges.nodes], dtype=np.int32)[edges.indices]
    if (indices < 0).any():
        raise unknown_node(edges.nodes[edges.indices[np.argmin(indices)]], nodes)
    return Hypergraph.from_indices(edges.indptr, indices, position)
