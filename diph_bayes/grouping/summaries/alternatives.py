"""What could take a node's place by the model alone: one of the same occasions, the more so if the two repel."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.numerics.jit import Integers
from diph_bayes.results.counts import sharing
from diph_bayes.results.summaries import category_column, label_column, monte_carlo_error, summarise
from diph_bayes.running.parallel import run_tasks

# The score is overlap plus this much avoidance. Most nodes are in no group, so overlap must carry the ranking.
AVOIDANCE_WEIGHT = 0.25
# A node in fewer edges than this has themes that are mostly the prior's.
FEWEST_TO_JUDGE = 20
# Draws are taken until there are this many (draw, theme, node), which bounds the time and the memory.
_CELLS = 10_000_000
# Fewer draws would give no useful interval, and more would change the ranking little.
_FEWEST_DRAWS = 32
_MOST_DRAWS = 200
# The numbers in one task's block of scores, which bounds its memory.
_BLOCK_NUMBERS = 4_000_000
# Conditioning on sizes makes a draw dearer, so it counts as this many.
_COST_OF_SIZES = 30


def theme_roots(joint: np.ndarray) -> np.ndarray:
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
        theme_roots(self.own)

    def of(self, nodes: Integers) -> np.ndarray:
        roots = self.own[self.column[nodes]]
        pooled = np.flatnonzero(self.column[nodes] < 0)
        offers = self.offers[:, nodes[pooled]].T.astype(np.float32)
        for at, (pools, scales) in enumerate(self.pools):
            roots[pooled, at] = theme_roots(-(offers @ scales) * np.expm1(-pools.rates(nodes[pooled])))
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


def draws_for_overlap(draws: GroupDraws) -> list[int]:
    cells = draws.alpha[0].size * (1 if draws.sizes is None else _COST_OF_SIZES)
    count = int(np.clip(_CELLS // cells, _FEWEST_DRAWS, _MOST_DRAWS))
    return draws.spaced(count // 8 * 8)


def alternatives_of(
    draws: GroupDraws, rows: Integers, top: int, level: float, offered_as: Integers, wanted: Integers
) -> tuple[Integers, Integers, dict[str, np.ndarray]]:
    """The pairs, best first, and their columns. Only unpooled nodes are offered, since all of a pool would tie.

    A node is offered to those whose `wanted` kind is the one that it is `offered_as`, and to none if that is -1.
    """

    def may_offer(first: Integers, second: Integers) -> np.ndarray:
        fitting = (offered_as[second] == wanted[first]) & (offered_as[second] >= 0)
        return np.asarray(fitting & (first != second) & draws.strata.together(first, second))

    top = min(top, len(draws.own))
    chosen = draws_for_overlap(draws)
    occasions = _Occasions(draws, chosen)
    places, avoidances = _avoidances(draws, rows, chosen)
    flat = occasions.own.reshape(len(draws.own), -1)
    bonus = AVOIDANCE_WEIGHT * avoidances.sum(axis=0)

    def answers(block: slice) -> dict[str, np.ndarray]:
        roots = occasions.of(rows[block])
        place = places[block].toarray()
        scores = roots.reshape(len(roots), flat.shape[1]) @ flat.T + bonus[place]
        scores[~may_offer(rows[block, None], draws.own)] = -1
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
    order = np.lexsort((second, -found["score"], np.repeat(np.arange(len(rows)), top)))
    order = order[may_offer(first, second)[order]]
    return first[order], second[order], {name: values[order] for name, values in found.items()}


def pair_columns(draws: GroupDraws, first: Integers, second: Integers, found: dict[str, np.ndarray]) -> pd.DataFrame:
    """The table of `alternatives`, from what was found of each pair."""
    vague = vague_nodes(draws)
    last = {name: found.pop(name) for name in ("score_mcse", "likely", "relation", "why")}
    labels = {"node": first, "alternative": second}
    columns = {name: label_column(draws.nodes[i] for i in nodes) for name, nodes in labels.items()} | found
    columns |= draws.strata.counted(draws.hypergraph, first, second)
    columns |= {"score_mcse": last.pop("score_mcse"), "vague": vague[first] | vague[second]}
    return pd.DataFrame(columns | last | category_column(draws.hypergraph, second))
