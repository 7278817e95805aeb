"""Tables with a column for each node and a yes or no in each cell."""

import re
from collections.abc import Hashable, Iterator
from itertools import chain, compress
from typing import Any

import numpy as np

from diph_bayes.data.labels import index_labels, is_missing, listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.column_names import is_edge_name, is_id_name
from diph_bayes.data.tables.table import Row, Table, filled, is_absent, is_blank
from diph_bayes.errors import InputError

# A table keeps to one of these, so the items x, y and n do not pass for marks.
_SPELLINGS = [
    {"1": True, "0": False, "true": True, "false": False},
    {"yes": True, "no": False},
    {"y": True, "n": False},
    {"t": True, "f": False, "?": False},
    {"x": True},
    {"checked": True, "unchecked": False},
    {"selected": True, "not selected": False},
    {"wahr": True, "falsch": False},
    {"vrai": True, "faux": False},
    {"verdadero": True, "falso": False},
]
_MEANING = {word: truth for spelling in _SPELLINGS for word, truth in spelling.items()}
_BIT = re.compile(r"-?(0)[.,]0+(?:e[-+]?0+)?|(1)(?:\.0+|,0|,00)(?:e[-+]?0+)?")
_NUMBER = re.compile(r"-?(\d+([.,]\d{3})*([.,]\d*)?|\.\d+)(e[-+]?\d+)?")


def _word(cell: Any) -> str:
    word = str(cell).strip().lower()
    return bit[1] or bit[2] if len(word) > 2 and (bit := _BIT.fullmatch(word)) else word


def _words(cells: list[Any]) -> set[str]:
    return set(map(_word, set(map(str, cells))))


class NotAMark(InputError):
    """A cell that is neither a yes nor a no, in what was taken for a one-hot table."""


class Marks(dict[Any, bool]):
    """The meaning of each distinct cell, worked out once. With `counts`, any number above zero marks a node."""

    def __init__(self, counts: bool) -> None:
        self.counts = counts

    def __missing__(self, cell: Any) -> bool:
        if is_missing(cell):
            return False
        word = _word(cell)
        if self.counts and _is_number(word):
            self[cell] = not word.startswith("-") and bool(word.partition("e")[0].strip("0.,"))
        else:
            self[cell] = not (word == "" or (self.counts and is_absent(cell))) and _MEANING[word]
        return self[cell]

    def doubtful(self) -> list[Any]:
        """The cells that were taken as absent, though they do not say so."""
        return [cell for cell in self if not is_blank(cell) and (is_absent(cell) or _word(cell).startswith("-"))]


def are_marks(cells: list[Any]) -> bool:
    words = _words(cells)
    return any(words <= spelling.keys() for spelling in _SPELLINGS)


def are_counts(cells: list[Any]) -> bool:
    """Whether the cells are counts or marks, some of which say that the node is absent."""
    marks = Marks(counts=True)
    try:
        return not all(list(map(marks.__getitem__, cells)))
    except (KeyError, TypeError):
        return False


def _is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(_word(cell)))


def sort_columns(table: Table, options: Options) -> tuple[list[int], list[int], list[int]]:
    """Split the columns into nodes, identifiers of rows, and strays."""
    nodes: list[int] = []
    ids: list[int] = []
    strays: list[int] = []
    filters = set(table.filter_columns(options))
    for column in range(table.width):
        values, name = table.sampled(column), table.name_of(column)
        words = _words(values)
        distinct, is_node = len(words) == len(table.sample), are_marks(list(words))
        if column in filters or (is_blank(name) and not values):
            continue
        if column == 0 and options.id_column is not None:
            is_id = options.id_column
        elif is_node:
            is_id = distinct and is_id_name(name)
        else:
            # A few counts may be distinct by chance, so numbers need the name or the run of an index.
            by_place = column == 0 and (len(values) > 10 or not all(map(_is_number, words)) or _is_serial(values))
            is_id = is_blank(name) or (distinct and (is_edge_name(name) or by_place))
        if options.format == "onehot" and not is_node:
            # `paper` may be a product, if some row has none of it.
            is_lacked = "0" in words or (column > 0 and len(values) < len(table.sample))
            describes = is_id_name(name) or (is_edge_name(name) and not is_lacked)
            is_node = not describes and all(_is_number(w) or is_absent(w) or w in _MEANING for w in words)
        (ids if is_id else nodes if is_node else strays).append(column)
    return nodes, ids, strays


def _is_serial(values: list[Any]) -> bool:
    return all(_word(value).isdecimal() for value in values) and bool((np.diff(list(map(float, values))) > 0).all())


def is_onehot(table: Table, options: Options) -> bool:
    cells = list(chain.from_iterable(map(filled, table.sample[:20])))
    if 3 * sum(_word(cell) in _MEANING for cell in cells) < len(cells):
        return False
    nodes, _, strays = sort_columns(table, options)
    used = [values for values in map(table.sampled, nodes) if values]
    return len(used) > max(len(strays), 1) and are_marks(list(chain.from_iterable(used)))


def onehot_columns(table: Table, options: Options, findings: Findings) -> list[int]:
    """The positions of the columns that stand for nodes."""
    nodes, ids, strays = sort_columns(table, options)
    for column in strays:
        values, name = table.sampled(column), table.name_of(column)
        odd = [value for value in values if _word(value) not in _MEANING] or values
        if not is_edge_name(name) and (len(odd) < len(values) or all(map(_is_number, values))):
            raise _not_a_mark(name, odd[0], options)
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


def marked_columns(
    table: Table, rows: Iterator[Row], columns: list[int], options: Options, findings: Findings
) -> Iterator[list[int]]:
    """For each row, which of `columns` are marked, by their place in that list."""
    marks = Marks(counts=options.format == "onehot")
    meaning, places = marks.__getitem__, range(len(columns))
    run = columns == list(range(columns[0], columns[-1] + 1))
    for row in rows:
        cells = row[columns[0] : columns[-1] + 1] if run else [row[column] for column in columns]
        try:
            yield list(compress(places, map(meaning, cells)))
        except (KeyError, TypeError):
            at = next(i for i, cell in enumerate(cells) if not isinstance(cell, Hashable) or _is_unknown(cell, marks))
            raise _not_a_mark(table.name_of(columns[at]), cells[at], options) from None
    if doubtful := marks.doubtful():
        findings.warnings.append(f"The cells that hold {listing(doubtful, 3)} were taken as absent.")


def _is_unknown(cell: Any, marks: Marks) -> bool:
    return cell not in marks and not is_blank(cell)


def _not_a_mark(name: Any, value: Any, options: Options) -> InputError:
    choose = f"Correct it, or choose the columns of items with {option(items=...)}"
    if options.format == "onehot":
        return InputError(f"The column {name!r} holds {value!r}, which is not a count, or a yes or no. {choose}.")
    return NotAMark(
        f"The column {name!r} holds {value!r}, but the cells of a one-hot table are 0 or 1, or True or False. "
        f"{choose}, or give {option(format='onehot')} if the cells are counts."
    )
