"""Saving fits and posteriors as netCDF, which ArviZ and xarray open too. Nothing is pickled."""

import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.data.labels import Label
from diph_bayes.errors import InputError, ignoring
from diph_bayes.files import atomic_path
from diph_bayes.paper.draws import is_regression_result
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.regression.estimate import Regression
from diph_bayes.results.label_codec import decode_labels, encode_labels, has_newer_types
from diph_bayes.results.pooled_alpha import is_pooled, with_alpha, without_alpha
from diph_bayes.results.record import RECORD_ATTRIBUTE, Record
from diph_bayes.results.stored_edges import EACH_IS_JSON, edges_dataset, edges_from, label_array, trust_order
from diph_bayes.results.tree import is_users_model

# The newest format that this release reads. docs/saved-format.md says what each one added.
FORMAT_VERSION = 6
# Larger chunks compress better, but a reader must unpack a whole chunk to get at one draw.
_CHUNK_BYTES = 1_000_000
# A smaller array has too little to save, beside the index that its chunks would need.
_COMPRESS_ABOVE_BYTES = 100_000
_VERSION = "format_version"
_KIND = "diph_bayes_kind"
_LABELS = "labels_json"
_AS_JSON = "attributes_json"
_STORED_APART = "distribution", "hypergraph", "record", "regression"
_FIT_SUMMARY = [field.name for field in fields(Fit) if field.name not in _STORED_APART]


