"""Matching by name what `pm.do` puts in the place of a variable.

`pm.do` hands the new value to `filter_variable` of the old variable's type, and keeps only the bare numbers. That is
the one moment at which both sets of labels are at hand, so a variable with an axis of nodes gets a filter of its own.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.tensor import TensorType, TensorVariable

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.results.labelled_arrays import labels_on
from diph_bayes.symbolic.axes import Source, sources
from diph_bayes.symbolic.edge_values import EDGE_DTYPE
from diph_bayes.symbolic.nodes import NodeAxis, current_model
from diph_bayes.symbolic.rows.origins import note_origin


@dataclass(frozen=True, eq=False)
class _Filter:
    plain: TensorType
    arrange: Callable[[Any], Any]

    def __call__(self, other: Any, allow_convert: bool = True) -> Any:
        arranged = self.arrange(other)
        if arranged is not other and np.array_equal(arranged, arranged.astype(self.plain.dtype)):
            arranged = arranged.astype(self.plain.dtype)
        variable = self.plain.filter_variable(arranged, allow_convert)
        ids = labels_on(other, -2) if variable.dtype == EDGE_DTYPE and variable.ndim == 2 else None
        if isinstance(other, Hypergraph):  # `pm.observe` comes this way too
            note_origin(variable, other)
        elif ids is not None:
            note_origin(variable, Hypergraph([()] * len(ids), ids=ids))
        return variable


@dataclass(frozen=True, eq=False)
class _InOrder:
    nodes: NodeAxis
    axis: int

    def __call__(self, value: Any) -> Any:
        if self.nodes.labels is None:
            return value
        if isinstance(value, Hypergraph):
            return self.nodes.match(value, "the intervention").incidence().toarray()
        if set(labels_on(value, self.axis) or ()).isdisjoint(self.nodes.labels):
            return value
        return self.nodes.arrange(value, self.axis, "The intervention")


def arrange_interventions(variable: TensorVariable, arrange: Callable[[Any], Any]) -> None:
    plain = variable.type.clone()
    variable.type = variable.type.clone()  # other variables may share the old one
    variable.type.filter_variable = _Filter(plain, arrange)


def match_interventions(nodes: NodeAxis, along: Iterable[tuple[Any, int]]) -> None:
    """For every named variable of the model that keeps its order on the way to one of these axes."""
    model = current_model()

    def visit(source: Source) -> None:
        if model and source.positions is None and model.named_vars.get(source.variable.name) is source.variable:
            arrange_interventions(source.variable, _InOrder(nodes, source.axis))

    for variable, axis in along:
        if isinstance(variable, TensorVariable):
            list(sources(variable, axis, visit))
