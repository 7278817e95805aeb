"""The Ops of `ops.py` for edges with offsets.

`offset` is a fifth parameter. The data are the five arrays of `PackedEdges`, where each edge was packed, and its row of
`offset`.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.rewriting.basic import WalkingGraphRewriter, in2out, node_rewriter

from diph_bayes.numerics.jit import Array, Axes, compiled
from diph_bayes.numerics.packing import PackedEdges
from diph_bayes.paper.law.contexts.likelihood import context_kernel
from diph_bayes.paper.model.definition import log_probabilities
from diph_bayes.paper.model.ops import from_position_derivatives, to_positions
from diph_bayes.symbolic.members import Cases, cases_of
from diph_bayes.symbolic.ops import PerEdgeOp, WeightedOp


@compiled
def _evaluate(axes: Axes, nonempty: bool, inputs: Any, given: Array, itemise: bool, offset_gradient: Array) -> Any:
    V, strength, alpha, spread, offset, indptr, indices, counts, degrees, size_counts, where, context = inputs
    edges = PackedEdges(indptr, indices, counts, degrees, size_counts)
    n_derivatives = 0 if itemise else len(degrees)
    lengths, positions, popularity = to_positions(axes, V, strength, alpha, len(degrees))
    rows = np.full(len(where), context[0]) if len(context) == 1 else context.copy()
    values = np.empty(len(where) if itemise else 0)
    weights = np.ones(len(where))
    for e in range(min(len(given), len(where))):
        weights[e] = given[e]
    V_gradient = np.zeros((n_derivatives, len(axes)))
    alpha_derivative = np.zeros(n_derivatives)
    parameters = positions, popularity, spread.item(), nonempty, np.ascontiguousarray(offset)
    outputs = values, V_gradient, alpha_derivative, offset_gradient
    total, spread_derivative = context_kernel(axes, *parameters, edges, where, rows, weights, *outputs)
    if total == -np.inf:
        V_gradient[:] = 0.0
        alpha_derivative[:] = 0.0
        offset_gradient[:] = 0.0
    strength_gradient = from_position_derivatives(axes, V, lengths, V_gradient, len(strength))
    return (
        values,
        np.array(total),
        V_gradient,
        strength_gradient,
        alpha_derivative,
        np.array(spread_derivative),
        offset_gradient,
    )


@compiled
def _edge_logp(axes: Axes, nonempty: bool, inputs: Any) -> Array:
    return _evaluate(axes, nonempty, inputs, np.empty(0), True, np.empty((len(inputs[4]), 0)))[0]


@compiled
def _weighted_logp(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    return _evaluate(axes, nonempty, inputs[:-1], inputs[-1].copy(), False, np.empty(inputs[4].shape))[1:]


@compiled
def _weighted_logp_in_place(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    return _evaluate(axes, nonempty, inputs[:-1], inputs[-1].copy(), False, np.ascontiguousarray(inputs[4]))[1:]


def _by_case(op: Any, parameters: Sequence[Variable], data: Sequence[Variable]) -> tuple[Variable, Cases]:
    *packed, where, context = data
    cases = cases_of(packed, where, context)
    return log_probabilities(cases, *parameters, d=op.d, nonempty=op.nonempty, has_spread=op.spread), cases


class WeightedContextLogp(WeightedOp):
    function = staticmethod(_weighted_logp)
    by_case = _by_case
    n_parameters = 5


class InPlaceContextLogp(WeightedContextLogp):
    """Writes the derivatives in `offset` over it. With a row an edge, a second array that large is slow to come by."""

    function = staticmethod(_weighted_logp_in_place)
    destroy_map: ClassVar = {5: [4]}


@node_rewriter([WeightedContextLogp], inplace=True)
def _reuse_the_offsets(fgraph: Any, node: Apply) -> list[Variable] | None:
    if node.op.destroy_map or node.inputs[4].owner is None:
        return None
    return node.op.sibling(InPlaceContextLogp)(*node.inputs)


optdb.register(
    "diph_offsets_in_place",
    in2out(_reuse_the_offsets, failure_callback=WalkingGraphRewriter.warn_inplace),
    "fast_run",
    "inplace",
    position=50.2,
)


class ContextLogp(PerEdgeOp):
    function = staticmethod(_edge_logp)
    by_case = _by_case
    n_parameters = 5
    weighted = WeightedContextLogp

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=inputs[-2].type.shape)])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [shapes[-2]]
