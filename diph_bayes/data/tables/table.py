"""Rows under optional column names, wherever they came from, and finding a column among them."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import chain, islice
from numbers import Real
from typing import Any

import numpy as np

from diph_bayes.data.labels import is_missing, listing, tidy
from diph_bayes.data.options import SET_FACTS, Column, Options, option
from diph_bayes.errors import InputError

# The rows that detection looks at. More would meet rarer values, but each guess goes through them all.
SAMPLE_ROWS = 2000
# The values that a test of their form looks at. A column of another kind seldom passes so many, and more take longer.
GLANCE = 200
# In a folder of files, the column that says which one a row is from.
FILE_COLUMN = "(file)"
# For a pandas groupby, the column that numbers the groups.
GROUP_COLUMN = "(group)"

_MEASURE = re.compile(
    r"[-+$£€]{0,2}(\d+([.,]\d{3})*([.,]\d+)?|\.\d+)([eE][-+]?\d+| ?[%€])?"
    r"|\d{1,4}[-/.:]\d\d?([-/.:T +]\d+)*( ?[AP]M|Z)?"
)

Row = Sequence[Any]
# The rows where a column is not zero, and its values there.
Entries = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Stored:
    """A table that is held by column. `numbers` gives None for a column that does not hold numbers."""

    n_rows: int
    numbers: Callable[[int], Entries | None]
    select: Callable[[list[int]], "Table"]


@dataclass(frozen=True)
class Table:
    """`rows()` starts afresh at each call, so a large file need never be held as rows. They may be ragged."""

    rows: Callable[[], Iterator[Row]]
    names: Sequence[Any] | None = None
    stored: Stored | None = None
    # A label for each row, from outside its columns, as a frame's index is.
    labels: Sequence[Any] | None = None

    @cached_property
    def sample(self) -> list[Row]:
        return list(islice(self.rows(), SAMPLE_ROWS))

    @cached_property
    def width(self) -> int:
        return len(self.names) if self.names is not None else max(map(len, self.sample), default=0)

    def after(self, n_rows: int, names: Sequence[Any] | None = None) -> "Table":
        return Table(lambda: islice(self.rows(), n_rows, None), names)

    def sampled(self, column: int) -> list[Any]:
        """The column's first values, without the blanks."""
        if column not in self._sampled:
            cells = [row[column] for row in self.sample if column < len(row)]
            self._sampled[column] = [cell for cell in cells if not is_blank(cell)]
        return self._sampled[column]

    @cached_property
    def _sampled(self) -> dict[int, list[Any]]:
        return {}

    def cells(self, column: int) -> Iterator[Any]:
        """All the column's values."""
        return (row[column] for row in self.rows() if column < len(row))

    def name_of(self, column: int) -> Any:
        return column + 1 if self.names is None else self.names[column]

    def matching(self, column: Column) -> list[int]:
        """The positions of the columns with this name, or failing that, of those that fit it as a pattern."""
        names = list(self.names or ())
        matches = [i for i, name in enumerate(names) if name == column or str(name) == str(column)]
        matches = matches or [i for i, name in enumerate(names) if name_key(name) == name_key(column)]
        return matches or [i for i, name in enumerate(names) if _fits(name, column)]

    def reference(self, column: int) -> Column:
        """How to ask for a column: by its name if that finds it, and otherwise by number."""
        name = self.name_of(column)
        return name if isinstance(name, str) and not is_blank(name) and self.matching(name) == [column] else column + 1

    def find(self, column: Column, keyword: str) -> int:
        """The position of a column given by name, or else by its number counted from 1."""
        matches = self.matching(column)
        asked = option(**{keyword: ...})
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"Several columns are named {column!r}. Give {asked} a column number, counted from 1.")
        if str(column).isdecimal() and 1 <= int(column) <= self.width:
            return int(column) - 1
        known = f"The columns are {self.headings()}" if self.names else f"The {self.width} columns are unnamed"
        raise InputError(f"There is no column {column!r} for {asked}. {known}; column numbers count from 1.")

    def headings(self) -> str:
        """The names, for a message. In a file with no header they are a row of data, which may be personal."""
        names = [str(name) for name in self.names or ()]
        measured = [name for name in names if is_measure(name)]
        # The columns of a wide table may be numbered, or be days, but then most of them are.
        if any(re.search(r"\w@\w", name) for name in names) or 0 < 4 * len(measured) <= 3 * len(names):
            return f"{len(names)}, under a first row that looks like data"
        return listing(names, 30)

    def find_all(self, columns: Sequence[Column], keyword: str) -> list[int]:
        """The positions of several columns, each once. A pattern stands for all that fit it."""
        found = ((_is_pattern(column) and self.matching(column)) or [self.find(column, keyword)] for column in columns)
        return list(dict.fromkeys(chain.from_iterable(found)))

    def asked(self, options: Options, keywords: Sequence[str]) -> list[int]:
        """The positions of the columns that these keywords name."""
        return [column for keyword in keywords for column in self.find_all(options.asked(keyword), keyword)]

    def fact_columns(self, options: Options, keywords: Sequence[str] = SET_FACTS) -> list[int]:
        filtered = [self.find(condition.column, "where") for condition in options.conditions]
        return filtered + self.asked(options, keywords)


def _is_pattern(column: Column) -> bool:
    return isinstance(column, str) and ("*" in column or "?" in column)


def _fits(name: Any, pattern: Column) -> bool:
    """Only `*` and `?` are wild, since surveys put square brackets in their headings."""
    if not _is_pattern(pattern):
        return False
    return fnmatchcase(str(tidy(name)).casefold(), str(tidy(pattern)).casefold().replace("[", "[[]"))


def nonzero(values: np.ndarray) -> Entries:
    (rows,) = (values != 0).nonzero()
    return rows, values[rows]


def name_key(name: Any) -> str:
    """A column name without the differences among `order_id`, `Order ID` and `orderId`."""
    return re.sub(r"[\s_.-]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else is_missing(cell)


def is_absent(cell: Any) -> bool:
    """Whether a cell is blank, or holds what programs write for a missing number."""
    return is_blank(cell) or (isinstance(cell, str) and cell.strip().lower() in ("na", "nan", "null", "n/a"))


def is_measure(cell: Any) -> bool:
    """Whether a cell is a number, a price, a date or a time."""
    return bool(_MEASURE.fullmatch(cell.strip())) if isinstance(cell, str) else isinstance(cell, Real | date | time)


def filled(row: Row) -> list[Any]:
    """The cells of a row that hold something, without outer spaces."""
    return [cell.strip() if isinstance(cell, str) else cell for cell in row if not is_blank(cell)]


def holds_names(row: Row, names: Sequence[str]) -> bool:
    keys = set(map(name_key, row))
    forms = ((name, name.partition(".")[0] or name) for name in names)  # the second holds the field `outer.inner`
    return all(any(name_key(form) in keys or any(_fits(cell, form) for cell in row) for form in both) for both in forms)
