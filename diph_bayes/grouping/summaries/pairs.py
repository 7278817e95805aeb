"""Pairs of nodes: whether they share a group, and how many meetings that prevents.

Within a theme, two nodes meet with chance `K_ii K_jj - K_ij^2`. Summing the last term over the themes counts only the
meetings that repulsion prevents, so nodes that merely belong to different themes get none.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, triu

from diph_bayes.core.jit import Array, compiled
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.vector_math import dot
from diph_bayes.results.summaries import label_column, summarise

PROBABLE = 0.5
_WORTH_RANKING, _DRAWS_FOR_RANKING = 0.02, 200


def sharing(group: np.ndarray) -> csr_array:
    """For draws of `group`, the share in which each pair is in one group. The diagonal is that of being in any."""
    draws, nodes = np.nonzero(group >= 0)
    columns = np.unique(draws * np.int64(group.shape[1]) + group[draws, nodes], return_inverse=True)[1]
    members = csr_array((np.ones(len(nodes)), (nodes, columns)), (group.shape[1], columns.max(initial=0) + 1))
    shared = csr_array(members @ members.T)
    shared.data /= len(group)
    return shared


def together(group: np.ndarray, first: Integers, second: Integers) -> np.ndarray:
    return np.asarray((group[..., first] == group[..., second]) & (group[..., first] >= 0))


@compiled
def _pair_sums(rows: Array, first: Integers, second: Integers) -> Array:
    return np.array([dot(rows[first[at]], rows[second[at]]) for at in range(len(first))])


def meetings(
    draws: GroupDraws, first: Integers, second: Integers, chosen: Sequence[int] | np.ndarray
) -> Iterator[Array]:
    """For each chosen draw, the pairs' chances of meeting without their repulsion, and what that takes away."""
    nodes, (left, right) = np.unique(np.array([first, second], dtype=np.int64), return_inverse=True)
    for k in chosen:
        mixture = draws.mixture(k)
        roots = np.sqrt(mixture.theme_scales)
        rows = (np.multiply(part[:, nodes].T, roots, order="C") for part in mixture.kernels.chances())
        by_chance, prevented = (_pair_sums(each, left, right) for each in rows)
        yield np.array([by_chance, prevented * together(mixture.kernels.group, first, second)])


def _mean_meetings(draws: GroupDraws, first: Integers, second: Integers) -> Array:
    chosen = draws.spaced(_DRAWS_FOR_RANKING)
    return np.asarray(sum(meetings(draws, first, second, chosen)) / len(chosen))


def pair_table(draws: GroupDraws, first: Integers, second: Integers, level: float) -> pd.DataFrame:
    most = max(_DRAWS_FOR_RANKING, 10_000_000 // max(len(first), 1))
    by_chance, prevented = np.stack(list(meetings(draws, first, second, draws.spaced(most))), axis=1)
    columns = {
        "node": label_column(draws.nodes[i] for i in first),
        "substitute": label_column(draws.nodes[j] for j in second),
    }
    measures = summarise("prevented", draws.hypergraph.n_edges * prevented, level)
    measures |= summarise("avoidance", prevented / np.maximum(by_chance, 1e-300), level)
    return pd.DataFrame(columns | measures | {"probability": together(draws.group, first, second).mean(axis=0)})


def strongest(draws: GroupDraws, top: int | None, least: float = _WORTH_RANKING) -> tuple[Integers, Integers]:
    """About the `top` pairs by prevented meetings, among those of probability `least`; the more frequent node first."""
    shared, degrees = triu(sharing(draws.group), 1), draws.hypergraph.degrees()
    first, second = (nodes[shared.data >= least].astype(np.int64) for nodes in (shared.row, shared.col))
    first, second = np.where(degrees[first] >= degrees[second], (first, second), (second, first))
    if top is not None and top < len(first):
        best = np.argsort(-_mean_meetings(draws, first, second)[1], kind="stable")[:top]
        return first[best], second[best]
    return first, second


def ranked_pairs(draws: GroupDraws, top: int | None, level: float) -> pd.DataFrame:
    pairs = strongest(draws, None, PROBABLE) if top is None else strongest(draws, 2 * top + 20)
    table = pair_table(draws, *pairs, level)
    return table.sort_values("prevented", ascending=False, kind="stable", ignore_index=True).iloc[:top]


def closest(draws: GroupDraws, rows: Integers, top: int, level: float) -> pd.DataFrame:
    """For each of `rows`, the `top` others that it avoids most. Frequent nodes fill up where it shares with too few."""
    shared, frequent = sharing(draws.group), np.argsort(-draws.hypergraph.degrees(), kind="stable")[: top + 1]
    candidates = []
    for node in rows:
        span = slice(shared.indptr[node], shared.indptr[node + 1])
        others, chances = shared.indices[span], shared.data[span]
        likely = others[np.argsort(-chances, kind="stable")[: max(2 * top + 10, np.sum(chances >= PROBABLE))]]
        others = pd.unique(np.r_[likely, frequent])
        candidates.append(others[others != node])
    first, second = np.repeat(rows, list(map(len, candidates))), np.concatenate([np.empty(0, np.int64), *candidates])
    chosen, places = draws.spaced(_DRAWS_FOR_RANKING), np.repeat(np.arange(len(rows)), list(map(len, candidates)))
    scores = sum(
        prevented / np.maximum(by_chance, 1e-300) for by_chance, prevented in meetings(draws, first, second, chosen)
    )
    best = pd.Series(places).iloc[np.lexsort((-np.asarray(scores), places))]
    kept = best.groupby(best).head(top).index.to_numpy()
    table = pair_table(draws, first[kept], second[kept], level)
    return table.iloc[np.lexsort((-table["avoidance"], places[kept]))].reset_index(drop=True)
