"""The law of an edge's size, where sizes are taken as given."""

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.strata import Strata

# With fewer edges than this, equal sizes may be chance.
_ENOUGH_EDGES = 30
# Unseen sizes reach at least this far beyond the largest seen. Each one costs time, but a held-out edge may have it.
_LEAST_REACH = 8
# An unseen size's weight halves with each step from a seen one, but only this often, so that none is all but barred.
_MOST_HALVINGS = 30


def size_law(sizes: Integers, n_nodes: int, nonempty: bool) -> Array:
    """The sizes' frequencies. Unless all are equal, one more edge is spread over the sizes near those seen."""
    counts = np.bincount(sizes).astype(float)
    seen = np.flatnonzero(counts)
    if len(seen) > 1:
        possible = np.arange(min(n_nodes, seen[-1] + max(_LEAST_REACH, np.ptp(seen))) + 1)
        distance = abs(possible[:, None] - seen).min(axis=1)
        near = 0.5 ** np.minimum(distance, _MOST_HALVINGS) * (possible >= nonempty)
        counts = np.pad(counts, (0, len(possible) - len(counts))) + near / near.sum()
    return counts / counts.sum()


def size_laws(overall: Array | None, data: Hypergraph, strata: Strata, nonempty: bool) -> Array | None:
    """(stratum, size). Each has the law of its own edges. In a small one, one more edge follows the `overall` law."""
    if overall is None:
        return None
    if len(strata) == 1:
        return overall[None]
    laws = np.zeros((len(strata), len(overall)))
    for stratum, law in enumerate(laws):
        sizes = data.sizes()[strata.of_edge == stratum]
        if len(sizes) >= _ENOUGH_EDGES:
            own = size_law(sizes, int(strata.offered[stratum].sum()), nonempty)
            law[: len(own)] = own
        else:
            law[:] = (np.bincount(sizes, minlength=len(law)) + overall) / (len(sizes) + 1)
    return laws
