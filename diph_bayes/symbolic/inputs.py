"""Users' arguments as tensors, and edges in the form that the likelihoods' Ops take."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorVariable
from pytensor.xtensor.type import XTensorType

from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.symbolic.edge_values import packed_inputs
from diph_bayes.symbolic.shapes import fixed_value, length_of

# Each set of parameters adds a likelihood to the graph, so a batch with one for each edge would be far too slow.
_LARGEST_BATCH = 64


def as_numbers(value: Any, name: str) -> TensorVariable:
    if isinstance(getattr(value, "type", None), XTensorType):
        raise InputError(
            f"{name} is a variable of pymc.dims, with the dims {value.type.dims}, but this distribution takes ordinary "
            "tensors. Put its dims in order with .transpose(...), and pass its .values; the nodes' labels are kept."
        )
    if not isinstance(value, Variable) and not isinstance(value, list | tuple):
        value = np.asarray(value)
    try:
        return pt.as_tensor(value)
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(f"{name} must hold numbers only.") from None


def as_real(value: Any, name: str) -> TensorVariable:
    tensor = as_numbers(np.asarray(value, dtype=float) if _is_plain_list(value) else value, name)
    return pt.as_tensor(tensor.data.astype("float64")) if isinstance(tensor, Constant) else tensor.astype("float64")


def _is_plain_list(value: Any) -> bool:
    """Such a list would be rounded to floatX."""
    return isinstance(value, list | tuple) and all(isinstance(x, int | float) or _is_plain_list(x) for x in value)


def rows_and_context(offset: TensorVariable, context: Any) -> tuple[TensorVariable, TensorVariable]:
    if context is None:
        if offset.ndim == 2:
            return offset, pt.specify_shape(pt.arange(offset.shape[0], dtype="int64"), offset.type.shape[:1])
        rows = offset.reshape((-1, offset.shape[-1]))
        numbers = pt.arange(rows.shape[0], dtype="int64").reshape(tuple(offset.shape)[:-1])
        if numbers.ndim:
            numbers = pt.specify_shape(numbers, offset.type.shape[:-1])
        return rows, numbers
    if offset.ndim < 2:
        raise InputError("With context, offset must be a matrix with one row a context and one column a node.")
    if not isinstance(context, Variable):
        return offset, pt.as_tensor(checks.contexts(context, length_of(offset, -2)))
    if context.dtype.startswith("float"):
        raise InputError(f"context must hold whole numbers, each a row of offset, but its dtype is {context.dtype}.")
    value = fixed_value(context)
    if value is not None:
        checks.contexts(value, length_of(offset, -2))
    return offset, context.astype("int64")


def batch_shape(parameters: Any) -> tuple[int, ...]:
    batches = parameters.batches().values()
    if any(None in batch for batch in batches) or prod(np.broadcast_shapes(*batches)) > _LARGEST_BATCH:
        raise InputError(
            f"DiPH takes a batch of at most {_LARGEST_BATCH} parameter sets, of known shape, and not one for each "
            "edge. For popularity that differs by edge, use offset; or give each group of edges its own DiPH variable."
        )
    return np.broadcast_shapes(*batches)


def edge_inputs(value: TensorVariable, context: Any) -> tuple[list[Any], tuple[Any, ...], tuple[int | None, ...]]:
    """The packed edges, then each one's context if there are any; and the shape of their log-probabilities, twice.

    The first shape is symbolic, and the second static.
    """
    data = packed_inputs(value)
    shape = tuple(value.shape)[:-1]
    static_shape = value.type.shape[:-1]
    if context is None:
        return data, shape, static_shape
    if context.ndim == 0 or (context.ndim == 1 and value.ndim == 2 and static_shape != (1,)):
        return [*data, pt.atleast_1d(context)], shape, static_shape
    where, context = pt.broadcast_arrays(pt.specify_shape(data[-1].reshape(shape), static_shape), context)
    return [*data[:-1], where.ravel(), context.ravel()], tuple(where.shape), where.type.shape
