"""The data and options of one fit of groups and themes, checked and packed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.core.jit import Array
from diph_bayes.core.packing import PackedEdges, pack
from diph_bayes.core.problem import resolve_nonempty
from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.errors import InputError
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.independence import sizes_vary_too_little
from diph_bayes.grouping.sampler.state import Neighbourhoods


@dataclass(frozen=True, eq=False)
class GroupProblem:
    hypergraph: Hypergraph
    nonempty: bool
    given_size: bool

    @classmethod
    def of(cls, h: Edges, nonempty: bool | None, given_size: bool | None) -> GroupProblem:
        for name, flag in [("nonempty", nonempty), ("given_size", given_size)]:
            if not isinstance(flag, bool | np.bool_ | None):
                raise InputError(f"{name} must be True, False or None, not {flag!r}.")
        hypergraph = as_hypergraph(h)
        nonempty = resolve_nonempty(hypergraph, nonempty)
        return cls(
            hypergraph,
            nonempty,
            sizes_vary_too_little(hypergraph, nonempty) if given_size is None else bool(given_size),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.hypergraph, self.nonempty, self.given_size)

    @cached_property
    def edges(self) -> PackedEdges:
        return pack(self.hypergraph)[0]

    @cached_property
    def sizes(self) -> Integers:
        """The sizes that have a normaliser of their own: none, unless sizes are given."""
        return np.unique(self.hypergraph.sizes()) if self.given_size else np.empty(0, np.int64)

    @cached_property
    def size_class(self) -> Integers:
        return np.searchsorted(self.sizes, np.diff(self.edges.indptr))

    @cached_property
    def size_law(self) -> Array | None:
        """The sizes' frequencies. Unless all are equal, one more edge is spread over the sizes near those seen."""
        if not self.given_size:
            return None
        counts, seen = np.bincount(self.hypergraph.sizes()).astype(float), self.sizes
        if len(seen) > 1:
            sizes = np.arange(min(self.hypergraph.n_nodes, seen[-1] + max(8, np.ptp(seen))) + 1)
            near = 0.5 ** np.minimum(abs(sizes[:, None] - seen).min(axis=1), 30) * (sizes >= self.nonempty)
            counts = np.pad(counts, (0, len(sizes) - len(counts))) + near / near.sum()
        return counts / counts.sum()

    @cached_property
    def near(self) -> Neighbourhoods:
        edges, shape = self.edges, (len(self.edges.weights), self.hypergraph.n_nodes)
        by_node = csr_array((np.ones(len(edges.indices)), edges.indices, edges.indptr), shape).tocsc()
        frequency = (edges.degrees + 0.5) / (self.hypergraph.n_edges + 1)
        lists = by_node.indptr.astype(np.int64), by_node.indices.astype(np.uint32)
        return Neighbourhoods(edges.indptr, edges.indices, edges.weights, *lists, frequency)
