"""Rank-normalised split R-hat and bulk ESS (Vehtari and others, 2021), for thousands of quantities at once.

The tests hold these to ArviZ's. Its own loop over quantities is slow, and cannot share threads: it swaps the process's
warning filters, which two threads can leave ignoring every warning.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri
from scipy.stats import rankdata

from diph_bayes.numerics.jit import Array


def _normal_scores(values: Array) -> Array:
    ranks = rankdata(values.reshape(len(values), -1), axis=1)
    return np.asarray(ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))).reshape(values.shape)


def _variances(scores: Array) -> tuple[Array, Array]:
    """The mean variance within chains, and the estimate that also counts the gaps between them."""
    length = scores.shape[2]
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + scores.mean(axis=2).var(axis=1, ddof=1)


def _rhat(scores: Array) -> Array:
    within, pooled = _variances(scores)
    return np.sqrt(pooled / within)


def effective_size(values: Array) -> Array:
    """For each quantity's mean, from two chains or more, by Geyer's initial monotone sequence."""
    length = values.shape[2]
    total = values[0].size
    padded = next_fast_len(2 * length)
    power = abs(rfft(values - values.mean(axis=2, keepdims=True), padded)) ** 2
    covariances = irfft(power.mean(axis=1), padded)[:, : (length - 1) // 2 * 2] / length
    within, pooled = _variances(values)
    correlations = 1 - (within[:, None] - covariances) / pooled[:, None]
    correlations[:, 0] = 1
    pairs = correlations[:, ::2] + correlations[:, 1::2]
    counted = np.logical_and.accumulate(pairs > 0, axis=1)
    counted[:, -1] = False
    last = np.arange(len(values)), counted.sum(axis=1)
    closing = correlations[:, ::2][last]
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=counted) - 1
    time += np.where(pairs[last] >= 0, closing, np.maximum(closing, 0))
    return np.where(pooled == 0, total, total / np.maximum(time, 1 / np.log10(total)) + 0 * pooled)


def split_chains(values: Array) -> Array:
    half = values.shape[2] // 2
    return np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)


def rank_statistics(values: Array) -> Array:
    """A row of R-hat and ESS for each quantity in (quantity, chain, draw); NaN with fewer than eight draws."""
    if values.shape[2] < 8 or not len(values):
        return np.full((len(values), 2), np.nan)
    halves = split_chains(np.asarray(values, dtype=float))
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = _normal_scores(halves)
        compared = halves if values.shape[1] > 1 else split_chains(halves)
        bulk = _rhat(scores if compared is halves else _normal_scores(compared))
        tails = _rhat(_normal_scores(abs(compared - np.median(compared, axis=(1, 2), keepdims=True))))
        return np.column_stack([np.fmax(bulk, tails), effective_size(scores)])
