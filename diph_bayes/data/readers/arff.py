"""Weka's ARFF, dense or sparse, as a table."""

import re
from collections.abc import Iterator
from itertools import islice

from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.readers.decoding import numbered_lines
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.column_names import slot_columns
from diph_bayes.data.tables.marks import are_marks
from diph_bayes.data.tables.table import Row, Table
from diph_bayes.errors import InputError

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.I)
_FIELD = re.compile(rf"(?:{_QUOTED}|[^,\t])+")
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%]|(?<![\s,}}])%)*+")
_WEIGHT = re.compile(r",\s*\{[\d.]+\}$")


def is_arff(utf8: bytes) -> bool:
    first = next(numbered_lines(utf8, comments="%"), (0, ""))[1]
    return bool(re.match(r"@relation\s", first, re.I))


def arff_table(utf8: bytes, options: Options, findings: Findings) -> Table:
    names = []
    defaults = []
    levels = []
    for number, line in numbered_lines(utf8, comments="%"):
        if line.lower().startswith("@data"):
            break
        if attribute := _ATTRIBUTE.fullmatch(_bare(line)):
            kind = attribute[2]
            names.append(_value(attribute[1]))
            levels.append([*map(_value, _fields(kind[1:].rpartition("}")[0]))] if kind.startswith("{") else [])
            # A sparse row leaves out zero, or the first value, unless it is the only one, as in {t}.
            is_number = kind.lower().startswith(("numeric", "integer", "real"))
            if len(levels[-1]) > 1:
                defaults.append(levels[-1][0])
            else:
                defaults.append("0" if is_number else "")
        elif not line.lower().startswith("@relation"):
            raise InputError(f"Line {number:,} of the ARFF header is not a plain @attribute: {line[:60]!r}.")
    else:
        raise InputError("This ARFF file has no @data line.")
    findings.detected.append("ARFF")
    if re.search(rb",\s*\{[\d.]+\}\s*([\r\n]|$)", utf8):
        findings.warnings.append("The weights of the rows were dropped; the model has none.")

    def rows() -> Iterator[Row]:
        for number, line in islice(numbered_lines(utf8, comments="%"), start, None):
            row = _row(_WEIGHT.sub("", _bare(line)), defaults, number)
            if categories:
                row = [f"{names[c]}={v}" if v and c in categories else v for c, v in enumerate(row)]
            yield row

    start = 1 + next(i for i, (at, _) in enumerate(numbered_lines(utf8, comments="%")) if at == number)
    categories = _categories(Table(rows, names), levels, options)
    return Table(rows, names)


def _categories(table: Table, levels: list[list[str]], options: Options) -> set[int]:
    """The nominal attributes whose values are items only together with their name, as `safety=high` is."""
    chosen = table.find_all(options.asked("items"), "items") or range(table.width)
    nominal = {column for column in chosen if levels[column]} - set(table.fact_columns(options))
    plain = [column for column in nominal if not are_marks(levels[column])]
    if len(nominal) < 2 or not plain or slot_columns([*map(table.name_of, nominal)]):
        return set()
    if options.layout is None and 2 * len(plain) > table.width > 2:
        example = f"{table.name_of(plain[0])}={levels[plain[0]][0]}"
        raise Unsettled(f"For items such as {example!r}, give {option(format='sets')}.", {"format": "sets"})
    return nominal if options.layout in ("sets", "list") else set()


def _bare(line: str) -> str:
    kept = _BEFORE_COMMENT.match(line) if "%" in line else None
    return kept[0].strip() if kept else line


def _fields(text: str) -> list[str]:
    return [field for field in map(str.strip, _FIELD.findall(text)) if field]


def _value(field: str) -> str:
    if field[0] in "'\"" and field[-1] == field[0]:
        return re.sub(r"\\(.)", r"\1", field[1:-1])
    return "" if field == "?" else field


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
