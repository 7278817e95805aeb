"""What comes with a node more often than popularity and the sizes of the sets explain. It is counted in the data."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import gammaincinv
from scipy.stats import poisson

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.fit import Result
from diph_bayes.results.counts import stratum_roots
from diph_bayes.results.summaries import chosen_rows, label_column

_FITTING_ROUNDS = 60
_BLOCK_NUMBERS = 2_000_000
# The ranking is by a low quantile of lift, under a gamma prior around 1 that is worth this many meetings.
_PRIOR_MEETINGS = 2.0
_CAUTION = 0.05


def _due_by_size(data: Hypergraph) -> tuple[Array, Integers]:
    """The meetings due between nodes of any two counts, if edges keep their sizes; and each node's row there.

    A node's odds in an edge are its popularity times a factor for the size, both fitted to the margins.
    """
    sizes, n_edges = np.unique(data.sizes(), return_counts=True)
    counts, where, n_nodes = np.unique(data.degrees(), return_inverse=True, return_counts=True)
    popularity = counts / len(data.indices)
    room = sizes.astype(float)
    for _ in range(_FITTING_ROUNDS):
        popularity = counts / np.maximum((room / (1 + np.outer(popularity, room))) @ n_edges, 1e-300)
        room = sizes / np.maximum((n_nodes * popularity) @ (1 / (1 + np.outer(popularity, room))), 1e-300)
    chances = 1 - 1 / (1 + np.outer(popularity, room))
    # One node takes a place, and leaves one fewer for the other.
    filling = sizes * (sizes - 1) / np.maximum(sizes**2 - n_nodes @ chances**2, 1e-9)
    return (chances * n_edges * np.minimum(filling, 1)) @ chances.T, where


def complements_in(data: Hypergraph, rows: Integers, top: int, level: float) -> pd.DataFrame:
    incidence = data.incidence()
    degrees = data.degrees()
    by_stratum = stratum_roots(data)
    due, kind = _due_by_size(data)
    by_node = incidence[:, rows].T.tocsr()
    tails = checks.interval_tails(level)
    found = [np.empty((4, 0))]
    for start in range(0, len(rows), step := max(1, _BLOCK_NUMBERS // data.n_nodes)):
        block = by_node[start : start + step] @ incidence
        for row, node in enumerate(rows[start : start + step]):
            span = slice(block.indptr[row], block.indptr[row + 1])
            others = block.indices[span]
            met = block.data[span]
            within_strata = (
                data.n_edges * (by_stratum[others] @ by_stratum[node]) / (degrees[others] * float(degrees[node]))
            )
            expected = np.maximum(within_strata * due[kind[node], kind[others]], 1e-9)
            more = np.flatnonzero((met > expected) & (others != node))
            values, which = np.unique(met[more], return_inverse=True)
            cautious = gammaincinv(values + _PRIOR_MEETINGS, _CAUTION)[which] / (expected[more] + _PRIOR_MEETINGS)
            best = more[np.lexsort((others[more], -cautious))[:top]]
            found.append(np.array([np.full(len(best), node), others[best], met[best], expected[best]]))
    first, second, met, expected = np.hstack(found)
    return pd.DataFrame(
        {
            "node": label_column(data.nodes[int(i)] for i in first),
            "complement": label_column(data.nodes[int(j)] for j in second),
            "lift": met / expected,
            "lift_lower": gammaincinv(met, tails[0]) / expected,
            "lift_upper": gammaincinv(met + 1, tails[1]) / expected,
            "met": met.astype(np.int64),
            "expected": expected,
            "clear": (met > 2) & (poisson.sf(met - 1, expected) < 0.05 / data.n_nodes),
        }
    )


def complements(
    idata: Result, nodes: Iterable[Label] | None = None, top: int = 5, *, level: float = 0.9
) -> pd.DataFrame:
    """For each of `nodes` (all, by default), up to `top` others that come with it more often than by chance.

    `met` is counted in the result's data, and `expected` allows for both nodes' popularity, the sizes of the sets and
    any strata. `lift` is their ratio, with an exact Poisson `level` interval. The order is by a cautious estimate of
    lift, so that one chance meeting of rare nodes does not lead. A row is `clear` if chance would not give it among
    all the nodes.
    """
    data = draws_of(idata).hypergraph
    return complements_in(data, chosen_rows(nodes, data.nodes), checks.whole_number(top, "top", 1), level)
