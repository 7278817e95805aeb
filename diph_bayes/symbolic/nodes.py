"""Which label goes with each row of V, so that labelled input is matched by name and never by position."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.exceptions import BlockModelAccessError
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.xtensor.basic import TensorFromXTensor

from diph_bayes.data.hypergraph import Hypergraph, as_hypergraph
from diph_bayes.data.labels import Label, index_labels, listing, plain
from diph_bayes.errors import InputError
from diph_bayes.symbolic.axes import Source, sources

Labels = tuple[Label, ...]


@dataclass(eq=False)
class NodeAxis:
    """The nodes of every DiPH that shares them.

    `labels` come from a coordinate, or else from the first labelled input; `origin` says which, for messages.
    `candidates` are the model's coordinates of the right length, where no dims single one out. `counted` says that
    an input had the index 0..n-1 before any labels were known, which settles the order if they are those numbers.
    `hidden` says that the parameters are stand-ins, as inside a `pm.CustomDist`, whose dims cannot be seen.
    Messages speak of the `lines` of the parameter `owner`.
    """

    length: int | None
    labels: Labels | None = None
    origin: str = ""
    candidates: tuple[Labels, ...] = ()
    counted: bool = False
    owner: str = "V"
    lines: str = "rows"
    hidden: bool = False

    def consult(self, coordinates: dict[str, Any] | None, labels: Labels) -> None:
        """Learn from the coordinates of the model, if any, in which data with these labels was observed."""
        if coordinates is None:
            if self.hidden and self.labels is None:
                raise InputError(
                    "Inside a pm.CustomDist, the order of the nodes is known only for data that is given within "
                    "`with model:`. Give it there, or pass Hypergraph(h, nodes).to_numpy() in the model's order."
                )
            return
        if not self.hidden and (self.labels is not None or self.candidates):
            return
        found = {name: tuple(map(plain, x)) for name, x in coordinates.items() if x and self.length in (None, len(x))}
        named = {x for name, x in found.items() if name == "node" or x != tuple(range(len(x)))}
        if self.labels is None:
            self.candidates = tuple(x for x in named if set(labels) <= set(x))
            related = [x for x in named if x == found.get("node") or not set(labels).isdisjoint(x)]
            if related and not self.candidates:  # so that a label which it lacks is refused
                self.labels = max(related, key=lambda x: len(set(labels) & set(x)))
                self.origin = "the model's coordinate"
        elif self.labels not in named and any(set(x) == set(self.labels) for x in named):
            raise InputError(
                f"The nodes are {listing(self.labels, 3)} by {self.origin}, unlike the model's coordinate, and inside "
                "a pm.CustomDist it cannot be seen which of the two your variables follow. Give both one order."
            )

    def settle(self, labels: Labels, name: str) -> Labels:
        """The labels of the rows, which those of the input `name` fix if nothing has yet."""
        if self.labels is None:
            holding = {candidate for candidate in self.candidates if set(labels) <= set(candidate)}
            if len(holding) > 1:
                raise InputError(
                    f"Several coordinates hold the nodes of {name}, in different orders. Give {self.owner} dims."
                )
            numbers = range(self.length or 0)
            if not holding and self.counted and set(labels) <= set(numbers):
                labels = tuple(numbers)
            if not holding and self.length not in (None, len(labels)):
                raise InputError(
                    f"There are {len(labels)} nodes in {name}, but {self.owner} has {self.length} {self.lines}."
                )
            if holding:
                self.labels, self.origin = holding.pop(), "the model's coordinate"
            else:
                self.labels, self.origin = labels, name
        return self.labels

    def refuse_unknown(self, labels: Iterable[Label], name: str) -> None:
        known = set(self.labels or ())
        if unknown := [label for label in labels if label not in known]:
            raise InputError(
                f"Unknown node {listing(unknown, 3)} in {name}: the {self.lines} of {self.owner} are "
                f"{listing(self.labels or (), 3)}, going by {self.origin}. Labels are matched by name, so give "
                f"{self.owner} a coordinate that holds them all, or pass a plain array to match by position."
            )

    def match(self, edges: Hypergraph, name: str = "the observed edges") -> Hypergraph:
        labels = self.settle(edges.nodes, name)
        used = [label for label, degree in zip(edges.nodes, edges.degrees()) if degree]
        self.refuse_unknown(used, name)
        return as_hypergraph(edges, labels)

    def arrange(self, values: Any, axis: int, name: str) -> Any:
        """A pandas or xarray object as an array in the order of the rows; anything else as it is."""
        own = self.labels_along(values, axis)
        if own is None:
            return values.to_numpy() if isinstance(values, pd.Series | pd.DataFrame | xr.DataArray) else values
        labels = self.settle(own, name)
        position = index_labels(own)
        if missing := [label for label in labels if label not in position]:
            raise InputError(f"{name} is matched to the nodes by name, but has no entry for {listing(missing, 3)}.")
        return np.take(values.to_numpy(), [position[label] for label in labels], axis)

    def labels_along(self, values: Any, axis: int) -> Labels | None:
        """The labels that a pandas or xarray object gives to an axis.

        pandas stores the real labels 0..n-1 just as it does its default index. So they count as labels if the nodes
        are such numbers, and otherwise as none.
        """
        if not isinstance(values, pd.Series | pd.DataFrame | xr.DataArray) or values.ndim < -axis:
            return None
        index = values.indexes.get(values.dims[axis]) if isinstance(values, xr.DataArray) else values.axes[axis]
        if index is None:
            return None
        own = tuple(map(plain, index))
        if not isinstance(index, pd.RangeIndex) or (index.start, index.step) != (0, 1):
            return own
        known = [set(labels) for labels in ([self.labels] if self.labels else self.candidates)]
        if len(own) > 1 and any(labels <= set(own) or labels >= set(own) for labels in known):
            return own
        self.counted |= len(own) == self.length
        return None


def current_model() -> pm.Model | None:
    """That of an enclosing `with`. There is none to be had inside the functions of a `pm.CustomDist`."""
    try:
        return pm.Model.get_context(error_if_none=False)
    except BlockModelAccessError:
        return None


class _Claim(NamedTuple):
    labels: Labels
    origin: str
    numbered: bool


def _claim(model: pm.Model, dim: str | None, positions: Sequence[int] | None = None) -> _Claim | None:
    if model.coords.get(dim) is None:
        return None
    labels = tuple(map(plain, model.coords[dim]))
    numbered = labels == tuple(range(len(labels)))
    return _Claim(tuple(labels[k] for k in positions) if positions else labels, f"the coordinate {dim!r}", numbered)


def _claim_of(model: pm.Model, source: Source) -> _Claim | None:
    maker = source.variable.owner
    if maker is not None and isinstance(maker.op, TensorFromXTensor):  # the values of a variable from pymc.dims
        return _claim(model, maker.inputs[0].type.dims[source.axis], source.positions)
    name = source.variable.name
    dims = model.named_vars_to_dims.get(name) if model.named_vars.get(name) is source.variable else None
    return _claim(model, dims[source.axis], source.positions) if dims else None


def labels_of_axis(model: pm.Model, variable: TensorVariable, axis: int) -> Labels | None:
    """The coordinate that an axis of any expression in the model follows, if there is one."""
    claims = (_claim_of(model, source) for source in sources(variable, axis, lambda x: _claim_of(model, x)))
    return next((claim.labels for claim in claims if claim), None)


def node_axis(
    length: int | None,
    parameters: Sequence[tuple[TensorVariable, int]],
    dim: str | None,
    words: tuple[str, str] = ("V", "rows"),
) -> NodeAxis:
    """The axis for a DiPH with these parameters (V first, each with its axis of nodes) and this dim of nodes."""
    model = current_model()
    hidden = any(list(explicit_graph_inputs(x)) for x, _ in parameters)
    fresh = NodeAxis(length, owner=words[0], lines=words[1], hidden=hidden)
    if model is None:
        return fresh
    found = [list(sources(x, axis, lambda source: _claim_of(model, source))) for x, axis in parameters]
    claims = [_claim(model, dim), *(_claim_of(model, source) for each in found for source in each)]

    # An array becomes a new constant wherever it is used, so a fixed V is recognised by its values.
    keys = [
        source._replace(variable=source.variable.data.tobytes()) if isinstance(source.variable, Constant) else source
        for k, each in enumerate(found)
        for source in each
        if k == 0 or not isinstance(source.variable, Constant)
    ]
    known: dict[Source, NodeAxis] = vars(model.root).setdefault("_diph_node_axes", {})
    shared = list(dict.fromkeys(known[key] for key in keys if key in known))
    claims += [_Claim(x.labels, x.origin, x.labels == tuple(range(len(x.labels)))) for x in shared if x.labels]

    axis = shared[0] if shared else fresh
    agreed = _agree([claim for claim in claims if claim])
    if agreed is None:
        default = _claim(model, "node")
        if default and len(default.labels) == length:
            agreed = default
    if agreed is None:
        coordinates = (_claim(model, name) for name, values in model.coords.items() if len(values or ()) == length)
        axis.candidates = tuple(claim.labels for claim in coordinates if claim and not claim.numbered)
    elif length not in (None, len(agreed.labels)):
        raise InputError(
            f"{fresh.owner} has {length} {fresh.lines}, but {agreed.origin} has {len(agreed.labels)} nodes."
        )
    elif axis.labels != agreed.labels:
        axis = axis if axis.labels is None else fresh
        axis.labels = agreed.labels
        axis.origin = agreed.origin
    known.update(dict.fromkeys(keys, axis))
    return axis


def _agree(claims: list[_Claim]) -> _Claim | None:
    """A coordinate of 0, 1, 2 and so on only counts the rows, and so yields to one that names them."""
    named = [claim for claim in claims if not claim.numbered]
    for other in named[1:]:
        if other.labels != named[0].labels:
            raise InputError(
                f"The nodes of this DiPH are {listing(named[0].labels, 3)} by {named[0].origin}, but "
                f"{listing(other.labels, 3)} by {other.origin}. Its parameters and edges need the same nodes in the "
                "same order: use one coordinate for all nodes, and index V and alpha for a group that has fewer."
            )
    return next(iter(named or claims), None)
