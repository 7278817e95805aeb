"""The log-likelihood of a regression.

`log det L_e = log det C_e + sum of the members' log-odds`. The first part knows no covariates, so DiPH's own kernel
finds it once for each distinct set. The second is linear in the coefficients. `normaliser.py` has the rest.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.paper.law.likelihood import edge_log_probabilities, plain_array
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.regression.likelihood.grid import FINE, Rule
from diph_bayes.paper.regression.likelihood.normaliser import size_terms
from diph_bayes.paper.regression.likelihood.rows import Rows
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem, Sets

_NO_VECTOR = np.empty(0)
_NO_MATRIX = np.empty((0, 0))


def _arguments(point: Parameters) -> tuple[Any, ...]:
    return plain_array(point.loadings), plain_array(point.own), plain_array(point.coefficients), float(point.spread)


def size_gradient(point: Parameters, nonempty: bool, rows: Rows, rule: Rule = FINE) -> tuple[float, Parameters]:
    """The sum of `log P(e) - log det L_e` over the sets, and its gradient."""
    gradient = np.zeros(point.loadings.shape), np.zeros(point.own.shape), np.zeros(point.coefficients.shape)
    value, spread_derivative = size_terms(*_arguments(point), nonempty, rows, rule, _NO_VECTOR, *gradient)
    return value, Parameters(*gradient, spread_derivative)


def cell_terms(point: Parameters, nonempty: bool, rows: Rows) -> Array:
    """`log P(e) - log det L_e` for one set of each cell."""
    terms = np.full(len(rows.sizes), -np.inf)
    size_terms(*_arguments(point), nonempty, rows, FINE, terms, _NO_MATRIX, _NO_VECTOR, _NO_MATRIX)
    return terms


class RegressionLikelihood:
    """Call it for the value and the gradient."""

    def __init__(self, problem: RegressionProblem, rule: Rule = FINE) -> None:
        self.rule = rule
        self.problem = problem
        plain = problem.plain
        # With no sets of any size, DiPH's kernel leaves its own normaliser out.
        edges = plain.edges._replace(size_counts=0 * plain.edges.size_counts)
        self.determinants = Likelihood(replace(plain, edges=edges, nonempty=False, estimate_spread=False))

    def __reduce__(self) -> tuple[Any, ...]:
        return RegressionLikelihood, (self.problem, self.rule)

    @property
    def cost(self) -> float:
        """The nominal seconds of a gradient, with the interpreter's share. Budgets count these, and no clock."""
        problem = self.problem
        n_points = len(problem.sets.rows.matrix) * (45 if problem.plain.has_spread else 1.5)
        each = 25 + problem.plain.n_nodes * (1.5 + problem.plain.d**2 / 12)
        return 1e-4 + self.determinants.cost + 1e-9 * n_points * each

    def __call__(self, point: Parameters) -> tuple[float, Parameters]:
        sets = self.problem.sets
        value, gradient = size_gradient(point, self.problem.nonempty, sets.rows, self.rule)
        members = self.determinants.gradient(point.loadings, point.own, 0.0)
        value += members.value + float(np.vdot(sets.totals, point.coefficients))
        return value, Parameters(
            gradient.loadings + members.positions,
            gradient.own + members.alpha,
            gradient.coefficients + sets.totals,
            gradient.spread,
        )


class SetScorer:
    """Each set's log-probability, at one setting of the parameters after another."""

    def __init__(self, sets: Sets, nonempty: bool) -> None:
        self.sets = sets
        self.nonempty = nonempty
        self.edges, self.where = pack(sets.hypergraph)
        self.set_of_member = np.repeat(np.arange(sets.hypergraph.n_edges), sets.hypergraph.sizes())

    def __call__(self, point: Parameters) -> Array:
        sets = self.sets
        data = sets.hypergraph
        loadings, own, coefficients, _ = _arguments(point)
        terms = cell_terms(point, self.nonempty, sets.rows)
        normaliser = Ensemble(loadings, own).log_dets(np.ones(1))[0][0]
        log_dets = edge_log_probabilities(loadings, own, 0.0, False, self.edges) + normaliser
        log_odds = np.einsum("mp,pm->m", sets.predictors[self.set_of_member], coefficients[:, data.indices])
        logp = log_dets[self.where] + terms[sets.cell_of_set] + np.bincount(self.set_of_member, log_odds, data.n_edges)
        return np.where(data.sizes() >= self.nonempty, logp, -np.inf)
