"""Tables with a row for each node of each edge."""

import unicodedata
from array import array
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse, islice
from operator import itemgetter
from typing import Any

import numpy as np

from diph_bayes.data.incidences import Incidences, collect, numbering
from diph_bayes.data.labels import is_missing, label_text, listing, tidy
from diph_bayes.data.limits import check_counts
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.orders.catalogue import item_columns, with_catalogue
from diph_bayes.data.orders.customers import guests
from diph_bayes.data.orders.doubts import Watch
from diph_bayes.data.orders.unused import offer_unused
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.cells import list_reader
from diph_bayes.data.tables.column_names import is_customer_name, is_private_column
from diph_bayes.data.tables.facts import Facts
from diph_bayes.data.tables.filtering import Filter, matching_rows
from diph_bayes.data.tables.rows import regular_rows
from diph_bayes.data.tables.table import Row, Table, is_absent, is_blank
from diph_bayes.data.values.codes import SPREADSHEET_ERRORS, fullest, kept_apart, spellings
from diph_bayes.errors import InputError

# Rows handled at a time. Larger batches save calls, but `Watch` keeps whole ones, so its sample would be less spread.
_BATCH = 512
# A customer or a date needs no filling in, since a blank row defers to the others of its set.
_FILLED_IN = ("by", "weights")

Places = Sequence[int]
Key = Callable[[Row], Hashable]
Rows = Callable[[Findings], Iterator[Row]]


def long_edges(table: Table, keys: Places, items: Places, options: Options, findings: Findings) -> Incidences:
    key_names = [table.name_of(key) for key in keys]
    node_name = listing(map(table.name_of, items))
    plural = "s" if len(keys) > 1 else ""
    findings.detected.append(f"edges in column{plural} {listing(key_names)}, nodes in column {node_name}")
    key_of = itemgetter(*keys)
    numbers = numbering()
    edge_of_row = array("i")
    is_filtered = table.fact_columns(options, _FILLED_IN)
    read_rows = partial(_keyed_rows, table, keys if options.fill_down else ())
    rows = _filtered(table, read_rows, key_of, options, findings) if is_filtered else read_rows(findings)
    if options.item_delimiter:
        items_of = list_reader(lambda: (), options.item_delimiter, findings)
        at = items[-1]
        rows = ([*row[:at], item, *row[at + 1 :]] for row in rows for item in items_of(row[at]) or [""])
    facts = Facts(table, options, findings)
    rows = map(facts.note_cells, rows) if facts.cells else rows
    catalogue = item_columns(table, options)
    watch = Watch(table, tuple(keys), tuple(items), options)

    def batches() -> Iterator[list[Any]]:
        while batch := list(islice(rows, _BATCH)):
            edge_of_row.fromlist([numbers[key] for key in map(key_of, batch)])
            check_counts(edges=len(numbers))
            for gatherer in (*facts.details, *catalogue):
                gatherer.extend(batch)
            watch.extend(batch)
            yield [row[items[0]] for row in batch] if len(items) == 1 else [_parts(row, items) for row in batch]

    # Blanks must hold their place until each node is paired with its edge.
    blank = object()
    nodes = collect(_held(cells, blank) for cells in batches())
    parts = list(zip(*numbers)) if plural else [list(numbers)]
    tidied = []
    for key, name, values in zip(keys, key_names, parts):
        gaps = list(map(is_blank, values))
        if any(gaps):
            raise _no_key(name, np.array(gaps), np.asarray(edge_of_row))
        _question_keys(name, values, np.bincount(edge_of_row), findings)
        tidied.append(_one_spelling(table, key, list(map(tidy, values)), options, findings))
    merged = numbering()
    ids = zip(*tidied) if plural else tidied[0]
    edges = np.array([merged[name] for name in ids], dtype=np.int32)[np.asarray(edge_of_row)]
    found = Incidences.from_pairs(edges, nodes.indices, len(merged), nodes.labels)
    names = [None if label is blank or is_blank(label) else label for label in found.labels]
    if None in names and all(isinstance(name, float) and name.is_integer() for name in names if name is not None):
        names = [int(name) if isinstance(name, float) else name for name in names]
    names = names if len(items) == 1 else _joined(names)
    found = replace(found.renamed(names), ids=list(merged))
    found = with_catalogue(found, catalogue, nodes.indices, names, findings)
    if n_gaps := len(edges) - len(found.indices):
        findings.warnings.append(f"{node_name} is blank in {counted(n_gaps, 'row')}; an edge of only those is empty.")
    watch.question(edges, nodes.indices, findings)
    offer_unused(watch.sample(), tuple(keys), items, options, findings)
    return facts.attach(found, edges)


def _keyed_rows(table: Table, filled_down: Places, findings: Findings) -> Iterator[Row]:
    """The rows, where a blank in one of the columns `filled_down` is the cell above it."""
    rows = regular_rows(table, findings)
    return _with_cells_above(rows, filled_down) if filled_down else rows


def _with_cells_above(rows: Iterator[Row], columns: Places) -> Iterator[Row]:
    above: dict[int, Any] = {}
    for row in map(list, rows):
        for column in columns:
            if is_blank(row[column]):
                row[column] = above.get(column, "")
            above[column] = row[column]
        yield row


