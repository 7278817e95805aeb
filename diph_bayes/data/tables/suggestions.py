"""The readings that a table's names and cells point to. They are offered, never assumed; in doubt there are none."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, groupby, takewhile
from typing import Any

from diph_bayes.data.labels import listing
from diph_bayes.data.options import Column
from diph_bayes.data.tables import column_names as named
from diph_bayes.data.tables.cells import is_bracketed, is_delimited, is_list
from diph_bayes.data.tables.delimiters import joining_word
from diph_bayes.data.tables.marks import GAPS, MEANING, are_marks, is_number, word_of, words_of
from diph_bayes.data.tables.table import Table, is_blank, is_measure, name_key
from diph_bayes.data.tables.transposing import seems_transposed

Reading = dict[str, Any]
_MOST_COLUMNS = 150
_DENIALS = ("no ", "none", "wt", "wild", "absent", "neg", "-")


def suggest(table: Table) -> list[Reading]:
    used = [column for column in range(table.width) if table.sampled(column)]
    if len(used) == 2 and not _is_measured(table, used[0]) and _shared(table, used):
        return [{"format": "sets"}]
    longs = [*_long(table, used, _named_items(table), sure=1)]
    # Where a key repeats, the rows are not the sets, whatever lists or numbers they hold.
    if longs or not _keys(table, used, by_name=True):
        readings = longs or [*_marks(table, used)] or [*_item_columns(table, used), *_lists(table, used)]
        if readings or _named_items(table):
            return readings
    return [*_long(table, used, [c for c in used if not _is_measured(table, c)] or used, sure=2)]


def profile(table: Table) -> str:
    """A line for each column, with its number of distinct values and an example."""
    lines = [f"Its columns, in the first {len(table.sample):,} rows:"]
    for column in range(min(table.width, _MOST_COLUMNS)):
        example = listing((values := table.sampled(column))[len(values) // 2 :][:1]) or "nothing"
        lines.append(f"  {table.name_of(column)!r}: {len(_distinct(table, column)):,} distinct, such as {example}")
    if table.width > _MOST_COLUMNS:
        lines.append("  and more")
    return "\n".join([*lines, ""])


def named_long_readings(table: Table) -> list[Reading]:
    """The readings as a long table whose column of items says so by its name."""
    return [*_long(table, [c for c in range(table.width) if not _has_lists(table, c)], _named_items(table))]


def _named_items(table: Table) -> list[int]:
    grouped = set(chain.from_iterable(named.families(table.names or ()).values()))
    items = [c for c in range(table.width) if named.is_item_name(table.name_of(c)) and not _has_lists(table, c)]
    return [c for c in items if table.sampled(c) and not (c in grouped and str(table.name_of(c))[-1].isdecimal())]


def long_readings(table: Table, without: int) -> list[Reading]:
    """The readings as a long table whose items are words that recur."""
    used = [c for c in range(table.width) if c != without and table.sampled(c) and not _has_lists(table, c)]
    items = [c for c in used if 1 < len(_distinct(table, c)) < len(table.sample) and not _is_measured(table, c)]
    return [*_long(table, used, items)]


def reference(table: Table, column: int) -> Column:
    """How to ask for a column: by its name if that finds it, and otherwise by number."""
    name = table.name_of(column)
    return name if isinstance(name, str) and not is_blank(name) and table.matching(name) == [column] else column + 1


def _is_measured(table: Table, column: int) -> bool:
    return all(map(is_measure, table.sampled(column)))


def _has_lists(table: Table, column: int) -> bool:
    return any(map(is_list, table.sampled(column)))


def _distinct(table: Table, column: int) -> set[str]:
    return set(map(str, table.sampled(column)))


def _keys(table: Table, used: list[int], by_name: bool) -> list[int]:
    """The columns that may be a long table's key: by their names, a person last; or as equal values stand together."""
    repeating = [c for c in used if 1 < len(_distinct(table, c)) < len(table.sample) == len(table.sampled(c))]
    repeating = [c for c in repeating if not named.KIND_OF_ITEM.fullmatch(name_key(table.name_of(c)))]
    if not by_name:
        return [c for c in repeating if len(list(groupby(map(str, table.sampled(c))))) == len(_distinct(table, c))]
    names = {c: table.name_of(c) for c in repeating if not named.is_item_name(table.name_of(c))}
    keys = [c for c, name in names.items() if named.is_key_name(name) or named.is_id_name(name)]
    return sorted(keys, key=lambda c: (not named.is_key_name(names[c]), named.is_person_name(names[c])))


def _long(table: Table, used: list[int], items: list[int], sure: int = 0) -> Iterator[Reading]:
    """With `sure` at 1, the key must say what it is or come first; at 2, just one column may be fit for the items."""

    def merit(column: int) -> tuple[int, ...]:
        name = table.name_of(column)
        return not _is_measured(table, column), "name" in str(name).lower(), len(_distinct(table, column))

    if not (keys := _keys(table, used, by_name=True) or _keys(table, used, by_name=False)):
        return
    key = keys[0]
    name = table.name_of(keys[0])
    # A column that never changes within a set describes the set.
    pairs = {c: {(str(row[key]), str(row[c : c + 1])) for row in table.sample} for c in items}
    items = [c for c in items if len(pairs[c]) > len(_distinct(table, key)) or (c != key and not sure)]
    if not items or (sure > 1 and len(items) > 1) or (sure and not named.is_key_name(name) and key != used[0]):
        return
    reading = {"edge": reference(table, key), "node": reference(table, max(items, key=merit))}
    dates = [c for c in used if named.is_date_name(table.name_of(c)) and len(table.sampled(c)) == len(table.sample)]
    if dates and named.is_person_name(name) and dates[0] not in (key, *items):
        yield reading | {"edge": [reading["edge"], reference(table, dates[0])]}
    yield reading


