"""Finding each set's covariates by its id, and checking their values."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import label_text, listing, plain
from diph_bayes.data.source import counted
from diph_bayes.data.values.series import id_text
from diph_bayes.errors import InputError
from diph_bayes.paper.regression.design.files import columns_of_source, read_covariates
from diph_bayes.paper.regression.design.formula import Formula

# A formula reaches the sets' own strata by either name, unless the covariates have such a column.
STRATUM_NAMES = ("stratum", "strata")
# Text is taken for numbers with a few slips among them, if this share of its distinct values are numbers.
_MOSTLY_NUMBERS = 0.8

type Covariates = pd.DataFrame | pd.Series | Mapping[str, Any] | str | os.PathLike[str]


def as_frame(covariates: Any) -> pd.DataFrame:
    if isinstance(covariates, pd.DataFrame):
        return covariates
    if isinstance(covariates, pd.Series):
        return covariates.to_frame()
    if isinstance(covariates, str | os.PathLike):
        return read_covariates(covariates)
    kind = type(covariates).__name__
    raise InputError(f"covariates must be a pandas DataFrame whose index holds the sets' ids, not a {kind}.")


def covariates_of(data: Hypergraph, covariates: Covariates | None, columns: Sequence[str]) -> pd.DataFrame:
    """The columns, with a row for each set in the sets' order. A mapping gives every set the same values."""
    if isinstance(covariates, Mapping):
        frame = one_row(covariates).iloc[np.zeros(data.n_edges, np.int64)]
    elif covariates is not None:
        frame = as_frame(covariates)
        frame = frame.iloc[rows_of(data, frame)]
    else:
        wanted = [name for name in columns if name not in STRATUM_NAMES or data.strata is None]
        frame = columns_of_source(data, wanted)
    frame = frame.set_axis(pd.RangeIndex(data.n_edges) if data.ids is None else _index(data.ids))
    for name in STRATUM_NAMES:
        if name in columns and name not in frame and data.strata is not None:
            frame = frame.assign(**{name: pd.Categorical(_index(data.strata))})
    return chosen_columns(frame, columns)


def one_row(values: Mapping[str, Any]) -> pd.DataFrame:
    if several := [name for name, value in values.items() if np.ndim(value) and not isinstance(value, tuple)]:
        raise InputError(f"Give one value for {listing(several)}. For a value for each set, pass a DataFrame.")
    return pd.DataFrame({name: [value] for name, value in values.items()}, index=[0])


