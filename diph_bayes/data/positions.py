"""Checking what a caller gives by position. Compiled code trusts the edges, so a bad one would crash it."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, index_labels, is_missing, listing, locate, plain
from diph_bayes.data.orders.customers import one_type, without_guests
from diph_bayes.data.tables.table import is_blank
from diph_bayes.data.values.dates import Dates
from diph_bayes.errors import DataWarning, InputError


def checked_positions(
    indptr: ArrayLike, indices: ArrayLike, nodes: Sequence[Label]
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Both arrays as integers, if they describe edges of distinct nodes with distinct labels."""
    _check_labels(nodes)
    starts = _whole_numbers(indptr, "indptr")
    members = _whole_numbers(indices, "indices")
    if len(starts) == 0 or starts[0] != 0 or starts[-1] != len(members):
        found = f"runs from {starts[0]} to {starts[-1]}" if len(starts) else "is empty"
        raise InputError(f"indptr must run from 0 to the number of indices, {len(members):,}, but it {found}.")
    falls = starts[1:] < starts[:-1]
    if falls.any():
        edge = falls.argmax()
        raise InputError(f"indptr must not decrease, but edge {edge} runs from {starts[edge]} to {starts[edge + 1]}.")
    if len(members) and (members.min() < 0 or members.max() >= len(nodes)):
        outside = members[(members < 0) | (members >= len(nodes))][0]
        raise InputError(f"indices holds {outside}, which is out of range for {len(nodes):,} nodes counted from 0.")
    starts = starts.astype(np.int64, copy=False)
    members = members.astype(np.int32, copy=False)
    _check_distinct(starts, members, nodes)
    return starts, members


def with_edge_labels(found: Incidences, strata: Any, ids: Any, unmeasured: Any) -> Incidences:
    """Replace whichever of the three is given."""
    if strata is None and ids is None and unmeasured is None:
        return found
    if ids is not None:
        found = replace(found, ids=_one_an_edge(ids, "ids", len(found.sizes())))
    if strata is not None:
        found = replace(found, strata=_one_an_edge(strata, "strata", len(found.sizes())))
    unmeasured = found.unmeasured if unmeasured is None else unmeasured
    rows: dict[Label, list[int]] = {}
    for edge, stratum in enumerate(found.strata or ()):
        if is_missing(stratum) or stratum == "":
            raise InputError(f"The stratum of edge {edge} is missing ({stratum!r}). Give it a name.")
        rows.setdefault(stratum, []).append(edge)
    if not isinstance(unmeasured, Mapping) or not rows.keys() >= unmeasured.keys():
        raise InputError(f"unmeasured must map strata to lists of nodes. The strata are: {listing(rows) or 'none'}.")
    position = index_labels(found.labels)
    lacking = {}
    for stratum, labels in unmeasured.items():
        places = sorted(locate(labels, position))
        edges_there = found.take(np.array(rows[stratum]))
        held = np.intersect1d(places, edges_there.indices)
        if len(held):
            raise InputError(f"{found.labels[held[0]]!r} is unmeasured in {stratum!r}, but an edge there holds it.")
        lacking[plain(stratum)] = tuple(found.labels[place] for place in places)
    return replace(found, unmeasured=lacking)


def with_details(found: Incidences, customers: Any, dates: Any, categories: Any) -> Incidences:
    """Replace whichever of the three is given."""
    n_edges = len(found.sizes())
    if customers is not None:
        labels = [None if is_blank(label) else label for label in _one_an_edge(customers, "customers", n_edges)]
        owners, doubts = without_guests(one_type(labels), "customers", may_be_codes=True)
        for doubt in doubts:
            warnings.warn(doubt, DataWarning, stacklevel=3)
        found = replace(found, customers=owners)
    if dates is not None:
        found = replace(found, dates=_dates(dates, n_edges))
    if categories is not None:
        found = replace(found, categories=_categories(categories, found.labels))
    return found


def _dates(given: Any, n_edges: int) -> NDArray[np.datetime64]:
    kind = getattr(given, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind == "M" and np.shape(given) == (n_edges,):
        return np.asarray(given).astype("M8[s]")
    if isinstance(given, list | tuple):  # as plain values, nanoseconds would become integers
        given = [cell.astype("M8[s]") if isinstance(cell, np.datetime64) else cell for cell in given]
    cells = _one_an_edge(given, "dates", n_edges)
    return Dates("dates", lambda: cells, None, has_options=False).array(cells)


def _categories(given: Any, nodes: Sequence[Label]) -> dict[Label, Label]:
    """A catalogue may list more than the nodes."""
    if not hasattr(given, "items") or hasattr(given, "columns"):
        raise InputError(f"categories must map nodes to their categories, not be {listing([given])}.")
    known = {plain(node): plain(category) for node, category in given.items()}
    if odd := [category for category in known.values() if not isinstance(category, Hashable)]:
        raise InputError(f"A node has one category, such as a string or a number, not {listing(odd, 1)}.")
    if known and known.keys().isdisjoint(nodes):
        warnings.warn(f"categories names no node; its keys are {listing(known, 3)}.", DataWarning, stacklevel=4)
    return {node: known[node] for node in nodes if not is_blank(known.get(node))}


def _one_an_edge(given: Any, name: str, n_edges: int) -> tuple[Label, ...]:
    if isinstance(given, str | bytes | Mapping | set | frozenset) or not isinstance(given, Iterable):
        raise InputError(f"{name} must be a list with one label an edge, not {listing([given])}.")
    if isinstance(given, np.ndarray) and given.dtype == "M8[ns]":  # these would become integers
        given = given.astype("M8[us]")
    labels = tuple(map(plain, given.to_pylist() if hasattr(given, "to_pylist") else given))
    if len(labels) != n_edges:
        raise InputError(f"{name} needs one label an edge, but has {len(labels):,} for {n_edges:,} edges.")
    try:
        hash(labels)
    except TypeError as error:
        raise InputError(f"Each of {name} must be a string, a number or another hashable value: {error}.") from None
    return labels


def _check_labels(nodes: Sequence[Label]) -> None:
    try:
        distinct = len(set(nodes)) == len(nodes)
    except TypeError:
        distinct = False
    if not distinct:
        index_labels(nodes)  # slower, but names the culprit


def _whole_numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a flat array of integers.") from None
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a flat array of integers, not {array.dtype} of shape {array.shape}.")
    if array.dtype.kind == "f":
        broken = array != np.floor(array)
        if broken.any():
            raise InputError(f"{name} must hold integers, not {array[broken][0]}.")
    return array


def _check_distinct(indptr: NDArray[np.int64], indices: NDArray[np.int32], nodes: Sequence[Label]) -> None:
    keys = np.repeat(np.arange(len(indptr) - 1, dtype=np.int64) * len(nodes), np.diff(indptr))
    keys += indices
    if (keys[1:] > keys[:-1]).all():
        return
    keys.sort()
    repeats = keys[1:] == keys[:-1]
    if repeats.any():
        edge, node = divmod(int(keys[repeats.argmax()]), len(nodes))
        raise InputError(f"Edge {edge} holds the node {nodes[node]!r} (index {node}) twice.")
