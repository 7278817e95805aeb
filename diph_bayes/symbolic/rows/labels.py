"""Matching the rows of `offset` and `context` by label: to the ids of the sets, and to each other."""

import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.graph.basic import Variable

from diph_bayes.data.labels import listing, plain
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.results.labelled_arrays import labels_on
from diph_bayes.symbolic.inputs import as_numbers
from diph_bayes.symbolic.nodes import Labels, current_model, labels_of_axis
from diph_bayes.symbolic.shapes import fixed_value

_BY_POSITION = "To go by position, pass its .to_numpy()."


class SetLabels(NamedTuple):
    """The labels on the argument `name`, which has an entry for each set.

    They are its own index, or else `from_coordinate` in the model, which may be meant for something other than ids.
    """

    name: str
    labels: Labels
    from_coordinate: bool = False

    def order(self, ids: Labels | None) -> np.ndarray | None:
        """The entry for each of these ids; None if the labels are not ids, or are in order already."""
        if ids is None or ids == self.labels or len(self.labels) == 1:
            return None
        labels = self.labels
        if set(ids).isdisjoint(labels):  # one reader takes "17" for text, and another for a number
            ids, labels = tuple(map(str, ids)), tuple(map(str, labels))
        position = {label: at for at, label in enumerate(labels)}
        missing = [each for each in ids if each not in position]
        if missing and (self._may_only_count(ids) or len(missing) == len(ids)):
            return None
        if ids == labels or (self.from_coordinate and _counts(self.labels)):
            return None
        if missing:
            raise InputError(
                f"{self.name} is matched to the sets by id, but has no entry for {listing(missing, 3)}. {_BY_POSITION}"
            )
        if len(position) < len(labels):
            repeated = [label for label, count in Counter(labels).items() if count > 1]
            raise InputError(
                f"{self.name} is matched to the sets by id, but repeats {listing(repeated, 3)}. {_BY_POSITION}"
            )
        return np.array([position[each] for each in ids])

    def _may_only_count(self, ids: Labels) -> bool:
        return self.from_coordinate or _counts(self.labels) or _counts(ids)

    def check(self, ids: Labels | None) -> None:
        """Where it is too late to reorder the entries, since they also set the order of the variable's draws."""
        if self.order(ids) is not None:
            where = "the model's coordinate" if self.from_coordinate else "its index"
            raise InputError(
                f"The sets' ids are {listing(ids or (), 3)}, but by {where} {self.name} is for "
                f"{listing(self.labels, 3)}. Put it in the order of the sets, as with .loc[list(h.ids)]. That is done "
                "for you only when a pandas or xarray object and observed= both go straight to the distribution."
            )
        if self.from_coordinate or len(self.labels) == 1 or _counts(self.labels):
            return
        if ids is None or _counts(ids):
            doubtful = set(self.labels) == set(range(len(self.labels)))  # as after sorting a table
        else:
            doubtful = list(map(str, ids)) != list(map(str, self.labels))
        if doubtful:
            why = "have no ids" if ids is None else f"have other ids ({listing(ids, 3)})"
            warnings.warn(
                f"{self.name} has the index {listing(self.labels, 3)}, but the sets {why}, so it goes by position. "
                "Index it by the sets' ids, or pass its .to_numpy() to confirm this order.",
                DataWarning,
                stacklevel=2,
            )


class Rows(NamedTuple):
    """`contexts` are the labels of the rows of `offset`, and `by_label` says that `context` was given as those."""

    sets: SetLabels | None = None
    contexts: Labels | None = None
    by_label: bool = False


def _counts(labels: Labels) -> bool:
    return labels == tuple(range(len(labels)))


def _labels_on(value: Any, axis: int) -> Labels | None:
    """Those of a pandas or xarray object, or of the model's coordinate that an expression follows."""
    model = current_model()
    if isinstance(value, Variable) and model is not None:
        return labels_of_axis(model, value, axis)
    return labels_on(value, axis)


