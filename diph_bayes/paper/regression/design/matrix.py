"""The design matrix of a fit, which also knows how to code new covariates."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError, ignoring
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.regression.design import covariates as tables
from diph_bayes.paper.regression.design.covariates import Covariates
from diph_bayes.paper.regression.design.formula import Formula, parse
from diph_bayes.results.label_codec import decode_labels, encode_labels

INTERCEPT = "Intercept"
# A column is collinear if earlier ones explain all but this share of its sd. A year and its square leave about 1e-3.
_COLLINEAR = 1e-7
# In saved data, the prefix of each covariate's variable. They are numbered, as netCDF does not take every name.
_STORED = "covariate_"


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """`matrix` has a row for each fitted set and a column for each of `terms`, in the covariates' own units.

    `frame` holds the columns that the formula reads. The state of its transforms is a function of those, so it is found
    again from them, and never has to be stored. With no formula there are no terms.
    """

    formula: str | None
    frame: pd.DataFrame
    terms: tuple[str, ...]
    matrix: Array

    @classmethod
    def of(cls, data: Hypergraph, formula: str | None, covariates: Covariates | None) -> Design:
        if formula is None and covariates is not None:
            raise InputError("covariates needs a formula that says how to use them, such as formula='age + sex'.")
        parsed = None if formula is None else parse(formula)
        if parsed is None or len(parsed.parsed) == 1:
            return cls(None, pd.DataFrame(index=range(data.n_edges)), (), np.empty((data.n_edges, 0)))
        frame = tables.typed(tables.covariates_of(data, covariates, parsed.columns), parsed)
        if constant := [name for name, column in frame.items() if column.nunique() == 1]:
            raise InputError(f"The covariate {listing(constant)} is constant, and so collinear with the intercept.")
        coded = _evaluate(parsed.parsed, frame)
        design = cls(formula, frame, tuple(coded.columns[1:]), coded.to_numpy(float)[:, 1:])
        design._refuse_collinear()
        return design

    def __post_init__(self) -> None:
        # Sums then come out the same to the last digit, whether the matrix was made or loaded.
        object.__setattr__(self, "matrix", np.ascontiguousarray(self.matrix))

    def __getstate__(self) -> dict[str, Any]:
        """Without formulaic's own objects, which another version of it may not read."""
        return {name: vars(self)[name] for name in ("formula", "frame", "terms", "matrix")}

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.matrix.mean(axis=0))

    @cached_property
    def sd(self) -> Array:
        """A term that is constant, as a rare level is in a fold without it, is left to its prior."""
        return np.where(np.ptp(self.matrix, axis=0) > 0, self.matrix.std(axis=0), 1.0)

    def take(self, chosen: np.ndarray) -> Design:
        """For some of the sets, with the coding of them all. It cannot code new covariates."""
        return Design(self.formula, self.frame.iloc[chosen].reset_index(drop=True), self.terms, self.matrix[chosen])

    @cached_property
    def predictors(self) -> Array:
        return self.standardised(self.matrix)

    def standardised(self, matrix: Array) -> Array:
        """A column of ones, and then each term in sds from its fitted mean. The model works on these."""
        return np.column_stack([np.ones(len(matrix)), (matrix - self.mean) / self.sd])

    @cached_property
    def to_own_units(self) -> Array:
        """The matrix that turns the predictors' coefficients into those of the intercept and the terms."""
        change = np.diag(np.append(1.0, 1 / self.sd))
        change[0, 1:] = -self.mean / self.sd
        return change

    def _refuse_collinear(self) -> None:
        if constant := [term for term, column in zip(self.terms, self.matrix.T) if np.ptp(column) == 0]:
            raise InputError(f"The term {listing(constant)} is constant, and so collinear with the intercept.")
        n_sets, n_columns = self.predictors.shape
        if n_sets < n_columns:
            raise InputError(f"The formula has {n_columns:,} columns, but there are only {n_sets:,} sets.")
        triangle = np.linalg.qr(self.predictors, mode="r") / np.sqrt(n_sets)
        for k in np.flatnonzero(abs(np.diag(triangle)) < _COLLINEAR)[:1]:
            weights = np.linalg.solve(triangle[:k, :k], triangle[:k, k])[1:]
            others = [term for term, weight in zip(self.terms, weights) if abs(weight) > np.sqrt(_COLLINEAR)]
            raise InputError(
                f"The term {self.terms[k - 1]!r} is collinear with {listing(others)}, so their coefficients cannot be"
                " told apart. Leave one out."
            )

    @cached_property
    def _coding(self) -> tuple[Formula, Any]:
        parsed = parse(self.formula)
        coded = _evaluate(parsed.parsed, tables.chosen_columns(self.frame, parsed.columns))
        if coded.shape[1] != len(self.terms) + 1 or not np.allclose(coded.to_numpy(float)[:, 1:], self.matrix):
            raise InputError(f"The formula {self.formula!r} no longer gives the terms that this result was fitted to.")
        return parsed, coded.model_spec

    def _coded(self, frame: pd.DataFrame) -> Array:
        parsed, spec = self._coding
        coded = _evaluate(spec, tables.typed_like(frame, self.frame, parsed))
        return self.standardised(coded.to_numpy(float)[:, 1:])

    def predictors_of(self, data: Hypergraph, covariates: Covariates | None) -> Array:
        """For new sets, whose covariates are matched to them by id."""
        if not self.terms or not data.n_edges:
            return np.ones((data.n_edges, len(self.terms) + 1))
        return self._coded(tables.covariates_of(data, covariates, self._coding[0].columns))

    def predictors_at(self, values: Mapping[str, Any]) -> Array:
        frame = tables.chosen_columns(tables.one_row(values), self._coding[0].columns)
        return np.asarray(self._coded(frame)[0])

    def to_dataset(self) -> xr.Dataset:
        """Plain numbers and JSON. Levels are numbered."""
        if not self.terms:
            return xr.Dataset()
        variables = {"design": (("edge", "design_term"), self.matrix, {"terms": encode_labels(self.terms)})}
        for number, (name, column) in enumerate(self.frame.items()):
            attrs = {"name": encode_labels([name])}
            values = column.to_numpy()
            if isinstance(column.dtype, pd.CategoricalDtype):
                attrs["levels"] = encode_labels(column.cat.categories.tolist())
                values = column.cat.codes.to_numpy(np.int32)
            variables[f"{_STORED}{number}"] = ("edge",), values, attrs  # type: ignore[assignment]
        return xr.Dataset(variables)

    @classmethod
    def from_dataset(cls, dataset: Any, formula: str | None) -> Design:
        n_sets = dataset.sizes["edge"]
        if formula is None:
            return cls(None, pd.DataFrame(index=range(n_sets)), (), np.empty((n_sets, 0)))
        if "design" not in dataset.variables:
            raise InputError("This result lacks the covariates that were stored with its data.")
        columns = {}
        for variable in (x for name, x in dataset.data_vars.items() if name.startswith(_STORED)):
            values = variable.values
            if "levels" in variable.attrs:
                values = pd.Categorical.from_codes(values, decode_labels(variable.attrs["levels"]))
            columns[decode_labels(variable.attrs["name"])[0]] = values
        terms = tuple(map(str, decode_labels(dataset["design"].attrs["terms"])))
        return cls(formula, pd.DataFrame(columns), terms, dataset["design"].transpose("edge", "design_term").values)


def _evaluate(formula_or_spec: Any, frame: pd.DataFrame) -> Any:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with ignoring(RuntimeWarning):  # what is not finite is named below
            warnings.simplefilter("error", DataMismatchWarning)
            coded = formula_or_spec.get_model_matrix(frame.copy(), context={}, na_action="ignore")
    except DataMismatchWarning as warning:
        levels = str(warning).partition(": ")[2].partition(". They")[0]
        raise InputError(f"A C() of {listing(frame.columns)} meets levels that it does not know: {levels}.") from None
    except (FormulaicError, ValueError, TypeError, LookupError) as error:
        raise InputError(f"The formula cannot be applied to the covariates {listing(frame.columns)}. {error}") from None
    is_finite = np.isfinite(coded.to_numpy(float))
    if not is_finite.all():
        terms = coded.columns[~is_finite.all(axis=0)].tolist()
        raise InputError(
            f"The term {listing(terms)} is infinite or undefined for {np.sum(~is_finite.all(axis=1)):,} sets."
        )
    return coded
