"""The rare nodes, which have a scale and a pool in place of a popularity in every theme.

In an edge of theme k, node i arrives Poisson(scale[i] rate[pool[i], k]) times, and is in the edge if it arrives at all.
The arrivals are latent counts, as in the Bernoulli-Poisson link (Zhou 2015), and are drawn from their zero-truncated
Poisson conditional. Summing them out gives back the likelihood, so this data augmentation leaves the posterior as it
is.

Given the arrivals, the rates and scales have gamma conditionals, and the edges' themes can be drawn as if each pool
were one node. The pools and the two gamma shapes are updated with the scales or rates integrated out. That collapsing
(Liu 1994) is valid because those are drawn afresh before anything else reads them.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln

from diph_bayes.grouping.law.edge_pass import assign_pools
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.tail import Tail
from diph_bayes.numerics.jit import Array, Integers, compiled
from diph_bayes.numerics.packing import PackedEdges

# Floors on the rates and the scales, at which the product of one of each still fits single precision.
_LEAST_RATE = 1e-20
_LEAST_SCALE = 1e-12
# The pools start at random, so their rates start close to the theme's mean. The shape is then learned.
_FIRST_RATE_SHAPE = 5.0
# The sd of a step in a log-shape, times the root of the number of counts. Longer steps are rejected more often.
_SHAPE_STEP = 8
# Part of the prior: a theme's mean rate is `pooled_size / (the pooled nodes + this)`, so few never seem common.
_EXTRA_BREADTH = 100


@compiled
def _further_arrivals(
    starts: Integers, themes: np.ndarray, pool: Integers, scale: Array, rate: Array, rng: np.random.Generator
) -> np.ndarray:
    """For each incidence, the arrivals after its first."""
    further = np.zeros(len(themes), np.int32)
    for node in range(len(pool)):
        for at in range(starts[node], starts[node + 1]):
            mean = scale[node] * rate[pool[node], themes[at]]
            uniform = rng.random()
            if uniform < mean / 2:  # the chance of a second arrival is less
                chance = mean / math.expm1(mean)
                left = 1 - chance
                while uniform < left and chance > 0:
                    further[at] += 1
                    chance *= mean / (further[at] + 1)
                    left -= chance
    return further


def _repeating(starts: Integers, values: np.ndarray, places: Integers) -> tuple[Integers, np.ndarray]:
    """Ragged rows, with one more copy of the value at each of these places."""
    places = np.sort(places)
    return starts + np.searchsorted(places, starts), np.insert(values, places, values[places])


def _redraw_shape(
    shape: float,
    log_likelihood: Callable[[float], float],
    step: float,
    prior: tuple[float, float],
    rng: np.random.Generator,
) -> float:
    """A random-walk Metropolis step in the log of a shape, under a lognormal prior."""
    proposed = shape * math.exp(min(step, 1.0) * rng.standard_normal())
    before, after = (log_likelihood(x) - 0.5 * ((math.log(x) - prior[0]) / prior[1]) ** 2 for x in (shape, proposed))
    return proposed if after - before > -rng.standard_exponential() else shape


def _log_counts(shape: float, mean: Array | float, counts: np.ndarray, exposure: Array) -> float:
    """The negative binomial log-likelihood of Poisson counts with gamma rates, less terms free of the shape."""
    rate = shape / mean
    tallies = np.bincount(counts.astype(np.int64).ravel())
    seen = np.flatnonzero(tallies)
    total = tallies[seen] @ (gammaln(shape + seen) - gammaln(shape))
    return float(total - np.sum(shape * np.log1p(exposure / rate) + counts * np.log(rate + exposure)))


class PoolState:
    """`scale` is gamma with mean 1 and `scale_shape`; `rate` with each theme's `mean_rate` and `rate_shape`.

    `repeats` lists the tail's incidences, each once for every arrival after its first.
    """

    def __init__(self, problem: GroupProblem, tail: Tail, n_themes: int, rng: np.random.Generator) -> None:
        counts = np.diff(tail.starts) + 0.5
        edges = tail.offers @ np.bincount(problem.strata.patterns[1], problem.strata.sizes)
        frequency = counts / (edges[tail.offer] + 1)
        self.pool = rng.integers(tail.n_pools, size=len(counts))
        self.scale = frequency / frequency.mean()
        self.rate = np.full((tail.n_pools, n_themes), frequency.mean())
        self.mean_rate = np.full(n_themes, frequency.mean())
        self.scale_shape = 1.0
        self.rate_shape = _FIRST_RATE_SHAPE
        self.repeats = np.empty(0, np.int64)
        self.volumes = self.volumes_of(tail, self.scale)
        self._edges: PackedEdges | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_edges": None}  # as large as the data

    def volumes_of(self, tail: Tail, scale: np.ndarray) -> Array:
        """(pattern, pool): the summed scales of the nodes on offer."""
        by_offer = csr_array((scale.astype(float), (self.pool, tail.offer)), (tail.n_pools, len(tail.offers)))
        return np.asarray(by_offer @ tail.offers).T

    def edges(self, problem: GroupProblem, tail: Tail) -> PackedEdges:
        """The edges over the unpooled nodes and then the pools, with a pool once for each arrival."""
        if self._edges is None:
            edges = problem.layout.edges
            row = np.empty(problem.hypergraph.n_nodes, np.uint32)
            row[problem.own] = np.arange(len(problem.own))
            row[tail.nodes] = len(problem.own) + self.pool
            starts, rows = _repeating(edges.indptr, row[edges.indices], tail.place[self.repeats])
            self._edges = edges._replace(indptr=starts, indices=rows)
        return self._edges

    def update_rates(self, counts: Array, totals: Array, priors: ModelPriors, rng: np.random.Generator) -> None:
        """Given the arrivals by pool and theme, and the edges by pattern and theme."""
        exposure = self.volumes.T @ totals
        n_themes = len(self.mean_rate)
        shape = self.rate_shape = _redraw_shape(
            self.rate_shape,
            lambda shape: _log_counts(shape, self.mean_rate, counts, exposure),
            _SHAPE_STEP / math.sqrt(counts.size),
            priors.log_pool_shapes,
            rng,
        )
        self.rate = np.maximum(rng.standard_gamma(shape + counts) / (shape / self.mean_rate + exposure), _LEAST_RATE)
        # An independence sampler whose proposal is the rates' likelihood, so only the prior decides.
        proposed = shape * self.rate.sum(axis=0) / rng.standard_gamma(shape * len(counts), n_themes).clip(1e-200)
        power, rate = priors.pooled_size
        breadth = len(self.pool) + _EXTRA_BREADTH
        gain = power * np.log(proposed / self.mean_rate) - rate * breadth * (proposed - self.mean_rate)
        self.mean_rate = np.where(gain > -rng.standard_exponential(n_themes), proposed, self.mean_rate)

    def update_nodes(
        self, tail: Tail, themes: np.ndarray, totals: Array, priors: ModelPriors, rng: np.random.Generator
    ) -> None:
        """Given each edge's theme: the arrivals, then the pools with the scales integrated out, and then the scales."""
        seen = themes[tail.edge]
        further = _further_arrivals(tail.starts, seen, self.pool, self.scale, self.rate, rng)
        self.repeats = np.repeat(np.flatnonzero(further), further[further > 0])
        starts, seen = _repeating(tail.starts, seen, self.repeats)
        counts = np.diff(starts)
        exposures = tail.offers @ (totals @ self.rate.T)
        shares = rng.standard_gamma(priors.pool_concentration + np.bincount(self.pool, minlength=tail.n_pools))
        tables = np.log(self.rate.T, order="C"), np.log(shares), np.log(self.scale_shape + exposures)
        self.pool = assign_pools(starts, seen, *tables, tail.offer, self.scale_shape + counts, rng.random(len(counts)))
        exposure = exposures[tail.offer, self.pool]
        shape = self.scale_shape = _redraw_shape(
            self.scale_shape,
            lambda shape: _log_counts(shape, 1.0, counts, exposure),
            _SHAPE_STEP / math.sqrt(len(counts)),
            priors.log_pool_shapes,
            rng,
        )
        self.scale = np.maximum(rng.standard_gamma(shape + counts) / (shape + exposure), _LEAST_SCALE)
        self.volumes = self.volumes_of(tail, self.scale)
        self._edges = None
