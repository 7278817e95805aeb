"""The rare nodes that are pooled, and where they occur."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import PackedEdges

# More pools tell rare nodes apart better, but each needs enough data for a rate in every theme.
_INCIDENCES_A_POOL = 1000
# One pool would make all rare nodes alike, and the cost of drawing each node's pool grows with their number.
_FEWEST_POOLS = 4
_MOST_POOLS = 256


def pools_for(incidences: int) -> int:
    return int(np.clip(incidences // _INCIDENCES_A_POOL, _FEWEST_POOLS, _MOST_POOLS))


class Tail(NamedTuple):
    """The pooled `nodes`, each with its incidences from `starts`: their `edge`, and `place` among all edges' nodes.

    A node's `offer` is a row of `offers` (offer, pattern), which says which of the strata's patterns have it.
    """

    nodes: Integers
    starts: Integers
    edge: np.ndarray
    place: np.ndarray
    offer: Integers
    offers: Array
    n_pools: int

    @classmethod
    def of(cls, edges: PackedEdges, nodes: Integers, patterns: np.ndarray) -> Tail:
        places = np.arange(1, len(edges.indices) + 1, dtype=np.int32)
        by_node = csr_array((places, edges.indices, edges.indptr), (len(edges.weights), len(edges.degrees)))
        by_node = by_node.tocsc()[:, nodes]
        packed = np.ascontiguousarray(np.packbits(patterns[:, nodes].T, axis=1))
        _, first, offer = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
        offers = np.ascontiguousarray(patterns[:, nodes[first]].T, float)
        incidences = by_node.indptr.astype(np.int64), by_node.indices.astype(np.int32), by_node.data - 1
        return cls(nodes, *incidences, offer, offers, pools_for(by_node.nnz))
