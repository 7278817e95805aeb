"""The readings that a table's names and cells point to. They are offered, never assumed; in doubt there are none."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, combinations, takewhile
from typing import Any

from diph_bayes.data.labels import listing
from diph_bayes.data.options import Unsettled, option
from diph_bayes.data.orders.keys import Proposal, proposals
from diph_bayes.data.tables import column_names as named
from diph_bayes.data.tables.cells import is_bracketed, is_delimited, is_list
from diph_bayes.data.tables.delimiters import joining_word
from diph_bayes.data.tables.marks import GAPS, MEANING, are_marks, is_number, word_of, words_of
from diph_bayes.data.tables.table import GLANCE, Table, is_blank, is_measure, name_key
from diph_bayes.data.tables.transposing import seems_transposed

Reading = dict[str, Any]
# A refusal describes this many columns. More would bury its message, and fewer might leave out the one that is needed.
_MOST_COLUMNS = 150
# A question offers few answers, as a seven-point scale does. Columns with more values are likelier to hold items.
_MOST_ANSWERS = 8
# The columns searched for repeats within a row. Marks repeat well within these, and more would only take time.
_COLUMNS_FOR_REPEATS = 500
# The columns and rows that are compared in pairs. The work grows as the square of the first.
_COLUMNS_IN_PAIRS = 30
_ROWS_IN_PAIRS = 300
_DENIAL = re.compile(r"(no|not|never|ref|0[/|]0)\b|none|wt|wild|absent|neg|-|[./]+$", re.I)


def suggest(table: Table) -> list[Reading]:
    used = [column for column in range(table.width) if table.sampled(column)]
    if len(used) == 2 and not _is_measured(table, used[0]) and _shared(table, used):
        return [{"format": "sets"}]
    longs = proposals(table)
    if longs and longs[0].is_named:
        return _spelled(table, longs)
    by_row = [*_ticked(table, used)] or [*_marks(table, used)] or [*_categories(table, used)]
    return by_row or [*_item_columns(table, used), *_lists(table, used)] or _spelled(table, longs)


def profile(table: Table) -> str:
    """A line for each column, with its number of distinct values, and an example unless that may be personal."""
    lines = [f"Its columns, in the first {len(table.sample):,} rows:"]
    for column in range(min(table.width, _MOST_COLUMNS)):
        values = table.sampled(column)
        line = f"  {table.name_of(column)!r}: {len(_distinct(table, column)):,} distinct"
        # Each example is from another row, so that together they describe nobody.
        example = listing([values[column * len(values) // table.width]]) if values else "nothing"
        is_private = table.names is None or named.is_private_name(table.name_of(column)) or "@" in example
        lines.append(line if is_private else f"{line}, such as {example}")
    if table.width > _MOST_COLUMNS:
        lines.append("  and more")
    return "\n".join([*lines, ""])


def long_readings(table: Table, without: Collection[int] = (), *, by_name: bool = False) -> list[Reading]:
    """The readings as a long table; `by_name`, only if its column of items says so by its name."""
    found = proposals(table, without)
    return _spelled(table, [long for long in found if not by_name or named.is_item_name(table.name_of(long.item))])


def _spelled(table: Table, longs: Sequence[Proposal]) -> list[Reading]:
    readings = []
    for long in longs:
        key = [table.reference(column) for column in long.key]
        reading: Reading = {"edge": key if len(key) > 1 else key[0], "node": table.reference(long.item)}
        readings.append(reading | {"fill_down": True} if long.fill_down else reading)
    return readings


def _is_measured(table: Table, column: int) -> bool:
    return all(map(is_measure, table.sampled(column)))


def _distinct(table: Table, column: int) -> set[str]:
    return set(map(str, table.sampled(column)))


def repeated_cell(table: Table, columns: Sequence[int]) -> str | None:
    """The commonest cell, if values often repeat within rows, as marks do and items do not. Padding is no repeat."""
    places = columns[:_COLUMNS_FOR_REPEATS]
    whole = [row for row in table.sample[:GLANCE] if len(row) >= table.width]
    rows = [["" if is_blank(c) else str(c).strip() for c in map(row.__getitem__, places)] for row in whole]
    counts = Counter(chain.from_iterable(rows))
    commonest = max(counts, key=counts.__getitem__, default="")
    repeats = 0
    n_used = 0
    n_early = 0
    for row in rows:
        while row and row[-1] == commonest:
            row.pop()
        cells = [cell for cell in row if word_of(cell) not in GAPS]
        repeats += len(set(cells)) < len(cells)
        n_used += bool(row)
        n_early += commonest in row
    # Padding never comes before an item, as a no does before a yes.
    if n_early > 1 and len(counts) <= _MOST_ANSWERS and denials([commonest]):
        return commonest
    return commonest if 5 * repeats > n_used and min(len(rows), 3 * repeats) > 2 else None


def denials(answers: Iterable[str]) -> list[str]:
    return sorted(answer for answer in answers if _DENIAL.match(answer))


def are_categories(table: Table, columns: Sequence[int]) -> bool:
    """Whether columns with different meanings share a value, which turns up in both at once as often as by chance."""
    compared = columns[:_COLUMNS_IN_PAIRS]
    full = [c for c in compared if len(_distinct(table, c)) <= _MOST_ANSWERS < len(table.sampled(c))]
    stems = {re.sub(r"\d+", "", str(table.name_of(column))) for column in full}
    # Numbered columns are places for items, and two answers are a yes and a no.
    if len(stems) < 2 or len(set().union(*(_distinct(table, column) for column in full))) < 3:
        return False
    rows = table.sample[:_ROWS_IN_PAIRS]
    cells = [[word_of(row[column]) if column < len(row) else "" for row in rows] for column in full]
    for first, second in combinations(cells, 2):
        chance = sum(first.count(word) * second.count(word) for word in set(first) - GAPS) / len(first)
        observed = sum(a == b and a not in GAPS for a, b in zip(first, second))
        if 2 * observed >= chance >= 2:
            return True
    return False


def _categories(table: Table, used: list[int]) -> Iterator[Reading]:
    columns = [c for c in used if len(_distinct(table, c)) <= _MOST_ANSWERS and not _is_measured(table, c)]
    # A key that repeats would make these the lines of a long table.
    keys = [c for c in used if named.is_key_name(table.name_of(c)) and len(_distinct(table, c)) < len(table.sample)]
    if 2 * len(columns) > len(used) and set(keys) <= set(columns) and are_categories(table, columns):
        yield {"items": [table.reference(column) for column in columns], "prefix_columns": True}


def _ticked(table: Table, used: list[int]) -> Iterator[Reading]:
    """The boxes of a form share a stem and hold only marks, so the numbers beside them are answers of another kind."""
    families = named.families(table.names or ())
    ticked = {
        stem: cs for stem, cs in families.items() if all(are_marks(words_of(table.sampled(c)) - GAPS) for c in cs)
    }
    boxes = sorted(chain.from_iterable(ticked.values()))
    others = [c for c in used if c not in boxes and not named.is_edge_name(table.name_of(c))]
    are_boxes = any(stem.endswith("___") for stem in ticked) or len(boxes) > 2 * len(others)
    if boxes and others and are_boxes and not any(name_key(table.name_of(c)) in named.FREQUENCIES for c in others):
        exact = all(table.matching(f"{stem}*") == columns for stem, columns in ticked.items())
        items = [f"{stem}*" for stem in ticked] if exact else [table.reference(column) for column in boxes]
        yield {"items": items if len(items) > 1 else items[0]}


def _marks(table: Table, used: list[int]) -> Iterator[Reading]:
    """The readings with a column for each item."""
    words = {c: words_of(table.sampled(c)) for c in used if not named.is_edge_name(table.name_of(c))}
    numeric = [c for c in words if all(word in GAPS or word in MEANING or is_number(word) for word in words[c])]
    lacking = [c for c in numeric if len(table.sampled(c)) < len(table.sample) or words[c] & {"0", *GAPS}]
    odd = [c for c in numeric if not are_marks(words[c] - GAPS)]
    turned = seems_transposed(table.name_of(0), (table.names or [""])[1:], [] if 0 in numeric else table.sampled(0))
    base: Reading = {"transpose": True} if turned else {}
    if len(odd) == 1 < len(numeric) and name_key(table.name_of(odd[0])) in named.FREQUENCIES:
        yield {"weights": table.reference(odd[0])}
    elif len(lacking) > 1 and 2 * len(lacking) > len(used):
        if not odd or turned or not {*odd}.isdisjoint(lacking):
            yield base | {"format": "onehot"}
        elif table.names and max(odd) < min(lacking):  # ahead of the marks, numbers describe the row, as an age does
            yield {"format": "onehot", "drop": [table.name_of(column) for column in odd]}
    else:
        shared = _shared(table, used)
        cell = repeated_cell(table, shared) if 2 * len(shared) > len(used) else None
        if cell is None:
            return
        answers = set().union(*(_distinct(table, column) for column in shared))
        said_no = denials(answers) if len(answers) <= _MOST_ANSWERS else denials([cell])
        if said_no or not cell:
            yield base | {"absent": said_no if len(said_no) > 1 else next(iter(said_no), cell)}


def _item_columns(table: Table, used: list[int]) -> Iterator[Reading]:
    """Columns that draw on the same values without repeating them, or that each stand for one choice."""
    for stem, columns in named.families(table.names or ()).items():
        values = [_distinct(table, column) for column in columns]
        are_choices = all(len(distinct) == 1 for distinct in values) or are_marks(set().union(*values))
        are_slots = named.are_numbered([*map(table.name_of, columns)]) and repeated_cell(table, columns) is None
        if (are_choices or (are_slots and values[0] & values[1])) and len(columns) > 2:
            exact = table.matching(f"{stem}*") == columns
            yield {"items": f"{stem}*" if exact else [table.reference(column) for column in columns]}
            return
    shared = _shared(table, used)
    if shared and 2 * len(shared) >= len(used) and repeated_cell(table, shared) is None:
        yield {"format": "sets"} if shared == used else {"items": [table.reference(column) for column in shared]}
        # A keeper plays in no other position, so the columns of words that follow may belong too.
        if more := [*takewhile(lambda c: not _is_measured(table, c), range(shared[-1] + 1, table.width))]:
            yield {"items": [table.reference(column) for column in shared + more]}


def _shared(table: Table, used: list[int]) -> list[int]:
    """The columns of words that have a value in common with another."""
    # The genotype 0/0 looks like a date.
    words = [c for c in used if not _is_measured(table, c) or "0/0" in table.sampled(c)]
    values = {column: _distinct(table, column) for column in words}
    counts = Counter(chain.from_iterable(values.values()))
    return [column for column in values if any(counts[value] > 1 for value in values[column])]


def question_answers(table: Table, columns: Sequence[int]) -> None:
    """Refuse columns that hold a few answers over and over, since the questions are then the items."""
    answers = sorted(set().union(*(_distinct(table, column) for column in columns)))
    is_full = all(len(table.sampled(column)) == len(table.sample) for column in columns)
    said_no = denials(answers)
    are_slots = named.are_numbered([table.name_of(column) for column in columns])
    if (
        len(answers) > _MOST_ANSWERS
        or not (said_no or (is_full and are_slots))
        or repeated_cell(table, columns) is None
    ):
        return
    if not all(map(is_number, answers)) and len(table.sample) > _MOST_ANSWERS:
        raise Unsettled(
            f"Each column seems to be a question, with the answers {listing(answers)}. Say which answers count with "
            f"{option(present=...)}, or which do not with {option(absent=...)}. If the answers are the items, give "
            f"{option(format='sets')}.",
            *([{"absent": said_no}] if said_no else []),
        )


def _lists(table: Table, used: list[int]) -> Iterator[Reading]:
    for column in used:
        values = table.sampled(column)
        reading = {"items": table.reference(column)}
        texts = [value for value in values if isinstance(value, str) and not is_measure(value)]
        lists = [v for v in values if is_list(v) or is_bracketed(v) or (is_delimited(v) and not is_measure(v))]
        if 2 * len(lists) >= len(values) and _recombine(lists, r"[,;|]"):
            yield reading
        elif word := joining_word(texts) or next((j for j in "/+" if 2 * sum(j in t for t in texts) > len(texts)), ""):
            joins_items = "://" not in texts[0] and _recombine(texts, re.escape(word))
            if joins_items:
                yield reading | {"item_delimiter": word}


def _recombine(cells: Sequence[Any], joint: str) -> bool:
    """Whether the parts of cells recur in other company, as items do and the clauses of remarks do not."""
    texts = set(map(str, cells))
    rows = [[part.strip(" []{}'\"") for part in re.split(joint, text) if part.strip()] for text in texts]
    # What every cell holds is its frame, as the start of a link is.
    frame = set(rows[0]).intersection(*rows) if len(rows) > 5 else set()
    parts = [part for row in rows for part in row if part not in frame]
    return 4 * len(set(parts)) <= 3 * len(parts)
