"""Edges from objects in memory: nested lists, matrices, and other libraries' hypergraphs."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from importlib import import_module
from os import PathLike
from typing import Any

import numpy as np
from scipy import sparse

from diph_bayes.data.checks import question_lists
from diph_bayes.data.frames import frame_edges, is_grouped, libraries
from diph_bayes.data.incidences import Incidences, collect, looks_like_matrix
from diph_bayes.data.labels import Label, index_labels, listing, sort_labels
from diph_bayes.data.limits import check_counts
from diph_bayes.data.readers.pandas_frames import index_ids
from diph_bayes.errors import DataWarning, InputError

_FROM_INCIDENCE = "Use Hypergraph.from_incidence(matrix, nodes) for a matrix of edges x nodes"


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=4)


def optional_library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"This needs the {name} package: pip install {name}") from error


def any_edges(edges: Any, n_nodes: int | None) -> Incidences:
    """Convert whatever has one reading as a list of sets; refuse the rest, naming the way in."""
    if "xgi" in libraries(edges) and hasattr(edges, "edges"):
        return xgi_edges(edges)
    if "hypernetx" in libraries(edges) and hasattr(edges, "edges"):
        return hypernetx_edges(edges)
    if isinstance(edges, str | bytes | PathLike):
        raise InputError(f"Edges must be lists of labels, not {listing([edges])}. To read a file, use read(path).")
    if is_grouped(edges):
        found, doubts = frame_edges(edges)
        for doubt in doubts:
            _warn(doubt)
        return found
    if hasattr(type(edges), "collect_schema") or hasattr(edges, "columns"):
        raise InputError("A table can hold sets in several ways. Use Hypergraph.from_frame(frame).")
    if "polars" in libraries(edges) and hasattr(edges, "agg"):
        raise InputError("For Polars' groups, name their key: Hypergraph.from_frame(frame, edge=..., node=...).")
    if "pyarrow" in libraries(edges) and hasattr(edges, "to_pylist"):
        edges = edges.to_pylist()
    if sparse.issparse(edges):
        raise InputError(f"A sparse matrix is not a list of sets. {_FROM_INCIDENCE}.")
    if isinstance(edges, Mapping):
        advice = "Hypergraph(mapping.values()); if they are columns, Hypergraph.from_frame(pandas.DataFrame(mapping))"
        raise InputError(f"A mapping is not a list of sets. If each value is one, use {advice}.")
    if not isinstance(edges, Iterable) or getattr(edges, "ndim", 1) == 0:
        raise InputError(f"Edges must be a list of lists of labels, not {listing([edges])}.")
    if getattr(edges, "ndim", 1) == 2:
        edges = np.asarray(edges)
        if edges.dtype.kind in "biuf" and edges.size and _is_incidence_like(edges):
            raise InputError(f"This array may mark nodes or list them. {_FROM_INCIDENCE}, or .tolist() for labels.")
    found = collect(_each_edge(edges))
    if looks_like_matrix(found) and n_nodes in (None, found.sizes()[0]):
        raise InputError(f"These lists hold only zeros and ones, with repeats. {_FROM_INCIDENCE}.")
    # A caller who lists the nodes has said what is one.
    if n_nodes is None:
        for doubt in question_lists(found):
            _warn(doubt)
    return replace(found, ids=index_ids(edges))


def _is_incidence_like(matrix: np.ndarray) -> bool:
    in_order = np.sort(matrix, axis=1)
    return bool(np.isin(matrix, (0, 1)).all() or (in_order[:, 1:] == in_order[:, :-1]).any())


def _each_edge(edges: Iterable[Any]) -> Iterator[Collection[Any]]:
    for edge in edges:
        if isinstance(edge, list | tuple):
            yield edge
        elif isinstance(edge, set | frozenset):
            yield sort_labels(edge)  # the order of a set of strings changes from run to run
        elif isinstance(edge, Mapping):
            raise InputError("An edge is a mapping. For records, use Hypergraph.from_frame(pandas.DataFrame(records)).")
        elif isinstance(edge, str | bytes) or not isinstance(edge, Iterable):
            raise InputError(f"Each edge must be a list of labels; write [{edge!r}] rather than {edge!r}.")
        else:
            yield tuple(edge)


def matrix_edges(matrix: Any, nodes: Iterable[Label] | None) -> Incidences:
    if nodes is None and hasattr(matrix, "columns"):
        nodes = matrix.column_names if "pyarrow" in libraries(matrix) else matrix.columns
    try:
        values = matrix if sparse.issparse(matrix) else np.asarray(matrix)
        if values.dtype.kind not in "biuf" or values.dtype == np.float16:
            values = values.astype(float)
        if values.ndim != 2:
            raise ValueError(f"its shape is {values.shape}")
    except (TypeError, ValueError) as error:
        raise InputError(f"An incidence matrix must be a two-dimensional array of 0 and 1: {error}.") from None
    check_counts(nodes=values.shape[1], edges=values.shape[0])
    rows = sparse.csr_array(values, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if (rows.data != 1).any():
        odd = rows.data[rows.data != 1][0]
        raise InputError(f"An incidence matrix holds only 0 and 1, but this has {odd}. For counts, pass matrix > 0.")
    labels = list(index_labels(range(rows.shape[1]) if nodes is None else nodes))
    if len(labels) != rows.shape[1]:
        hint = " Its rows must be the edges: pass matrix.T." if len(labels) == rows.shape[0] else ""
        raise InputError(f"The matrix has {rows.shape[1]} columns, but there are {len(labels)} nodes.{hint}")
    return Incidences(rows.indptr, rows.indices, labels, ordered=True, ids=index_ids(matrix))


def xgi_edges(hypergraph: Any) -> Incidences:
    if "xgi" not in libraries(hypergraph):
        raise InputError(f"from_xgi takes an XGI hypergraph, not a {type(hypergraph).__name__}.")
    if hasattr(hypergraph.edges, "dimembers"):
        _warn("The hypergraph is directed. Direction was dropped: each edge joins its head and tail.")
    if any(view[name].get("weight", 1) != 1 for view in (hypergraph.edges, hypergraph.nodes) for name in view):
        _warn("The hypergraph's weights were dropped; the model has none.")
    # XGI may have met its nodes in the order of a set, which differs from run to run; so they get sorted.
    return replace(collect(_each_edge(hypergraph.edges.members()), nodes=hypergraph.nodes), ids=list(hypergraph.edges))


def hypernetx_edges(hypergraph: Any) -> Incidences:
    if "hypernetx" not in libraries(hypergraph):
        raise InputError(f"from_hypernetx takes a HyperNetX hypergraph, not a {type(hypergraph).__name__}.")
    members = hypergraph.incidence_dict
    if members:
        views = hypergraph.incidences, hypergraph.edges, hypergraph.nodes
        tables = [view.property_store.properties for view in views]
        if any((table["weight"].dropna() != 1).any() for table in tables):
            _warn("The hypergraph's weights were dropped; the model has none.")
        if "direction" in tables[0] or any("direction" in (extra or ()) for extra in tables[0]["misc_properties"]):
            _warn("The hypergraph is directed. Direction was dropped: each edge joins its head and tail.")
    found = collect(_each_edge(members.get(name, ()) for name in hypergraph.edges), nodes=hypergraph.nodes)
    return replace(found, ids=list(hypergraph.edges))
