"""The compiled likelihood as PyTensor Ops.

All three take `V, beta, alpha, size_spread`, then the five arrays of `PackedEdges`. A rewrite turns the sum of
`EdgeLogp` and its gradient into a single `TotalLogp`, so that a sampler pays for one pass over the data.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_specialize

from diph_bayes.core.jit import Array, Axes, axes_of, compiled, source_digest
from diph_bayes.core.likelihood import kernel
from diph_bayes.core.packing import PackedEdges, weigh

# Loose enough for a finite-difference check that steps off the sphere.
_UNIT_TOLERANCE = 1e-3


@compiled
def _evaluate(
    axes: Axes, V: Array, beta: float, alpha: Array, spread: float, nonempty: bool, edges: PackedEdges, itemise: bool
) -> tuple[Array, float, Array, float, Array, float]:
    """Either each packed edge's log-probability, or their total and its gradient."""
    n, d = len(edges.degrees), len(axes)
    if V.shape != (n, d) or len(alpha) != n:
        raise ValueError("V, alpha and the edges must have the same number of nodes, and V its declared dimension.")
    # The slope in beta is a ratio that is 0 / 0 at beta = 0 itself.
    length = 1e-50 if beta == 0.0 and alpha.min() > 0.0 else math.sqrt(beta)
    positions, popularity = np.empty((n, d)), np.empty(n)
    for i in range(n):
        squared_length = 0.0
        for r in range(d):
            positions[i, r] = length * V[i, r]
            squared_length += V[i, r] ** 2
        popularity[i] = alpha[i] if abs(squared_length - 1.0) < 2 * _UNIT_TOLERANCE else np.nan

    values, n_slopes = np.empty(len(edges.weights) if itemise else 0), 0 if itemise else n
    V_slope, alpha_slope = np.zeros((n_slopes, d)), np.zeros(n_slopes)
    total, spread_slope = kernel(axes, positions, popularity, spread, nonempty, edges, values, V_slope, alpha_slope)
    if total == -np.inf:
        return values, total, np.zeros((n_slopes, d)), 0.0, np.zeros(n_slopes), 0.0
    beta_slope = 0.0
    for i in range(n_slopes):
        for r in range(d):
            beta_slope += V_slope[i, r] * V[i, r]
            V_slope[i, r] *= length
    return values, total, V_slope, beta_slope / (2.0 * length) if length > 0.0 else 0.0, alpha_slope, spread_slope


@compiled
def _edge_logp(axes: Axes, nonempty: bool, inputs: Any) -> Array:
    V, beta, alpha, spread, indptr, indices, counts, degrees, size_counts, where = inputs
    edges = PackedEdges(indptr, indices, counts, degrees, size_counts)
    values = _evaluate(axes, V, beta.item(), alpha, spread.item(), nonempty, edges, True)[0]
    result = np.empty(len(where))
    for e, packed in enumerate(where):
        result[e] = -np.inf if math.isnan(counts[packed] + values[packed]) else values[packed]
    return result


@compiled
def _total_logp(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    V, beta, alpha, spread, indptr, indices, counts, degrees, size_counts = inputs
    edges = PackedEdges(indptr, indices, counts, degrees, size_counts)
    _, total, V_slope, beta_slope, alpha_slope, spread_slope = _evaluate(
        axes, V, beta.item(), alpha, spread.item(), nonempty, edges, False
    )
    return np.array(total), V_slope, np.array(beta_slope), alpha_slope, np.array(spread_slope)


@compiled
def _weighted_logp(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    V, beta, alpha, spread, indptr, indices, counts, degrees, _, where, edge_weights = inputs
    weights = np.zeros(len(counts))
    for e, packed in enumerate(where):
        weights[packed] += edge_weights[e]
    edges = weigh(indptr, indices, weights, len(degrees))
    return _total_logp(axes, nonempty, (V, beta, alpha, spread, indptr, indices, weights, edges[3], edges[4]))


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

    def __init__(self, d: int | None, nonempty: bool) -> None:
        self.d, self.nonempty = d, nonempty

    def run(self, inputs: Sequence[Any]) -> Any:
        arrays = tuple(np.require(value, requirements=["C", "W"]) for value in inputs)
        return type(self).function(axes_of(arrays[0].shape[1]), self.nonempty, arrays)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        results = self.run(inputs)
        for output, result in zip(outputs, results if len(outputs) > 1 else [results]):
            output[0] = result


class TotalLogp(_LikelihoodOp):
    """The log-likelihood of packed edges, then its gradient in each of the four parameters."""

    function = staticmethod(_total_logp)

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), *(parameter.type() for parameter in inputs[:4])])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [(), *shapes[:4]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            return [grad_not_implemented(self, k, x, "DiPH has no second derivative") for k, x in enumerate(inputs)]
        return [cotangents[0] * slope for slope in outputs[1:]] + [DisconnectedType()() for _ in inputs[4:]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < 4] * len(node.outputs) for k in range(len(node.inputs))]


class WeightedLogp(TotalLogp):
    """`TotalLogp` with two more inputs: where each edge was packed, and its weight."""

    function = staticmethod(_weighted_logp)


class EdgeLogp(_LikelihoodOp):
    """The log-probability of each edge. The last input says where each edge was packed."""

    function = staticmethod(_edge_logp)
    connection_pattern = TotalLogp.connection_pattern

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=inputs[-1].type.shape)])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [shapes[-1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        slopes = WeightedLogp(self.d, self.nonempty)(*inputs, cotangents[0].astype("float64"))[1:]
        return [*slopes, *(DisconnectedType()() for _ in inputs[4:])]


@register_funcify_default_op_cache_key(_LikelihoodOp)
def _funcify(op: _LikelihoodOp, node: Apply, **_: Any) -> tuple[Any, int]:
    version = int(source_digest(__name__), 16)
    if op.d is None:
        return call_python(op.run, node), version
    axes, nonempty, function = axes_of(op.d), op.nonempty, type(op).function

    @numba_njit
    def diph_likelihood(*inputs: Any) -> Any:
        return function(axes, nonempty, inputs)

    return diph_likelihood, version


@register_specialize
@node_rewriter([Sum])
def _sum_in_the_kernel(fgraph: Any, node: Apply) -> list[Variable] | None:
    source = node.inputs[0].owner
    if source is None or not isinstance(source.op, EdgeLogp) or node.outputs[0].type != pt.dscalar:
        return None
    return [TotalLogp(source.op.d, source.op.nonempty)(*source.inputs[:-1])[0]]


def _common_value(vector: Variable) -> Variable | None:
    """The scalar that every entry equals, if the graph shows that there is one."""
    while vector.owner is not None and isinstance(vector.owner.op, Alloc | DimShuffle):
        vector = vector.owner.inputs[0]
    if isinstance(vector, Constant) and vector.unique_value is not None:
        return pt.as_tensor(np.float64(vector.unique_value))
    return vector.squeeze() if all(vector.type.broadcastable) else None


@register_specialize("shape_unsafe")
@node_rewriter([WeightedLogp])
def _drop_equal_weights(fgraph: Any, node: Apply) -> list[Variable] | None:
    weight = _common_value(node.inputs[-1])
    if weight is None:
        return None
    return [weight * output for output in TotalLogp(node.op.d, node.op.nonempty)(*node.inputs[:-2])]
