"""Rows of a long table as numbers, and how a key and an item suit them."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.incidences import numbering
from diph_bayes.data.orders.coded import Coded
from diph_bayes.data.tables import column_names as named
from diph_bayes.data.tables.cells import is_list
from diph_bayes.data.tables.table import GLANCE, Row, Table, is_blank, is_measure, name_key
from diph_bayes.data.values.dates import is_written_date

Key = tuple[int, ...]
# A number for each row, counted from 0.
Codes = NDArray[np.integer]
# The columns looked at. More would miss fewer keys, but slow the reading of a very wide table.
_MOST_COLUMNS = 100
# Dates are slow to parse, and little else passes for one, so a few cells settle whether a column holds them.
_DATES_TRIED = 20


class Fit(NamedTuple):
    """How a key and an item suit the rows."""

    n_sets: int
    mean_size: float
    # Stretches of neighbouring rows for each set: 1 if every set stands together.
    scatter: float
    # The shares of rows that repeat an item in their set, and whose item is in another set too.
    repeats: float
    recurring: float
    # The share of pairs of rows within a set that hold the same item. A random split of the sets leaves it as it is.
    clashes: float


class Sample:
    """Some rows of a table, with each column's values numbered."""

    def __init__(self, table: Table, rows: Sequence[Row]) -> None:
        self.table = table
        self.rows = rows
        self.n_rows = len(rows)
        self._codes: dict[int, Codes] = {}
        self._values: dict[int, list[Any]] = {}
        self._sets: dict[Key, Codes] = {}

    @classmethod
    def of_all(cls, table: Table, columns: Iterable[Coded], numbered: dict[Key, Codes]) -> "Sample":
        """Every row, though only as the columns that were gathered, and as the numbers of its set and its item."""
        sample = cls(table, ())
        sample._sets = {key: np.asarray(codes, dtype=np.int64) for key, codes in numbered.items()}
        sample.n_rows = len(next(iter(numbered.values())))
        for coded in columns:
            sample._codes[coded.column] = np.asarray(coded.codes)
            sample._values[coded.column] = list(coded.values)
        sample.columns = [column for column, values in sample._values.items() if len(values) > 1]
        return sample

    @cached_property
    def columns(self) -> list[int]:
        """Those that hold single values, and more than one."""
        used = [column for column in range(self.table.width) if self.table.sampled(column)][:_MOST_COLUMNS]
        return [c for c in used if not any(map(is_list, self.table.sampled(c))) and self.codes(c).any()]

    def codes(self, column: int) -> Codes:
        if column not in self._codes:
            numbers = numbering()
            texts = (str(row[column]) if column < len(row) else "" for row in self.rows)
            self._codes[column] = np.array([numbers[text] for text in texts], dtype=np.int64)
            self._values[column] = list(numbers)
        return self._codes[column]

    def values(self, column: int) -> list[Any]:
        """What each code stands for."""
        self.codes(column)
        return self._values[column]

    def fill_down(self, column: int) -> None:
        stated = np.array([column < len(row) and not is_blank(row[column]) for row in self.rows])
        self._codes[column] = self.codes(column)[np.maximum.accumulate(np.arange(len(stated)) * stated)]
        self._sets.clear()

    def sets(self, key: Key) -> Codes:
        if not key:
            return np.zeros(self.n_rows, dtype=np.int64)
        if key not in self._sets:
            joint = self.sets(key[:-1]) * self.n_rows + self.codes(key[-1])
            self._sets[key] = np.unique(joint, return_inverse=True)[1]
        return self._sets[key]

    def fit(self, key: Key, item: Key) -> Fit:
        sets = self.sets(key)
        sizes = np.bincount(sets)
        pairs, counts = np.unique(self.sets(item) * len(sets) + sets, return_counts=True)
        items = pairs // len(sets)
        return Fit(
            n_sets=len(sizes),
            mean_size=len(sets) / len(sizes),
            scatter=(np.count_nonzero(np.diff(sets)) + 1) / len(sizes),
            repeats=1 - len(pairs) / len(sets),
            recurring=float(np.mean(np.bincount(items)[items] > 1)),
            clashes=(counts @ (counts - 1)) / max(sizes @ (sizes - 1), 1),
        )

    def is_constant(self, column: int, key: Key) -> bool:
        return bool(self.sets((*key, column)).max() == self.sets(key).max())

    def n_blanks(self, column: int) -> int:
        blanks = [code for code, value in enumerate(self.values(column)) if is_blank(value)]
        return int(np.isin(self.codes(column), blanks).sum())

    def is_dated(self, column: int) -> bool:
        is_named = re.search("^date|date$|^day$", name_key(self.table.name_of(column)))
        return bool(is_named) or all(map(is_written_date, self.table.sampled(column)[:_DATES_TRIED]))

    def is_full(self, column: int) -> bool:
        """One blank is allowed, for a row of totals."""
        return len(self.table.sampled(column)) >= len(self.table.sample) - 1

    def is_amount(self, column: int) -> bool:
        """Whether a column measures its row, as a price does, rather than labels it, as a code does."""
        values = self.table.sampled(column)[:GLANCE]
        if not all(map(is_measure, values)) or self.is_dated(column):
            return False
        is_whole = all(re.fullmatch(r"\d+(\.0)?|\d+(:\d\d)+.*", str(value).strip()) for value in values)
        return not is_whole or named.is_amount_name(self.table.name_of(column))
