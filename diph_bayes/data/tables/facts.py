"""What a table says of each edge besides its items: its id, stratum, customer and date, and how often it occurs."""

import re
import zlib
from array import array
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import label_text, listing, plain, tidy
from diph_bayes.data.limits import check_counts
from diph_bayes.data.options import SET_FACTS, Options, option
from diph_bayes.data.orders.coded import Coded
from diph_bayes.data.orders.details import with_customers, with_dates
from diph_bayes.data.orders.sample import Sample
from diph_bayes.data.orders.unused import offer_unused
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.column_names import is_edge_name, is_id_name, is_private_column
from diph_bayes.data.tables.table import Row, Table, is_absent, is_blank, is_measure, name_key
from diph_bayes.errors import InputError

BLANK_STRATUM = "(blank)"


class Facts:
    """Gathers those cells as the rows go by. `spare` holds the columns that may identify a row."""

    def __init__(self, table: Table, options: Options, findings: Findings, spare: Collection[int] = ()) -> None:
        self.table = table
        self.options = options
        self.findings = findings
        self.spare = spare
        self.numbers = array("q")
        self.by, self.weights = (table.find_all(options.asked(name), name) for name in ("by", "weights"))
        self.id = _id_column(table, sorted(set(spare) - set(table.asked(options, SET_FACTS))), options)
        self.cells: dict[int, list[Any]] = {column: [] for column in (*self.by, *self.weights, *self.id)}
        self.details = [Coded(table, c, name) for name in ("customer", "date") for c in table.asked(options, [name])]

    def note(self, row: Row) -> Row:
        for column in self.details:
            column.extend([row])
        return self.note_cells(row)

    def note_cells(self, row: Row) -> Row:
        """For a caller that fills `details` itself, many rows at a time."""
        self.numbers.append(self.findings.row)
        for column, cells in self.cells.items():
            cells.append(tidy(plain(row[column])))
        return row

    def attach(self, found: Incidences, edges: np.ndarray | None = None, gaps: Sequence[Any] = ()) -> Incidences:
        """For each row, `edges` gives its edge in a long table, and `gaps` the nodes that it did not measure."""
        if edges is None:
            found = replace(found, ids=self._ids(found))
        if edges is None and self.spare:
            items = set(range(self.table.width)).difference(self.spare)
            offer_unused(Sample(self.table, self.table.sample), (), items, self.options, self.findings)
        if parts := [self._strata(column, found, edges) for column in self.by]:
            found = replace(found, strata=list(zip(*parts)) if len(parts) > 1 else parts[0])
        of_rows = np.arange(len(found.sizes())) if edges is None else edges
        for detail in self.details:
            if detail.keyword == "customer":
                found = with_customers(found, detail, of_rows, self.options, self.findings)
            else:
                found = with_dates(found, detail, of_rows, self.table, self.options, self.findings)
        found = _in_strata_by_gaps(found, gaps) if any(gaps) else found
        return self._repeated(found, edges) if self.weights else found

    def _ids(self, found: Incidences) -> Sequence[Any] | None:
        """Where rows were left out, those with no id keep their number from 0, as pandas would index them."""
        if self.id:
            return self.cells[self.id[0]]
        if self.table.labels is not None:
            return [self.table.labels[number - 1] for number in self.numbers]
        if found.ids is None and 0 < len(self.numbers) < self.findings.n_rows:
            return [number - 1 for number in self.numbers]
        return found.ids

    def _strata(self, column: int, found: Incidences, edges: np.ndarray | None) -> list[Any]:
        """A blank row defers to the others of its set, and the sets that are left blank make a stratum."""
        cells = self._of_edges(column, "by", found, edges)
        blanks = list(map(is_blank, cells))
        if any(blanks):
            fact = f"{self.table.name_of(column)!r} is blank in {counted(sum(blanks), 'set')}"
            self.findings.notes.append(f"{fact}, which make the stratum {BLANK_STRATUM!r}.")
        return [BLANK_STRATUM if blank else cell for blank, cell in zip(blanks, cells)]

    def _of_edges(self, column: int, keyword: str, found: Incidences, edges: np.ndarray | None) -> list[Any]:
        cells = self.cells[column]
        name = self.table.name_of(column)
        asked = option(**{keyword: ...})
        for number, cell in zip(self.numbers, cells):
            if (is_blank(cell) and keyword != "by") or isinstance(cell, list | dict | set | np.ndarray):
                fault = f"row {number:,} of the data has {'none' if is_blank(cell) else 'several'}"
                advice = f"Correct it, or give {option(where=f'{name}!=')}."
                raise InputError(f"{asked} needs one value of {name!r} in each row, but {fault}. {advice}")
        if keyword == "by":
            absent = sorted(cell for cell in set(cells) if is_absent(cell) and not is_blank(cell))
            if absent:
                self.findings.warnings.append(f"{name!r} holds {listing(absent)}, which was taken as a stratum.")
        if edges is None:
            return cells
        first: dict[int, Any] = {}
        for edge, cell in zip(edges.tolist(), cells):
            if not is_blank(cell) and first.setdefault(edge, cell) != cell:
                keys = self.table.asked(self.options, ["edge"])
                is_private = any(is_private_column(self.table, key, self.options) for key in keys)
                which = "one" if is_private else repr((found.ids or ())[edge])
                raise InputError(
                    f"{asked} needs one value of {name!r} for each set, but the rows of {which} "
                    f"hold {first[edge]!r} and {cell!r}. If those are two sets, add {name!r} to {option(edge=...)}."
                )
        return [first.get(edge) for edge in range(len(found.sizes()))]

    def _repeated(self, found: Incidences, edges: np.ndarray | None) -> Incidences:
        counts = []
        for cell in self._of_edges(self.weights[0], "weights", found, edges):
            text = label_text(cell)
            # 1.000 may be one or a thousand.
            if not re.fullmatch(r"\d{1,15}(\.00?|\.0{4,})?|\de\+0?\d", text):
                raise InputError(f"{option(weights=...)} takes whole numbers of times, zero or more, not {cell!r}.")
            counts.append(int(float(text)))
        check_counts(edges=sum(counts), incidences=int(found.sizes() @ np.array(counts, dtype=float)))
        self.findings.notes.append(f"Repeated {len(counts):,} edges by {self.table.name_of(self.weights[0])!r}.")
        return found.take(np.repeat(np.arange(len(counts)), counts))


