"""Edges laid out by stratum, for the sampler and for questions to its draws alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Integers
from diph_bayes.numerics.packing import PackedEdges, select
from diph_bayes.results.strata import Strata


class Layout(NamedTuple):
    """Edges of one kind share their themes' weights and normalisers, and kinds of one row their normalisers."""

    strata: Strata
    edges: PackedEdges
    where: Integers  # each original edge's place among `edges`
    kind: Integers  # by edge
    stratum: Integers  # by kind
    row: Integers  # by kind
    pattern: Integers  # by row: which nodes are offered, as a row of `Strata.patterns`
    sizes: Integers  # by row; none at all unless kinds go by size

    @classmethod
    def of(cls, packed: tuple[PackedEdges, Integers], strata: Strata, by_size: bool, merged: bool = True) -> Layout:
        """From what `pack` gives. Equal edges of one stratum become one with a weight, if `merged`."""
        distinct, which = packed
        keys = which * len(strata) + strata.of_edge
        if merged:
            keys, where, copies = np.unique(keys, return_inverse=True, return_counts=True)
        else:
            where = np.argsort(np.argsort(keys, kind="stable"))
            keys = np.sort(keys)
            copies = np.ones(len(keys), np.int64)
        chosen, stratum_of_edge = np.divmod(keys, len(strata))
        edges = select(distinct, chosen, copies.astype(float))

        sizes = np.diff(edges.indptr) if by_size else np.zeros(len(keys), np.int64)
        kinds, kind = np.unique(sizes * len(strata) + stratum_of_edge, return_inverse=True)
        size_of_kind, stratum = np.divmod(kinds, len(strata))
        rows, row = np.unique(size_of_kind * len(strata) + strata.patterns[1][stratum], return_inverse=True)
        size_of_row, pattern = np.divmod(rows, len(strata))
        return cls(strata, edges, where, kind, stratum, row, pattern, size_of_row if by_size else np.empty(0, np.int64))
