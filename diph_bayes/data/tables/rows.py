"""The rows of data in a table, without the copies of its header or its totals."""

from collections.abc import Iterator

from diph_bayes.data.labels import listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.filtering import matching_rows
from diph_bayes.data.tables.table import Row, Table, filled, is_blank, is_measure, name_key
from diph_bayes.errors import InputError


def chosen_rows(table: Table, options: Options, findings: Findings, *, ragged: bool = False) -> Iterator[Row]:
    if options.conditions:
        return matching_rows(table, regular_rows(table, findings, ragged=ragged), options, findings)
    as_they_are = ragged and table.names is None and table.labels is None and not options.fact_columns
    return table.rows() if as_they_are else regular_rows(table, findings, ragged=ragged)


def regular_rows(table: Table, findings: Findings, *, ragged: bool = False) -> Iterator[Row]:
    """Rows at least as wide as the header, without any copy of the header or a closing row of totals."""
    width = table.width
    names = list(table.names or [None])
    marker = names[-1] if isinstance(names[-1], str) and not names[-1].isdecimal() else None
    previous: Row | None = None
    for number, row in enumerate(table.rows(), 1):
        if len(row) < width:
            row = [*row, *[""] * (width - len(row))]
        elif len(row) > width and not ragged and filled(row[width:]) and not _is_total(row):
            # The surplus is whatever was pushed out of the last column, so it may be anyone's details.
            fault = f"Row {number:,} of the data has {len(row)} values, but there are {width} columns."
            raise InputError(f"{fault} Quote any value that holds the delimiter, or give the {option(delimiter=...)}.")
        if isinstance(row[width - 1], str) and row[width - 1] == marker and list(map(str, row[:width])) == names:
            findings.notes.append(f"Skipped a copy of the header at row {number:,} of the data.")
            continue
        if previous is not None:
            yield previous
        previous = row
        findings.row = number
    findings.n_rows = findings.row
    if previous is not None and not ragged and _is_total(previous):
        findings.n_rows -= 1
        findings.warnings.append(f"Skipped the last row, {listing(filled(previous), 4)}, as a row of totals.")
    elif previous is not None:
        yield previous


def is_opening_total(row: Row) -> bool:
    """Above the data, a row of totals must hold a number too, since `Total` alone may be a cereal."""
    return _is_total(row) and len(filled(row)) > 1


def _is_total(row: Row) -> bool:
    """The word comes first, or else the row has no key."""
    cells = filled(row)
    words = [cell for cell in cells if not is_measure(cell) and not str(cell).lstrip("-").isdecimal()]
    is_placed = len(words) == 1 and (words[0] is cells[0] or is_blank(row[0]))
    return is_placed and name_key(words[0]).rstrip(":") in ("total", "totals", "grandtotal", "grandtotals")
