"""Names for nodes that the data gives by id."""

import csv
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from io import StringIO
from pathlib import Path
from typing import Any

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, label_text, listing, plain, tidy
from diph_bayes.data.options import Options, option
from diph_bayes.data.readers.binary import binary_table
from diph_bayes.data.readers.decoding import to_utf8
from diph_bayes.data.readers.json_text import parse_json, starts_like_json
from diph_bayes.data.readers.unpacking import unpack
from diph_bayes.data.readers.workbook import workbook_table
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.column_names import is_id_name
from diph_bayes.data.tables.headers import MAX_TITLE_ROWS
from diph_bayes.data.tables.table import Row, Table, holds_names, is_blank, name_key
from diph_bayes.errors import InputError

Names = Mapping[Any, Any] | Sequence[Any] | str | os.PathLike[str]


def apply_names(found: Incidences, names: Names | None, options: Options, findings: Findings) -> Incidences:
    """Replace each id by its name. Different ids stay different nodes, even under one name."""
    if options.names_columns is not None and not isinstance(names, str | os.PathLike):
        raise InputError(f"{option(names_columns=...)} needs a table in the file of {option(names=...)}.")
    if names is None:
        return found
    ids = list(map(label_text, found.labels))
    try:
        known = _load(names, set(map(_key, ids)), options, findings)
        known = {key: known[_key(key)] for key in ids if _key(key) in known}
    except InputError as error:
        what = f"The names file {os.fspath(names)}" if isinstance(names, str | os.PathLike) else option(names=...)
        raise InputError(f"{what}: {error}") from error
    if unnamed := [label for label, key in zip(found.labels, ids) if key not in known]:
        findings.warnings.append(f"Found no name for {counted(len(unnamed), 'id')}, kept as read: {listing(unnamed)}.")
    named = {key: known.get(key, label) for label, key in zip(found.labels, ids)}
    if shared := {name: None for name, count in Counter(named.values()).items() if count > 1}:
        findings.warnings.append(f"Several ids share the name {listing(shared, 3)}, so each has its id added.")
    findings.notes.append(f"Named {counted(len(ids) - len(unnamed), 'node')} by id.")
    return found.renamed([f"{named[key]} ({key})" if named[key] in shared else named[key] for key in ids])


def _load(names: Any, ids: set[str], options: Options, findings: Findings) -> dict[str, Label]:
    if isinstance(names, str | os.PathLike):
        names = _read(Path(names).expanduser(), ids, options, findings)
    elif hasattr(names, "items") and not hasattr(names, "columns"):
        names = list(names.items())
    elif isinstance(names, Sequence):
        names = _numbered(names, ids, findings)
    else:
        raise InputError("It must be a mapping from ids to names, a list of names, or the path of a file.")
    known: dict[str, Label] = {}
    for key, name in names:
        if not isinstance(name, Hashable):
            raise InputError(f"The name of {key!r} must be one value, not {listing([name])}.")
        key = _key(key)
        name = tidy(plain(name))
        if key in ids and not is_blank(name) and known.setdefault(key, name) != name:
            raise InputError(f"The id {key!r} is named both {known[key]!r} and {name!r}.")
    if not known:
        raise InputError(
            f"It names none of the ids in the data, such as {listing(sorted(ids), 3)}. "
            f"It must begin with the columns id and name, or hold one name a line; or give {option(names_columns=...)}."
        )
    return known


def _read(path: Path, ids: set[str], options: Options, findings: Findings) -> list[Row]:
    own = Findings()
    header = list[Any]()
    data, name = unpack(path, None, own)
    if (table := binary_table(data, name.suffix, Options(), own)) is not None:
        header = list(table.names or ())
        rows = list(table.rows())
    elif name.suffix == ".xlsx":
        rows = list(workbook_table(data, Options(), own).rows())
    else:
        utf8 = to_utf8(data, None, own)
        findings.warnings += [f"In the names file: {warning}" for warning in own.warnings]
        if not starts_like_json(utf8):
            return _from_text(StringIO(utf8.decode(), newline=None).read(), ids, options, findings)
        values = parse_json(utf8)
        entries = values[0] if len(values) == 1 else values
        if isinstance(entries, dict):
            return list(entries.items())
        header = list(dict.fromkeys(key for entry in entries if isinstance(entry, dict) for key in entry))
        rows = [[*map(e.get, header)] if isinstance(e, dict) else e if isinstance(e, list) else [e] for e in entries]
    if all(len(row) == 1 for row in rows):
        return _numbered([row[0] for row in rows], ids, findings)
    return _chosen_pairs([header, *rows] if header else rows, ids, options, findings)


