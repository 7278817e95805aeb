"""The ArviZ `DataTree` in which any model's posterior is handed to users."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label, plain
from diph_bayes.errors import InputError
from diph_bayes.results.fit import Fit
from diph_bayes.results.record import Record

Result = Fit | xr.DataTree


def label_array(labels: Sequence[Label]) -> np.ndarray:
    """Labels as a coordinate, without NumPy turning mixed ones into text or tuples into rows."""
    if all(type(label) is int and abs(label) < 2**63 for label in labels):
        return np.array(labels, dtype=np.int64)
    return np.fromiter(labels, dtype=object, count=len(labels))


def edges_dataset(hypergraph: Hypergraph) -> xr.Dataset:
    """The data without a dense array: each edge's size, and the positions of all their nodes in a row."""
    variables = {"edge_size": ("edge", hypergraph.sizes()), "edge_member": ("incidence", hypergraph.indices)}
    return xr.Dataset(variables, coords={"node": label_array(hypergraph.nodes)})


def edges_from(dataset: Any) -> Hypergraph:
    indptr = np.concatenate([[0], np.cumsum(dataset["edge_size"].values)])
    return Hypergraph.from_indices(indptr, dataset["edge_member"].values, map(plain, dataset["node"].values))


def posterior_tree(
    hypergraph: Hypergraph,
    variables: Mapping[str, Any],
    statistics: Mapping[str, Any],
    record: Record,
    dims: Mapping[str, tuple[str, ...]],
    **coords: Any,
) -> xr.DataTree:
    """Assemble draws into a tree. Each is a DataArray, or an array by chain, draw and its entry in `dims`."""
    n_chains, n_draws = variables["inclusion"].shape[:2]
    samples = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
    labels = {"inference_library": "diph_bayes", "method": record.method, "interrupted": int(bool(record.interrupted))}

    def dataset(arrays: Mapping[str, Any], **coords: Any) -> xr.Dataset:
        named = {
            name: values.variable if isinstance(values, xr.DataArray) else ((*samples, *dims.get(name, ())), values)
            for name, values in arrays.items()
        }
        return xr.Dataset(named, coords=samples | coords, attrs=labels)

    tree = xr.DataTree.from_dict(
        {
            "posterior": dataset(variables, node=label_array(hypergraph.nodes), **coords),
            "sample_stats": dataset(statistics),
            "constant_data": edges_dataset(hypergraph),
        }
    )
    tree.attrs.update(labels)
    record.attach(tree)
    return tree


def record_of(result: Result) -> Record:
    record = Record.from_dict(result.record) if isinstance(result, Fit) else Record.of(result)
    if record is None:
        raise InputError("This DataTree lacks the data and options that sample_posterior stores with its draws.")
    return record


def posterior_group(idata: Any, needed: Iterable[str] = ("V", "beta", "alpha")) -> xr.Dataset:
    """The draws, with chain and draw as the first dimensions."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError(f"Expected the DataTree that sample_posterior returns, not {type(idata).__name__}.")
    posterior = idata["posterior"].to_dataset()
    if missing := [name for name in needed if name not in posterior]:
        raise InputError(f"The posterior has no variable named {' or '.join(missing)}.")
    # Selecting one chain or draw drops its dimension.
    return posterior.expand_dims([dim for dim in ("chain", "draw") if dim not in posterior.dims]).transpose(
        "chain", "draw", ...
    )


def stored_data(idata: xr.DataTree) -> Hypergraph:
    """The edges that a posterior was fitted to, checked to be over the nodes of its draws."""
    if "constant_data" not in idata.children:
        raise InputError("This DataTree lacks the data and options that sample_posterior stores with its draws.")
    hypergraph = edges_from(idata["constant_data"])
    if tuple(map(plain, idata["posterior"].to_dataset()["node"].values)) != hypergraph.nodes:
        raise InputError("The posterior's nodes differ from the data's: queries need all of them, in order.")
    return hypergraph


def end_to_end(variable: xr.DataArray) -> np.ndarray:
    """The values with chain and draw as one axis."""
    return variable.values.reshape(-1, *variable.shape[2:])
