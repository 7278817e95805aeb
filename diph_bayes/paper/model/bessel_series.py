"""The two series of `bessel.py` in ordinary PyTensor operations, each with a fixed number of terms."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from diph_bayes.paper.model.bessel import ASYMPTOTIC_TERMS, crossover
from diph_bayes.symbolic.members import log_sum_exp

# Keeps the logarithm finite at zero. The series is flat there to within the square of this.
_SMALLEST_KAPPA = 1e-15


def log_mean(d: int, kappa: TensorVariable) -> TensorVariable:
    """`log M - kappa` for a vector of kappas, or NaN for an invalid one."""
    limit = crossover.py_func(d)
    is_small = kappa < limit

    # The terms peak before k = kappa / 2, and are below rounding by k = kappa + 20.
    k = np.arange(int(limit) + 20)
    log_coefficients = gammaln(d / 2) - gammaln(k + 1) - gammaln(d / 2 + k)
    small = pt.switch(is_small, kappa, limit) + _SMALLEST_KAPPA
    power_series = log_sum_exp(log_coefficients + 2 * k * pt.log(small / 2)[:, None]) - small

    k = np.arange(1, ASYMPTOTIC_TERMS)
    terms_at_limit = np.cumprod(((2 * k - 1) ** 2 - (d - 2) ** 2) / (8 * k * limit))
    large = pt.switch(is_small, limit, kappa)
    correction = (terms_at_limit * pt.exp(k * pt.log(limit / large)[:, None])).sum(axis=1)
    front = gammaln(d / 2) + (d / 2 - 1) * np.log(2) - np.log(2 * np.pi) / 2
    expansion = front - (d - 1) / 2 * pt.log(large) + pt.log1p(correction)

    return pt.switch((kappa >= 0) & (kappa < np.inf), pt.switch(is_small, power_series, expansion), np.nan)
