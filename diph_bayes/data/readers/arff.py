"""Weka's ARFF, dense or sparse, as a table."""

import re
from collections.abc import Iterator
from itertools import islice

from diph_bayes.data.readers.decoding import numbered_lines
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.table import Row, Table
from diph_bayes.errors import InputError

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.I)
_FIELD = re.compile(rf"(?:{_QUOTED}|[^,\t])+")
_WEIGHT = re.compile(r",\s*\{[\d.]+\}$")


def is_arff(utf8: bytes) -> bool:
    first = next(numbered_lines(utf8, comments="%"), (0, ""))[1]
    return bool(re.match(r"@relation\s", first, re.I))


def arff_table(utf8: bytes, findings: Findings) -> Table:
    names, defaults = [], []
    for number, line in numbered_lines(utf8, comments="%"):
        if line.lower().startswith("@data"):
            break
        if attribute := _ATTRIBUTE.fullmatch(line):
            names.append(_value(attribute[1]))
            defaults.append(_default(attribute[2]))
        elif not line.lower().startswith("@relation"):
            raise InputError(f"Line {number:,} of the ARFF header is not a plain @attribute: {line[:60]!r}.")
    else:
        raise InputError("This ARFF file has no @data line.")
    findings.detected.append("ARFF")
    if re.search(rb",\s*\{[\d.]+\}\s*([\r\n]|$)", utf8):
        findings.warnings.append("The weights of the rows were dropped; the model has none.")

    def rows() -> Iterator[Row]:
        for number, line in islice(numbered_lines(utf8, comments="%"), start, None):
            yield _row(_WEIGHT.sub("", line), defaults, number)

    start = 1 + next(i for i, (at, _) in enumerate(numbered_lines(utf8, comments="%")) if at == number)
    return Table(rows, names)


def _fields(text: str) -> list[str]:
    return [field for field in map(str.strip, _FIELD.findall(text)) if field]


def _value(field: str) -> str:
    if field[0] in "'\"" and field[-1] == field[0]:
        return re.sub(r"\\(.)", r"\1", field[1:-1])
    return "" if field == "?" else field


def _default(kind: str) -> str:
    """What a sparse row means by leaving an attribute out: zero, or the first of the declared values."""
    if not kind.startswith("{"):
        return "0" if kind.lower().startswith(("numeric", "integer", "real")) else ""
    values = _fields(kind[1:].rpartition("}")[0])
    # With a single value, as in {t}, every row would otherwise hold every item.
    return _value(values[0]) if len(values) > 1 else ""


def _row(line: str, defaults: list[str], number: int) -> Row:
    if not line.startswith("{"):
        row = list(map(_value, _fields(line)))
        if len(row) != len(defaults):
            raise InputError(f"Line {number:,} has {len(row)} values, but the ARFF header declares {len(defaults)}.")
        return row
    if not line.endswith("}"):
        raise InputError(f"The sparse ARFF row on line {number:,} is never closed.")
    row = defaults.copy()
    for field in _fields(line[1:-1].replace("\t", " ")):
        entry = re.fullmatch(r"(\d{1,9}) +(.+)", field)
        if entry is None or int(entry[1]) >= len(row):
            raise InputError(f"On line {number:,}, {field[:60]!r} is not an ARFF attribute's number and its value.")
        row[int(entry[1])] = _value(entry[2])
    return row
