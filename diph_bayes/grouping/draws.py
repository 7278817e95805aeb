"""The questions that any result answers, for groups and themes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import batched, chain

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.errors import InputError
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.law.completion import complete_each, last_node_scores
from diph_bayes.grouping.law.kernels import log_of
from diph_bayes.grouping.law.pooled import Law
from diph_bayes.grouping.layout import Layout
from diph_bayes.grouping.samples import GroupSamples
from diph_bayes.grouping.summaries import pairs
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import pack
from diph_bayes.results.draws import Completions
from diph_bayes.results.strata import Strata
from diph_bayes.results.summaries import summarise

# How many (draw, theme, node) a quick answer may look at, and the numbers that a batch of answers may hold.
_QUICK_CELLS = 2_500_000
_BATCH_NUMBERS = 10_000_000
_FEWEST_DRAWS = 24
_MOST_DRAWS = 200


@dataclass(frozen=True, eq=False)
class GroupDraws(GroupSamples):
    has_positions = False

    @property
    def size_law(self) -> Array | None:
        return self.sizes

    def distribution(self, k: int) -> GroupDistribution:
        alpha = (
            self.alpha[k] if self.pools is None else self.pools.at(k).alpha(self.alpha[k], np.arange(len(self.nodes)))
        )
        parameters = self.group[k], self.strength[k], alpha, self.weights[k], self.nodes, self.nonempty
        family = np.where(self.group[k] >= 0, self.family[k], -1)
        return GroupDistribution(*parameters, self.sizes, family=family, coupling=self.coupling[k])

    def lay_out(self, edges: Edges) -> Layout:
        """Other edges, under this result's strata."""
        data = as_hypergraph(edges, self.nodes)
        return Layout.of(pack(data), self.strata.applied_to(data), by_size=True)

    def _weights_of(self, k: int, strata: Strata) -> Array:
        """(stratum, theme). A new stratum has the overall mix."""
        weights = np.vstack([self.stratum_weights[k], self.weights[k]])[strata.places]
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def log_bases(self, k: int, law: Law, layout: Layout) -> Array:
        """(kind, theme): what `log det L_e` needs to become the log-chance of the edge and the theme."""
        bases = np.empty((len(layout.pattern), len(law.own.weights)))
        for number, offered in enumerate(layout.strata.patterns[0]):
            table = law.offering(offered).replace(weights=np.ones(bases.shape[1])).log_bases
            rows = layout.pattern == number
            bases[rows] = table[np.minimum(layout.sizes[rows], len(table) - 1)]
        return bases[layout.row] + log_of(self._weights_of(k, layout.strata))[layout.stratum]

    def edge_logp(self, edges: Edges, most: int | None = None) -> Iterator[Array]:
        layout = self.lay_out(edges)
        for k in self.spaced(most):
            law = self.law(k)
            yield law.logp(layout.edges, layout.kind, self.log_bases(k, law, layout))[layout.where]

    def replicate(self, k: int, like: Hypergraph, rng: np.random.Generator) -> Hypergraph:
        strata = self.strata.applied_to(like)
        law = self.law(k)
        parts = []
        start = 0
        by_stratum = strata.sizes[:, None] * self._weights_of(k, strata)
        offers, pattern = strata.patterns
        for number, offered in enumerate(offers):
            count = strata.sizes[pattern == number].sum()
            weights = by_stratum[pattern == number].sum(axis=0)
            sizes = None if self.sizes is None else self.sizes[: offered.sum() + 1]
            owners, members = law.offering(offered).replace(weights=weights / count, sizes=sizes).draw(count, rng)
            parts.append((owners + start, members))
            start += count
        owners, members = map(np.concatenate, zip(*parts))
        drawn = csr_array((np.ones(len(owners)), (owners, members)), (start, len(self.nodes)))
        return Hypergraph.from_indices(drawn.indptr, drawn.indices, self.nodes)

    def node_columns(self, positions: bool) -> dict[str, np.ndarray]:
        return summarise("inclusion", self.inclusion, 0.9)

    def closest(self, rows: Integers, top: int, level: float) -> pd.DataFrame:
        return pairs.closest(self, rows, top, level)

    def ranked_pairs(self, top: int | None, level: float) -> pd.DataFrame:
        return pairs.ranked_pairs(self, top, level)

    def completions(self, members: Sequence[int], most: int | None = None) -> Completions:
        return next(self.completions_of_each([members], most))

    def completions_of_each(self, sets: Sequence[Sequence[int]], most: int | None = None) -> Iterator[Completions]:
        """A draw counts in proportion to its chance of holding the set, as the posterior predictive has it."""
        cells = self.alpha[0].size * (1 if self.sizes is None else 2 * len(self.sizes))
        chosen = self.spaced(most or int(np.clip(_QUICK_CELLS // cells, _FEWEST_DRAWS, _MOST_DRAWS)))
        for batch in batched(sets, max(1, _BATCH_NUMBERS // (len(chosen) * len(self.nodes)))):
            matrix = self._matrix(batch)
            columns = np.zeros((len(chosen), len(batch), 2, len(self.nodes)))
            log_chances = np.array([complete_each(self.law(k), matrix, out) for k, out in zip(chosen, columns)])
            for members, (probability, inclusion), logs in zip(batch, columns.transpose(1, 2, 0, 3), log_chances.T):
                if not logs.max() > -np.inf:
                    raise InputError(
                        f"The nodes {[self.nodes[i] for i in members]} have probability zero of being together."
                    )
                yield Completions(probability, inclusion, np.exp(logs - logs.max()))

    def completion_scores(self, sets: Sequence[Sequence[int]]) -> Iterator[Array]:
        chosen = self.spaced(int(np.clip(4 * _QUICK_CELLS // self.alpha[0].size, _FEWEST_DRAWS, _MOST_DRAWS)))
        for batch in batched(sets, max(1, _BATCH_NUMBERS // len(self.nodes))):
            matrix = self._matrix(batch)
            top = np.full(len(batch), -1e300)
            total = np.zeros(matrix.shape)
            for k in chosen:
                logs, factors = last_node_scores(self.law(k), matrix)
                before = top
                top = np.maximum(top, logs)
                total *= np.exp(before - top)[:, None]
                total += np.multiply(factors, np.exp(logs - top)[:, None], out=factors)
            yield from total

    def _matrix(self, sets: Sequence[Sequence[int]]) -> csr_array:
        members = np.fromiter(chain.from_iterable(sets), np.int64)
        starts = np.cumsum([0, *map(len, sets)])
        return csr_array((np.ones(len(members)), members, starts), (len(sets), len(self.nodes)))
