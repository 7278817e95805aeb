"""How often two nodes would meet if neither had to do with the other, by all that the fit and the data know."""

from typing import NamedTuple

import numpy as np

from diph_bayes.evidence.posterior import Posterior
from diph_bayes.numerics.jit import Array, Integers


class Prediction(NamedTuple):
    """By pair. `lift` is the themes' factor, and `doubt` its relative variance among the draws.

    The themes may or may not have absorbed the calendar, so a claim must hold either way: a shortfall against `low`,
    and an excess against `high`.
    """

    low: Array
    high: Array
    lift: Array
    doubt: Array


def _lift_by_sizes(posterior: Posterior, first: Integers, second: Integers) -> Array:
    """With sizes given, one node takes a place from the other. This is Hajek's (1964) approximation to that."""
    data = posterior.draws.hypergraph
    absent = 1 - data.degrees() / data.n_edges
    free_variance = max(float(absent @ (1 - absent)), 1e-9)
    change = (data.sizes().var() - free_variance) / free_variance**2
    return np.asarray(np.maximum(1 + change * absent[first] * absent[second], 0))


def predicted_meetings(posterior: Posterior, first: Integers, second: Integers) -> Prediction:
    """The two nodes' own counts in each stratum, times the lift that their themes give them there."""
    confounders = posterior.draws.confounders
    lifts = posterior.theme_lift(first, second)
    if posterior.draws.sizes is not None:
        lifts = lifts * _lift_by_sizes(posterior, first, second)
    lift = lifts.mean(axis=0)
    expected = confounders.strata.expected(first, second) * lift
    calendar = confounders.calendar_lift(first, second)
    # Draws that differ by no more than the count's own noise are only following it.
    doubt = np.maximum(lifts.var(axis=0) / np.maximum(lift, 1e-30) ** 2 - 1 / np.maximum(expected, 1e-30), 0)
    return Prediction(expected * np.minimum(calendar, 1), expected * np.maximum(calendar, 1), lift, doubt)
