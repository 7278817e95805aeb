"""The strata of data from several sources, and which nodes each one offers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label, index_labels
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import counts_by_label, number_strata

# The nats by which gaps in a node's offer must beat chance absences.
_EVIDENCE = 4.0
_FITTING_ROUNDS = 30


def _lacking(counts: Array, exposure: Array) -> np.ndarray:
    """Which zero counts (stratum, node) are probably no accident, by a zero-inflated Poisson law for each node."""
    zero = counts == 0
    totals = counts.sum(axis=0)
    lacks = zero * 0.9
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


@dataclass(frozen=True, eq=False)
class Strata:
    """`of_edge` indexes `labels`, and `offered` is (stratum, node). Data with no strata has one, labelled None.

    The strata of other edges than a result's have `places` among the result's own, or -1 for one that is new.
    """

    labels: tuple[Label | None, ...]
    of_edge: Integers
    offered: np.ndarray
    places: Integers | None = None

    @classmethod
    def of(cls, hypergraph: Hypergraph, offered: np.ndarray | None = None) -> Strata:
        """Unless told, a stratum lacks the nodes that it did not measure, or never shows though it should."""
        if hypergraph.strata is None:
            return cls.single(hypergraph)
        position, of_edge = number_strata(hypergraph)
        if offered is None:
            counts = counts_by_label(hypergraph, of_edge, len(position))
            measured = measured_nodes(hypergraph, position)
            offered = measured & ~_lacking(counts, measured * counts.sum(axis=1, keepdims=True)) | (counts > 0)
            offered |= ~offered.any(axis=0)
        return cls(tuple(position), of_edge, np.asarray(offered, bool))

    @classmethod
    def single(cls, hypergraph: Hypergraph) -> Strata:
        return cls((None,), np.zeros(hypergraph.n_edges, np.int64), np.ones((1, hypergraph.n_nodes), bool))

    def applied_to(self, edges: Hypergraph) -> Strata:
        """The strata of other edges.

        One that is new offers all that it measured. Any offers what its edges hold, as an assortment can grow.
        """
        theirs = Strata.single(edges) if len(self) == 1 else Strata.of(edges, np.empty(0))
        position, known = ({label: at for at, label in enumerate(each.labels)} for each in (theirs, self))
        places = np.array([known.get(label, -1) for label in theirs.labels], np.int64)
        offered = measured_nodes(edges, position) & np.where(places[:, None] >= 0, self.offered[places], True)
        offered |= counts_by_label(edges, theirs.of_edge, len(theirs)) > 0
        return Strata(theirs.labels, theirs.of_edge, offered, places)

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


def measured_nodes(hypergraph: Hypergraph, position: Mapping[Any, int]) -> np.ndarray:
    """(stratum, node): all but those that the data call unmeasured."""
    measured = np.ones((len(position), hypergraph.n_nodes), bool)
    nodes = index_labels(hypergraph.nodes) if hypergraph.unmeasured else {}
    for stratum, labels in hypergraph.unmeasured.items():
        if stratum in position:
            measured[position[stratum], [nodes[label] for label in labels if label in nodes]] = False
    return measured
