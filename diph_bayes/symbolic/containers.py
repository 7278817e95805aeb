"""Matching by name a hypergraph that PyMC has already made into an array, as `pm.Mixture` and `pm.Data` do.

Other expressions may read such an array, so it keeps its order, and the likelihood reads its columns through an index.
`tag.columns` holds the labels of a variable's columns. On a `pm.Data`, `tag.node_axes` holds the axes under which it is
observed, and `tag.spare` their nodes that it has no column for.
"""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.scalar import Cast
from pytensor.tensor import TensorVariable, _as_tensor_variable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.sharedvar import TensorSharedVariable

from diph_bayes.data.hypergraph import Hypergraph, as_hypergraph
from diph_bayes.data.labelled_rows import origin_of
from diph_bayes.data.labels import index_labels, listing
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.symbolic.axes import Source, sources
from diph_bayes.symbolic.edge_values import EDGE_DTYPE
from diph_bayes.symbolic.nodes import Labels, NodeAxis, labels_of_axis
from diph_bayes.symbolic.shapes import fixed_value


def _dense(edges: Hypergraph, dtype: str) -> Any:
    return edges.incidence().astype(dtype).toarray()


def _columns(variable: TensorVariable) -> Labels | None:
    return getattr(variable.tag, "columns", None)


def _arrays_behind(value: TensorVariable) -> list[Source]:
    return list(sources(value, -1, lambda source: _columns(source.variable), single=value.type.shape[-1] == 1))


@_as_tensor_variable.register(Hypergraph)
def _as_constant(edges: Hypergraph, name: Any, ndim: Any, dtype: Any = None, **_: Any) -> TensorVariable:
    """What `pm.logp` makes of a hypergraph."""
    rows = pt.constant(_dense(edges, dtype or EDGE_DTYPE), name=name, ndim=ndim)
    rows.tag.columns = edges.nodes
    return rows


class EdgeData(TensorSharedVariable):
    """What a `pm.Data` of edges becomes, so that `pm.set_data` is matched too, even for functions already compiled."""

    def set_value(self, new_value: Any, borrow: bool = False) -> None:
        edges = new_value if isinstance(new_value, Hypergraph) else origin_of(new_value)
        columns = _columns(self)
        axes = self.tag.node_axes
        if edges is None:
            if columns is not None and any(axis.labels != columns for axis in axes):
                raise InputError(
                    f"The columns of {self.name!r} are {listing(columns, 3)}, unlike the rows of V, so a plain array "
                    "could follow either. Pass a Hypergraph: Hypergraph.from_incidence(array, nodes) makes one."
                )
            super().set_value(new_value, borrow)
            return
        matched = [axis.match(edges) for axis in axes]
        if columns is None:
            if len({each.nodes for each in matched}) > 1:
                raise InputError("The same data is observed under two orders of the nodes. Give each its own copy.")
            columns = self.tag.columns = matched[0].nodes
        rows = _dense(as_hypergraph(edges, columns + self.tag.spare), self.dtype)
        super().set_value(rows if rows[:, len(columns) :].any() else rows[:, : len(columns)].copy(), True)


def _adopt(holder: TensorVariable, axis: NodeAxis) -> None:
    """Move the labels from the array to its variable."""
    shared = isinstance(holder, TensorSharedVariable)
    rows = holder.get_value(borrow=True) if shared else holder.data
    if (origin := origin_of(rows)) is not None and shared:
        holder.set_value(_dense(origin, holder.dtype), borrow=True)
        holder.tag.columns = origin.nodes
    elif origin is not None:
        # PyMC made a constant of this type for `observed` alone. Reordering it lets `observed_data` follow.
        edges = axis.match(origin) if holder.dtype == EDGE_DTYPE else origin
        _check_static_width(origin.n_nodes, edges.n_nodes)
        holder.data = _dense(edges, holder.dtype)
        holder.tag.columns = edges.nodes
    if shared and not isinstance(holder, EdgeData):
        holder.__class__ = EdgeData
        holder.tag.node_axes = ()
        holder.tag.spare = ()
    if shared and axis not in holder.tag.node_axes:
        holder.tag.node_axes += (axis,)


