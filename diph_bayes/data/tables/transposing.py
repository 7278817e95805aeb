"""Tables with an item in each row and a set in each column."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, dropwhile, zip_longest
from statistics import mode
from typing import Any

from diph_bayes.data.labels import listing
from diph_bayes.data.options import Options
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.column_names import KIND_OF_ITEM, are_numbered, is_id_name, is_item_name, is_key_name
from diph_bayes.data.tables.marks import GAPS, MEANING, is_number, word_of, words_of
from diph_bayes.data.tables.table import GLANCE, Row, Table, filled, is_blank, name_key

# A small table may have more columns than rows by chance, so its shape alone counts only from this width.
_WIDE = 10
_ITEM_CODE = re.compile(r"(rs|chr|ensg|snp|variant|marker|gene|otu|asv)[-_ ]?(\d|[XYM]T?\b)", re.I)


def transposed(table: Table, options: Options, findings: Findings) -> Table:
    """The columns as rows. A grid of text stays a grid, and its header is still to be found."""
    findings.detected.append("transposed")
    rows = list(dropwhile(lambda row: table.names is None and len(filled(row)) < 2, table.rows()))
    if table.names is None and len(rows) > 1 and {len(row) - 1 for row in rows[1:]} == {len(rows[0])}:
        rows[0] = ["", *rows[0]]  # R gives its column of row names no heading
    columns = list(filter(filled, zip_longest(*([] if table.names is None else [table.names]), *rows, fillvalue="")))
    names: Row | None = table.labels
    if table.names is not None and names is None and columns and _kind(columns[0]) == "text":
        names = columns.pop(0)[1:]
    kinds = list(map(_kind, columns))
    usual = mode([*filter(None, kinds), "text"])
    extra = [c for c, kind in enumerate(kinds) if usual not in ("text", kind or usual) or is_id_name(columns[c][0])]
    if options.marks:
        extra = sorted({*extra, *_without_marks(columns)})
    headings = []
    for c in reversed(extra):
        if (c or table.names) and not is_blank(columns[c][0]):
            headings.append(columns.pop(c)[0])
    if headings:
        findings.warnings.append(f"Left out {listing(headings[::-1])}, taken to describe the items.")
    if table.names is None:
        return Table(columns.__iter__, table.labels)
    return Table(lambda: (column[1:] for column in columns), names, labels=[column[0] for column in columns])


def _without_marks(columns: Sequence[Row]) -> list[int]:
    """Where marks are words, a column of remarks is known by sharing no word with any other."""
    words = [words_of(column[1:GLANCE]) for column in columns]
    counts = Counter(chain.from_iterable(words))
    lone = [c for c, own in enumerate(words) if all(counts[word] == 1 for word in own)]
    return lone if 2 * len(lone) < len(columns) else []


def _kind(column: Row) -> str:
    """What most cells below the heading are, so that a slip among them is still reported."""
    cells = [word for word in map(word_of, column[1:GLANCE]) if word not in GAPS]
    return mode(map(_kind_of_word, cells)) if cells else ""


def _kind_of_word(word: str) -> str:
    if is_number(word):
        return "number"
    return "mark" if word in MEANING else "text"


def seems_transposed(corner: Any, columns: Sequence[Any], rows: Sequence[Any], *, by_shape: bool = False) -> bool:
    """Whether a one-hot table's rows are named as items are, or its columns as samples are; or it is just wide."""
    numbered_columns, numbered_rows = (
        all(text.isdecimal() or (text[:1] == texts[0][:1] and re.search(r"\d", text)) for text in texts)
        for texts in ([*map(str, names[:GLANCE])] for names in (columns, rows))
    )
    if kind := KIND_OF_ITEM.fullmatch(name_key(corner)):
        # A numbered product may be described by its columns, but a numbered taxon or gene is counted in them.
        is_counted = kind[1] not in ("item", "product", "ingredient", "drug") and kind[2] == "id"
        return is_counted or (bool(rows) and (numbered_columns or not numbered_rows))
    if _are_keys(columns) and not is_key_name(corner) and not _are_keys(rows):
        return True
    is_wide = len(columns) > len(rows) and (numbered_columns or (by_shape and len(columns) >= _WIDE))
    are_items = bool(rows) and all(_ITEM_CODE.match(str(name)) for name in rows[:GLANCE])
    # Samples are numbered in turn more often than items are.
    count_up = len(columns) >= max(2 * len(rows), _WIDE) and are_numbered(columns) and not is_item_name(columns[0])
    are_items |= count_up and bool(rows) and not (are_numbered(rows) or _are_keys(rows) or str(rows[0]).isdecimal())
    return (are_items or (is_wide and not numbered_rows)) and not is_key_name(corner)


def _are_keys(names: Sequence[Any]) -> bool:
    return bool(names) and all(is_key_name(re.split(r"[\W\d_]", str(name))[0]) for name in names[:GLANCE])