def _from_text(text: str, ids: set[str], options: Options, findings: Findings) -> list[Row]:
    """A name may hold any delimiter, so the text is a table only if splitting it brings out the ids."""
    lines = text.rstrip().split("\n")
    if options.names_columns is not None:
        return _chosen_pairs(max(_splits(lines), key=lambda rows: _fit(rows, options)), ids, options, findings)
    rows = max(_splits(lines), key=lambda rows: len(ids.intersection(key for key, _ in _pairs(rows))))
    keys = [key for key, _ in _pairs(rows)]
    numbers = sum(key.isdecimal() or key in ids for key in keys)
    is_table = 2 * numbers > sum(map(bool, lines)) or 2 * len(ids.intersection(keys)) >= len(ids)
    if is_table or not all(map(str.isdecimal, ids)):
        return _chosen_pairs(rows, ids, options, findings)
    quoted = [line.startswith('"') and line.endswith('"') for line in map(str.strip, lines)]
    names = [line.strip()[1:-1].replace('""', '"') if inside else line for line, inside in zip(lines, quoted)]
    return _numbered(names, ids, findings)


def _splits(lines: list[str]) -> Iterator[Sequence[Row]]:
    for delimiter in ",;\t|":
        with suppress(csv.Error):
            yield list(csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True))
    yield [line.split("::") for line in lines]
    yield [line.split(maxsplit=1) for line in lines]


def _fit(rows: Sequence[Row], options: Options) -> tuple[bool, bool]:
    """How well one way to split the text brings out the columns asked for."""
    asked = [name for name in options.asked("names_columns") if not str(name).isdecimal()]
    return any(holds_names(row, asked) for row in rows[:MAX_TITLE_ROWS]), len(rows[-1]) > 1


def _chosen_pairs(rows: Sequence[Row], ids: set[str], options: Options, findings: Findings) -> list[Row]:
    """The columns asked for; or the first two, unless another holds the ids too, as a code beside a row number does."""
    top = next((row for row in rows[:MAX_TITLE_ROWS] if all(_fit([row], options))), rows[0])
    table = Table(rows.__iter__, top)
    if options.names_columns is not None:
        key, name = (table.find(column, "names_columns") for column in options.asked("names_columns"))
        return [(row[key], row[name]) for row in rows if len(row) > max(key, name)]
    pairs = _pairs(rows)
    said = list(map(name_key, options.asked("node")))
    if len(top) > 2 and name_key(top[0]) not in said:
        for column in range(1, len(top)):
            keys = [_key(row[column]) for row in rows if len(row) > column and _key(row[column]) in ids]
            if len(keys) == len(set(keys)) > len(ids) / 2 and keys != [key for key, _ in pairs if key in ids]:
                example = option(names_columns=[top[column], top[column + 1 if column + 1 < len(top) else column - 1]])
                doubt = f"The ids may be those in {top[column]!r}, not {top[0]!r}. Name the columns, as in {example}."
                if column == 1 or name_key(top[column]) in said:
                    raise InputError(doubt)
                findings.warnings.append(f"In the names file: {doubt}")
    return pairs


def _pairs(rows: Sequence[Row]) -> list[Row]:
    # pandas and R put their row numbers first, under no heading. A header itself is just an id that no node has.
    start = int(bool(rows) and len(rows[0]) > 2 and is_blank(rows[0][0]) and is_id_name(rows[0][1]))
    return [(_key(row[start]), row[start + 1]) for row in rows if len(row) > start + 1]


def _key(value: Any) -> str:
    """A spreadsheet may write the id 7 as 7.0."""
    return re.sub(r"^(\d+)\.0+$", r"\1", label_text(value))


def _numbered(names: Sequence[Any], ids: set[str], findings: Findings) -> list[Row]:
    """Pair a list of names with the ids, which count from 0 if the data holds a 0, and otherwise from 1."""
    numbers = {int(key): key for key in ids if key.isdecimal() and len(key) < 19}
    if not numbers or all(map(is_blank, names)):
        return []
    first = 0 if 0 in numbers else 1
    needed = max(numbers) + 1 - first
    if len(names) > needed and name_key(names[0]).endswith(("name", "names", "label", "labels")):
        names = names[1:]
    if len(names) < needed:
        raise InputError(f"It lists {counted(len(names), 'name')}, but the ids run from {first} to {max(numbers):,}.")
    if len(names) > needed:
        findings.warnings.append(
            f"There are {len(names):,} names, but the ids end at {max(numbers):,}. The first name, {names[0]!r}, was "
            f"taken as id {first}. If that is wrong, give the names as a table of id and name."
        )
    return [(key, names[number - first]) for number, key in numbers.items()]
