"""The ArviZ `DataTree` in which any model's posterior is handed to users."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph, as_hypergraph
from diph_bayes.data.labels import plain
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.results.pooled_alpha import is_pooled, with_alpha, without_alpha
from diph_bayes.results.record import Record
from diph_bayes.results.stored_edges import ALL_NODES, edges_dataset, edges_from, label_array

# In the tree of a user's own model, these stand in for `posterior` and `constant_data`, whose names are the user's.
PARAMETER_GROUP = "diph_parameters"
DATA_GROUP = "diph_data"
_STANDS_FOR_ALPHA = "stands_for_alpha"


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
        own = {dim: x.coords[dim].variable for x in arrays.values() for dim in getattr(x, "indexes", ())}
        return xr.Dataset(named, coords=own | samples | coords, attrs=labels)

    tree = xr.DataTree.from_dict(
        {
            "posterior": with_alpha(dataset(variables, node=label_array(hypergraph.nodes), **coords)),
            "sample_stats": dataset(statistics),
            "constant_data": edges_dataset(hypergraph),
        }
    )
    tree.attrs.update(labels)
    record.attach(tree)
    return tree


def is_users_model(idata: xr.DataTree) -> bool:
    return PARAMETER_GROUP in idata.children


def data_group(idata: xr.DataTree) -> xr.DataTree:
    """The group that holds the edges."""
    name = DATA_GROUP if is_users_model(idata) else "constant_data"
    if name not in idata.children:
        raise InputError("This DataTree lacks the data and options that sample_posterior stores with its draws.")
    return idata.children[name]


class PointEstimate(Protocol):
    @property
    def record(self) -> dict[str, Any]: ...


def record_of(result: PointEstimate | xr.DataTree) -> Record:
    record = Record.of(result) if isinstance(result, xr.DataTree | xr.Dataset) else Record.from_dict(result.record)
    if record is None:
        raise InputError("This DataTree lacks the data and options that sample_posterior or from_pymc stores with it.")
    return record


def is_weighted(result: Any) -> bool:
    """Whether a user's model gave its sets weights, as surveys do."""
    record = Record.of(result) if isinstance(result, xr.DataTree) else None
    return record is not None and bool(record.options.get("weighted"))


def warn_if_weighted(result: Any) -> None:
    if is_weighted(result):
        warnings.warn(
            "The model weighed its sets, but here each counts once. So the law, which is that of the weighted "
            "population, may seem not to fit them.",
            DataWarning,
            stacklevel=3,
        )


def by_chain_and_draw(group: xr.Dataset, nodes_first: bool = True) -> xr.Dataset:
    # Selecting one chain or draw drops its dimension.
    return group.expand_dims([dim for dim in ("chain", "draw") if dim not in group.dims]).transpose(
        "chain", "draw", *(["node"] if nodes_first and "node" in group.dims else []), ...
    )


def to_log_alpha(posterior: xr.Dataset) -> xr.Dataset:
    """With no variable named `alpha`. A user's own that may be negative keeps its values, as `alpha_`."""
    if "alpha" not in posterior:
        return posterior
    alpha = posterior["alpha"]
    if alpha.min() > 0 and "log_alpha" not in posterior:
        name, values = "log_alpha", xr.apply_ufunc(np.log, alpha)
    else:
        name, values = "alpha_", alpha
    return posterior.drop_vars("alpha").assign({name: values.assign_attrs({_STANDS_FOR_ALPHA: 1})})


def from_log_alpha(posterior: xr.Dataset) -> xr.Dataset:
    """Undo `to_log_alpha`, if it was applied."""
    for name, values in posterior.data_vars.items():
        if _STANDS_FOR_ALPHA in values.attrs:
            alpha = xr.apply_ufunc(np.exp, values) if name == "log_alpha" else values
            return posterior.drop_vars([name]).assign(alpha=alpha.drop_attrs(deep=False))
    return posterior


def posterior_group(idata: Any, needed: Iterable[str] = ("V", "beta", "alpha")) -> xr.Dataset:
    """The draws, with chain and draw as the first dimensions. Any pools stand for `alpha`."""
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        if isinstance(idata, xr.DataTree | xr.Dataset) and {"draw", "sample"} & set(idata.dims):
            raise InputError(
                "These are the draws alone, as from az.thin or az.extract, without the data stored beside them. Pass"
                " the whole DataTree; thin it with idata.isel(draw=slice(None, None, 10))."
            )
        raise InputError(f"Expected the DataTree that sample_posterior returns, not {type(idata).__name__}.")
    posterior = without_alpha(from_log_alpha(idata["posterior"].to_dataset()))
    if is_users_model(idata) and "sample" not in posterior.dims:
        # The user may have thinned `posterior` alone.
        own = by_chain_and_draw(posterior)
        posterior = by_chain_and_draw(idata[PARAMETER_GROUP].to_dataset())
        posterior = posterior.sel({x: own[x].values for x in ("chain", "draw") if not own[x].equals(posterior[x])})
    if missing := [name for name in needed if name not in posterior and not (name == "alpha" and is_pooled(posterior))]:
        hint = "" if Record.of(idata) else " For a model of your own, use from_pymc(idata, model)."
        raise InputError(f"The posterior has no variable named {' or '.join(missing)}.{hint}")
    if "sample" in posterior.dims and "draw" not in posterior.dims:
        raise InputError("The posterior's chains and draws were stacked into one dimension. Unstack them first.")
    if empty := [dim for dim in ("chain", "draw", "node") if posterior.sizes.get(dim) == 0]:
        raise InputError(f"The selection left the posterior with no {empty[0]}.")
    if "node" in posterior.coords and "node" not in posterior.dims:
        raise InputError(f"This posterior holds a selection of one node, but the model needs them all. {ALL_NODES}")
    return by_chain_and_draw(posterior)


def statistics_group(idata: xr.DataTree, posterior: xr.Dataset) -> xr.Dataset:
    """The sampler's statistics for the draws in `posterior`; empty if there are none, or they are of other draws."""
    if "sample_stats" not in idata.children or not idata["sample_stats"].data_vars:
        return xr.Dataset()
    statistics = by_chain_and_draw(idata["sample_stats"].to_dataset())
    differing = [dim for dim in ("chain", "draw") if not np.array_equal(statistics[dim], posterior[dim])]
    try:
        return statistics.sel({dim: posterior[dim].values for dim in differing})
    except LookupError:
        return xr.Dataset()


def stored_data(idata: xr.DataTree) -> Hypergraph:
    """The edges that a posterior was fitted to, over the nodes of its draws and in their order."""
    hypergraph = edges_from(data_group(idata))
    nodes = tuple(map(plain, posterior_group(idata, ())["node"].values))
    if len(nodes) != hypergraph.n_nodes or set(nodes) != set(hypergraph.nodes):
        raise InputError(f"The posterior's nodes differ from the data's, but the model needs them all. {ALL_NODES}")
    return as_hypergraph(hypergraph, nodes)


def end_to_end(variable: xr.DataArray) -> np.ndarray:
    """The values with chain and draw as one axis."""
    return variable.values.reshape(-1, *variable.shape[2:])
