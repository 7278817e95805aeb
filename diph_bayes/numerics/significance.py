"""P-values for counts of meetings, and the false discovery rate."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammainc, gammaincc

from diph_bayes.numerics.jit import Array, compiled, inlined

# The error rate of every claim that the library makes by a test.
ERROR_RATE = 0.05
# No prediction from a fitted model is exact, and with enough sets any error is significant. So a claim must hold even
# if the prediction is off by this factor, which lets it ignore a shortfall of a fifth or an excess of a quarter.
TOLERANCE = 1.25
# Below this relative variance, the negative binomial is Poisson's law to within rounding.
_NO_DOUBT = 1e-9


def chance_of_so_few(met: ArrayLike, expected: ArrayLike, dispersion: ArrayLike = 1.0, doubt: ArrayLike = 0.0) -> Array:
    """The lower tail of a quasi-Poisson count, whose variance is `dispersion` times its mean.

    `doubt` is the relative variance of `expected` itself. Taking that as gamma makes the count negative binomial.
    """
    count = np.divide(met, dispersion)
    mean = np.divide(expected, dispersion)
    shape = 1 / np.maximum(doubt, _NO_DOUBT)
    with_doubt = betainc(shape, count + 1, shape / (shape + mean))
    return np.where(np.greater(doubt, _NO_DOUBT), with_doubt, gammaincc(count + 1, mean))


def chance_of_so_many(met: ArrayLike, expected: ArrayLike, dispersion: ArrayLike = 1.0) -> Array:
    """The upper tail of a quasi-Poisson count."""
    scaled = np.divide(met, dispersion)
    return np.where(scaled > 0, gammainc(np.maximum(scaled, 1e-300), np.divide(expected, dispersion)), 1.0)


def discovery_threshold(p_values: Array, n_tests: float, rate: float) -> float:
    """The p-value up to which Benjamini and Hochberg (1995) reject. The tests that are not listed count as failed."""
    steps = rate * np.arange(1, len(p_values) + 1) / max(n_tests, 1)
    return float(steps[np.sort(p_values) <= steps].max(initial=0.0))


@inlined
def _log_step(met: float, first: float, second: float, total: float, log_odds_ratio: float) -> float:
    """The log of the chance of one more meeting, over that of `met`."""
    neither = total - first - second + met
    return log_odds_ratio + math.log((first - met) * (second - met) / ((met + 1) * (neither + 1)))


@compiled
def fisher_tails(met: Array, first: Array, second: Array, total: Array, log_odds_ratio: Array) -> tuple[Array, Array]:
    """The chances of so few meetings and of so many, given how many of `total` sets hold the `first` and `second`.

    The law is Fisher's noncentral hypergeometric, so at a log odds ratio of zero these are his exact test's tails.
    """
    lower = np.empty(len(met))
    upper = np.empty(len(met))
    for pair in range(len(met)):
        table = first[pair], second[pair], total[pair], log_odds_ratio[pair]
        fewest = int(max(0.0, first[pair] + second[pair] - total[pair]))
        most = int(min(first[pair], second[pair]))
        mode = fewest
        beyond = most
        while mode < beyond:
            middle = (mode + beyond) // 2
            if _log_step(float(middle), *table) > 0:
                mode = middle + 1
            else:
                beyond = middle
        # The variance is below the mean, so that the counts further out than this have next to no mass.
        reach = int(8 * math.sqrt(mode)) + 20
        fewest = max(fewest, min(mode, int(met[pair])) - reach)
        most = min(most, max(mode, int(met[pair])) + reach)
        logs = np.zeros(most - fewest + 1)
        for count in range(fewest, most):
            logs[count - fewest + 1] = logs[count - fewest] + _log_step(float(count), *table)
        chances = np.exp(logs - logs.max())
        chances /= chances.sum()
        seen = int(met[pair]) - fewest
        lower[pair] = chances[: seen + 1].sum()
        upper[pair] = chances[seen:].sum()
    return lower, upper
