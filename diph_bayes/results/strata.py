"""The strata of data from several sources, and which nodes each one offers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label, index_labels, label_text
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import counts_by_label, times_met
from diph_bayes.results.seasons import MOST_PERIODS, Seasons, find_seasons

# The nats by which gaps in a node's offer must beat chance absences.
_EVIDENCE = 4.0
# Of EM for two parameters a node. Only which side of a half it ends on matters.
_FITTING_ROUNDS = 30
# EM starts from zeros being mostly real gaps, since it could never leave a start with none.
_FIRST_GUESS = 0.9
# Strata that share no node with the others, in this many incidences, are plainly shops of their own.
_OWN_SHOP = 50
# Where there are many sources, each gets fewer periods.
_MOST_DATED_STRATA = 120


class Shops(NamedTuple):
    """Strata that are linked by the nodes that they offer are one shop. Most data have just one."""

    number: int
    of_stratum: Integers
    of_node: Integers


@dataclass(frozen=True, eq=False)
class Strata:
    """`of_edge` indexes `labels`, and `offered` is (stratum, node). Data with no strata has one, labelled None.

    With `seasons`, a stratum is one source in one of the `periods`, and several then have the same label.
    The strata of other edges than a result's have a `mix`: for each, the shares in which it follows the result's own.
    """

    labels: tuple[Label | None, ...]
    of_edge: Integers
    offered: np.ndarray
    mix: Array | None = None
    seasons: Seasons | None = None
    periods: Integers | None = None

    @classmethod
    def of(cls, hypergraph: Hypergraph) -> Strata:
        """A stratum lacks the nodes that it did not measure, or never shows though it should."""
        sources = cls.single(hypergraph)
        if hypergraph.strata is not None:
            position, of_edge = number_strata(hypergraph)
            counts = counts_by_label(hypergraph, of_edge, len(position))
            sources = cls(tuple(position), of_edge, _probably_offered(counts, measured_nodes(hypergraph, position)))
        found = find_seasons(hypergraph, int(np.clip(_MOST_DATED_STRATA // len(sources), 2, MOST_PERIODS)))
        if found is None:
            return sources
        seasons, by_period = found
        strata = cls.given(hypergraph, np.empty(0), seasons)
        assert strata.periods is not None
        source = sources.of_edge[np.unique(strata.of_edge, return_index=True)[1]]
        offered = sources.offered[source] & (by_period[strata.periods] | (strata.periods < 0)[:, None])
        return replace(strata, offered=offered)

    @classmethod
    def given(cls, hypergraph: Hypergraph, offered: np.ndarray, seasons: Seasons | None = None) -> Strata:
        """In the order of the sources' first edges, and then of time."""
        position, source = number_strata(hypergraph)
        if seasons is None:
            return cls(tuple(position), source, np.asarray(offered, bool))
        (source, periods), of_edge = _combinations(source, seasons.period_of(hypergraph))
        labels = list(position)
        return cls(tuple(labels[at] for at in source), of_edge, np.asarray(offered, bool), None, seasons, periods)

    @classmethod
    def single(cls, hypergraph: Hypergraph) -> Strata:
        return cls((None,), np.zeros(hypergraph.n_edges, np.int64), np.ones((1, hypergraph.n_nodes), bool))

    @classmethod
    def offering_all(cls, hypergraph: Hypergraph) -> Strata:
        """For a model that knows no strata. Counts in the data still heed them."""
        return cls.given(hypergraph, np.ones((len(set(hypergraph.strata or [None])), hypergraph.n_nodes), bool))

    def applied_to(self, edges: Hypergraph) -> Strata:
        """The strata of other edges.

        An edge of no known source follows all those of its shop, and one with no date all times. It is offered whatever
        they offer and it measured. Any stratum offers what its edges hold, as an assortment can grow.
        """
        position, own_source = number_strata(edges)
        labels = list(position)
        places = np.array([self.place_of(label) for label in labels], np.int64)
        shop_of_edge = np.where(places[own_source] < 0, self._shop_of_each(edges), -1)
        period_of_edge = np.full(edges.n_edges, -1) if self.seasons is None else self.seasons.period_of(edges)
        (source, shop, period), of_edge = _combinations(own_source, shop_of_edge, period_of_edge)

        in_shop = (shop[:, None] < 0) | (shop[:, None] == self.shops.of_stratum)
        known = np.array([self._places[label] for label in self.labels])
        follows = np.where(places[source, None] < 0, in_shop, places[source, None] == known)
        if self.periods is not None:
            then = follows & (period[:, None] == self.periods) & (period[:, None] >= 0)
            follows = np.where(then.any(axis=1, keepdims=True), then, follows)

        offered = (csr_array(follows) @ self.offered) & measured_nodes(edges, position)[source]
        offered |= counts_by_label(edges, of_edge, len(source)) > 0
        mix = follows * self.sizes / (follows @ self.sizes)[:, None]
        return Strata(tuple(labels[at] for at in source), of_edge, offered, mix)

    def place_of(self, label: Label | None) -> int:
        """The number of the source with this label, or else of the one written alike, as "1" and 1 are; or -1."""
        if label is None:
            return -1
        return self._places.get(label, self._places_by_text.get(label_text(label), -1))

    @cached_property
    def _places(self) -> dict[Label | None, int]:
        return {label: at for at, label in enumerate(dict.fromkeys(self.labels))}

    @cached_property
    def _places_by_text(self) -> dict[str, int]:
        places: dict[str, int] = {}
        for label, at in self._places.items():
            places[label_text(label)] = -1 if label_text(label) in places else at
        return places

    def names(self) -> list[str]:
        """Text that tells the strata apart."""
        if self.seasons is None or self.periods is None:
            return list(map(str, self.labels))
        days = np.datetime_as_string(self.seasons.cuts.astype("M8[s]"), "auto")
        times = ["first period", *(f"from {day}" for day in days), "no date"]
        return [times[at] if label is None else f"{label}, {times[at]}" for label, at in zip(self.labels, self.periods)]

    def _shop_of_each(self, edges: Hypergraph) -> Integers:
        """-1 for an edge that is empty, or holds nodes of several shops."""
        found = np.full(edges.n_edges, -1)
        filled = np.flatnonzero(edges.sizes())
        if self.shops.number > 1 and len(filled):
            shops = self.shops.of_node[edges.indices]
            low, high = (each.reduceat(shops, edges.indptr[filled]) for each in (np.minimum, np.maximum))
            found[filled] = np.where(low == high, low, -1)
        return found

    def take(self, edges: Integers) -> Strata:
        return replace(self, of_edge=self.of_edge[edges])

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.of_edge, minlength=len(self))

    @cached_property
    def patterns(self) -> tuple[np.ndarray, Integers]:
        """The distinct rows of `offered`, and which one each stratum has."""
        found: dict[bytes, int] = {}
        which = np.array([found.setdefault(row.tobytes(), len(found)) for row in self.offered], np.int64)
        return self.offered[np.unique(which, return_index=True)[1]], which

    @cached_property
    def everywhere(self) -> np.ndarray:
        """Whether each node is on offer in every stratum, and from first to last."""
        found = np.asarray(self.offered.all(axis=0))
        return found if self.seasons is None else found & self.seasons.lasting

    @cached_property
    def shops(self) -> Shops:
        if self.everywhere.any():
            return Shops(1, np.zeros(len(self), np.int64), np.zeros(self.offered.shape[1], np.int64))
        return _linked(self.offered)

    def together(self, first: Integers, second: Integers) -> np.ndarray:
        """Whether any stratum offers both nodes of each pair. The two arrays broadcast."""
        found = self.everywhere[first] | self.everywhere[second]
        if not found.all():
            for byte in self._packed_patterns:
                found |= (byte[first] & byte[second]) > 0
            if self.seasons is not None:  # one may have ended, and the other begun, within a period
                found &= self.seasons.overlap(first, second)
        return np.asarray(found)

    @cached_property
    def _packed_patterns(self) -> np.ndarray:
        dated = self.offered if self.periods is None else self.offered[self.periods >= 0]
        return np.packbits(dated, axis=0)

    def share_offering(self, first: Integers, second: Integers) -> Array:
        """The share of the edges to which both nodes of each pair were offered."""
        return np.asarray(self.sizes @ (self.offered[:, first] & self.offered[:, second]) / self.sizes.sum())

    def counted(self, data: Hypergraph, first: Integers, second: Integers) -> dict[str, np.ndarray]:
        """The columns `met`, and `expected` if the two nodes are independent within each stratum."""
        expected = np.zeros(len(first))
        for counts, size in zip(counts_by_label(data, self.of_edge, len(self)), self.sizes):
            expected += counts[first] * counts[second] / size
        return {"met": times_met(data, first, second), "expected": expected}


