"""The sampler's coordinates for V: a second sphere, stretched so that the prior looks about uniform on it.

A point x at angle psi from the pole stands for the row at angle theta, where `sin theta = sinh(w sin psi) / sinh w`
and `sinh w = sqrt(concentration)`. With no concentration this is the identity. With much, it is linear near the
pole and logarithmic further out, so the crowd and its outliers have similar widths. It is smooth across the equator.
"""

import math

import numpy as np

from diph_bayes.numerics.jit import Array, compiled, inlined

# Below this, the closed form loses digits by cancellation, and the Taylor series is the more accurate.
_SERIES_BELOW = 0.03


@inlined
def _sinh_ratio(t: float, growth: float) -> tuple[float, float]:
    """sinh(t) / t and the derivative of its logarithm, given `growth = exp(t)`."""
    if abs(t) < _SERIES_BELOW:
        return 1.0 + t * t * (1 / 6 + t * t / 120), t * (1 / 3 - t * t * (1 / 45 - t * t * 2 / 945))
    return (growth - 1.0 / growth) / (2.0 * t), (growth * growth + 1.0) / (growth * growth - 1.0) - 1.0 / t


@inlined
def warp_of(concentration: float) -> float:
    return math.asinh(math.sqrt(concentration))


@inlined
def off_pole(rows: Array, i: int) -> float:
    """The squared sine of a unit row's angle from the pole."""
    total = 0.0
    for r in range(1, rows.shape[1]):
        total += rows[i, r] ** 2
    return total


@compiled
def to_rows(x: Array, concentration: float, V: Array, stretches: Array) -> float:
    """Fill V, and return the log prior density of x relative to the uniform one.

    Each row of `stretches` receives what `pull_back` needs.
    """
    n, d = x.shape
    warp = warp_of(concentration)
    whole = math.exp(warp)
    normaliser = 1.0 / _sinh_ratio(warp, whole)[0]
    log_density = n * (d - 1) * math.log(math.cosh(warp))
    product = 1.0
    for i in range(n):
        y = math.sqrt(off_pole(x, i))
        growth = math.exp(warp * y)
        middle, middle_derivative = _sinh_ratio(warp * y, growth)
        below, below_derivative = _sinh_ratio(warp * (1.0 - y), whole / growth)
        above, above_derivative = _sinh_ratio(warp * (1.0 + y), whole * growth)
        root = math.sqrt(below * above)
        cosh = 0.5 * (growth + 1.0 / growth)
        along = root * normaliser
        across = middle * normaliser
        V[i, 0] = x[i, 0] * along
        product /= root * across
        for r in range(1, d):
            V[i, r] = x[i, r] * across
            product *= across / cosh
        if not 1e-30 < product < 1e30:
            log_density += math.log(product)
            product = 1.0
        scale = warp / y if y > 0.0 else 0.0
        along_derivative = 0.5 * (above_derivative - below_derivative)
        across_derivative = middle_derivative
        density_derivative = (d - 2) * across_derivative - along_derivative - (d - 1) * (growth - cosh) / cosh
        stretches[i, 0] = along
        stretches[i, 1] = across
        stretches[i, 2] = scale * along_derivative
        stretches[i, 3] = scale * across_derivative
        stretches[i, 4] = scale * density_derivative
    return log_density + math.log(product)


@compiled
def pull_back(x: Array, V: Array, stretches: Array, V_gradient: Array, gradient: Array) -> None:
    """Turn a gradient in V into a tangent one in x, adding that of the prior."""
    n, d = x.shape
    for i in range(n):
        outward = stretches[i, 4] + V_gradient[i, 0] * V[i, 0] * stretches[i, 2]
        for r in range(1, d):
            outward += V_gradient[i, r] * V[i, r] * stretches[i, 3]
        gradient[i, 0] = V_gradient[i, 0] * stretches[i, 0]
        radial = gradient[i, 0] * x[i, 0]
        for r in range(1, d):
            gradient[i, r] = V_gradient[i, r] * stretches[i, 1] + outward * x[i, r]
            radial += gradient[i, r] * x[i, r]
        for r in range(d):
            gradient[i, r] -= radial * x[i, r]


@compiled
def from_rows(V: Array, concentration: float) -> Array:
    """The inverse of `to_rows`."""
    n, d = V.shape
    warp = warp_of(concentration)
    x = np.empty((n, d))
    whole = math.exp(warp)
    for i in range(n):
        y = math.sqrt(off_pole(V, i))
        if warp > 0.0:
            y = math.asinh(y * math.sqrt(concentration)) / warp
        growth = math.exp(warp * y)
        below = _sinh_ratio(warp * (1.0 - y), whole / growth)[0]
        above = _sinh_ratio(warp * (1.0 + y), whole * growth)[0]
        x[i, 0] = V[i, 0] / math.sqrt(below * above)
        for r in range(1, d):
            x[i, r] = V[i, r] / _sinh_ratio(warp * y, growth)[0]
        length = math.sqrt(x[i, 0] ** 2 + off_pole(x, i))
        for r in range(d):
            x[i, r] /= length
    return x
