"""Arithmetic that runs across themes in vector registers. For compiled code only, and nothing checks bounds.

The system's exp and log are calls, which stop LLVM from vectorising a loop, so these are polynomials.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from diph_bayes.core.jit import Array, borrowing, inlined

WIDTH = 16
_SINGLES, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds a double to a whole number, which then stands in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS, _ROOT_HALF_BITS = (int(np.float64(x).view(np.int64)) for x in (_ROUNDER, math.sqrt(0.5)))
_EXP_TERMS = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LOG_TERMS = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = "llvm.fmuladd." + (f"v{WIDTH}f32" if a.type == _SINGLES else "f64")
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type] * 3), name)
    return builder.call(function, [a, b, c])


def _horner(builder: Any, terms: list[Any], x: Any) -> Any:
    value = terms[0]
    for term in terms[1:]:
        value = _multiply_add(builder, value, x, term)
    return value


def _polynomial(terms: tuple[float, ...]) -> Any:
    @intrinsic
    def evaluate(_: Any, x: Any) -> Any:
        return types.float64(types.float64), lambda _, b, __, args: _horner(b, list(map(args[0].type, terms)), args[0])

    return evaluate


_exp_series, _log_series = _polynomial(_EXP_TERMS), _polynomial(_LOG_TERMS)


@intrinsic
def _bits(_: Any, x: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def _from_bits(_: Any, x: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@inlined
def exp(x: float) -> float:
    """Good to 1e-15, with the argument held within +-700."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    power = rounded - _ROUNDER
    return _exp_series(x - power * _LOG2_HIGH - power * _LOG2_LOW) * _from_bits((_bits(rounded) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """Good to 1e-15; NaN unless the argument is positive and finite, so that a proposal that has none is rejected."""
    power = (_bits(x) - _ROOT_HALF_BITS) >> 52
    fraction = _from_bits(_bits(x) - (power << 52))
    ratio = (fraction - 1) / (fraction + 1)
    value = ratio * _log_series(ratio * ratio) + (_from_bits(power + _ROUNDER_BITS) - _ROUNDER) * math.log(2)
    return value if (x > 1e-307) & (x < 1e308) else np.nan


@borrowing
def exponentiate(values: Array, out: Array) -> None:
    for k in range(len(values)):
        out[k] = exp(values[k])


@borrowing
def take_logs(values: Array) -> None:
    for k in range(len(values)):
        values[k] = log(values[k])


@borrowing
def fill(out: Array, value: float) -> None:
    for k in range(len(out)):
        out[k] = value


@borrowing
def copy(values: Array, out: Array) -> None:
    for k in range(len(values)):
        out[k] = values[k]


@borrowing
def dot(left: Array, right: Array) -> float:
    """Four running sums, as one would wait on itself."""
    a = b = c = d = 0.0
    whole = len(left) // 4 * 4
    for step in range(len(left) // 4):
        k = 4 * step
        a, b = a + left[k] * right[k], b + left[k + 1] * right[k + 1]
        c, d = c + left[k + 2] * right[k + 2], d + left[k + 3] * right[k + 3]
    for k in range(whole, len(left)):
        a += left[k] * right[k]
    return (a + b) + (c + d)


class _Singles(types.Type):
    """`WIDTH` numbers in single precision."""


_singles = _Singles("DiphSingles")


@register_model(_Singles)
class _SinglesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Singles) -> None:
        super().__init__(manager, vector, _SINGLES)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _SINGLES.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read from a contiguous array of singles, as if it were flat."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4, typ=_SINGLES)

    return _singles(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.none(array, types.int64, vector), generate


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _lanewise(instruction: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        return _singles(_singles, _singles), lambda _, builder, __, args: instruction(builder, *args)

    return operation


def _across_lanes(builder: Any, instruction: Callable[..., Any], vector: Any) -> Any:
    """The result of folding all lanes together, in every lane."""
    for distance in (8, 4, 2, 1):
        swapped = builder.shuffle_vector(vector, vector, _INTEGERS([lane ^ distance for lane in range(WIDTH)]))
        vector = instruction(builder, vector, swapped)
    return vector


def _relative_exp(builder: Any, values: Any, reference: Any) -> Any:
    def every(value: float) -> Any:
        return _SINGLES([float(np.float32(value))] * WIDTH)

    x, rounder = _greater(builder, builder.fsub(values, reference), every(-60.0)), every(1.5 * 2**23)
    rounded = _multiply_add(builder, x, every(1 / math.log(2)), rounder)
    rest = _multiply_add(builder, builder.fsub(rounded, rounder), every(-math.log(2)), x)
    power = builder.add(builder.bitcast(rounded, _INTEGERS), _INTEGERS([127] * WIDTH))
    scale = builder.bitcast(builder.shl(power, _INTEGERS([23] * WIDTH)), _SINGLES)
    return builder.fmul(_horner(builder, list(map(every, _EXP_TERMS[-7:])), rest), scale)


add, larger = _lanewise(lambda builder, left, right: builder.fadd(left, right)), _lanewise(_greater)
# exp(left - right), for a right that is no smaller
relative_exp = _lanewise(_relative_exp)


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest lane, in every lane."""
    return _singles(_singles), lambda _, builder, __, args: _across_lanes(builder, _greater, args[0])


@intrinsic
def running_sum(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, zeros = args[0], _SINGLES([0.0] * WIDTH)
        for distance in (1, 2, 4, 8):
            lanes = _INTEGERS([lane - distance if lane >= distance else WIDTH for lane in range(WIDTH)])
            total = builder.fadd(total, builder.shuffle_vector(total, zeros, lanes))
        return total

    return _singles(_singles), generate


@intrinsic
def count_below(_: Any, vector: Any, bound: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_SINGLES(ir.Undefined), args[1], ir.IntType(32)(0))
        below = builder.fcmp_ordered("<", args[0], builder.shuffle_vector(first, first, _INTEGERS([0] * WIDTH)))
        return builder.zext(builder.ctpop(builder.bitcast(below, ir.IntType(WIDTH))), ir.IntType(64))

    return types.int64(_singles, types.float32), generate
