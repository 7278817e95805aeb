"""The normaliser of the von Mises-Fisher distribution, and its exact draws, for any kappa from zero up.

With `M(kappa)` the mean of `exp(kappa x_1)` over the uniform sphere, which is a scaled Bessel function, everything is
kept relative to its limit: `log M - kappa`, and one minus the mean cosine. So nothing overflows or cancels.
"""

import math

import numpy as np

from diph_bayes.numerics.jit import Array, compiled, inner

# At the crossover, the last of these is below rounding.
ASYMPTOTIC_TERMS = 40


@inner
def _power_series(d: int, kappa: float) -> tuple[float, float]:
    """`M = sum_k (kappa^2 / 4)^k / (k! (d / 2)_k)`, whose terms are all positive."""
    term = 1.0
    total = 0.0
    derivative = 0.0
    log_scale = 0.0
    k = 0
    while term > 1e-17 * total:
        total += term
        derivative += term * kappa / (d + 2.0 * k)
        k += 1
        term *= kappa**2 / (2.0 * k * (d + 2.0 * k - 2.0))
        if total > 1e200:
            log_scale += math.log(total)
            term = term / total
            derivative = derivative / total
            total = 1.0
    return log_scale + math.log(total) - kappa, 1.0 - derivative / total


@inner
def _asymptotic_series(d: int, kappa: float) -> tuple[float, float]:
    """Hankel's expansion, whose terms fall from the first once kappa is above the squared order."""
    term = 1.0
    total = 1.0
    derivative = 0.0
    for k in range(1, ASYMPTOTIC_TERMS):
        term *= ((2.0 * k - 1.0) ** 2 - (d - 2.0) ** 2) / (8.0 * k * kappa)
        total += term
        derivative += k * term
    front = math.lgamma(0.5 * d) + (0.5 * d - 1.0) * math.log(2.0) - 0.5 * math.log(2.0 * math.pi)
    return front - 0.5 * (d - 1.0) * math.log(kappa) + math.log(total), (0.5 * (d - 1.0) + derivative / total) / kappa


@compiled
def crossover(d: int) -> float:
    """The kappa from which Hankel's expansion is exact to rounding, and below which the power series is used."""
    return 30.0 + 0.125 * d**2


@compiled
def log_mean_and_gap(d: int, kappas: Array) -> tuple[Array, Array]:
    """`log M - kappa`, and minus its derivative, which is one minus the mean cosine. An invalid kappa gives NaN."""
    log_means = np.full(len(kappas), np.nan)
    gaps = np.full(len(kappas), np.nan)
    for i in range(len(kappas)):
        if 0.0 <= kappas[i] < crossover(d):
            log_means[i], gaps[i] = _power_series(d, kappas[i])
        elif 0.0 < kappas[i] < np.inf:
            log_means[i], gaps[i] = _asymptotic_series(d, kappas[i])
    return log_means, gaps


def _cosine_gaps(d: int, kappa: Array, rng: np.random.Generator) -> Array:
    """One minus the cosine to the mean direction, by the rejection sampler of Wood (1994)."""
    b = (d - 1) / (2 * kappa + np.hypot(2 * kappa, d - 1))
    peak = 2 * b / (1 + b)
    gaps = np.empty(len(kappa))
    left = np.arange(len(kappa))
    while len(left):
        z = rng.beta((d - 1) / 2, (d - 1) / 2, len(left))
        top = peak[left]
        gaps[left] = gap = 2 * b[left] * z / (1 - z + b[left] * z)
        log_ratio = kappa[left] * (top - gap) + (d - 1) * np.log((top + gap - top * gap) / (top * (2 - top)))
        left = left[log_ratio < -rng.standard_exponential(len(left))]
    return gaps


def draw_directions(mu: Array, kappa: Array, rng: np.random.Generator) -> Array:
    """One draw for each unit row of `mu` and entry of `kappa`."""
    d = mu.shape[1]
    if d == 1:
        return np.where(rng.logistic(size=len(kappa)) < 2 * kappa, 1.0, -1.0)[:, None] * mu
    gaps = _cosine_gaps(d, kappa, rng)[:, None]
    sideways = rng.normal(size=mu.shape)
    for _ in range(2):  # once leaves rounding error along mu where the normal draw was close to it
        sideways -= np.sum(sideways * mu, axis=1, keepdims=True) * mu
        sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    return (1 - gaps) * mu + np.sqrt(gaps * np.maximum(2 - gaps, 0)) * sideways
