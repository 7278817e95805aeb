"""A regression over all its fitted covariates, which has averages but no one law."""

from typing import NamedTuple

import numpy as np

from diph_bayes.data.labels import Label
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.regression.averages import marginal_factors, mean_inclusion, pair_sums, typical_rows
from diph_bayes.paper.regression.likelihood.rows import Rows
from diph_bayes.paper.regression.parameters import Parameters


class Population(NamedTuple):
    """The covariates stay the fitted ones whatever the parameters, so their own sampling error is not counted."""

    point: Parameters
    rows: Rows
    nodes: tuple[Label, ...]
    nonempty: bool

    @property
    def V(self) -> Array:
        return self.point.V

    def marginals(self) -> Array:
        return mean_inclusion(self.point, self.rows, self.nonempty)

    def meetings(self, first: Integers, second: Integers) -> tuple[Array, Array]:
        """For each pair, the share of the sets in which it meets by chance, and that in which repulsion prevents it."""
        nodes, (left, right) = np.unique(np.array([first, second]), return_inverse=True)
        chosen, weights = typical_rows(self.rows)
        chances, factors = marginal_factors(self.point, self.rows, chosen)
        by_chance, prevented = pair_sums(chances[:, nodes], factors[:, nodes], weights / weights.sum())
        return by_chance[left, right], np.maximum(prevented[left, right], 0)


# What a quantity is a function of.
Subject = EdgeDistribution | GroupDistribution | Population
