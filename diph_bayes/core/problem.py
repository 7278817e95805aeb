"""The data and options of one fit, checked and packed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from diph_bayes.core import checks
from diph_bayes.core.packing import PackedEdges, pack
from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.errors import InputError


def resolve_nonempty(hypergraph: Hypergraph, nonempty: bool | None) -> bool:
    """Check that there is something to fit, and say whether to condition on non-empty edges."""
    if hypergraph.n_edges == 0:
        raise InputError("There are no edges to fit.")
    n_empty = int(np.sum(hypergraph.sizes() == 0))
    if n_empty == hypergraph.n_edges:
        raise InputError("Every edge is empty, so there is nothing to fit.")
    if nonempty and n_empty:
        raise InputError(f"nonempty=True, but {n_empty:,} of the edges are empty. Drop them, or pass nonempty=False.")
    return n_empty == 0 if nonempty is None else bool(nonempty)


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
        d = checks.dimension(d, hypergraph.n_nodes)
        is_flag = isinstance(size_spread, bool | np.bool_)
        fixed = 0.0 if is_flag else float(checks.spread(size_spread))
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
