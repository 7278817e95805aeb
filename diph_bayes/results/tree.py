"""Posterior draws as an ArviZ `DataTree`, and back again."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.core.alignment import align_draws
from diph_bayes.core.distribution import EdgeDistribution
from diph_bayes.core.jit import Array
from diph_bayes.core.likelihood import edge_log_probabilities
from diph_bayes.core.packing import pack
from diph_bayes.core.problem import Problem
from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.data.labels import Label, plain
from diph_bayes.errors import InputError
from diph_bayes.results.fit import Fit

Result = Fit | xr.DataTree
RECORD_ATTRIBUTE = "diph_bayes"
_DIMS = {"V": ("node", "axis"), "alpha": ("node",), "inclusion": ("node",)}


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


def to_datatree(
    problem: Problem, variables: dict[str, Any], statistics: dict[str, Any], record: dict[str, Any], align: bool = True
) -> xr.DataTree:
    """Assemble draws (chain and draw first; or a DataArray) into a tree. `V` is aligned in place."""
    hypergraph = problem.hypergraph
    n_chains, n_draws = variables["beta"].shape
    if align:
        align_draws(variables["V"], np.sqrt(problem.edges.degrees + 1))
    samples = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}

    def dataset(arrays: dict[str, Any], **coords: Any) -> xr.Dataset:
        named = {
            name: values.variable if isinstance(values, xr.DataArray) else ((*samples, *_DIMS.get(name, ())), values)
            for name, values in arrays.items()
        }
        return xr.Dataset(named, coords=samples | coords, attrs=labels)

    labels = {"inference_library": "diph_bayes", "method": record["method"], "interrupted": int(record["interrupted"])}
    tree = xr.DataTree.from_dict(
        {
            "posterior": dataset(variables, node=label_array(hypergraph.nodes), axis=np.arange(problem.d)),
            "sample_stats": dataset(statistics),
            "constant_data": edges_dataset(hypergraph),
        }
    )
    tree.attrs.update(labels, **{RECORD_ATTRIBUTE: json.dumps(record)})
    return tree


def record_of(idata: xr.DataTree) -> dict[str, Any]:
    """Versions, seed and options; `method`; and whether the run was `interrupted`. Empty for another library's tree."""
    return json.loads(idata.attrs.get(RECORD_ATTRIBUTE, "{}"))


def posterior_group(idata: Any) -> xr.Dataset:
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise InputError(f"Expected the DataTree that sample_posterior returns, not {type(idata).__name__}.")
    posterior = idata["posterior"].to_dataset()
    if missing := [name for name in ("V", "beta", "alpha") if name not in posterior]:
        raise InputError(f"The posterior has no variable named {' or '.join(missing)}.")
    # Selecting one chain or draw drops its dimension.
    return posterior.expand_dims([dim for dim in ("chain", "draw") if dim not in posterior.dims]).transpose(
        "chain", "draw", ...
    )


@dataclass(frozen=True, eq=False)
class Draws:
    """A posterior with its chains laid end to end, and the data and options that it was fitted with."""

    hypergraph: Hypergraph
    nonempty: bool
    V: Array
    beta: Array
    alpha: Array
    size_spread: Array
    n_chains: int
    record: dict[str, Any]

    @classmethod
    def of(cls, idata: Result) -> Draws:
        """A point estimate counts as a single draw."""
        if isinstance(idata, Fit):
            law = idata.distribution
            values = (np.array([x]) for x in (law.V, law.beta, law.alpha, law.size_spread))
            return cls(idata.hypergraph, law.nonempty, *values, 1, idata.record)  # type: ignore[call-arg, arg-type]
        posterior, record = posterior_group(idata), record_of(idata)
        if not record or "constant_data" not in idata.children:
            raise InputError("This DataTree lacks the data and options that sample_posterior stores with its draws.")
        hypergraph = edges_from(idata["constant_data"])
        if tuple(map(plain, posterior["node"].values)) != hypergraph.nodes:
            raise InputError("The posterior's nodes differ from the data's: queries need all of them, in order.")
        V, beta, alpha = (_flat(posterior[name].values) for name in ("V", "beta", "alpha"))
        spread = np.full(len(beta), float(record["options"]["size_spread"]))
        if "size_spread" in posterior:
            spread = _flat(posterior["size_spread"].values)
        elif record["options"]["size_spread"] is True:
            raise InputError("The posterior has no variable named size_spread, though it was estimated.")
        return cls(hypergraph, record["options"]["nonempty"], V, beta, alpha, spread, posterior.sizes["chain"], record)

    def __len__(self) -> int:
        return len(self.beta)

    @property
    def nodes(self) -> tuple[Label, ...]:
        return self.hypergraph.nodes

    def spaced(self, most: int | None) -> np.ndarray:
        """The positions of up to `most` evenly spaced draws."""
        return np.linspace(0, len(self) - 1, min(len(self), most or len(self))).round().astype(int)

    def distribution(self, k: int) -> EdgeDistribution:
        return EdgeDistribution(self.V[k], self.beta[k], self.alpha[k], self.nodes, self.nonempty, self.size_spread[k])

    def edge_logp(self, edges: Edges, most: int | None = None) -> Iterator[Array]:
        """For each draw in turn, the log-probability of every edge."""
        packed, where = pack(as_hypergraph(edges, self.nodes))
        for k in self.spaced(most):
            positions = np.sqrt(self.beta[k]) * self.V[k]
            yield edge_log_probabilities(positions, self.alpha[k], self.size_spread[k], self.nonempty, packed)[where]


def _flat(values: np.ndarray) -> Array:
    return values.reshape(-1, *values.shape[2:])
