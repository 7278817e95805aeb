"""What could take a node's place: one that serves the same occasions, the more so if the two avoid each other."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import csr_array

from diph_bayes.data.labels import Label
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.grouping.summaries.pairs import sharing
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Integers
from diph_bayes.results.summaries import chosen_rows, label_column, monte_carlo_error, summarise
from diph_bayes.running.parallel import run_tasks

AVOIDANCE_WEIGHT = 0.25
# A node in fewer edges than this has themes that are mostly the prior's.
FEWEST_TO_JUDGE = 20
# How many (draw, theme, node) are looked at, and the numbers in a block of scores.
_CELLS = 10_000_000
_FEWEST_DRAWS = 32
_MOST_DRAWS = 200
_BLOCK_NUMBERS = 4_000_000


def _roots(joint: np.ndarray) -> np.ndarray:
    """From the chances of node and theme, which it overwrites, to the roots of the themes' chances given the node."""
    joint /= np.maximum(joint.sum(axis=-1, keepdims=True), 1e-30)
    return np.sqrt(joint, out=joint)


class _Occasions:
    """Roots (node, draw, theme): kept for the `own` nodes, and worked out when asked for those that are pooled."""

    def __init__(self, draws: GroupDraws, chosen: list[int]) -> None:
        self.column = np.full(len(draws.nodes), -1)
        self.column[draws.own] = np.arange(len(draws.own))
        self.pools = []
        self.offers = draws.strata.patterns[0]
        self.own = np.empty((len(draws.own), len(chosen), draws.alpha.shape[1]), np.float32)
        for at, k in enumerate(chosen):
            law = draws.law(k)
            self.own[:, at] = law.theme_inclusions().T
            if draws.pools is not None:
                self.pools.append((draws.pools.at(k), law.scales.astype(np.float32)))
        _roots(self.own)

    def of(self, nodes: Integers) -> np.ndarray:
        roots = self.own[self.column[nodes]]
        pooled = np.flatnonzero(self.column[nodes] < 0)
        offers = self.offers[:, nodes[pooled]].T.astype(np.float32)
        for at, (pools, scales) in enumerate(self.pools):
            roots[pooled, at] = _roots(-(offers @ scales) * np.expm1(-pools.rates(nodes[pooled])))
        return roots


def _avoidances(draws: GroupDraws, rows: Integers, chosen: list[int]) -> tuple[csr_array, np.ndarray]:
    """For pairs that repel in some draw: their places (row, own node), from 1, and their avoidances (draw, place)."""
    mates = sharing(draws.kin[chosen])[rows].tocoo()
    at, second = (each[rows[mates.row] != mates.col].astype(np.int64) for each in (mates.row, mates.col))
    values = np.zeros((len(chosen), len(at) + 1), np.float32)
    if len(at):
        for row, found in zip(values, Pairs(draws, rows[at], second).each(chosen)):
            row[1:] = found.avoidance
    return csr_array((np.arange(1, len(at) + 1), (at, second)), mates.shape)[:, draws.own], values


def vague_nodes(draws: GroupDraws) -> np.ndarray:
    """Whether each node is too rare to judge, or is pooled and so has no occasions of its own."""
    vague = np.ones(len(draws.nodes), bool)
    vague[draws.own] = draws.hypergraph.degrees()[draws.own] < FEWEST_TO_JUDGE
    return vague


def alternatives_of(draws: GroupDraws, rows: Integers, top: int, level: float) -> pd.DataFrame:
    """Only unpooled nodes are offered, since all of a pool would tie."""
    cells = draws.alpha[0].size * (1 if draws.sizes is None else 30)
    top = min(top, len(draws.own))
    chosen = draws.spaced(int(np.clip(_CELLS // cells, _FEWEST_DRAWS, _MOST_DRAWS)) // 8 * 8)
    occasions = _Occasions(draws, chosen)
    places, avoidances = _avoidances(draws, rows, chosen)
    flat = occasions.own.reshape(len(draws.own), -1)
    bonus = AVOIDANCE_WEIGHT * avoidances.sum(axis=0)

    def answers(block: slice) -> dict[str, np.ndarray]:
        roots = occasions.of(rows[block])
        place = places[block].toarray()
        column = occasions.column[rows[block]]
        scores = roots.reshape(len(roots), flat.shape[1]) @ flat.T + bonus[place]
        scores[column >= 0, column[column >= 0]] = -1
        scores[~draws.strata.together(rows[block, None], draws.own)] = -1
        best = np.argpartition(-scores, top - 1, axis=1)[:, :top]
        overlap = np.empty((len(chosen), *best.shape))
        for rank, others in enumerate(best.T):
            overlap[:, :, rank] = np.minimum(np.einsum("idk,idk->di", roots, occasions.own[others]), 1)
        measures = {"overlap": overlap.reshape(len(chosen), -1)}
        measures["avoidance"] = avoidances[:, np.take_along_axis(place, best, axis=1).ravel()].astype(float)
        score = measures["overlap"] + AVOIDANCE_WEIGHT * measures["avoidance"]
        found = {"second": draws.own[best.ravel()], "score_mcse": monte_carlo_error(score, draws.n_chains)}
        for name, values in ({"score": score} | measures).items():
            found |= summarise(name, values, level)
        return found

    step = max(1, _BLOCK_NUMBERS // max(flat.shape))
    parts = run_tasks(answers, [(slice(start, start + step),) for start in range(0, max(len(rows), 1), step)])
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    first = np.repeat(rows, top)
    second = found.pop("second")
    error = found.pop("score_mcse")
    vague = vague_nodes(draws)
    labels = {"node": first, "alternative": second}
    columns = {name: label_column(draws.nodes[i] for i in nodes) for name, nodes in labels.items()} | found
    columns |= draws.strata.counted(draws.hypergraph, first, second) | {
        "score_mcse": error,
        "vague": vague[first] | vague[second],
    }
    order = np.lexsort((second, -found["score"], np.repeat(np.arange(len(rows)), top)))
    possible = (first != second) & draws.strata.together(first, second)
    return pd.DataFrame(columns).iloc[order[possible[order]]].reset_index(drop=True)


def alternatives(
    idata: xr.DataTree, nodes: Iterable[Label] | None = None, top: int = 5, *, level: float = 0.9
) -> pd.DataFrame:
    """For each of `nodes` (all, by default) in a result of `sample_groups`, the `top` that could best take its place.

    `overlap` runs from 0 to 1, for two nodes that come in the same themes, and `avoidance` from 0 to 1, for two that
    never meet there. `score` is the first plus a quarter of the second; each has a `level` interval. High overlap with
    no avoidance means "for the same occasions, and often alongside". `met` is counted in the data, and `expected` is
    what the two counts alone would give. A row is `vague` if either node is in fewer than 20 sets, too few to judge.

    Where rare nodes were pooled, their rows are `vague` too, and they are nobody's alternative.
    """
    draws = GroupDraws.of(idata)
    top = checks.whole_number(top, "top", 1)
    return alternatives_of(draws, chosen_rows(nodes, draws.nodes), top, level)
