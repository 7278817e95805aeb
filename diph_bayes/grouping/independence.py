"""Independent nodes, as the baseline for gains and for the spread of sizes."""

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit, logit, softmax
from scipy.stats import poisson

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.law.mixture import Mixture
from diph_bayes.numerics.jit import Array
from diph_bayes.results.strata import Strata

_CLEARLY_LESS = 0.8
_STANDARD_ERRORS = 3.0
_FITTING_ROUNDS = 40
_GRID = 3000
# With one theme, a node's log-odds in the model are a normal level plus a little heavy-tailed noise.
_FREEDOM = 30
_PAIRED_NODES = 40
_EXCLUDING = 0.3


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


def independent_nodes(frequency: Array, nonempty: bool, sizes: Array | None = None) -> Mixture:
    """The model of independent nodes that has these frequencies."""
    n_nodes = len(frequency)
    chances = _chances(frequency, nonempty and sizes is None)

    def model(odds: Array) -> Mixture:
        return Mixture(Kernels(odds[None], np.zeros(n_nodes), np.full(n_nodes, -1)), np.ones(1), nonempty, sizes)

    fitted = model(chances / (1 - chances))
    if sizes is not None:
        for _ in range(_FITTING_ROUNDS):
            reached = np.clip(fitted.inclusions(fitted.condition([])), 1e-12, 1 - 1e-12)
            fitted = model(fitted.kernels.alpha[0] * np.sqrt(frequency * (1 - reached) / (reached * (1 - frequency))))
    return fitted


def _exclusions(hypergraph: Hypergraph, chances: Array, occupied: float) -> float:
    """The variance of size that is lost to frequent pairs that plainly exclude one another."""
    frequent = np.argsort(-chances, kind="stable")[:_PAIRED_NODES]
    columns = hypergraph.incidence()[:, frequent]
    met = (columns.T @ columns).toarray()
    due = hypergraph.n_edges * np.outer(*2 * [chances[frequent]]) / occupied
    plain = (met < _EXCLUDING * due) & (poisson.cdf(met, due) < 0.05) & ~np.eye(len(met), dtype=bool)
    return float(np.sum((due - met)[plain]) / hypergraph.n_edges)


def sizes_vary_too_little(hypergraph: Hypergraph, nonempty: bool) -> bool:
    """Whether the variance of size is clearly below that of independent nodes, which would pass for repulsion.

    A rule on size thins out all pairs alike. So unless every edge has one size, pairs that hardly meet are no sign of
    it.
    """
    if hypergraph.n_edges < 3:
        return False
    sizes = hypergraph.sizes()
    frequency = np.minimum(hypergraph.degrees() / hypergraph.n_edges, 1 - 1e-12)
    chances = _chances(frequency, nonempty)
    occupied = -np.expm1(np.log1p(-chances).sum()) if nonempty else 1.0
    expected = (chances @ (1 - chances) + chances.sum() ** 2) / occupied - (chances.sum() / occupied) ** 2
    bound = expected * min(_CLEARLY_LESS, np.exp(-_STANDARD_ERRORS * np.sqrt(2 / (len(sizes) - 1))))
    variance = sizes.var(ddof=1)
    return bool(variance < bound and (variance == 0 or variance + _exclusions(hypergraph, chances, occupied) < bound))
