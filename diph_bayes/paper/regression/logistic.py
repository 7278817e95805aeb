"""A logistic regression for each node alone. It starts every fit, scales its steps, and finds separated nodes.

A term *separates* a node if it predicts it perfectly in some of the sets, as sex does a drug for men. The likelihood
then rises for ever along some direction of that node's coefficients (Albert and Anderson, 1984). Here the node is taken
along it until nothing is left to gain, and later steps leave that direction alone.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.regression.problem import Sets

# A ridge that only keeps a separated node's coefficients finite. It costs the node about 1e-6 nats.
_RIDGE = 1e-7
# A direction is undetermined below this information, at which the log-odds have a standard error of 100 for each sd.
# Separation leaves about 20 times the ridge, and a node that was seen once has about 1.
_LEAST_INFORMATION = 1e-4
# Newton's method gains about one in log-odds a step on a separated node, and must go some tens.
_MOST_STEPS = 200
# In nats. It is far below what the ridge costs, so that a separated node does reach the ridge's maximum.
_TOLERANCE = 1e-10
# A coefficient leans on an undetermined direction if its part in it is above this share of the largest part.
_LEANING = 1e-3


class Logistic(NamedTuple):
    """Each node has a basis of directions for its coefficients, as columns, and the `information` along each."""

    coefficients: Array
    bases: Array
    information: Array

    @property
    def determined(self) -> np.ndarray:
        """(node, direction)."""
        return self.information > _LEAST_INFORMATION

    @property
    def is_separated(self) -> np.ndarray:
        """For each node, whether any of its directions is undetermined."""
        return np.asarray(~self.determined.all(axis=1))

    @property
    def steps(self) -> Array:
        """The bases, scaled to one standard error, and with zeros for what is undetermined."""
        return np.asarray(self.bases * (self.determined / np.sqrt(self.information + _RIDGE))[:, None, :])

    def leaning(self, change: Array) -> np.ndarray:
        """(row of `change`, node): whether that combination of the node's coefficients is undetermined."""
        parts = abs(np.einsum("cp,npk->cnk", change, self.bases))
        return np.asarray(((parts > _LEANING * parts.max(axis=2, keepdims=True)) & ~self.determined).any(axis=2))


def logistic_regressions(sets: Sets, ridge: float = _RIDGE) -> Logistic:
    rows = sets.rows
    counts = rows.totals
    # In orthonormal predictors, one bar serves whatever the formula.
    variances, axes = np.linalg.eigh((rows.matrix.T * counts) @ rows.matrix / counts.sum())
    whitening = axes / np.sqrt(np.maximum(variances, 1e-14))
    matrix = rows.matrix @ whitening
    fits = [
        _newton(matrix, counts * offered[rows.pattern], totals @ whitening, ridge)
        for offered, totals in zip(rows.offered.T, sets.totals.T)
    ]
    coefficients, curvatures = map(np.array, zip(*fits))
    information, directions = np.linalg.eigh(curvatures)
    return Logistic(whitening @ coefficients.T, whitening @ directions, np.maximum(information, 0))


def _newton(matrix: Array, trials: Array, totals: Array, ridge: float) -> tuple[Array, Array]:
    """The coefficients, and the information there."""

    def value(coefficients: Array) -> float:
        normaliser = trials @ np.logaddexp(0, matrix @ coefficients)
        return float(totals @ coefficients - normaliser - 0.5 * ridge * coefficients @ coefficients)

    coefficients = np.zeros(len(totals))
    reached = value(coefficients)
    for _ in range(_MOST_STEPS):
        log_odds = matrix @ coefficients
        expected = trials * expit(log_odds)
        information = (matrix.T * (expected * expit(-log_odds))) @ matrix
        gradient = totals - expected @ matrix - ridge * coefficients
        step = np.linalg.solve(information + ridge * np.eye(len(totals)), gradient)
        if step @ gradient < _TOLERANCE:
            break
        # The slack is for rounding, which on large data hides the last gains.
        while (higher := value(coefficients + step)) < reached - 1e-13 * trials.sum():
            step /= 2
        coefficients = coefficients + step
        reached = higher
    return coefficients, information
