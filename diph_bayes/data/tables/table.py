"""Rows under optional column names, wherever they came from, and finding a column among them."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from diph_bayes.data.labels import is_missing, listing
from diph_bayes.data.options import Column, option
from diph_bayes.errors import InputError

SAMPLE_ROWS = 2000

Row = Sequence[Any]


@dataclass(frozen=True)
class Table:
    """`rows()` starts afresh at each call, so a large file need never be held as rows. They may be ragged."""

    rows: Callable[[], Iterator[Row]]
    names: Sequence[Any] | None = None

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
        return [row[column] for row in self.sample if column < len(row) and not is_blank(row[column])]

    def name_of(self, column: int) -> Any:
        return column + 1 if self.names is None else self.names[column]

    def find(self, column: Column, keyword: str) -> int:
        """The position of a column given by name, or else by its number counted from 1."""
        names = list(self.names or ())
        matches = [i for i, name in enumerate(names) if name == column or str(name) == str(column)]
        matches = matches or [i for i, name in enumerate(names) if name_key(name) == name_key(column)]
        if len(matches) == 1:
            return matches[0]
        asked = option(**{keyword: ...})
        if matches:
            raise InputError(f"Several columns are named {column!r}. Give {asked} a column number, counted from 1.")
        if str(column).isdecimal() and 1 <= int(column) <= self.width:
            return int(column) - 1
        known = f"The columns are {listing(names, 30)}" if names else f"The {self.width} columns have no names"
        raise InputError(f"There is no column {column!r} for {asked}. {known}; column numbers count from 1.")


def name_key(name: Any) -> str:
    """A column name without the differences among `order_id`, `Order ID` and `orderId`."""
    return re.sub(r"[\s_.-]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else is_missing(cell)


def filled(row: Row) -> list[Any]:
    """The cells of a row that hold something, without outer spaces."""
    return [cell.strip() if isinstance(cell, str) else cell for cell in row if not is_blank(cell)]


def holds_names(row: Row, names: Sequence[str]) -> bool:
    return set(map(name_key, names)) <= set(map(name_key, row))