def repeated_cell(table: Table, columns: Sequence[int]) -> str | None:
    """The commonest cell, if values often repeat within rows, as marks do and items do not. Padding is no repeat."""
    places = columns[:500]
    whole = [row for row in table.sample[:200] if len(row) >= table.width]
    rows = [["" if is_blank(c) else str(c).strip() for c in map(row.__getitem__, places)] for row in whole]
    commonest = max(counts := Counter(chain.from_iterable(rows)), key=counts.__getitem__, default="")
    repeats = 0
    for row in rows:
        while row and row[-1] == commonest:
            row.pop()
        cells = [cell for cell in row if word_of(cell) not in GAPS]
        repeats += len(set(cells)) < len(cells)
    return commonest if 5 * repeats > len(rows) > 2 else None


def _marks(table: Table, used: list[int]) -> Iterator[Reading]:
    """The readings with a column for each item."""
    words = {c: words_of(table.sampled(c)) for c in used if not named.is_edge_name(table.name_of(c))}
    numeric = [c for c in words if all(word in GAPS or word in MEANING or is_number(word) for word in words[c])]
    lacking = [c for c in numeric if len(table.sampled(c)) < len(table.sample) or words[c] & {"0", *GAPS}]
    odd = [c for c in numeric if not are_marks(words[c] - GAPS)]
    turned = seems_transposed(table.name_of(0), (table.names or [""])[1:], [] if 0 in numeric else table.sampled(0))
    base: Reading = {"transpose": True} if turned else {}
    if len(odd) == 1 < len(numeric) and name_key(table.name_of(odd[0])) in named.FREQUENCIES:
        yield {"weights": reference(table, odd[0])}
    elif len(lacking) > 1 and 2 * len(lacking) > len(used):
        if not odd or turned or not {*odd}.isdisjoint(lacking):
            yield base | {"format": "onehot"}
        elif table.names and max(odd) < min(lacking):  # ahead of the marks, numbers describe the row, as an age does
            yield {"format": "onehot", "drop": [table.name_of(column) for column in odd]}
    elif 2 * len(shared := _shared(table, used)) > len(used) and (cell := repeated_cell(table, shared)) is not None:
        means_no = not cell or cell.lower().startswith(_DENIALS)
        if means_no:
            yield base | {"absent": cell}


def _item_columns(table: Table, used: list[int]) -> Iterator[Reading]:
    """Columns that draw on the same values without repeating them, or that each stand for one choice."""
    for stem, columns in named.families(table.names or ()).items():
        values = [_distinct(table, column) for column in columns]
        are_choices = all(len(distinct) == 1 for distinct in values) or are_marks(set().union(*values))
        are_slots = named.are_numbered([*map(table.name_of, columns)]) and repeated_cell(table, columns) is None
        if (are_choices or (are_slots and values[0] & values[1])) and len(columns) > 2:
            exact = table.matching(f"{stem}*") == columns
            yield {"items": f"{stem}*" if exact else [reference(table, column) for column in columns]}
            return
    shared = _shared(table, used)
    if shared and 2 * len(shared) >= len(used) and repeated_cell(table, shared) is None:
        yield {"format": "sets"} if shared == used else {"items": [reference(table, column) for column in shared]}
        # A keeper plays in no other position, so the columns of words that follow may belong too.
        if more := [*takewhile(lambda c: not _is_measured(table, c), range(shared[-1] + 1, table.width))]:
            yield {"items": [reference(table, column) for column in shared + more]}


def _shared(table: Table, used: list[int]) -> list[int]:
    """The columns of words that have a value in common with another."""
    values = {column: _distinct(table, column) for column in used if not _is_measured(table, column)}
    counts = Counter(chain.from_iterable(values.values()))
    return [column for column in values if any(counts[value] > 1 for value in values[column])]


def _lists(table: Table, used: list[int]) -> Iterator[Reading]:
    for column in used:
        values = table.sampled(column)
        reading = {"items": reference(table, column)}
        texts = [value for value in values if isinstance(value, str) and not is_measure(value)]
        lists = [v for v in values if is_list(v) or is_bracketed(v) or (is_delimited(v) and not is_measure(v))]
        if 2 * len(lists) >= len(values) and _recombine(lists, r"[,;|]"):
            yield reading
        elif word := joining_word(texts) or next((j for j in "/+" if 2 * sum(j in t for t in texts) > len(texts)), ""):
            joins_items = _recombine(texts, re.escape(word))
            if joins_items:
                yield reading | {"item_delimiter": word}


def _recombine(cells: Sequence[Any], joint: str) -> bool:
    """Whether the parts of cells recur in other company, as items do and the clauses of remarks do not."""
    parts = [part.strip(" []{}'\"") for text in set(map(str, cells)) for part in re.split(joint, text) if part.strip()]
    return 4 * len(set(parts)) <= 3 * len(parts)
