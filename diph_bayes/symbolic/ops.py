"""What the likelihoods of both models share as PyTensor Ops.

A rewrite turns the sum of a `PerEdgeOp` and its gradient into a single `TotalOp`, so that a sampler pays for one pass
over the data.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_specialize

from diph_bayes.numerics.jit import axes_of, source_digest


def call_python(function: Callable[..., Any], node: Apply) -> Any:
    """Wrap a Python function for Numba's backend, for work that is done in one long call."""
    kinds = [get_numba_type(output.type, layout="C") for output in node.outputs]
    result_type = kinds[0] if len(kinds) == 1 else numba.types.Tuple(kinds)

    @numba_njit
    def wrapped(*inputs: Any) -> Any:
        with numba.objmode(result=result_type):
            result = function(inputs)
        return result

    return wrapped


class _LikelihoodOp(Op):
    """`d` is None where the graph does not reveal it; the kernel is then looked up at each call."""

    __props__ = ("d", "nonempty")
    function: Any
    n_parameters = 4

    def __init__(self, d: int | None, nonempty: bool) -> None:
        self.d = d
        self.nonempty = nonempty

    def run(self, inputs: Sequence[Any]) -> Any:
        arrays = tuple(np.require(value, requirements=["C", "W"]) for value in inputs)
        return type(self).function(axes_of(arrays[0].shape[1]), self.nonempty, arrays)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        results = self.run(inputs)
        for output, result in zip(outputs, results if len(outputs) > 1 else [results]):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < self.n_parameters] * len(node.outputs) for k in range(len(node.inputs))]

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

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            # Raised here, since PyTensor drops the message of an undefined gradient that passes through other Ops.
            raise NotImplementedError(
                "DiPH has no second derivative. Take finite differences of compile_dlogp, or for DiPH without groups "
                "use theory.asymptotic_covariance."
            )
        return self.with_data_disconnected([cotangents[0] * derivative for derivative in outputs[1:]], inputs)


class WeightedOp(TotalOp):
    """A total whose inputs are those of its `PerEdgeOp`, and then the edges' weights."""

    def unweighted(self, *inputs: Variable) -> list[Variable]:
        """The outputs when every weight is one, which an empty vector of weights stands for."""
        return self(*inputs, pt.as_tensor(np.empty(0)))


class PerEdgeOp(_LikelihoodOp):
    """The log-probability of each edge. The last input says where each edge was packed."""

    weighted: type[WeightedOp]

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=inputs[-1].type.shape)])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [shapes[-1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        derivatives = self.weighted(self.d, self.nonempty)(*inputs, cotangents[0].astype("float64"))[1:]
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
    return [source.op.weighted(source.op.d, source.op.nonempty).unweighted(*source.inputs)[0]]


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
