"""Avoidance, adjusted for the covariates.

For one row of covariates it is `K_ij^2 / (K_ii K_jj)`. Over the fitted sets it is the sum of the numerators over that
of the denominators: the share of the meetings that the covariates lead one to expect, which repulsion prevents.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.pairs import PAIRED_NODES, pair_table
from diph_bayes.paper.regression.averages import marginal_factors, pair_sums, typical_rows
from diph_bayes.paper.regression.likelihood.rows import Rows
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.results.draws import Draws
from diph_bayes.results.summaries import summarise

# A ranking needs only the order of the means, and costs the square of the nodes for every draw.
_DRAWS_FOR_RANKS = 20
# Pairs are taken this many at a time, to bound the memory.
_PAIRS_IN_BLOCK = 5000


def pair_meetings(point: Parameters, rows: Rows, first: Integers, second: Integers) -> tuple[Array, Array]:
    """For each pair, the meetings by chance given the covariates, and those of them that repulsion prevents."""
    chosen, weights = typical_rows(rows)
    chances, factors = marginal_factors(point, rows, chosen)
    prevented = np.empty(len(first))
    for start in range(0, len(first), _PAIRS_IN_BLOCK):
        block = slice(start, start + _PAIRS_IN_BLOCK)
        prevented[block] = weights @ np.einsum("rmd,rmd->rm", factors[:, first[block]], factors[:, second[block]]) ** 2
    return ((chances.T * weights) @ chances)[first, second], prevented


class AdjustedAvoidances:
    """The counterpart of `Avoidances`, from some evenly spaced draws."""

    def __init__(self, draws: Draws, points: Sequence[Parameters], rows: Rows) -> None:
        self.draws = draws
        self.points = points
        self.rows = rows

    def _sums(self, nodes: Integers | slice) -> tuple[Array, Array]:
        chosen, weights = typical_rows(self.rows)
        points = self.points[:: -(-len(self.points) // _DRAWS_FOR_RANKS)]
        by_chance = prevented = np.zeros(())
        for point in points:
            chances, factors = marginal_factors(point, self.rows, chosen)
            sums = pair_sums(chances[:, nodes], factors[:, nodes], weights)
            by_chance = by_chance + sums[0]
            prevented = prevented + sums[1]
        return by_chance, prevented

    def _table(self, first: Integers, second: Integers, level: float, with_prevented: bool) -> pd.DataFrame:
        by_chance, prevented = np.stack([pair_meetings(point, self.rows, first, second) for point in self.points], 1)
        V = np.array([point.V for point in self.points])
        cos2 = np.einsum("kmd,kmd->km", V[:, first], V[:, second]) ** 2
        leading = summarise("prevented", prevented, level) if with_prevented else {}
        return pair_table(self.draws, first, second, prevented / np.maximum(by_chance, 1e-300), cos2, level, leading)

    def closest(self, rows: Integers, top: int, level: float) -> pd.DataFrame:
        by_chance, prevented = self._sums(slice(None))
        avoidance = prevented / np.maximum(by_chance, 1e-300)
        np.fill_diagonal(avoidance, -1)
        best = np.argsort(-avoidance[rows], axis=1, kind="stable")[:, :top]
        table = self._table(np.repeat(rows, top), best.ravel(), level, False)
        order = np.lexsort((-table["avoidance"].to_numpy(), np.arange(len(table)) // top))
        return table.iloc[order].reset_index(drop=True)

    def ranked_pairs(self, top: int | None, level: float) -> pd.DataFrame:
        involvement = self.draws.hypergraph.degrees() * np.mean([point.shares for point in self.points], axis=0)
        nodes = np.argsort(-involvement, kind="stable")[:PAIRED_NODES]
        first, second = np.triu_indices(len(nodes), 1)
        best = np.argsort(-self._sums(nodes)[1][first, second], kind="stable")[:top]
        table = self._table(nodes[first[best]], nodes[second[best]], level, True)
        return table.sort_values("prevented", ascending=False, kind="stable", ignore_index=True)
