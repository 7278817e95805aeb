"""Matching by name a hypergraph that PyMC has already made into an array, as `pm.Mixture` and `pm.Data` do.

The likelihood needs the columns in the order of the model's nodes, which are the rows of V or the columns of alpha. A
`NodeAxis` holds that order, or adopts the first that it is shown. There are three steps:

1. The array arrives with its hypergraph in the metadata of its dtype; `data/labelled_rows.py` puts it there.
2. `_take_labels` moves those labels to the variable that holds the array.
3. `_read_in_order` gives an expression that reads its columns through an index. The array itself keeps its order, since
   other expressions may read it. Only a constant that PyMC made for `observed` alone is reordered in place.

This leans on PyMC's internals, so `self_check.py` tries each route before the first use.

The labels lie in the variable's tag, which survives PyMC's copies of a model:

- `tag.columns`: the labels of its columns.
- `tag.coordinates`: those of the model in which PyMC made the array.
- `tag.node_axes`, on a `pm.Data`: the axes under which it is observed.
- `tag.spare`, on a `pm.Data`: their nodes that it has no column for. They read as zeros until later data hold them.
- `tag.origin`: the hypergraph that it now holds, for `rows/origins.py`.
- `tag.set_labels`, on a `pm.Data`: the labels on fixed offsets, which the ids of later data must match.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.data import MinibatchOp
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.replace import graph_replace
from pytensor.scalar import Cast
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.sharedvar import TensorSharedVariable

from diph_bayes.data.hypergraph import Hypergraph, as_hypergraph
from diph_bayes.data.labelled_rows import as_constant, coordinates_with, introduce_to_pytensor, origin_of
from diph_bayes.data.labels import index_labels, listing, plain
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.symbolic.axes import Source, sources
from diph_bayes.symbolic.edge_values import EDGE_DTYPE
from diph_bayes.symbolic.interventions import arrange_interventions
from diph_bayes.symbolic.nodes import Labels, NodeAxis, current_model, labels_of_axis
from diph_bayes.symbolic.rows.origins import is_minibatch, note_origin, warn_of_unmeasured
from diph_bayes.symbolic.shapes import fixed_value

introduce_to_pytensor(Hypergraph)


def in_order(value: TensorVariable, axis: NodeAxis) -> TensorVariable:
    """`value`, with the labelled arrays behind it read in the order of `axis`.

    This also changes the variables that hold those arrays: they get their labels, and a `pm.Data` becomes `EdgeData`.
    """
    replacements: dict[Any, TensorVariable] = {}
    for holder, along, positions in _arrays_behind(value):
        if along != -1 or positions is not None:  # the user has moved or picked the columns
            continue
        _take_labels(holder, axis)
        columns = _columns(holder)
        if columns is None:
            continue
        if axis.settle(columns, "the observed edges") != columns:
            replacements |= _read_in_order(value, holder, axis)
        _warn_of_other_dims(holder, columns)
    if not replacements:
        return value
    if value in replacements:
        return replacements[value]
    return graph_replace(value, replacements, strict=False)


def put_in_order(value: TensorVariable, axis: NodeAxis) -> TensorVariable:
    """`in_order`, for a value that the model already holds. The log-probabilities call this one.

    PyMC observes a `pm.Data` through a cast of its own. Giving that the reordered input lets `observed_data` follow.
    """
    cast = _cast_behind(value)
    # A source with an owner is already read through an index, which another component of a mixture put there.
    if cast is not None and all(source.variable.owner is None for source in _arrays_behind(cast.inputs[0])):
        ordered = in_order(cast.inputs[0], axis)
        _check_static_width(cast.inputs[0].type.shape[-1], ordered.type.shape[-1])
        cast.inputs[0] = ordered
    return in_order(value, axis)


class EdgeData(TensorSharedVariable):
    """What a `pm.Data` of edges becomes, so that `pm.set_data` is matched too, even for functions already compiled."""

    def set_value(self, new_value: Any, borrow: bool = False) -> None:
        edges = new_value if isinstance(new_value, Hypergraph) else origin_of(new_value)
        if edges is None:
            self._check_order_is_plain()
            super().set_value(new_value, borrow)
        else:
            for labels in getattr(self.tag, "set_labels", ()):
                labels.check(edges.ids)
            warn_of_unmeasured(edges)
            super().set_value(self._rows_for(edges), borrow=True)
        note_origin(self, edges)
        self.tag.replaced = True

    def arranged(self, value: Any) -> Any:
        """What `pm.do` should put in its place."""
        return self._rows_for(value) if isinstance(value, Hypergraph) else value

    def _check_order_is_plain(self) -> None:
        columns = _columns(self)
        if columns is not None and any(axis.labels != columns for axis in self.tag.node_axes):
            raise InputError(
                f"The columns of {self.name!r} are {listing(columns, 3)}, unlike the rows of V, so a plain array "
                "could follow either. Pass a Hypergraph: Hypergraph.from_incidence(array, nodes) makes one."
            )

    def _rows_for(self, edges: Hypergraph) -> np.ndarray:
        """In the order of the columns, and then of the spare nodes if these edges hold any.

        Otherwise those are left off, so that the user's own expressions keep their width.
        """
        orders = {axis.match(edges).nodes for axis in self.tag.node_axes}
        if _columns(self) is None:
            if len(orders) > 1:
                raise InputError("The same data is observed under two orders of the nodes. Give each its own copy.")
            self.tag.columns = orders.pop()
        width = len(self.tag.columns)
        rows = _dense(as_hypergraph(edges, self.tag.columns + self.tag.spare), self.dtype)
        return rows if rows[:, width:].any() else rows[:, :width].copy()


def widen_new_data(model: pm.Model | None) -> None:
    """Let `pm.set_data` take sets that lack a node. PyMC holds their width to the dims before `EdgeData` sees them."""
    for each in () if model is None else (model, model.root):
        vars(each).setdefault("set_data", partial(_set_data, each))


def _set_data(model: pm.Model, name: str, values: Any, coords: dict[str, Any] | None = None) -> None:
    dims = model.named_vars_to_dims.get(name)
    if isinstance(values, Hypergraph) and dims and dims[-1] is not None and dims[-1] not in (coords or {}):
        width = fixed_value(model.dim_lengths[dims[-1]])
        known = _columns(model[name]) or tuple(map(plain, model.coords[dims[-1]] or ()))
        known += getattr(model[name].tag, "spare", ())
        if values.n_nodes != width == len(known) and not set(known).isdisjoint(values.nodes or known):
            values = NodeAxis(len(known), known, f"the data {name!r}").match(values, "the new sets")
    with model:
        type(model).set_data(model, name, values, coords)


def _take_labels(holder: TensorVariable, axis: NodeAxis) -> None:
    """Move the labels from an array to the variable that holds it."""
    if isinstance(holder, TensorSharedVariable | Constant):
        rows = holder.data if isinstance(holder, Constant) else holder.get_value(borrow=True)
        edges = origin_of(rows)
        if edges is not None:
            holder.tag.coordinates = coordinates_with(rows)
        if hasattr(holder.tag, "coordinates"):
            axis.consult(holder.tag.coordinates, _columns(holder) or edges.nodes)
    if isinstance(holder, TensorSharedVariable):
        _take_labels_of_data(holder, axis)
    elif isinstance(holder, Constant):
        _take_labels_of_constant(holder, axis)


def _take_labels_of_data(holder: TensorSharedVariable, axis: NodeAxis) -> None:
    edges = origin_of(holder.get_value(borrow=True))
    if edges is not None:
        holder.set_value(_dense(edges, holder.dtype), borrow=True)
        holder.tag.columns = edges.nodes
        note_origin(holder, edges)
    if not isinstance(holder, EdgeData):
        # The model and the user already hold this very variable, so it cannot be replaced.
        holder.__class__ = EdgeData
        holder.tag.node_axes = ()
        holder.tag.spare = ()
        holder.tag.set_labels = ()
        arrange_interventions(holder, holder.arranged)
    if axis not in holder.tag.node_axes:
        holder.tag.node_axes += (axis,)


def _take_labels_of_constant(holder: Constant, axis: NodeAxis) -> None:
    given = origin_of(holder.data)
    if given is None:
        return
    # Only `observed` casts to the edges' own dtype, so nothing else reads this. Reordering lets `observed_data` follow.
    edges = axis.match(given) if holder.dtype == EDGE_DTYPE else given
    _check_static_width(given.n_nodes, edges.n_nodes)
    holder.data = _dense(edges, holder.dtype)
    holder.tag.columns = edges.nodes
    note_origin(holder, edges)


def _read_in_order(value: TensorVariable, holder: TensorVariable, axis: NodeAxis) -> dict[Any, TensorVariable]:
    """What to replace in `value`, so that it reads `holder` in the order of `axis`."""
    columns = holder.tag.columns + getattr(holder.tag, "spare", ())
    rows = fixed_value(holder)
    width = rows.shape[-1]
    edges = axis.match(Hypergraph.from_incidence(rows.reshape(-1, width), columns[:width]))
    batches = [x.variable for x in sources(value, -1, lambda x: is_minibatch(x.variable)) if is_minibatch(x.variable)]
    if isinstance(holder, Constant) and not batches:
        ordered = as_constant(edges, None, holder.ndim, holder.dtype)
        note_origin(ordered, getattr(holder.tag, "origin", None))
        return {holder: ordered}

    known = set(columns)
    absent = tuple(label for label in edges.nodes if label not in known)
    if isinstance(holder, EdgeData):
        holder.tag.spare += absent
    position = index_labels(columns + absent)
    order = np.array([position[label] for label in edges.nodes])

    def reorder(rows: TensorVariable) -> TensorVariable:
        if order.max() < len(holder.tag.columns):
            result = rows[:, order]
        else:
            # Whatever lies beyond the data's present width reads this one column of zeros.
            padded = pt.concatenate([rows, pt.zeros((rows.shape[0], 1), rows.dtype)], axis=1)
            result = padded[:, pt.minimum(order, rows.shape[1])]
        result.tag.columns = edges.nodes
        return result

    return {batch: _reordered_batch(batch, reorder) for batch in batches} or {holder: reorder(holder)}


def _reordered_batch(batch: TensorVariable, reorder: Callable[[TensorVariable], TensorVariable]) -> TensorVariable:
    """Reorder after the rows are drawn. A copy of the draw would share its generator, which PyMC then never advances.

    PyMC observes nothing random but the output of a `MinibatchOp`, and takes the matching input for the whole data.
    """
    whole = reorder(batch.owner.inputs[batch.index])
    inner = [whole.type(), batch.type()]
    return MinibatchOp(inner, [reorder(inner[1])], on_unused_input="ignore")(whole, batch)


def _dense(edges: Hypergraph, dtype: str) -> Any:
    return edges.incidence().astype(dtype).toarray()


def _columns(variable: TensorVariable) -> Labels | None:
    return getattr(variable.tag, "columns", None)


def _arrays_behind(value: TensorVariable) -> list[Source]:
    """Where the last axis comes from, going no further back than a variable that has labels."""
    return list(sources(value, -1, lambda source: _columns(source.variable), single=value.type.shape[-1] == 1))


def _cast_behind(value: TensorVariable) -> Apply | None:
    step = value.owner
    while step is not None and isinstance(step.op, DimShuffle):
        step = step.inputs[0].owner
    if step is not None and isinstance(getattr(step.op, "scalar_op", None), Cast):
        return step
    return None


def _check_static_width(width: int | None, n_nodes: int | None) -> None:
    if width not in (None, n_nodes):
        raise InputError(
            f"The observed hypergraph has {width} nodes, but V has {n_nodes} rows. "
            "Pass Hypergraph(edges, nodes) with all of the model's nodes."
        )


def _warn_of_other_dims(holder: TensorVariable, columns: Labels) -> None:
    model = current_model()
    if model is not None and holder.owner is None and labels_of_axis(model, holder, -1) not in (None, columns):
        warnings.warn(
            f"The columns of {holder.name!r} follow its hypergraph ({listing(columns, 3)}), not its dims. DiPH matches "
            "them by name, but other expressions will not. Pass Hypergraph(edges, nodes) in the coordinate's order.",
            DataWarning,
            stacklevel=2,
        )
