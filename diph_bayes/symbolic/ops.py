"""What the likelihoods of both models share as PyTensor Ops.

A rewrite turns the sum of a `PerEdgeOp` and its gradient into a single `TotalOp`, so that a sampler pays for one pass
over the data. Each `PerEdgeOp` also has its log-probabilities as a graph, from which come the second derivatives, and
all three Ops under JAX.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import graph_inputs, truncated_graph_inputs
from pytensor.link.numba.dispatch.basic import (
    numba_njit,
    register_funcify_default_op_cache_key,
)
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_specialize

from diph_bayes.numerics.jit import axes_of, source_digest
from diph_bayes.symbolic.curvature import Curvature
from diph_bayes.symbolic.definitions import DefinedOp, call_python
from diph_bayes.symbolic.members import Cases, pick


class _LikelihoodOp(DefinedOp):
    """`d` is None where the graph does not reveal it; the kernel is then looked up at each call.

    `spread` is false if size_spread is sure to be zero, which spares the definition its quadrature.
    """

    __props__ = ("d", "nonempty", "spread")
    function: Any
    n_parameters = 4
    spread = True  # for the Ops in earlier pickles

    def __init__(self, d: int | None, nonempty: bool, spread: bool = True) -> None:
        self.d = d
        self.nonempty = nonempty
        self.spread = spread

    def sibling(self, kind: Any) -> Any:
        """An Op of another class, for the same law."""
        return kind(self.d, self.nonempty, self.spread)

    def by_case(self, parameters: Sequence[Variable], data: Sequence[Variable]) -> tuple[Variable, Cases]:
        """The log-probability of each distinct case, in ordinary operations. `data` has no weights."""
        raise NotImplementedError

    def run(self, inputs: Sequence[Any]) -> Any:
        arrays = tuple(np.require(value, requirements=["C", "W"]) for value in inputs)
        return type(self).function(axes_of(arrays[0].shape[1]), self.nonempty, arrays)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        results = self.run(inputs)
        for output, result in zip(outputs, results if len(outputs) > 1 else [results]):
            output[0] = result

    def differentiable(self, n_inputs: int) -> list[int]:
        """The places of the inputs that the outputs have derivatives in."""
        return list(range(self.n_parameters))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        connected = self.differentiable(len(node.inputs))
        return [[k in connected] * len(node.outputs) for k in range(len(node.inputs))]

    def with_data_disconnected(self, derivatives: Sequence[Variable], inputs: Sequence[Variable]) -> list[Variable]:
        return [*derivatives, *(DisconnectedType()() for _ in inputs[self.n_parameters :])]


class TotalOp(_LikelihoodOp):
    """The log-likelihood of packed edges, then its gradient in each of the parameters."""

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(
            self, list(inputs), [pt.dscalar(), *(parameter.type() for parameter in inputs[: self.n_parameters])]
        )

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [(), *shapes[: self.n_parameters]]

    def total(self, inputs: Sequence[Variable]) -> Variable:
        """The first output, in ordinary operations."""
        raise NotImplementedError

    def _on_copies(self, inputs: Sequence[Variable]) -> tuple[list[Variable], dict[Variable, Variable]]:
        """The outputs' definitions for copies of the real-valued inputs, and what each copy stands for.

        One input may be computed from another, so only copies give partial derivatives.
        """
        connected = self.differentiable(len(inputs))
        copies = [x.type() if k in connected else x for k, x in enumerate(inputs)]
        total = self.total(copies)
        gradient = grad(total, copies[: self.n_parameters], disconnected_inputs="ignore")
        return [total, *gradient], {copies[k]: inputs[k] for k in connected}

    def definition(self, *inputs: Variable) -> list[Variable | None]:
        outputs, originals = self._on_copies(inputs)
        return list(graph_replace(outputs, originals, strict=False))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        used = [k for k, cotangent in enumerate(cotangents) if not isinstance(cotangent.type, DisconnectedType)]
        connected = self.differentiable(len(inputs))
        if used == [0] and len(connected) == self.n_parameters:
            return self.with_data_disconnected([cotangents[0] * derivative for derivative in outputs[1:]], inputs)
        # PyMC's Hessian asks once for each of the model's variables.
        tag = outputs[0].owner.tag
        if getattr(tag, "curvature_at", None) != tuple(inputs):
            tag.curvature = self._curvature(inputs)
            tag.curvature_at = tuple(inputs)
        curvature, data = tag.curvature
        directions = [cotangents[k] if k in used else pt.zeros_like(x) for k, x in enumerate(outputs)]
        found = dict(zip(connected, curvature(*(inputs[k] for k in connected), *directions, *data)))
        return [found.get(k, DisconnectedType()()) for k in range(len(inputs))]

    def _curvature(self, inputs: Sequence[Variable]) -> tuple[Curvature, list[Variable]]:
        """The pullback of all outputs, and what it needs of the data."""
        defined, originals = self._on_copies(inputs)
        directions = [output.type() for output in defined]
        along = pt.add(*((output * direction).sum() for output, direction in zip(defined, directions)))
        derivatives = grad(along, list(originals), disconnected_inputs="ignore")
        free = [*originals, *directions]
        frontier = [x for x in truncated_graph_inputs(derivatives, free) if x not in free]
        data = {x: x.type() for x in frontier if not all(isinstance(y, Constant) for y in graph_inputs([x]))}
        return Curvature([*free, *data.values()], graph_replace(derivatives, data, strict=False)), list(data)


def weighted_sum(values: Variable, weights: Any) -> Variable:
    """A value of -inf with a weight of zero counts for nothing, as in a mixture whose component rules an edge out."""
    possible = values > -np.inf
    ruled_out = (~possible & pt.neq(weights, 0)).any()
    return pt.switch(ruled_out, -np.inf, 0.0) + (weights * pt.switch(possible, values, 0.0)).sum()


class WeightedOp(TotalOp):
    """A total whose inputs are those of its `PerEdgeOp`, and then the edges' weights."""

    def unweighted(self, *inputs: Variable) -> list[Variable]:
        """The outputs when every weight is one, which an empty vector of weights stands for."""
        return self(*inputs, pt.as_tensor(np.empty(0)))

    def differentiable(self, n_inputs: int) -> list[int]:
        # In a mixture the weights are the responsibilities, through which a second derivative must pass.
        return [*range(self.n_parameters), n_inputs - 1]

    def total(self, inputs: Sequence[Variable]) -> Variable:
        values, cases = self.by_case(inputs[: self.n_parameters], inputs[self.n_parameters : -1])
        weights = inputs[-1]
        if weights.type.shape != (0,):
            return weighted_sum(pick(values, cases.place), weights)
        if isinstance(cases.place, np.ndarray):
            return weighted_sum(values, np.bincount(cases.place).astype(float))
        return pick(values, cases.place).sum()