def _set_labels(given: Any) -> SetLabels | None:
    name, ndim = ("offset", 2) if given.context is None else ("context", 1)
    value = getattr(given, name)
    labels = _labels_on(value, -ndim) if getattr(value, "ndim", None) == ndim else None
    return None if labels is None else SetLabels(name, labels, isinstance(value, Variable))


def in_order_of_sets(given: Any, ids: Labels | None) -> Any:
    """The arguments of either distribution, with a pandas or xarray object that has an entry a set in their order."""
    sets = _set_labels(given)
    order = None if sets is None or sets.from_coordinate else sets.order(ids)
    if sets is None or order is None:
        return given
    value = getattr(given, sets.name)
    return given._replace(**{sets.name: value[order] if isinstance(value, xr.DataArray) else value.iloc[order]})


def with_row_numbers(given: Any) -> tuple[Any, Rows]:
    """The arguments with `context` as numbers of rows, and the labels that they had."""
    if given.offset is None:
        return given, Rows()
    offset = as_numbers(given.offset, "offset") if isinstance(given.offset, Variable) else given.offset
    contexts = _labels_on(offset, -2)
    if isinstance(given.context, Variable):
        _warn_of_labels_in_data(as_numbers(given.context, "context"), contexts)
    rows = Rows(_set_labels(given), contexts)
    if given.context is None or isinstance(given.context, Variable):
        return given, rows
    numbers = _rows_by_label(np.asarray(given.context), contexts)
    if numbers is None:
        return given, rows
    return given._replace(context=numbers), rows._replace(by_label=True)


def _lookup(values: np.ndarray, contexts: Labels) -> np.ndarray:
    """The row that each value is the label of, or -1. pandas equates the many types of dates."""
    index = pd.Index(contexts, tupleize_cols=False)
    wanted = pd.Index(values.ravel(), tupleize_cols=False)
    rows = np.append(np.flatnonzero(~index.duplicated(keep=False)), -1)
    return rows[index[rows[:-1]].get_indexer(wanted)].reshape(values.shape)


def _rows_by_label(values: np.ndarray, contexts: Labels | None) -> np.ndarray | None:
    """None if the values are numbers of rows already, or are to be refused as such."""
    if pd.isna(values).any():
        raise InputError(f"context is missing at edge {np.argwhere(np.atleast_1d(pd.isna(values)))[0, 0]:,}.")
    are_numbers = values.dtype.kind in "biuf" and bool((values % 1 == 0).all())
    if contexts is None or _counts(contexts):
        if are_numbers:
            return None
        raise InputError(
            "context must hold whole numbers, each a row of offset, since those rows have no labels. For an offset "
            "made from a table, as slope * table is, pass table.index.get_indexer(context)."
        )
    rows = _lookup(values, contexts)
    are_rows = are_numbers and bool(((values >= 0) & (values < len(contexts))).all())
    if are_rows and (values.dtype == bool or (rows < 0).any() or np.array_equal(rows, values)):
        return None
    if are_rows:
        raise InputError(
            f"context could hold the labels of the rows of offset ({listing(contexts, 3)}), or their numbers from 0, "
            "and the two differ. Pass numbers of rows, as index.get_indexer(labels) gives, with an offset that has no "
            "such labels; or make the labels text."
        )
    if (rows < 0).any():
        unknown = list(dict.fromkeys(map(plain, values[rows < 0])))
        raise InputError(
            f"context holds {listing(unknown, 3)}, which labels no single row of offset. Those are "
            f"{listing(contexts, 3)}, or by number from 0 to {len(contexts) - 1:,}."
        )
    return rows


def _warn_of_labels_in_data(context: Any, contexts: Labels | None) -> None:
    values = None if contexts is None else fixed_value(context)
    if contexts is None or values is None:
        return
    rows = _lookup(np.asarray(values), contexts)
    if (rows >= 0).all() and not np.array_equal(rows, values):
        warnings.warn(
            f"context looks like the labels of the rows of offset ({listing(contexts, 3)}), but in pm.Data it counts "
            "the rows from 0. If it holds labels, pass index.get_indexer(labels).",
            DataWarning,
            stacklevel=2,
        )
