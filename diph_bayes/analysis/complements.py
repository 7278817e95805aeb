"""What comes with a node more often than popularity and the sizes of the sets explain. It is counted in the data."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.significance import ERROR_RATE, chance_of_so_many
from diph_bayes.paper.fit import Result
from diph_bayes.results.counts import counts_by_label
from diph_bayes.results.draws import Draws
from diph_bayes.results.strata import Strata
from diph_bayes.results.summaries import chosen_rows, label_column

_FITTING_ROUNDS = 60
_BLOCK_NUMBERS = 2_000_000
# The ranking is by a low quantile of lift, under a gamma prior around 1 that is worth this many meetings.
_PRIOR_MEETINGS = 2.0
_CAUTION = 0.05
FEWEST_CLEAR_MEETINGS = 3


def _due_by_size(edge_sizes: Integers, degrees: Array) -> tuple[Array, Integers]:
    """The meetings due between nodes of any two counts, if edges keep their sizes; and each node's row there.

    A node's odds in an edge are its popularity times a factor for the size, both fitted to the margins.
    """
    sizes, n_edges = np.unique(edge_sizes, return_counts=True)
    counts, where, n_nodes = np.unique(degrees, return_inverse=True, return_counts=True)
    popularity = counts / max(int(edge_sizes.sum()), 1)
    room = sizes.astype(float)
    for _ in range(_FITTING_ROUNDS):
        popularity = counts / np.maximum((room / (1 + np.outer(popularity, room))) @ n_edges, 1e-300)
        room = sizes / np.maximum((n_nodes * popularity) @ (1 / (1 + np.outer(popularity, room))), 1e-300)
    chances = 1 - 1 / (1 + np.outer(popularity, room))
    # One node takes a place, and leaves one fewer for the other.
    filling = sizes * (sizes - 1) / np.maximum(sizes**2 - n_nodes @ chances**2, 1e-9)
    return (chances * n_edges * np.minimum(filling, 1)) @ chances.T, where


class _Due:
    """`_due_by_size` within each stratum, summed over the strata."""

    def __init__(self, data: Hypergraph, strata: Strata) -> None:
        counts = counts_by_label(data, strata.of_edge, len(strata))
        sizes = data.sizes()
        tables, kinds = zip(*(_due_by_size(sizes[strata.of_edge == at], row) for at, row in enumerate(counts)))
        self.values = np.concatenate([table.ravel() for table in tables])
        self.widths = np.array([len(table) for table in tables])
        self.starts = np.cumsum(self.widths**2) - self.widths**2
        self.kinds = np.array(kinds, np.int32).T.copy()
        self.seen = counts.T > 0

    def between(self, node: int, others: Integers) -> Array:
        strata = np.flatnonzero(self.seen[node])
        rows = self.starts[strata] + self.kinds[node, strata] * self.widths[strata]
        return np.asarray(self.values[rows + self.kinds[np.ix_(others, strata)]].sum(axis=1))


def _are_clear(draws: Draws, first: Integers, second: Integers, met: Array, expected: Array) -> np.ndarray:
    """Chance should give one node in twenty a clear row at most, whatever the calendar and the customers' loyalty."""
    shop = draws.strata.shops.of_node
    level = ERROR_RATE / np.bincount(shop)[shop[first]]
    clear = (met >= FEWEST_CLEAR_MEETINGS) & (chance_of_so_many(met, expected) < level)
    pairs = first[clear], second[clear]
    expected = expected[clear] * np.maximum(draws.confounders.calendar_lift(*pairs), 1)
    dispersion = draws.confounders.dispersion(*pairs, expected)
    clear[clear] = chance_of_so_many(met[clear], expected, dispersion) < level[clear]
    return np.asarray(clear)


def complements_in(draws: Draws, rows: Integers, top: int, level: float) -> pd.DataFrame:
    data = draws.hypergraph
    incidence = data.incidence()
    due = _Due(data, draws.strata)
    by_node = incidence[:, rows].T.tocsr()
    tails = checks.interval_tails(level)
    found = [np.empty((4, 0))]
    for start in range(0, len(rows), step := max(1, _BLOCK_NUMBERS // data.n_nodes)):
        block = by_node[start : start + step] @ incidence
        for row, node in enumerate(rows[start : start + step]):
            span = slice(block.indptr[row], block.indptr[row + 1])
            others = block.indices[span]
            met = block.data[span]
            expected = np.maximum(due.between(node, others), 1e-9)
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
            "clear": _are_clear(draws, first.astype(np.int64), second.astype(np.int64), met, expected),
        }
    )


def complements(
    idata: Result, nodes: Iterable[Label] | None = None, top: int = 5, *, level: float = 0.9
) -> pd.DataFrame:
    """For each of `nodes` (all, by default), up to `top` others that come with it more often than by chance.

    `met` is counted in the result's data, and `expected` allows for both nodes' popularity, the sizes of the sets and
    any strata. `lift` is their ratio, with an exact Poisson `level` interval. The order is by a cautious estimate of
    lift, so that one chance meeting of rare nodes does not lead. A row is `clear` if it passes a test that also
    allows for any dates and customers. Where nothing goes together, at most 5% of the nodes should have one.
    """
    draws = draws_of(idata)
    return complements_in(draws, chosen_rows(nodes, draws.nodes), checks.whole_number(top, "top", 1), level)
