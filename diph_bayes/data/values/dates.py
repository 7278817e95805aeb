"""A column of dates, with the order of day and month decided once for all of it."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.incidences import numbering
from diph_bayes.data.labels import is_missing, label_text, listing
from diph_bayes.data.options import Unsettled, option
from diph_bayes.data.values.date_text import EXCEL_EPOCH, ORDERS, day_readings, is_bare_number, split_clock
from diph_bayes.errors import InputError

_UNIX_EPOCH = datetime(1970, 1, 1)
# What a number counts from, and the seconds in each step.
_COUNTS = {"excel": (EXCEL_EPOCH, 86_400), "unix": (_UNIX_EPOCH, 1), "unix-ms": (_UNIX_EPOCH, 0.001)}
_NO_DATE = {"", "na", "nan", "nat", "null", "none", "n/a", "#n/a", "-", "0000-00-00", "0000-00-00 00:00:00"}
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# The cells read between looks at the order of day and month. Reading stops at the first look that settles it.
# Fewer would stop sooner, but on less evidence of whether the year comes first.
_CELLS_A_LOOK = 2000


class NotADate(Unsettled):
    """A cell that is no date, in any order of day and month."""


class Dates:
    """Reads the cells of one column. `cells` gives them all, and is called only if day and month are in doubt.

    `name` says in messages where the cells are. Without `has_options`, messages offer no `date_format`.
    """

    def __init__(
        self, name: str, cells: Callable[[], Iterable[Any]], date_format: str | None, *, has_options: bool = True
    ) -> None:
        self.name = name
        self.cells = cells
        self.format = date_format
        self.has_options = has_options

    def array(self, cells: Sequence[Any]) -> NDArray[np.datetime64]:
        if self.format is None and all(type(cell) is str and _PLAIN_ISO.fullmatch(cell) for cell in cells):
            with suppress(ValueError):  # the slower way names the cell
                return np.array(cells, dtype="M8[s]")
        if self.format in (None, *ORDERS) and set(map(type, cells)) == {str}:
            with suppress(InputError):
                return self._by_parts(cells)
        return self._one_by_one(cells)

    def _by_parts(self, texts: Sequence[str]) -> NDArray[np.datetime64]:
        """Times seldom recur, but their days and their clocks do, so each of those is read once."""
        parts = [text.partition(" " if " " in text else "T") for text in texts]
        days = numbering()
        clocks = numbering()
        day_codes = [days[day] for day, _, _ in parts]
        clock_codes = [clocks[clock] for _, _, clock in parts]
        split = list(map(split_clock, clocks))
        if any(rest for rest, _ in split):
            return self._one_by_one(texts)
        seconds = np.array([time.total_seconds() if time else 0 for _, time in split], dtype=np.int64)
        return self._one_by_one(list(days))[day_codes] + seconds.astype("m8[s]")[clock_codes]

    def _one_by_one(self, cells: Sequence[Any]) -> NDArray[np.datetime64]:
        # NumPy takes seconds several times faster than it takes datetimes.
        seconds = [np.nan if when is None else (when - _UNIX_EPOCH).total_seconds() for when in map(self.read, cells)]
        return np.floor(seconds).astype("M8[s]")

    def read(self, cell: Any) -> datetime | None:
        """The time on the local clock, or None for a blank."""
        if not isinstance(cell, str):
            if is_missing(cell):
                return None
            typed = _typed(cell)
            if typed is not None:
                return typed
        text = label_text(cell)
        if text.lower() in _NO_DATE:
            return None
        if self.format not in (None, *ORDERS):
            stated = self._as_stated(text)
            if stated:
                return stated
        day, clock = split_clock(text)
        readings = day_readings(day)
        if not readings:
            return self._rare_iso(text)
        order = self.order if _depends_on_order(readings) else ORDERS[0]
        if order not in readings:
            raise InputError(f"{self.name} is read {_WORDS[order]}, but holds {text!r}. Write its dates one way.")
        return readings[order] + clock if clock else readings[order]

    def _as_stated(self, text: str) -> datetime | None:
        """None for a date in ISO's form, which is how a spreadsheet's own dates arrive among those typed as text."""
        try:
            if self.format in _COUNTS:
                epoch, step = _COUNTS[self.format]
                return epoch + timedelta(seconds=round(float(text.replace(",", ".")) * step))
            pattern = str(self.format)
            return datetime.strptime(_with_lost_zeros(text, pattern), pattern).replace(tzinfo=None)
        except (ValueError, OverflowError, re.error):
            if _PLAIN_ISO.match(text):
                return None
            asked = option(date_format=self.format)
            raise NotADate(f"{self.name} holds {listing([text])}, which does not fit {asked}.") from None

    @cached_property
    def order(self) -> str:
        if self.format in ORDERS:
            return self.format
        cells = iter(self.cells())
        seen: dict[str, dict[str, datetime]] = {}
        orders = list(ORDERS)
        while len(orders) > 1:
            batch = list(islice(cells, _CELLS_A_LOOK))
            if not batch:
                break
            days = (split_clock(text)[0] for text in dict.fromkeys(map(label_text, batch)))
            seen |= {day: day_readings(day) for day in days if _depends_on_order(day_readings(day))}
            orders = _fitting(seen.values(), orders)
        if not orders:
            examples = dict.fromkeys(next(day for day in seen if order not in seen[day]) for order in ORDERS[:2])
            raise InputError(f"{self.name} mixes day and month, as in {listing(examples)}. Write its dates one way.")
        if len(orders) > 1 and _span(seen.values(), "ymd") == _span(seen.values(), orders[0]):
            orders = [order for order in orders if order != "ymd"]
        for day, readings in seen.items():
            if len({readings[order] for order in orders}) > 1:
                raise self._ambiguous(day, orders)
        return orders[0]

    def _ambiguous(self, day: str, orders: Sequence[str]) -> InputError:
        meanings = " or ".join(f"{day_readings(day)[order]:%d %B %Y}".lstrip("0") for order in orders)
        fault = f"{self.name} does not show which is the day and which the month: {day!r} may be {meanings}."
        if not self.has_options:
            return InputError(f"{fault} Write the year first, as in 2024-01-31.")
        choices = " or ".join(f"{option(date_format=order)} for {_WORDS[order]}" for order in orders)
        return Unsettled(f"{fault} Give {choices}.", *({"date_format": order} for order in orders))

    def _rare_iso(self, text: str) -> datetime:
        """Such as a week, 2024-W05, or an hour without minutes."""
        with suppress(ValueError):
            if text[4:5] == "-":
                return datetime.fromisoformat(text).replace(tzinfo=None)
        raise self._no_date(text)

    def _no_date(self, text: str) -> NotADate:
        if not is_bare_number(text):
            pattern = f" For another way to write one, give a pattern such as {option(date_format='%d.%m.%Y %Hh%M')}."
            fault = f"{self.name} holds {listing([text])}, which is not a date such as 2024-01-31."
            return NotADate(fault + pattern if self.has_options else fault)
        fault = f"{self.name} holds the bare number {text[:30]}, which does not say what it counts, or from when."
        if not self.has_options:
            return NotADate(f"{fault} Convert it first, as pandas.to_datetime(numbers, unit=...) does.")
        unit = {9: "unix", 10: "unix", 12: "unix-ms", 13: "unix-ms"}.get(len(text.partition(".")[0]))
        if unit:
            return NotADate(f"{fault} If it is Unix time, give {option(date_format=unit)}.", {"date_format": unit})
        as_days = f"If it counts days, {option(date_format='excel')} takes 1 for 31 December 1899."
        if len(text) in (5, 6):
            packed = ({"date_format": pattern} for pattern in ("%d%m%y", "%m%d%y", "%y%m%d", "%Y%m"))
            return NotADate(f"{fault} {as_days} If it is a date without separators, give its pattern.", *packed)
        return NotADate(f"{fault} {as_days}")


def is_written_date(cell: Any) -> bool:
    """Whether a cell can only be a date, as a bare number cannot."""
    if not isinstance(cell, str):
        return not is_missing(cell) and _typed(cell) is not None
    text = cell.strip()
    return not is_bare_number(text) and bool(_PLAIN_ISO.match(text) or day_readings(split_clock(text)[0]))


def date_span(text: str) -> int:
    """How many of year, month, day, hour, minute and second a date stands for: `2024-01` is a whole month."""
    if split_clock(text)[1] is not None or (_PLAIN_ISO.match(text) and len(text) > 10):
        return 6
    if is_bare_number(text):
        return 1 if len(text) == 4 else 3
    return 2 if len(re.findall(r"\d+|[^\W\d_]+", text)) == 2 else 3


def _with_lost_zeros(text: str, pattern: str) -> str:
    """A date that was stored as a number has no leading zero, and `strptime` would take 1022024 for 10 February."""
    packed = re.match(r"%[ymd](%[YymdHMS])+", pattern)
    digits = re.match(r"\d+", text)
    if not packed or not digits:
        return text
    n_lost = len(packed[0]) + 2 * packed[0].count("Y") - len(digits[0])
    # No day or month is 00, but a year may be.
    return "0" * n_lost + text if n_lost == 1 or pattern.startswith("%y") else text


def _typed(cell: Any) -> datetime | None:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("M8[s]").item()
    cell = getattr(cell, "start_time", cell)  # a pandas Period
    if isinstance(cell, datetime):
        return datetime(cell.year, cell.month, cell.day, cell.hour, cell.minute, cell.second)
    return datetime(cell.year, cell.month, cell.day) if isinstance(cell, date) else None


def _depends_on_order(readings: dict[str, datetime]) -> bool:
    return bool(readings) and not (len(readings) == 3 and readings["dmy"] == readings["mdy"] == readings["ymd"])


def _fitting(days: Iterable[dict[str, datetime]], orders: list[str]) -> list[str]:
    """The orders that read every day. 31/01/24 could be in 2031, so the year is first only if that is more compact."""
    days = list(days)
    orders = [order for order in orders if all(order in readings for readings in days)]
    if "ymd" in orders and _span(days, "ymd") > min(_span(days, order) for order in orders):
        orders.remove("ymd")
    return orders


def _span(days: Iterable[dict[str, datetime]], order: str) -> timedelta:
    moments = [readings[order] for readings in days if order in readings]
    return max(moments) - min(moments) if moments else timedelta(0)
