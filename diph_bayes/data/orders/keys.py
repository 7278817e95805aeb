"""Proposing the key and the item of a long table, and checking them on its rows.

A right key gives sets of more than one row, in which an item is seldom repeated, with items that recur in other sets.
Names of columns only rank the readings that pass.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.incidences import numbering
from diph_bayes.data.tables import column_names as named
from diph_bayes.data.tables.cells import is_delimited, is_list
from diph_bayes.data.tables.table import FILE_COLUMN, GLANCE, Row, Table, is_blank, is_measure, name_key
from diph_bayes.data.values.dates import is_written_date

Key = tuple[int, ...]
# These bound the search, which sorts the sample for each reading that it tries. Larger ones would miss fewer keys.
# They count the columns looked at, those tried in twos and threes as further parts of a key, and those tried as keys.
_MOST_COLUMNS = 100
_MOST_PARTS = 8
_MOST_KEYS = 6
# Beyond this share of rows, repeats of an item within a set call for an explanation.
_MANY_REPEATS = 0.2
# A key whose sets have fewer rows than this on average does little more than number the rows.
_SMALLEST_MEAN = 1.15
# Bounds on `Fit.scatter`, which is 1 if every set stands together. The first allows a few stray rows. Between the two
# the order of the rows is taken as no evidence, since a wrong doubt about a key costs the user time.
_TOGETHER = 1.05
_SCATTERED = 1.5
# A further column explains repeats only if it cuts the clashes, and multiplies the sets, by these factors.
# Weaker demands would let through a column that splits a few sets by accident.
_FEWER_CLASHES = 4
_MORE_SETS = 1.5
# Items recur in other sets, as remarks and the ids of lines do not. A higher share would miss a large catalogue.
_LEAST_RECURRING = 0.25
# An item is seldom twice in a set, whereas its category often is. Columns that clash less than this are preferred.
_FEW_CLASHES = 0.05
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


class Proposal(NamedTuple):
    key: Key
    item: int
    fill_down: bool
    # Whether a column's name supports it, besides the data.
    is_named: bool


class Sample:
    """Some rows of a table, with each column's values numbered."""

    def __init__(self, table: Table, rows: Sequence[Row]) -> None:
        self.table = table
        self.rows = rows
        self._codes: dict[int, NDArray[np.int64]] = {}

    @cached_property
    def columns(self) -> list[int]:
        """Those that hold single values, and more than one."""
        used = [column for column in range(self.table.width) if self.table.sampled(column)][:_MOST_COLUMNS]
        return [c for c in used if not any(map(is_list, self.table.sampled(c))) and self.codes(c).any()]

    def codes(self, column: int) -> NDArray[np.int64]:
        if column not in self._codes:
            numbers = numbering()
            texts = (str(row[column]) if column < len(row) else "" for row in self.rows)
            self._codes[column] = np.array([numbers[text] for text in texts], dtype=np.int64)
        return self._codes[column]

    def fill_down(self, column: int) -> None:
        stated = np.array([column < len(row) and not is_blank(row[column]) for row in self.rows])
        self._codes[column] = self.codes(column)[np.maximum.accumulate(np.arange(len(stated)) * stated)]

    def sets(self, key: Key) -> NDArray[np.int64]:
        joint = np.zeros(len(self.rows), dtype=np.int64)
        for column in key:
            joint = np.unique(joint * len(self.rows) + self.codes(column), return_inverse=True)[1]
        return joint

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


def finer_key(sample: Sample, key: Key, item: Key) -> Key | None:
    """The key with the further columns that it needs, if it joins rows that belong to different sets."""
    coarse = sample.fit(key, item)
    if coarse.repeats < _MANY_REPEATS and coarse.scatter < _SCATTERED:
        return None
    free = [c for c in sample.columns if c not in (*key, *item) and sample.is_full(c) and not sample.is_amount(c)]
    fits = {(*key, column): sample.fit((*key, column), item) for column in free}
    parts = [finer[-1] for finer, fit in fits.items() if fit.n_sets > coarse.n_sets and fit.mean_size >= _SMALLEST_MEAN]
    parts = sorted(parts, key=lambda column: fits[(*key, column)].clashes)[:_MOST_PARTS]
    fits |= {(*key, *more): sample.fit((*key, *more), item) for n in (2, 3) for more in combinations(parts, n)}

    def explains(finer: Key, fit: Fit) -> bool:
        # Numbers that start again each day lie scattered, until the day is added.
        is_time = all(sample.is_dated(c) or sample.table.name_of(c) == FILE_COLUMN for c in finer[len(key) :])
        was_scattered = coarse.scatter >= _SCATTERED
        is_together = fit.scatter < _TOGETHER
        if is_time and was_scattered and is_together:
            return True
        ends_repeats = coarse.repeats >= _MANY_REPEATS and fit.clashes <= coarse.clashes / _FEWER_CLASHES
        return ends_repeats and fit.n_sets >= _MORE_SETS * coarse.n_sets and (is_together or was_scattered)

    passing = [finer for finer, fit in fits.items() if fit.mean_size >= _SMALLEST_MEAN and explains(finer, fit)]
    # Of those that leave no more repeats than they must, the one that splits the least.
    best = min(passing, key=lambda k: (round(fits[k].repeats, 2), fits[k].n_sets, len(k)), default=None)
    return best and tuple(sorted(best))


