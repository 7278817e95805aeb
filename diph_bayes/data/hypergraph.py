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
from diph_bayes.data.labelled_rows import dense_rows, introduce_to_pytensor
from diph_bayes.data.labels import Label, index_labels, locate, plain
from diph_bayes.data.limits import check_counts
from diph_bayes.data.names import Names
from diph_bayes.data.options import Column, Columns
from diph_bayes.data.positions import checked_positions, with_details, with_edge_labels
from diph_bayes.data.readers import hif
from diph_bayes.data.source import Source
from diph_bayes.data.values.series import id_text, in_edge_order, series_index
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
        An id that plainly stands for guests, as 0 may, is a blank too, with a warning.
    dates
        One date, datetime, Timestamp, Period or ISO text an edge. It is kept as a read-only `datetime64[s]` array of
        local clock times, with NaT for a blank.
    categories
        A mapping from nodes to their categories. It is kept as a dict, for the nodes that have one.

    Attributes
    ----------
    nodes
        The labels, as a tuple. Every array by node follows this order.
    indptr, indices
        The edges as read-only positions: edge `e` holds the nodes at `indices[indptr[e]:indptr[e + 1]]`.
    strata, ids, unmeasured, customers, dates, categories
        As under Parameters.
    source
        For a hypergraph from `read`, a printable record of what was detected, dropped and merged; otherwise None.

    Notes
    -----
    A pandas Series of strata, customers or dates is matched to the edges' ids by its index. Lists go by position, and
    so does a Series if the edges have no ids.

    `len` counts the edges, and iteration yields them. Two hypergraphs are equal if they have the same nodes, edges and
    strata in the same order, and the same unmeasured nodes. The order within an edge does not matter.

    Examples
    --------
    >>> import diph_bayes as db
    >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "tea"]], strata=["north", "north", "south"])
    >>> h
    Hypergraph(3 edges on 3 nodes)
    >>> h.nodes
    ('coffee', 'scone', 'tea')
    >>> h.edges
    (('tea', 'scone'), ('coffee',), ('tea',))
    >>> h.strata
    ('north', 'north', 'south')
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
        rows = series_index(edges)
        if rows is None:
            rows = series_index(ids)
        found = with_edge_labels(found, None, in_edge_order(ids, "ids", None, rows), None)
        strata = in_edge_order(strata, "strata", found.ids, rows)
        customers = in_edge_order(customers, "customers", found.ids, rows)
        dates = in_edge_order(dates, "dates", found.ids, rows)
        found = with_edge_labels(found, strata, None, unmeasured)
        self._set(with_details(found, customers, dates, categories))

    @classmethod
    def from_indices(cls, indptr: ArrayLike, indices: ArrayLike, nodes: Iterable[Label]) -> Hypergraph:
        """Build from positions: edge `e` holds the distinct nodes at `indices[indptr[e]:indptr[e + 1]]`.

        Parameters
        ----------
        indptr
            Where each edge starts in `indices`, and then where the last one ends, as in a CSR matrix.
        indices
            The members of all the edges, end to end, as positions in `nodes` counted from 0.
        nodes
            All labels, in the order that arrays should follow.

        Returns
        -------
        Hypergraph
            The edges, in the order given.

        Raises
        ------
        InputError
            For a position that is out of range or repeated in its edge, or a label given twice.

        Examples
        --------
        >>> import diph_bayes as db
        >>> db.Hypergraph.from_indices([0, 2, 3], [0, 2, 1], ["tea", "coffee", "scone"]).edges
        (('tea', 'scone'), ('coffee',))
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
        """Build from a dense or sparse 0/1 matrix of edges x nodes.

        Parameters
        ----------
        matrix
            A row for each edge and a column for each node. Any value but 0 and 1 is refused, so for counts pass
            `matrix > 0`. The index of a pandas frame gives the ids, unless it only counts the rows from 0.
        nodes
            A label for each column. By default, a frame's column names, or else 0, 1, 2 and so on.

        Returns
        -------
        Hypergraph
            An edge for each row, with the nodes in the order of the columns.

        Examples
        --------
        >>> import diph_bayes as db
        >>> db.Hypergraph.from_incidence([[1, 0, 1], [0, 1, 0]], ["tea", "coffee", "scone"]).edges
        (('tea', 'scone'), ('coffee',))
        """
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
        integer_codes: bool = False,
    ) -> Hypergraph:
        """Build from a pandas, Polars or Arrow table in any layout that `read` knows, with the same keywords.

        Whatever is not given is detected. Columns go by name, by a pattern such as "dx*", or by number from 1.

        Parameters
        ----------
        frame
            The table. A pandas groupby gives an edge for each group.
        format
            The layout: "sets" has an item in each cell, "long" a row for each node of each edge, "list" a column of
            lists, and "onehot" a column for each item.
        items
            The column whose cells each hold a list, or several that hold items. A field of the records in one goes by
            "outer.inner".
        edge, node
            The columns of a table with one row for each node of each edge. Several may together give either.
        by, weights
            The column or columns that give each set's stratum, and the column that says how many times it occurs.
        customer, date
            The columns that say whose each set is, and when it was. A set takes the earliest date of its rows.
        date_format
            How dates are written, where they do not show it: "dmy", "mdy", "ymd", "excel", "unix", "unix-ms", or a
            pattern such as "%d/%m/%Y". It holds for `where` too.
        name_column, category
            The columns with each item's name and category, in a long table or in the table of `names`. An item takes
            its commonest.
        present, absent
            With a column for each item, the cell or cells that say yes, and no. Either one settles the rest.
        unmeasured
            Blank and NA cells among such marks mean "not measured". Sets go into strata by what they lack.
        transpose
            Whether the items are in rows, and the sets in columns.
        fill_down
            In a long table, a blank key means the one above, as after merged cells.
        prefix_columns
            An item is "column=value", for a table of categories.
        where
            Keep the rows whose columns have these values, as in {"cuisine": ["thai", "greek"]}; or those that meet
            one or more conditions, as in ["Quantity>0", "Country!=France"].
        drop
            Labels that are not items. An edge that held nothing else goes too, unless the table is one-hot, and ""
            drops every empty edge.
        names, names_columns, names_sheet
            Names for ids: a mapping, a list, or a file of one name a line or of a table; that table's columns of id
            and name; and its sheet.
        id_column
            Whether the first column identifies the rows.
        item_delimiter
            The text between the items within a cell.
        integer_codes
            Give each whole number one spelling, among items, keys and customers: 4664.0 is 4664, and 541 joins 00541.

        Returns
        -------
        Hypergraph
            The sets, with any strata, ids, customers, dates and categories. Its `source` is None.

        Raises
        ------
        InputError
            If the table is ambiguous, or does not fit the keywords. The message names the option that settles it.

        Examples
        --------
        >>> import diph_bayes as db
        >>> import pandas as pd
        >>> lines = pd.DataFrame({"order": [7, 7, 8, 8], "item": ["tea", "scone", "coffee", "scone"]})
        >>> h = db.Hypergraph.from_frame(lines, edge="order", node="item")
        >>> h.edges
        (('tea', 'scone'), ('coffee', 'scone'))
        >>> h.ids
        (7, 8)
        """
        found, doubts = frame_edges(**{name: value for name, value in locals().items() if name != "cls"})
        for doubt in doubts:
            warnings.warn(doubt, DataWarning, stacklevel=2)
        return cls._from_found(found)

    @classmethod
    def from_xgi(cls, hypergraph: Any) -> Hypergraph:
        """Build from an XGI hypergraph. Dropping direction or weights draws a warning.

        Parameters
        ----------
        hypergraph
            An `xgi.Hypergraph` or `xgi.DiHypergraph`. A directed edge joins its head and its tail.

        Returns
        -------
        Hypergraph
            The same edges, with their names as `ids`, and with the nodes sorted.

        Examples
        --------
        >>> import diph_bayes as db
        >>> import xgi
        >>> other = xgi.Hypergraph({"first": ["tea", "scone"], "second": ["coffee"]})
        >>> h = db.Hypergraph.from_xgi(other)
        >>> h.nodes
        ('coffee', 'scone', 'tea')
        >>> h.ids
        ('first', 'second')
        """
        return cls._from_found(conversion.xgi_edges(hypergraph))

    @classmethod
    def from_hypernetx(cls, hypergraph: Any) -> Hypergraph:
        """Build from a HyperNetX hypergraph. Dropping direction or weights draws a warning.

        Parameters
        ----------
        hypergraph
            A `hypernetx.Hypergraph`. A directed edge joins its head and its tail.

        Returns
        -------
        Hypergraph
            The same edges, with their names as `ids`, and with the nodes sorted.

        Examples
        --------
        >>> import diph_bayes as db
        >>> import hypernetx
        >>> other = hypernetx.Hypergraph({"first": ["tea", "scone"], "second": ["coffee"]})
        >>> h = db.Hypergraph.from_hypernetx(other)
        >>> h.nodes
        ('coffee', 'scone', 'tea')
        >>> h.ids
        ('first', 'second')
        """
        return cls._from_found(conversion.hypernetx_edges(hypergraph))

    @classmethod
    def _from_found(cls, found: Incidences) -> Hypergraph:
        return cls._unchecked(found.without_repeats().in_order())

    def _found(self) -> Incidences:
        return Incidences(self.indptr, self.indices, self.nodes, True, **{name: getattr(self, name) for name in _KEPT})

    def _set(self, found: Incidences) -> None:
        introduce_to_pytensor(Hypergraph)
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
        """The number of nodes, including any that are in no edge."""
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        """The number of edges, including repeated and empty ones."""
        return len(self.indptr) - 1

    def sizes(self) -> NDArray[np.int64]:
        """The number of nodes in each edge.

        Returns
        -------
        ndarray
            One integer an edge.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "jam", "scone"]])
        >>> h.sizes().tolist()
        [2, 1, 3]
        """
        return np.diff(self.indptr)

    def degrees(self) -> NDArray[np.int64]:
        """The number of edges that hold each node.

        Returns
        -------
        ndarray
            One integer a node, in the order of `nodes`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "jam", "scone"]])
        >>> dict(zip(h.nodes, h.degrees().tolist()))
        {'coffee': 1, 'jam': 1, 'scone': 2, 'tea': 2}
        """
        return np.bincount(self.indices, minlength=self.n_nodes)

    def incidence(self) -> csr_array:
        """The edges x nodes matrix of zeros and ones.

        Returns
        -------
        scipy.sparse.csr_array
            A new matrix of floats, whose columns follow `nodes`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "jam", "scone"]])
        >>> h.incidence().toarray()
        array([[0., 0., 1., 1.],
               [1., 0., 0., 0.],
               [0., 1., 1., 1.]])
        """
        arrays = np.ones(len(self.indices)), self.indices.copy(), self.indptr.copy()
        matrix = csr_array(arrays, shape=(self.n_edges, self.n_nodes))
        matrix.sort_indices()
        return matrix

    def take(self, edges: ArrayLike) -> Hypergraph:
        """The edges at the given positions (or where a mask is true), over the same nodes.

        Parameters
        ----------
        edges
            Positions counted from 0, in any order and perhaps repeated; or a boolean mask with an entry for each edge.

        Returns
        -------
        Hypergraph
            Those edges, with their strata, ids, customers and dates. Nodes that are now in no edge are kept.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "jam", "scone"]])
        >>> h.take([1, 0]).edges
        (('coffee',), ('tea', 'scone'))
        >>> h.take(h.sizes() > 1)
        Hypergraph(2 edges on 4 nodes)
        """
        wanted = np.atleast_1d(edges)
        try:
            chosen = np.arange(self.n_edges)[wanted if wanted.size else slice(0)]
        except IndexError as error:
            raise InputError(f"Cannot take these from {self.n_edges:,} edges: {error}.") from None
        taken = self._found().take(chosen)
        # The caller chose these rows, and counts them from 0.
        return Hypergraph._unchecked(replace(taken, ids=None) if self.ids is None else taken)

    def with_empty_edges(self, ids: Iterable[Label]) -> Hypergraph:
        """Add an empty edge for each of these ids that has no edge yet.

        A file of order lines has no row for someone with no item. Yet such people are data: without them, a fit must
        condition on every set's having a node.

        Parameters
        ----------
        ids
            The ids of everyone who was observed, such as the index of a table of covariates.

        Returns
        -------
        Hypergraph
            The edges, and then the new ones, which have no customer or date.

        Raises
        ------
        InputError
            If the edges have no ids, or have strata, which the new ones would lack.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"]], ids=["ann", "cy"])
        >>> everyone = h.with_empty_edges(["ann", "bo", "cy"])
        >>> everyone.ids, everyone.edges
        (('ann', 'cy', 'bo'), (('tea', 'scone'), ('coffee',), ()))
        """
        if self.ids is None:
            raise InputError("The sets have no ids, so it cannot be told whose are missing.")
        if self.strata is not None:
            raise InputError("The added sets would have no stratum. Keep the strata as a column of the covariates.")
        known = set(map(id_text, self.ids))
        new = [plain(label) for label in dict.fromkeys(ids) if id_text(label) not in known]
        found = replace(
            self._found(),
            indptr=np.append(self.indptr, np.full(len(new), self.indptr[-1])),
            ids=[*self.ids, *new],
            customers=None if self.customers is None else [*self.customers, *[None] * len(new)],
            dates=None if self.dates is None else np.append(self.dates, np.full(len(new), "NaT", "M8[s]")),
        )
        return Hypergraph._unchecked(found)

    def write_hif(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the Hypergraph Interchange Format, with edges numbered from 0.

        Only the nodes and edges are written, and the labels must be strings or integers.

        Parameters
        ----------
        path
            The JSON file to write. It appears whole or not at all.
        overwrite
            Whether to replace a file that is already there.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "jam", "scone"]])
        >>> h.write_hif("orders.json")
        >>> db.read("orders.json") == h
        True
        """
        hif.write_hif(self.nodes, self.edges, path, overwrite)

    def to_xgi(self) -> Any:
        """The same nodes and edges as an `xgi.Hypergraph`.

        Returns
        -------
        xgi.Hypergraph
            Its edges are numbered from 0. Strata, ids and the other details are left out.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "jam", "scone"]])
        >>> other = h.to_xgi()
        >>> other.num_nodes, other.num_edges
        (4, 3)
        """
        hypergraph = conversion.optional_library("xgi").Hypergraph()
        for label in self.nodes:
            hypergraph.add_node(label)
        for edge in self.edges:
            hypergraph.add_edge(edge)
        return hypergraph

    def to_hypernetx(self) -> Any:
        """The edges as a `hypernetx.Hypergraph`, which cannot hold empty edges or unused nodes.

        Returns
        -------
        hypernetx.Hypergraph
            Each edge is named by its position here. Leaving out an edge or a node draws a warning.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "jam", "scone"]])
        >>> sorted(h.to_hypernetx().nodes)
        ['coffee', 'jam', 'scone', 'tea']
        """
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
        """The dense incidence matrix, as a plain array. Only when PyMC calls this do the labels go with it.

        Returns
        -------
        ndarray
            Zeros and ones as 32-bit integers, with a row for each edge and columns that follow `nodes`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> h = db.Hypergraph([["tea", "scone"], ["coffee"], ["tea", "jam", "scone"]])
        >>> h.to_numpy().tolist()
        [[0, 0, 1, 1], [1, 0, 0, 0], [0, 1, 1, 1]]
        """
        return dense_rows(self, np.int32, subclass=True)

    def isnull(self) -> np.bool_:
        """Say that no value is missing. PyMC asks this of observed data, as it would of a pandas frame.

        Returns
        -------
        numpy.bool
            Always false. Nodes that were not measured are listed in `unmeasured` instead.

        Examples
        --------
        >>> import diph_bayes as db
        >>> bool(db.Hypergraph([["tea", "scone"], []]).isnull())
        False
        """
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
