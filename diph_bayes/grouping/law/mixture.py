"""The mixture of the themes, conditioned as the options ask."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.law.any_size import draw_any_size
from diph_bayes.grouping.law.by_size import draw_by_size, marginals_by_size
from diph_bayes.grouping.law.edge_pass import mix_themes
from diph_bayes.grouping.law.kernels import Kernels, log_of
from diph_bayes.grouping.law.nesting import log_meetings
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import PackedEdges


def log_sum(terms: Array) -> float:
    top = terms.max(initial=-np.inf)
    return float(top + np.log(np.exp(terms - top).sum())) if top > -np.inf else -np.inf


def choose_columns(chances: Array, rows: Integers, rng: np.random.Generator) -> Integers:
    """A column for each of `rows`, by that row's chances."""
    reach = np.cumsum(chances, axis=1)
    # Row r spans r to r + 1, so one search serves them all.
    reach = reach / np.maximum(reach[:, -1:], 1e-300) + np.arange(len(chances))[:, None]
    return np.asarray(np.searchsorted(reach.ravel(), rows + rng.random(len(rows)), "right") - rows * chances.shape[1])


class Condition(NamedTuple):
    """What remains random once some nodes are known to be in the edge.

    `chances` is the law of the theme; with given sizes, of the theme and the number of further nodes.
    """

    n_given: int
    log_dets: Array
    log_probability: float
    rest: Kernels
    chances: Array