class PerEdgeOp(_LikelihoodOp):
    """The log-probability of each edge. The last input says where each edge was packed."""

    weighted: type[WeightedOp]

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=inputs[-1].type.shape)])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [shapes[-1]]

    def definition(self, *inputs: Variable) -> list[Variable | None]:
        values, cases = self.by_case(inputs[: self.n_parameters], inputs[self.n_parameters :])
        return [pick(values, cases.place)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        derivatives = self.sibling(self.weighted)(*inputs, cotangents[0].astype("float64"))[1:]
        return self.with_data_disconnected(derivatives, inputs)


@register_funcify_default_op_cache_key(_LikelihoodOp)
def _funcify(op: _LikelihoodOp, node: Apply, **_: Any) -> tuple[Any, int]:
    version = int(source_digest(type(op).__module__), 16)
    if op.d is None:
        return call_python(op.run, node), version
    axes = axes_of(op.d)
    nonempty = op.nonempty
    function = type(op).function

    @numba_njit
    def diph_likelihood(*inputs: Any) -> Any:
        return function(axes, nonempty, inputs)

    return diph_likelihood, version


@register_specialize
@node_rewriter([Sum])
def _sum_in_the_kernel(fgraph: Any, node: Apply) -> list[Variable] | None:
    source = node.inputs[0].owner
    if source is None or not isinstance(source.op, PerEdgeOp) or node.outputs[0].type != pt.dscalar:
        return None
    return [source.op.sibling(source.op.weighted).unweighted(*source.inputs)[0]]


def _common_value(vector: Variable) -> Variable | None:
    """The scalar that every entry equals, if the graph shows that there is one."""
    while vector.owner is not None and isinstance(vector.owner.op, Alloc | DimShuffle):
        vector = vector.owner.inputs[0]
    if isinstance(vector, Constant) and vector.unique_value is not None:
        return pt.as_tensor(np.float64(vector.unique_value))
    return vector.squeeze() if all(vector.type.broadcastable) else None


@register_specialize("shape_unsafe")
@node_rewriter([WeightedOp])
def _drop_equal_weights(fgraph: Any, node: Apply) -> list[Variable] | None:
    weight = _common_value(node.inputs[-1])
    if weight is None or node.inputs[-1].type.shape == (0,):
        return None
    return [weight * output for output in node.op.unweighted(*node.inputs[:-1])]
