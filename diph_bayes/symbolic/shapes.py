"""Reading lengths and values off symbolic variables while a model is being built, and batching random ones."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import resolve_shapes
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import ancestors, explicit_graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomType

# For graphs that run too few times to repay compiling.
INTERPRETED = Mode(linker="py", optimizer=None)


def fixed_value(variable: Any) -> Any:
    """The present value of a variable, or None if it depends on an input or is random."""
    variable = pt.as_tensor(variable)
    if isinstance(variable, Constant):
        return variable.data
    if list(explicit_graph_inputs(variable)) or any(isinstance(x.type, RandomType) for x in ancestors([variable])):
        return None
    return variable.eval(mode=INTERPRETED)


def evaluate_length(length: TensorVariable | int) -> int | None:
    """The present value of a symbolic length, or None if it depends on an input."""
    [resolved] = resolve_shapes([pt.as_tensor(length)])
    if list(explicit_graph_inputs(resolved)):
        return None
    return int(resolved.eval(mode=INTERPRETED))


def length_of(variable: TensorVariable, axis: int) -> int | None:
    return variable.type.shape[axis] or evaluate_length(variable.shape[axis])


def freeze_axes(variable: TensorVariable, axes: list[int]) -> TensorVariable:
    """Make the lengths of some axes part of the variable's type, where they can be known."""
    shape = list(variable.type.shape)
    for axis in axes:
        shape[axis] = length_of(variable, axis)
    return variable if tuple(shape) == variable.type.shape else pt.specify_shape(variable, shape)


def vectorise_draw(op: SymbolicRandomVariable, node: Apply, rng: Any, size: Any, *parameters: TensorVariable) -> Apply:
    """The rule for `vectorize_graph`: the parameters' new leading axes go in front of the draw's own."""
    originals = op.dist_params(node)
    own = op.batch_ndim(node)
    added = [new.ndim - old.ndim for new, old in zip(parameters, originals)]
    padded = [
        pt.expand_dims(new, tuple(range(extra, extra + own + core - old.ndim))) if extra else new
        for new, old, extra, core in zip(parameters, originals, added, op.ndims_params)
    ]
    if not rv_size_is_none(size):
        batch = implicit_size_from_params(*padded, ndims_params=op.ndims_params)
        # Lengths read off a batched parameter come back repeated along the new axes.
        size = [*tuple(batch)[: max(added)], *(size[(0,) * (size.ndim - 1)][k] for k in range(own))]
    return op.rebuild_rv(*padded, size=size, rng=rng).owner
