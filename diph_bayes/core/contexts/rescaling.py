"""The parameters of `Q L Q`."""

import math

import numpy as np

from diph_bayes.core.jit import Array, Axes, compiled, inlined

# Adding this rounds to a whole number, and leaves it in the last bits.
_ROUNDER = 1.5 * 2.0**52
# log 2 in two parts, of which the first has few enough digits for its multiples to be exact.
_LOG_TWO_HIGH, _LOG_TWO_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@inlined
def _exp(x: float) -> float:
    """The exponential, in arithmetic that vectorises as the C library's call does not. Its range ends at 700."""
    rounded = np.float64(x * (1 / math.log(2)) + _ROUNDER)
    halvings = rounded - _ROUNDER
    rest, series = x - halvings * _LOG_TWO_HIGH - halvings * _LOG_TWO_LOW, 0.0
    for k in range(len(_TAYLOR)):
        series = series * rest + _TAYLOR[k]
    value = series * np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
    return 0.0 if x < -700.0 else np.inf if x > 700.0 else value


@compiled
def apply_offsets(
    axes: Axes, positions: Array, alpha: Array, offset: Array, roots: Array, new_positions: Array, new_alpha: Array
) -> bool:
    """Fill in the diagonal of Q and the parameters of `Q L Q`, and say whether they are valid."""
    d, invalid = len(axes), 0
    old, new = positions.reshape(-1), new_positions.reshape(-1)
    for i in range(len(alpha)):
        roots[i] = _exp(0.5 * offset[i])
    for i in range(len(alpha)):
        new_alpha[i] = alpha[i] * roots[i] ** 2
        invalid += not (new_alpha[i] >= 0.0) & (new_alpha[i] < 1e100) & (roots[i] < 1e50)
    for i in range(len(alpha)):
        for r in range(d):
            new[i * d + r] = old[i * d + r] * roots[i]
    return invalid == 0
