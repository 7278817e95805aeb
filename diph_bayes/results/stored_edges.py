"""The data that travels with a result, kept so that a selection from the tree cannot pass for it.

`DataTree.sel` cuts and reorders `node` in every group, but leaves `edge_member` pointing at the old positions.
"""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label, plain
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.results.label_codec import decode_labels, encode_labels

POSITION = "node_position"
# Not called `stratum`, so that selecting strata from a posterior leaves the data whole.
STRATA = "stratum_number"
EACH_IS_JSON = "each_is_json"
ALL_NODES = "Pass the whole result, and select rows of the answer instead."


def label_array(labels: Sequence[Label]) -> Any:
    """Labels as a coordinate, without NumPy turning mixed ones into text or tuples into rows."""
    if all(type(label) is int and abs(label) < 2**63 for label in labels):
        return np.array(labels, dtype=np.int64)
    values = np.fromiter(labels, dtype=object, count=len(labels))
    if any(isinstance(label, pd.Period | pd.Interval) or getattr(label, "tzinfo", None) for label in labels):
        return pd.Index(values, dtype=object)  # or xarray would give them a type that netCDF lacks
    return values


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
    dataset = xr.Dataset(variables, coords={"node": label_array(hypergraph.nodes)})
    if hypergraph.ids is not None:
        # An id or a stratum that cannot be saved becomes text, rather than stop the save.
        dataset.coords["edge_id"] = _exactly("edge", hypergraph.ids) or _exactly("edge", [*map(str, hypergraph.ids)])
    if hypergraph.strata is not None:
        number = {name: k for k, name in enumerate(dict.fromkeys(hypergraph.strata))}
        dataset.coords["stratum_label"] = _exactly_or_as_text(STRATA, [*number])
        dataset["edge_stratum"] = "edge", np.array([number[name] for name in hypergraph.strata], dtype=np.int32)
        if hypergraph.unmeasured:
            lacking = (set(hypergraph.unmeasured.get(name, ())) for name in number)
            mask = [[node in nodes for node in hypergraph.nodes] for nodes in lacking]
            dataset["unmeasured"] = (STRATA, "node"), np.array(mask, dtype=np.int8)
    details = _details(hypergraph)
    return with_positions(dataset.assign(details).set_coords([x for x in details if x.endswith("_label")]))


def _details(hypergraph: Hypergraph) -> dict[str, Any]:
    """Customers and categories are numbered, with -1 for none."""
    found: dict[str, Any] = {}
    if hypergraph.dates is not None:
        found["edge_time"] = "edge", hypergraph.dates.astype(np.int64)
    categories = hypergraph.categories
    by_node = None if categories is None else [categories.get(node) for node in hypergraph.nodes]
    for dim, kind, labels in [("edge", "customer", hypergraph.customers), ("node", "category", by_node)]:
        if labels is not None:
            number = {label: k for k, label in enumerate(dict.fromkeys(x for x in labels if x is not None))}
            found[f"{dim}_{kind}"] = dim, np.array([number.get(label, -1) for label in labels], np.int32)
            found[f"{kind}_label"] = _exactly_or_as_text(f"{kind}_number", [*number])
    return found


def _stored_details(dataset: Any, nodes: Sequence[Label]) -> dict[str, Any]:
    def labels(dim: str, kind: str) -> list[Label | None]:
        names = [*_labels_in(dataset[f"{kind}_label"]), None]
        return [names[k] for k in dataset[f"{dim}_{kind}"].values.tolist()]

    found: dict[str, Any] = {}
    if "edge_time" in dataset.variables:
        found["dates"] = dataset["edge_time"].values.astype("M8[s]")
    if "edge_customer" in dataset.variables:
        found["customers"] = labels("edge", "customer")
    if "node_category" in dataset.variables:
        found["categories"] = {x: kind for x, kind in zip(nodes, labels("node", "category")) if kind is not None}
    return found


def _exactly(dim: str, labels: Sequence[Label]) -> tuple[Any, ...] | None:
    """A coordinate that keeps the labels' types, which xarray would change for dates; None if none can."""
    if set(map(type, labels)) in ({int}, {str}):
        return dim, label_array(labels)
    try:
        return dim, label_array([encode_labels([label])[1:-1] for label in labels]), {EACH_IS_JSON: 1}
    except InputError:
        return None


def _exactly_or_as_text(dim: str, labels: Sequence[Label]) -> tuple[Any, ...]:
    """For labels that are distinct, and stay so."""
    texts = [str(label) for label in labels]
    if len(set(texts)) < len(texts):
        texts = [f"{text} ({k})" for k, text in enumerate(texts)]
    return _exactly(dim, labels) or (dim, label_array(texts))


def warn_if_unsavable(hypergraph: Hypergraph) -> None:
    """Before a run, so that it is not made in vain."""
    try:
        encode_labels(hypergraph.nodes)
    except InputError as error:
        warnings.warn(f"The result of this fit cannot be saved. {error}", DataWarning, stacklevel=4)


def _labels_in(coordinate: xr.DataArray) -> list[Label]:
    values = coordinate.values.tolist()
    return decode_labels(f"[{','.join(values)}]") if EACH_IS_JSON in coordinate.attrs else values


def _with_edge_labels(hypergraph: Hypergraph, dataset: Any) -> Hypergraph:
    details = _stored_details(dataset, hypergraph.nodes)
    if "edge_id" in dataset.variables:
        details["ids"] = _labels_in(dataset["edge_id"])
    if "edge_stratum" in dataset.variables:
        names = _labels_in(dataset["stratum_label"])
        masks = dataset["unmeasured"].transpose(STRATA, "node").values if "unmeasured" in dataset.variables else ()
        lacking = (tuple(hypergraph.nodes[i] for i in np.flatnonzero(mask)) for mask in masks)
        details["unmeasured"] = dict(zip(names, lacking))
        details["strata"] = [names[k] for k in dataset["edge_stratum"].values.tolist()]
    # They were checked when the data was made, and checking again would slow every question.
    return Hypergraph._unchecked(replace(hypergraph._found(), **details)) if details else hypergraph


def edges_from(dataset: Any) -> Hypergraph:
    """The edges, over the nodes in whatever order they now have."""
    if missing := [name for name in ("edge_size", "edge_member", "node") if name not in dataset.variables]:
        raise InputError(f"The data stored with this result lacks {' and '.join(missing)}. {ALL_NODES}")
    labels = [plain(label) for label in np.atleast_1d(dataset["node"].values)]
    now = np.arange(len(labels))
    if POSITION in dataset.variables:
        positions = np.atleast_1d(dataset[POSITION].values)
        whole = dataset[POSITION].attrs
        n_nodes = whole.get("n_nodes", len(labels))
        now = np.argsort(positions)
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
    if (np.diff(now) != 1).any():
        stored = Hypergraph.from_indices(indptr, now[stored.indices], labels)
    return _with_edge_labels(stored, dataset)


def trust_order(tree: xr.DataTree) -> xr.DataTree:
    """An early file lacks the nodes' positions. If no log-likelihood can vouch for their order, take it as read."""
    data, statistics = (getattr(tree.children.get(name), "variables", ()) for name in ("constant_data", "sample_stats"))
    if {"edge_size", "edge_member"} <= set(data) and POSITION not in data and "loglik" not in statistics:
        dataset = tree["constant_data"].to_dataset()
        tree["constant_data"] = xr.DataTree(with_positions(dataset) if "node" in dataset.dims else dataset)
    return tree
