"""Checking observed edges before PyMC casts them without a look."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from scipy import sparse

from diph_bayes.data.hypergraph import Hypergraph, as_hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.errors import InputError
from diph_bayes.model.edge_values import from_rows, is_binary, symbolic_edges
from diph_bayes.model.shapes import length_of


def _node_labels(V: Any, alpha: Any, dims: Any) -> tuple[Label, ...] | None:
    """The model's coordinate for the nodes, going by the dims of the edges, of V or of alpha."""
    model = pm.modelcontext(None)
    candidates = [((dims,) if isinstance(dims, str) else dims, -1)]
    candidates += [(model.named_vars_to_dims.get(getattr(x, "name", None)), axis) for x, axis in [(V, -2), (alpha, -1)]]
    for names, axis in candidates:
        if names and model.coords.get(names[axis]) is not None:
            return tuple(model.coords[names[axis]])
    return None


def _checked_rows(values: Any, n_nodes: int | None) -> Any:
    rows = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    if np.isnan(rows).any():
        raise InputError("The observed edges hold NaN; DiPH cannot impute whether a node is in an edge.")
    if not is_binary(rows):
        raise InputError(f"Observed edges must hold only 0 and 1, not {rows[(rows != 0) & (rows != 1)][0]:g}.")
    if rows.ndim == 0 or n_nodes not in (None, rows.shape[-1]):
        raise InputError(f"The observed edges have shape {rows.shape}, but V has {n_nodes} nodes, one a column.")
    return rows


def _looks_like_rows(values: Any, n_nodes: int | None) -> bool:
    """Whether nested lists spell out a 0/1 array, rather than the labels in each edge."""
    try:
        rows = np.asarray(values)
    except ValueError:
        return False
    return rows.dtype.kind in "biuf" and (rows.ndim != 2 or (rows.shape[1] == n_nodes and rows.max(initial=0) <= 1))


def _match(hypergraph: Hypergraph, labels: tuple[Label, ...] | None, n_nodes: int | None) -> Hypergraph:
    numbered = labels is None or labels == tuple(range(len(labels)))
    if labels is not None and set(hypergraph.nodes) <= set(labels):
        return as_hypergraph(hypergraph, labels)
    if n_nodes in (None, hypergraph.n_nodes) and (numbered or set(hypergraph.nodes).isdisjoint(labels or ())):
        return hypergraph
    if not numbered:
        return as_hypergraph(hypergraph, labels)
    raise InputError(f"The observed hypergraph has {hypergraph.n_nodes} nodes, but V has {n_nodes} rows.")


def observed_value(observed: Any, V: Any, alpha: Any, nonempty: bool, dims: Any) -> tuple[Any, Hypergraph | None]:
    """What to give PyMC as `observed`, and the same edges as a hypergraph if they are fixed."""
    V = pt.as_tensor(V)
    n_nodes, labels = length_of(V, -2) if V.ndim >= 2 else None, _node_labels(V, alpha, dims)
    hypergraph = None
    if isinstance(observed, Variable):
        if not isinstance(observed, SharedVariable | Constant):
            return observed, None
        sizes = _checked_rows(getattr(observed, "get_value", lambda: observed.data)(), n_nodes).sum(axis=-1)
    elif sparse.issparse(observed):
        matrix = sparse.csr_array(observed, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        _checked_rows(matrix.data, None)
        hypergraph = Hypergraph.from_indices(matrix.indptr, matrix.indices, range(matrix.shape[1]))
    elif isinstance(observed, pd.DataFrame):
        unlabelled = from_rows(_checked_rows(observed.to_numpy(), n_nodes))
        hypergraph = Hypergraph.from_indices(unlabelled.indptr, unlabelled.indices, observed.columns)
    elif isinstance(observed, Hypergraph):
        hypergraph = observed
    elif hasattr(observed, "shape") or _looks_like_rows(observed, n_nodes):
        observed = _checked_rows(observed, n_nodes)
        sizes = observed.sum(axis=-1)
        if observed.ndim == 2:
            hypergraph, labels = from_rows(observed), None
    else:
        hypergraph = as_hypergraph(observed, labels or (None if n_nodes is None else _numbers(observed, n_nodes)))

    if hypergraph is not None:
        hypergraph = _match(hypergraph, labels, n_nodes)
        observed, sizes = symbolic_edges(hypergraph), hypergraph.sizes()
    if nonempty and (sizes == 0).any():
        raise InputError(f"nonempty=True, but {np.sum(sizes == 0)} of the observed edges are empty.")
    return observed, hypergraph


def _numbers(edges: Any, n_nodes: int) -> range | None:
    """Without a coordinate, labels that are all valid row numbers are taken as such."""
    return range(n_nodes) if all(label in range(n_nodes) for edge in edges for label in edge) else None
