"""The draws of a regression. Each is a law for every row of covariates, or for the one that `at_covariates` chose."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.data.labels import index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.draws import (
    DRAWS_FOR_INCLUSIONS,
    DRAWS_FOR_PAIRS,
    DRAWS_FOR_RANKS,
    DiphDraws,
    is_regression_result,
)
from diph_bayes.paper.fit import Fit, Result
from diph_bayes.paper.law.contexts.sampling import draw_in_contexts
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.paper.narrow_sizes import fixed_sizes
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression import averages
from diph_bayes.paper.regression.design.matrix import Design
from diph_bayes.paper.regression.estimate import Setting, needs_covariates, reference_row
from diph_bayes.paper.regression.likelihood.rows import covariate_cells, one_row
from diph_bayes.paper.regression.likelihood.total import SetScorer
from diph_bayes.paper.regression.logistic import logistic_regressions
from diph_bayes.paper.regression.net_avoidance import cancelled_spread, net_avoidances
from diph_bayes.paper.regression.pairs import AdjustedAvoidances
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem, Sets
from diph_bayes.results.strata import Strata
from diph_bayes.results.summaries import summarise
from diph_bayes.results.tree import data_group, end_to_end, posterior_group

# Each integrates over the spread at every row. This many give the mean to a sixth of the posterior's sd.
_DRAWS_FOR_NET = 40
# Predicted meetings visit about this many rows over all their draws, and every row at least once.
_ROW_VISITS = 10_000
# Counts in the data are compared within this many cells of like covariates, each of at least so many sets on average.
_MOST_CELLS = 64
_SETS_A_CELL = 100


@dataclass(frozen=True, eq=False)
class RegressionDraws(DiphDraws):
    """alpha, beta and scale are those at `reference_row`. `coefficients` is by draw, predictor and node.

    `subject` holds the sets that are being asked about, each with its predictors, if they are not the fitted ones.
    """

    design: Design = field(kw_only=True)
    coefficients: Array = field(kw_only=True)
    setting: Setting | None = field(kw_only=True)
    subject: Sets | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, idata: Result) -> RegressionDraws:
        plain = DiphDraws.at_reference(idata)
        shared = {each.name: getattr(plain, each.name) for each in fields(plain)}
        if isinstance(idata, Fit):
            assert idata.regression is not None
            made = idata.regression
            return cls(
                **shared, design=made.design, coefficients=made.parameters.coefficients[None], setting=made.setting
            )
        options = plain.record.options
        design = Design.from_dataset(data_group(idata), options.get("formula"))
        setting = Setting.from_record(options)
        posterior = posterior_group(idata, ["scale", "effect"] if design.terms else ["scale"])
        effects = np.empty((len(plain), 0, len(plain.nodes)))
        if design.terms:
            if tuple(np.atleast_1d(posterior["term"].values)) != design.terms:
                raise InputError(
                    "The terms of this posterior were selected or reordered, but the model needs them all."
                )
            effects = end_to_end(posterior["effect"].transpose("chain", "draw", "term", "node"))
        assert plain.scale is not None
        log_odds = np.log(plain.alpha + plain.beta[:, None] * plain.scale)
        intercepts = log_odds - reference_row(design, setting)[1:] @ effects
        coefficients = np.concatenate([intercepts[:, None], effects], axis=1)
        return cls(**shared, design=design, coefficients=coefficients, setting=setting)

    @property
    def has_one_law(self) -> bool:
        return self.setting is not None or not self.design.terms

    @cached_property
    def fitted(self) -> Sets:
        return Sets(self.hypergraph, self.design.predictors)

    @cached_property
    def problem(self) -> RegressionProblem:
        plain = Problem.of(self.hypergraph, self.V.shape[2], self.nonempty, self.record.size_spread)
        return RegressionProblem(plain, self.record.options["d"], self.design, self.fitted)

    def parameters(self, k: int) -> Parameters:
        assert self.scale is not None
        strength = self.beta[k] * self.scale[k]
        odds = strength + self.alpha[k]
        loadings = np.sqrt(strength / odds)[:, None] * self.V[k]
        return Parameters(loadings, self.alpha[k] / odds, self.coefficients[k], float(self.size_spread[k]))

    def distribution(self, k: int) -> EdgeDistribution:
        if not self.has_one_law:
            raise needs_covariates(self.design)
        return super().distribution(k)

    def ensemble(self, k: int) -> Ensemble:
        if not self.has_one_law:
            raise needs_covariates(self.design)
        return super().ensemble(k)

    def narrow_sizes(self) -> str | None:
        if self.design.terms or self.hypergraph.unmeasured:
            narrow = fixed_sizes(self.hypergraph, self.nonempty) if self.beta.any() else None
        else:
            narrow = super().narrow_sizes()
        return narrow or cancelled_spread(self.parameters(len(self) - 1), self.fitted)

    def asked_about(self, edges: Hypergraph, covariates: Any) -> RegressionDraws:
        if covariates is not None and not self.design.terms:
            super().asked_about(edges, covariates)
        if covariates is None and self.has_one_law:
            predictors = np.tile(reference_row(self.design, self.setting), (edges.n_edges, 1))
        elif covariates is None and edges.ids == self.hypergraph.ids and edges == self.hypergraph:
            predictors = self.design.predictors
        else:
            predictors = self.design.predictors_of(edges, covariates)
        return replace(self, subject=Sets(edges, predictors))

    def restricted(self, chosen: np.ndarray) -> RegressionDraws:
        return replace(self, subject=(self.subject or self.fitted).take(chosen))

    def _sets(self, edges: Edges) -> Sets:
        sets = self.subject or self.fitted
        if edges is sets.hypergraph or as_hypergraph(edges, self.nodes) == sets.hypergraph:
            return sets
        if not self.has_one_law:
            raise needs_covariates(self.design)
        return self.asked_about(as_hypergraph(edges, self.nodes), None)._sets(edges)

    def replicate(self, k: int, like: Hypergraph, rng: np.random.Generator, same_sizes: bool = False) -> Hypergraph:
        return simulate_sets(self.parameters(k), self._sets(like), self.nonempty, rng)

    def edge_logp(self, edges: Edges, most: int | None = None) -> Iterator[Array]:
        scorer = SetScorer(self._sets(edges), self.nonempty)
        return (scorer(self.parameters(k)) for k in self.spaced(most))

    def completion_scores(self, sets: Sequence[Sequence[int]], strata: Strata) -> Iterator[Array]:
        """The sets are parts of those of `subject`, in order."""
        assert self.subject is not None and len(self.subject.predictors) == len(sets)
        points = [self.parameters(k) for k in self.spaced(DRAWS_FOR_RANKS)]
        for given, predictors in zip(sets, self.subject.predictors):
            chances = np.zeros(len(self.nodes))
            for point in points:
                rest = Ensemble(point.loadings, point.own).given(given)[1]
                gains = point.odds(predictors) * (rest.alpha + np.sum(rest.positions**2, axis=1))
                chances += gains / (gains.sum() or 1)
            yield chances

    def node_columns(self, positions: bool) -> dict[str, np.ndarray]:
        draws = self
        if self.inclusion is None and not self.has_one_law:
            inclusion = [
                averages.mean_inclusion(self.parameters(k), self.fitted.rows, self.nonempty) for k in range(len(self))
            ]
            draws = replace(self, inclusion=np.array(inclusion))
        assert self.scale is not None
        return DiphDraws.node_columns(draws, positions) | summarise("scale", self.scale, 0.9)

    def pair_inclusions(self, nodes: Integers) -> Array:
        rows = self.fitted.rows
        n_rows = len(rows.matrix)
        chosen = self.spaced(DRAWS_FOR_INCLUSIONS)
        # Where rows are many, the draws share them out.
        n_passes = int(np.clip(_ROW_VISITS // n_rows, 1, len(chosen)))
        n_parts = min(len(chosen) // n_passes, n_rows)
        total = np.zeros((len(nodes), len(nodes)))
        for number in range(n_passes * n_parts):
            point = self.parameters(chosen[number * len(chosen) // (n_passes * n_parts)])
            total += averages.meetings(point, rows, self.nonempty, np.arange(number % n_parts, n_rows, n_parts), nodes)
        return total / (n_passes * self.hypergraph.n_edges)

    def _avoidances(self) -> Any:
        if self.has_one_law:
            return super()._avoidances()
        return AdjustedAvoidances(self, [self.parameters(k) for k in self.spaced(DRAWS_FOR_PAIRS)], self.fitted.rows)

    def closest(self, rows: Integers, top: int, level: float) -> pd.DataFrame:
        return self._adjusted(super().closest(rows, top, level))

    def ranked_pairs(self, top: int | None, level: float) -> pd.DataFrame:
        return self._adjusted(super().ranked_pairs(top, level))

    def _adjusted(self, table: pd.DataFrame) -> pd.DataFrame:
        """With `expected` as the meetings of independent nodes given the covariates, and with any `net_avoidance`."""
        position = index_labels(self.nodes)
        first, second = ([locate([x], position)[0] for x in table[name].tolist()] for name in ("node", "substitute"))
        nodes, places = np.unique(np.array([first, second], np.int64), return_inverse=True)
        rows = self.fitted.rows
        if self.design.terms or self.hypergraph.unmeasured:
            log_odds = rows.matrix @ logistic_regressions(self.fitted).coefficients[:, nodes]
            chances = expit(log_odds) * rows.offered[:, nodes][rows.pattern]
            table = table.assign(expected=((chances.T * rows.totals) @ chances)[*places])
        if self.size_spread.any() or self.record.size_spread:
            if self.has_one_law:
                rows = one_row(reference_row(self.design, self.setting), len(self.nodes))
            net = net_avoidances([self.parameters(k) for k in self.spaced(_DRAWS_FOR_NET)], rows, nodes)
            table.insert(table.columns.tolist().index("cos2"), "net_avoidance", net[*places])
        return table

    def in_like_groups(self) -> RegressionDraws:
        n_cells = int(np.clip(self.hypergraph.n_edges // _SETS_A_CELL, 2, _MOST_CELLS))
        cells = covariate_cells(self.design.predictors, n_cells)
        labels, of_edge = np.unique(self.strata.of_edge * n_cells + cells, return_inverse=True)
        return replace(
            self, strata=Strata(tuple(labels.tolist()), of_edge, np.ones((len(labels), len(self.nodes)), bool))
        )


def simulate_sets(point: Parameters, like: Sets, nonempty: bool, rng: np.random.Generator) -> Hypergraph:
    """A set for each of these, from its own predictors."""
    rows = like.rows
    shape = EdgeDistribution(point.V, 1.0, point.own, like.hypergraph.nodes, nonempty, point.spread, point.shares)
    offset = np.where(rows.offered[rows.pattern] > 0, np.log(point.odds(rows.matrix)), -np.inf)
    return draw_in_contexts(shape, offset, like.row_of_set, rng)


def diph_draws(result: Result) -> DiphDraws:
    """The draws of any result of DiPH. Unlike `DiphDraws.of`, this takes one with covariates."""
    return RegressionDraws.of(result) if is_regression_result(result) else DiphDraws.of(result)