@dataclass(frozen=True, eq=False)
class Mixture:
    """`sizes`, if given, sums to one and already allows for `nonempty`."""

    kernels: Kernels
    weights: Array
    nonempty: bool
    sizes: Array | None

    @cached_property
    def log_bases(self) -> Array:
        """(size, theme): what `log det L_e` needs to become the log-chance of the edge and the theme.

        The last row stands for all larger sizes too.
        """
        with np.errstate(invalid="ignore"):
            if self.sizes is None:
                totals = self.kernels.log_normalisers
                totals = totals + log_of(-np.expm1(-totals)) if self.nonempty else totals
                law = np.array([not self.nonempty, 1.0])
                totals = np.array([totals, totals])
            else:
                law = np.append(self.sizes, 0)
                totals = self.kernels.log_size_sums(len(self.sizes)).T
            shares = np.outer(law, self.weights)
            return np.ascontiguousarray(np.where(shares > 0, log_of(shares) - totals, -np.inf))

    @property
    def theme_scales(self) -> Array:
        """What turns the themes' plain chances of an event that needs a node into the model's, if sizes are free."""
        barred = self.nonempty and self.sizes is None
        return np.exp(self.log_bases[1] + self.kernels.log_normalisers) if barred else self.weights

    def logp(self, edges: PackedEdges) -> Array:
        kernels = self.kernels
        bases = self.log_bases
        mixed = mix_themes(edges, np.minimum(np.diff(edges.indptr), len(bases) - 1), kernels.log_odds, bases)
        return np.asarray(mixed + log_meetings(edges, kernels.nesting))

    def condition(self, members: Sequence[int]) -> Condition:
        log_dets, rest = self.kernels.given(members)
        n_given = len(members)
        if self.sizes is not None:
            bases = self.log_bases[min(n_given, len(self.sizes)) :].T
            joint = log_dets[:, None] + bases + rest.log_size_sums(bases.shape[1] - 1)
        elif n_given:
            joint = log_dets + self.log_bases[1] + rest.log_normalisers
        else:
            joint = log_of(self.weights)
        total = log_sum(joint)
        return Condition(n_given, log_dets, min(total, 0.0), rest, np.exp(joint - total if total > -np.inf else joint))

    def theme_inclusions(self, condition: Condition) -> Array:
        """(theme, node): the chance of both, given the condition."""
        rest = condition.rest
        chances = condition.chances
        if self.sizes is not None:
            return marginals_by_size(rest.alpha, rest.nesting, rest.walk, chances)
        return (chances if condition.n_given else self.theme_scales)[:, None] * rest.chances().total

    def inclusions(self, condition: Condition) -> Array:
        return np.minimum(self.theme_inclusions(condition).sum(axis=0), 1.0)

    def last_node_chances(self, condition: Condition) -> Array:
        """The chance that the edge is the given nodes and just this one more."""
        bases = self.log_bases[min(condition.n_given + 1, len(self.log_bases) - 1)]
        themes = np.exp(condition.log_dets + bases - condition.log_probability)
        return np.asarray(themes @ condition.rest.alpha * (1 + condition.rest.strength))

    def size_pmf(self) -> Array:
        n_nodes = len(self.kernels.group)
        if self.sizes is not None:
            return np.pad(self.sizes, (0, n_nodes + 1 - len(self.sizes)))
        # A sum of independent indicators with this mean is beyond `largest` with a chance below 1e-300.
        mean = self.kernels.chances().total.sum(axis=1).max()
        largest = min(n_nodes, int(mean + 40 * np.sqrt(mean) + 250))
        bases = self.log_bases[np.minimum(np.arange(largest + 1), 1)]
        return np.pad(np.exp(bases + self.kernels.log_size_sums(largest).T).sum(axis=1), (0, n_nodes - largest))

    def log_chances_of_size(self, condition: Condition, size: int) -> Array:
        """By theme: that an edge has it, holds the given nodes, and has this size."""
        further = size - condition.n_given
        bases = self.log_bases[min(size, len(self.log_bases) - 1)]
        return np.asarray(condition.log_dets + bases + condition.rest.log_size_sums(further)[:, further])

    def of_size(self, condition: Condition, size: int) -> Array:
        """Chances for `draw` that give every edge this size; all zero if none can have it."""
        further = size - condition.n_given
        joint = self.log_chances_of_size(condition, size)
        chances = np.zeros((len(joint), further + 1))
        chances[:, further] = np.exp(joint - log_sum(joint)) if joint.max() > -np.inf else 0
        return chances

    def draw(
        self, condition: Condition, chances: Array, count: int, rng: np.random.Generator
    ) -> tuple[Integers, Integers]:
        """For each further node of `count` edges, the edge that it is in, and which node it is."""
        tallies = rng.multinomial(count, chances.ravel() / chances.sum()).reshape(len(chances), -1)
        sizes, members = self._draw(condition.rest, tallies, chances.ndim > 1, condition.n_given, rng)
        return np.repeat(rng.permutation(count), sizes), members

    def draw_in(self, themes: Integers, sizes: Integers | None, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """As `draw`, for edges that each have their theme, and perhaps their size."""
        width = 1 if sizes is None else sizes.max(initial=0) + 1
        keys = themes if sizes is None else themes * width + sizes
        tallies = np.bincount(keys, minlength=len(self.weights) * width).reshape(-1, width)
        drawn, members = self._draw(self.kernels, tallies, sizes is not None, 0, rng)
        return np.repeat(np.argsort(keys, kind="stable"), drawn), members

    def _draw(
        self, rest: Kernels, tallies: Integers, by_size: bool, n_given: int, rng: np.random.Generator
    ) -> tuple[Integers, Integers]:
        """The sizes and nodes of as many edges as `tallies` has for each theme, and each size if `by_size`."""
        nonempty = self.nonempty and not n_given
        parts = [(np.empty(0, np.int64), np.empty(0, np.int64))]
        for theme in np.flatnonzero(tallies.any(axis=1)):
            kernel = rest.alpha[theme], rest.nesting
            if by_size:
                sizes = np.repeat(np.arange(tallies.shape[1]), tallies[theme])
                parts.append((sizes, draw_by_size(*kernel, rest.walk, sizes, rng)))
            else:
                parts.append(draw_any_size(*kernel, rest.grouped, int(tallies[theme, 0]), nonempty, rng))
        sizes, members = map(np.concatenate, zip(*parts))
        return sizes, members
