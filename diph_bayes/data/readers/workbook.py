"""A sheet of an xlsx workbook as a table of strings, the same as its CSV export would give."""

import re
from datetime import datetime
from io import BytesIO
from typing import Any

from diph_bayes.data import limits
from diph_bayes.data.labels import listing
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.headers import MAX_TITLE_ROWS
from diph_bayes.data.tables.table import Table, holds_names, name_key
from diph_bayes.errors import InputError, ignoring

# Excel's own limit, so a sheet that goes further is damaged.
_LAST_ROW = 2**20


def workbook_table(data: bytes, options: Options, findings: Findings, keyword: str | None = "sheet") -> Table:
    """The rows of the chosen sheet, with no header chosen yet and no blank rows. `keyword` is what chooses it."""
    import openpyxl

    try:
        # openpyxl warns about styles and extensions, which hold no data.
        with ignoring():
            book = openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=True)
            sheets = {
                sheet.title: _rows(sheet, options.skip_rows) for sheet in _candidates(book, options.sheet, keyword)
            }
    except InputError:
        raise
    except Exception as error:  # damage surfaces as almost any kind of exception
        raise InputError(f"This is not a readable xlsx workbook: {error}.") from error
    used = [title for title, rows in sheets.items() if rows]
    if not used:
        raise InputError("The workbook holds no data.")
    if options.column_names:
        names = options.column_names
        used = [t for t in used if any(holds_names(row, names) for row in sheets[t][:MAX_TITLE_ROWS])] or used
    if len(used) > 1:
        fault = f"The workbook has data in the sheets {listing(used)}."
        if keyword is None:
            raise InputError(f"{fault} Save the right one as a file of its own.")
        # A catalogue lists each id once, which the sheet of orders does not.
        lists = [title for title in used if len({row[0] for row in sheets[title]}) == len(sheets[title])]
        readings = [{keyword: title} for title in lists or used] if keyword == "names_sheet" else []
        raise Unsettled(f"{fault} Choose one with {option(**{keyword: ...})}.", *readings)
    findings.detected.append(f"xlsx sheet {used[0]!r}")
    if options.sheet is None and len(book.sheetnames) > 1:
        findings.notes.append(f"Other sheets were not used: {listing(t for t in book.sheetnames if t != used[0])}.")
    return Table(sheets[used[0]].__iter__)


def _candidates(book: Any, wanted: str | int | None, keyword: str | None) -> list[Any]:
    sheets = book.worksheets
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if sheet.title == str(wanted)]
    named = named or [sheet for sheet in sheets if name_key(sheet.title) == name_key(wanted)]
    named = named or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]
    if not named:
        asked = option(**{str(keyword): wanted})
        raise InputError(f"There is no {asked}. The sheets are {listing(book.sheetnames, 30)}.")
    return named


def _rows(sheet: Any, skip: int) -> list[list[str]]:
    sheet.reset_dimensions()  # programs often record them wrongly
    rows = []
    n_cells = 0
    for number, cells in enumerate(sheet.iter_rows(min_row=skip + 1)):
        limits.check_limit(number, _LAST_ROW, "rows in a sheet")
        n_cells += len(cells)
        limits.check_limit(n_cells, limits.MAX_SHEET_CELLS, "cells in a sheet")
        row = list(map(_text, cells))
        while row and not row[-1].strip():
            row.pop()
        if row:
            rows.append(row)
    width = max(map(len, rows), default=0)
    limits.check_limit(width * len(rows), limits.MAX_SHEET_CELLS, "cells in a sheet")
    margin = next((c for c in range(width) if any(row[c : c + 1] not in ([], [""]) for row in rows)), 0)
    return [row[margin:] + [""] * (width - len(row)) for row in rows]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # The format 000 is how a spreadsheet shows the number 7 as the code 007.
        digits = cell.number_format if re.fullmatch("0+", cell.number_format or "") else ""
        return str(int(value)).zfill(len(digits))
    return str(value)