def number_strata(data: Hypergraph) -> tuple[dict[Label | None, int], Integers]:
    """Each stratum's number, by first appearance, and each edge's. Data with no strata has one, labelled None."""
    if data.strata is None:
        return {None: 0}, np.zeros(data.n_edges, np.int64)
    position: dict[Label | None, int] = {label: at for at, label in enumerate(dict.fromkeys(data.strata))}
    return position, np.array([position[label] for label in data.strata], np.int64)


def measured_nodes(hypergraph: Hypergraph, position: Mapping[Any, int]) -> np.ndarray:
    """(stratum, node): all but those that the data call unmeasured."""
    measured = np.ones((len(position), hypergraph.n_nodes), bool)
    nodes = index_labels(hypergraph.nodes) if hypergraph.unmeasured else {}
    for stratum, labels in hypergraph.unmeasured.items():
        if stratum in position:
            measured[position[stratum], [nodes[label] for label in labels if label in nodes]] = False
    return measured


def _combinations(*columns: Integers) -> tuple[list[Integers], Integers]:
    """The distinct rows, in order, of some columns of numbers from -1 up; and which one each row is."""
    shape = [int(column.max(initial=0)) + 2 for column in columns]
    keys, which = np.unique(np.ravel_multi_index([column + 1 for column in columns], shape), return_inverse=True)
    return [column - 1 for column in np.unravel_index(keys, shape)], which


