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

# Rounds of iterative scaling to the margins. More would match them more closely, at a cost for every stratum.
_FITTING_ROUNDS = 60
# Meetings are counted for about this many pairs at a time, to bound the memory.
_BLOCK_NUMBERS = 2_000_000
# The ranking is by a low quantile of lift, under a gamma prior around 1 with the weight of this many meetings.
_PRIOR_MEETINGS = 2.0
# That quantile. A lower one favours frequent pairs, and a higher one lets chance meetings of rare nodes lead.
_RANKING_QUANTILE = 0.05
# Very rare nodes are expected to meet so seldom that one or two meetings would pass the test.
FEWEST_CLEAR_MEETINGS = 3


def _expected_by_size(edge_sizes: Integers, degrees: Array) -> tuple[Array, Integers]:
    """The meetings expected between nodes of any two counts, if edges keep their sizes; and each node's row there.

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


class _ExpectedMeetings:
    """`_expected_by_size` within each stratum, summed over the strata."""

    def __init__(self, data: Hypergraph, strata: Strata) -> None:
        counts = counts_by_label(data, strata.of_edge, len(strata))
        sizes = data.sizes()
        tables, kinds = zip(*(_expected_by_size(sizes[strata.of_edge == at], row) for at, row in enumerate(counts)))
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
    by_chance = _ExpectedMeetings(data, draws.strata)
    by_node = incidence[:, rows].T.tocsr()
    tails = checks.interval_tails(level)
    found = [np.empty((4, 0))]
    step = max(1, _BLOCK_NUMBERS // data.n_nodes)
    for start in range(0, len(rows), step):
        block = by_node[start : start + step] @ incidence
        for row, node in enumerate(rows[start : start + step]):
            span = slice(block.indptr[row], block.indptr[row + 1])
            others = block.indices[span]
            met = block.data[span]
            expected = np.maximum(by_chance.between(node, others), 1e-9)
            more = np.flatnonzero((met > expected) & (others != node))
            values, which = np.unique(met[more], return_inverse=True)
            quantiles = gammaincinv(values + _PRIOR_MEETINGS, _RANKING_QUANTILE)
            cautious = quantiles[which] / (expected[more] + _PRIOR_MEETINGS)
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
    """List the nodes that come with each node more often than by chance.

    Parameters
    ----------
    idata
        A fit, or a posterior of either model. The meetings are counted in its data.
    nodes
        The nodes whose complements are wanted; by default, all.
    top
        The most complements to list for each node.
    level
        The probability that each interval holds.

    Returns
    -------
    pandas.DataFrame
        A row for each `node` and `complement`, with each node's best first. The two are in `met` sets together, and
        `expected` allows for both nodes' popularity, the sizes of the sets, any strata, and roughly for any
        covariates. `lift` is the ratio of those,
        with an exact Poisson interval from `lift_lower` to `lift_upper`. A row is `clear` if it passes a test
        that also allows for any dates and customers. Where nothing goes together, at most 5% of the nodes should have a
        clear row.

    Notes
    -----
    The order is by a cautious estimate of lift, so that one chance meeting of rare nodes does not lead. That is the 5%
    quantile of the gamma law with shape `met + 2` and rate `expected + 2`, which is the posterior of lift under a gamma
    prior with mean 1.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 30 * [["bread", "jam"], ["tea", "milk"], ["rice", "beans"]]
    >>> db.complements(db.fit_mle(sets, 0), ["bread"])[["complement", "met", "clear"]].to_numpy().tolist()
    [['jam', 30, True]]
    """
    draws = draws_of(idata).in_like_groups()
    return complements_in(draws, chosen_rows(nodes, draws.nodes), checks.whole_number(top, "top", 1), level)