def _no_key(name: Any, is_gap: np.ndarray, keys: np.ndarray) -> InputError:
    """`keys` numbers each row's key. Where keys are never repeated on the next row, a blank stands for the repeat."""
    blank = is_gap[keys]
    fault = f"Row {blank.argmax() + 1:,} of the data has no {name!r}, so its node belongs to no edge."
    if not blank[0] and 10 * np.sum(~blank[1:] & (keys[1:] == keys[:-1])) < blank.sum():
        advice = f"If a blank means the one above, as after merged cells, give {option(fill_down=True)}."
        return Unsettled(f"{fault} {advice}", {"fill_down": True})
    return InputError(f"{fault} Fill it in, or leave out such rows with {option(where=f'{name}!=')}.")


def _parts(row: Row, columns: Sequence[int]) -> tuple[str, ...] | None:
    parts = tuple("" if is_blank(row[column]) else label_text(row[column]) for column in columns)
    return parts if any(parts) else None


def _joined(names: list[Any]) -> list[Any]:
    """One label from several columns. Where spaces would merge different nodes, bars keep them apart."""
    spaced = [parts and " ".join(filter(None, parts)) for parts in names]
    counts = Counter(spaced)
    return [" | ".join(parts) if parts and counts[text] > 1 else text for parts, text in zip(names, spaced)]


def _question_keys(name: Any, values: Sequence[Any], n_rows: np.ndarray, findings: Findings) -> None:
    """`values` has the column's part of each distinct key, and `n_rows` the number of rows with that key."""
    texts = [value for value in values if isinstance(value, str)]
    short = set(filterfalse(str.isdecimal, (text for text in texts if len(text) < 8)))
    absent: list[Any] = sorted(text for text in short if is_absent(text) or text in SPREADSHEET_ERRORS)
    if is_customer_name(name):
        rows_of = Counter[Any]()
        for value, count in zip(values, n_rows.tolist()):
            rows_of[value] += count
        absent += guests(rows_of)
    if absent:
        findings.warnings.append(
            f"{name!r} holds {listing(absent)}, which was taken as an id, so it may join unrelated rows. "
            f"To leave them out, give {option(where=[f'{name}!={text}' for text in absent])}."
        )
    narrow = {text: unicodedata.normalize("NFKC", text) for text in filterfalse(str.isascii, texts)}
    known = set(texts) if narrow else set()
    if wide := sorted(text for text, form in narrow.items() if tidy(text) != form.strip() and form in known):
        findings.warnings.append(f"{name!r} holds {listing(wide, 3)} in two character widths, which were kept apart.")


def _one_spelling(table: Table, key: int, values: list[Any], options: Options, findings: Findings) -> list[Any]:
    groups = spellings(values)
    if groups and options.integer_codes:
        merged = fullest(groups)
        return [merged.get(value, value) for value in values]
    if groups:
        is_private = is_private_column(table, key, options)
        findings.warnings.append(kept_apart(f"Keys in {table.name_of(key)!r}", groups, is_private=is_private))
    return values


def _held(cells: list[Any], blank: object) -> list[Any]:
    """The cells, with `blank` for every kind of missing value."""
    if set(map(type, cells)) <= {str, int} and "" not in cells:
        return cells
    return [blank if is_missing(cell) or (isinstance(cell, str) and not cell) else cell for cell in cells]


def _filtered(table: Table, read_rows: Rows, key_of: Key, options: Options, findings: Findings) -> Iterator[Row]:
    """The rows that `where` keeps. A shop's export states the facts of an order on its first line alone."""
    filters = [Filter(table, condition, options) for condition in options.conditions]
    rows = read_rows(findings)
    doubtful = set[int]()
    for column in dict.fromkeys(table.fact_columns(options, _FILLED_IN)):
        if _is_stated_once(read_rows(Findings()), key_of, column):
            findings.notes.append(f"{table.name_of(column)!r} is on the top row of each edge only; it was filled in.")
            rows = map(partial(_filled_down, {}, key_of, column), rows)
        elif any(test.column == column and not test[""] for test in filters):
            doubtful.add(column)
    kept = set[Hashable]()
    cut = set[Hashable]()

    def watched() -> Iterator[Row]:
        for row in rows:
            if doubtful and any(is_blank(row[column]) for column in doubtful):
                cut.add(key_of(row))
            yield row

    for row in matching_rows(table, watched(), options, findings) if filters else rows:
        kept.add(key_of(row))
        yield row
    if split := len(kept & cut):
        findings.warnings.append(
            f"{option(where=...)} split {counted(split, 'edge')}: it left out their rows where "
            f"{listing(map(table.name_of, sorted(doubtful)))} is blank. If those belong, fill them in."
        )


def _is_stated_once(rows: Iterator[Row], key_of: Key, column: int) -> bool:
    stated: dict[Hashable, bool] = {}
    continued = False
    for row in rows:
        key = key_of(row)
        if key not in stated:
            stated[key] = not is_absent(row[column])
        elif not is_absent(row[column]):
            return False
        else:
            continued |= stated[key]
    return continued and all(stated.values())


def _filled_down(first: dict[Hashable, Any], key_of: Key, column: int, row: Row) -> Row:
    return [*row[:column], first.setdefault(key_of(row), row[column]), *row[column + 1 :]]