def proposals(table: Table, without: Collection[int] = ()) -> list[Proposal]:
    """The best reading as a long table, if one stands out. A person is offered both by day and as one set."""
    sample = Sample(table, table.sample)
    columns = [column for column in sample.columns if column not in without]
    sparse = [column for column in columns if _is_stated_on_top(sample, column)]
    for column in sparse:
        sample.fill_down(column)
    for column in key_columns(sample, [c for c in columns if c in sparse or sample.is_full(c)]):
        name = table.name_of(column)
        item = _item(sample, column, columns)
        if item is None:
            continue
        is_named = _rank(sample, column) > (0, 0) or named.is_item_name(table.name_of(item))
        # With no name to go by, the key comes first, or after nothing but the ids of rows.
        if not is_named and any(sample.fit((c,), ()).mean_size > 1 for c in columns if c < column):
            continue
        keys = [finer_key(sample, (column,), (item,)) or (column,)]
        if named.is_person_name(name) and len(keys[0]) == 1:
            days = [c for c in columns if c != column and sample.is_dated(c) and sample.is_full(c)]
            keys = [(column, day) for day in days[:1] if sample.fit((column, day), (item,)).mean_size > 1] + keys
        return [Proposal(key, item, column in sparse, is_named) for key in keys]
    return []


def key_columns(sample: Sample, columns: Sequence[int]) -> list[int]:
    """The columns that may be a key, best first: by name, or because their equal values stand together."""
    table = sample.table
    usable = [c for c in columns if not named.is_item_name(table.name_of(c)) and not sample.is_amount(c)]
    usable = [c for c in usable if not named.KIND_OF_ITEM.fullmatch(name_key(table.name_of(c)))]
    fits = {column: sample.fit((column,), ()) for column in usable if not is_rounded(table.sampled(column)[:GLANCE])}
    keys = [c for c, fit in fits.items() if fit.mean_size > 1 and (fit.scatter == 1 or _rank(sample, c) > (0, 0))]
    # A time comes last, since two sets may share one.
    return sorted(
        keys,
        key=lambda c: (_rank(sample, c), ":" not in str(table.sampled(c)[0]), not sample.is_dated(c)),
        reverse=True,
    )[:_MOST_KEYS]


def is_rounded(values: Collection[object]) -> bool:
    """Whether long ids went through a spreadsheet, which keeps 15 digits and may save only 6."""
    texts = [str(value) for value in values]
    if any(re.fullmatch(r"\d([.,]\d+)?[Ee]\+\d\d", text) for text in texts):
        return True
    return bool(texts) and all(re.fullmatch(r"[1-9]\d{14}0{2,}", text) for text in texts)


def _rank(sample: Sample, column: int) -> tuple[int, int]:
    """An order or another id comes before a person, who may have several sets."""
    name = sample.table.name_of(column)
    is_together = sample.fit((column,), ()).scatter == 1
    if not (named.is_key_name(name) or named.is_id_name(name) or (is_together and named.is_serial_name(name))):
        return 0, 0
    is_sure = not named.is_person_name(name) and (named.is_key_name(name) or is_together)
    return 1 + is_sure, named.is_key_name(name)


def _is_stated_on_top(sample: Sample, column: int) -> bool:
    """Whether a column gives each of its values once, and is blank below it."""
    values = list(map(str, sample.table.sampled(column)))
    starts = column < len(sample.rows[0]) and not is_blank(sample.rows[0][column])
    is_key = column == 0 or named.is_key_name(sample.table.name_of(column))
    return is_key and starts and 1 < len(set(values)) == len(values) < len(sample.rows)


def _item(sample: Sample, key: int, columns: Sequence[int]) -> int | None:
    """The column that is named as an item is; or else the only one that behaves as one."""
    table = sample.table
    fits = {c: sample.fit((key,), (c,)) for c in _item_columns(sample, key, columns)}

    def merit(column: int) -> tuple[bool, bool, int]:
        is_text = not all(map(is_measure, table.sampled(column)))
        return is_text, "name" in str(table.name_of(column)).lower(), int(sample.codes(column).max())

    if said := [column for column in fits if named.is_item_name(table.name_of(column))]:
        return max(said, key=merit)
    labels = [c for c, fit in fits.items() if fit.recurring >= _LEAST_RECURRING and _is_label(sample, c)]
    passing = [c for c in labels if fits[c].repeats < _MANY_REPEATS or finer_key(sample, (key,), (c,))]
    if not passing:
        return None
    best = max(passing, key=lambda column: (fits[column].clashes < _FEW_CLASHES, merit(column)))
    # A gene, its variant and its kind could each be what is meant.
    others = [
        c for c in labels if c != best and merit(c)[0] == merit(best)[0] and "status" not in name_key(table.name_of(c))
    ]
    whole_key = finer_key(sample, (key,), (best,)) or (key,)
    return best if all(sample.is_constant(column, whole_key) for column in others) else None


def _item_columns(sample: Sample, key: int, columns: Sequence[int]) -> Iterator[int]:
    """Those that change within a set, and are not one of a row of numbered places."""
    table = sample.table
    grouped = {column for family in named.families(table.names or ()).values() for column in family}
    for column in columns:
        is_place = column in grouped and str(table.name_of(column))[-1].isdecimal()
        if column != key and not is_place and not sample.is_constant(column, (key,)):
            yield column


def _is_label(sample: Sample, column: int) -> bool:
    """Words will do. Numbers must be long, as codes are and a line's number or a quantity is not."""
    values = sample.table.sampled(column)
    if sample.is_dated(column) or sample.is_amount(column) or 2 * len(values) < len(sample.rows):
        return False
    if not all(map(is_measure, values)):
        return 2 * sum(map(is_delimited, values)) < len(values)
    is_long = all(str(value).isdecimal() and len(str(value)) > 2 for value in values)
    return is_long or named.is_id_name(sample.table.name_of(column)) or len(sample.columns) == 2
