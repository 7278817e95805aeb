"""Reading lengths off symbolic variables while a model is being built."""

import pytensor.tensor as pt
from pymc.pytensorf import resolve_shapes
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.tensor import TensorVariable


def evaluate_length(length: TensorVariable | int) -> int | None:
    """The present value of a symbolic length, or None if it depends on an input."""
    [resolved] = resolve_shapes([pt.as_tensor(length)])
    if list(explicit_graph_inputs(resolved)):
        return None
    return int(resolved.eval(mode=Mode(linker="py", optimizer=None)))


def length_of(variable: TensorVariable, axis: int) -> int | None:
    return variable.type.shape[axis] or evaluate_length(variable.shape[axis])


def freeze_axes(variable: TensorVariable, axes: list[int]) -> TensorVariable:
    """Make the lengths of some axes part of the variable's type, where they can be known."""
    shape = list(variable.type.shape)
    for axis in axes:
        shape[axis] = length_of(variable, axis)
    return variable if tuple(shape) == variable.type.shape else pt.specify_shape(variable, shape)
