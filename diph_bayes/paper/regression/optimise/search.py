"""The global search for a regression's maximum, by basin hopping (Wales and Doye, 1997).

Local maxima differ in which cluster of substitutes each axis is spent on, and in which cluster a single node sides
with. So a hop either gives an axis to nodes whose avoidance is still unexplained, or unseats some nodes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.regression.likelihood.rows import covariate_cells
from diph_bayes.paper.regression.likelihood.total import RegressionLikelihood
from diph_bayes.paper.regression.optimise.climbing import Climber, Summit
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.results.counts import meetings_among, summing_matrix

# New axes are sought among this many of the commonest nodes. Rarer ones meet too seldom to suggest any.
_PAIRED_NODES = 300
# The nominal seconds of one search. Four then take about half a minute on two cores.
_BUDGET = 12.0
# A search ends after this many hops in a row, for each axis, that gain no more than `_SAME_SUMMIT` nats.
_PATIENCE = 8
_SAME_SUMMIT = 0.05
# A hop's climb is cut off once it slows to this gain, or at this many steps. The best is finished later.
_SLOW = 0.05
_MOST_STEPS = 400
# Meetings added to a pair's observed and expected, so that a pair that hardly meets suggests no avoidance.
_PRIOR_MEETINGS = 3.0
# A hop unseats this share of the nodes: enough to find one that is astray, and too few to undo the clusters.
_UNSEATED = 0.2
# Gauss-Hermite points for the expected meetings, which need only be rough.
_N_SCALES = 12
# With more distinct rows than this, the search sees the covariates rounded to this many rows.
COARSE_ROWS = 256


class Meetings(NamedTuple):
    """Among the commonest `nodes`: the sets that hold both of a pair, and the number if nodes were independent."""

    nodes: Integers
    met: Array
    expected: Array

    @classmethod
    def of(cls, problem: RegressionProblem, independent: Parameters) -> "Meetings":
        rows = problem.sets.rows
        nodes = np.argsort(-problem.plain.edges.degrees, kind="stable")[:_PAIRED_NODES]
        log_odds = rows.matrix @ independent.coefficients[:, nodes]
        offered = rows.offered[:, nodes][rows.pattern]
        expected = np.zeros((len(nodes), len(nodes)))
        for z, weight in zip(*np.polynomial.hermite_e.hermegauss(_N_SCALES)):
            chances = offered * expit(log_odds + independent.spread * z)
            expected += weight * (chances.T * rows.totals) @ chances
        met = meetings_among(problem.hypergraph, nodes)
        for table in (met, expected):
            np.fill_diagonal(table, 0)
        # Matching the totals stands in for the weights' constant, and for any conditioning on non-empty sets.
        return cls(nodes, met, expected * (met.sum() + 1) / (expected.sum() + 1))

    def new_axis(self, loadings: Array, rng: np.random.Generator) -> Array:
        """Loadings for a pair that meets less than predicted, and for the nodes that avoid both of them."""
        rows = loadings[self.nodes]
        predicted = self.expected * np.clip(1 - (rows @ rows.T) ** 2, 0, 1) + _PRIOR_MEETINGS
        met = np.minimum(self.met + _PRIOR_MEETINGS, predicted)
        gains = (xlogy(met, met / predicted) + predicted - met).ravel() + 1e-9
        pair = list(divmod(rng.choice(len(gains), p=gains / gains.sum()), len(rows)))
        avoidance = 1 - met / predicted
        avoidance[pair, pair] = avoidance[pair[0], pair[1]]
        axis = rng.normal(0, 0.05, len(loadings))
        axis[self.nodes] += np.sqrt(avoidance[pair].min(axis=0))
        return np.asarray(np.clip(axis, -0.9, 0.9))


def coarsened(problem: RegressionProblem) -> RegressionProblem:
    """With similar rows of covariates replaced by their mean, if there are many."""
    sets = problem.sets
    if len(sets.rows.matrix) <= COARSE_ROWS:
        return problem
    cells = covariate_cells(sets.predictors, COARSE_ROWS)
    sums = summing_matrix(cells, int(cells.max()) + 1) @ sets.predictors
    return problem.on(replace(sets, predictors=(sums / sums[:, :1])[cells]))


class _Search:
    def __init__(
        self, likelihood: RegressionLikelihood, steps: Array, meetings: Meetings, rng: np.random.Generator
    ) -> None:
        self.climber = Climber(likelihood, likelihood.problem, steps)
        self.meetings = meetings
        self.rng = rng
        self.gradients_left = _BUDGET / likelihood.cost

    def climb(self, point: Parameters, loadings: Array) -> Summit:
        own = np.maximum(1 - np.sum(loadings**2, axis=1), 0.02)
        summit = self.climber.climb(point._replace(loadings=loadings, own=own), _MOST_STEPS, _SLOW)
        self.gradients_left -= summit.n_gradients
        return summit

    def with_new_axis(self, loadings: Array, direction: Array) -> Array:
        rest = loadings - np.outer(loadings @ direction, direction)
        axis = self.meetings.new_axis(rest, self.rng)
        return np.asarray(rest * np.sqrt(1 - axis**2)[:, None] + np.outer(axis, direction))

    def begin(self, independent: Parameters, at_random: bool) -> Summit:
        n, d = independent.loadings.shape
        if at_random:  # with an axis that all nodes share, which no pair would suggest
            loadings = self.rng.normal(0, 0.3 / np.sqrt(d), (n, d)) + 0.5 * np.eye(1, d)
        else:
            loadings = independent.loadings
            for direction in np.eye(d):
                loadings = self.with_new_axis(loadings, direction)
        return self.climb(independent, loadings)

    def better_start(self, independent: Parameters) -> Summit:
        return max((self.begin(independent, at_random) for at_random in (False, True)), key=lambda x: x.value)

    def hop(self, point: Parameters, number: int) -> Summit:
        loadings = point.loadings.copy()
        n, d = loadings.shape
        if number % 2:
            unseated = self.rng.choice(n, max(1, round(_UNSEATED * n)), replace=False)
            loadings[unseated] = self.rng.normal(0, 0.5 / np.sqrt(d), (len(unseated), d))
            return self.climb(point, loadings)
        # The axis that is given up is one node's direction, less what it shares with the other clusters.
        direction = loadings[self.rng.choice(n, p=_shares(point.shares))] + self.rng.normal(0, 0.01, d)
        return self.climb(point, self.with_new_axis(loadings, direction / np.linalg.norm(direction)))

    def improve(self, best: Summit, independent: Parameters) -> Summit:
        failures = 0
        number = 0
        while failures < _PATIENCE * independent.loadings.shape[1] and self.gradients_left > 0:
            # Log-odds that a shared axis has driven up would be far too high without it.
            found = self.hop(best.point._replace(coefficients=independent.coefficients), number)
            failures = 0 if found.value > best.value + _SAME_SUMMIT else failures + 1
            best = max(best, found, key=lambda summit: summit.value)
            number += 1
        return self.climber.climb(best.point, _MOST_STEPS, _SLOW / 50)


def _shares(weights: Array) -> Array:
    return np.asarray((weights + 1e-12) / (weights + 1e-12).sum())


def search(
    likelihood: RegressionLikelihood,
    steps: Array,
    meetings: Meetings,
    independent: Parameters,
    rng: np.random.Generator,
) -> Summit:
    """One search, from the better of two starts."""
    searcher = _Search(likelihood, steps, meetings, rng)
    return searcher.improve(searcher.better_start(independent), independent)


def glance(
    likelihood: RegressionLikelihood,
    steps: Array,
    meetings: Meetings,
    independent: Parameters,
    rng: np.random.Generator,
) -> Summit:
    """Only the two starts of `search`, which take a small part of its time."""
    return _Search(likelihood, steps, meetings, rng).better_start(independent)
