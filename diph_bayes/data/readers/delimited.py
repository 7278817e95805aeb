"""Delimited text as a table of strings."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from io import BytesIO, TextIOWrapper
from itertools import chain, islice

from diph_bayes.data.options import Options
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.cells import is_bracketed
from diph_bayes.data.tables.column_names import is_heading
from diph_bayes.data.tables.delimiters import MARKS, NAMES, choose_delimiter, mask_quoted
from diph_bayes.data.tables.headers import MAX_TITLE_ROWS, is_comment
from diph_bayes.data.tables.table import SAMPLE_ROWS, Table, holds_names
from diph_bayes.errors import InputError

_EXCEL_HINT = re.compile(rb'"?sep=([^\r\n])"?[ ,;\t]*(\r\n?|\n|$)', re.I)
_FENCED = re.compile(rb"\s*```\w*[ \t]*[\r\n]+(.*[\r\n])```\s*", re.S)
# A line that is one quoted cell, perhaps padded with the spreadsheet's own delimiter.
_WRAPPED = r'(?<![^\r\n])"((?:[^"\r\n]|"")++)"[%s]*+(?![^\r\n])'
# Binary files were refused earlier, so no real row can be this one.
_END = "\0"


def strip_fence(utf8: bytes) -> bytes:
    """Remove the Markdown code fence that comes along with pasted text."""
    fenced = _FENCED.fullmatch(utf8)
    return fenced[1] if fenced else utf8


def delimited_table(utf8: bytes, suffix: str, options: Options, findings: Findings) -> Table:
    """The rows of the text, with no header chosen yet. Blank rows are left out."""
    delimiter = options.delimiter
    skip = options.skip_rows
    if hint := _EXCEL_HINT.match(utf8):
        delimiter = delimiter or hint[1].decode()
        skip = max(skip, 1)
    if not options.item_delimiter:
        utf8 = _unwrapped(utf8, skip, delimiter or MARKS, findings)
    if delimiter is None:
        utf8 = _without_padding(utf8, skip)
        head = "".join(islice(_lines(utf8, skip), SAMPLE_ROWS))
        lines = [line for line in mask_quoted(head).split("\n") if line.strip() and not is_comment(line)]
        if lines and all(is_bracketed(line) for line in lines[1:] or lines) and not lines[-1].startswith("("):
            return Table(lambda: ([line.strip()] for line in _lines(utf8, skip) if line.strip()))
        if options.format == "tsv" or (suffix in (".tsv", ".tab") and "\t" in head):
            delimiter = "\t"
        else:
            delimiter = _under_header(head, options)
        if not delimiter and _is_one_column(head, lines, options):
            delimiter = "\t" if "," in (options.item_delimiter or "") else ","
        delimiter = delimiter or _detect(utf8, lines, suffix, findings)
    findings.detected.append(f"{NAMES.get(delimiter, repr(delimiter))}-separated")
    return Table(partial(_rows, utf8, delimiter, skip))


def _lines(utf8: bytes, skip: int) -> Iterator[str]:
    return islice(TextIOWrapper(BytesIO(utf8), encoding="utf-8"), skip, None)


def _unwrapped(utf8: bytes, skip: int, delimiters: str, findings: Findings) -> bytes:
    """A spreadsheet that took each line for one cell saves it in quotes: every line, or those that held a quote.

    A list in quotes looks the same, so the lines are unwrapped only if that gives a header with even rows below it.
    """
    if not (b'\n"' in utf8 or b'\r"' in utf8 or utf8.startswith(b'"')):
        return utf8
    head = [line for line in map(str.strip, islice(_lines(utf8, skip), SAMPLE_ROWS)) if line.strip(MARKS)]
    for delimiter in delimiters:
        wrapped = re.compile(_WRAPPED % MARKS.replace(delimiter, ""))
        rows = [_cells(wrapped.sub(partial(_inside, delimiter, None), line), delimiter) for line in head]
        width = len(rows[-1]) if rows else 0
        top = next((place for place, row in enumerate(rows) if len(row) > 1), 0)
        if width < 2 or any(len(row) != width for row in rows[top:]) or (top and is_heading(rows[top - 1][0])):
            continue
        body = {cell for row in rows[top:] if row != rows[top] for cell in row}
        if body and body.isdisjoint(filter(None, rows[top])):
            text = utf8.decode()
            plain = wrapped.sub(partial(_inside, delimiter, width), text)
            if plain != text:
                findings.detected.append("whole lines in quotes")
                return plain.encode()
    return utf8


def _inside(delimiter: str, width: int | None, line: re.Match[str]) -> str:
    """The line without its outer quotes, if it is a row. In a name such as "salt, coarse", a space follows."""
    inner = line[1].replace('""', '"')
    is_row = inner.count(delimiter) > inner.count(f"{delimiter} ") and width in (None, len(_cells(inner, delimiter)))
    return inner if is_row else line[0]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _without_padding(utf8: bytes, skip: int) -> bytes:
    """A spreadsheet that expects another delimiter takes each line as one cell, and pads it, as in `a,b;;`."""
    head = mask_quoted("".join(islice(_lines(utf8, skip), SAMPLE_ROWS)))
    lines = [line for line in map(str.strip, head.split("\n")) if line.strip(MARKS)]
    for mark in ";,":
        inner = [line.rstrip(mark) for line in lines]
        if 2 * sum(line.endswith(mark) for line in lines) <= len(lines):
            continue
        if max(sum(other in line for line in inner) for other in MARKS) > 2 * sum(mark in line for line in inner):
            return re.sub(rb"(?<!%b)%b++ *(?=[\r\n]|$)" % (mark.encode(), mark.encode()), b"", utf8)
    return utf8


def _is_one_column(head: str, lines: list[str], options: Options) -> bool:
    """Whether each line is a single cell that holds a list. In `lines`, the quoted fields of `head` are masked."""
    joint = options.item_delimiter
    if joint in tuple(MARKS + " ") or (lines and " " in lines[0].strip() and all(map(is_heading, lines[0].split()))):
        joint = None
    if any(mark in (line.replace(joint, "") if joint else line) for line in lines for mark in MARKS):
        return False
    quoted = [line for line in lines if '"' in line]
    is_whole = all(re.fullmatch('"[^ ]*"', line.strip()) for line in quoted)
    return bool(joint) or (is_whole and bool(re.search(f'^"[^"\n]*[{MARKS}]', head, re.M)))


def _under_header(head: str, options: Options) -> str | None:
    """The delimiter that brings out the columns asked for, as one of several."""
    if not options.column_names:
        return None
    for delimiter in MARKS + " ":
        for line in head.split("\n")[: 2 * MAX_TITLE_ROWS]:
            row = _cells(line.strip(" "), delimiter)
            if len(row) > 1 and holds_names(row, options.column_names) and (delimiter != " " or "," not in head):
                return delimiter
    return None


def _detect(utf8: bytes, lines: list[str], suffix: str, findings: Findings) -> str:
    marks = MARKS.encode()
    if len(lines) > SAMPLE_ROWS // 2 and not any(mark in line for line in lines for mark in MARKS):
        # A file sorted by size can start with thousands of single items.
        later = min((at for at in map(utf8.find, marks) if at >= 0), default=None)
        if later is not None and b'"' not in utf8:
            lines = utf8[later : later + 2**16].decode(errors="ignore").splitlines()
    padding = next((mark for mark in MARKS if any(line.rstrip(" ").endswith(mark) for line in lines)), None)
    if padding and not any(mark in line.strip() for line in lines for mark in MARKS if mark != padding):
        return padding
    if suffix in (".tsv", ".tab") and not any(mark in line for line in lines for mark in MARKS):
        return "\t"
    return choose_delimiter(lines, "delimiter", findings.warnings) or ","


def _rows(utf8: bytes, delimiter: str, skip: int) -> Iterator[list[str]]:
    lines = _lines(utf8, skip)
    if delimiter == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    if b'"' not in utf8:
        return _unquoted_rows(lines, delimiter, skip)
    return _quoted_rows(lines, delimiter, skip)


def _unquoted_rows(lines: Iterator[str], delimiter: str, skip: int) -> Iterator[list[str]]:
    """With no quote to be left open, each row needs less watching."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in filter(None, reader):
            if row[0].strip() or "".join(row).strip():
                yield row
    except csv.Error as error:
        raise InputError(f"Line {skip + reader.line_num} cannot be read: {error}.") from None


def _quoted_rows(lines: Iterator[str], delimiter: str, skip: int) -> Iterator[list[str]]:
    # Strict mode would catch an open quote too, but it refuses a space after a closing one.
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    last_line = 0
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row != [_END]:
                    raise InputError(f"A quote that opens on line {skip + last_line + 1} is never closed.")
            elif row and (row[0].strip() or "".join(row).strip()):
                yield row
            last_line = reader.line_num
    except csv.Error as error:
        raise InputError(f"Line {skip + last_line + 1} cannot be read: {error}. Is a quote left open?") from None
