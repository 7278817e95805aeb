"""Bringing the parameters of either model into line with the edges that they are to explain."""

from typing import Any

from pytensor.graph.traversal import ancestors, explicit_graph_inputs
from pytensor.tensor import TensorVariable

from diph_bayes.errors import InputError
from diph_bayes.symbolic.containers import EdgeData, put_in_order
from diph_bayes.symbolic.nodes import NodeAxis
from diph_bayes.symbolic.rows.labels import Rows, SetLabels
from diph_bayes.symbolic.rows.origins import Origin, is_minibatch, origin_behind, warn_of_unmeasured
from diph_bayes.symbolic.rows.unmeasured import without_unmeasured
from diph_bayes.symbolic.shapes import length_of


def as_observed(value: TensorVariable, parameters: Any, nodes: NodeAxis, rows: Rows) -> tuple[TensorVariable, Any]:
    """The edges in the order of the nodes, and the parameters with whatever those edges did not measure off offer."""
    ordered = put_in_order(value, nodes)
    origin = check_rows(value, parameters, rows)
    if origin is None or not origin.is_fixed or not origin.edges.unmeasured:
        return ordered, parameters
    return ordered, without_unmeasured(parameters, nodes.match(origin.edges), trailing=-2 - origin.axis)


def check_rows(value: TensorVariable, parameters: Any, rows: Rows) -> Origin | None:
    """Refuse offsets that are for other edges than those of `value`. Return the origin of these, if it is known."""
    check_minibatch(value, parameters)
    origin = origin_behind(value)
    if origin is None or not origin.is_fixed:
        for variable in ancestors([value]):
            warn_of_unmeasured(getattr(variable.tag, "origin", None))
    if rows.sets is not None:
        _check_ids(value, origin, rows.sets)
    return origin


def _check_ids(value: TensorVariable, origin: Origin | None, sets: SetLabels) -> None:
    if sets.from_coordinate:
        if origin is not None and origin.as_built:  # `pm.set_data` may have changed the coordinate too
            sets.check(origin.edges.ids)
        return
    sets.check(None if origin is None else origin.edges.ids)
    for data in ancestors([value]):
        if isinstance(data, EdgeData) and length_of(data, 0) == len(sets.labels) and sets not in data.tag.set_labels:
            data.tag.set_labels += (sets,)


def _minibatches(*variables: TensorVariable) -> set[Any]:
    """Each call of `pm.Minibatch` behind these, known by its generator, since PyMC copies the rest of a graph."""
    calls = (x.owner for x in ancestors(variables) if is_minibatch(x))
    return {call.inputs[-1] for call in calls if call.inputs[-1].owner is None}


def check_minibatch(value: TensorVariable, parameters: Any) -> None:
    if parameters.offset is None:
        return
    of_edges = _minibatches(value)
    of_rows = _minibatches(parameters.offset, parameters.context)
    if of_edges == of_rows or (of_edges and not of_rows and _is_shared(parameters.context)):
        return
    if not list(explicit_graph_inputs(value)):  # a value that is still to be given may be any batch
        raise InputError(
            "The edges and their context or offset must come from one call of pm.Minibatch, or each batch would pair "
            "sets with other sets' rows. Write: edges, rows = pm.Minibatch(h, context, batch_size=...)."
        )


def _is_shared(context: TensorVariable) -> bool:
    return all(length_of(context, axis) == 1 for axis in range(context.ndim))
