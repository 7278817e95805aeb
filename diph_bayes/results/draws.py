"""The one way to use a result, whatever its model: it yields draws, and a draw is a distribution over edges."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.record import Record
from diph_bayes.results.strata import Strata


class EdgeLaw(Protocol):
    """What every model's distribution answers."""

    def logp(self, edges: Edges) -> Array: ...

    def marginals(self) -> Array: ...

    def sample(self, n: int, size: int | None = None, given: Iterable[Label] = (), seed: Seed = None) -> Hypergraph: ...

    def completion_arrays(self, given: Iterable[Label]) -> tuple[Array, Array]: ...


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
    # Whether nodes lie on the paper's map, which has checks and a page of its own.
    has_positions: ClassVar[bool] = True

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def distribution(self, k: int) -> EdgeLaw: ...

    @abstractmethod
    def edge_logp(self, edges: Edges, most: int | None = None) -> Iterator[Array]:
        """For each draw in turn, the log-probability of every edge."""

    @abstractmethod
    def completions(self, members: Sequence[int], most: int | None = None) -> Completions:
        """What completes one set. Unless `most` is given, as many draws are used as can be afforded."""

    @abstractmethod
    def completion_scores(self, sets: Sequence[Sequence[int]]) -> Iterator[Array]:
        """For each set, a number a node that ranks it as the one that is missing."""

    @abstractmethod
    def node_columns(self, positions: bool) -> dict[str, np.ndarray]:
        """What is estimated of each node, with 90% intervals."""

    @abstractmethod
    def closest(self, rows: Integers, top: int, level: float) -> pd.DataFrame:
        """The table of `substitutes`."""

    @abstractmethod
    def ranked_pairs(self, top: int | None, level: float) -> pd.DataFrame:
        """The table of `substitute_pairs`."""

    def replicate(self, k: int, like: Hypergraph, rng: np.random.Generator) -> Hypergraph:
        """A data set like this one, from one draw."""
        return self.distribution(k).sample(like.n_edges, seed=rng)

    def completions_of_each(self, sets: Sequence[Sequence[int]], most: int | None = None) -> Iterator[Completions]:
        return (self.completions(members, most) for members in sets)

    @property
    def nodes(self) -> tuple[Label, ...]:
        return self.hypergraph.nodes

    @property
    def nonempty(self) -> bool:
        return self.record.nonempty

    @property
    def size_law(self) -> Array | None:
        """The chance of each size, if sizes were taken as given."""
        return None

    @property
    def converged(self) -> bool:
        """False only if the run was judged, and failed."""
        return self.record.converged is not False

    def spaced(self, most: int | None) -> list[int]:
        """The positions of up to `most` evenly spaced draws."""
        return np.linspace(0, len(self) - 1, min(len(self), most or len(self))).round().astype(int).tolist()
