"""Edges as flat arrays of label numbers: the form that every reader produces, in linear time."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from numbers import Number, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diph_bayes.data.labels import Label, is_missing, missing_label, plain, sort_labels, unusable_label
from diph_bayes.data.limits import check_counts
from diph_bayes.errors import InputError

# Entries between checks of the limits: too seldom to slow reading, yet soon enough to stop before memory runs out.
_CHECK_EVERY = 2**16


@dataclass(frozen=True)
class Incidences:
    """Edge `e` holds `labels[i]` for each `i` in `indices[indptr[e]:indptr[e + 1]]`, perhaps more than once."""

    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    labels: Sequence[Label]
    # Whether the source gave the labels an order of its own.
    ordered: bool = False
    # The rest are as in `Hypergraph`.
    strata: Sequence[Label] | None = None
    ids: Sequence[Label] | None = None
    unmeasured: Mapping[Label, tuple[Label, ...]] = field(default_factory=dict)
    customers: Sequence[Label | None] | None = None
    dates: NDArray[np.datetime64] | None = None
    categories: Mapping[Label, Label] | None = None

    @classmethod
    def from_pairs(cls, edges: ArrayLike, nodes: ArrayLike, n_edges: int, labels: Sequence[Label]) -> Self:
        """Group (edge number, label number) pairs by edge, keeping their order within each."""
        edges = np.asarray(edges, dtype=np.int32)
        indptr = np.concatenate([[0], np.cumsum(np.bincount(edges, minlength=n_edges))])
        return cls(indptr, np.asarray(nodes, dtype=np.int32)[np.argsort(edges, kind="stable")], labels)

    def sizes(self) -> NDArray[np.int64]:
        return np.diff(self.indptr)

    def degrees(self) -> NDArray[np.int64]:
        return np.bincount(self.indices, minlength=len(self.labels))

    def edge_numbers(self) -> NDArray[np.int64]:
        """The edge of each entry of `indices`."""
        return np.repeat(np.arange(len(self.indptr) - 1), self.sizes())

    def successors(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """How often each label is followed within its edge by itself, and how often by another."""
        inner = np.ones(len(self.indices), dtype=bool)
        inner[self.indptr[1:][self.sizes() > 0] - 1] = False
        same = self.indices == np.roll(self.indices, -1)
        doubled, followed = (np.bincount(self.indices[inner & m], minlength=len(self.labels)) for m in (same, ~same))
        return doubled, followed

    def first_edge(self) -> list[Label]:
        return [self.labels[i] for i in self.indices[: self.indptr[1]]] if len(self.indptr) > 1 else []

    def take(self, chosen: NDArray[np.intp]) -> Self:
        """Edges with no ids take their present positions as ids, so that they can still be traced to their rows."""
        sizes = self.sizes()[chosen]
        indptr = np.concatenate([[0], np.cumsum(sizes)])
        source = np.repeat(self.indptr[chosen] - indptr[:-1], sizes) + np.arange(indptr[-1])
        labelled = (self.strata, self.ids, self.customers)
        strata, ids, customers = (None if x is None else [x[e] for e in chosen.tolist()] for x in labelled)
        if ids is None and not np.array_equal(chosen, np.arange(len(self.indptr) - 1)):
            ids = chosen.tolist()
        dates = None if self.dates is None else self.dates[chosen]
        taken = replace(self, indptr=indptr, indices=self.indices[source])
        return replace(taken, strata=strata, ids=ids, customers=customers, dates=dates)

    def without_edges(self, unwanted: NDArray[np.bool_]) -> Self:
        return self.take(np.flatnonzero(~unwanted)) if unwanted.any() else self

    def renamed(self, names: Sequence[Label | None]) -> Self:
        """Give each label a new name. Equal names become one node, and None removes a node."""
        labels = [name for name in dict.fromkeys(names) if name is not None]
        return self.on_nodes(labels, names)

    def on_nodes(self, nodes: Sequence[Label], names: Sequence[Label | None] | None = None) -> Self:
        """Renumber to follow `nodes`, leaving out every other label."""
        position = {label: i for i, label in enumerate(nodes)}
        numbers = np.array([position.get(name, -1) for name in names or self.labels], dtype=np.int32)
        unmeasured = {}
        for stratum, lacking in self.unmeasured.items():
            # A node made of several was measured if any of them was.
            gaps = np.fromiter(map(set(lacking).__contains__, self.labels), bool, len(self.labels))
            places = np.setdiff1d(numbers[gaps], numbers[~gaps]).tolist()
            unmeasured[stratum] = tuple(nodes[place] for place in places if place >= 0)
        renumbered = replace(self, indices=numbers[self.indices], labels=nodes, unmeasured=unmeasured)
        renumbered = replace(renumbered, categories=self._categories_on(nodes, numbers))
        return renumbered._keeping(renumbered.indices >= 0)

    def _categories_on(self, nodes: Sequence[Label], numbers: NDArray[np.int32]) -> dict[Label, Label] | None:
        """A node made of several takes the category that most of their mentions have."""
        if self.categories is None:
            return None
        votes = Counter[tuple[int, Label]]()
        for label, number, degree in zip(self.labels, numbers.tolist(), self.degrees().tolist()):
            if number >= 0 and label in self.categories:
                votes[number, self.categories[label]] += degree
        winners = dict(pair for pair, _ in reversed(votes.most_common()))
        return {nodes[number]: winners[number] for number in sorted(winners)}

    def in_order(self) -> Self:
        return self if self.ordered else self.on_nodes(sort_labels(self.labels))

    def without_repeats(self) -> Self:
        """Keep the first mention of each node in each edge."""
        keys = np.repeat(np.arange(len(self.indptr) - 1) * len(self.labels), self.sizes()) + self.indices
        if (keys[1:] > keys[:-1]).all():
            return self
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        keep = np.ones(len(keys), dtype=bool)
        keep[order[1:][keys[1:] == keys[:-1]]] = False
        return self._keeping(keep)

    def _keeping(self, keep: NDArray[np.bool_]) -> Self:
        if keep.all():
            return self
        removed_before = np.searchsorted(np.flatnonzero(~keep), self.indptr)
        return replace(self, indptr=self.indptr - removed_before, indices=self.indices[keep])


def numbering() -> defaultdict[Any, int]:
    """A dictionary that gives each new key the next number."""
    return defaultdict(count().__next__)


def collect(edges: Iterable[Collection[Any]], *, padded: bool = False, nodes: Iterable[Label] = ()) -> Incidences:
    """Number the labels of a stream of edges. Missing values are refused, unless they are a table's padding."""
    numbers = numbering()
    types = set[type]()
    number_of: Callable[[Any], int] = numbers.__getitem__
    indices = array("i")
    indptr = array("q", [0])
    next_check = _CHECK_EVERY
    try:
        for label in nodes:
            number_of(label)
        for edge in edges:
            indices.extend(map(number_of, edge))
            types.update(map(type, edge))
            indptr.append(len(indices))
            if len(indices) + len(indptr) > next_check:
                check_counts(len(numbers), len(indptr) - 1, len(indices))
                next_check += _CHECK_EVERY
    except TypeError as error:
        if "unhashable" not in str(error):
            raise
        raise unusable_label(error) from None
    check_counts(len(numbers), len(indptr) - 1, len(indices))
    found = Incidences(np.asarray(indptr, dtype=np.int64), np.asarray(indices, dtype=np.int32), list(numbers))
    return found.renamed(_checked_labels(found.labels, types, padded))


