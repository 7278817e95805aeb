"""A quantity is a labelled vector of numbers that depends on a distribution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from diph_bayes.analysis.intervals.population import Population, Subject
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.results.summaries import node_index

# A ratio of two probabilities may pass 1 by this much through rounding alone.
_ROUNDING = 1e-9
# All pairs of this many nodes are two million rows.
_MOST_PAIRED_NODES = 2000


class Limits(NamedTuple):
    """The least and the greatest value that each entry can take."""

    lowest: Array | float
    highest: Array | float

    def allowing(self, values: Array) -> Limits:
        """Without those limits that some row of `values` breaks."""
        lowest = np.where((values < self.lowest - _ROUNDING).any(axis=0), -np.inf, self.lowest)
        highest = np.where((values > self.highest + _ROUNDING).any(axis=0), np.inf, self.highest)
        return Limits(lowest, highest)

    def minus(self, other: Limits) -> Limits:
        return Limits(self.lowest - other.highest, self.highest - other.lowest)


PROBABILITY = Limits(0.0, 1.0)
UNLIMITED = Limits(-np.inf, np.inf)


class Quantity:
    """The delta method finds its Jacobian by the chain rule, as `outer_jacobian` times that of `inner`."""

    index: pd.Index
    limits = PROBABILITY
    known_smooth = True

    def __call__(self, law: Subject) -> Array:
        raise NotImplementedError

    def inner(self, law: Subject) -> Array:
        return self(law)

    def outer_jacobian(self, law: Subject) -> csr_array:
        return eye_array(len(self.index), format="csr")


@dataclass
class Smooth(Quantity):
    """One of the library's own functions, which needs no checks."""

    index: pd.Index
    function: Callable[..., Array]
    limits: Limits = PROBABILITY

    def __call__(self, law: Subject) -> Array:
        return self.function(law)


class Inclusion(Quantity):
    def __init__(self, nodes: Sequence[Label], among: Sequence[Label]) -> None:
        self.index = node_index(nodes)
        self.rows = np.array(locate(nodes, index_labels(among)), np.int64)

    def __call__(self, law: Subject) -> Array:
        return law.marginals()[self.rows]


class Avoidance(Quantity):
    """Of every pair of some nodes. Under one law it is the squared product of two rows of `inner`, an n x d factor."""

    def __init__(self, nodes: Sequence[Label], among: Sequence[Label]) -> None:
        if not 2 <= len(nodes) <= _MOST_PAIRED_NODES:
            raise InputError(
                f"The avoidance of all pairs takes from 2 to {_MOST_PAIRED_NODES:,} nodes, not {len(nodes):,}."
                " Choose them with nodes=."
            )
        pairs = np.triu_indices(len(nodes), 1)
        self.index = pd.MultiIndex([node_index(nodes)] * 2, pairs, names=["node", "other"])
        rows = np.array(locate(nodes, index_labels(among)), np.int64)
        self.first = rows[pairs[0]]
        self.second = rows[pairs[1]]

    def __call__(self, law: Subject) -> Array:
        assert isinstance(law, EdgeDistribution | Population)
        return meetings(law, self.first, self.second)[0]

    def inner(self, law: Subject) -> Array:
        return normalised_factors(law)[1].ravel() if isinstance(law, EdgeDistribution) else self(law)

    def outer_jacobian(self, law: Subject) -> csr_array:
        if not isinstance(law, EdgeDistribution):
            return super().outer_jacobian(law)
        factor = normalised_factors(law)[1]
        d = factor.shape[1]
        products = row_products(factor, self.first, self.second)
        derivatives = 2 * products[:, None] * np.hstack([factor[self.second], factor[self.first]])
        columns = np.hstack([rows[:, None] * d + np.arange(d) for rows in (self.first, self.second)])
        starts = 2 * d * np.arange(len(products) + 1)
        return csr_array((derivatives.ravel(), columns.ravel(), starts), (len(products), factor.size))


NAMED: dict[str, type[Inclusion | Avoidance]] = {"inclusion": Inclusion, "avoidance": Avoidance}


def normalised_factors(law: EdgeDistribution) -> tuple[Array, Array]:
    return Ensemble.of(law.V, law.beta, law.alpha.copy(), law.scale).normalised_factors()


def meetings(law: EdgeDistribution | Population, first: Integers, second: Integers) -> tuple[Array, Array]:
    """For each pair, its avoidance, and the share of the sets in which repulsion prevents it from meeting."""
    if isinstance(law, Population):
        by_chance, prevented = law.meetings(first, second)
        return np.minimum(prevented / np.maximum(by_chance, 1e-300), 1), prevented
    chances, factor = normalised_factors(law)
    avoidance = np.minimum(row_products(factor, first, second) ** 2, 1)
    return avoidance, avoidance * chances[first] * chances[second]


def row_products(matrix: Array, first: Integers, second: Integers) -> Array:
    return np.asarray(np.einsum("md,md->m", matrix[first], matrix[second]))
