"""The data and options of one fit, checked and packed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.numerics.checks import resolve_nonempty
from diph_bayes.numerics.packing import PackedEdges, pack
from diph_bayes.paper.law import constraints
from diph_bayes.results.stored_edges import warn_if_unsavable


@dataclass(frozen=True, eq=False)
class Problem:
    hypergraph: Hypergraph
    edges: PackedEdges
    d: int
    nonempty: bool
    estimate_spread: bool
    fixed_spread: float

    @classmethod
    def of(cls, h: Edges, d: int, nonempty: bool | None, size_spread: bool | float) -> Problem:
        hypergraph = as_hypergraph(h)
        nonempty = resolve_nonempty(hypergraph, nonempty)
        warn_if_unsavable(hypergraph)
        d = constraints.dimension(d, hypergraph.n_nodes)
        is_flag = isinstance(size_spread, bool | np.bool_)
        fixed = 0.0 if is_flag else float(constraints.spread(size_spread))
        return cls(hypergraph, pack(hypergraph)[0], d, nonempty, is_flag and bool(size_spread), fixed)

    def in_dimension(self, d: int) -> Problem:
        return replace(self, d=d)

    @property
    def n_nodes(self) -> int:
        return self.hypergraph.n_nodes

    @property
    def n_edges(self) -> int:
        return self.hypergraph.n_edges

    @property
    def has_spread(self) -> bool:
        return self.estimate_spread or self.fixed_spread > 0

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that give this problem."""
        return {"d": self.d, "nonempty": self.nonempty, "size_spread": self.fixed_spread or self.estimate_spread}