def _checked_labels(labels: Sequence[Label], types: set[type], padded: bool) -> list[Label | None]:
    truths = types & {bool, np.bool_}
    if truths and any(issubclass(kind, Number) for kind in types - truths):
        raise InputError("The labels mix True or False with numbers, and True cannot be told from 1. Use strings.")
    names = [None if is_missing(label) else plain(label) for label in labels]
    has_gaps = None in names
    if has_gaps and not padded:
        raise missing_label(labels[names.index(None)])
    # A gap makes pandas store whole numbers as floats; and where 1 meets 1.0, the order must not decide the type.
    floats = [name for name in names if isinstance(name, float)]
    has_integers = any(issubclass(kind, int | np.integer) for kind in types)
    if floats and (has_gaps or has_integers) and all(name.is_integer() for name in floats):
        names = [int(name) if isinstance(name, float) else name for name in names]
    return [None if padded and isinstance(name, str) and not name.strip() else name for name in names]


def looks_like_matrix(found: Incidences) -> bool:
    """Whether the edges, read as labels, are evidently the rows of a 0/1 matrix."""
    sizes = found.sizes()
    if len(sizes) == 0 or not all(isinstance(label, Real) and label in (0, 1) for label in found.labels):
        return False
    return bool(len(sizes) > 1 and sizes.min() == sizes.max() > 2)
