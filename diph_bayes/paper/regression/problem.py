"""The data, predictors and options of one regression."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.design.covariates import STRATUM_NAMES, Covariates
from diph_bayes.paper.regression.design.matrix import Design
from diph_bayes.paper.regression.likelihood.rows import Rows, gather_rows
from diph_bayes.results.strata import measured_nodes, number_strata

# Where this many empty sets are expected, the chance of none is under 1%.
_MOST_EMPTY_BY_CHANCE = 5


def is_regression(scale: Any, formula: Any, covariates: Any) -> bool:
    """Whether these arguments of a fit ask for more than the plain model."""
    if not isinstance(scale, bool | np.bool_):
        raise InputError(f"scale must be True, to estimate each node's multiple of beta, or False; not {scale!r}.")
    return bool(scale) or formula is not None or covariates is not None


@dataclass(frozen=True, eq=False)
class Sets:
    """Some sets, each with its predictors. A node that a set did not measure was not on offer to it.

    Sets that were made up have no strata. For them, `offers` may give the nodes on offer, and each set's row of those.
    """

    hypergraph: Hypergraph
    predictors: Array
    offers: tuple[Array, Integers] | None = None

    @cached_property
    def _gathered(self) -> tuple[Rows, Integers]:
        data = self.hypergraph
        offered = np.ones((1, data.n_nodes), bool)
        pattern = np.zeros(data.n_edges, np.int64)
        if self.offers is not None:
            return gather_rows(self.predictors, self.offers[1], self.offers[0], data.sizes())
        if data.unmeasured:
            position, stratum = number_strata(data)
            offered, which = np.unique(measured_nodes(data, position), axis=0, return_inverse=True)
            pattern = which[stratum]
        return gather_rows(self.predictors, pattern, offered, data.sizes())

    @property
    def rows(self) -> Rows:
        return self._gathered[0]

    @property
    def cell_of_set(self) -> Integers:
        return self._gathered[1]

    @cached_property
    def row_of_set(self) -> Integers:
        return self.rows.row_of_cell[self.cell_of_set]

    @cached_property
    def incidence(self) -> csr_array:
        return self.hypergraph.incidence()

    @cached_property
    def totals(self) -> Array:
        """(predictor, node): the sum over the sets that hold the node. It is all that the coefficients see of them."""
        return np.ascontiguousarray((self.incidence.T @ self.predictors).T)

    def take(self, chosen: np.ndarray) -> Sets:
        offers = None if self.offers is None else (self.offers[0], self.offers[1][chosen])
        return Sets(self.hypergraph.take(chosen), self.predictors[chosen], offers)

    def holding(self, data: Hypergraph) -> Sets:
        """Other sets in the place of these, such as a replicate, with the same predictors and nodes on offer."""
        return Sets(data, self.predictors, (self.rows.offered, self.rows.pattern[self.row_of_set]))


@dataclass(frozen=True, eq=False)
class RegressionProblem:
    """`plain` is the same data and options with no regression. Its d is 1 if `d` is 0."""

    plain: Problem
    d: int
    design: Design
    sets: Sets

    @classmethod
    def of(
        cls,
        h: Edges,
        d: int,
        nonempty: bool | None,
        size_spread: bool | float,
        formula: str | None,
        covariates: Covariates | None,
    ) -> RegressionProblem:
        d = checks.whole_number(d, "The dimension d", 0)
        plain = Problem.of(h, max(d, 1), nonempty, size_spread)
        data = plain.hypergraph
        design = Design.of(data, formula, covariates)
        if data.strata is not None and not stands_for_strata(design, data):
            warn_if_pooled(data, heeds_unmeasured=True)
        _warn_of_missing_empty_sets(data, covariates, nonempty)
        return cls(plain, d, design, Sets(data, design.predictors))

    @property
    def hypergraph(self) -> Hypergraph:
        return self.plain.hypergraph

    @property
    def nonempty(self) -> bool:
        return self.plain.nonempty

    @property
    def options(self) -> dict[str, Any]:
        return self.plain.options | {"d": self.d, "scale": True, "formula": self.design.formula}

    def in_dimension(self, d: int) -> RegressionProblem:
        return replace(self, plain=self.plain.in_dimension(max(d, 1)), d=d)

    def on(self, sets: Sets) -> RegressionProblem:
        """The same model and coding for other sets, such as a fold or a resample."""
        plain = replace(self.plain, hypergraph=sets.hypergraph, edges=pack(sets.hypergraph)[0])
        return replace(self, plain=plain, sets=sets)


def stands_for_strata(design: Design, data: Hypergraph) -> bool:
    """Whether the formula names the strata, or has terms that tell them all apart."""
    if not set(STRATUM_NAMES).isdisjoint(design.frame.columns):
        return True
    stratum = number_strata(data)[1]
    basis = np.linalg.qr(design.predictors)[0]
    explained = sum(np.bincount(stratum, column) ** 2 for column in basis.T) / np.bincount(stratum)
    return bool(np.allclose(explained, 1))


def warn_if_pooled(data: Hypergraph, heeds_unmeasured: bool = False) -> None:
    """Say that a fit ignores the strata."""
    position = number_strata(data)[0]
    if len(position) < 2:
        return
    unmeasured = ""
    if data.unmeasured and not heeds_unmeasured:
        unmeasured = " A node also counts as absent where it was not measured."
    warnings.warn(
        f"This fit pools the {len(position):,} strata, so nodes that are common in different ones will seem to avoid"
        f" each other.{unmeasured} To allow for them, put `stratum` in the formula, as with formula='stratum'"
        " (--formula stratum), or use sample_groups.",
        DataWarning,
        stacklevel=4,
    )


def _warn_of_missing_empty_sets(data: Hypergraph, covariates: Covariates | None, nonempty: bool | None) -> None:
    if not data.sizes().all():
        return
    if nonempty is not None and not nonempty:
        # If no set is empty though independent nodes would leave several so, the empty ones were probably dropped.
        if data.n_edges * np.prod(1 - data.degrees() / data.n_edges) > _MOST_EMPTY_BY_CHANCE:
            warnings.warn(
                "No set is empty, yet nonempty=False. If the empty sets were left out, every pair of nodes will seem to"
                " repel. Put them back, or leave nonempty at its default to condition on their absence.",
                DataWarning,
                stacklevel=4,
            )
    elif nonempty is None and isinstance(covariates, pd.DataFrame) and len(covariates) > data.n_edges:
        warnings.warn(
            f"The covariates have {len(covariates) - data.n_edges:,} more rows than there are sets, and no set is"
            f" empty, so the fit is conditioned on non-empty sets. If those rows are of people with no item, count"
            f" them with h.with_empty_edges(covariates.index) (--add-empty). nonempty=True confirms that they are not.",
            DataWarning,
            stacklevel=4,
        )
