"""How often two nodes meet under one draw, and how often they would if they did not repel.

Within a theme, two nodes meet with chance `K_ii K_jj - K_ij^2`. Summing the last term over the themes counts only the
meetings that repulsion prevents, so nodes that merely belong to different themes get none.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.law.stratified import StratifiedLaw
from diph_bayes.grouping.samples import GroupSamples
from diph_bayes.numerics.jit import Array, Integers, compiled
from diph_bayes.numerics.vector_math import dot

# The transform gives a size's chance to an absolute 1e-15 or so.
_RESOLVED = 1e-10


class Meetings(NamedTuple):
    """Chances an edge, by pair and perhaps first by draw."""

    by_chance: Array
    prevented: Array
    met: Array

    @property
    def avoidance(self) -> Array:
        return self.prevented / np.maximum(self.by_chance, 1e-300)


def together(labels: np.ndarray, first: Integers, second: Integers) -> np.ndarray:
    return np.asarray((labels[..., first] == labels[..., second]) & (labels[..., first] >= 0))


@compiled
def _pair_sums(rows: Array, first: Integers, second: Integers, weights: Array) -> Array:
    """The weighted products of pairs of rows."""
    result = np.zeros(len(first))
    weighed = np.empty(len(weights))
    for at in range(len(first)):
        left = rows[first[at]]
        for k in range(len(weights)):
            weighed[k] = left[k] * weights[k]
        result[at] = dot(weighed, rows[second[at]])
    return result


def _as_rows(values: np.ndarray, nodes: Integers, weights: np.ndarray) -> np.ndarray:
    """From (..., theme, node) to a row for each of `nodes`, so that products of rows are sums with these weights."""
    by_node = np.moveaxis(values[..., nodes], -1, 0)
    return np.multiply(by_node, np.sqrt(weights), order="C").reshape(len(nodes), weights.size)


def _given_sizes(kernels: Kernels, joint: Array, nodes: Integers) -> tuple[Array, np.ndarray, np.ndarray]:
    """Rows whose products give the meetings by chance; and complex ones for `K_ii K_jj` and `K_ij^2`, conditioned.

    `joint` is the share of the edges by theme and size.
    Scaling L by t makes the chance of any event, times `det(I + t L)`, the generating function of its sizes. A Fourier
    transform on the unit circle reads off each size. Chance is the product of the two nodes' own chances at that size,
    scaled so that all pairs together fill the edge.
    """
    law = joint.sum(axis=0) / joint.sum()
    sizes = np.flatnonzero(law)
    mean = float(law @ np.arange(len(law)))
    if not kernels.alpha.all():  # a draw is scaled so that its sizes can be resolved with every node on offer
        kernels = kernels.scaled_to(max(mean, 0.5))
    # Sizes beyond the period alias onto smaller ones, so it reaches well past the largest, and six sds past the mean.
    reach = max(sizes[-1] + 6, mean + 6 * np.sqrt(mean) + 8)
    period = 2 * int(reach / 2) + 1  # odd, so that t = -1 is never a pole
    t = np.exp(2j * np.pi * np.arange(period // 2 + 1) / period)[:, None, None]
    group = kernels.group + 1
    factors = 1 + t * kernels.alpha
    own = 1 - 1 / factors
    members = csr_array((kernels.strength, group, np.arange(len(group) + 1)))
    picks = 1 + (own.reshape(-1, len(group)) @ members).reshape(*own.shape[:2], -1)
    picked = kernels.strength * own / (factors * picks[..., group])
    whole = np.prod(factors / factors[0].real, axis=2) * np.prod(picks / picks[0].real, axis=2)
    reader = (np.where(t[:, 0] == 1, 1, 2) * t[:, 0] ** -sizes / period).T[:, :, None] * whole
    chances = reader.sum(axis=1).real
    reader = reader / np.maximum(chances, _RESOLVED)[:, None]
    shares = joint[:, sizes].T * (chances > _RESOLVED)
    shares *= joint.sum(axis=1) / np.maximum(shares.sum(axis=0), 1e-300)
    total = own + picked
    marginals = np.moveaxis(np.moveaxis(reader, 2, 0) @ np.moveaxis(total, 1, 0), 0, 1).real.clip(0, 1)
    filling = (sizes * (sizes - 1))[:, None] / np.maximum(sizes[:, None] ** 2 - np.sum(marginals**2, axis=2), 1e-9)
    weights = np.einsum("sk,stk->tk", shares, reader)
    chance = _as_rows(marginals, nodes, shares * np.minimum(filling, 1))
    return chance, _as_rows(total, nodes, weights), _as_rows(picked, nodes, weights)


class Pairs:
    """Some pairs of nodes, ready for many draws. Only the strata that offer both nodes count."""

    def __init__(self, draws: GroupSamples, first: Integers, second: Integers) -> None:
        self.draws = draws
        self.first = first
        self.second = second
        self.nodes, (self.left, self.right) = np.unique(np.array([first, second], dtype=np.int64), return_inverse=True)

    def under(self, k: int) -> Meetings:
        law = self.draws.law(k)
        grouped = together(self.draws.group[k], self.first, self.second)
        if law.sizes is not None:
            return self._by_size(law, grouped)
        related = together(self.draws.kin[k], self.first, self.second) & ~grouped
        chances, varying, by_pattern = law.chances(self.nodes)
        total, picked, shared = rows = [np.ascontiguousarray(part.T) for part in chances]
        by_chance = np.zeros(len(grouped))
        prevented = np.zeros(len(grouped))

        def add(wanted: np.ndarray, scales: Array) -> None:
            by_chance[:] += self._sums(total, wanted, scales)
            prevented[:] += self._sums(picked, wanted & grouped, scales) + self._sums(shared, wanted & related, scales)

        changing = varying[self.left] | varying[self.right]
        add(~changing, law.scales.sum(axis=0))
        for scales, found in zip(law.scales, by_pattern):
            for table, part in zip(rows, found):
                table[varying] = part.T
            add(changing, scales)
        return Meetings(by_chance, prevented, by_chance - prevented)

    def _by_size(self, law: StratifiedLaw, grouped: np.ndarray) -> Meetings:
        every = np.ones(len(grouped), bool)
        by_chance = np.zeros(len(grouped))
        met = np.zeros(len(grouped))
        for kernels, joint in law.by_size():
            chance, total, picked = _given_sizes(kernels, joint, self.nodes)
            by_chance += self._sums(chance, every)
            met += np.maximum(self._sums(total, every) - self._sums(picked, grouped), 0)
        return Meetings(by_chance, grouped * np.maximum(by_chance - met, 0), met)

    def _sums(self, rows: np.ndarray, wanted: np.ndarray, weights: Array | None = None) -> Array:
        """The real part of the `wanted` pairs' products, and zero for the rest."""
        if np.iscomplexobj(rows):
            return self._sums(rows.real.copy(), wanted) - self._sums(rows.imag.copy(), wanted)
        weights = np.ones(rows.shape[1]) if weights is None else weights
        result = np.zeros(len(wanted))
        result[wanted] = _pair_sums(rows, self.left[wanted], self.right[wanted], weights)
        return result

    def each(self, chosen: Iterable[int]) -> Iterator[Meetings]:
        return map(self.under, chosen)

    def over(self, chosen: Iterable[int]) -> Meetings:
        return Meetings(*np.stack(list(self.each(chosen)), axis=1))