def save(result: Fit | xr.DataTree, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a fit or a posterior. The file appears whole or not at all, and replaces another only if asked.

    Parameters
    ----------
    result
        A fit, as from `fit_mle` or `fit_map`, or a posterior, as from `sample_posterior` or `sample_groups`. Its data
        and the record of its run are saved with it, as are any groups that you have added to a posterior.
    path
        The file to write, usually ending in ".nc". Missing folders are made.
    overwrite
        Whether to replace a file that is already there.

    Raises
    ------
    InputError
        If `result` is neither of those, if `path` is taken or is in a place that cannot be written to, or if a node's
        label is of a type that cannot be saved.

    Notes
    -----
    The file is netCDF 4 with no pickle, so `arviz.from_netcdf` and `xarray.open_datatree` open it too. It is marked
    with the oldest version of the format that holds it. docs/saved-format.md lists its variables.

    Examples
    --------
    >>> import diph_bayes as db
    >>> orders = [["tea", "scone"], ["coffee", "scone"], ["tea"], ["coffee", "jam"], ["jam"]] * 10
    >>> fit = db.fit_mle(orders, 2, seed=0, progressbar=False)
    >>> db.save(fit, "mle.nc")
    >>> import xarray as xr
    >>> with xr.open_datatree("mle.nc", engine="h5netcdf") as stored:
    ...     sorted(stored.children)
    ['constant_data', 'estimate']
    """
    if not isinstance(result, Fit | xr.DataTree):
        raise InputError(f"save takes a fit or a posterior (a DataTree) and then a path, not {type(result).__name__}.")
    tree = _fit_to_tree(result) if isinstance(result, Fit) else result
    groups = {node.relative_to(tree): without_alpha(node.to_dataset(inherit=False)) for node in tree.subtree}
    version, kind = _version_and_kind(result, list(groups.values()))
    # The draws of DiPH use all their digits, so compressing them would only take time.
    groups = {name: _to_disk(dataset, compress=kind == "groups") for name, dataset in groups.items()}
    if any(map(_needs_format_5, groups.values())):
        version = max(version, 5)
    groups["."].attrs.update({_VERSION: version, _KIND: kind})
    with atomic_path(path, overwrite=overwrite) as scratch:
        # HDF5 crashes the interpreter if a write fails, so it never sees the disk.
        image = io.BytesIO()
        with _without_a_cluster():
            xr.DataTree.from_dict(groups).to_netcdf(image, engine="h5netcdf")
        # Not getbuffer(): Python 3.12.1 crashes in collecting a view that a traceback has kept.
        scratch.write_bytes(image.getvalue())


@contextmanager
def _without_a_cluster() -> Iterator[None]:
    """While a Dask client is open, xarray asks its scheduler for a lock on the file, and fails for one in memory."""
    if "distributed" not in sys.modules:
        yield
        return
    with ignoring(UserWarning, "Running on a single-machine"), sys.modules["dask"].config.set(scheduler="synchronous"):
        yield


def _version_and_kind(result: Fit | xr.DataTree, groups: list[xr.Dataset]) -> tuple[int, str]:
    """A file gets the oldest format that holds it, so that as many releases as possible open it."""
    # An earlier release would pass over the scales and the covariates, and answer wrongly.
    if is_regression_result(result):
        return 6, "fit" if isinstance(result, Fit) else "posterior"
    if isinstance(result, Fit):
        return 1, "fit"
    record = Record.of(result)
    model = None if record is None else record.model
    kind = model or "posterior"
    if any(map(is_pooled, groups)):
        return 4, kind
    # An earlier release would pass over families and strata, and answer wrongly.
    if model and any({"family", "stratum_weights"} & set(each.data_vars) for each in groups):
        return 3, kind
    if model or is_users_model(result):
        return 2, kind
    return 1, kind


def load(path: str | os.PathLike[str]) -> Any:
    """Read back the fit or the posterior that `save` wrote.

    Parameters
    ----------
    path
        The file, such as mle.nc or posterior.nc in a folder of results from the command line.

    Returns
    -------
    Fit or xarray.DataTree
        Whichever was saved, with its labels in their own types. It is read into memory, and the file is closed.

    Raises
    ------
    InputError
        If the file is missing or damaged, was not written by `save`, or has a newer format than this release reads.

    Examples
    --------
    >>> import diph_bayes as db
    >>> orders = [["tea", "scone"], ["coffee", "scone"], ["tea"], ["coffee", "jam"], ["jam"]] * 10
    >>> fit = db.fit_mle(orders, 2, seed=0, progressbar=False)
    >>> db.save(fit, "mle.nc")
    >>> again = db.load("mle.nc")
    >>> again.hypergraph
    Hypergraph(50 edges on 4 nodes)
    >>> again.loglik == fit.loglik
    True
    """
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name mle.nc or posterior.nc inside it.")
    if not path.is_file():
        raise InputError(f"{path} is not found.")
    try:
        # Given a path, HDF5 would lock it, which some file systems refuse. Our files never change in place.
        with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as stored:
            _check_version(stored.attrs, path)
            groups = {node.path: _from_disk(node.to_dataset(inherit=False).load()) for node in stored.subtree}
        tree = xr.DataTree.from_dict(groups)
        del tree.attrs[_VERSION]
        kind = tree.attrs.pop(_KIND)
        return _fit_from_tree(tree) if kind == "fit" else trust_order(tree)
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"Cannot read {path}: it is truncated, damaged, or not a netCDF file ({error}).") from None


def _check_version(attrs: Any, path: Path) -> None:
    if _KIND not in attrs:
        raise InputError(f"{path} was not written by diph_bayes.save. Try arviz.from_netcdf.")
    if attrs[_VERSION] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attrs[_VERSION]}, which is newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade diph_bayes."
        )


def _compression(variable: xr.DataArray) -> dict[str, Any]:
    """Chunks of whole rows, which are quick to write and to read a few of."""
    chunks = []
    room = _CHUNK_BYTES // variable.dtype.itemsize
    for length in variable.shape[::-1]:
        n_chunks = -(-length // max(room, 1))  # rounded up
        chunks.append(length // n_chunks)
        room //= length
    return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": tuple(chunks[::-1])}


def _to_disk(dataset: xr.Dataset, compress: bool) -> xr.Dataset:
    """Give other readers plain text and attributes, and keep the exact values beside them as JSON."""
    dataset = _with_exact_labels(dataset.drop_encoding())  # it may have been opened by another reader
    for name, coordinate in list(dataset.coords.items()):
        if coordinate.dtype.kind in "OT" and coordinate.ndim == 1:
            text = [_as_text(label) for label in coordinate.values]
            attrs = coordinate.attrs | {_LABELS: encode_labels(coordinate.values)}
            dataset = dataset.assign_coords({name: (coordinate.dims, np.array(text, dtype=object), attrs)})
    for variable in dataset.data_vars.values():
        if variable.dtype.kind in "fi" and variable.ndim and variable.size:
            dataset[variable.name].encoding["fletcher32"] = True  # so that damage is noticed on reading
            if compress and variable.nbytes > _COMPRESS_ABOVE_BYTES:
                dataset[variable.name].encoding.update(_compression(variable))
    awkward = {k: v for k, v in dataset.attrs.items() if v is None or isinstance(v, bool | dict | list | tuple)}
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key not in awkward}
    if awkward:
        dataset.attrs[_AS_JSON] = json.dumps(awkward, default=str)
    return dataset


def _as_text(label: Label) -> str:
    if isinstance(label, frozenset):  # its own order changes from run to run
        label = f"frozenset({{{', '.join(sorted(map(repr, label)))}}})"
    return str(label).replace("\0", "").encode(errors="replace").decode()


def _needs_format_5(dataset: xr.Dataset) -> bool:
    texts = ["".join(np.atleast_1d(each.values)) for each in dataset.coords.values() if EACH_IS_JSON in each.attrs]
    texts += [each.attrs.get(_LABELS, "") for each in dataset.coords.values()]
    has_details = bool({"edge_time", "edge_customer", "node_category"} & set(dataset.data_vars))
    return has_details or any(map(has_newer_types, texts))


def _with_exact_labels(dataset: xr.Dataset) -> xr.Dataset:
    for name, coordinate in list(dataset.coords.items()):
        if _LABELS in coordinate.attrs:
            attrs = dict(coordinate.attrs)
            exact = decode_labels(attrs.pop(_LABELS))
            values = coordinate.values
            if coordinate.ndim == 1 and coordinate.dtype.kind in "OTU":
                values = label_array(_labels_behind(values.tolist(), exact, str(name)))
            dataset = dataset.assign_coords({name: (coordinate.dims, values, attrs)})
    return dataset


def _labels_behind(texts: list[Any], exact: list[Label], name: str) -> list[Label]:
    """Another reader may have reordered, cut or renamed the text, and left the exact labels as they were."""
    known = [_as_text(label) for label in exact]
    if texts == known:
        return exact
    by_text = dict(zip(known, exact))
    if len(by_text) < len(set(exact)):
        raise InputError(f"Some labels of {name} are written alike, and have been moved. Open the file with load.")
    # Not every label is written the same way twice. Those that stayed in place are still known.
    in_place = len(texts) == len(known) and all(a == b or a not in by_text for a, b in zip(texts, known))
    fallback = [x if in_place and not isinstance(x, str) else text for text, x in zip(texts, exact + texts)]
    return [by_text.get(text, otherwise) for text, otherwise in zip(texts, fallback)]


def _from_disk(dataset: xr.Dataset) -> xr.Dataset:
    dataset = _with_exact_labels(dataset.drop_encoding())
    dataset.attrs.update(json.loads(dataset.attrs.pop(_AS_JSON, "{}")))
    return with_alpha(dataset)


def _fit_to_tree(fit: Fit) -> xr.DataTree:
    law = fit.distribution
    variables = {"V": (("node", "axis"), law.V), "alpha": ("node", law.alpha)}
    estimate = xr.Dataset(variables, coords={"node": label_array(law.nodes)})
    estimate = estimate.assign(beta=law.beta, size_spread=law.size_spread)
    summary = {name: getattr(fit, name) for name in _FIT_SUMMARY} | {"nonempty": law.nonempty}
    root = xr.Dataset(attrs={RECORD_ATTRIBUTE: json.dumps(fit.record), "summary": json.dumps(summary)})
    data = edges_dataset(fit.hypergraph)
    if fit.regression is not None:
        estimate = estimate.assign(scale=("node", law.scale), **fit.regression.to_variables(law.nodes))
        data = data.assign(fit.regression.design.to_dataset())
    return xr.DataTree.from_dict({"/": root, "estimate": estimate, "constant_data": data})


def _fit_from_tree(tree: xr.DataTree) -> Fit:
    summary = json.loads(tree.attrs["summary"])
    hypergraph = edges_from(tree["constant_data"])
    V, beta, alpha, spread = (
        tree["estimate"].to_dataset()[name].values for name in ("V", "beta", "alpha", "size_spread")
    )
    record = json.loads(tree.attrs[RECORD_ATTRIBUTE])
    nonempty = summary.pop("nonempty")
    summary["start_logliks"] = tuple(summary["start_logliks"])
    if "loadings" not in tree["estimate"].data_vars:
        law = EdgeDistribution(V, float(beta), alpha, hypergraph.nodes, nonempty, float(spread))
        return Fit(distribution=law, hypergraph=hypergraph, record=record, **summary)
    estimate, data = (tree[name].to_dataset() for name in ("estimate", "constant_data"))
    regression = Regression.from_datasets(estimate, data, hypergraph.nodes, record["options"])
    law = regression.distribution(hypergraph, nonempty)
    return Fit(distribution=law, hypergraph=hypergraph, record=record, regression=regression, **summary)
