"""Guesses at V, beta and alpha for each part of a model, from the library's own search on its edges."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from diph_bayes.custom.replication import data_sets
from diph_bayes.data.hypergraph import Hypergraph, joined
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.point import Point, empirical_odds
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.sampler.chain import plausible_start
from diph_bayes.paper.sampler.log_posterior import hyperpriors
from diph_bayes.paper.sampler.starts import dispersed_starts
from diph_bayes.symbolic.parts import Part

# Without a search, alpha takes this share of each node's observed odds, which leaves the rest for repulsion to explain.
_ALPHA_SHARE = 0.7
# The size spread of such a guess is modest, and clear of the boundary at zero.
_SIZE_SPREAD = 0.3


class Family(NamedTuple):
    """Parts that share rows of V. `rows` says where each one's nodes are among all of theirs."""

    rows: dict[Part, np.ndarray]
    n: int
    d: int
    has_spread: bool

    def renumbered(self, part: Part) -> Hypergraph:
        return Hypergraph.from_indices(part.edges.indptr, self.rows[part][part.edges.indices], range(self.n))

    def pooled(self) -> Hypergraph:
        return joined([self.renumbered(components[0]) for components in data_sets(list(self.rows))])

    def search(self, edges: Hypergraph, count: int, rng: np.random.Generator, progressbar: bool) -> list[Point]:
        """What `count` independent searches find for DiPH on these edges."""
        nonempty = bool(edges.sizes().all()) and any(part.nonempty for part in self.rows)
        likelihood = Likelihood(Problem.of(edges, self.d, nonempty, self.has_spread))
        hyper = hyperpriors(Priors(), likelihood.problem)
        starts = dispersed_starts(likelihood, hyper, count, rng, None, progressbar)
        return [plausible_start(likelihood, hyper, start.point)[0] for start in starts]

    def without_search(self, V: Array) -> Point:
        """Enough repulsion for the positions to matter, and to be moved by the data."""
        odds = empirical_odds(Problem.of(self.pooled(), self.d, False, False))
        return Point(V, float(np.median(odds)), _ALPHA_SHARE * odds, _SIZE_SPREAD)


def families(parts: list[Part], Vs: list[Array], spreads: list[Array]) -> list[Family]:
    """Group the parts, given each one's V at a random point: rows that are equal there are one and the same."""
    number: dict[tuple[bytes, int], int] = {}
    places = []
    for V in Vs:
        seen: Counter[bytes] = Counter()
        keys = []
        for row in (abs(row).tobytes() for row in V):
            seen[row] += 1
            keys.append(number.setdefault((row, seen[row]), len(number)))
        places.append(np.array(keys))
    owners = np.repeat(np.arange(len(parts)), list(map(len, places)))
    holds = csr_array((np.ones(len(owners)), (owners, np.concatenate(places))))
    found = []
    count, label = connected_components(holds @ holds.T)
    for members in (np.flatnonzero(label == k) for k in range(count)):
        own = np.unique(np.concatenate([places[k] for k in members]))
        rows = {parts[k]: np.searchsorted(own, places[k]) for k in members}
        found.append(Family(rows, len(own), Vs[members[0]].shape[1], any(spreads[k] > 0 for k in members)))
    return found
