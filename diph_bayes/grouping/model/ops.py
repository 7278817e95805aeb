"""The compiled likelihood as PyTensor Ops, which the rewrites of `symbolic/ops.py` fuse as they do those of DiPH.

They take `strength, alpha, weights, coupling, offset`, then `group` and `family`, and the arrays of a `Layout`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from diph_bayes.grouping.model.definition import log_probabilities
from diph_bayes.grouping.model.layout import DTYPES, Layout, lay_out
from diph_bayes.grouping.model.likelihood import evaluate
from diph_bayes.numerics.jit import Array, Axes, axes_of, compiled, inner, source_digest
from diph_bayes.symbolic.edge_values import Conversion, known_value, private_data
from diph_bayes.symbolic.members import Cases, cases_of, pick
from diph_bayes.symbolic.ops import PerEdgeOp, WeightedOp
from diph_bayes.symbolic.shapes import fixed_value

# One kernel serves any number of themes, so the dimension for which DiPH's Ops compile is a constant here.
DIMENSION = 1


class LayOut(Conversion):
    function = staticmethod(lay_out)

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.vector(dtype=dtype) for dtype in DTYPES])

    def definition(self, *inputs: Variable) -> list[Variable | None]:
        """The likelihood's definition reads the inputs, unmerged, so each edge is in its own place."""
        where = inputs[-2]
        return [*(len(DTYPES) - 1) * [None], pt.arange(where.shape[0], dtype="int64")]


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
    return [private_data(array) for array in lay_out(tuple(np.array(fixed_value(x)) for x in inputs))]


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


def _cases(layout: Sequence[Variable], n_nodes: int) -> Cases:
    source = layout[0].owner
    if source is not None and isinstance(source.op, LayOut):
        _, _, *packed, where, context = source.inputs
        return cases_of(packed, where, context)
    indptr, indices, copies, ends, *_, place = layout
    context = pt.searchsorted(ends, pt.arange(copies.shape[0]), side="right")
    cases = cases_of([indptr, indices, copies, pt.as_tensor(np.zeros(n_nodes))], None, context)
    known = known_value(place)
    place = place if known is None else known
    return cases._replace(place=place if cases.place is None else pick(cases.place, place))


def _by_case(op: Any, parameters: Sequence[Variable], data: Sequence[Variable]) -> tuple[Variable, Cases]:
    group, family = map(known_value, data[:2])
    cases = _cases(data[2:], len(group))
    return log_probabilities(cases, group, family, *parameters, nonempty=op.nonempty), cases


class WeightedGroupLogp(WeightedOp):
    function = staticmethod(_weighted_logp)
    n_parameters = 5
    run = _run
    by_case = _by_case


class GroupLogp(PerEdgeOp):
    function = staticmethod(_edge_logp)
    n_parameters = 5
    run = _run
    by_case = _by_case
    weighted = WeightedGroupLogp
