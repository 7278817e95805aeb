"""The likeliest readings of a table that does not settle its own layout. They are offered, never assumed."""

from collections.abc import Iterator
from itertools import chain, pairwise, takewhile
from typing import Any

from diph_bayes.data.options import Column
from diph_bayes.data.tables.cells import is_bracketed, is_delimited, is_list
from diph_bayes.data.tables.column_names import families, is_date_name, is_edge_name, is_item_name, is_person_name
from diph_bayes.data.tables.delimiters import joining_word
from diph_bayes.data.tables.descriptors import measured_columns
from diph_bayes.data.tables.onehot import are_counts
from diph_bayes.data.tables.table import Table, is_blank, is_measure

Reading = dict[str, Any]


def suggest(table: Table) -> list[Reading]:
    used = [column for column in range(table.width) if table.sampled(column)]
    readings = [*named_long_readings(table), *_counts(table, used), *_families(table), *_lists(table, used)]
    readings = readings or [*_shared(table, used)] or [*_long(table, used, used)]
    if len(used) == 2 and _overlap(table, *used):
        readings.insert(0, {"format": "sets"})
    elif not readings and not measured_columns(table, set()):
        readings.append({"format": "sets"})
    return [reading for i, reading in enumerate(readings) if reading not in readings[:i]]


def named_long_readings(table: Table) -> list[Reading]:
    """The readings as a long table whose column of items says so by its name."""
    used = [column for column in range(table.width) if table.sampled(column) and not _has_lists(table, column)]
    grouped = set(chain.from_iterable(families(table.names or ()).values()))
    items = [c for c in used if is_item_name(table.name_of(c)) and (c not in grouped or not _is_slot(table, c))]
    return [*_long(table, used, items)]


def long_readings(table: Table, without: int) -> list[Reading]:
    """The readings as a long table whose items are words that recur."""
    used = [c for c in range(table.width) if c != without and table.sampled(c) and not _has_lists(table, c)]
    items = [c for c in used if 1 < len(_distinct(table, c)) < len(table.sample) and not _is_measured(table, c)]
    return [*_long(table, used, items)]


def reference(table: Table, column: int) -> Column:
    """How to ask for a column: by its name if that finds it, and otherwise by number."""
    name = table.name_of(column)
    return name if isinstance(name, str) and not is_blank(name) and table.matching(name) == [column] else column + 1


def _is_slot(table: Table, column: int) -> bool:
    return str(table.name_of(column))[-1:].isdecimal()


def _distinct(table: Table, column: int) -> set[str]:
    return set(map(str, table.sampled(column)))


def _overlap(table: Table, first: int, second: int) -> bool:
    return not _is_measured(table, first) and not _distinct(table, first).isdisjoint(_distinct(table, second))


def _is_measured(table: Table, column: int) -> bool:
    return all(map(is_measure, table.sampled(column)))


def _has_lists(table: Table, column: int) -> bool:
    return any(map(is_list, table.sampled(column)))


def _long(table: Table, used: list[int], items: list[int]) -> Iterator[Reading]:
    def merit(column: int) -> tuple[bool, ...]:
        name = table.name_of(column)
        return not _is_measured(table, column), is_edge_name(name), "name" in str(name).lower()

    full = [column for column in used if len(table.sampled(column)) == len(table.sample)]
    repeating = [column for column in full if 1 < len(_distinct(table, column)) < len(table.sample)]
    keys = [c for c in repeating if is_edge_name(table.name_of(c)) and not is_item_name(table.name_of(c))]
    keys.sort(key=lambda column: is_person_name(table.name_of(column)))
    # With no telling name, a key shows as the first column whose equal values stand together.
    keys = keys or [column for column in repeating if _runs(table, column) == len(_distinct(table, column))]
    if not keys or not (items := [column for column in items if column != keys[0]]):
        return
    node = max(items, key=lambda column: (merit(column), len(_distinct(table, column))))
    reading = {"edge": reference(table, keys[0]), "node": reference(table, node)}
    dates = [column for column in full if is_date_name(table.name_of(column)) and column not in (keys[0], node)]
    if dates and is_person_name(table.name_of(keys[0])):
        yield reading | {"edge": [reading["edge"], reference(table, dates[0])]}
    yield reading


def _runs(table: Table, column: int) -> int:
    values = list(map(str, table.sampled(column)))
    return 1 + sum(map(str.__ne__, values, values[1:]))


def _counts(table: Table, used: list[int]) -> Iterator[Reading]:
    counts = [c for c in used if are_counts([row[c] if c < len(row) else "" for row in table.sample])]
    if len(counts) > 1 and 2 * len(counts) > len(used):
        # A column with no zero, such as an age, would be a node in every edge.
        others = [c for c in used[1:] if c not in counts and _is_measured(table, c)]
        dropped = [table.name_of(c) for c in others if not is_edge_name(table.name_of(c))]
        yield {"format": "onehot"} | ({"drop": dropped} if dropped and table.names else {})


def _families(table: Table) -> Iterator[Reading]:
    groups = sorted(families(table.names or ()).items(), key=lambda group: -len(group[1]))
    words = [group for group in groups if not all(_is_measured(table, column) for column in group[1])]
    for stem, columns in words or groups:
        exact = table.matching(f"{stem}*") == columns
        yield {"items": f"{stem}*" if exact else [reference(table, column) for column in columns]}
    # A survey may give its question one heading, over the columns of all its choices.
    starts = [column for column, name in enumerate(table.names or ()) if not is_blank(name)]
    for start, stop in pairwise([*starts, table.width]):
        if stop - start > 1 and table.sampled(start + 1):
            yield {"items": list(range(start + 1, stop + 1))}


def _lists(table: Table, used: list[int]) -> Iterator[Reading]:
    found = []
    for column in used:
        values = table.sampled(column)
        share = sum(is_list(v) or is_bracketed(v) or (is_delimited(v) and not is_measure(v)) for v in values)
        reading: Reading = {"items": reference(table, column)}
        texts = [value for value in values if isinstance(value, str) and not is_measure(value)]
        if 2 * share < len(values) and (word := joining_word(texts) or _bare_joint(texts)):
            share, reading = len(values), reading | {"item_delimiter": word}
        if 4 * share >= len(values):
            found.append((share, reading))
    yield from (reading for _, reading in sorted(found, key=lambda pair: -pair[0]))


def _bare_joint(texts: list[str]) -> str | None:
    for joint in "/+":
        parts = [part for text in set(texts) for part in text.split(joint)]
        if 2 * sum(joint in text for text in texts) > len(texts) and "" not in parts and len(set(parts)) < len(parts):
            return joint
    return None


def _shared(table: Table, used: list[int]) -> Iterator[Reading]:
    """Columns that draw on the same values, as the positions of a team do."""
    values = {column: _distinct(table, column) for column in used[:200] if not _is_measured(table, column)}
    shared = [c for c in values if any(other != c and not values[c].isdisjoint(values[other]) for other in values)]
    if shared:
        yield {"format": "sets"} if shared == used else {"items": [reference(table, column) for column in shared]}
        # A keeper plays in no other position, so the columns of words on either side may belong too.
        left = takewhile(values.__contains__, range(shared[0] - 1, -1, -1))
        right = takewhile(values.__contains__, range(shared[-1] + 1, table.width))
        if more := [*left, *right]:
            yield {"items": [reference(table, column) for column in sorted(shared + more)]}
