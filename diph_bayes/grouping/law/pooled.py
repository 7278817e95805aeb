"""One draw's law over all the nodes, whether or not the rare ones are pooled.

Within a theme, pooled nodes come independently of everything. So those that a question does not name can be lumped into
one node, "any other", and the answer is still exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from diph_bayes.grouping.law.edge_pass import mix_themes
from diph_bayes.grouping.law.kernels import Kernels, log_of
from diph_bayes.grouping.law.mixture import Mixture, choose_columns
from diph_bayes.grouping.law.nesting import Nesting, log_meetings
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import PackedEdges
from diph_bayes.results.pooled_alpha import Pools

_NO_NODES = np.empty(0, np.int64)
# The nodes that are worked on at a time, and the rate beyond which the lump's odds would overflow.
_BLOCK = 1024
_HIGHEST_RATE = 600.0


@dataclass(frozen=True, eq=False)
class Law:
    """`own` is the mixture over the nodes that have popularities of their own. Here that is all of them."""

    own: Mixture

    @cached_property
    def own_nodes(self) -> Integers:
        return np.arange(len(self.own.kernels.group))

    def pooled_rates(self, offers: np.ndarray) -> Array:
        """(row of offers, theme): what the pooled nodes on offer add to `log det(I + L)`."""
        return np.zeros((len(offers), len(self.own.weights)))

    def replace(self, **changes: Any) -> Self:
        """With other `weights` or `sizes`."""
        return replace(self, own=replace(self.own, **changes))

    def offering(self, offered: np.ndarray) -> Self:
        """Without the other nodes."""
        kernels = self.own.kernels
        return self if offered.all() else self.replace(kernels=kernels.with_alpha(kernels.alpha * offered))

    def focus(self, nodes: Integers = _NO_NODES) -> tuple[Mixture, Integers]:
        """A mixture over the nodes of `own` and these, and where it has these."""
        return self.own, nodes

    def whole(self) -> Mixture:
        return self.own

    @property
    def nesting(self) -> Nesting:
        return self.own.kernels.nesting

    def log_odds(self, edges: PackedEdges) -> np.ndarray:
        """(node, theme), of which only the rows of these edges' nodes need be set."""
        return self.own.kernels.log_odds

    def spread(self, focused: np.ndarray, by_theme: Array, odds: bool = False) -> np.ndarray:
        """Rows over a focus, as rows over all nodes. Pooled ones get their chances, or odds, weighed by `by_theme`."""
        return focused

    def draw(self, themes: Integers, sizes: Integers | None, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """For edges with these themes, and sizes if given: each node's edge, and which node it is."""
        return self.own.draw_in(themes, sizes, rng)

    def logp(self, edges: PackedEdges, kind: Integers, bases: Array) -> Array:
        """Each edge is of a `kind`, which has a row of log-bases."""
        return np.asarray(mix_themes(edges, kind, self.log_odds(edges), bases) + log_meetings(edges, self.nesting))


def own_nodes(node_pool: np.ndarray) -> Integers:
    """The positions of the nodes that are not pooled, in the order of their columns."""
    own = np.flatnonzero(node_pool < 0)
    return own[np.argsort(-node_pool[own])]


@dataclass(frozen=True, eq=False)
class PooledLaw(Law):
    """Sizes are free."""

    pools: Pools

    @cached_property
    def own_nodes(self) -> Integers:
        return own_nodes(self.pools.of_node)

    @cached_property
    def _pooled(self) -> Integers:
        return np.flatnonzero(self.pools.of_node >= 0)

    def _volumes(self, pooled: Integers) -> Array:
        return np.bincount(self.pools.of_node[pooled], self.pools.scale[pooled], len(self.pools.rate))

    def pooled_rates(self, offers: np.ndarray) -> Array:
        volumes = [self._volumes(self._pooled[offered[self._pooled]]) for offered in offers]
        return np.asarray(volumes @ self.pools.rate)

    @cached_property
    def _total_rate(self) -> Array:
        return np.asarray(self._volumes(self._pooled) @ self.pools.rate)

    def _blocks(self, pooled: Integers) -> Iterator[tuple[Integers, np.ndarray]]:
        for start in range(0, len(pooled), _BLOCK):
            yield pooled[start : start + _BLOCK], self.pools.rates(pooled[start : start + _BLOCK])

    def _widened(self, places: Integers, width: int) -> tuple[Array, Integers, Integers, Array]:
        """The kernels' arrays by node, with their entries at `places`, and no group elsewhere."""
        kernels = self.own.kernels
        strength = np.zeros(width)
        coupling = np.zeros(width)
        group = np.full(width, -1)
        family = np.full(width, -1)
        strength[places] = kernels.strength
        group[places] = kernels.group
        family[places] = kernels.family
        coupling[places] = kernels.coupling
        return strength, group, family, coupling

    def offering(self, offered: np.ndarray) -> Self:
        if offered.all():
            return self
        own = Law(self.own).offering(offered[self.own_nodes]).own
        return replace(self, own=own, pools=self.pools._replace(scale=self.pools.scale * offered))

    def focus(self, nodes: Integers = _NO_NODES) -> tuple[Mixture, Integers]:
        """The named nodes that are pooled follow those of `own`, and the lump comes last."""
        pool = self.pools.of_node[nodes].astype(np.int64)
        alpha = self.own.kernels.alpha
        n_own = len(self.own_nodes)
        named = np.unique(nodes[pool >= 0])
        rest = np.clip(self._total_rate - self._volumes(named) @ self.pools.rate, 0, _HIGHEST_RATE)
        alpha = np.hstack([alpha, np.expm1(self.pools.rates(named)).T, np.expm1(rest)[:, None]])
        kernels = Kernels(np.ascontiguousarray(alpha), *self._widened(np.arange(n_own), alpha.shape[1]))
        return replace(self.own, kernels=kernels), np.where(pool < 0, -1 - pool, n_own + np.searchsorted(named, nodes))

    def whole(self) -> Mixture:
        alpha = np.ascontiguousarray(self.pools.alpha(self.own.kernels.alpha, np.arange(len(self.pools.scale))))
        return replace(self.own, kernels=Kernels(alpha, *self._widened(self.own_nodes, alpha.shape[1])))

    @property
    def nesting(self) -> Nesting:
        strength, group, *_ = self._widened(self.own_nodes, len(self.pools.scale))
        return self.own.kernels.nesting._replace(group=group, strength=strength)

    def log_odds(self, edges: PackedEdges) -> np.ndarray:
        table = np.empty((len(self.pools.scale), len(self.own.weights)), np.float32)
        table[self.own_nodes] = self.own.kernels.log_odds
        for nodes, rates in self._blocks(self._pooled[edges.degrees[self._pooled] > 0]):
            table[nodes] = log_of(np.expm1(rates, out=rates))
        return table

    def spread(self, focused: np.ndarray, by_theme: Array, odds: bool = False) -> np.ndarray:
        rows = np.empty((len(focused), len(self.pools.scale)))
        sign = 1 if odds else -1
        rows[:, self.own_nodes] = focused[:, : len(self.own_nodes)]
        # Single precision could not hold the weights of an unlikely set.
        tops = np.maximum(by_theme.max(axis=1, keepdims=True), 1e-300)
        weights = (sign * by_theme / tops).astype(np.float32)
        for nodes, rates in self._blocks(self._pooled):
            rows[:, nodes] = tops * (weights @ np.expm1(np.multiply(rates, sign, out=rates), out=rates).T)
        return rows

    def draw(self, themes: Integers, sizes: Integers | None, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """Where the lump comes, it stands for one or more arrivals of a Poisson process over the pooled nodes."""
        n_nodes = len(self.pools.scale)
        owners, members = self.focus()[0].draw_in(themes, sizes, rng)
        lumped = members == len(self.own_nodes)
        keys = owners[~lumped] * n_nodes + self.own_nodes[members[~lumped]]
        rates = self._total_rate[themes[owners[lumped]]]
        after_first = rates + np.log1p(rng.random(len(rates)) * np.expm1(-rates))
        arrivals = np.repeat(owners[lumped], 1 + rng.poisson(np.maximum(after_first, 0)))
        if len(arrivals):
            keys = np.append(keys, arrivals * n_nodes + self._arriving_nodes(themes[arrivals], rng))
        keys.sort()
        owners, members = np.divmod(keys[np.diff(keys, prepend=-1) > 0], n_nodes)
        return owners, members

    def _arriving_nodes(self, themes: Integers, rng: np.random.Generator) -> Integers:
        """A pool by its rate in the theme, and then one of its nodes by scale."""
        volumes = self._volumes(self._pooled)
        pools = choose_columns(volumes * self.pools.rate.T, themes, rng)
        order = self._pooled[self.pools.scale[self._pooled] > 0]
        order = order[np.argsort(self.pools.of_node[order], kind="stable")]
        targets = np.cumsum(volumes)[pools] - rng.random(len(pools)) * volumes[pools]
        places = np.searchsorted(np.cumsum(self.pools.scale[order], dtype=float), targets)
        return order[np.minimum(places, len(order) - 1)]
