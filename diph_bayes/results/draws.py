"""The one way to use a result, whatever its model: it yields draws, and a draw is a distribution over edges."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.confounders import Confounders
from diph_bayes.results.record import Record
from diph_bayes.results.seasons import ALWAYS, find_seasons
from diph_bayes.results.strata import Strata
from diph_bayes.results.summaries import offered_nodes


class Completions(NamedTuple):
    """The two columns of `complete`, by draw and node, and each draw's weight if they are not equal."""

    probability: Array
    inclusion: Array
    weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Draws(ABC):
    """A posterior with its chains laid end to end, or a point estimate as one draw; with its data and record."""

    hypergraph: Hypergraph
    record: Record
    n_chains: int
    strata: Strata = field(kw_only=True)
    # Whether nodes lie on DiPH's map, which has checks and a page of its own.
    has_positions: ClassVar[bool] = True
    fits_strata: ClassVar[bool] = False

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def sample(
        self, k: int, n: int, size: int | None, given: Sequence[Label], rng: np.random.Generator
    ) -> list[tuple[Label, ...]]:
        """Edges from one draw and any stratum; optionally of one size, and holding the given nodes."""

    @abstractmethod
    def replicate(self, k: int, like: Hypergraph, rng: np.random.Generator, same_sizes: bool = False) -> Hypergraph:
        """A counterpart of each of these edges, from one draw. `same_sizes` holds any sizes that were given."""

    @abstractmethod
    def edge_logp(self, edges: Edges, most: int | None = None) -> Iterator[Array]:
        """For each draw in turn, the log-probability of every edge."""

    @abstractmethod
    def completions(
        self, sets: Sequence[Sequence[int]], most: int | None = None, strata: Strata | None = None
    ) -> Iterator[Completions]:
        """What completes each set, in its stratum or else in any. By default, from as many draws as are affordable."""

    @abstractmethod
    def completion_scores(self, sets: Sequence[Sequence[int]], strata: Strata) -> Iterator[Array]:
        """For each set, a number a node that ranks it as the one that is missing."""

    @abstractmethod
    def node_columns(self, positions: bool) -> dict[str, np.ndarray]:
        """What is estimated of each node, with 90% intervals."""

    @abstractmethod
    def pair_inclusions(self, nodes: Integers) -> Array:
        """(node, node): the mean share of edges like the fitted ones that hold both; on the diagonal, the one."""

    @abstractmethod
    def closest(self, rows: Integers, top: int, level: float) -> pd.DataFrame:
        """The table of `substitutes`."""

    @abstractmethod
    def ranked_pairs(self, top: int | None, level: float) -> pd.DataFrame:
        """The table of `substitute_pairs`."""

    def asked_about(self, edges: Hypergraph, covariates: Any) -> Draws:
        """Ready to score these edges. Only a regression has to be told of them, so as to find their covariates."""
        if covariates is not None:
            raise InputError("This result was fitted with no formula, so it cannot use covariates. Leave them out.")
        return self

    def restricted(self, chosen: np.ndarray) -> Draws:
        """Ready for these of the edges that it was asked about, or else of its own, by position or mask."""
        return self

    def in_like_groups(self) -> Draws:
        """With strata within which counts in the data may be compared. A regression divides them by its covariates."""
        return self

    @property
    def nodes(self) -> tuple[Label, ...]:
        return self.hypergraph.nodes

    @cached_property
    def confounders(self) -> Confounders:
        return Confounders(self.hypergraph, self.strata.of_edge)

    @cached_property
    def ended(self) -> Integers:
        """For each node that is no longer sold, its last day in seconds. For the others it is `ALWAYS[1]`."""
        seasons = self.strata.seasons
        found = None if self.fits_strata else find_seasons(self.hypergraph)
        if found is not None:
            seasons = found[0]
        return np.full(len(self.nodes), ALWAYS[1]) if seasons is None else seasons.ended

    @property
    def still_sold(self) -> np.ndarray:
        return np.asarray(self.ended == ALWAYS[1])

    def may_offer(self, among: Iterable[Label] | None, include_ended: bool) -> np.ndarray:
        """Which nodes an answer may name. A list of what is in stock knows better than the dates."""
        if among is None and not include_ended:
            return self.still_sold
        return offered_nodes(among, self.nodes)

    @property
    def nonempty(self) -> bool:
        return self.record.nonempty

    @property
    def size_law(self) -> Array | None:
        """The chance of each size, if sizes were taken as given."""
        return None

    def allows_sizes(self, edges: Hypergraph) -> np.ndarray:
        """Which edges have a size that the model allows."""
        return edges.sizes() >= self.nonempty

    @property
    def converged(self) -> bool:
        """False only if the run was judged, and failed."""
        return self.record.converged is not False

    def spaced(self, most: int | None) -> list[int]:
        """The positions of up to `most` evenly spaced draws."""
        return np.linspace(0, len(self) - 1, min(len(self), most or len(self))).round().astype(int).tolist()
