"""Choosing rows by the values in their columns."""

import operator
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from numbers import Number
from typing import Any

from diph_bayes.data.conditions import Condition
from diph_bayes.data.labels import is_missing, label_text, listing, plain, tidy
from diph_bayes.data.options import Options
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.column_names import is_customer_name, is_private_name
from diph_bayes.data.tables.table import Row, Table, is_absent
from diph_bayes.data.values.amounts import amounts, is_money
from diph_bayes.data.values.date_text import day_readings, split_clock
from diph_bayes.data.values.dates import Dates, NotADate, date_span, is_written_date
from diph_bayes.errors import InputError

_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# A column with more values than this is no list of choices, and may well identify people.
_MOST_VALUES = 50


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


def _same_money(cell: Any, wanted: Any) -> bool:
    return (
        isinstance(cell, str)
        and is_money(cell.strip())
        and not {*amounts(cell.strip())}.isdisjoint(amounts(_text(wanted)))
    )


def _is_open(text: str) -> bool:
    """Whether a date's day and month could be swapped, or its day and year."""
    return len(set(day_readings(split_clock(text)[0]).values())) > 1


class Filter(dict[Any, bool]):
    """Whether each distinct value of one column meets a condition."""

    def __init__(self, table: Table, condition: Condition, options: Options) -> None:
        self.name = condition.column
        self.operator = condition.operator
        self.wanted = condition.values
        self.column = table.find(self.name, "where")
        self.is_private = self.column in table.asked(options, ["customer"]) or is_customer_name(self.name)
        self.dates = Dates(f"The column {self.name!r}", lambda: table.cells(self.column), options.date_format)
        self.days = [label_text(wanted) for wanted in self.wanted if is_written_date(wanted)]
        self.bounds = amounts(_text(self.wanted[0])) if self.operator in _COMPARE else []
        self.moments: dict[str, tuple[int, ...]] = {}
        if self.operator in _COMPARE and len(self.bounds) != 1 and not (self.days or options.date_format):
            raise InputError(f"In where (--where), {self} needs a plain number, or a date such as 2024-01-31.")

    def __str__(self) -> str:
        return f"{self.name} {self.operator} {self._shown(self.wanted)}"

    def _shown(self, values: Sequence[Any]) -> str:
        """These messages reach reports, which must name no customer."""
        return counted(len(values), "given id") if self.is_private and any(values) else listing(values)

    def __missing__(self, cell: Any) -> bool:
        if self.operator in _COMPARE:
            self[cell] = not is_absent(cell) and self._compare(cell)
        else:
            is_equal = any(_equal(cell, wanted) or _same_money(cell, wanted) for wanted in self.wanted)
            is_equal = is_equal or any(self._is_on(cell, day) for day in self.days)
            self[cell] = is_equal == (self.operator == "=")
        return self[cell]

    def _compare(self, cell: Any) -> bool:
        compare = _COMPARE[self.operator]
        if len(self.bounds) != 1 or is_written_date(cell):
            bound = self._moment(label_text(self.wanted[0]))
            when = self.dates.read(cell)
            return when is not None and compare(when.timetuple()[: len(bound)], bound)
        verdicts = {compare(value, self.bounds[0]) for value in amounts(_text(cell))}
        if len(verdicts) != 1:
            advice = "The column must hold numbers, money or dates."
            raise InputError(f"where (--where) cannot tell whether {self} for the value {listing([cell])}. {advice}")
        return verdicts.pop()

    def _is_on(self, cell: Any, day: str) -> bool:
        try:
            when = self.dates.read(cell)
            return when is not None and when.timetuple()[: date_span(day)] == self._moment(day)
        except NotADate:
            return False
        except InputError:
            # A day that is written as the column writes it needs no order of day and month.
            if not _is_open(day):
                raise
            return day_readings(split_clock(label_text(cell))[0]) == day_readings(day)

    def _moment(self, text: str) -> tuple[int, ...]:
        """The date in a condition. Where its day and month could be swapped, it is read as the column is."""
        if text not in self.moments:
            is_stated = self.dates.format is not None and not is_written_date(text)
            reader = self.dates if is_stated else Dates(f"The date in {self}", lambda: [text], None)
            if _is_open(text):
                stated = self.dates.format if self.dates.format not in ("excel", "unix", "unix-ms") else None
                reader = Dates(reader.name, lambda: chain([text], self.dates.cells()), stated)
            when = reader.read(text)
            if when is None:
                raise InputError(f"In where (--where), {self} needs a plain number, or a date such as 2024-01-31.")
            self.moments[text] = when.timetuple()[: date_span(text)]
        return self.moments[text]

    def doubts(self) -> Iterator[str]:
        if self.operator in _COMPARE and any(map(is_absent, self)):
            yield f"Rows where {self.name!r} is missing do not meet {self}, so they were left out."
        elif self.operator == "!=" and all(self.values()):
            yield f"No row has {self.name} = {self._shown(self.wanted)}, so {self} left nothing out."
        elif self.operator in ("=", "!="):
            folded = {_text(wanted).casefold() for wanted in self.wanted}
            kept = self.operator == "!="
            if near := [cell for cell, met in self.items() if met == kept and _text(cell).casefold() in folded]:
                fate = "kept" if kept else "left out"
                yield f"Rows with {self.name} = {self._shown(near)} were {fate}: the case differs."


def matching_rows(table: Table, rows: Iterator[Row], options: Options, findings: Findings) -> Iterator[Row]:
    """The rows that meet every condition."""
    filters = [Filter(table, condition, options) for condition in options.conditions]
    n_rows = 0
    n_kept = 0
    for row in rows:
        matches = True
        for test in filters:
            try:
                matches &= test[row[test.column]]
            except TypeError:
                raise InputError(f"where (--where) needs single values, but {test.name!r} holds lists.") from None
        n_rows += 1
        if matches:
            n_kept += 1
            yield row
    if not n_kept:
        raise _nothing_matches(filters)
    findings.notes.append(f"Kept the {n_kept:,} of {n_rows:,} rows with {' and '.join(map(str, filters))}.")
    findings.warnings += [doubt for test in filters for doubt in test.doubts()]


def _nothing_matches(filters: list[Filter]) -> InputError:
    culprits = [test for test in filters if not any(test.values())] or filters
    words = [f"No row has {' and '.join(map(str, filters))}, as where (--where) asks."]
    for test in culprits:
        values = sorted(set(map(_text, test)))
        is_private = test.is_private or is_private_name(test.name) or any("@" in value for value in values)
        if is_private or len(values) > _MOST_VALUES:
            words.append(f"{test.name!r} holds {counted(len(values), 'other value')}.")
        else:
            words.append(f"The values of {test.name!r} are {listing(values, _MOST_VALUES)}.")
        if comparisons := [value for value in test.wanted if str(value).startswith(("<", ">", "!="))]:
            words.append(f"To compare, write where={f'{test.name}{comparisons[0]}'!r}.")
    return InputError(" ".join(words))
