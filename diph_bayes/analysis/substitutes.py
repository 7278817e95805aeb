"""Which nodes stand in for one another.

Two nodes occur together with probability `K_ii K_jj - K_ij^2`. Their *avoidance*, `K_ij^2 / (K_ii K_jj)`, is the share
of their meetings that repulsion prevents. Unlike the squared cosine it keeps its meaning when rows crowd round a pole.
It is taken at t = 1 and before conditioning on a non-empty edge, so that it reflects repulsion alone.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from diph_bayes.core import checks
from diph_bayes.core.ensemble import Ensemble
from diph_bayes.core.jit import Array
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.results.diph_draws import DiphDraws
from diph_bayes.results.summaries import summarise
from diph_bayes.results.tree import Result

_MOST_DRAWS = 400


class _Avoidance:
    def __init__(self, draws: DiphDraws) -> None:
        self.draws, self.chosen = draws, draws.spaced(_MOST_DRAWS)
        factors = [Ensemble.of(draws.V[k], draws.beta[k], draws.alpha[k]).marginal_factors() for k in self.chosen]
        diagonal, low_rank = (np.array(part) for part in zip(*factors))
        self.chances = diagonal + np.sum(low_rank**2, axis=2)
        self.vectors = low_rank / np.sqrt(np.maximum(self.chances, 1e-300))[:, :, None]

    def mean(self, rows: np.ndarray, columns: np.ndarray | slice) -> Array:
        return sum((vectors[rows] @ vectors[columns].T) ** 2 for vectors in self.vectors) / len(self.vectors)

    def table(self, first: np.ndarray, second: np.ndarray, level: float) -> pd.DataFrame:
        def squared_products(vectors: Array) -> Array:
            return np.einsum("kmd,kmd->km", vectors[:, first], vectors[:, second]) ** 2

        columns = {"node": [self.draws.nodes[i] for i in first], "substitute": [self.draws.nodes[j] for j in second]}
        measures = {"avoidance": self.vectors, "cos2": self.draws.V[self.chosen]}
        summaries = [summarise(name, squared_products(vectors), level) for name, vectors in measures.items()]
        return pd.DataFrame(columns | summaries[0] | summaries[1])


def substitutes(
    idata: Result, nodes: Iterable[Label] | None = None, top: int = 5, *, level: float = 0.9
) -> pd.DataFrame:
    """For each of `nodes` (all, by default), the `top` others that it avoids most, with `level` intervals.

    `avoidance` runs from 0, for independent nodes, to 1, for nodes that never meet. `cos2` is their squared cosine.
    """
    draws = DiphDraws.of(idata)
    n, avoidance = len(draws.nodes), _Avoidance(draws)
    rows = np.arange(n) if nodes is None else np.array(locate(nodes, index_labels(draws.nodes)), dtype=int)
    top, best = min(checks.whole_number(top, "top", 1), n - 1), []
    for block in np.array_split(rows, len(rows) * n // 1_000_000 + 1):
        means = avoidance.mean(block, slice(None))
        means[np.arange(len(block)), block] = -1
        best.append(np.argsort(-means, axis=1, kind="stable")[:, :top].ravel())
    return avoidance.table(np.repeat(rows, top), np.concatenate(best), level)


def strongest_pairs(idata: Result, top: int = 12) -> pd.DataFrame:
    """The pairs whose repulsion prevents the most meetings, among the 300 nodes most involved in any."""
    avoidance = _Avoidance(DiphDraws.of(idata))
    chances = avoidance.chances.mean(axis=0)
    nodes = np.argsort(-chances * np.mean(np.sum(avoidance.vectors**2, axis=2), axis=0), kind="stable")[:300]
    first, second = np.triu_indices(len(nodes), 1)
    prevented = (avoidance.mean(nodes, nodes) * np.outer(chances[nodes], chances[nodes]))[first, second]
    best = np.argsort(-prevented, kind="stable")[:top]
    return avoidance.table(nodes[first[best]], nodes[second[best]], 0.9)
