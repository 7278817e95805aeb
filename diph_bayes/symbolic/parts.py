"""Finding the laws of edges in a model, each with the edges that it explains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.mixture import MixtureRV
from pytensor.tensor import TensorVariable

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.symbolic.containers import put_in_order
from diph_bayes.symbolic.edge_values import packed_inputs
from diph_bayes.symbolic.inputs import batch_shape
from diph_bayes.symbolic.nodes import NodeAxis
from diph_bayes.symbolic.random_edges import EdgesRV
from diph_bayes.symbolic.rows.labels import Rows
from diph_bayes.symbolic.rows.matching import check_rows
from diph_bayes.symbolic.rows.origins import origin_behind
from diph_bayes.symbolic.rows.unmeasured import without_unmeasured
from diph_bayes.symbolic.shapes import INTERPRETED, fixed_value, length_of


@dataclass(frozen=True, eq=False)
class Part:
    """One set of symbolic parameters, of either model. Its `context`, if any, has an entry for each of `edges`.

    `group` is the name of the observed variable, and `component` the place in its mixture or batch. The components of a
    mixture share their edges, and have a `weight`: a number, or one for each edge. `rows` labels the offsets.
    """

    group: str
    component: int
    parameters: Any
    nonempty: bool
    edges: Hypergraph
    weight: TensorVariable | None = None
    rows: Rows = field(default_factory=Rows)

    @cached_property
    def as_measured(self) -> Any:
        """The parameters that the likelihood reads, in which a node is off offer where it was not measured."""
        return without_unmeasured(self.parameters, self.edges)


def parts_of(model: Any) -> list[Part]:
    if not isinstance(model, pm.Model):
        raise InputError(f"Expected a PyMC model, such as build_model returns, not {type(model).__name__}.")
    parts = [part for rv in model.observed_RVs for part in _parts(rv, model.rvs_to_values[rv])]
    if not parts:
        raise InputError("The model has no observed DiPH or GroupDiPH variable, nor an observed pm.Mixture of them.")
    return parts


def _parts(rv: TensorVariable, value: TensorVariable) -> Iterator[Part]:
    mixed = isinstance(rv.owner.op, MixtureRV)
    laws = rv.owner.inputs[2:] if mixed else [rv]
    if not all(isinstance(law.owner.op, EdgesRV) for law in laws):
        return
    ordered, *_ = [put_in_order(value, law.owner.op.settings.nodes) for law in laws]
    edges = _edges_of(ordered, laws[0].owner.op.settings.nodes, rv.name)
    origin = origin_behind(value)
    if origin is not None and origin.is_fixed and origin.edges.unmeasured and origin.edges.n_edges == edges.n_edges:
        edges = laws[0].owner.op.settings.nodes.match(origin.edges)
    shape = tuple(fixed_value(value.shape)[:-1]) if value.ndim != 2 else (edges.n_edges,)
    for number, law in enumerate(laws):
        parameters = law.owner.op.parameters(law.owner.inputs[2:])
        nonempty = law.owner.op.settings.nonempty
        rows = law.owner.op.settings.rows
        check_rows(value, parameters, rows)
        batch = batch_shape(parameters)
        stacked = mixed and len(laws) == 1
        if not stacked:
            _check_length(parameters.context, shape, rv.name)
        if mixed and prod(batch[:-1] if stacked else batch) > 1:
            raise InputError(f"Each component of the mixture {rv.name!r} must have one set of parameters.")
        for k, index in enumerate(np.ndindex(batch)):
            owned = np.arange(edges.n_edges)
            if not mixed:
                owned = np.flatnonzero(np.broadcast_to(np.arange(prod(batch)).reshape(batch), shape) == k)
            member = parameters.member(index)
            context = member.context
            if context is not None:
                if stacked and context.ndim:
                    context = context[..., k % context.shape[-1]]
                member = member._replace(context=pt.broadcast_to(context, shape).ravel()[owned])
            weight = rv.owner.inputs[1][..., number + k] if mixed else None
            yield Part(rv.name, number + k, member, nonempty, edges.take(owned), weight, rows)


def _check_length(context: TensorVariable | None, shape: tuple[int, ...], name: str) -> None:
    length = length_of(context, 0) if context is not None and context.ndim == len(shape) == 1 else None
    if length not in (None, 1, shape[0] if shape else None):
        raise InputError(
            f"{name!r} has {shape[0]:,} edges, but its offset or context is now for {length:,}. After predicting with "
            "pm.set_data, put back the data that was fitted."
        )


def _edges_of(value: TensorVariable, axis: NodeAxis, name: str) -> Hypergraph:
    """The edges that the likelihood would read now."""
    read = pytensor.function([], packed_inputs(value), mode=INTERPRETED)
    indptr, indices, weights, degrees, _, where = read()
    if np.isnan(weights).any():
        raise InputError(f"The observed edges of {name!r} must hold only 0 and 1.")
    if axis.labels is not None and len(axis.labels) != len(degrees):
        raise InputError(
            f"The observed edges of {name!r} have {len(degrees)} nodes, but {axis.owner} has {len(axis.labels)}."
        )
    return Hypergraph.from_indices(indptr, indices, axis.labels or range(len(degrees))).take(where)
