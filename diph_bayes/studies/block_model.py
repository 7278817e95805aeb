"""A baseline: clustering by the degree-corrected hypergraph block model of Chodrow, Veldt and Benson (2021).

A tuple of nodes occurs a Poisson number of times, at the product of its nodes' degrees times an affinity. Here the
affinity depends on the tuple's size `s` and on the number `j` of clusters that it touches. At the best affinities the
log-likelihood is, up to a constant,

    sum over s, j of   m[s, j] log(m[s, j] / (m[s] P[s, j])),

where `m` counts the edges, and `P[s, j]` is the chance that `s` nodes drawn by degree touch `j` clusters.
"""

from itertools import product

import numpy as np
from scipy.special import comb, xlogy

from diph_bayes.data.hypergraph import Edges, as_hypergraph
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.clustering.lines import Labels, by_first_appearance

# The chances are sums over the subsets of clusters.
_MOST_CLUSTERS = 8
# The likelihood has local maxima, so the best of several starts is kept.
_STARTS = 8
# Steps times edges.
_WANDERING = 250_000


class BlockLikelihood:
    """The log-likelihood of a partition into `k` clusters, over that of one cluster.

    With `assortative`, an edge lies within one cluster or does not (the authors' all-or-nothing affinity), and
    the first may not have the lower affinity.
    """

    def __init__(self, h: Edges, k: int, assortative: bool = False) -> None:
        h = as_hypergraph(h)
        if checks.whole_number(k, "k", 2) > min(_MOST_CLUSTERS, h.n_nodes):
            raise InputError(f"k = {k} must not exceed {_MOST_CLUSTERS}, or the number of nodes.")
        h = h.take(h.sizes() > 1)
        if not h.n_edges:
            raise InputError("No edge holds two nodes, so there is nothing to cluster.")
        self.k = k
        self.assortative = assortative
        self.n_nodes = h.n_nodes
        self.members = h.indices.astype(np.intp)
        self.edges = np.repeat(np.arange(h.n_edges), h.sizes())
        self.sizes, self.size_class = np.unique(h.sizes(), return_inverse=True)
        self.shares = h.degrees() / len(h.indices)
        self.subsets = np.array(list(product((0, 1), repeat=k))[1:])
        # Inclusion and exclusion: from lying within each subset to touching exactly j clusters.
        within = self.subsets.sum(axis=1)[:, None]
        j = np.arange(1, k + 1)
        self.signs = (-1.0) ** (j - within) * comb(k - within, j - within)

    def __call__(self, labels: Labels) -> float:
        return float(self._value(self._tally(labels)[1], np.bincount(labels, self.shares, self.k)))

    def after_moves(self, labels: Labels) -> Array:
        """Nodes x clusters: the value if that node alone went to that cluster."""
        k = self.k
        held, counts = self._tally(labels)
        held = held[self.edges]
        own = labels[self.members]
        touched = np.count_nonzero(held, axis=1)
        held[np.arange(len(own)), own] -= 1
        then = np.count_nonzero(held, axis=1)[:, None] + (held == 0)
        shape = self.n_nodes, k, len(self.sizes), k
        cells = ((self.members[:, None] * k + np.arange(k)) * len(self.sizes) + self.size_class[self.edges, None]) * k
        gained, lost = (np.bincount((cells + j - 1).ravel(), None, np.prod(shape)) for j in (then, touched[:, None]))
        shifts = self.shares[:, None, None] * (np.eye(k) - np.eye(k)[labels, None])
        return self._value(counts + (gained - lost).reshape(shape), np.bincount(labels, self.shares, k) + shifts)

    def _tally(self, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
        """Each edge's number of nodes in each cluster, and `m`."""
        k = self.k
        held = np.bincount(self.edges * k + labels[self.members], minlength=len(self.size_class) * k).reshape(-1, k)
        cells = self.size_class * k + np.count_nonzero(held, axis=1) - 1
        return held, np.bincount(cells, minlength=len(self.sizes) * k).reshape(-1, k)

    def _value(self, counts: Array, volumes: Array) -> Array:
        chances = (volumes @ self.subsets.T)[..., None, :] ** self.sizes[:, None] @ self.signs
        totals = counts.sum(axis=-1, keepdims=True)
        if self.assortative:
            counts = np.concatenate([counts[..., :1], totals - counts[..., :1]], axis=-1)
            chances = np.concatenate([chances[..., :1], 1 - chances[..., :1]], axis=-1)
        expected = np.maximum(totals * chances, 1e-300)
        gains = xlogy(counts, counts / expected).sum(axis=-1)
        # Where the constraint binds, the two affinities are equal, and the partition gains nothing.
        return (gains * (counts[..., 0] > expected[..., 0]) if self.assortative else gains).sum(axis=-1)


def _climb(likelihood: BlockLikelihood, labels: Labels, rng: np.random.Generator) -> Labels:
    """Move nodes until no single move helps: half of the willing ones at once, or the best alone if that gains more."""
    while True:
        values = likelihood.after_moves(labels)
        gains = values.max(axis=1) - values[0, labels[0]]
        targets = values.argmax(axis=1)
        if gains.max() < 1e-8:
            return labels
        together = np.where((gains > 1e-8) & (rng.random(len(labels)) < 0.5), targets, labels)
        alone = np.where(np.arange(len(labels)) == gains.argmax(), targets, labels)
        labels = together if likelihood(together) > values.max() else alone


def _wander(likelihood: BlockLikelihood, labels: Labels, rng: np.random.Generator) -> Labels:
    """Redraw a quarter of the nodes at a time by their likelihood. With few edges, climbing alone stops far too low."""
    for temperature in np.geomspace(1, 0.8, min(_WANDERING // len(likelihood.size_class), 500)):
        values = likelihood.after_moves(labels) / temperature
        labels = np.where(rng.random(len(labels)) < 0.25, (values + rng.gumbel(size=values.shape)).argmax(1), labels)
    return labels


def block_model_clustering(h: Edges, k: int, *, assortative: bool = False, seed: Seed = None) -> Labels:
    """The likeliest partition into at most `k` clusters that climbs from several starts reach."""
    likelihood = BlockLikelihood(h, k, assortative)
    rng = checks.generator(seed)
    starts = list(rng.integers(k, size=(_STARTS, likelihood.n_nodes)))
    if not assortative:
        starts[:3] = [_wander(likelihood, labels, rng) for labels in starts[:3]]
        # No node meets itself, so random clusters seem to repel, and a free climb from them can miss ones that attract.
        starts.append(block_model_clustering(h, k, assortative=True, seed=rng))
    return by_first_appearance(max((_climb(likelihood, labels, rng) for labels in starts), key=likelihood))