def chosen_columns(frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    names = [str(name) for name in frame.columns]
    if missing := [name for name in columns if name not in names]:
        close = difflib.get_close_matches(missing[0], names, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"They have {listing(names, 20) or 'none'}."
        raise InputError(f"The formula needs {listing(missing)}, which the covariates lack. {hint}")
    if repeated := [name for name in columns if names.count(name) > 1]:
        raise InputError(f"The covariates have several columns named {listing(repeated)}.")
    return frame.set_axis(names, axis=1)[list(columns)]


def _index(labels: Sequence[Any]) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def rows_of(data: Hypergraph, frame: pd.DataFrame) -> np.ndarray:
    """Where each set's id is in the index. Sets with no ids are numbered from 0."""
    index = _index(frame.index.tolist())
    name = " and ".join(repr(level) for level in frame.index.names if level is not None)
    called = f"The covariates' index {name}".rstrip()
    ids = pd.RangeIndex(data.n_edges) if data.ids is None else _index(data.ids)
    if index.hasnans:
        raise InputError(f"{called} is blank in {counted(int(index.isna().sum()), 'row')}.")
    if index.is_unique and (index.get_indexer(ids) < 0).any():
        index = _index([id_text(label) for label in index])
        ids = _index([id_text(label) for label in ids])
    if not index.is_unique:
        raise InputError(
            f"{called} repeats the ids {listing(index[index.duplicated()].unique().tolist())}. Each set needs one row,"
            " as covariates.groupby(level=0).first() gives."
        )
    rows = index.get_indexer(ids)
    if data.ids is None and ((rows < 0).any() or len(index) != len(ids)):
        raise InputError(
            f"The {len(ids):,} sets have no ids, so the covariates' index must number them from 0, and have no other"
            f" row; it has {len(index):,}, beginning {listing(frame.index[:3].tolist())}. Give the sets ids with"
            " Hypergraph(sets, ids=...)."
        )
    if data.ids is not None and not name:
        _refuse_row_numbers(data, frame)
    if (rows < 0).any():
        lacking = [label for label, row in zip(data.ids or (), rows) if row < 0]
        raise InputError(
            f"{called} has no row for {counted(len(lacking), 'set')}: the ids {listing(lacking)} are missing."
        )
    return np.asarray(rows)


def _refuse_row_numbers(data: Hypergraph, frame: pd.DataFrame) -> None:
    """An index that only counts the rows may cover the ids by chance, while a column holds the real ones."""
    if not types.is_integer_dtype(frame.index) or frame.index.min() < 0 or data.ids == tuple(frame.index):
        return
    if not frame.index.equals(pd.RangeIndex(len(frame))) or data.ids is None:
        return
    first_ids = {id_text(label) for label in data.ids[:: 1 + data.n_edges // 1000]}
    for name, column in frame.items():
        could_be_ids = types.is_integer_dtype(column) or types.is_string_dtype(column)
        if not could_be_ids or not column.is_unique or np.array_equal(column, frame.index):
            continue
        if first_ids <= set(map(id_text, column.tolist())):
            raise InputError(
                f"The covariates' index only numbers their rows, and the sets' ids seem to be in {name!r}. Pass"
                f" covariates.set_index({name!r}), or name the index if it does hold the ids."
            )


def typed(frame: pd.DataFrame, formula: Formula) -> pd.DataFrame:
    """Each column as 64-bit numbers, booleans, or levels that are all whole numbers or all text."""
    columns = {name: _typed(str(name), column, name in formula.as_levels) for name, column in frame.items()}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))


def _typed(name: str, column: pd.Series, as_levels: bool) -> Any:
    _refuse_missing(name, column)
    column = column.infer_objects()
    if types.is_bool_dtype(column) and not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(bool)
    if types.is_integer_dtype(column):
        return column.to_numpy(np.int64)
    if types.is_float_dtype(column):
        return column.to_numpy(np.float64)
    if column.dtype.kind in "mM":
        raise InputError(f"The covariate {name!r} holds times. Turn them into numbers or levels, such as the month.")
    levels = pd.Categorical(column).remove_unused_categories()
    names = [plain(level) for level in levels.categories]
    if not (as_levels or isinstance(column.dtype, pd.CategoricalDtype)):
        _refuse_numbers_as_text(name, names)
    if not all(type(level) is int for level in names):
        names = [label_text(level) for level in names]
    return pd.Categorical(np.array(names, object)[levels.codes], list(dict.fromkeys(names)))


def _refuse_missing(name: str, column: pd.Series) -> None:
    missing = column.isna().to_numpy()
    if types.is_float_dtype(column):
        missing = missing | np.isinf(column.to_numpy(float, na_value=np.nan))
    elif not types.is_numeric_dtype(column):
        missing = missing | column.isin([x for x in column.unique() if isinstance(x, str) and not x.strip()]).to_numpy()
    if missing.any():
        which = f" for {counted(int(missing.sum()), 'set')}: {listing(column.index[missing].tolist())}"
        raise InputError(
            f"The covariate {name!r} is missing or infinite{which if len(column) > 1 else ''}. Fill it in, or leave"
            " those sets out."
        )


def _refuse_numbers_as_text(name: str, levels: Sequence[Any]) -> None:
    is_number = pd.to_numeric(pd.Series(list(map(str, levels))), errors="coerce").notna().to_numpy()
    if len(levels) > 2 and is_number.mean() >= _MOSTLY_NUMBERS:
        others = [level for level, fits in zip(levels, is_number) if not fits]
        found = f"numbers, and also {listing(others)}" if others else "numbers written as text"
        raise InputError(f"The covariate {name!r} holds {found}. Make them numbers, or write C({name}) for levels.")


def typed_like(frame: pd.DataFrame, fitted: pd.DataFrame, formula: Formula) -> pd.DataFrame:
    """New values of the fitted columns, in the fitted types and levels."""
    columns = {}
    for name, like in fitted.items():
        column = frame[name]
        _refuse_missing(str(name), column)
        has_levels = isinstance(like.dtype, pd.CategoricalDtype)
        if has_levels or name in formula.as_levels or like.dtype == bool:
            known = like.cat.categories.tolist() if has_levels else np.unique(like).tolist()
            values = _known_levels(str(name), column, known)
            columns[name] = pd.Categorical(values, known) if has_levels else np.array(values, like.dtype)
        else:
            numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(np.float64)
            if not np.isfinite(numbers).all():
                strays = column[~np.isfinite(numbers)].unique().tolist()
                raise InputError(f"The covariate {name!r} was fitted as a number, but now holds {listing(strays)}.")
            stays_whole = like.dtype == np.int64 and np.array_equal(numbers, numbers.round())
            columns[name] = numbers.astype(np.int64) if stays_whole else numbers
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))


def _known_levels(name: str, column: pd.Series, known: list[Any]) -> list[Any]:
    by_text = {label_text(level): level for level in known} | {level: level for level in known}
    codes, values = pd.factorize(column)
    levels = [by_text.get(plain(value), by_text.get(label_text(value))) for value in values]
    if new := [plain(value) for value, level in zip(values, levels) if level is None]:
        raise InputError(
            f"The covariate {name!r} has {listing(new)}, which the fit never saw. It had {listing(known)}."
        )
    return [levels[code] for code in codes.tolist()]
