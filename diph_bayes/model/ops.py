"""The compiled likelihood as PyTensor Ops.

All three take `V, strength, alpha, size_spread`, then the five arrays of `PackedEdges`. `strength` is `beta * scale`,
or beta as a vector of length one. A rewrite turns the sum of `EdgeLogp` and its gradient into a single `TotalLogp`, so
that a sampler pays for one pass over the data.
"""

import math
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

from diph_bayes.core.checks import LOOSE_UNIT_TOLERANCE
from diph_bayes.core.jit import Array, Axes, axes_of, compiled, source_digest
from diph_bayes.core.likelihood import kernel
from diph_bayes.core.packing import PackedEdges, weigh


@compiled
def to_positions(axes: Axes, V: Array, strength: Array, alpha: Array, n: int) -> tuple[Array, Array, Array]:
    """The rows' lengths, the positions, and alpha with a NaN wherever a row of V is not unit."""
    d = len(axes)
    if V.shape != (n, d) or len(alpha) != n or len(strength) not in (1, n):
        raise ValueError("V, alpha, scale and the edges must have the same nodes, and V its declared dimension.")
    lengths, positions, popularity = np.empty(n), np.empty((n, d)), np.empty(n)
    common = math.sqrt(strength[0])
    for i in range(n):
        lengths[i] = common if len(strength) == 1 else math.sqrt(strength[i])
        if lengths[i] == 0.0 and alpha[i] > 0.0:
            lengths[i] = 1e-50  # the slope in strength is a ratio that is 0 / 0 at zero itself
        squared_length = 0.0
        for r in range(d):
            positions[i, r] = lengths[i] * V[i, r]
            squared_length += V[i, r] ** 2
        popularity[i] = alpha[i] if abs(squared_length - 1.0) < 2 * LOOSE_UNIT_TOLERANCE else np.nan
    return lengths, positions, popularity


@compiled
def from_position_slopes(axes: Axes, V: Array, lengths: Array, slopes: Array, n_strengths: int) -> Array:
    """Turn the slopes in the positions into those in V, in place, and return those in strength."""
    strength_slope = np.zeros(n_strengths)
    for i in range(len(slopes)):
        radial = 0.0
        for r in range(len(axes)):
            radial += slopes[i, r] * V[i, r]
            slopes[i, r] *= lengths[i]
        if lengths[i] > 0.0:
            strength_slope[min(i, n_strengths - 1)] += radial / (2.0 * lengths[i])
    return strength_slope


@compiled
def _evaluate(
    axes: Axes,
    V: Array,
    strength: Array,
    alpha: Array,
    spread: float,
    nonempty: bool,
    edges: PackedEdges,
    itemise: bool,
) -> tuple[Array, float, Array, Array, Array, float]:
    """Either each packed edge's log-probability, or their total and its gradient."""
    n, d = len(edges.degrees), len(axes)
    lengths, positions, popularity = to_positions(axes, V, strength, alpha, n)
    values, n_slopes = np.empty(len(edges.weights) if itemise else 0), 0 if itemise else n
    V_slope, alpha_slope = np.zeros((n_slopes, d)), np.zeros(n_slopes)
    total, spread_slope = kernel(axes, positions, popularity, spread, nonempty, edges, values, V_slope, alpha_slope)
    if total == -np.inf:
        return values, total, np.zeros((n_slopes, d)), np.zeros(len(strength)), np.zeros(n_slopes), 0.0
    strength_slope = from_position_slopes(axes, V, lengths, V_slope, len(strength))
    return values, total, V_slope, strength_slope, alpha_slope, spread_slope


@compiled
def _edge_logp(axes: Axes, nonempty: bool, inputs: Any) -> Array:
    V, strength, alpha, spread, indptr, indices, counts, degrees, size_counts, where = inputs
    edges = PackedEdges(indptr, indices, counts, degrees, size_counts)
    values = _evaluate(axes, V, strength, alpha, spread.item(), nonempty, edges, True)[0]
    result = np.empty(len(where))
    for e, packed in enumerate(where):
        result[e] = -np.inf if math.isnan(counts[packed] + values[packed]) else values[packed]
    return result


@compiled
def _total_logp(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    V, strength, alpha, spread, indptr, indices, counts, degrees, size_counts = inputs
    edges = PackedEdges(indptr, indices, counts, degrees, size_counts)
    _, total, V_slope, strength_slope, alpha_slope, spread_slope = _evaluate(
        axes, V, strength, alpha, spread.item(), nonempty, edges, False
    )
    return np.array(total), V_slope, strength_slope, alpha_slope, np.array(spread_slope)


@compiled
def _weighted_logp(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    V, strength, alpha, spread, indptr, indices, counts, degrees, _, where, edge_weights = inputs
    weights = np.zeros(len(counts))
    for e, packed in enumerate(where):
        weights[packed] += edge_weights[e]
    edges = weigh(indptr, indices, weights, len(degrees))
    return _total_logp(axes, nonempty, (V, strength, alpha, spread, indptr, indices, weights, edges[3], edges[4]))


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
        self.d, self.nonempty = d, nonempty

    def run(self, inputs: Sequence[Any]) -> Any:
        arrays = tuple(np.require(value, requirements=["C", "W"]) for value in inputs)
        return type(self).function(axes_of(arrays[0].shape[1]), self.nonempty, arrays)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        results = self.run(inputs)
        for output, result in zip(outputs, results if len(outputs) > 1 else [results]):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < self.n_parameters] * len(node.outputs) for k in range(len(node.inputs))]

    def with_data_disconnected(self, slopes: Sequence[Variable], inputs: Sequence[Variable]) -> list[Variable]:
        return [*slopes, *(DisconnectedType()() for _ in inputs[self.n_parameters :])]


class TotalLogp(_LikelihoodOp):
    """The log-likelihood of packed edges, then its gradient in each of the parameters."""

    function = staticmethod(_total_logp)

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
                "DiPH has no second derivative. Take finite differences of compile_dlogp, or for the paper's model "
                "use theory.asymptotic_covariance."
            )
        return self.with_data_disconnected([cotangents[0] * slope for slope in outputs[1:]], inputs)


class WeightedLogp(TotalLogp):
    """`TotalLogp` with two more inputs: where each edge was packed, and its weight."""

    function = staticmethod(_weighted_logp)

    def unweighted(self, *inputs: Variable) -> list[Variable]:
        """The outputs when every weight is one, given the inputs of `EdgeLogp`."""
        return TotalLogp(self.d, self.nonempty)(*inputs[:-1])


class EdgeLogp(_LikelihoodOp):
    """The log-probability of each edge. The last input says where each edge was packed."""

    function = staticmethod(_edge_logp)
    weighted: type[WeightedLogp] = WeightedLogp

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=inputs[-1].type.shape)])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [shapes[-1]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        slopes = self.weighted(self.d, self.nonempty)(*inputs, cotangents[0].astype("float64"))[1:]
        return self.with_data_disconnected(slopes, inputs)


@register_funcify_default_op_cache_key(_LikelihoodOp)
def _funcify(op: _LikelihoodOp, node: Apply, **_: Any) -> tuple[Any, int]:
    version = int(source_digest(type(op).__module__), 16)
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
    return [source.op.weighted(source.op.d, source.op.nonempty).unweighted(*source.inputs)[0]]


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
    if weight is None or node.inputs[-1].type.shape == (0,):
        return None
    return [weight * output for output in node.op.unweighted(*node.inputs[:-1])]
