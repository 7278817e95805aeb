"""How often two nodes meet under one draw, and how often they would if they did not repel.

Within a theme, two nodes meet with chance `K_ii K_jj - K_ij^2`. Summing the last term over the themes counts only the
meetings that repulsion prevents, so nodes that merely belong to different themes get none.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.grouping.law.mixture import Mixture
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
def pair_sums(rows: Array, first: Integers, second: Integers, weights: Array, which: Integers) -> Array:
    """The products of pairs of rows. Where `which` is not -1, that row of `weights` weighs the columns, cyclically."""
    result = np.zeros(len(first))
    weighed = np.empty(weights.shape[1])
    n_themes = weights.shape[1]
    for at in range(len(first)):
        left, right = rows[first[at]], rows[second[at]]
        if which[at] < 0:
            result[at] = dot(left, right)
            continue
        for start in range(0, len(left), n_themes):
            for k in range(n_themes):
                weighed[k] = left[start + k] * weights[which[at], k]
            result[at] += dot(weighed, right[start : start + n_themes])
    return result


def _as_rows(values: np.ndarray, nodes: Integers, weights: np.ndarray) -> np.ndarray:
    """From (..., theme, node) to a row for each of `nodes`, so that products of rows are sums with these weights."""
    return np.multiply(np.moveaxis(values[..., nodes], -1, 0), np.sqrt(weights), order="C").reshape(
        len(nodes), weights.size
    )


def _given_sizes(mixture: Mixture, law: Array, nodes: Integers) -> tuple[Array, np.ndarray, np.ndarray]:
    """Rows whose products give the meetings by chance; and complex ones for `K_ii K_jj` and `K_ij^2`, conditioned.

    Scaling L by t makes the chance of any event, times `det(I + t L)`, the generating function of its sizes. A Fourier
    transform on the unit circle reads off each size. Chance is the product of the two nodes' own chances at that size,
    scaled so that all pairs together fill the edge.
    """
    kernels = mixture.kernels
    sizes = np.flatnonzero(law)
    mean = law @ np.arange(len(law))
    period = 2 * int(max(sizes[-1] + 6, mean + 6 * np.sqrt(mean) + 8) / 2) + 1  # odd, so that t = -1 is never a pole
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
    shares = law[sizes, None] * (chances > _RESOLVED)
    shares *= mixture.weights / np.maximum(shares.sum(axis=0), 1e-300)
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
        offered = draws.strata.offered
        self.which = np.full(len(first), -1)
        partial = ~(offered.all(axis=0)[first] & offered.all(axis=0)[second])
        both, which = np.unique(
            (offered[:, first[partial]] & offered[:, second[partial]]).T, axis=0, return_inverse=True
        )
        self.shares = both * draws.strata.sizes / draws.strata.sizes.sum()
        self.which[partial] = which.ravel()

    def under(self, k: int) -> Meetings:
        draws = self.draws
        mixture, nodes = self.draws.law(k).focus(self.nodes)
        weights = self.shares @ draws.stratum_weights[k] / np.maximum(mixture.weights, 1e-300)
        grouped, related = (together(labels[k], self.first, self.second) for labels in (draws.group, draws.kin))

        def sums(rows: np.ndarray, wanted: np.ndarray | None = None) -> Array:
            if np.iscomplexobj(rows):
                return sums(rows.real.copy(), wanted) - sums(rows.imag.copy(), wanted)
            result = np.zeros(len(grouped))
            at = slice(None) if wanted is None else wanted
            result[at] = pair_sums(rows, self.left[at], self.right[at], weights, self.which[at])
            return result

        if draws.sizes is not None:
            chance, total, picked = _given_sizes(mixture, draws.sizes, nodes)
            by_chance = sums(chance)
            met = np.maximum(sums(total) - sums(picked, grouped), 0)
            return Meetings(by_chance, grouped * np.maximum(by_chance - met, 0), met)
        total, picked, shared = (_as_rows(part, nodes, mixture.theme_scales) for part in mixture.kernels.chances())
        by_chance = sums(total)
        prevented = sums(picked, grouped) + sums(shared, related & ~grouped)
        return Meetings(by_chance, prevented, by_chance - prevented)

    def each(self, chosen: Iterable[int]) -> Iterator[Meetings]:
        return map(self.under, chosen)

    def over(self, chosen: Iterable[int]) -> Meetings:
        return Meetings(*np.stack(list(self.each(chosen)), axis=1))
