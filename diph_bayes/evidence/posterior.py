"""What the model says of any two nodes: the overlap of their occasions, and their avoidance."""

import numpy as np
from scipy.sparse import coo_array, csr_array

from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.alternatives import draws_for_overlap, theme_roots
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.numerics.jit import Array, Integers, compiled
from diph_bayes.numerics.simd import SINGLE_LANES, last_lane, load_lanes, running_sum
from diph_bayes.results.counts import sharing

_BLOCK_NUMBERS = 4_000_000
_POOLED_EVERY = 4


@compiled
def _overlaps(roots: np.ndarray, kinds: np.ndarray, first: Integers, second: Integers) -> np.ndarray:
    result = np.empty((len(roots), len(first)), np.float32)
    for draw in range(len(roots)):
        table = roots[draw]
        for pair in range(len(first)):
            left = table[kinds[draw, first[pair]]]
            right = table[kinds[draw, second[pair]]]
            sums = load_lanes(left, 0) * load_lanes(right, 0)
            for at in range(SINGLE_LANES, len(left), SINGLE_LANES):
                sums = sums + load_lanes(left, at) * load_lanes(right, at)
            result[draw, pair] = min(last_lane(running_sum(sums)), 1.0)
    return result


class Posterior:
    """A *kind* is an unpooled node, or a pool in one shop. Its roots are those of its themes' chances."""

    def __init__(self, draws: GroupDraws) -> None:
        self.draws = draws
        self.chosen = draws_for_overlap(draws)
        shops = draws.strata.shops
        n_own = len(draws.own)
        n_pools = 0 if draws.pools is None else draws.pools.rate.shape[1]
        n_themes = draws.alpha.shape[1]
        width = -(-n_themes // SINGLE_LANES) * SINGLE_LANES
        self.roots = np.zeros((len(self.chosen), n_own + n_pools * shops.number, width), np.float32)
        self.kinds = np.empty((len(self.chosen), len(draws.nodes)), np.int32)
        for roots, kinds, k in zip(self.roots, self.kinds, self.chosen):
            law = draws.law(k)
            roots[:n_own, :n_themes] = law.theme_inclusions().T
            if draws.pools is not None:
                laws = [law] if shops.number == 1 else map(law.in_shop, range(shops.number))
                roots[n_own:, :n_themes] = np.vstack([draws.pools.rate[k] * each.scales.sum(axis=0) for each in laws])
                kinds[:] = n_own + shops.of_node * n_pools + draws.pools.of_node[k]
            kinds[draws.own] = np.arange(n_own)
        theme_roots(self.roots)

        mates = sharing(draws.kin[self.chosen]).tocoo()
        kept = (mates.row < mates.col) & draws.strata.together(mates.row, mates.col)
        self.first, self.second = (nodes[kept].astype(np.int64) for nodes in (mates.row, mates.col))
        self.probability = mates.data[kept]
        # Column 0 serves all the pairs that repel in no draw.
        self.avoidances = np.zeros((len(self.chosen), len(self.first) + 1), np.float32)
        if len(self.first):
            for row, found in zip(self.avoidances, Pairs(draws, self.first, self.second).each(self.chosen)):
                row[1:] = found.avoidance
        places = csr_array((np.arange(1, len(self.first) + 1), (self.first, self.second)), mates.shape)
        self._places = places + places.T

    def rivals_of(self, rows: Integers) -> coo_array:
        """(row, node): the pairs that repel in some draw."""
        return self._places[rows].tocoo()

    def candidates(self, rows: Integers, allowed: np.ndarray, top: int) -> Integers:
        """The unpooled nodes of most overlap, and -1 where they run out."""
        offered = np.flatnonzero(allowed[self.draws.own])
        nodes = self.draws.own[offered]
        found = np.full((len(rows), top), -1)
        count = min(top, len(nodes))
        step = max(1, _BLOCK_NUMBERS // max(len(nodes), 1))
        for start in range(0, len(rows), step):
            block = rows[start : start + step]
            totals = np.zeros((len(block), len(nodes)), np.float32)
            unpooled = np.flatnonzero(self.kinds[0, block] < len(self.draws.own))
            for draw, (roots, kinds) in enumerate(zip(self.roots, self.kinds)):
                # A pooled node's candidates are only a last resort, and a few draws find them.
                asked = slice(None) if draw % _POOLED_EVERY == 0 else unpooled
                distinct, which = np.unique(kinds[block[asked]], return_inverse=True)
                if len(distinct):
                    totals[asked] += (roots[distinct] @ roots[offered].T)[which]
            totals[(block[:, None] == nodes) | ~self.draws.strata.together(block[:, None], nodes)] = -1
            if count:
                found[start : start + step, :count] = nodes[np.argpartition(-totals, count - 1, axis=1)[:, :count]]
        return found

    def overlap(self, first: Integers, second: Integers) -> Array:
        """(draw, pair)."""
        return _overlaps(self.roots, self.kinds, first, second)

    def avoidance(self, first: Integers, second: Integers) -> np.ndarray:
        """(draw, pair)."""
        return self.avoidances[:, self._places[first, second] if len(first) else first]
