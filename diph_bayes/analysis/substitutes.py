"""Which nodes stand in for one another.

Two nodes occur together with probability `K_ii K_jj - K_ij^2`. Their *avoidance*, `K_ij^2 / (K_ii K_jj)`, is the share
of their meetings that repulsion prevents. Unlike the squared cosine it keeps its meaning when rows crowd round a pole.
It is taken at t = 1 and before conditioning on a non-empty edge, so that it reflects repulsion alone.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from diph_bayes.analysis.models import draws_of
from diph_bayes.core import checks
from diph_bayes.core.jit import Array
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.grouping.draws import GroupDraws, is_grouped
from diph_bayes.grouping.summaries.pairs import closest, ranked_pairs
from diph_bayes.results.diph_draws import DiphDraws
from diph_bayes.results.summaries import summarise
from diph_bayes.results.tree import Result

_MOST_DRAWS, _PAIRED_NODES = 400, 300


class _Avoidance:
    def __init__(self, draws: DiphDraws) -> None:
        self.draws, self.chosen = draws, draws.spaced(_MOST_DRAWS)
        factors = [draws.ensemble(k).marginal_factors() for k in self.chosen]
        diagonal, low_rank = (np.array(part) for part in zip(*factors))
        self.chances = diagonal + np.sum(low_rank**2, axis=2)
        self.vectors = low_rank / np.sqrt(np.maximum(self.chances, 1e-300))[:, :, None]

    def mean(self, rows: np.ndarray, columns: np.ndarray | slice) -> Array:
        return np.asarray(sum((each[rows] @ each[columns].T) ** 2 for each in self.vectors)) / len(self.vectors)

    def table(
        self, first: np.ndarray, second: np.ndarray, level: float, counts: dict[str, Array] | None = None
    ) -> pd.DataFrame:
        def squared_products(vectors: Array) -> Array:
            return np.einsum("kmd,kmd->km", vectors[:, first], vectors[:, second]) ** 2

        columns = {"node": [self.draws.nodes[i] for i in first], "substitute": [self.draws.nodes[j] for j in second]}
        measures = {"avoidance": self.vectors, "cos2": self.draws.V[self.chosen]}
        summaries = [summarise(name, squared_products(vectors), level) for name, vectors in measures.items()]
        return pd.DataFrame(columns | (counts or {}) | summaries[0] | summaries[1])


def substitutes(
    idata: Result, nodes: Iterable[Label] | None = None, top: int = 5, *, level: float = 0.9
) -> pd.DataFrame:
    """For each of `nodes` (all, by default), the `top` others that it avoids most, with `level` intervals.

    `avoidance` runs from 0, for independent nodes, to 1, for nodes that never meet. `cos2` is their squared cosine.
    For groups and themes, the columns are those of `substitute_pairs`.
    """
    draws = draws_of(idata)
    n = len(draws.nodes)
    rows = np.arange(n) if nodes is None else np.array(locate(nodes, index_labels(draws.nodes)), dtype=int)
    top, best = min(checks.whole_number(top, "top", 1), n - 1), []
    if isinstance(draws, GroupDraws):
        return closest(draws, rows, top, level)
    avoidance = _Avoidance(DiphDraws.of(idata))
    for block in np.array_split(rows, len(rows) * n // 1_000_000 + 1):
        means = avoidance.mean(block, slice(None))
        means[np.arange(len(block)), block] = -1
        best.append(np.argsort(-means, axis=1, kind="stable")[:, :top].ravel())
    return avoidance.table(np.repeat(rows, top), np.concatenate(best), level)


def substitute_pairs(result: Result, top: int | None = 20, *, level: float = 0.9) -> pd.DataFrame:
    """The `top` pairs whose repulsion prevents the most meetings, for either model, with `level` intervals.

    `prevented` counts those meetings in data of this size, and `avoidance` is their share of those due by chance.
    For groups and themes, `probability` is that of sharing a group, and `top=None` gives every pair where it is 0.5 or
    more. For the paper's model, the pairs are those among the 300 nodes most involved in any repulsion.
    """
    top = None if top is None else checks.whole_number(top, "top", 1)
    if is_grouped(result):
        return ranked_pairs(GroupDraws.of(result), top, level)
    avoidance = _Avoidance(DiphDraws.of(result))
    chances, lengths = avoidance.chances, np.sum(avoidance.vectors**2, axis=2)
    nodes = np.argsort(-chances.mean(axis=0) * lengths.mean(axis=0), kind="stable")[:_PAIRED_NODES]
    factors = (avoidance.vectors * np.sqrt(chances)[:, :, None])[:, nodes]
    first, second = np.triu_indices(len(nodes), 1)
    totals = np.asarray(sum((rows @ rows.T) ** 2 for rows in factors))
    best = np.argsort(-totals[first, second], kind="stable")[:top]
    first, second = first[best], second[best]
    prevented = (
        avoidance.draws.hypergraph.n_edges * np.array([np.sum(r[first] * r[second], axis=1) for r in factors]) ** 2
    )
    return avoidance.table(nodes[first], nodes[second], level, summarise("prevented", prevented, level))


def strongest_pairs(idata: Result, top: int = 12) -> pd.DataFrame:
    return substitute_pairs(idata, top)
