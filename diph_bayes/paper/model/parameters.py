"""The parameters of a DiPH as symbolic variables, checked as far as they are known when the model is built."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable

from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.paper.law import constraints
from diph_bayes.symbolic.inputs import as_numbers, as_real, rows_and_context
from diph_bayes.symbolic.nodes import NodeAxis, node_axis
from diph_bayes.symbolic.shapes import freeze_axes, length_of

CORE_DIMS = {"V": "n,d", "beta": "", "alpha": "n", "size_spread": "", "scale": "n", "offset": "c,n", "context": ""}
CORE_NDIM = {name: len(dims.replace(",", "")) for name, dims in CORE_DIMS.items()}
_NODE_AXIS = {"V": -2, "alpha": -1, "scale": -1, "offset": -1}


class Parameters(NamedTuple):
    """Symbolic or numeric. `offset` always comes with `context`, which gives each edge its row."""

    V: Any
    beta: Any
    alpha: Any
    size_spread: Any
    scale: Any = None
    offset: Any = None
    context: Any = None

    @classmethod
    def of(cls, names: Sequence[str], values: Sequence[Any]) -> Parameters:
        return cls(**dict(zip(names, values, strict=True)))

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def batches(self) -> dict[str, tuple[Any, ...]]:
        """The leading axes of all but `context`, along which there are several sets of parameters."""
        shapes = {name: x.type.shape if isinstance(x, Variable) else np.shape(x) for name, x in self.given().items()}
        return {name: shape[: len(shape) - CORE_NDIM[name]] for name, shape in shapes.items() if name != "context"}

    def member(self, index: tuple[int, ...]) -> Parameters:
        """The set at one index of the broadcast batch."""
        places = {
            name: tuple(i % length for i, length in zip(index[len(index) - len(batch) :], batch))
            for name, batch in self.batches().items()
        }
        return self._replace(**{name: getattr(self, name)[at] for name, at in places.items() if at})


def axis_for(given: Parameters, dim: str | None) -> NodeAxis:
    tensors = {name: as_numbers(x, name) for name, x in given.given().items() if name in _NODE_AXIS}
    if tensors["V"].ndim < 2:
        raise InputError("V must be a matrix with one row a node.")
    return node_axis(length_of(tensors["V"], -2), [(x, _NODE_AXIS[name]) for name, x in tensors.items()], dim)


def symbolic(given: Parameters, axis: NodeAxis) -> Parameters:
    """The parameters in the order of `axis` and in double precision, with the lengths that the kernel needs fixed."""
    if given.context is not None and given.offset is None:
        raise InputError("context picks a row of offset for each edge, so it needs offset too.")
    found = {
        name: as_real(axis.arrange(x, _NODE_AXIS[name], name) if name in _NODE_AXIS else x, name)
        for name, x in given.given().items()
        if name != "context"
    }
    n = axis.length
    d = length_of(found["V"], -1)
    if n is not None and d is not None:
        constraints.dimension(d, n)
    for name in found.keys() & _NODE_AXIS.keys() - {"V"}:
        if found[name].ndim == 0 and name != "offset":
            found[name] = pt.full(found["V"].shape[-2:-1], found[name])
        elif found[name].ndim == 0 or found[name].type.shape[-1] == 1:
            found[name] = found[name] + pt.zeros(found["V"].shape[-2:-1], "float64")
        if n is None:
            continue
        length = length_of(found[name], -1)
        if length not in (None, n):
            raise InputError(f"V has {n} rows, but {name} has length {length}; both need one a node.")
    if "offset" in found:
        found["offset"], found["context"] = rows_and_context(found["offset"], given.context)
    # The kernel is compiled for one d, and a batch of parameters is unrolled.
    for name in found.keys() - {"context"}:
        found[name] = freeze_axes(found[name], list(range(found[name].ndim - CORE_NDIM[name])))
    return Parameters(**found | {"V": freeze_axes(found["V"], [-1])})


def check_fixed_values(given: Parameters) -> None:
    fixed = {k: x for k, x in given.given().items() if k != "context" and isinstance(as_numbers(x, k), Constant)}
    for name in fixed.keys() & {"beta", "alpha", "scale"}:
        checks.non_negative(as_real(fixed[name], name).data, name)
    if "V" in fixed:
        constraints.unit_rows(as_real(fixed["V"], "V").data, ndim=None)
    if "size_spread" in fixed:
        constraints.spread(as_real(fixed["size_spread"], "size_spread").data, ndim=None)
