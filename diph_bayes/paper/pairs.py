"""Pairs of nodes under DiPH.

Two nodes occur together with probability `K_ii K_jj - K_ij^2`. Their *avoidance*, `K_ij^2 / (K_ii K_jj)`, is the share
of their meetings that repulsion prevents. Unlike the squared cosine it keeps its meaning when rows crowd round a pole.
It is taken at t = 1 and before conditioning on a non-empty edge, so that it reflects repulsion alone.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.results.convergence import USABLE_ESS
from diph_bayes.results.draws import Draws
from diph_bayes.results.summaries import summarise, verdict_on_avoidance

# Pairs are ranked among this many nodes, those that repel most, since the work grows with the square of their number.
PAIRED_NODES = 300
# About how many pairs are held in memory at once.
_PAIRS_IN_BLOCK = 1_000_000


def pair_table(
    draws: Draws,
    first: Integers,
    second: Integers,
    avoidance: Array,
    cos2: Array,
    level: float,
    leading: dict[str, Array],
) -> pd.DataFrame:
    """`avoidance` and `cos2` are by draw and pair. The columns of `leading` come before theirs."""
    columns = {"node": [draws.nodes[i] for i in first], "substitute": [draws.nodes[j] for j in second]}
    measures = leading | summarise("avoidance", avoidance, level) | summarise("cos2", cos2, level)
    measures |= draws.strata.counted(draws.hypergraph, first, second)
    if len(avoidance) > 1:
        # The chains start from one optimum, so they agree while they are stuck. Only having mixed will do.
        measures |= verdict_on_avoidance(avoidance, draws.n_chains, USABLE_ESS)
    return pd.DataFrame(columns | measures | draws.confounders.timing_column(first, second))


class Avoidances:
    """From some evenly spaced draws, given as their ensembles and their V."""

    def __init__(self, draws: Draws, ensembles: Sequence[Ensemble], V: Array) -> None:
        chances, vectors = zip(*(each.normalised_factors() for each in ensembles))
        self.draws = draws
        self.V = V
        self.chances = np.array(chances)
        self.vectors = np.array(vectors)

    def _table(self, first: Integers, second: Integers, level: float, prevented: dict[str, Array]) -> pd.DataFrame:
        avoidance, cos2 = (np.einsum("kmd,kmd->km", x[:, first], x[:, second]) ** 2 for x in (self.vectors, self.V))
        return pair_table(self.draws, first, second, avoidance, cos2, level, prevented)

    def closest(self, rows: Integers, top: int, level: float) -> pd.DataFrame:
        best = []
        for block in np.array_split(rows, len(rows) * len(self.draws.nodes) // _PAIRS_IN_BLOCK + 1):
            totals = np.asarray(sum((each[block] @ each.T) ** 2 for each in self.vectors))
            totals[np.arange(len(block)), block] = -1
            best.append(np.argsort(-totals, axis=1, kind="stable")[:, :top].ravel())
        return self._table(np.repeat(rows, top), np.concatenate(best), level, {})

    def ranked_pairs(self, top: int | None, level: float) -> pd.DataFrame:
        chances = self.chances
        lengths = np.sum(self.vectors**2, axis=2)
        nodes = np.argsort(-chances.mean(axis=0) * lengths.mean(axis=0), kind="stable")[:PAIRED_NODES]
        factors = (self.vectors * np.sqrt(chances)[:, :, None])[:, nodes]
        first, second = np.triu_indices(len(nodes), 1)
        totals = np.asarray(sum((rows @ rows.T) ** 2 for rows in factors))
        best = np.argsort(-totals[first, second], kind="stable")[:top]
        first, second = first[best], second[best]
        off_diagonal = np.array([np.sum(rows[first] * rows[second], axis=1) for rows in factors])
        prevented = self.draws.hypergraph.n_edges * off_diagonal**2
        return self._table(nodes[first], nodes[second], level, summarise("prevented", prevented, level))
