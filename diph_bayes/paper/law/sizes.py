"""The distribution of edge size, without the eigenvalues of L and without overflow.

`det(I + s L) / det(I + L)` generates the sizes, so a Fourier transform of its values on the unit circle gives them,
but only to sixteen decimal places. Scaling L moves the bulk onto any chosen size, so a ladder of scales recovers the
tails to full relative accuracy as well.
"""

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.ensemble import Ensemble

# A probability read from the transform is good to about 1e-15, so one above this has nine digits.
_RELIABLE = 1e-6
# The exponential of this is near the smallest double.
_LOG_UNDERFLOW = -700.0
# Scales further out than this many sds have a prior probability below 1e-32.
_FURTHEST_Z = 12.0


def _bulk(ensemble: Ensemble, mean: float) -> tuple[np.ndarray, Array]:
    """Sizes around the mean, and their probabilities to an absolute 1e-15 or so."""
    chance = ensemble.alpha / (1 + ensemble.alpha)
    whitener = ensemble.log_dets(np.ones(1))[1][0]
    whitened = ensemble.positions @ whitener.T
    variance = float(chance @ (1 - chance))
    reach = int(10 * np.sqrt(variance + ensemble.d)) + 12
    period = 2 * reach + 1  # odd, so that s = -1 is never a pole
    sizes = max(0, round(mean) - reach) + np.arange(period)

    transform = np.zeros(reach + 1, dtype=complex)
    for j in range(reach + 1):
        s = np.exp(-2j * np.pi * j / period)
        factors = 1 + chance * (s - 1)
        shares = s * (1 - chance) / factors
        low_rank = whitener @ whitener.T + (whitened.T * shares) @ whitened
        transform[j] = np.prod(factors) * np.linalg.det(low_rank)
        if abs(transform[j]) < 1e-18:  # the modulus only falls from here
            break
    return sizes, np.fft.irfft(transform, period)[sizes % period]


def size_pmf(ensemble: Ensemble, spread: float, nonempty: bool) -> Array:
    """P(|E| = k) for k = 0..n."""
    n = len(ensemble.alpha)
    largest = ensemble.largest_size()
    # log of the sum of det L_e over edges of each size, and the probability from which it was read
    log_sums = np.full(n + 1, -np.inf)
    support = np.zeros(n + 1)
    log_sums[0] = 0.0
    support[0] = np.inf
    log_det = ensemble.log_dets(np.ones(1))[0][0]
    reached = 0
    while reached < largest:
        scale = ensemble.tilt(reached + 1)
        sizes, pmf = _bulk(ensemble.scaled(scale), reached + 1)
        pmf = pmf[sizes <= largest]
        sizes = sizes[sizes <= largest]
        better = pmf > np.maximum(support[sizes], 1e-13)
        offset = ensemble.log_dets(np.array([scale]))[0][0]
        log_sums[sizes[better]] = np.log(pmf[better]) + offset - sizes[better] * np.log(scale)
        support[sizes[better]] = pmf[better]
        reached = int(sizes[pmf > _RELIABLE].max(initial=reached + 1))
        rest_is_negligible = scale > 1 and log_sums[reached] - log_det < _LOG_UNDERFLOW
        if spread > 0:
            rest_is_negligible &= np.log(scale) > spread * (_FURTHEST_Z + spread)
        if rest_is_negligible:
            break
    result = np.zeros(n + 1)
    result[: reached + 1] = np.exp(log_sums[: reached + 1] + ensemble.size_terms(spread, nonempty, reached))
    return result
