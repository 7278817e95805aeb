"""Arithmetic on rows of numbers that LLVM can vectorise. For compiled code only, and nothing checks bounds.

The system's exp and log are calls, which stop LLVM from vectorising a loop, so these are polynomials.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from diph_bayes.numerics.jit import Array, borrowing, inlined
from diph_bayes.numerics.simd import DOUBLE, LANES, greater_of, lanewise, last_lane, load_lanes, running_sum

# log 2 in two parts, of which the first has few enough digits for its multiples to be exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
# Adding this rounds a double to a whole number, which then stands in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS, _ROOT_HALF_BITS = (int(np.float64(x).view(np.int64)) for x in (_ROUNDER, math.sqrt(0.5)))
# The series of log((1 + s) / (1 - s)) / s in s^2. Ten terms reach double precision on the reduced range.
_LOG_TERMS = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))


def _constant(like: Any, value: float) -> Any:
    return DOUBLE(value) if like.type == DOUBLE else like.type([float(np.float32(value))] * like.type.count)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    name = "llvm.fmuladd." + ("f64" if a.type == DOUBLE else f"v{a.type.count}f32")
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type] * 3), name)
    return builder.call(function, [a, b, c])


def _horner(builder: Any, terms: Any, x: Any) -> Any:
    value = _constant(x, terms[0])
    for term in terms[1:]:
        value = _multiply_add(builder, value, x, _constant(x, term))
    return value


def _emit_exp(builder: Any, x: Any) -> Any:
    """For a double, or a vector of singles, whose result is in range."""
    parts: tuple[float, ...]
    if x.type == DOUBLE:
        digits = 52
        bias = 1023
        degree = 12
        parts = _LOG2_HIGH, _LOG2_LOW
        whole = ir.IntType(64)
    else:
        digits = 23
        bias = 127
        degree = 6
        parts = (math.log(2),)
        whole = ir.VectorType(ir.IntType(32), x.type.count)
    rounder = _constant(x, 1.5 * 2.0**digits)
    rounded = _multiply_add(builder, x, _constant(x, 1 / math.log(2)), rounder)
    for part in parts:
        x = _multiply_add(builder, builder.fsub(rounded, rounder), _constant(x, -part), x)
    scale = builder.shl(builder.add(builder.bitcast(rounded, whole), whole(bias)), whole(digits))
    series = _horner(builder, [1 / math.factorial(k) for k in range(degree, -1, -1)], x)
    return builder.fmul(series, builder.bitcast(scale, x.type))


def _on_doubles(emit: Any) -> Any:
    @intrinsic
    def evaluate(_: Any, x: Any) -> Any:
        return types.float64(types.float64), lambda _, builder, __, args: emit(builder, args[0])

    return evaluate


_exp_in_range = _on_doubles(_emit_exp)
_log_series = _on_doubles(lambda builder, x: _horner(builder, _LOG_TERMS, x))
# exp(left - right) on vectors of singles, for a right that is no smaller
relative_exp = lanewise(lambda b, left, right: _emit_exp(b, greater_of(b, b.fsub(left, right), _constant(left, -60.0))))


@intrinsic
def _bits(_: Any, x: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def _from_bits(_: Any, x: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@inlined
def exp(x: float) -> float:
    """Good to 1e-15; zero or infinite beyond +-700."""
    value = _exp_in_range(x)
    value = 0.0 if x < -700.0 else value
    return np.inf if x > 700.0 else value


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
def fill(out: Array, value: float) -> None:
    for k in range(len(out)):
        out[k] = value


@borrowing
def copy(values: Array, out: Array) -> None:
    for k in range(len(values)):
        out[k] = values[k]


@borrowing
def dot(left: Array, right: Array) -> float:
    """For contiguous rows. A sum in each lane, as a single one would wait on itself."""
    total = 0.0
    steps = len(left) // LANES
    if steps:
        sums = load_lanes(left, 0) * load_lanes(right, 0)
        for step in range(1, steps):
            sums = sums + load_lanes(left, step * LANES) * load_lanes(right, step * LANES)
        total = last_lane(running_sum(sums))
    for k in range(steps * LANES, len(left)):
        total += left[k] * right[k]
    return total
