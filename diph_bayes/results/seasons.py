"""When each node was on offer, from the dates of the edges.

An *absence* is a run of days without a node that its own pace would hardly leave. A model cannot afford a different
assortment every day, so time is cut into a few periods, where that leaves the most of the absences whole.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import summing_matrix

# Each period is a stratum with its own assortment, and costs sampling time. This gives a year two a month.
MOST_PERIODS = 24
# The nats against a gap's being chance. One between two sales has to beat the number of such gaps as well.
_EVIDENCE = 12.0
# A period must rid the model of this many sales that it would wrongly expect.
_COST_OF_A_PERIOD = 6.0
# The search for the best cuts is quadratic in the days that it considers.
_MOST_CANDIDATES = 400
# With fewer days than this, the clock counts too.
_FEWEST_DAYS = 8
ALWAYS = np.iinfo(np.int64).min, np.iinfo(np.int64).max


class Seasons(NamedTuple):
    """Times are in seconds. `cuts` begin the second and later periods.

    A node has its first sale in `began` if it was absent until then, and its last in `ended` if it was absent after.
    """

    cuts: Integers
    began: Integers
    ended: Integers

    def period_of(self, data: Hypergraph) -> Integers:
        """-1 for an edge with no date."""
        if data.dates is None:
            return np.full(data.n_edges, -1)
        return np.where(np.isnat(data.dates), -1, np.searchsorted(self.cuts, data.dates.astype(np.int64), "right"))

    def overlap(self, first: Integers, second: Integers) -> np.ndarray:
        return np.asarray((self.began[first] < self.ended[second]) & (self.began[second] < self.ended[first]))

    @property
    def lasting(self) -> np.ndarray:
        return np.asarray((self.began == ALWAYS[0]) & (self.ended == ALWAYS[1]))


class _Absences(NamedTuple):
    """Each is of days `start` to `stop`, exclusive, for a node whose `pace` is its share of the trade when on offer."""

    node: Integers
    start: Integers
    stop: Integers
    pace: Array


def find_seasons(data: Hypergraph, most: int = MOST_PERIODS) -> tuple[Seasons, np.ndarray] | None:
    """The seasons, and what each period offers (period, node). None if no node was ever plainly absent."""
    if data.dates is None or np.isnat(data.dates).all():
        return None
    dated = np.flatnonzero(~np.isnat(data.dates))
    times = data.dates[dated]
    if len(np.unique(times.astype("M8[D]"))) >= _FEWEST_DAYS:
        times = times.astype("M8[D]").astype("M8[s]")
    days, day = np.unique(times.astype(np.int64), return_inverse=True)
    sales = (summing_matrix(day, len(days)) @ data.incidence()[dated]).tocsc()
    trade = np.r_[0, np.cumsum(np.bincount(day))]
    gaps = _absences(sales, trade)
    if not len(gaps.node):
        return None

    bounds = _best_bounds(gaps, trade, most)
    offered = np.ones((len(bounds) - 1, data.n_nodes), bool)
    for period, row in enumerate(offered):
        row[gaps.node[(gaps.start <= bounds[period]) & (bounds[period + 1] <= gaps.stop)]] = False
    began, ended = (np.full(data.n_nodes, limit) for limit in ALWAYS)
    before = gaps.start == 0
    after = gaps.stop == len(days)
    began[gaps.node[before]] = days[gaps.stop[before]]
    ended[gaps.node[after]] = days[gaps.start[after] - 1]
    return Seasons(days[bounds[1:-1]], began, ended), offered


def _absences(sales: csc_array, trade: Integers) -> _Absences:
    """`sales` is (day, node), and `trade` the edges before each day."""
    sales.sort_indices()
    n_days, n_nodes = sales.shape
    counts = sales.sum(axis=0)
    # A gap before each of a node's days, and one after the last.
    node = np.repeat(np.arange(n_nodes), np.diff(sales.indptr) + 1)
    start = np.insert(sales.indices + 1, sales.indptr[:-1], 0)
    stop = np.insert(sales.indices, sales.indptr[1:], n_days)
    missed = trade[stop] - trade[start]
    needed = _EVIDENCE + np.where((start > 0) & (stop < n_days), np.log1p(counts[node]), 0)
    absent = np.zeros(len(node), bool)
    for _ in range(3):  # one absence raises the node's pace, which may show up another
        room = trade[-1] - np.bincount(node, missed * absent, n_nodes)
        rest = room[node] - np.where(absent, 0, missed)
        absent |= counts[node] * np.log1p(missed / np.maximum(rest, 1)) > needed
    pace = counts / np.maximum(trade[-1] - np.bincount(node, missed * absent, n_nodes), 1)
    return _Absences(node[absent], start[absent], stop[absent], pace[node[absent]])


def _best_bounds(gaps: _Absences, trade: Integers, most: int) -> Integers:
    """The days that begin the periods, and then the end. They are found exactly among the likeliest, by recursion."""
    n_days = len(trade) - 1
    pull = np.bincount(np.r_[gaps.start, gaps.stop], np.tile(gaps.pace, 2), n_days + 1)
    likeliest = np.argsort(-pull, kind="stable")[: min(_MOST_CANDIDATES, np.count_nonzero(pull))]
    days = np.union1d(likeliest, [0, n_days])
    # The summed pace of the absences that span each stretch from one candidate to another.
    spanning = np.zeros((len(days), len(days)))
    np.add.at(spanning, (np.searchsorted(days, gaps.start), np.searchsorted(days, gaps.stop, "right") - 1), gaps.pace)
    spanning = spanning.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
    lengths = trade[days] - trade[days, None]
    gains = np.where(lengths > 0, spanning * lengths - _COST_OF_A_PERIOD, -np.inf)

    best = gains[0]
    routes = [[0, end] for end in range(len(days))]
    for _ in range(most - 1):
        longer = best[:, None] + gains
        last = longer.argmax(axis=0)
        better = longer.max(axis=0) > best
        routes = [[*routes[last[end]], end] if better[end] else routes[end] for end in range(len(days))]
        best = np.maximum(best, longer.max(axis=0))
    return np.asarray(days[routes[-1]])
