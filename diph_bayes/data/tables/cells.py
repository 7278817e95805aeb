"""Cells that hold a list: as a real list, as Python, NumPy, JSON or R print one, or delimited."""

import ast
import csv
import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from diph_bayes.data.labels import listing, sort_labels
from diph_bayes.data.options import option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.delimiters import MARKS, NAMES, choose_delimiter, mask_quoted
from diph_bayes.data.tables.table import SAMPLE_ROWS
from diph_bayes.errors import InputError, ignoring

_BRACKETED = re.compile(
    r"\[(.*)\]|\{(.*)\}|c?\((.*)\)|frozenset\(\{(.*)\}\)|array\(\[(.*)\][^\]]*\)|(?:frozen)?set\(()\)", re.S
)
_STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ELEMENT = re.compile(rf"\s*(?:np\.\w+\(({_STRING}|[^()]*)\)|({_STRING})|([^,\[\]{{}}'\"][^,\[\]{{}}]*))\s*,?", re.S)
_ASIDE = re.compile(r"\((?:[^()]|\([^()]*\))*+\)|\[[^\[\]]*+\]")
# Unicode sets this aside for a program's own use, so no text holds it.
_HIDDEN = "\ufdd0"
_NUMBERS = re.compile(r"[-\d.\s]+")


def is_list(cell: Any) -> bool:
    return isinstance(cell, list | tuple | set | frozenset | np.ndarray)


def is_bracketed(cell: Any) -> bool:
    """Whether a cell is the text of one list; `[new] tea [box]` is not."""
    found = _BRACKETED.fullmatch(cell.strip()) if isinstance(cell, str) else None
    if not found:
        return False
    return not re.search(r"[\[\]{}]|^[^(]*\)", re.sub(_STRING, "", found[found.lastindex or 0]))


def is_delimited(cell: Any) -> bool:
    return isinstance(cell, str) and any(mark in cell.strip() for mark in MARKS)


def are_lists(columns: Mapping[Any, Sequence[Any]], findings: Findings) -> bool:
    """Whether several columns of items hold lists. A comma before a space may be part of a name, so it only warns."""

    def often(test: Callable[[Any], Any]) -> list[Any]:
        varied = {name: cells for name, cells in columns.items() if len(set(map(str, cells))) > 1}
        return [name for name, cells in varied.items() if 4 * sum(bool(test(cell)) for cell in cells) >= len(cells)]

    if any(any(map(is_list, cells)) for cells in columns.values()):
        return True
    if often(lambda cell: is_bracketed(cell) or (isinstance(cell, str) and re.search(r"[;|]|,[^ ]", cell))):
        return True
    if doubtful := often(is_delimited):
        findings.warnings.append(
            f"Each cell was read as one item, though many in {listing(doubtful)} hold commas. "
            f"If they are lists, give {option(item_delimiter='comma')}; if not, {option(format='sets')} confirms it."
        )
    return False


def list_reader(
    cells: Callable[[], Iterable[Any]], delimiter: str | None, findings: Findings, *, spaces: bool = True
) -> Callable[[Any], Collection[Any]]:
    """Look at the cells of a column, and return the function that turns one into its items.

    `spaces` says whether a space may be what separates them.
    """
    sample = list(islice((cell for cell in cells() if isinstance(cell, str) and cell.strip()), SAMPLE_ROWS))
    bracketed = delimiter is None and 2 * sum(map(is_bracketed, sample)) > len(sample)
    if delimiter is None and not bracketed and (spaces or any(map(is_delimited, sample))):
        if len(sample) == SAMPLE_ROWS and not any(map(is_delimited, sample)):
            sample = list(islice(filter(is_delimited, cells()), SAMPLE_ROWS)) or sample
        masked = [mask_quoted(cell) for cell in sample]
        outside = [_mask_asides(cell, f"[{MARKS}]") for cell in masked]
        delimiter = choose_delimiter(
            outside if any(map(is_delimited, outside)) else masked, "item_delimiter", findings.warnings
        )
    if delimiter:
        findings.detected.append(f"{NAMES.get(delimiter, repr(delimiter))}-separated items")

    def items_of(cell: Any) -> Collection[Any]:
        if isinstance(cell, str):
            return _bracketed_items(cell.strip()) if bracketed else _delimited_items(cell, delimiter)
        if isinstance(cell, set | frozenset):
            return sort_labels(cell)
        return cell if is_list(cell) else [cell]

    return items_of


def _mask_asides(cell: str, pattern: str) -> str:
    """Hide the delimiters within brackets, as in `Car (own, shared)`. Brackets around a whole cell hold its list."""
    if ("(" not in cell and "[" not in cell) or is_bracketed(cell):
        return cell
    return _ASIDE.sub(lambda aside: re.sub(pattern, _HIDDEN, aside[0]), cell)


def _delimited_items(cell: str, delimiter: str | None) -> list[str]:
    if delimiter and ("(" in cell or "[" in cell):
        masked = _mask_asides(cell, re.escape(delimiter))
        if masked != cell:
            return [item.replace(_HIDDEN, delimiter) for item in _delimited_items(masked, delimiter)]
    items = cell.split(delimiter) if delimiter else [cell]
    if delimiter and len(delimiter) == 1 and delimiter not in "\r\n" and '"' in cell:
        try:
            items = next(csv.reader([cell.replace("\n", " ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"Cannot split {cell[:60]!r} into items: {error}.") from None
    return list(filter(None, map(str.strip, items)))


def _bracketed_items(cell: str) -> list[str]:
    if cell.startswith("['") and cell.endswith("']") and "\\" not in cell:
        # The usual form, some ten times faster.
        items = cell[2:-2].split("', '")
        if cell.count("'") == 2 * len(items):
            return items
    if not cell:
        return []
    found = _BRACKETED.fullmatch(cell)
    if found is None:
        raise _not_a_list(cell)
    inside = found[found.lastindex or 0].strip()
    if re.search(r"(^|[\s,])\.\.\.($|[\s,])", re.sub(_STRING, "", inside) if "..." in inside else ""):
        raise InputError(f"The list {cell[:60]!r} was shortened with '...' when it was saved, so items are lost.")
    if _NUMBERS.fullmatch(inside):
        return inside.split()
    items = []
    at = 0
    while at < len(inside):
        element = _ELEMENT.match(inside, at)
        if element is None:
            raise _not_a_list(cell)
        items.append(_element_text(element[element.lastindex or 0].strip(), cell))
        at = element.end()
    return items


def _element_text(text: str, cell: str) -> str:
    if text in ("nan", "NaN", "None", "null", "<NA>"):
        raise InputError(f"The list {cell[:60]!r} holds a missing value, {text}. Remove it, or put it in quotes.")
    if not text.startswith(("'", '"')):
        return text
    if "\\" not in text:
        return text[1:-1]
    try:
        return json.loads(text)
    except ValueError:
        try:
            with ignoring():
                return str(ast.literal_eval(text))
        except (ValueError, SyntaxError):
            raise _not_a_list(cell) from None


def _not_a_list(cell: str) -> InputError:
    advice = f"If brackets are part of the names, give {option(item_delimiter=...)}."
    return InputError(f"{cell[:60]!r} is not a flat list in brackets, as other cells of its column are. {advice}")
