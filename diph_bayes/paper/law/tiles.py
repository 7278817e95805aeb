"""The likelihood's inner steps on d x d matrices, written out in full for one d in four-wide vectors.

A vector of d numbers is padded to `padded_length`, and a matrix is d such rows in a flat array. A folded matrix
takes the same room, but holds each entry of a symmetric matrix once. LLVM would neither unroll nor vectorise these
loops reliably. Nothing here checks bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from diph_bayes.numerics.simd import DOUBLE, INDEX, LANES, array_on_stack, element_pointer, from_scalars

_QUAD = ir.VectorType(DOUBLE, 4)


def _padded(d: int) -> int:
    return -(-d // 4) * 4


def _slot(r: int, c: int) -> int:
    return max(r, c) * (max(r, c) + 1) // 2 + min(r, c)


class _Memory:
    """An array from some offset on, read and written at constant distances from there."""

    def __init__(self, builder: Any, start: Any) -> None:
        self.builder = builder
        self.start = start

    def _at(self, offset: int, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.start, [INDEX(offset)]), kind.as_pointer())

    def load(self, offset: int, kind: Any = _QUAD) -> Any:
        return self.builder.load(self._at(offset, kind), align=8, typ=kind)

    def repeat(self, offset: int) -> Any:
        return from_scalars(self.builder, [self.load(offset, DOUBLE)] * 4)

    def store(self, offset: int, value: Any) -> None:
        self.builder.store(value, self._at(offset, value.type), align=8)


def _step(emit: Callable[..., None]) -> Any:
    """Turn `emit(builder, d, *memories)` into a function of `axes` and an (array, offset) pair for each memory."""

    def typed(_: Any, axes: Any, *pairs: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            values = cgutils.unpack_tuple(builder, args[1])
            starts = [element_pointer(context, builder, pairs[k], *values[k : k + 2]) for k in range(0, len(pairs), 2)]
            emit(builder, len(axes), *(_Memory(builder, start) for start in starts))

        return types.none(axes, types.StarArgTuple.from_types(pairs)), generate

    typed.__name__ = emit.__name__
    typed.__doc__ = emit.__doc__
    return intrinsic(typed)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    signature = ir.FunctionType(_QUAD, [_QUAD] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, "llvm.fmuladd.v4f64"), [a, b, c])


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), 4), order))


def _transpose(builder: Any, quads: list[Any]) -> list[Any]:
    pairs = [[_shuffle(builder, quads[k], quads[k + 1], o) for k in (0, 2)] for o in ([0, 4, 2, 6], [1, 5, 3, 7])]
    return [_shuffle(builder, a, b, order) for order in ([0, 1, 4, 5], [2, 3, 6, 7]) for a, b in pairs]


def _folded_quads(d: int) -> dict[int, list[tuple[int, int]]]:
    """The entries (r, c) that each quad of a folded symmetric matrix holds, by the quad's offset."""
    if d == 3:  # two wrapped diagonals, where the rows would take three quads
        return {0: [(0, 0), (1, 1), (2, 2)], 4: [(1, 0), (2, 1), (0, 2)]}
    starts = [(r, c) for r in range(d) for c in range(0, r + 1, 4)]
    return {r * _padded(d) + c: [(r, k) for k in range(c, min(c + 4, r + 1))] for r, c in starts}


@intrinsic
def padded_length(_: Any, axes: Any) -> Any:
    return types.int64(axes), lambda *_: INDEX(_padded(len(axes)))


@intrinsic
def stack_tile(_: Any, axes: Any) -> Any:
    """A matrix of zeros that LLVM can hold in registers. It must not outlive the calling function."""
    return array_on_stack(axes, (len(axes) * _padded(len(axes)),))


@_step
def add_outer(builder: Any, d: int, result: _Memory, matrix: _Memory, vector: _Memory) -> None:
    """`result = matrix + vector vector'`, both folded."""
    quads = {c: vector.load(c) for c in range(0, d, 4)}
    factors = [vector.repeat(r) for r in range(d)]
    for at, entries in _folded_quads(d).items():
        rows = [r for r, _ in entries]
        quad = quads[entries[0][1]]
        factor = factors[rows[0]] if len(set(rows)) == 1 else _shuffle(builder, quad, quad, [*rows, 3])
        result.store(at, _multiply_add(builder, factor, quad, matrix.load(at)))


@_step
def add_product(builder: Any, d: int, total: _Memory, matrix: _Memory, vector: _Memory) -> None:
    """`total += matrix vector`, for a symmetric matrix."""
    factors = [vector.repeat(r) for r in range(d)]
    products = {}
    for c in range(0, d, 4):
        products[c] = builder.fmul(factors[0], matrix.load(c))
        for r in range(1, d):
            products[c] = _multiply_add(builder, factors[r], matrix.load(r * _padded(d) + c), products[c])
    for c, product in products.items():
        total.store(c, builder.fadd(total.load(c), product))


@_step
def into_lanes(builder: Any, d: int, lanes: _Memory, base: _Memory, matrices: _Memory) -> None:
    """Add `base` to `LANES` folded matrices, and lay the sums out slot by slot, one matrix in each lane."""
    for first in range(0, LANES, 4):
        for at, entries in _folded_quads(d).items():
            quads = [matrices.load((first + e) * d * _padded(d) + at) for e in range(4)]
            for (r, c), column in zip(entries, _transpose(builder, quads)):
                lanes.store(_slot(r, c) * LANES + first, builder.fadd(column, base.repeat(r * _padded(d) + c)))


@_step
def out_of_lanes(builder: Any, d: int, matrices: _Memory, lanes: _Memory, weights: _Memory) -> None:
    """Write the lanes back as whole matrices, each times minus its weight."""
    for first in range(0, LANES, 4):
        factor = builder.fneg(weights.load(first))
        for r in range(d):
            for c in range(0, d, 4):
                columns = [lanes.load(_slot(r, min(c + k, d - 1)) * LANES + first) for k in range(4)]
                for e, quad in enumerate(_transpose(builder, [builder.fmul(x, factor) for x in columns])):
                    matrices.store(((first + e) * d + r) * _padded(d) + c, quad)


@_step
def copy_tile(builder: Any, d: int, result: _Memory, matrix: _Memory) -> None:
    for at in range(0, d * _padded(d), 4):
        result.store(at, matrix.load(at))
