"""One draw's law over all the strata. Every question to a draw is put to this, so that none can forget them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.law.by_size import marginals_by_size
from diph_bayes.grouping.law.kernels import Chances, Kernels, log_of
from diph_bayes.grouping.law.mixture import choose_columns
from diph_bayes.grouping.law.pooled import Law
from diph_bayes.grouping.layout import Layout
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import summing_matrix
from diph_bayes.results.strata import Strata

# A floor on divisors, so that zero over zero is zero.
_TINY = 1e-300


class Part(NamedTuple):
    """Some strata with one law, and their share of the edges."""

    strata: Integers
    share: float
    offered: np.ndarray
    law: Law


@dataclass(frozen=True, eq=False)
class StratifiedLaw:
    """The rows of `weights`, `shares` and any `sizes` are strata: their mix of themes, of the edges and of sizes.

    Strata that offer the same nodes have one *pattern*, and share the work.
    """

    full: Law  # with every node on offer, which may describe no stratum at all
    strata: Strata
    weights: Array
    shares: Array
    sizes: Array | None

    @classmethod
    def of(cls, full: Law, strata: Strata, weights: np.ndarray, sizes: Array | None) -> StratifiedLaw:
        weights = weights.astype(float)
        if sizes is not None:
            sizes = sizes * (np.arange(sizes.shape[1]) <= strata.offered.sum(axis=1, keepdims=True))
            sizes /= np.maximum(sizes.sum(axis=1, keepdims=True), _TINY)
        return cls(full, strata, weights / weights.sum(axis=1, keepdims=True), strata.sizes / strata.sizes.sum(), sizes)

    def applied_to(self, strata: Strata) -> StratifiedLaw:
        """For the strata of other edges, from `Strata.applied_to`."""
        if strata.mix is None:
            return self
        sizes = None if self.sizes is None else strata.mix @ self.sizes
        return self.of(self.full, strata, strata.mix @ self.weights, sizes)

    def in_shop(self, shop: int) -> StratifiedLaw:
        shares = np.where(self.strata.shops.of_stratum == shop, self.shares, 0.0)
        return replace(self, shares=shares / shares.sum())

    def parts(self, merged: bool = True) -> Iterator[Part]:
        """Each stratum's own law. If `merged`, those that differ only in their mix of themes come as one."""
        kind = self.strata.patterns[1] if merged and self.sizes is None else np.arange(len(self.strata))
        for number in np.unique(kind[self.shares > 0]):
            members = np.flatnonzero(kind == number)
            share = self.shares[members].sum()
            weights = self.shares[members] @ self.weights[members] / share
            sizes = None if self.sizes is None else np.trim_zeros(self.sizes[members[0]], "b")
            offered = self.strata.offered[members[0]]
            yield Part(members, share, offered, self.full.offering(offered).replace(weights=weights, sizes=sizes))

    @cached_property
    def pattern_weights(self) -> Array:
        """(pattern, theme): the share of the edges."""
        offers, pattern = self.strata.patterns
        return np.asarray(summing_matrix(pattern, len(offers)) @ (self.shares[:, None] * self.weights))

    @cached_property
    def _own_offers(self) -> np.ndarray:
        return self.strata.patterns[0][:, self.full.own_nodes]

    # With sizes free, a pattern changes only the families in which it lacks a node. The rest is worked out once.

    @cached_property
    def log_normalisers(self) -> Array:
        """(pattern, theme): `log det(I + L)`."""
        kernels = self.full.own.kernels
        varying = kernels.with_kin(~self._own_offers.all(axis=0))
        totals = self.full.pooled_rates(self.strata.patterns[0])
        if not varying.any():
            return np.asarray(totals + kernels.log_normalisers)
        each = _each_offer(kernels.among(varying), self._own_offers[:, varying])
        return np.asarray(totals + kernels.among(~varying).log_normalisers + [part.log_normalisers for part in each])

    @cached_property
    def scales(self) -> Array:
        """(pattern, theme): what turns the plain chance of an event that needs a node into its share of the edges."""
        if not self.full.own.nonempty or self.sizes is not None:
            return self.pattern_weights
        return np.asarray(self.pattern_weights / np.maximum(-np.expm1(-self.log_normalisers), _TINY))

    def chances(self, nodes: Integers) -> tuple[Chances, np.ndarray, Iterator[Chances]]:
        """With sizes free: the nodes' chances, which of them vary by pattern, and the chances of those under each."""
        kernels, places, offers = self._focus(nodes)
        wanted = np.zeros(len(kernels.group), bool)
        wanted[places] = True
        wanted = kernels.with_kin(wanted)
        varying = wanted & kernels.with_kin(~offers.all(axis=0))
        found = kernels.among(wanted).chances().of((np.cumsum(wanted) - 1)[places])
        columns = (np.cumsum(varying) - 1)[places[varying[places]]]
        each = _each_offer(kernels.among(varying), offers[:, varying]) if varying.any() else ()
        return found, varying[places], (part.chances().of(columns) for part in each)

    def by_size(self) -> Iterator[tuple[Kernels, Array]]:
        """With given sizes, for each pattern: its kernels, and the share of the edges by theme and size."""
        assert self.sizes is not None
        kernels = self.full.own.kernels
        for number, offered in enumerate(self._own_offers):
            members = self.strata.patterns[1] == number
            joint = (self.weights[members].T * self.shares[members]) @ self.sizes[members]
            if joint.any():
                largest = np.flatnonzero(joint.any(axis=0))[-1]
                yield kernels if offered.all() else kernels.with_alpha(kernels.alpha * offered), joint[:, : largest + 1]

    def _focus(self, nodes: Integers) -> tuple[Kernels, Integers, np.ndarray]:
        """Kernels that hold these nodes, where they hold them, and which of theirs each pattern offers."""
        n_own = len(self.full.own_nodes)
        mixture, places = self.full.focus(nodes)
        offers = np.ones((len(self._own_offers), len(mixture.kernels.group)), bool)
        offers[:, :n_own] = self._own_offers
        offers[:, places] = self.strata.patterns[0][:, nodes]
        return mixture.kernels, places, offers

    def theme_inclusions(self) -> Array:
        """(theme, unpooled node): the share of the edges that have both."""
        if self.sizes is not None:
            each = (marginals_by_size(k.alpha, k.nesting, k.walk, joint.copy()) for k, joint in self.by_size())
            return np.asarray(sum(each))
        chances, varying, by_pattern = self.chances(self.full.own_nodes)
        joint = self.scales.sum(axis=0)[:, None] * chances.total
        joint[:, varying] = sum(scales[:, None] * part.total for scales, part in zip(self.scales, by_pattern))
        return joint

    def theme_exposures(self) -> Array:
        """(theme, unpooled node): the share of the edges that have the theme, and were offered the node."""
        return np.asarray(self.pattern_weights.T @ self._own_offers)

    def inclusions(self) -> Array:
        """Each node's chance of being in an edge to which it is offered."""
        offers = self.strata.patterns[0]
        by_pattern = self.full.spread(np.zeros(self._own_offers.shape), self.scales)
        shares = np.einsum("pn,pn->n", by_pattern, offers)
        shares[self.full.own_nodes] = self.theme_inclusions().sum(axis=0)
        return np.minimum(shares / np.maximum(self.pattern_weights.sum(axis=1) @ offers, _TINY), 1.0)

    def log_bases(self, layout: Layout) -> Array:
        """(kind, theme): what `log det L_e` needs to become the log-chance of edge and theme, at any given size."""
        if self.sizes is not None:
            largest = int(layout.sizes.max(initial=0))
            each = _each_offer(self.full.own.kernels, self._own_offers)
            totals = np.array([part.log_size_sums(largest) for part in each])[layout.pattern, :, layout.sizes]
        else:
            totals = self.log_normalisers[layout.pattern]
            if self.full.own.nonempty:
                totals = totals + log_of(-np.expm1(-totals))
                totals[np.flatnonzero(layout.sizes == 0)] = np.inf
        totals[totals == -np.inf] = np.inf  # a theme that can make no such edge
        return np.asarray(log_of(self.weights)[layout.stratum] - totals[layout.row])

    def logp(self, layout: Layout) -> Array:
        """For each of the layout's distinct edges, in its stratum."""
        law = self.applied_to(layout.strata)
        bases = law.log_bases(layout)
        if law.sizes is not None:
            chances = np.pad(law.sizes, [(0, 0), (0, 1)])
            sizes = np.minimum(layout.sizes[layout.row], law.sizes.shape[1])
            bases += log_of(chances[layout.stratum, sizes])[:, None]
        return self.full.logp(layout.edges, layout.kind, bases)

    def draw(self, rng: np.random.Generator, sizes: Integers | None = None) -> tuple[Integers, Integers]:
        """An edge for each that the strata have, in its own: for every node drawn, its edge and which node it is."""
        of_edge = self.strata.of_edge
        themes = choose_columns(self.weights, of_edge, rng)
        if sizes is None and self.sizes is not None:
            sizes = choose_columns(self.sizes, of_edge, rng)
        offers, pattern = self.strata.patterns
        owners = [np.empty(0, np.int64)]
        members = [np.empty(0, np.int64)]
        for number, offered in enumerate(offers):
            edges = np.flatnonzero(pattern[of_edge] == number)
            drawn, nodes = self.full.offering(offered).draw(themes[edges], None if sizes is None else sizes[edges], rng)
            owners.append(edges[drawn])
            members.append(nodes)
        return np.concatenate(owners), np.concatenate(members)


def _each_offer(kernels: Kernels, offers: np.ndarray) -> Iterator[Kernels]:
    return (kernels.with_alpha(kernels.alpha * offered) for offered in offers)
