"""Tables with a column for each node and a yes or no in each cell."""

from collections.abc import Iterator
from itertools import chain, compress
from numbers import Real
from typing import Any

import numpy as np

from diph_bayes.data.labels import index_labels, listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.column_names import is_edge_name, is_id_name
from diph_bayes.data.tables.table import Row, Table, filled, is_blank
from diph_bayes.errors import InputError

# A table keeps to one of these, so the items x, y and n do not pass for marks.
_SPELLINGS = [
    {"1": True, "0": False, "1.0": True, "0.0": False, "1,0": True, "0,0": False, "true": True, "false": False},
    {"yes": True, "no": False},
    {"y": True, "n": False},
    {"t": True, "f": False, "?": False},
    {"x": True},
    {"wahr": True, "falsch": False},
    {"vrai": True, "faux": False},
    {"verdadero": True, "falso": False},
]
_MEANING = {word: truth for spelling in _SPELLINGS for word, truth in spelling.items()}


def _word(cell: Any) -> str:
    return str(cell).strip().lower()


class _Marks(dict[Any, bool]):
    """The meaning of each distinct cell, worked out once."""

    def __missing__(self, cell: Any) -> bool:
        truth = False if is_blank(cell) else _MEANING[_word(cell)]
        if cell == "" or not is_blank(cell):
            self[cell] = truth
        return truth


def are_marks(cells: list[Any]) -> bool:
    words = set(map(_word, cells))
    return any(words <= spelling.keys() for spelling in _SPELLINGS)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real) or _word(cell).lstrip("-").replace(".", "", 1).isdecimal()


def _sort_columns(table: Table, options: Options) -> tuple[list[int], list[int], list[int]]:
    """Split the columns into nodes, identifiers of rows, and strays."""
    nodes: list[int] = []
    ids: list[int] = []
    strays: list[int] = []
    filters = {table.find(name, "where") for name in options.where or ()}
    for column in range(table.width):
        values, name = table.sampled(column), table.name_of(column)
        distinct = len(set(map(_word, values))) == len(table.sample)
        if column in filters or (is_blank(name) and not values):
            continue
        if column == 0 and options.id_column is not None:
            is_id = options.id_column
        elif are_marks(values):
            is_id = distinct and is_id_name(name)
        else:
            # A few counts may be distinct by chance, so numbers need the name or the run of an index.
            by_place = column == 0 and (len(values) > 10 or not all(map(_is_number, values)) or _is_serial(values))
            is_id = is_blank(name) or (distinct and (is_edge_name(name) or by_place))
        (ids if is_id else nodes if are_marks(values) else strays).append(column)
    return nodes, ids, strays


def _is_serial(values: list[Any]) -> bool:
    return all(_word(value).isdecimal() for value in values) and bool((np.diff(list(map(float, values))) > 0).all())


def is_onehot(table: Table, options: Options) -> bool:
    cells = list(chain.from_iterable(map(filled, table.sample[:20])))
    if 3 * sum(_word(cell) in _MEANING for cell in cells) < len(cells):
        return False
    nodes, _, strays = _sort_columns(table, options)
    used = [values for values in map(table.sampled, nodes) if values]
    return len(used) > max(len(strays), 1) and are_marks(list(chain.from_iterable(used)))


def onehot_columns(table: Table, options: Options, findings: Findings) -> list[int]:
    """The positions of the columns that stand for nodes."""
    nodes, ids, strays = _sort_columns(table, options)
    for column in strays:
        values, name = table.sampled(column), table.name_of(column)
        odd = [value for value in values if _word(value) not in _MEANING] or values
        if not is_edge_name(name) and (len(odd) < len(values) or all(map(_is_number, values))):
            raise _not_a_mark(name, odd[0])
    if not nodes:
        raise InputError("No column holds only 0 and 1, or True and False, so this is not a one-hot table.")
    if ids:
        findings.notes.append(f"Took {listing(map(table.name_of, ids))} to identify the rows, not as a node.")
    if strays:
        findings.warnings.append(f"Left out {listing(map(table.name_of, strays))}: the values are not 0 or 1.")
    if any(is_blank(table.name_of(column)) for column in nodes):
        raise InputError(
            f"A column of the one-hot table has no name. If it is the first, give {option(id_column=True)}."
        )
    index_labels(map(table.name_of, nodes))
    return nodes


def marked_columns(table: Table, rows: Iterator[Row], columns: list[int]) -> Iterator[list[int]]:
    """For each row, which of `columns` are marked, by their place in that list."""
    meaning, places = _Marks().__getitem__, range(len(columns))
    run = columns == list(range(columns[0], columns[-1] + 1))
    for row in rows:
        cells = row[columns[0] : columns[-1] + 1] if run else [row[column] for column in columns]
        try:
            yield list(compress(places, map(meaning, cells)))
        except (KeyError, TypeError):
            at = next(i for i, cell in enumerate(cells) if not is_blank(cell) and _word(cell) not in _MEANING)
            raise _not_a_mark(table.name_of(columns[at]), cells[at]) from None


def _not_a_mark(name: Any, value: Any) -> InputError:
    return InputError(
        f"The column {name!r} holds {value!r}, but the cells of a one-hot table are 0 or 1, or True or False. "
        f"Correct it, or give {option(id_column=True)} if it is a first column of identifiers, "
        f"or {option(format='sets')} if each row lists items."
    )
