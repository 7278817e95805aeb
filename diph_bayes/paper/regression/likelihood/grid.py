"""The trapezoid rule over the spread of sizes, fitted to one row of covariates.

A regression integrates once for every row, so this rule is tighter than that of `paper/law/normaliser.py`.

The log of the integrand for size k has the derivative `-z + spread (k - mean size at t)`. The mean size lies between
those of independent nodes whose odds are alpha, and the whole diagonal of L. That bounds the peak and both tails.
"""

import math
from typing import NamedTuple

from diph_bayes.numerics.jit import Array, borrowing
from diph_bayes.numerics.simd import LANES, last_lane, load_lanes, running_sum


class Rule(NamedTuple):
    """The grid ends where the integrand has fallen as far as a normal density does in `tail` sds.

    `spacing` is in sds of the narrowest integrand. On a normal density the error is `2 exp(-2 pi^2 / spacing^2)`.
    """

    tail: float
    spacing: float


# A set's log-probability to about 1e-10, for what is reported; and to about 1e-5, for searching and sampling.
FINE = Rule(6.5, 0.8)
QUICK = Rule(4.8, 1.35)
# For small sets the integrand is skewed, and needs the spacing that this much more variance in size would.
_SKEW_ALLOWANCE = 3.0
# The tails' bound uses the slope this many sds past the peak. Nearer, it is too gentle to cut much off.
_PROBE = 1.5
# The limit on log t, which keeps t L far from overflow.
_MAX_LOG_SCALE = 100.0


@borrowing
def _independent_size(odds: Array, log_scale: float) -> float:
    """`odds` is padded to whole vectors."""
    scale = math.exp(log_scale)
    total = load_lanes(odds, 0) * 0.0
    for at in range(0, len(odds), LANES):
        scaled = load_lanes(odds, at) * scale
        total = total + scaled / (scaled + 1.0)
    return last_lane(running_sum(total))


@borrowing
def _independent_variance(odds: Array, log_scale: float) -> float:
    scale = math.exp(log_scale)
    total = load_lanes(odds, 0) * 0.0
    for at in range(0, len(odds), LANES):
        scaled = load_lanes(odds, at) * scale
        total = total + scaled / ((scaled + 1.0) * (scaled + 1.0))
    return last_lane(running_sum(total))


@borrowing
def _derivative(odds: Array, spread: float, size: float, z: float) -> float:
    return spread * (size - _independent_size(odds, spread * z)) - z


@borrowing
def _peak(odds: Array, spread: float, size: float) -> float:
    """To a tenth of an sd. The derivative falls by at least one for each unit of z, so its value at 0 brackets it."""
    limit = _MAX_LOG_SCALE / spread
    reach = min(max(_derivative(odds, spread, size, 0.0), -limit), limit)
    low = min(reach, 0.0)
    high = max(reach, 0.0)
    while high - low > 0.2:
        middle = 0.5 * (low + high)
        if _derivative(odds, spread, size, middle) > 0.0:
            low = middle
        else:
            high = middle
    return 0.5 * (low + high)


@borrowing
def _tail(odds: Array, spread: float, size: float, probe: float, tail: float) -> float:
    """How far past `probe` the integrand can matter, if its curvature there were only the normal density's."""
    steepness = abs(_derivative(odds, spread, size, probe))
    return math.sqrt(steepness**2 + tail**2 - _PROBE**2) - steepness


@borrowing
def row_grid(
    diagonal: Array, alpha: Array, spread: float, nonempty: bool, smallest: float, largest: float, d: int, rule: Rule
) -> tuple[int, int, float]:
    """The points are `z = (first + q) step` for q below `count`. Return `first`, `count` and `step`."""
    lowest_peak = _peak(diagonal, spread, smallest)
    highest_peak = _peak(alpha, spread, largest)
    low = lowest_peak - _PROBE - _tail(diagonal, spread, smallest, lowest_peak - _PROBE, rule.tail)
    high = highest_peak + _PROBE + _tail(alpha, spread, largest, highest_peak + _PROBE, rule.tail)
    if nonempty:  # the chance of holding a node is an integral over the whole prior of t
        low = min(low, -rule.tail)
        high = max(high, rule.tail + spread)
    # The variance of the size is the likelihood's curvature in log t. It is greatest at an end, unless the sizes span
    # half the nodes, and each axis adds a quarter at most.
    variance = 0.0
    for z in (lowest_peak, 0.5 * (lowest_peak + highest_peak), highest_peak):
        variance = max(variance, _independent_variance(alpha, spread * z))
    step = rule.spacing / math.sqrt(1.0 + spread**2 * (variance + d / 4 + _SKEW_ALLOWANCE))
    limit = _MAX_LOG_SCALE / spread
    first = math.floor(max(low, -limit) / step)
    return first, math.ceil(min(high, limit) / step) - first + 1, step
