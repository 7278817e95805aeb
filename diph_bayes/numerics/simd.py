"""Explicit vector arithmetic and stack arrays for Numba.

LLVM does not vectorise the likelihood's gather and scatter unaided. These types lower to its portable vector
instructions, so they run on any processor. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from math import prod
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array

# As many doubles, or singles, as fill the widest registers.
LANES = 8
SINGLE_LANES = 16
DOUBLE = ir.DoubleType()
SINGLE = ir.FloatType()
INDEX = ir.IntType(64)


class _Vector(types.Type):
    def __init__(self, width: int, number: Any = types.float64) -> None:
        self.width = width
        self.number = number
        super().__init__(name=f"DiphVector{width}x{number}")

    @property
    def lowered(self) -> Any:
        return ir.VectorType(DOUBLE if self.number == types.float64 else SINGLE, self.width)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.lowered)


def _segment_width(d: int) -> int:
    """A packed symmetric matrix is padded to whole registers, and split if it would not fit in them."""
    padded = -(-(d * (d + 1) // 2) // 4) * 4
    return padded if padded <= 40 else 32


def element_pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])


def from_scalars(builder: Any, scalars: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, INDEX(lane))
    return vector


def _loader(width: int, array: Any, *extra: Any) -> Any:
    result = _Vector(width, array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = result.lowered
        pointer = builder.bitcast(element_pointer(context, builder, array, args[0], args[1]), vector.as_pointer())
        return builder.load(pointer, align=array.dtype.bitwidth // 8, typ=vector)

    return result(array, types.int64, *extra), generate


@intrinsic
def segment_width(_: Any, axes: Any) -> Any:
    """How many numbers `load_segment` reads."""
    return types.int64(axes), lambda *_: INDEX(_segment_width(len(axes)))


@intrinsic
def load_segment(_: Any, array: Any, offset: Any, axes: Any) -> Any:
    """Read one segment of a packed matrix from a flat array."""
    return _loader(_segment_width(len(axes)), array, axes)


@intrinsic
def load_lanes(_: Any, array: Any, offset: Any) -> Any:
    """Read `LANES` doubles, or `SINGLE_LANES` singles, from a contiguous array, as if it were flat."""
    return _loader(LANES if array.dtype == types.float64 else SINGLE_LANES, array)


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector into a flat array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = element_pointer(context, builder, array, args[0], args[1])
        builder.store(args[2], builder.bitcast(pointer, args[2].type.as_pointer()), align=array.dtype.bitwidth // 8)

    return types.none(array, types.int64, vector), generate


@intrinsic
def load_strided(_: Any, array: Any, offset: Any, stride: Any) -> Any:
    """Read `LANES` numbers that lie `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = element_pointer(context, builder, array, args[0], args[1])
        pointers = [builder.gep(first, [builder.mul(args[2], INDEX(lane))]) for lane in range(LANES)]
        return from_scalars(builder, [builder.load(pointer) for pointer in pointers])

    return _Vector(LANES)(array, types.int64, types.int64), generate


def lanewise(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """Make an operation on two vectors; a number on either side is repeated in every lane."""

    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        result = left if isinstance(left, _Vector) else right
        operands = [side if isinstance(side, _Vector) else result.number for side in (left, right)]

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vectors = [
                arg if arg.type == result.lowered else from_scalars(builder, [arg] * result.width) for arg in args
            ]
            return instruction(builder, *vectors)

        return result(*operands), generate

    return operation


def _define_operator(symbol: Any, name: str) -> None:
    operation = lanewise(lambda builder, left, right: getattr(builder, name)(left, right))
    operation._name = name

    @overload(symbol, jit_options={"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True})
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        if isinstance(left, _Vector) or isinstance(right, _Vector):
            return lambda left, right: operation(left, right)
        return None


for _symbol, _name in [
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
]:
    _define_operator(_symbol, _name)


def greater_of(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


larger = lanewise(greater_of)
smaller = lanewise(lambda builder, left, right: builder.select(builder.fcmp_ordered("<", left, right), left, right))


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """A lane beyond the last reads as zero."""
    order = ir.VectorType(ir.IntType(32), len(lanes))(lanes)
    return builder.shuffle_vector(vector, vector.type([0.0] * len(lanes)), order)


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest lane, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        top = args[0]
        for power in range(vector.width.bit_length() - 1):
            top = greater_of(builder, top, _shuffle(builder, top, [lane ^ 2**power for lane in range(vector.width)]))
        return top

    return vector(vector), generate


@intrinsic
def running_sum(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        width = vector.width
        for power in range(width.bit_length() - 1):
            lanes = [lane - 2**power if lane >= 2**power else width for lane in range(width)]
            total = builder.fadd(total, _shuffle(builder, total, lanes))
        return total

    return vector(vector), generate


@intrinsic
def last_lane(_: Any, vector: Any) -> Any:
    return vector.number(vector), lambda _, builder, __, args: builder.extract_element(args[0], INDEX(vector.width - 1))


@intrinsic
def count_below(_: Any, vector: Any, bound: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.fcmp_ordered("<", args[0], from_scalars(builder, [args[1]] * vector.width))
        return builder.zext(builder.ctpop(builder.bitcast(below, ir.IntType(vector.width))), INDEX)

    return types.int64(vector, vector.number), generate


def array_on_stack(axes: Any, shape: tuple[int, ...]) -> Any:
    array_type = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        memory = cgutils.alloca_once(builder, ir.ArrayType(DOUBLE, prod(shape)))
        cgutils.memset(builder, memory, INDEX(8 * prod(shape)), 0)
        array = context.make_array(array_type)(context, builder)
        data = builder.bitcast(memory, DOUBLE.as_pointer())
        strides = [INDEX(8 * prod(shape[axis + 1 :])) for axis in range(len(shape))]
        populate_array(
            array, data=data, shape=list(map(INDEX, shape)), strides=strides, itemsize=INDEX(8), meminfo=None
        )
        return array._getvalue()

    return array_type(axes), generate


@intrinsic
def stack_vector(_: Any, axes: Any) -> Any:
    """A vector of d zeros that LLVM can hold in registers. It must not outlive the calling function."""
    return array_on_stack(axes, (len(axes),))


@intrinsic
def stack_matrix(_: Any, axes: Any) -> Any:
    """A d x d matrix of zeros that LLVM can hold in registers. It must not outlive the calling function."""
    return array_on_stack(axes, (len(axes), len(axes)))
