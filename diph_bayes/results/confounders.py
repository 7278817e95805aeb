"""What makes two nodes meet more or less often, though neither has to do with the other: place, time and loyalty.

All of it is counted in the data, so it serves either model.
"""

from functools import cached_property

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.significance import ERROR_RATE, TOLERANCE, chance_of_so_few
from diph_bayes.numerics.sparse_rows import Lists, products
from diph_bayes.results.counts import number_customers, summing_matrix

# The fewest sets in a block of the calendar. Its estimate then has about a ninth of the variance of the meetings.
_SMALLEST_BLOCK = 10
_HOUR = 3600
_DAY = 24 * _HOUR


class Blocks:
    """Sets in blocks, such as the strata, the days or the customers."""

    def __init__(self, data: Hypergraph, block_of_edge: Integers) -> None:
        sizes = np.bincount(block_of_edge)
        incidence = data.incidence()
        weights = 1 / np.maximum(sizes - 1, 1)
        self._counts = summing_matrix(block_of_edge, len(sizes)) @ incidence
        self._by_block = Lists.of(self._counts.T * np.sqrt(weights))
        self._by_edge = Lists.of(incidence.T * np.sqrt(weights * (sizes > 1))[block_of_edge])
        self._edge_sizes = data.sizes()
        self._weights = weights

    def expected(self, first: Integers, second: Integers) -> Array:
        """The meetings of two nodes that are independent within each block.

        It is estimated from how often the two are in different sets of one block, so their own meetings play no part.
        A block of one set can say nothing, and expects what it holds.
        """
        return np.maximum(products(self._by_block, first, second) - products(self._by_edge, first, second), 0)

    @cached_property
    def overall_lift(self) -> float:
        """The meetings of all pairs over those expected. It is below 1 if sizes are narrow, or no set may be empty."""
        sizes = self._edge_sizes.astype(float)
        expected = self._weights @ (self._counts.sum(axis=1) ** 2 - (self._counts**2).sum(axis=1))
        return float(sizes @ (sizes - 1) / max(expected, 1.0))


def _merged(series: Integers, times: Integers) -> Integers:
    """Blocks of one series and time, each joined with those that follow it until it has enough sets."""
    cells, cell_of_edge, sizes = np.unique(np.c_[series, times], axis=0, return_inverse=True, return_counts=True)
    block_of_cell = np.empty(len(cells), np.int64)
    block = -1
    for members in np.split(np.arange(len(cells)), np.flatnonzero(np.diff(cells[:, 0])) + 1):
        block += 1
        held = 0
        remaining = sizes[members].sum()
        for cell in members:
            if held >= _SMALLEST_BLOCK and remaining >= _SMALLEST_BLOCK:
                block += 1
                held = 0
            block_of_cell[cell] = block
            held += sizes[cell]
            remaining -= sizes[cell]
    return np.asarray(block_of_cell[cell_of_edge.ravel()])


def _calendar_blocks(data: Hypergraph, stratum_of_edge: Integers) -> list[Integers]:
    """By day, and by hour of the day if that varies. A quiet day is joined with the same weekday of the next weeks."""
    if data.dates is None or np.isnat(data.dates).all():
        return []
    dated = ~np.isnat(data.dates)
    day, second = np.divmod(np.where(dated, data.dates.astype(np.int64), 0), _DAY)
    weekday = np.where(dated, day % 7, 7)
    blocks = [_merged(8 * stratum_of_edge + weekday, day)]
    if np.ptp(second[dated] // _HOUR) > 0:
        blocks.append(_merged(2 * stratum_of_edge + dated, second // _HOUR))
    return blocks


class Confounders:
    """The strata, the calendar and the customers of some data."""

    def __init__(self, data: Hypergraph, stratum_of_edge: Integers) -> None:
        self._data = data
        self._stratum_of_edge = stratum_of_edge

    @cached_property
    def strata(self) -> Blocks:
        return Blocks(self._data, self._stratum_of_edge)

    @cached_property
    def _calendars(self) -> list[Blocks]:
        return [Blocks(self._data, blocks) for blocks in _calendar_blocks(self._data, self._stratum_of_edge)]

    def calendar_lift(self, first: Integers, second: Integers) -> Array:
        """The factor by which the days and hours that two nodes sell in change their meetings; 1 without dates."""
        lift = np.ones(len(first))
        if self._calendars:
            usual = self.strata.expected(first, second)
            for calendar in self._calendars:
                lift *= np.divide(calendar.expected(first, second), usual, out=np.ones(len(first)), where=usual > 0)
        return lift

    def at_different_times(self, first: Integers, second: Integers) -> np.ndarray:
        """Whether the calendar alone takes over a fifth of a pair's meetings away, and chance would not."""
        if not self._calendars:
            return np.zeros(len(first), bool)
        usual = self.strata.expected(first, second)
        lift = self.calendar_lift(first, second)
        chance = chance_of_so_few(usual * lift, usual, 1 / (_SMALLEST_BLOCK - 1))
        return np.asarray((lift < 1 / TOLERANCE) & (chance < ERROR_RATE))

    def timing_column(self, first: Integers, second: Integers) -> dict[str, np.ndarray]:
        """The column `different_times`, if the data has dates."""
        return {} if self._data.dates is None else {"different_times": self.at_different_times(first, second)}

    @cached_property
    def _loyalty(self) -> tuple[Array, float]:
        """For each node, the relative variance of its rate among customers; and the chance that two sets share one."""
        data = self._data
        if data.customers is None:
            return np.zeros(data.n_nodes), 0.0
        customer = number_customers(data)
        n_sets = np.bincount(customer).astype(float)
        same_customer = n_sets @ (n_sets - 1) / data.n_edges**2
        counts = summing_matrix(customer, len(n_sets)) @ data.incidence().astype(float)
        degrees = data.degrees().astype(float)
        repeats = (counts**2).sum(axis=0) - degrees
        return np.maximum(repeats / np.maximum(same_customer * degrees**2, 1e-300) - 1, 0), float(same_customer)

    def dispersion(self, first: Integers, second: Integers, expected: Array) -> Array:
        """The factor by which customers' loyalty widens the variance of a pair's meetings: the design effect.

        Two nodes with a few loyal buyers each meet often or never, as the luck of sharing one decides.
        """
        loyalty, same_customer = self._loyalty
        return np.asarray(1 + expected * same_customer * loyalty[first] * loyalty[second])
