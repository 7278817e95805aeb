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

# The variance of size must be below this share of that of independent nodes, and below theirs by this many standard
# errors. The first keeps large data from passing on a slight shortfall, and the second small data on chance.
_CLEARLY_LESS = 0.8
_STANDARD_ERRORS = 3.0
# The damped rounds of proportional fitting that match the odds to the frequencies, where sizes are given.
_FITTING_ROUNDS = 40
# The points of the quadrature over log-odds, and how far it reaches beyond the log of the number of edges. It must
# cover nodes that were never seen, and resolve the narrow likelihood of a common one.
_GRID = 3000
_GRID_MARGIN = 6
# A floor on the scale of the log-odds' law, so that it cannot collapse between two points of the grid.
_LEAST_SCALE = 0.05
# With one theme, a node's log-odds in the model are a normal level plus a little heavy-tailed noise.
_FREEDOM = 30
# Exclusions are sought among this many of the most frequent nodes, whose pairs weigh most in the variance of size.
_PAIRED_NODES = 40
# Two nodes plainly exclude each other if they have under this share of their expected meetings, at the usual level of a
# test. A higher share would let the thinning by a rule on size pass for exclusion.
_EXCLUDING = 0.3
_SIGNIFICANCE = 0.05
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

    This is empirical Bayes. The model has such a prior too, and against a baseline without one would seem to gain from
    rare nodes alone.
    """
    tallies, where, copies = np.unique(
        np.c_[hypergraph.degrees(), strata.sizes @ strata.offered], axis=0, return_inverse=True, return_counts=True
    )
    reach = np.log(hypergraph.n_edges) + _GRID_MARGIN
    grid = np.linspace(-reach, reach, _GRID)
    likelihood = softmax(tallies[:, :1] * grid - tallies[:, 1:] * np.logaddexp(0, grid), axis=1)

    def prior(law: Array) -> Array:
        standardised = (grid - law[0]) / (_LEAST_SCALE + np.exp(law[1]))
        return np.asarray(softmax(-(_FREEDOM + 1) / 2 * np.log1p(standardised**2 / _FREEDOM)))

    def cost(law: Array) -> float:
        """Minus the log-posterior, under weak normal priors: sd 10 for the centre, and 2 for the log of the scale."""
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
    expected_meetings = np.zeros((len(frequent), len(frequent)))
    for stratum, count in enumerate(n_edges):
        chances = _chances(np.minimum(counts[[stratum]].toarray()[0] / count, 1 - 1e-12), nonempty)
        occupied = -np.expm1(np.log1p(-chances).sum()) if nonempty else 1.0
        own = (chances @ (1 - chances) + chances.sum() ** 2) / occupied - (chances.sum() / occupied) ** 2
        expected += own * (count - 1) / freedom
        expected_meetings += count * np.outer(chances[frequent], chances[frequent]) / occupied
    bound = expected * min(_CLEARLY_LESS, np.exp(-_STANDARD_ERRORS * np.sqrt(2 / freedom)))
    if variance >= bound:
        return False
    return bool(variance == 0 or variance + _exclusions(incidence[:, frequent], expected_meetings) < bound)


def _exclusions(columns: csr_array, expected_meetings: Array) -> float:
    """The variance of size that is lost to frequent pairs that plainly exclude one another."""
    met = (columns.T @ columns).toarray()
    significant = poisson.cdf(met, expected_meetings) < _SIGNIFICANCE
    plain = (met < _EXCLUDING * expected_meetings) & significant & ~np.eye(len(met), dtype=bool)
    return float(np.sum((expected_meetings - met)[plain]) / columns.shape[0])