def _check_static_width(width: int | None, n_nodes: int | None) -> None:
    if width not in (None, n_nodes):
        raise InputError(
            f"The observed hypergraph has {width} nodes, but V has {n_nodes} rows. "
            "Pass Hypergraph(edges, nodes) with all of the model's nodes."
        )


def _reordered(holder: TensorVariable, columns: Labels, axis: NodeAxis) -> TensorVariable:
    if axis.settle(columns, "the observed edges") == columns:
        return holder
    columns += getattr(holder.tag, "spare", ())
    rows = fixed_value(holder)
    rows = rows.reshape(-1, rows.shape[-1])
    edges = axis.match(Hypergraph.from_incidence(rows, columns[: rows.shape[1]]))
    if isinstance(holder, Constant):
        return _as_constant(edges, None, holder.ndim, holder.dtype)
    # Nodes that the data lack get columns at its end if later data hold them, and until then read as zeros.
    position = index_labels(columns)
    absent = tuple(label for label in edges.nodes if label not in position)
    if isinstance(holder, EdgeData):
        holder.tag.spare += absent
    position = index_labels(columns + absent)
    order = np.array([position[label] for label in edges.nodes])
    if order.max() < len(holder.tag.columns):
        result = holder[:, order]
    else:
        padded = pt.concatenate([holder, pt.zeros((holder.shape[0], 1), holder.dtype)], axis=1)
        result = padded[:, pt.minimum(order, holder.shape[1])]
    result.tag.columns = edges.nodes
    return result


def _warn_of_other_dims(holder: TensorVariable, columns: Labels) -> None:
    model = pm.Model.get_context(error_if_none=False)
    if model is not None and holder.owner is None and labels_of_axis(model, holder, -1) not in (None, columns):
        warnings.warn(
            f"The columns of {holder.name!r} follow its hypergraph ({listing(columns, 3)}), not its dims. DiPH matches "
            "them by name, but other expressions will not. Pass Hypergraph(edges, nodes) in the coordinate's order.",
            DataWarning,
            stacklevel=2,
        )


def in_order(value: TensorVariable, axis: NodeAxis) -> TensorVariable:
    """`value`, with the labelled arrays behind it read in the order of `axis`."""
    replacements = {}
    for holder, along, positions in _arrays_behind(value):
        if along != -1 or positions is not None:
            continue
        if isinstance(holder, Constant | TensorSharedVariable):
            _adopt(holder, axis)
        if (columns := _columns(holder)) is not None:
            if (ordered := _reordered(holder, columns, axis)) is not holder:
                replacements[holder] = ordered
            _warn_of_other_dims(holder, columns)
    if value in replacements or not replacements:
        return replacements.get(value, value)
    return graph_replace(value, replacements, strict=False)


def put_in_order(value: TensorVariable, axis: NodeAxis) -> TensorVariable:
    """`in_order`, for a value that the model already holds.

    PyMC observes a `pm.Data` through a cast of its own. Giving that the reordered input lets `observed_data` follow.
    """
    cast = value.owner
    while cast is not None and isinstance(cast.op, DimShuffle):
        cast = cast.inputs[0].owner
    is_cast = cast is not None and isinstance(getattr(cast.op, "scalar_op", None), Cast)
    # If an index stands before the array, another component of a mixture has set the order.
    if is_cast and all(source.variable.owner is None for source in _arrays_behind(cast.inputs[0])):
        ordered = in_order(cast.inputs[0], axis)
        _check_static_width(cast.inputs[0].type.shape[-1], ordered.type.shape[-1])
        cast.inputs[0] = ordered
    return in_order(value, axis)
