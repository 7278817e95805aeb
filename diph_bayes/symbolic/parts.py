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
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.mixture import MixtureRV
from pymc.variational.minibatch_rv import MinibatchRandomVariable
from pytensor.tensor import TensorVariable

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array
from diph_bayes.symbolic.containers import put_in_order
from diph_bayes.symbolic.edge_values import packed_inputs
from diph_bayes.symbolic.inputs import batch_shape
from diph_bayes.symbolic.nodes import NodeAxis
from diph_bayes.symbolic.potentials import OTHER_WAYS, Term, weighted_term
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
    It `is_weighted` if a potential gives its edges weights other than one.
    """

    group: str
    component: int
    parameters: Any
    nonempty: bool
    edges: Hypergraph
    weight: TensorVariable | None = None
    rows: Rows = field(default_factory=Rows)
    is_weighted: bool = False

    @cached_property
    def as_measured(self) -> Any:
        """The parameters that the likelihood reads, in which a node is off offer where it was not measured."""
        return without_unmeasured(self.parameters, self.edges)


def parts_of(model: Any) -> list[Part]:
    """Those of the observed variables; or if these have none, of the potentials."""
    if not isinstance(model, pm.Model):
        raise InputError(f"Expected a PyMC model, such as build_model returns, not {type(model).__name__}.")
    parts = [part for rv in model.observed_RVs for part in _observed_parts(rv, model.rvs_to_values[rv])]
    parts = parts or [part for potential in model.potentials for part in _weighted_parts(model, potential)]
    if not parts:
        raise InputError(
            f"The model has no observed DiPH or GroupDiPH variable, nor an observed pm.Mixture of them. {OTHER_WAYS}"
        )
    return parts


def _observed_parts(rv: TensorVariable, value: TensorVariable) -> Iterator[Part]:
    if isinstance(rv.owner.op, MinibatchRandomVariable):
        raise InputError(f"{rv.name!r} is observed in minibatches. Use pm.fit and then from_pymc, or sample_model.")
    node = _unwrapped(rv).owner
    mixed = isinstance(node.op, MixtureRV)
    laws = [_unwrapped(law).owner for law in node.inputs[2:]] if mixed else [node]
    if all(isinstance(getattr(law, "op", None), EdgesRV) for law in laws):
        terms = [Term(value, law.op, tuple(law.inputs)) for law in laws]
        yield from _parts(rv.name, terms, node.inputs[1] if mixed else None)


def _unwrapped(rv: TensorVariable) -> TensorVariable:
    """What the function `dist` of a `pm.CustomDist` returns, unless the user has given it a density of their own."""
    op = rv.owner.op
    if not isinstance(op, CustomSymbolicDistRV) or not op.inline_logprob:
        return rv
    return op.fgraph.bind(rv.owner.inputs)[rv.index]


def _weighted_parts(model: pm.Model, potential: TensorVariable) -> Iterator[Part]:
    found = weighted_term(model, potential)
    if found is not None:
        term, weights = found
        yield from _parts(potential.name, [term], None, weights)


def _parts(name: str, terms: list[Term], shares: TensorVariable | None, weights: Array | None = None) -> Iterator[Part]:
    """Several terms are the components of a mixture, with these `shares`. `weights` are those of the edges."""
    value = terms[0].value
    axis = terms[0].op.settings.nodes
    mixed = shares is not None
    stacked = mixed and len(terms) == 1
    ordered, *_ = [put_in_order(value, term.op.settings.nodes) for term in terms]
    edges = _edges_of(ordered, axis, name)
    origin = origin_behind(value)
    if origin is not None and origin.is_fixed and origin.edges.unmeasured and origin.edges.n_edges == edges.n_edges:
        edges = axis.match(origin.edges)
    shape = tuple(fixed_value(value.shape)[:-1]) if value.ndim != 2 else (edges.n_edges,)
    is_weighted = weights is not None and not np.isin(weights, (0, 1)).all()
    for number, term in enumerate(terms):
        parameters = term.op.parameters(term.inputs[2:])
        settings = term.op.settings
        check_rows(value, parameters, settings.rows)
        batch = batch_shape(parameters)
        if not stacked:
            _check_length(parameters.context, shape, name)
        if mixed and prod(batch[:-1] if stacked else batch) > 1:
            raise InputError(f"Each component of the mixture {name!r} must have one set of parameters.")
        for k, index in enumerate(np.ndindex(batch)):
            owned = np.arange(edges.n_edges)
            if not mixed:
                owned = np.flatnonzero(np.broadcast_to(np.arange(prod(batch)).reshape(batch), shape) == k)
            if weights is not None:
                owned = owned[weights[owned] > 0]
            member = parameters.member(index)
            context = member.context
            if context is not None:
                if stacked and context.ndim:
                    context = context[..., k % context.shape[-1]]
                member = member._replace(context=pt.broadcast_to(context, shape).ravel()[owned])
            share = None if shares is None else shares[..., number + k]
            own = edges.take(owned)
            yield Part(name, number + k, member, settings.nonempty, own, share, settings.rows, is_weighted)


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
