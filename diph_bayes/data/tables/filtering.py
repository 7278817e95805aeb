"""Choosing rows by the values in their columns."""

import operator
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from numbers import Number
from typing import Any

from diph_bayes.data.conditions import Condition
from diph_bayes.data.labels import is_missing, listing, plain, tidy
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.table import Row, Table, is_absent
from diph_bayes.data.values.amounts import amounts
from diph_bayes.errors import InputError

_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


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


def _moments(value: Any, by_day: bool) -> list[date]:
    with suppress(ValueError):
        if _ISO_DATE.match(text := _text(value)):
            moment = datetime.fromisoformat(text).replace(tzinfo=None)
            return [moment.date() if by_day else moment]
    return []


class Filter(dict[Any, bool]):
    """Whether each distinct value of one column meets a condition."""

    def __init__(self, table: Table, condition: Condition) -> None:
        self.name = condition.column
        self.operator = condition.operator
        self.wanted = condition.values
        self.column = table.find(self.name, "where")
        if self.operator in _COMPARE and len(self._magnitudes(self.wanted[0])) != 1:
            raise InputError(f"In where (--where), {self} needs a plain number, or a date such as 2024-01-31.")

    def __str__(self) -> str:
        return f"{self.name} {self.operator} {listing(self.wanted)}"

    def __missing__(self, cell: Any) -> bool:
        if self.operator in _COMPARE:
            self[cell] = not is_absent(cell) and self._compare(cell)
        else:
            self[cell] = any(_equal(cell, wanted) for wanted in self.wanted) == (self.operator == "=")
        return self[cell]

    def _magnitudes(self, value: Any) -> Sequence[Any]:
        bound = self.wanted[0]
        return _moments(value, by_day=len(bound) == 10) if _ISO_DATE.match(bound) else amounts(_text(value))

    def _compare(self, cell: Any) -> bool:
        [bound] = self._magnitudes(self.wanted[0])
        verdicts = {_COMPARE[self.operator](value, bound) for value in self._magnitudes(cell)}
        if len(verdicts) != 1:
            advice = "The column must hold plain numbers, or dates such as 2024-01-31."
            raise InputError(f"where (--where) cannot tell whether {self} for the value {listing([cell])}. {advice}")
        return verdicts.pop()

    def doubts(self) -> Iterator[str]:
        if self.operator in _COMPARE and any(map(is_absent, self)):
            yield f"Rows where {self.name!r} is missing do not meet {self}, so they were left out."
        elif self.operator == "!=" and all(self.values()):
            yield f"No row has {self.name} = {listing(self.wanted)}, so {self} left nothing out."
        elif self.operator in ("=", "!="):
            folded = {_text(wanted).casefold() for wanted in self.wanted}
            kept = self.operator == "!="
            if near := [cell for cell, met in self.items() if met == kept and _text(cell).casefold() in folded]:
                fate = "kept" if kept else "left out"
                yield f"Rows with {self.name} = {listing(near)} were {fate}: the case differs."


def matching_rows(
    table: Table, rows: Iterator[Row], conditions: Sequence[Condition], findings: Findings
) -> Iterator[Row]:
    """The rows that meet every condition."""
    filters = [Filter(table, condition) for condition in conditions]
    tally = Counter[bool]()
    for row in rows:
        matches = True
        for test in filters:
            try:
                matches &= test[row[test.column]]
            except TypeError:
                raise InputError(f"where (--where) needs single values, but {test.name!r} holds lists.") from None
        tally[matches] += 1
        if matches:
            yield row
    if not tally[True]:
        raise _nothing_matches(filters)
    findings.notes.append(f"Kept the {tally[True]:,} of {tally.total():,} rows with {' and '.join(map(str, filters))}.")
    findings.warnings += [doubt for test in filters for doubt in test.doubts()]


def _nothing_matches(filters: list[Filter]) -> InputError:
    culprits = [test for test in filters if not any(test.values())] or filters
    words = [f"No row has {' and '.join(map(str, filters))}, as where (--where) asks."]
    for test in culprits:
        words.append(f"The values of {test.name!r} are {listing(sorted(set(map(_text, test))), 50)}.")
        if comparisons := [value for value in test.wanted if str(value).startswith(("<", ">", "!="))]:
            words.append(f"To compare, write where={f'{test.name}{comparisons[0]}'!r}.")
    return InputError(" ".join(words))
