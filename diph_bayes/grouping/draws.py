"""The questions that any result answers, for groups and themes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import batched, chain

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import softmax

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.law.completion import complete_in_strata, last_node_scores
from diph_bayes.grouping.law.mixture import log_sum
from diph_bayes.grouping.law.pooled import Law
from diph_bayes.grouping.layout import Layout
from diph_bayes.grouping.samples import GroupSamples
from diph_bayes.grouping.summaries import pairs
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import pack
from diph_bayes.results.draws import Completions
from diph_bayes.results.strata import Strata
from diph_bayes.results.summaries import summarise

# How many (draw, theme, node) a quick answer may look at, which bounds its time.
_QUICK_CELLS = 2_500_000
# The numbers in one column of a batch of answers, which keeps that to 80 MB.
_BATCH_NUMBERS = 10_000_000
# The draws behind a quick answer. Fewer would leave it noisy, and more would take time and add little.
_FEWEST_DRAWS = 24
_MOST_DRAWS = 200
# Scores need only one product of matrices a draw, so they can afford more draws.
_CELLS_FOR_SCORES = 4 * _QUICK_CELLS
# A draw's error in a pair's meetings is no larger than the data's own, so this many add 3% to the variance at most.
_DRAWS_FOR_INCLUSIONS = 32


@dataclass(frozen=True, eq=False)
class GroupDraws(GroupSamples):
    has_positions = False

    @property
    def size_law(self) -> Array | None:
        return self.sizes

    def allows_sizes(self, edges: Hypergraph) -> np.ndarray:
        strata = self.strata.applied_to(edges)
        laws = self.law(0).applied_to(strata).sizes
        if laws is None:
            return super().allows_sizes(edges)
        return np.pad(laws, [(0, 0), (0, 1)])[strata.of_edge, np.minimum(edges.sizes(), laws.shape[1])] > 0

    def lay_out(self, edges: Edges) -> Layout:
        """Other edges, under this result's strata."""
        data = as_hypergraph(edges, self.nodes)
        return Layout.of(pack(data), self.strata.applied_to(data), by_size=True)

    def edge_logp(self, edges: Edges, most: int | None = None) -> Iterator[Array]:
        layout = self.lay_out(edges)
        for k in self.spaced(most):
            yield self.law(k).logp(layout)[layout.where]

    def replicate(self, k: int, like: Hypergraph, rng: np.random.Generator, same_sizes: bool = False) -> Hypergraph:
        sizes = like.sizes() if same_sizes and self.sizes is not None else None
        owners, members = self.law(k).applied_to(self.strata.applied_to(like)).draw(rng, sizes)
        drawn = csr_array((np.ones(len(owners)), (owners, members)), (like.n_edges, len(self.nodes)))
        return Hypergraph.from_indices(drawn.indptr, drawn.indices, self.nodes)

    def sample(
        self, k: int, n: int, size: int | None, given: Sequence[Label], rng: np.random.Generator
    ) -> list[tuple[Label, ...]]:
        """A stratum counts by its share of the sets that are like these."""
        members = np.array(locate(given, index_labels(self.nodes)), np.int64)
        law = self.law(k)
        logs = np.array([np.log(part.share) + _log_chance(part.law, members, size) for part in law.parts()])
        if logs.max() == -np.inf:  # no stratum has such sets; if the model has none at all, this says why
            return list(self.distribution(k).sample(n, size, given, rng))
        edges: list[tuple[Label, ...]] = []
        for part, count in zip(law.parts(), rng.multinomial(n, softmax(logs))):
            if count:
                edges += self._distribution(part.law).sample(count, size, given, rng)
        return edges

    def distribution(self, k: int) -> GroupDistribution:
        """With every node on offer."""
        return self._distribution(self.law(k).full)

    def _distribution(self, law: Law) -> GroupDistribution:
        mixture = law.whole()
        kernels = mixture.kernels
        parameters = kernels.group, kernels.strength, kernels.alpha, mixture.weights, self.nodes, self.nonempty
        return GroupDistribution(*parameters, mixture.sizes, family=kernels.family, coupling=kernels.coupling)

    def node_columns(self, positions: bool) -> dict[str, np.ndarray]:
        return summarise("inclusion", self.inclusion, 0.9)

    def pair_inclusions(self, nodes: Integers) -> Array:
        chosen = self.spaced(_DRAWS_FOR_INCLUSIONS)
        first, second = np.triu_indices(len(nodes), 1)
        # The law keeps all its repulsion, though some of it only stands for the calendar.
        as_drawn = replace(self, group=self.as_drawn[0], family=self.as_drawn[1])
        table = np.zeros((len(nodes), len(nodes)))
        for found in Pairs(as_drawn, nodes[first], nodes[second]).each(chosen):
            table[first, second] += found.met / len(chosen)
        own = self.inclusion[np.ix_(chosen, nodes)].mean(axis=0) * self.strata.share_offering(nodes, nodes)
        return table + table.T + np.diag(own)

    def closest(self, rows: Integers, top: int, level: float) -> pd.DataFrame:
        return pairs.closest(self, rows, top, level)

    def ranked_pairs(self, top: int | None, level: float) -> pd.DataFrame:
        return pairs.ranked_pairs(self, top, level)

    def completions(
        self, sets: Sequence[Sequence[int]], most: int | None = None, strata: Strata | None = None
    ) -> Iterator[Completions]:
        """A draw counts in proportion to its chance of holding the set, as the posterior predictive has it."""
        cells = self.alpha[0].size * (1 if self.sizes is None else 2 * len(self.sizes))
        chosen = self.spaced(most or int(np.clip(_QUICK_CELLS // cells, _FEWEST_DRAWS, _MOST_DRAWS)))
        for rows in batched(range(len(sets)), max(1, _BATCH_NUMBERS // (len(chosen) * len(self.nodes)))):
            batch = [sets[row] for row in rows]
            own = None if strata is None else strata.take(np.array(rows))
            matrix = self._matrix(batch)
            columns = np.zeros((len(chosen), len(batch), 2, len(self.nodes)))
            log_chances = np.array(
                [complete_in_strata(self.law(k), matrix, own, out) for k, out in zip(chosen, columns)]
            )
            for members, (probability, inclusion), logs in zip(batch, columns.transpose(1, 2, 0, 3), log_chances.T):
                if not logs.max() > -np.inf:
                    raise InputError(
                        f"The nodes {[self.nodes[i] for i in members]} have probability zero of being together."
                    )
                yield Completions(probability, inclusion, np.exp(logs - logs.max()))

    def completion_scores(self, sets: Sequence[Sequence[int]], strata: Strata) -> Iterator[Array]:
        chosen = self.spaced(int(np.clip(_CELLS_FOR_SCORES // self.alpha[0].size, _FEWEST_DRAWS, _MOST_DRAWS)))
        for batch in batched(range(len(sets)), max(1, _BATCH_NUMBERS // len(self.nodes))):
            matrix = self._matrix([sets[row] for row in batch])
            layout = _one_longer(matrix, strata.take(np.array(batch)))
            top = np.full(len(batch), -1e300)
            total = np.zeros(matrix.shape)
            for k in chosen:
                law = self.law(k).applied_to(layout.strata)
                logs, factors = last_node_scores(law.full, matrix, law.log_bases(layout)[layout.kind[layout.where]])
                before = top
                top = np.maximum(top, logs)
                total *= np.exp(before - top)[:, None]
                total += np.multiply(factors, np.exp(logs - top)[:, None], out=factors)
            yield from total

    def _matrix(self, sets: Sequence[Sequence[int]]) -> csr_array:
        members = np.fromiter(chain.from_iterable(sets), np.int64)
        starts = np.cumsum([0, *map(len, sets)])
        return csr_array((np.ones(len(members)), members, starts), (len(sets), len(self.nodes)))


def _one_longer(sets: csr_array, strata: Strata) -> Layout:
    """Stand-ins for the sets with one more node, since normalisers go by size and stratum alone."""
    sizes = np.diff(sets.indptr) + 1
    starts = np.r_[0, np.cumsum(sizes)]
    members = np.arange(starts[-1]) - np.repeat(starts[:-1], sizes)
    return Layout.of(pack(Hypergraph.from_indices(starts, members, range(sets.shape[1]))), strata, by_size=True)


def _log_chance(law: Law, members: Integers, size: int | None) -> float:
    """That an edge holds these nodes, and has any such size."""
    mixture = law.whole()
    condition = mixture.condition(members.tolist())
    if size is None or condition.log_probability == -np.inf:
        return condition.log_probability
    if not len(members) <= size <= len(mixture.kernels.group):
        return -np.inf
    return log_sum(mixture.log_chances_of_size(condition, size))
