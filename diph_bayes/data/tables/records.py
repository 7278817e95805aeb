"""Cells that hold records, as a shop's line items do, and their fields, which go by `outer.inner`."""

import ast
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

from diph_bayes.data.labels import listing
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.cells import is_list
from diph_bayes.data.tables.table import Row, Table, is_blank, name_key
from diph_bayes.errors import InputError, ignoring

_PAIRS = re.compile(r"[A-Za-z_][\w ]*[:=][^|]*(\|[^|:=]+[:=][^|]*)+\|?")
_NAMING = ("title", "name", "productname", "product", "item", "sku")
# Every table is searched for records, and parsing is slow, so only its top left corner is tried.
_COLUMNS_TRIED = 20
_CELLS_TRIED = 50


def _records(cell: Any) -> list[dict[Any, Any]]:
    """The records in a cell: real ones, their JSON or Python text, or `name:tea|quantity:2`."""
    if isinstance(cell, str) and "|" in cell and _PAIRS.fullmatch(cell):
        return [dict(re.findall(r"([^|:=]+)[:=]([^|]*)", cell))]
    for parse in (json.loads, ast.literal_eval):
        if isinstance(cell, str) and re.match(r"\[?\s*\{\s*[\"']", cell):
            with suppress(ValueError, SyntaxError, TypeError, RecursionError), ignoring():
                cell = parse(cell)
    return [part for part in (cell if is_list(cell) else [cell]) if isinstance(part, dict)]


def _values(cells: Sequence[Any], path: Sequence[str]) -> list[Any]:
    for key in path:
        records = list(chain.from_iterable(map(_records, cells)))
        cells = [r.get(key if key in r else {name_key(k): k for k in r}.get(name_key(key))) for r in records]
    return [value for cell in cells for value in (cell if is_list(cell) else [cell])]


def _fields(cells: Sequence[Any]) -> list[Any]:
    return list(dict.fromkeys(key for cell in cells for record in _records(cell) for key in record))


def with_field(table: Table, name: str, options: Options, findings: Findings) -> Table:
    """The table with one more column, if `name` asks for a field within others."""
    outer, *path = name.split(".")
    if not path or table.matching(name):
        return table
    columns = table.matching(outer)
    if not columns:
        return table
    cells = [cell for column in columns for cell in table.sampled(column)]
    width = table.width
    if all(map(is_blank, _values(cells, path))):
        raise InputError(f"There is no field {name!r}. The fields of {outer!r} are: {listing(_fields(cells), 30)}.")
    lacking = f"Some records have no {name!r}, and were left out of their sets."

    def rows() -> Iterator[Row]:
        for row in table.rows():
            row = [*row, *[""] * (width - len(row))]
            values = _values([row[column] for column in columns], path)
            kept = [value for value in values if not is_blank(value)]
            if len(kept) < len(values) and lacking not in findings.warnings:
                findings.warnings.append(lacking)
            is_single = name not in options.asked("items") and len(kept) < 2
            yield [*row[:width], next(iter(kept), None) if is_single else kept, *row[width:]]

    return Table(rows, [*(table.names or ()), name], labels=table.labels)


def question_records(table: Table, columns: Sequence[int], findings: Findings) -> None:
    """A record is no item, but one of its fields may be."""
    cells = [cell for column in columns[:_COLUMNS_TRIED] for cell in table.sampled(column)[:_CELLS_TRIED]]
    fields = [] if table.names is None else _fields(cells)
    if not fields:
        return
    outer = [f"{table.name_of(column)}" for column in columns]
    doubt = f"{listing(outer, 2)} holds records, with the fields {listing(fields, 30)}. Name the one that is the item"
    readings = [{"items": [f"{name}.{field}" for name in outer]} for field in fields if name_key(field) in _NAMING]
    example = option(**readings[0]) if readings else option(items=f"{outer[0]}.FIELD")
    if not all(isinstance(cell, str) and _PAIRS.fullmatch(cell) for cell in cells if _records(cell)):
        raise Unsettled(f"{doubt}, as in {example}.", *readings)
    if 2 * sum(bool(_records(cell)) for cell in cells) > len(cells):
        findings.warnings.append(f"{doubt}, as in {example}.")
