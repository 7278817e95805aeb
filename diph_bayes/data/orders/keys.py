"""Proposing the key and the item of a long table, and checking them on its rows.

A right key gives sets of more than one row, in which an item is seldom repeated, with items that recur in other sets.
Names of columns only rank the readings that pass.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from diph_bayes.data.guards.key import MANY_REPEATS, finer_key
from diph_bayes.data.orders.sample import Key, Sample
from diph_bayes.data.tables import column_names as named
from diph_bayes.data.tables.cells import is_delimited
from diph_bayes.data.tables.table import GLANCE, Table, is_blank, is_measure, name_key

# The columns tried as keys. Each try sorts the sample, and more would miss fewer keys.
_MOST_KEYS = 6
# Items recur in other sets, as remarks and the ids of lines do not. A higher share would miss a large catalogue.
_LEAST_RECURRING = 0.25
# An item is seldom twice in a set, whereas its category often is. Columns that clash less than this are preferred.
_FEW_CLASHES = 0.05


class Proposal(NamedTuple):
    key: Key
    item: int
    fill_down: bool
    # Whether a column's name supports it, besides the data.
    is_named: bool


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
    passing = [c for c in labels if fits[c].repeats < MANY_REPEATS or finer_key(sample, (key,), (c,))]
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
