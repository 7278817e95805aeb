"""Following observed edges back to their hypergraph, for its ids and the nodes that it did not measure.

It lies in `tag.origin` of the variable that holds the edges, which survives PyMC's copies of a model.
"""

import warnings
from typing import NamedTuple

from pymc.data import MinibatchOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import listing
from diph_bayes.errors import DataWarning
from diph_bayes.symbolic.axes import Source, sources


class Origin(NamedTuple):
    """The hypergraph whose edges lie along `axis` of a value, and the variable that holds them all."""

    edges: Hypergraph
    axis: int
    holder: TensorVariable

    @property
    def is_fixed(self) -> bool:
        return not isinstance(self.holder, SharedVariable)

    @property
    def as_built(self) -> bool:
        """Whether `pm.set_data` has left it alone."""
        return not getattr(self.holder.tag, "replaced", False)


def note_origin(holder: TensorVariable, edges: Hypergraph | None) -> None:
    """A hypergraph with neither ids nor unmeasured nodes says nothing that its array does not."""
    holder.tag.origin = edges if edges is not None and (edges.ids is not None or edges.unmeasured) else None


def origin_behind(value: TensorVariable) -> Origin | None:
    """For a value that has been through `in_order`. None if its rows cannot be followed, as through a minibatch."""
    for axis in range(-value.ndim, -1):
        for source in sources(value, axis, _has_labels, single=True):
            if source.axis != -2:
                continue
            # Reordering the columns puts steps before the holder that leave its rows alone.
            behind = list(ancestors([source.variable])) if _has_labels(source) else [source.variable]
            if any(map(is_minibatch, behind)):
                return None
            for holder in (x for x in behind if getattr(x.tag, "origin", None) is not None):
                edges = holder.tag.origin
                return Origin(edges if source.positions is None else edges.take(source.positions), axis, holder)
    return None


def _has_labels(source: Source) -> bool:
    return hasattr(source.variable.tag, "columns")


def is_minibatch(variable: TensorVariable) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, MinibatchOp)


def warn_of_unmeasured(edges: Hypergraph | None) -> None:
    """For edges whose rows may change, so that no fixed offset can follow them."""
    if edges is not None and edges.unmeasured:
        nodes = list(dict.fromkeys(node for lacking in edges.unmeasured.values() for node in lacking))
        warnings.warn(
            f"Some sets did not measure {listing(nodes, 3)}, but in pm.Data or pm.Minibatch that counts as absent. "
            "Pass the Hypergraph straight to observed=, or give those nodes an offset of -inf in those sets.",
            DataWarning,
            stacklevel=2,
        )
