"""Following one axis of a symbolic variable back to the variables that it comes from."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pymc.data import MinibatchOp
from pytensor.compile.ops import TypeCastingOp
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor, indices_from_subtensor

from diph_bayes.symbolic.shapes import fixed_value, length_of


class Source(NamedTuple):
    """`axis` counts from the right. `positions` are the entries that indexing picked along it, or None for all."""

    variable: TensorVariable
    axis: int
    positions: tuple[int, ...] | None = None


def sources(
    variable: TensorVariable, axis: int, stop: Callable[[Source], Any] | None = None, single: bool = False
) -> Iterator[Source]:
    """Look through whatever keeps each entry along `axis` in its place, and through fixed indices.

    An axis of length one is taken to be broadcast, and is passed over, unless `single` is set.
    """
    pending = [Source(variable, axis)]
    seen = set()
    while pending:
        source = pending.pop(0)
        if source in seen or -source.axis > source.variable.ndim:
            continue
        if source.variable.type.shape[source.axis] == 1 and not single:
            continue
        seen.add(source)
        earlier = [] if stop and stop(source) else _step_back(source.variable, source.axis)
        if not earlier:
            yield source
        for each in earlier:
            positions = source.positions or each.positions
            if source.positions and each.positions:
                positions = tuple(each.positions[k] for k in source.positions)
            pending.append(each._replace(positions=positions))


def _step_back(variable: TensorVariable, axis: int) -> list[Source]:
    if variable.owner is None:
        return []
    op = variable.owner.op
    inputs = variable.owner.inputs
    if isinstance(op, Elemwise):
        return [Source(x, axis) for x in inputs]
    if isinstance(op, SpecifyShape | TypeCastingOp | Alloc) and isinstance(inputs[0], TensorVariable):
        return [Source(inputs[0], axis)]
    if isinstance(op, DimShuffle) and op.new_order[axis] != "x":
        return [Source(inputs[0], op.new_order[axis] - inputs[0].ndim)]
    if isinstance(op, MinibatchOp) and -axis < variable.ndim:
        return [Source(inputs[variable.index], axis)]
    if isinstance(op, Subtensor | AdvancedSubtensor):
        return _through_index(inputs[0], list(indices_from_subtensor(inputs[1:], op.idx_list)), axis)
    return []


def _through_index(indexed: TensorVariable, index: list[Any], axis: int) -> list[Source]:
    while index and isinstance(index[-1], slice) and all(x is None for x in _ends(index[-1])):
        index.pop()
    if -axis <= indexed.ndim - len(index):
        return [Source(indexed, axis)]
    shape: list[Any] = [length_of(indexed, k) for k in range(indexed.ndim)]
    symbols = [x for entry in index for x in _ends(entry) if x is not None]
    values = {id(x): fixed_value(x) for x in symbols}
    if None in shape or any(value is None for value in values.values()):
        return []
    numbers = [[values.get(id(x)) for x in _ends(entry)] for entry in index]
    picked = tuple(slice(*ends) if len(ends) == 3 else ends[0] for ends in numbers)
    for k, places in enumerate(np.indices(shape, sparse=True)):
        result = np.moveaxis(np.broadcast_to(places, shape)[picked], axis, -1)
        lines = result.reshape(-1, result.shape[-1])
        if lines.size and (lines == lines[0]).all() and len(set(lines[0])) == len(lines[0]):
            whole = np.array_equal(lines[0], np.arange(shape[k]))
            return [Source(indexed, k - indexed.ndim, None if whole else tuple(lines[0].tolist()))]
    return []


def _ends(entry: Any) -> tuple[Any, ...]:
    return (entry.start, entry.stop, entry.step) if isinstance(entry, slice) else (entry,)
