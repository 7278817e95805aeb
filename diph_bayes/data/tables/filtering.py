"""Choosing rows by the values in their columns."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

from diph_bayes.data.labels import is_missing, listing, plain, tidy
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.cells import is_list
from diph_bayes.data.tables.table import Row, Table
from diph_bayes.errors import InputError


def _text(value: Any) -> str:
    text = "" if is_missing(value) else str(tidy(plain(value)))
    if text.lower() in ("true", "false"):
        return text.lower()
    return re.sub(r"^(-?\d+)\.0+$|^(\d{4}-\d\d-\d\d) 00:00:00$", r"\1\2", text)


def _equal(cell: Any, wanted: Any) -> bool:
    """Text matches a number that it spells, since the command line can give only text; "007" is not "7"."""
    if _text(cell) == _text(wanted):
        return True
    try:
        return any(isinstance(value, float) for value in (cell, wanted)) and float(cell) == float(wanted)
    except (TypeError, ValueError, OverflowError):
        return isinstance(cell, Number) and cell == wanted


class _Condition(dict[Any, bool]):
    """Whether each distinct value of one column is wanted."""

    def __init__(self, table: Table, name: str, wanted: Any) -> None:
        self.name, self.column = name, table.find(name, "where")
        self.wanted = list(wanted) if is_list(wanted) or isinstance(wanted, range) else [wanted]

    def __missing__(self, cell: Any) -> bool:
        self[cell] = any(_equal(cell, wanted) for wanted in self.wanted)
        return self[cell]

    def near_misses(self) -> list[Any]:
        folded = {_text(wanted).casefold() for wanted in self.wanted}
        return [cell for cell, matches in self.items() if not matches and _text(cell).casefold() in folded]


def matching_rows(table: Table, rows: Iterator[Row], where: Mapping[str, Any], findings: Findings) -> Iterator[Row]:
    """The rows that meet every condition. A list of values stands for any one of them."""
    conditions = [_Condition(table, name, wanted) for name, wanted in where.items()]
    tally = Counter[bool]()
    for row in rows:
        matches = True
        for condition in conditions:
            try:
                matches &= condition[row[condition.column]]
            except TypeError:
                raise InputError(f"where (--where) needs single values, but {condition.name!r} holds lists.") from None
        tally[matches] += 1
        if matches:
            yield row
    asked = " and ".join(f"{condition.name} = {listing(condition.wanted)}" for condition in conditions)
    if not tally[True]:
        culprits = [condition for condition in conditions if not any(condition.values())] or conditions
        known = " ".join(f"The values of {c.name!r} are {listing(sorted(set(map(_text, c))), 50)}." for c in culprits)
        raise InputError(f"No row has {asked}, as where (--where) asks. {known}")
    findings.notes.append(f"Kept the {tally[True]:,} of {tally.total():,} rows with {asked}.")
    for condition in conditions:
        if near := condition.near_misses():
            findings.warnings.append(f"Rows with {condition.name} = {listing(near)} were left out: the case differs.")
