"""A list of sets over labelled nodes."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from diph_bayes.data import conversion
from diph_bayes.data.cleaning import Drop
from diph_bayes.data.conditions import Where
from diph_bayes.data.frames import frame_edges
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labelled_rows import dense_rows
from diph_bayes.data.labels import Label, index_labels, locate, plain
from diph_bayes.data.limits import check_counts
from diph_bayes.data.names import Names
from diph_bayes.data.options import Column, Columns
from diph_bayes.data.positions import checked_positions, with_details, with_edge_labels
from diph_bayes.data.readers import hif
from diph_bayes.data.source import Source
from diph_bayes.errors import DataWarning, InputError

# What stays with the edges and nodes when they are taken, renumbered or pickled.
_KEPT = ("strata", "ids", "unmeasured", "customers", "dates", "categories")


class Hypergraph:
    """A list of sets (edges) over labelled nodes. Repeated and empty edges are kept.

    Parameters
    ----------
    edges
        An iterable of edges, each an iterable of labels. A label repeated within an edge counts once.
        A pandas groupby of one column will do, as will an XGI or HyperNetX hypergraph.
        For tables and matrices see `from_frame` and `from_incidence`.
    nodes
        All labels, in the order that arrays should follow. By default, those in `edges`, sorted.
    strata, ids
        One label an edge each: the source that it came from, such as a shop or a year, and its own name.
        Both are kept as tuples, or None.
    unmeasured
        For each stratum that has any, the nodes that were not measured there. It is kept as a dict of tuples.
    customers
        One label an edge: whose it is. It is kept as a tuple, with None for a blank, which is a stranger each time.
    dates
        One date, datetime, Timestamp, Period or ISO text an edge. It is kept as a read-only `datetime64[s]` array of
        local clock times, with NaT for a blank.
    categories
        A mapping from nodes to their categories. It is kept as a dict, for the nodes that have one.

    Attributes
    ----------
    source
        For a hypergraph from `read`, a printable record of what was detected, dropped and merged; otherwise None.
    """

    nodes: tuple[Label, ...]
    indptr: NDArray[np.int64]
    indices: NDArray[np.int32]
    strata: tuple[Label, ...] | None
    ids: tuple[Label, ...] | None
    unmeasured: dict[Label, tuple[Label, ...]]
    customers: tuple[Label | None, ...] | None = None
    dates: NDArray[np.datetime64] | None = None
    categories: dict[Label, Label] | None = None
    source: Source | None = None

    def __init__(
        self,
        edges: Iterable[Iterable[Label]],
        nodes: Iterable[Label] | None = None,
        strata: Iterable[Label] | None = None,
        ids: Iterable[Label] | None = None,
        *,
        unmeasured: Mapping[Any, Iterable[Label]] | None = None,
        customers: Iterable[Label | None] | None = None,
        dates: Iterable[Any] | None = None,
        categories: Mapping[Any, Label] | None = None,
    ) -> None:
        position = None if nodes is None else index_labels(nodes)
        if isinstance(edges, Hypergraph):
            found = edges._found()
        else:
            found = conversion.any_edges(edges, None if position is None else len(position)).without_repeats()
        if position is None:
            found = found.in_order()
        else:
            locate([label for label, degree in zip(found.labels, found.degrees()) if degree], position)
            found = found.on_nodes(list(position))
        found = with_edge_labels(found, strata, ids, unmeasured)
        self._set(with_details(found, customers, dates, categories))

    @classmethod
    def from_indices(cls, indptr: ArrayLike, indices: ArrayLike, nodes: Iterable[Label]) -> Hypergraph:
        """Build from positions: edge `e` holds the distinct nodes at `indices[indptr[e]:indptr[e + 1]]`.

        Raises `InputError` for a position that is out of range or repeated in its edge, or a label given twice.
        """
        if not isinstance(nodes, Iterable):
            raise InputError(f"nodes must be a list of labels, not {nodes!r}.")
        if isinstance(nodes, range):
            check_counts(nodes=len(nodes))
        labels = tuple(nodes)
        return cls._unchecked(Incidences(*checked_positions(indptr, indices, labels), labels))

    @classmethod
    def _unchecked(cls, found: Incidences) -> Hypergraph:
        hypergraph = cls.__new__(cls)
        hypergraph._set(found)
        return hypergraph

    @classmethod
    def from_incidence(cls, matrix: Any, nodes: Iterable[Label] | None = None) -> Hypergraph:
        """Build from a dense or sparse 0/1 matrix of edges x nodes. Nodes default to 0, 1, 2 and so on."""
        return cls._from_found(conversion.matrix_edges(matrix, nodes))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        format: str | None = None,
        items: Columns | None = None,
        edge: Columns | None = None,
        node: Columns | None = None,
        by: Columns | None = None,
        weights: Column | None = None,
        customer: Column | None = None,
        date: Column | None = None,
        date_format: str | None = None,
        name_column: Column | None = None,
        category: Column | None = None,
        present: Any = None,
        absent: Any = None,
        unmeasured: bool = False,
        transpose: bool | None = None,
        fill_down: bool = False,
        prefix_columns: bool = False,
        where: Where | None = None,
        drop: Drop | None = None,
        names: Names | None = None,
        names_columns: Columns | None = None,
        names_sheet: str | int | None = None,
        id_column: bool | None = None,
        item_delimiter: str | None = None,
    ) -> Hypergraph:
        """Build from a pandas, Polars or Arrow table in any layout that `read` knows, with the same keywords.

        A pandas groupby gives an edge for each group.
        """
        found, doubts = frame_edges(**{name: value for name, value in locals().items() if name != "cls"})
        for doubt in doubts:
            warnings.warn(doubt, DataWarning, stacklevel=2)
        return cls._from_found(found)

    @classmethod
    def from_xgi(cls, hypergraph: Any) -> Hypergraph:
        """Build from an XGI hypergraph. Dropping direction or weights draws a warning."""
        return cls._from_found(conversion.xgi_edges(hypergraph))

    @classmethod
    def from_hypernetx(cls, hypergraph: Any) -> Hypergraph:
        """Build from a HyperNetX hypergraph. Dropping direction or weights draws a warning."""
        return cls._from_found(conversion.hypernetx_edges(hypergraph))

    @classmethod
    def _from_found(cls, found: Incidences) -> Hypergraph:
        return cls._unchecked(found.without_repeats().in_order())

    def _found(self) -> Incidences:
        return Incidences(self.indptr, self.indices, self.nodes, True, **{name: getattr(self, name) for name in _KEPT})

    def _set(self, found: Incidences) -> None:
        already_plain = set(map(type, found.labels)) <= {str, int}
        self.nodes = tuple(found.labels if already_plain else map(plain, found.labels))
        self.strata, self.ids = (None if x is None else tuple(x) for x in (found.strata, found.ids))
        left = set(self.strata or ()) if found.unmeasured else ()
        self.unmeasured = {name: nodes for name, nodes in found.unmeasured.items() if nodes and name in left}
        self.customers = None if found.customers is None else tuple(found.customers)
        self.dates = _read_only(found.dates)
        self.categories = None if found.categories is None else dict(found.categories)
        self.indptr = np.array(found.indptr, dtype=np.int64)
        self.indices = np.array(found.indices, dtype=np.int32)
        check_counts(self.n_nodes, self.n_edges, len(self.indices))
        self.indptr.flags.writeable = self.indices.flags.writeable = False

    @cached_property
    def edges(self) -> tuple[tuple[Label, ...], ...]:
        """One tuple of labels an edge, in input order."""
        labels = [self.nodes[i] for i in self.indices.tolist()]
        return tuple(tuple(labels[start:stop]) for start, stop in pairwise(self.indptr.tolist()))

    @property
    def n_nodes(self) -> int:
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        return len(self.indptr) - 1

    def sizes(self) -> NDArray[np.int64]:
        """The number of nodes in each edge."""
        return np.diff(self.indptr)

    def degrees(self) -> NDArray[np.int64]:
        """The number of edges that hold each node."""
        return np.bincount(self.indices, minlength=self.n_nodes)

    def incidence(self) -> csr_array:
        """The edges x nodes matrix of zeros and ones."""
        arrays = np.ones(len(self.indices)), self.indices.copy(), self.indptr.copy()
        matrix = csr_array(arrays, shape=(self.n_edges, self.n_nodes))
        matrix.sort_indices()
        return matrix

    def take(self, edges: ArrayLike) -> Hypergraph:
        """The edges at the given positions (or where a mask is true), over the same nodes."""
        wanted = np.atleast_1d(edges)
        try:
            chosen = np.arange(self.n_edges)[wanted if wanted.size else slice(0)]
        except IndexError as error:
            raise InputError(f"Cannot take these from {self.n_edges:,} edges: {error}.") from None
        taken = self._found().take(chosen)
        # The caller chose these rows, and counts them from 0.
        return Hypergraph._unchecked(replace(taken, ids=None) if self.ids is None else taken)

    def write_hif(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the Hypergraph Interchange Format, with edges numbered from 0."""
        hif.write_hif(self.nodes, self.edges, path, overwrite)

    def to_xgi(self) -> Any:
        """The same nodes and edges as an `xgi.Hypergraph`."""
        hypergraph = conversion.optional_library("xgi").Hypergraph()
        for label in self.nodes:
            hypergraph.add_node(label)
        for edge in self.edges:
            hypergraph.add_edge(edge)
        return hypergraph

    def to_hypernetx(self) -> Any:
        """The edges as a `hypernetx.Hypergraph`, which cannot hold empty edges or unused nodes."""
        hypernetx = conversion.optional_library("hypernetx")
        if not (self.sizes().all() and self.degrees().all()):
            warnings.warn("Empty edges and unused nodes were left out: HyperNetX has none.", DataWarning, stacklevel=2)
        return hypernetx.Hypergraph({number: list(edge) for number, edge in enumerate(self.edges) if edge})

    def __eq__(self, other: object) -> bool:
        """Nodes, edges and strata must be the same, in the same order. All else is ignored, as is order in an edge."""
        if not isinstance(other, Hypergraph):
            return NotImplemented
        if self.nodes != other.nodes or not np.array_equal(self.indptr, other.indptr):
            return False
        alike = (self.strata, self.unmeasured) == (other.strata, other.unmeasured)
        return alike and np.array_equal(self.incidence().indices, other.incidence().indices)

    def __hash__(self) -> int:
        return hash((self.nodes, self.n_edges, len(self.indices)))

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilding leaves out the cached edges, and makes the arrays read-only again.
        state = {name: getattr(self, name) for name in ("source", *_KEPT)}
        return type(self).from_indices, (self.indptr, self.indices, self.nodes), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, dates=_read_only(state.get("dates")))

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        """The dense incidence matrix, for `np.asarray` and `pm.observe`."""
        return dense_rows(self, np.dtype(dtype or np.int32))

    def to_numpy(self) -> NDArray[np.int32]:
        """The dense incidence matrix, as a plain array. Only when PyMC calls this do the labels go with it."""
        return dense_rows(self, np.int32, subclass=True)

    def isnull(self) -> np.bool_:
        return np.False_

    def __iter__(self) -> Iterator[tuple[Label, ...]]:
        return iter(self.edges)

    def __len__(self) -> int:
        return self.n_edges

    def __repr__(self) -> str:
        return f"Hypergraph({self.n_edges:,} edges on {self.n_nodes:,} nodes)"


def _read_only(dates: NDArray[np.datetime64] | None) -> NDArray[np.datetime64] | None:
    if dates is not None:
        dates = dates.astype("M8[s]")
        dates.flags.writeable = False
    return dates


Edges = Hypergraph | Iterable[Iterable[Label]]


def as_hypergraph(edges: Edges, nodes: Sequence[Label] | None = None) -> Hypergraph:
    """Accept edges in any supported form; with `nodes`, match them to those labels by name."""
    if isinstance(edges, Hypergraph) and (nodes is None or edges.nodes == tuple(nodes)):
        return edges
    return Hypergraph(edges, nodes)


def joined(pieces: Sequence[Hypergraph]) -> Hypergraph:
    """The edges end to end, over all their nodes."""
    nodes = tuple(dict.fromkeys(label for piece in pieces for label in piece.nodes))
    pieces = [as_hypergraph(piece, nodes) for piece in pieces]
    indptr = np.concatenate([[0], *(piece.sizes() for piece in pieces)]).cumsum()
    return Hypergraph.from_indices(indptr, np.concatenate([piece.indices for piece in pieces]), nodes)
