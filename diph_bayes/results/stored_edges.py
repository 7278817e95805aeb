"""The data that travels with a result, kept so that a selection from the tree cannot pass for it.

`DataTree.sel` cuts and reorders `node` in every group, but leaves `edge_member` pointing at the old positions.
"""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label, plain
from diph_bayes.errors import InputError

POSITION = "node_position"
ALL_NODES = "Pass the whole result, and select rows of the answer instead."


def label_array(labels: Sequence[Label]) -> np.ndarray:
    """Labels as a coordinate, without NumPy turning mixed ones into text or tuples into rows."""
    if all(type(label) is int and abs(label) < 2**63 for label in labels):
        return np.array(labels, dtype=np.int64)
    return np.fromiter(labels, dtype=object, count=len(labels))


def _checksum(dataset: Any) -> int:
    sizes, members = (np.ascontiguousarray(dataset[name].values, "<i8").data for name in ("edge_size", "edge_member"))
    return zlib.crc32(members, zlib.crc32(sizes))


def with_positions(dataset: xr.Dataset) -> xr.Dataset:
    """Note the nodes' present order, their number, and the edges."""
    whole = {"n_nodes": dataset.sizes["node"], "edges_checksum": _checksum(dataset)}
    return dataset.assign({POSITION: ("node", np.arange(dataset.sizes["node"]), whole)})


def edges_dataset(hypergraph: Hypergraph) -> xr.Dataset:
    """The data without a dense array: each edge's size, and the positions of all their nodes in a row."""
    variables = {"edge_size": ("edge", hypergraph.sizes()), "edge_member": ("incidence", hypergraph.indices)}
    return with_positions(xr.Dataset(variables, coords={"node": label_array(hypergraph.nodes)}))


def edges_from(dataset: Any) -> Hypergraph:
    """The edges, over the nodes in whatever order they now have."""
    if missing := [name for name in ("edge_size", "edge_member", "node") if name not in dataset.variables]:
        raise InputError(f"The data stored with this result lacks {' and '.join(missing)}. {ALL_NODES}")
    labels = [plain(label) for label in np.atleast_1d(dataset["node"].values)]
    now = np.arange(len(labels))
    if POSITION in dataset.variables:
        positions, whole = np.atleast_1d(dataset[POSITION].values), dataset[POSITION].attrs
        n_nodes, now = whole.get("n_nodes", len(labels)), np.argsort(positions)
        if not np.array_equal(positions[now], np.arange(n_nodes)):
            raise InputError(
                f"This result holds a selection of {len(labels):,} nodes, but the model needs each of its {n_nodes:,}"
                f" once. {ALL_NODES}"
            )
        if "edges_checksum" in whole and whole["edges_checksum"] != _checksum(dataset):
            raise InputError("The edges stored with this result were selected, reordered or altered after the fit.")
    indptr = np.concatenate([[0], np.cumsum(dataset["edge_size"].values)])
    try:
        stored = Hypergraph.from_indices(indptr, dataset["edge_member"].values, labels)
    except InputError as error:
        raise InputError(f"The stored edges do not fit this result's nodes, as after a selection: {error}") from None
    return stored if (np.diff(now) == 1).all() else Hypergraph.from_indices(indptr, now[stored.indices], labels)


def trust_order(tree: xr.DataTree) -> xr.DataTree:
    """An early file lacks the nodes' positions. If no log-likelihood can vouch for their order, take it as read."""
    data, statistics = (getattr(tree.children.get(name), "variables", ()) for name in ("constant_data", "sample_stats"))
    if {"edge_size", "edge_member"} <= set(data) and POSITION not in data and "loglik" not in statistics:
        dataset = tree["constant_data"].to_dataset()
        tree["constant_data"] = xr.DataTree(with_positions(dataset) if "node" in dataset.dims else dataset)
    return tree
