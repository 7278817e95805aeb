"""Matching a pandas Series to the edges by its index."""

import warnings
from collections.abc import Sequence
from typing import Any

from diph_bayes.data.labels import Label, label_text
from diph_bayes.data.readers.pandas_frames import index_ids
from diph_bayes.data.source import counted
from diph_bayes.errors import DataWarning, InputError


def series_index(value: Any) -> Any:
    """The index of a Series, and None for anything else."""
    return value.index if hasattr(type(value), "iloc") and value.ndim == 1 else None


def in_edge_order(given: Any, name: str, ids: Sequence[Label] | None, rows: Any) -> Any:
    """`given` with one value for each edge, if it is a Series. Anything else goes by position.

    `rows` is the index of the Series that the edges or their ids came in, if they came in one.
    """
    index = series_index(given)
    if index is None or (rows is not None and index.equals(rows)):
        return given
    is_named = any(level is not None for level in index.names)
    # Unnamed numbers may be those of a longer table's rows, which would cover any ids that are small.
    may_be_ids = is_named or index.dtype.kind != "i" or len(index) == len(ids or ())
    choices = [ids if may_be_ids else None, rows]
    for labels in choices if is_named else choices[::-1]:
        places = None if labels is None else _places(given, name, labels)
        if places is not None:
            return given.iloc[places]
    labels = rows if ids is None else ids
    if index_ids(given) is None:  # it has no labels to go by
        return given
    if labels is None:
        if not index.is_monotonic_increasing and set(index) == set(range(len(index))):
            _warn_of_order(f"{name} is a Series whose rows were reordered, but the edges have no ids", name)
        return given
    n_lacking = len(set(map(id_text, labels)) - set(map(id_text, index)))
    fault = f"{name} is a Series whose index lacks the ids of {counted(n_lacking, 'edge')}"
    if not n_lacking:
        fault = f"{name} is a Series whose index has no name, and may only number the rows of a longer table"
    is_other_index = n_lacking == len(set(map(id_text, labels)))
    if len(index) != len(labels) or (is_named and not is_other_index):
        raise InputError(f"{fault}. Give {name}.reindex(ids) to match it by id, or {name}.tolist() to go by position.")
    _warn_of_order(fault, name)
    return given


def _warn_of_order(fault: str, name: str) -> None:
    warnings.warn(f"{fault}, so it was taken in order. {name}.tolist() confirms that.", DataWarning, stacklevel=4)


def _places(given: Any, name: str, labels: Sequence[Label]) -> Sequence[int] | None:
    """Where each label is in the index, if all are."""
    wanted = list(map(id_text, labels))
    own = list(map(id_text, given.index))
    if own == wanted:
        return range(len(own))
    # An order's lines may each state its customer, or leave that to one of them.
    is_stated = given.notna().tolist()
    place_of = dict(zip(own, range(len(own))))
    place_of |= {label: place for place, label in enumerate(own) if is_stated[place]}
    if not place_of.keys() >= set(wanted):
        return None
    values = given.tolist()
    if any(is_stated[place] and values[place] != values[place_of[label]] for place, label in enumerate(own)):
        advice = f"Keep one, as {name}.groupby(level=0).first() does."
        raise InputError(f"{name} is a Series that gives one id several values. {advice}")
    return [place_of[label] for label in wanted]


def id_text(label: Label) -> Label:
    """A file gives its ids as text, where pandas has read them as numbers or days."""
    return tuple(map(id_text, label)) if isinstance(label, tuple) else label_text(label).removesuffix(" 00:00:00")
