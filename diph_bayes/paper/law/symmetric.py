"""Small symmetric matrices, each packed into one padded row of a flat array. For compiled code only."""

from typing import Any

from diph_bayes.numerics.jit import Array, Axes, inlined
from diph_bayes.numerics.simd import LANES, load_lanes, segment_width, smaller, store

# A pivot that shrinks by more than this has lost too many digits.
SMALLEST_RATIO = 1e-5


@inlined
def slot_of(r: int, c: int) -> int:
    """Where entry (r, c) is kept."""
    return max(r, c) * (max(r, c) + 1) // 2 + min(r, c)


@inlined
def row_width(axes: Axes) -> int:
    """The length of a packed matrix, with its padding."""
    segment = segment_width(axes)
    return (len(axes) * (len(axes) + 1) // 2 + segment - 1) // segment * segment


@inlined
def whiten(axes: Axes, whitener: Array, positions: Array, node: int, whitened: Array) -> float:
    """Set `whitened` to `whitener @ positions[node]`, and return its squared length."""
    squared_length = 0.0
    for r in range(len(axes)):
        whitened[r] = 0.0
        for c in range(len(axes)):
            whitened[r] += whitener[r, c] * positions[node, c]
        squared_length += whitened[r] ** 2
    return squared_length


@inlined
def invert_lanes(axes: Axes, work: Array) -> tuple[Any, Any]:
    """Replace the matrices in `work`, laid out slot by slot with one in each lane, by minus their inverses.

    This is the symmetric sweep operator. Return the determinants, and a margin that is positive where no pivot has
    cancelled too far.
    """
    d = len(axes)
    n_slots = d * (d + 1) // 2
    for k in range(d):
        store(work, (n_slots + k) * LANES, load_lanes(work, slot_of(k, k) * LANES))
    column = n_slots + d
    det = margin = load_lanes(work, 0) * 0.0 + 1.0
    for k in range(d):
        pivot = load_lanes(work, slot_of(k, k) * LANES)
        det = det * pivot
        margin = smaller(margin, pivot - load_lanes(work, (n_slots + k) * LANES) * SMALLEST_RATIO)
        reciprocal = 1.0 / pivot
        for r in range(d):
            store(work, (column + r) * LANES, load_lanes(work, slot_of(r, k) * LANES))
        for r in range(d):
            factor = load_lanes(work, (column + r) * LANES) * reciprocal
            for c in range(r + 1):
                at = (r * (r + 1) // 2 + c) * LANES
                store(work, at, load_lanes(work, at) - factor * load_lanes(work, (column + c) * LANES))
        for r in range(d):
            store(work, slot_of(r, k) * LANES, load_lanes(work, (column + r) * LANES) * reciprocal)
        store(work, slot_of(k, k) * LANES, 0.0 - reciprocal)
    return det, margin


@inlined
def work_size(axes: Axes) -> int:
    """The length of the `work` array of `invert_lanes`."""
    return (row_width(axes) + 2 * len(axes)) * LANES


@inlined
def set_outer(axes: Axes, vector: Array, scale: float, table: Array, offset: int) -> None:
    """Write `scale * vector vector'` into a row of a table."""
    for r in range(len(axes)):
        for c in range(r + 1):
            table[offset + slot_of(r, c)] = vector[r] * vector[c] * scale


@inlined
def set_gram(axes: Axes, matrix: Array, row: Array) -> None:
    """Write `matrix matrix'` into a row."""
    for r in range(len(axes)):
        for c in range(r + 1):
            row[slot_of(r, c)] = 0.0
            for k in range(len(axes)):
                row[slot_of(r, c)] += matrix[r, k] * matrix[c, k]
