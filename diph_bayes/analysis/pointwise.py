"""The points that `loo` and `kfold` score. They depend on the data alone, so any two models of it have the same."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import plural
from diph_bayes.errors import DataWarning
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import number_customers, summing_matrix

# `az.compare` exponentiates each point's score, which underflows below -745. This leaves room for a poor model.
_MOST_NATS = 500.0


class Points(NamedTuple):
    """A point is a customer with all their sets, or else one set. `weights` are 1 but for the heaviest."""

    unit: str
    of_edge: Integers
    weights: Array

    @classmethod
    def of(cls, data: Hypergraph) -> "Points":
        """Warn if any point is so large that it must count for less."""
        unit = "edge" if data.customers is None else "customer"
        of_edge = number_customers(data)
        frequency = (data.degrees() + 0.5) / (data.n_edges + 1)
        surprise = data.incidence() @ np.log(1 / frequency - 1) - np.log1p(-frequency).sum()
        weights = np.minimum(_MOST_NATS / np.bincount(of_edge, surprise), 1)
        if heavy := int(np.count_nonzero(weights < 1)):
            warnings.warn(
                f"{heavy:,} {plural(unit, heavy)} of {len(weights):,} would score below -{_MOST_NATS:.0f} under"
                " independent nodes, which az.compare cannot weigh. Each such score is scaled down to that size, by"
                " the same factor under any model.",
                DataWarning,
                stacklevel=3,
            )
        return cls(unit, of_edge, weights)

    def summing(self) -> csr_array:
        """The matrix of points by edges that sums the scores of each point's edges."""
        return summing_matrix(self.of_edge, len(self.weights))
