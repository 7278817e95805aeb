"""Tables with a column for each node and a yes or no in each cell."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import chain, compress
from typing import Any

import numpy as np

from diph_bayes.data.incidences import Incidences, collect
from diph_bayes.data.labels import index_labels, listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.column_names import is_edge_name, is_id_name
from diph_bayes.data.tables.facts import Facts
from diph_bayes.data.tables.marks import GAPS, MEANING, Marks, are_marks, is_number, word_of, words_of
from diph_bayes.data.tables.rows import chosen_rows
from diph_bayes.data.tables.table import Table, filled, is_blank
from diph_bayes.errors import InputError

# A column of codes has few values. One with more is a measurement that happens to hold the code, as an age may be 2.
_MOST_CODES = 12
# Up to this many counts may all be distinct by chance.
_DISTINCT_BY_CHANCE = 10
# Sorting the columns is slow, so a table is first turned away if under a third of the cells in these rows are marks.
_SCREENED_ROWS = 20


class NotAMark(InputError):
    """A cell that is neither a yes nor a no, in what was taken for a one-hot table."""


def sort_columns(table: Table, options: Options) -> tuple[list[int], list[int], list[int]]:
    """Split the columns into nodes, identifiers of rows, and strays."""
    nodes: list[int] = []
    ids: list[int] = []
    strays: list[int] = []
    filters = set(table.fact_columns(options))
    stated = set(map(word_of, options.marks))
    seen = [words_of(row[c] if c < len(row) else "" for row in table.sample) for c in range(table.width) if stated]
    # A column that lacks the stated marks still belongs if it keeps to the words of those that have them.
    known = GAPS.union(*(words for words in seen if words & stated and len(words) < len(table.sample)))
    for column in range(table.width):
        values = table.sampled(column)
        name = table.name_of(column)
        words = words_of(values)
        distinct = len(words) == len(table.sample)
        is_node = are_marks(words - GAPS)
        if column in filters or (is_blank(name) and not values):
            continue
        if column == 0 and options.id_column is not None:
            is_id = options.id_column
        elif is_node and not stated:
            is_id = distinct and is_id_name(name)
        else:
            # A few counts may be distinct by chance, so numbers need the name or the run of an index.
            are_many = len(values) > _DISTINCT_BY_CHANCE
            by_place = column == 0 and (are_many or not all(map(is_number, words)) or _is_serial(values))
            is_id = is_blank(name) or (distinct and (is_edge_name(name) or by_place))
        if stated:
            is_id = is_id and not seen[column] <= stated
            is_node = not is_id_name(name) and bool(seen[column] & stated or words & (known - GAPS) or words <= GAPS)
            is_node &= options.absent is not None or len(words) <= _MOST_CODES
        elif options.format == "onehot" and not is_node:
            # `paper` may be a product, if some row has none of it.
            is_lacked = "0" in words or (column > 0 and len(values) < len(table.sample))
            describes = is_id_name(name) or (is_edge_name(name) and not is_lacked)
            is_node = not describes and all(is_number(w) or w in GAPS or w in MEANING for w in words)
        if is_id:
            ids.append(column)
        elif is_node:
            nodes.append(column)
        else:
            strays.append(column)
    return nodes, ids, strays


def _is_serial(values: list[Any]) -> bool:
    return all(word_of(value).isdecimal() for value in values) and bool((np.diff(list(map(float, values))) > 0).all())


def is_onehot(table: Table, options: Options) -> bool:
    cells = list(chain.from_iterable(map(filled, table.sample[:_SCREENED_ROWS])))
    words = [word for word in map(word_of, cells) if word not in GAPS or word == "?"]
    if 3 * sum(word in MEANING for word in words) < len(words):
        return False
    nodes, _, strays = sort_columns(table, options)
    used = [values for values in map(table.sampled, nodes) if values]
    return len(used) > max(len(strays), 1) and are_marks(list(chain.from_iterable(used)))


def onehot_columns(table: Table, options: Options, findings: Findings) -> list[int]:
    """The positions of the columns that stand for nodes."""
    nodes, ids, strays = sort_columns(table, options)
    for column in strays:
        values = table.sampled(column)
        name = table.name_of(column)
        odd = [value for value in values if word_of(value) not in MEANING] or values
        if not (is_edge_name(name) or options.marks) and (len(odd) < len(values) or all(map(is_number, values))):
            raise _not_a_mark(name, odd[0], options)
    if not nodes:
        wanted = listing(options.marks) or "only 0 and 1, or True and False"
        raise InputError(f"No column holds {wanted}, so this is not a one-hot table.")
    if ids:
        findings.notes.append(f"Took {listing(map(table.name_of, ids))} to identify the rows, not as a node.")
    if strays:
        findings.warnings.append(f"Left out {listing(map(table.name_of, strays))}: the values are not marks.")
    names = [str(table.name_of(column)) for column in nodes]
    loose = [name for name in names if "___" not in name]
    if 0 < len(loose) < len(names):
        findings.warnings.append(
            f"{listing(loose)} was read as an item, though it is not one of the form's boxes. "
            f"To read only those, give {option(items='*___*')}."
        )
    if any(is_blank(table.name_of(column)) for column in nodes):
        raise InputError(f"A column of the one-hot table has no name. For the first, give {option(id_column=True)}.")
    index_labels(map(table.name_of, nodes))
    return nodes


def onehot_edges(table: Table, columns: list[int], options: Options, findings: Findings) -> Incidences:
    marks = Marks(options)
    facts = Facts(table, options, findings, set(range(table.width)) - set(columns))
    meaning = marks.__getitem__
    places = range(len(columns))
    gaps = list[tuple[int, ...]]()
    run = columns == list(range(columns[0], columns[-1] + 1))

    def marked() -> Iterator[list[int]]:
        for row in map(facts.note, chosen_rows(table, options, findings)):
            cells = row[columns[0] : columns[-1] + 1] if run else [row[column] for column in columns]
            try:
                yield list(compress(places, map(meaning, cells)))
            except (KeyError, TypeError):
                at = [is_blank(c) or (isinstance(c, Hashable) and c in marks) for c in cells].index(False)
                raise _not_a_mark(table.name_of(columns[at]), cells[at], options) from None
            if options.unmeasured:
                gaps.append(tuple(place for place in places if meaning(cells[place]) is None))

    found = collect(marked(), nodes=places)
    marks.report(findings)
    if table.names is None:
        findings.notes.append("The one-hot table has no header, so its nodes are numbered from 0.")
    else:
        found = replace(found, labels=list(index_labels(table.names[column] for column in columns)))
    return facts.attach(found, gaps=gaps)


def _not_a_mark(name: Any, value: Any, options: Options) -> InputError:
    choose = f"Correct it, or choose the columns of items with {option(items=...)}"
    if options.marks:
        return InputError(f"The column {name!r} holds {value!r}, in neither of {option(present=..., absent=...)}.")
    if options.format == "onehot":
        return InputError(f"The column {name!r} holds {value!r}, which is not a count, or a yes or no. {choose}.")
    return NotAMark(
        f"The column {name!r} holds {value!r}, but the cells of a one-hot table are 0 or 1, or True or False. "
        f"{choose}, or give {option(format='onehot')} if the cells are counts, {option(present=...)} if they are "
        f"codes, or {option(weights=...)} if this column counts the rows."
    )