def _id_column(table: Table, spare: list[int], options: Options) -> list[int]:
    """The column that identifies the rows, if one does better than the table's own labels."""
    if options.id_column and 0 in spare:
        return [0]

    def is_key(column: int) -> bool:
        values = table.sampled(column)
        return all(isinstance(value, Hashable) for value in values) and len(set(values)) == len(table.sample)

    names = {c: table.name_of(c) for c in spare if c or options.id_column is None}
    # pandas and R number the rows under no heading, which says less than any id beside it.
    titled = [c for c in names if not re.match(r"$|unnamed:|index", name_key(names[c]))]
    keys = [c for test in (is_id_name, is_edge_name) for c in titled if test(names[c])]
    if table.labels is None and 0 in names:
        measured = any(is_measure(cell) and not str(cell).isdecimal() for cell in table.sampled(0))
        if not measured:
            keys.append(0)
    return next(([column] for column in keys if is_key(column)), [])


def _in_strata_by_gaps(found: Incidences, gaps: Sequence[tuple[int, ...]]) -> Incidences:
    """Split the strata by the nodes that each edge did not measure. A pattern has the same name in any file."""
    names = {}
    for pattern in set(gaps):
        labels = sorted(str(found.labels[place]) for place in pattern)
        more = f" and {len(labels) - 3} more [{zlib.crc32(ascii(labels).encode()):08x}]" if len(labels) > 3 else ""
        names[pattern] = f"without {', '.join(labels[:3])}{more}" if pattern else "all measured"
    strata: list[Any] = [names[pattern] for pattern in gaps]
    if found.strata is not None:
        strata = [f"{old}, {new}" if pattern else old for old, new, pattern in zip(found.strata, strata, gaps)]
    lacking = {name: tuple(found.labels[i] for i in pattern) for name, pattern in dict(zip(strata, gaps)).items()}
    return replace(found, strata=strata, unmeasured=lacking)
