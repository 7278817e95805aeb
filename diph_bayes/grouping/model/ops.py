"""The compiled likelihood as PyTensor Ops, which the rewrites of `symbolic/ops.py` fuse as they do those of DiPH.

They take `strength, alpha, weights, coupling, offset`, then `group` and `family`, and the arrays of a `Layout`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from diph_bayes.grouping.model.layout import DTYPES, Layout, lay_out
from diph_bayes.grouping.model.likelihood import evaluate
from diph_bayes.numerics.jit import Array, Axes, axes_of, compiled, inner, source_digest
from diph_bayes.symbolic.edge_values import Conversion
from diph_bayes.symbolic.ops import PerEdgeOp, WeightedOp
from diph_bayes.symbolic.shapes import fixed_value

# One kernel serves any number of themes, so the dimension for which DiPH's Ops compile is a constant here.
DIMENSION = 1


class LayOut(Conversion):
    function = staticmethod(lay_out)

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.vector(dtype=dtype) for dtype in DTYPES])


@register_funcify_default_op_cache_key(LayOut)
def _funcify(op: LayOut, node: Apply, **_: Any) -> tuple[Any, int]:
    @numba_njit
    def diph_layout(*inputs: Any) -> Any:
        return lay_out(inputs)

    return diph_layout, int(source_digest(__name__), 16)


def layout_inputs(group: Variable, family: Variable, data: list[Variable]) -> list[Variable]:
    """For the data of `edge_inputs`. Packed edges that are not computed are private to the graph, and never change."""
    inputs = [group, family, *data]
    *packed, context = data
    if any(x.owner for x in packed) or not all(isinstance(x, Constant) for x in graph_inputs([context])):
        return list(LayOut()(*inputs))
    return [pytensor.shared(array) for array in lay_out(tuple(np.array(fixed_value(x)) for x in inputs))]


@inner
def _unpacked(x: Any) -> tuple[Any, Layout]:
    """Arrays of one type, whatever layouts PyTensor passes, so that the kernel is compiled once."""
    whole = np.ascontiguousarray
    parameters = x[0].copy(), x[1].copy(), x[2].copy(), x[3].copy(), x[4].copy(), x[5].copy(), x[6].copy()
    return parameters, Layout(
        whole(x[7]), whole(x[8]), whole(x[9]), whole(x[10]), whole(x[11]), whole(x[12]), whole(x[13]), whole(x[14])
    )


@compiled
def _edge_logp(axes: Axes, nonempty: bool, inputs: Any) -> Array:
    parameters, edges = _unpacked(inputs)
    values = evaluate(nonempty, parameters, edges, np.zeros(len(edges.copies)), np.bool_(True))[0]
    result = np.empty(len(edges.place))
    for e, place in enumerate(edges.place):
        result[e] = values[place]
    return result


@compiled
def _weighted_logp(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    parameters, edges = _unpacked(inputs)
    weights = inputs[15]
    given = np.zeros(len(edges.copies)) if len(weights) else edges.copies
    for e in range(len(weights)):
        given[edges.place[e]] += weights[e]
    return evaluate(nonempty, parameters, edges, given, np.bool_(False))[1:]


def _run(op: Any, inputs: Sequence[Any]) -> Any:
    arrays = tuple(np.require(x, requirements=["C", "W"]) for x in inputs)
    return type(op).function(axes_of(DIMENSION), op.nonempty, arrays)


class WeightedGroupLogp(WeightedOp):
    function = staticmethod(_weighted_logp)
    n_parameters = 5
    run = _run


class GroupLogp(PerEdgeOp):
    function = staticmethod(_edge_logp)
    n_parameters = 5
    run = _run
    weighted = WeightedGroupLogp
