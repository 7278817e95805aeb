"""Matching by name a hypergraph that PyMC has already made into an array, as `pm.Mixture` and `pm.Data` do."""

from typing import Any

from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from diph_bayes.data.labelled_rows import origin_of
from diph_bayes.errors import InputError
from diph_bayes.model.axes import sources
from diph_bayes.model.nodes import NodeAxis


def _in_order(rows: Any, axis: NodeAxis) -> Any:
    """The rows as a plain array in the order of `axis`, or None if they carry no labels."""
    origin = origin_of(rows)
    return None if origin is None else axis.match(origin).incidence().astype(rows.dtype.str).toarray()


class EdgeData(TensorSharedVariable):
    """What a `pm.Data` of edges becomes, so that `pm.set_data` is matched too, even for functions already compiled."""

    def set_value(self, new_value: Any, borrow: bool = False) -> None:
        matched = _in_order(new_value, self.tag.node_axis)
        if matched is not None:
            self.tag.matched, new_value = True, matched.astype(self.dtype)
        super().set_value(new_value, borrow)


def put_in_order(value: TensorVariable, axis: NodeAxis) -> None:
    """Reorder the labelled arrays behind `value`. That is done in place, so that `observed_data` follows."""
    for holder, along, positions in sources(value, -1):
        if along != -1 or positions is not None or not isinstance(holder, Constant | TensorSharedVariable):
            continue
        if getattr(holder.tag, "matched", False):
            if axis.settle(holder.tag.node_axis.labels, "the observed edges") != holder.tag.node_axis.labels:
                raise InputError("The same data is observed under two orders of the nodes. Give each its own copy.")
        elif isinstance(holder, TensorSharedVariable):
            holder.__class__, holder.tag.node_axis = EdgeData, axis
            holder.set_value(holder.get_value(borrow=True), borrow=True)
        elif (matched := _in_order(holder.data, axis)) is not None:
            if matched.shape != holder.data.shape:
                raise InputError(
                    f"The observed hypergraph has {holder.data.shape[1]} nodes, but V has {matched.shape[1]} rows. "
                    "Pass Hypergraph(edges, nodes) with all of the model's nodes."
                )
            holder.data, holder.tag.node_axis, holder.tag.matched = matched, axis, True