def _linked(holds: np.ndarray) -> Shops:
    links = csr_array(holds)
    number, labels = connected_components(block_array([[None, links], [links.T, None]]), directed=False)
    return Shops(number, labels[: len(holds)], labels[len(holds) :])


def _probably_offered(counts: Array, measured: np.ndarray) -> np.ndarray:
    seen = counts > 0
    if not seen.all(axis=0).any():
        # One rare node's absence from a shop is no evidence, but that of all the other shop's nodes is.
        shops = _linked(seen)
        large = np.bincount(shops.of_stratum, counts.sum(axis=1), shops.number) >= _OWN_SHOP
        apart = large[shops.of_stratum, None] & large[shops.of_node] & (shops.of_stratum[:, None] != shops.of_node)
        measured = measured & ~apart
    offered = (measured & ~_lacking(counts, measured * counts.sum(axis=1, keepdims=True))) | seen
    return np.asarray(offered | ~offered.any(axis=0))


def _lacking(counts: Array, exposure: Array) -> np.ndarray:
    """Which zero counts (stratum, node) are probably no accident, by a zero-inflated Poisson law for each node."""
    zero = counts == 0
    totals = counts.sum(axis=0)
    lacks = zero * _FIRST_GUESS
    share = np.zeros(len(totals))
    for _ in range(_FITTING_ROUNDS):
        share = np.clip(lacks.sum(axis=0) / (np.count_nonzero(exposure, axis=0) + 1), 1e-9, 1)
        rate = totals / np.maximum(np.sum((1 - lacks) * exposure, axis=0), 1e-300)
        empty = share + (1 - share) * np.exp(-rate * exposure)
        lacks = zero * (exposure > 0) * share / empty
    usual = np.maximum(totals / np.maximum(exposure.sum(axis=0), 1e-300), 1e-300)
    inflated = np.where(zero, np.log(empty), np.log1p(-share) - rate * exposure).sum(axis=0)
    gain = inflated + totals * np.log(np.maximum(rate, 1e-300) / usual) + totals
    return np.asarray((lacks > 0.5) & (gain > _EVIDENCE))
