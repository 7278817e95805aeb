"""Reading the edges out of a table, in each of the four layouts."""

from array import array
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from diph_bayes.data.incidences import Incidences, collect, numbering
from diph_bayes.data.labels import is_missing, listing, plain, tidy
from diph_bayes.data.limits import check_counts
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.cells import list_reader
from diph_bayes.data.tables.detection import id_columns, settle_layout
from diph_bayes.data.tables.filtering import matching_rows
from diph_bayes.data.tables.onehot import marked_columns, onehot_columns
from diph_bayes.data.tables.table import Row, Table, filled, is_blank, name_key
from diph_bayes.errors import InputError

_BATCH = 512


def table_edges(table: Table, options: Options, findings: Findings) -> Incidences:
    if not table.sample:
        raise InputError("The table has no rows of data.")
    findings.layout, columns = settle_layout(table, options, findings)
    if findings.layout == "sets":
        return _sets(table, options, findings)
    if findings.layout == "onehot":
        return _onehot(table, options, findings)
    others = [name for column, name in enumerate(table.names or ()) if column not in columns]
    if weights := [name for name in others if name_key(name) in ("weight", "weights", "direction")]:
        findings.warnings.append(f"{listing(weights)} is not used: the model sees only which nodes each edge holds.")
    if findings.layout == "long":
        return _long(table, columns[0], columns[1], options, findings)
    return _lists(table, columns[0], options, findings)


def _rows(table: Table, options: Options, findings: Findings, *, ragged: bool = False) -> Iterator[Row]:
    rows = table.rows() if ragged and table.names is None and not options.where else _regular(table, ragged, findings)
    return matching_rows(table, rows, options.where, findings) if options.where else rows


def _regular(table: Table, ragged: bool, findings: Findings) -> Iterator[Row]:
    """Rows at least as wide as the header, without any copy of the header or a closing row of totals."""
    width, names = table.width, list(table.names or [None])
    marker = names[-1] if isinstance(names[-1], str) and not names[-1].isdecimal() else None
    previous: Row | None = None
    for number, row in enumerate(table.rows(), 1):
        if len(row) < width:
            row = [*row, *[""] * (width - len(row))]
        elif len(row) > width and not ragged and filled(row[width:]):
            raise InputError(
                f"Row {number:,} of the data has more values than the {width} columns: {listing(row)}. "
                f"Put quotes around a value that holds the delimiter, or give the {option(delimiter=...)}."
            )
        if isinstance(row[width - 1], str) and row[width - 1] == marker and list(map(str, row[:width])) == names:
            findings.notes.append(f"Skipped a copy of the header at row {number:,} of the data.")
            continue
        if previous is not None:
            yield previous
        previous = row
    if previous is not None and not ragged and _is_total(previous):
        findings.warnings.append(f"Skipped the last row, {listing(filled(previous), 4)}, as a row of totals.")
    elif previous is not None:
        yield previous


def _is_total(row: Row) -> bool:
    first, *rest = filled(row) or [""]
    sums = all(str(cell).lstrip("-").replace(".", "").replace(",", "").isdecimal() for cell in rest)
    return name_key(first) in ("total", "totals", "grandtotal") and sums


def _sets(table: Table, options: Options, findings: Findings) -> Incidences:
    rows = _rows(table, options, findings, ragged=True)
    if skipped := set(id_columns(table, options, findings)):
        findings.notes.append(
            f"Took {listing(map(table.name_of, sorted(skipped)))} to describe the rows, not as items."
        )
        rows = ([cell for column, cell in enumerate(row) if column not in skipped] for row in rows)
    return collect(rows, padded=True)


def _onehot(table: Table, options: Options, findings: Findings) -> Incidences:
    columns = onehot_columns(table, options, findings)
    marked = marked_columns(table, _rows(table, options, findings), columns)
    found = collect(marked, nodes=range(len(columns)))
    if table.names is None:
        findings.notes.append("The one-hot table has no header, so its nodes are numbered from 0.")
        return found
    return replace(found, labels=[plain(table.names[column]) for column in columns])


def _lists(table: Table, column: int, options: Options, findings: Findings) -> Incidences:
    name, width = table.name_of(column), table.width
    findings.detected.append(f"items in column {name!r}")
    # Under a header such as `id,items`, a list saved without quotes runs on into further cells.
    is_last = not filled((table.names or ())[column + 1 :])
    if table.names is not None and is_last and any(filled(row[column + 1 :]) for row in table.sample):
        return collect((row[column:] for row in _rows(table, options, findings, ragged=True)), padded=True)
    items_of = list_reader(
        lambda: (row[column] for row in table.rows() if column < min(len(row), width)), options.item_delimiter, findings
    )

    def edges() -> Iterator[Collection[Any]]:
        absent = 0
        for row in _rows(table, options, findings):
            if not isinstance(row[column], str | list) and is_missing(row[column]):
                absent += 1
            else:
                yield items_of(row[column])
        if absent:
            findings.warnings.append(f"Left out {counted(absent, 'row')} where {name!r} is missing.")

    return collect(edges())


def _long(table: Table, edge: int, node: int, options: Options, findings: Findings) -> Incidences:
    edge_name, node_name = table.name_of(edge), table.name_of(node)
    findings.detected.append(f"edges in column {edge_name!r}, nodes in column {node_name!r}")
    rows, numbers, edge_of_row = _rows(table, options, findings), numbering(), array("i")

    def batches() -> Iterator[list[Any]]:
        while batch := list(islice(rows, _BATCH)):
            edge_of_row.extend(map(numbers.__getitem__, [row[edge] for row in batch]))
            check_counts(edges=len(numbers))
            yield [row[node] for row in batch]

    # Blanks must hold their place until each node is paired with its edge.
    blank = object()
    nodes = collect([blank if cell == "" or cell is None else cell for cell in _plain(b)] for b in batches())
    ids = [None if is_blank(name) else tidy(name) for name in numbers]
    if None in ids:
        row = edge_of_row.index(ids.index(None)) + 1
        raise InputError(f"Row {row:,} of the data has no {edge_name!r}, so its node belongs to no edge. Fill it in.")
    merged = numbering()
    edges = np.array([merged[name] for name in ids], dtype=np.int32)[np.asarray(edge_of_row)]
    found = Incidences.from_pairs(edges, nodes.indices, len(merged), nodes.labels)
    names = [None if label is blank or is_blank(label) else label for label in found.labels]
    if None in names and all(isinstance(name, float) and name.is_integer() for name in names if name is not None):
        names = [int(name) if isinstance(name, float) else name for name in names]
    found = found.renamed(names)
    if gaps := len(edges) - len(found.indices):
        findings.warnings.append(
            f"{node_name!r} is blank in {counted(gaps, 'row')}; an edge with no other row is empty."
        )
    return found


def _plain(cells: list[Any]) -> list[Any]:
    """The cells, with None for every kind of missing value."""
    if set(map(type, cells)) <= {str, int}:
        return cells
    return [None if is_missing(cell) else cell for cell in cells]
