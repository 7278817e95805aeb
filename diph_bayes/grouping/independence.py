"""Independent nodes, as the baseline for gains and for the spread of sizes."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.sparse import csr_array
from scipy.special import expit, logit, softmax
from scipy.stats import poisson

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.law.mixture import Mixture
from diph_bayes.grouping.sizes import size_law
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import summing_matrix
from diph_bayes.results.strata import Strata

_CLEARLY_LESS = 0.8
_STANDARD_ERRORS = 3.0
_FITTING_ROUNDS = 40
_GRID = 3000
# With one theme, a node's log-odds in the model are a normal level plus a little heavy-tailed noise.
_FREEDOM = 30
_PAIRED_NODES = 40
_EXCLUDING = 0.3
# The share of the edges from which one stratum's rule on size decides for all.
_LARGE_STRATUM = 0.05


def _chances(frequency: Array, nonempty: bool) -> Array:
    """The chances that give these frequencies, once empty edges are left out if they are to be."""

    def excess(occupied: float) -> float:
        return float(-np.expm1(np.log1p(-occupied * frequency).sum()) / occupied - 1)

    if not nonempty or excess(1.0) >= 0:
        return frequency
    return frequency * (brentq(excess, 1e-6, 1.0) if excess(1e-6) > 0 else 1e-6)


def smoothed_frequencies(hypergraph: Hypergraph, strata: Strata) -> Array:
    """Each node's posterior mean chance where it is offered, under a Student law of log-odds fitted to all the counts.

    The model has such a prior too, and against a baseline without one would seem to gain from rare nodes alone.
    """
    tallies, where, copies = np.unique(
        np.c_[hypergraph.degrees(), strata.sizes @ strata.offered], axis=0, return_inverse=True, return_counts=True
    )
    reach = np.log(hypergraph.n_edges) + 6
    grid = np.linspace(-reach, reach, _GRID)
    likelihood = softmax(tallies[:, :1] * grid - tallies[:, 1:] * np.logaddexp(0, grid), axis=1)

    def prior(law: Array) -> Array:
        return np.asarray(
            softmax(-(_FREEDOM + 1) / 2 * np.log1p(((grid - law[0]) / (0.05 + np.exp(law[1]))) ** 2 / _FREEDOM))
        )

    def cost(law: Array) -> float:
        return float((law[0] / 10) ** 2 / 2 + law[1] ** 2 / 8 - copies @ np.log(likelihood @ prior(law)))

    start = logit((hypergraph.degrees() + 0.5) / (hypergraph.n_edges + 1))
    weights = prior(minimize(cost, [start.mean(), np.log(start.std() + 0.1)], method="Nelder-Mead").x)
    return np.asarray((likelihood @ (weights * expit(grid)) / (likelihood @ weights))[where.ravel()])


def independent_odds(data: Hypergraph, strata: Strata, nonempty: bool, given_size: bool) -> Array:
    """The odds at which independent nodes have their smoothed frequencies, each in its own shop."""
    frequency = smoothed_frequencies(data, strata)
    odds = np.empty(data.n_nodes)
    for shop in range(strata.shops.number):
        nodes = strata.shops.of_node == shop
        if nodes.any():
            sizes = data.sizes()[strata.shops.of_stratum[strata.of_edge] == shop]
            law = size_law(sizes, int(nodes.sum()), nonempty) if given_size else None
            odds[nodes] = _odds_for(frequency[nodes], nonempty, law)
    return odds


def _odds_for(frequency: Array, nonempty: bool, sizes: Array | None) -> Array:
    chances = _chances(frequency, nonempty and sizes is None)
    odds = chances / (1 - chances)
    if sizes is not None:
        for _ in range(_FITTING_ROUNDS):
            kernels = Kernels(odds[None], np.zeros(len(odds)), np.full(len(odds), -1))
            fitted = Mixture(kernels, np.ones(1), nonempty, sizes)
            reached = np.clip(fitted.inclusions(fitted.condition([])), 1e-12, 1 - 1e-12)
            odds = odds * np.sqrt(frequency * (1 - reached) / (reached * (1 - frequency)))
    return odds


def sizes_vary_too_little(data: Hypergraph, strata: Strata, nonempty: bool) -> bool:
    """Whether the variance of size is clearly below that of independent nodes, which would pass for repulsion.

    It is taken within strata, since each may have a rule of its own: in all of them together, and in each large one.
    """
    large = np.flatnonzero((strata.sizes >= _LARGE_STRATUM * data.n_edges) & (strata.sizes < data.n_edges))
    incidence = data.incidence()
    tests = [np.arange(data.n_edges), *(np.flatnonzero(strata.of_edge == stratum) for stratum in large)]
    return any(_too_little_within(incidence[edges], strata.of_edge[edges], nonempty) for edges in tests)


def _too_little_within(incidence: csr_array, of_edge: Integers, nonempty: bool) -> bool:
    """A rule on size thins all pairs alike. So unless sizes are all equal, pairs that hardly meet are no sign of it."""
    _, of_edge, n_edges = np.unique(of_edge, return_inverse=True, return_counts=True)
    freedom = len(of_edge) - len(n_edges)
    if freedom < 2:
        return False
    sizes = np.diff(incidence.indptr)
    variance = np.sum((sizes - (np.bincount(of_edge, sizes) / n_edges)[of_edge]) ** 2) / freedom
    counts = summing_matrix(of_edge, len(n_edges)) @ incidence
    frequent = np.argsort(-counts.sum(axis=0), kind="stable")[:_PAIRED_NODES]
    expected = 0.0
    due = np.zeros((len(frequent), len(frequent)))
    for stratum, count in enumerate(n_edges):
        chances = _chances(np.minimum(counts[[stratum]].toarray()[0] / count, 1 - 1e-12), nonempty)
        occupied = -np.expm1(np.log1p(-chances).sum()) if nonempty else 1.0
        own = (chances @ (1 - chances) + chances.sum() ** 2) / occupied - (chances.sum() / occupied) ** 2
        expected += own * (count - 1) / freedom
        due += count * np.outer(chances[frequent], chances[frequent]) / occupied
    bound = expected * min(_CLEARLY_LESS, np.exp(-_STANDARD_ERRORS * np.sqrt(2 / freedom)))
    if variance >= bound:
        return False
    return bool(variance == 0 or variance + _exclusions(incidence[:, frequent], due) < bound)


def _exclusions(columns: csr_array, due: Array) -> float:
    """The variance of size that is lost to frequent pairs that plainly exclude one another."""
    met = (columns.T @ columns).toarray()
    plain = (met < _EXCLUDING * due) & (poisson.cdf(met, due) < 0.05) & ~np.eye(len(met), dtype=bool)
    return float(np.sum((due - met)[plain]) / columns.shape[0])
