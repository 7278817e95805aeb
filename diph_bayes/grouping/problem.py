"""The data and options of one fit of groups and themes, checked and packed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.errors import InputError
from diph_bayes.grouping.categories import categories
from diph_bayes.grouping.habits import counted_sets
from diph_bayes.grouping.independence import sizes_vary_too_little
from diph_bayes.grouping.layout import Layout
from diph_bayes.grouping.priors import ModelPriors, default_priors
from diph_bayes.grouping.sampler.state import Neighbourhoods
from diph_bayes.grouping.sizes import size_law, size_laws
from diph_bayes.grouping.tail import Tail
from diph_bayes.numerics.checks import resolve_nonempty
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import PackedEdges, pack
from diph_bayes.results.counts import summing_matrix
from diph_bayes.results.stored_edges import warn_if_unsavable
from diph_bayes.results.strata import Strata


@dataclass(frozen=True, eq=False)
class GroupProblem:
    """The `unpooled` most frequent nodes, or all, have popularities of their own. The groups are among those."""

    hypergraph: Hypergraph
    nonempty: bool
    given_size: bool
    unpooled: int | None = None
    # All the sets and which of them `hypergraph` holds, if it lacks some that repeat a customer's habit.
    thinned_from: tuple[Hypergraph, np.ndarray] | None = None

    @classmethod
    def of(cls, h: Edges, nonempty: bool | None, given_size: bool | None) -> GroupProblem:
        for name, flag in [("nonempty", nonempty), ("given_size", given_size)]:
            if not isinstance(flag, bool | np.bool_ | None):
                raise InputError(f"{name} must be True, False or None, not {flag!r}.")
        hypergraph = as_hypergraph(h)
        nonempty = resolve_nonempty(hypergraph, nonempty)
        warn_if_unsavable(hypergraph)
        counted = counted_sets(hypergraph)
        problem = cls(hypergraph, nonempty, bool(given_size))
        if not counted.all():
            problem = replace(problem, hypergraph=hypergraph.take(counted), thinned_from=(hypergraph, counted))
        if given_size is None:
            return problem.but(given_size=sizes_vary_too_little(problem.hypergraph, problem.strata, nonempty))
        return problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.hypergraph, self.nonempty, self.given_size, self.unpooled)

    @cached_property
    def own(self) -> Integers:
        return np.sort(np.argsort(-self.hypergraph.degrees(), kind="stable")[: self.unpooled])

    @property
    def is_pooled(self) -> bool:
        return len(self.own) < self.hypergraph.n_nodes

    @cached_property
    def core(self) -> Hypergraph:
        """The edges without their pooled nodes."""
        if not self.is_pooled:
            return self.hypergraph
        held = self.hypergraph.incidence()[:, self.own]
        return Hypergraph.from_indices(held.indptr, held.indices, range(len(self.own)))

    @cached_property
    def tail(self) -> Tail | None:
        nodes = np.delete(np.arange(self.hypergraph.n_nodes), self.own)
        return Tail.of(self.layout.edges, nodes, self.strata.patterns[0]) if self.is_pooled else None

    @cached_property
    def categories(self) -> list[Integers]:
        """Nodes that never meet say nothing if some strata lack them."""
        steady = self.strata.everywhere[self.own]
        return [levels for levels in categories(self.core, self.given_size) if steady[levels].all()]

    @property
    def priors(self) -> ModelPriors:
        return default_priors(self.given_size, self.hypergraph.n_nodes, self.hypergraph.n_edges, bool(self.categories))

    @cached_property
    def packed(self) -> tuple[PackedEdges, Integers]:
        return pack(self.hypergraph)

    @property
    def distinct_sizes(self) -> Integers:
        """The size of each distinct edge."""
        return np.diff(self.packed[0].indptr)

    def but(self, **changes: Any) -> GroupProblem:
        """With other options, and without working out again what the data alone decide."""
        other = replace(self, **changes)
        vars(other).update({name: getattr(self, name) for name in ("strata", "packed")})
        return other

    @cached_property
    def sizes(self) -> Integers:
        """The sizes that have a normaliser of their own: none, unless sizes are given."""
        return np.unique(self.hypergraph.sizes()) if self.given_size else np.empty(0, np.int64)

    @cached_property
    def strata(self) -> Strata:
        return Strata.of(self.hypergraph)

    @cached_property
    def layout(self) -> Layout:
        # With pools, each copy of an edge has its own arrivals.
        return Layout.of(self.packed, self.strata, self.given_size, merged=not self.is_pooled)

    @cached_property
    def kinds_to_rows(self) -> csr_array:
        return summing_matrix(self.layout.row, len(self.layout.pattern))

    @cached_property
    def kinds_to_strata(self) -> csr_array:
        return summing_matrix(self.layout.stratum, len(self.strata))

    @cached_property
    def size_law(self) -> Array | None:
        data = self.hypergraph
        return size_law(data.sizes(), data.n_nodes, self.nonempty) if self.given_size else None

    @cached_property
    def size_laws(self) -> Array | None:
        return size_laws(self.size_law, self.hypergraph, self.strata, self.nonempty)

    @cached_property
    def near(self) -> Neighbourhoods:
        edges = pack(self.core)[0]
        shape = len(edges.weights), self.core.n_nodes
        by_node = csr_array((np.ones(len(edges.indices)), edges.indices, edges.indptr), shape).tocsc()
        frequency = (edges.degrees + 0.5) / (self.hypergraph.n_edges + 1)
        lists = by_node.indptr.astype(np.int64), by_node.indices.astype(np.uint32)
        return Neighbourhoods(edges.indptr, edges.indices, edges.weights, *lists, frequency)
