"""The second derivatives of a likelihood, as one Op.

Written out in a model's graph, they would take minutes to compile, and PyMC's Hessian has a copy for each variable.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.gradient import DisconnectedType, grad
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.numba.dispatch.basic import (
    register_funcify_and_cache_key,
)

from diph_bayes.symbolic.definitions import DefinedOp, call_python

# Only the rewrites that are quick, and that spare NumPy repeated work or a loop in Python.
_NUMPY = Mode("py", RewriteDatabaseQuery(include=["merge", "local_second_to_alloc"]))


class Curvature(DefinedOp):
    """A Hessian-vector product, as a graph that NumPy runs. Each output is the derivative in the input at its place."""

    def __init__(self, inputs: list[Variable], outputs: list[Variable]) -> None:
        self.inputs = inputs
        self.outputs = outputs

    @cached_property
    def _function(self) -> Any:
        return pytensor.function(self.inputs, self.outputs, mode=_NUMPY, on_unused_input="ignore")

    def make_node(self, *inputs: Variable) -> Apply:
        converted = [own.type.filter_variable(x.astype(own.dtype)) for own, x in zip(self.inputs, inputs, strict=True)]
        return Apply(self, converted, [output.type() for output in self.outputs])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return shapes[: len(self.outputs)]

    def run(self, inputs: Sequence[Any]) -> tuple[Any, ...]:
        with np.errstate(all="ignore"):  # both sides of a switch are computed
            return tuple(np.array(result, order="C") for result in self._function(*inputs))

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        for output, result in zip(outputs, self.run(inputs)):
            output[0] = result

    def definition(self, *inputs: Variable) -> list[Variable | None]:
        return list(graph_replace(self.outputs, dict(zip(self.inputs, inputs)), strict=False))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        pairs = [(x, y) for x, y in zip(self.outputs, cotangents) if not isinstance(y.type, DisconnectedType)]
        directions = {y.type(): y for _, y in pairs}
        along = pt.add(*((x * direction).sum() for (x, _), direction in zip(pairs, directions)))
        derivatives = grad(along, self.inputs, disconnected_inputs="ignore")
        return list(graph_replace(derivatives, dict(zip(self.inputs, inputs)) | directions, strict=False))


@register_funcify_and_cache_key(Curvature)
def _funcify_curvature(op: Curvature, node: Apply, **_: Any) -> tuple[Any, None]:
    return call_python(op.run, node), None
