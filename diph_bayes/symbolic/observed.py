"""Checking observed edges before PyMC casts them without a look."""

from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from scipy import sparse

from diph_bayes.data.hypergraph import Hypergraph, as_hypergraph
from diph_bayes.errors import InputError
from diph_bayes.results.labelled_arrays import labels_on
from diph_bayes.symbolic.containers import in_order
from diph_bayes.symbolic.edge_values import from_rows, is_binary, symbolic_edges
from diph_bayes.symbolic.inputs import as_numbers
from diph_bayes.symbolic.nodes import NodeAxis
from diph_bayes.symbolic.rows.origins import note_origin
from diph_bayes.symbolic.shapes import fixed_value


def _checked_rows(values: Any) -> Any:
    rows = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    if np.isnan(rows).any():
        raise InputError(
            f"The observed edges hold NaN, first in row {np.argwhere(np.isnan(np.atleast_2d(rows)))[0, 0]:,}, and no "
            "node can be imputed. If it means not measured, pass Hypergraph.from_frame(table, unmeasured=True); if it "
            "means absent, fill it with 0."
        )
    if not is_binary(rows):
        raise InputError(f"Observed edges must hold only 0 and 1, not {rows[(rows != 0) & (rows != 1)][0]:g}.")
    return rows


def _check_width(shape: tuple[int, ...], axis: NodeAxis) -> None:
    if not shape or axis.length not in (None, shape[-1]):
        raise InputError(
            f"The observed edges have shape {shape}, but {axis.owner} has {axis.length} nodes, one a column."
        )


def _looks_like_rows(values: Any, n_nodes: int | None) -> bool:
    """Whether nested lists spell out a 0/1 array, rather than the labels in each edge."""
    try:
        rows = np.asarray(values)
    except ValueError:
        return False
    return rows.dtype.kind in "biuf" and (rows.ndim != 2 or (rows.shape[1] == n_nodes and rows.max(initial=0) <= 1))


def _numbers(edges: Any, n_nodes: int | None) -> range | None:
    """Without a coordinate, labels that are all valid row numbers are taken as such."""
    rows = range(n_nodes or 0)
    return rows if rows and all(label in rows for edge in edges for label in edge) else None


def _read(observed: Any, axis: NodeAxis) -> Any:
    """The edges in the order of V's rows: a hypergraph, or an array if they are not one list of edges."""
    if isinstance(observed, Hypergraph):
        return axis.match(observed)
    if sparse.issparse(observed):
        matrix = sparse.csr_array(observed, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        _checked_rows(matrix.data)
        _check_width(matrix.shape, axis)
        return Hypergraph.from_indices(matrix.indptr, matrix.indices, range(matrix.shape[1]))
    labels = axis.labels_along(observed, -1)
    if labels is not None and observed.ndim == 2:
        return axis.match(Hypergraph.from_incidence(_checked_rows(observed.to_numpy()), labels))
    if hasattr(observed, "shape") or _looks_like_rows(observed, axis.length):
        rows = _checked_rows(axis.arrange(observed, -1, "observed"))
        _check_width(rows.shape, axis)
        return from_rows(rows) if rows.ndim == 2 else rows
    nodes = _numbers(observed, axis.length) if axis.labels is None else None
    return axis.match(as_hypergraph(observed, nodes))


def _with_index(edges: Any, table: Any) -> Any:
    """The index of a table holds the ids of its sets."""
    ids = labels_on(table, -2)
    return edges if ids is None or not isinstance(edges, Hypergraph) else Hypergraph(edges, edges.nodes, ids=ids)


def observed_value(observed: Any, axis: NodeAxis, nonempty: bool) -> tuple[Any, Hypergraph | None]:
    """What to give PyMC as `observed`, and for further checks its present value, if that is one list of edges."""
    if isinstance(observed, Variable):
        is_array = isinstance(observed, SharedVariable | Constant)
        observed = in_order(as_numbers(observed, "observed"), axis)
        if not is_array:
            return observed, None
        edges = _read(fixed_value(observed), axis)
    else:
        edges = _with_index(_read(observed, axis), observed)
        observed = edges
        if isinstance(edges, Hypergraph):
            observed = symbolic_edges(edges)
            note_origin(observed, edges)
    sizes = edges.sizes() if isinstance(edges, Hypergraph) else edges.sum(axis=-1)
    if nonempty and (sizes == 0).any():
        raise InputError(f"nonempty=True, but {np.sum(sizes == 0)} of the observed edges are empty.")
    return observed, edges if isinstance(edges, Hypergraph) else None


def check_offered(edges: Hypergraph, offset: Any, context: Any, labels: tuple[Any, ...] | None) -> None:
    """Refuse an edge that holds a node whose offset is -inf."""
    edge = np.repeat(np.arange(edges.n_edges), edges.sizes())
    impossible = np.flatnonzero(offset[np.broadcast_to(context, edges.n_edges)[edge], edges.indices] == -np.inf)
    if len(impossible):
        node = (labels or edges.nodes)[edges.indices[impossible[0]]]
        raise InputError(
            f"Edge {edge[impossible[0]]} holds {node!r}, whose offset of -inf says that it was not on offer. "
            f"{len(set(edge[impossible])):,} of the edges hold such a node."
        )
