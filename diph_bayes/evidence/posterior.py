"""What the model says of any two nodes: the overlap of their occasions, and their avoidance."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array

from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.samples import kin_of
from diph_bayes.grouping.summaries.alternatives import draws_for_overlap, theme_roots
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.numerics.jit import Array, Integers, compiled
from diph_bayes.numerics.simd import SINGLE_LANES, last_lane, load_lanes, running_sum
from diph_bayes.results.counts import sharing

# The overlaps that are held at once: 16 MB.
_BLOCK_NUMBERS = 4_000_000
# A pooled node's candidates are only a last resort, so one draw in this many finds them.
_POOLED_EVERY = 4
# A count of pairs only sets a threshold, which an error of a few percent hardly moves.
_DRAWS_FOR_COUNTING = 4
# It stands for a share of zero, which is divided by.
_NO_SHARE = 1e-12


@compiled
def pair_products(tables: np.ndarray, kinds: np.ndarray, first: Integers, second: Integers) -> np.ndarray:
    """(draw, pair): the products of rows of `tables` (draw, kind, column), whose columns fill whole vectors."""
    result = np.empty((len(tables), len(first)), np.float32)
    for draw in range(len(tables)):
        table = tables[draw]
        for pair in range(len(first)):
            left = table[kinds[draw, first[pair]]]
            right = table[kinds[draw, second[pair]]]
            sums = load_lanes(left, 0) * load_lanes(right, 0)
            for at in range(SINGLE_LANES, len(left), SINGLE_LANES):
                sums = sums + load_lanes(left, at) * load_lanes(right, at)
            result[draw, pair] = last_lane(running_sum(sums))
    return result


def padded(table: np.ndarray) -> np.ndarray:
    """In single precision, and with columns of zeros to fill whole vectors."""
    widths = [(0, 0)] * (table.ndim - 1) + [(0, -table.shape[-1] % SINGLE_LANES)]
    return np.pad(table.astype(np.float32), widths)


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
        # (draw, theme): its share of the edges, and what it would be if empty edges were allowed.
        self.shares = np.ones((len(self.chosen), width), np.float32)
        self._exposures = np.ones((len(self.chosen), width), np.float32)
        for at, (roots, kinds, k) in enumerate(zip(self.roots, self.kinds, self.chosen)):
            law = draws.law(k)
            self.shares[at, :n_themes] = np.maximum(law.pattern_weights.sum(axis=0), _NO_SHARE)
            self._exposures[at, :n_themes] = np.maximum(law.scales.sum(axis=0), _NO_SHARE)
            roots[:n_own, :n_themes] = law.theme_inclusions().T
            if draws.pools is not None:
                laws = [law] if shops.number == 1 else map(law.in_shop, range(shops.number))
                roots[n_own:, :n_themes] = np.vstack([draws.pools.rate[k] * each.scales.sum(axis=0) for each in laws])
                kinds[:] = n_own + shops.of_node * n_pools + draws.pools.of_node[k]
            kinds[draws.own] = np.arange(n_own)
        theme_roots(self.roots)

        # Only unpooled nodes have groups, and on a long tail they are few.
        among_own = np.ix_(self.chosen, draws.own)
        group, family = draws.group[among_own], draws.family[among_own]
        mates = sharing(kin_of(group, family)).tocoo()
        first, second = draws.own[mates.row], draws.own[mates.col]
        kept = (first < second) & draws.strata.together(first, second)
        self.first, self.second = first[kept], second[kept]
        self.probability = mates.data[kept]
        # Column 0 serves all the pairs that repel in no draw.
        self.avoidances = np.zeros((len(self.chosen), len(self.first) + 1), np.float32)
        if len(self.first):
            for row, found in zip(self.avoidances, Pairs(draws, self.first, self.second).each(self.chosen)):
                row[1:] = found.avoidance
        places = csr_array((np.arange(1, len(self.first) + 1), (self.first, self.second)), 2 * (len(draws.nodes),))
        self._places = places + places.T

    def group_mates_of(self, rows: Integers) -> coo_array:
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
        return np.asarray(np.minimum(pair_products(self.roots, self.kinds, first, second), 1))

    @cached_property
    def _lift_tables(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Rows whose products are the lift by the themes, and the part of it that lies between the strata."""
        within = self.roots**2
        within /= np.sqrt(self._exposures)[:, None]
        strata = self.draws.strata
        if len(strata) == 1:
            return within, None
        mixes = padded(self.draws.stratum_weights[self.chosen] * np.sqrt(strata.sizes / strata.sizes.sum())[:, None])
        by_stratum = [(roots**2 / shares) @ mix.T for roots, shares, mix in zip(self.roots, self.shares, mixes)]
        return within, padded(np.array(by_stratum))

    def theme_lift(self, first: Integers, second: Integers) -> Array:
        """(draw, pair): the factor by which the themes bring two nodes together within a stratum, with no repulsion.

        In one stratum it is `sum_k P(k | i) P(k | j) / P(k)`.
        """
        by_themes, by_strata = self._lift_tables
        lift = pair_products(by_themes, self.kinds, first, second).astype(float)
        if by_strata is not None:
            lift /= np.maximum(pair_products(by_strata, self.kinds, first, second), _NO_SHARE)
        return np.asarray(lift)

    def n_pairs_expecting(self, meetings: float) -> int:
        """About how many pairs of unpooled nodes would meet that often, by a few draws of the themes."""
        data = self.draws.hypergraph
        degrees = data.degrees()[self.draws.own]
        common = np.flatnonzero(degrees >= meetings)
        tables = self._lift_tables[0][:: max(1, len(self.chosen) // _DRAWS_FOR_COUNTING)]
        rows = np.concatenate(tables[:, common], axis=1) * (degrees[common, None] / np.sqrt(data.n_edges * len(tables)))
        rows = rows.astype(np.float32)
        step = max(1, _BLOCK_NUMBERS // max(len(rows), 1))
        blocks = (rows[start : start + step] @ rows[start:].T for start in range(0, len(rows), step))
        return sum(int(np.count_nonzero(np.triu(block >= meetings, 1))) for block in blocks)

    def avoidance(self, first: Integers, second: Integers) -> np.ndarray:
        """(draw, pair)."""
        return self.avoidances[:, self._places[first, second] if len(first) else first]
