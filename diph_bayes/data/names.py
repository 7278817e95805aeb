"""Names and categories for nodes that the data gives by id."""

import csv
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, label_text, listing, plain, tidy
from diph_bayes.data.options import ITEM_FACTS, Column, Options, Unsettled, option
from diph_bayes.data.orders.catalogue import described
from diph_bayes.data.readers.binary import binary_table
from diph_bayes.data.readers.decoding import to_utf8
from diph_bayes.data.readers.json_text import parse_json, starts_like_json
from diph_bayes.data.readers.unpacking import unpack
from diph_bayes.data.readers.workbook import workbook_table
from diph_bayes.data.source import Doubt, Findings, counted
from diph_bayes.data.tables.column_names import is_id_name, is_person_name
from diph_bayes.data.tables.headers import MAX_TITLE_ROWS
from diph_bayes.data.tables.table import Row, Table, holds_names, is_blank, is_measure, name_key
from diph_bayes.errors import InputError

Names = Mapping[Any, Any] | Sequence[Any] | str | os.PathLike[str]
# A column of names has nearly as many values as there are ids, though a few products share one.
_MOST_IDS = 0.8


def apply_names(found: Incidences, names: Names | None, options: Options, findings: Findings) -> Incidences:
    """Replace each id by its name. Different ids stay different nodes, even under one name."""
    options = _left_to_names(found, names, options, findings)
    if names is None and not findings.names:
        return found
    ids = list(map(label_text, found.labels))
    keys = set(map(_key, ids))
    try:
        rows = _load(findings.names if names is None else names, keys, options, findings)
        known = _commonest(rows, 1, keys, findings)
        categories = _commonest(rows, 2, keys, findings)
        if not known and not categories:
            raise InputError(
                f"It names none of the ids in the data, such as {listing(sorted(keys), 3)}. It must begin with the "
                f"columns id and name, or hold one name a line; or give {option(names_columns=...)}."
            )
    except InputError as error:
        what = f"The names file {os.fspath(names)}" if isinstance(names, str | os.PathLike) else option(names=...)
        raise Unsettled(f"{what}: {error}", *getattr(error, "readings", ())) from error
    if options.category is not None:
        listed = {label: categories[_key(label)] for label in found.labels if _key(label) in categories}
        found = replace(found, categories=listed)
    known = {key: known[_key(key)] for key in ids if _key(key) in known}
    if findings.has_name_column:
        known |= findings.names
    if not known:
        return found
    if unnamed := [label for label, key in zip(found.labels, ids) if key not in known]:
        findings.warnings.append(f"Found no name for {counted(len(unnamed), 'id')}, kept as read: {listing(unnamed)}.")
    named = {key: known.get(key, label) for label, key in zip(found.labels, ids)}
    if shared := {name: None for name, count in Counter(named.values()).items() if count > 1}:
        seen = f"Several ids share the name {listing(shared, 3)}, so each has its id added."
        if findings.other_names:
            findings.doubts.append(Doubt("names", seen, findings.other_names))
        else:
            findings.warnings.append(seen)
    findings.notes.append(f"Named {counted(len(ids) - len(unnamed), 'node')} by id.")
    return found.renamed([f"{named[key]} ({key})" if named[key] in shared else named[key] for key in ids])


def take_variable_labels(found: Incidences, options: Options, findings: Findings) -> None:
    """Make the labels of a Stata file's columns the names of its items if asked to, and otherwise offer them."""
    labels = findings.variable_labels if findings.layout == "onehot" else {}
    named = {str(node): labels[node] for node in found.labels if node in labels and labels[node] != node}
    if options.variable_labels and not named:
        raise InputError(f"{option(variable_labels=True)} needs a Stata file with a labelled column for each item.")
    if options.variable_labels:
        findings.names = {str(node): str(node) for node in found.labels} | named
    elif named and not options.has_names:
        offer = f"To name the items by them, give {option(variable_labels=True)}."
        findings.notes.append(f"The columns have labels, such as {listing(named.values(), 3)}. {offer}")


def _left_to_names(found: Incidences, names: Names | None, options: Options, findings: Findings) -> Options:
    """The options without the columns that the data itself held. Any others need a table of names."""
    if findings.has_name_column:
        options = replace(options, name_column=None)
    if found.categories is not None:
        options = replace(options, category=None)
    if isinstance(names, str | os.PathLike):
        return options
    for keyword in ("names_columns", "names_sheet", *ITEM_FACTS):
        if options.asked(keyword):
            other = f", or that column in a long table, beside {option(node=...)}" if keyword in ITEM_FACTS else ""
            raise InputError(f"{option(**{keyword: ...})} needs a table in the file of {option(names=...)}{other}.")
    return options


def _load(names: Any, ids: set[str], options: Options, findings: Findings) -> list[Row]:
    """Rows of an id, its name and perhaps its category."""
    if isinstance(names, str | os.PathLike):
        return _read(Path(names).expanduser(), ids, options, findings)
    if hasattr(names, "items") and not hasattr(names, "columns"):
        return list(names.items())
    if isinstance(names, Sequence):
        return _numbered(names, ids, findings)
    raise InputError("It must be a mapping from ids to names, a list of names, or the path of a file.")


def _commonest(rows: Sequence[Row], place: int, ids: set[str], findings: Findings) -> dict[str, Label]:
    """The name (at `place` 1) or the category (at 2) that each id has most often."""
    noun = "name" if place == 1 else "category"
    votes = Counter[tuple[str, Label]]()
    for row in rows:
        value = row[place] if place < len(row) else None
        if not isinstance(value, Hashable):
            raise InputError(f"The {noun} of {row[0]!r} must be one value, not {listing([value])}.")
        value = tidy(plain(value)) if place == 1 else described(value)
        if is_blank(value):
            continue
        key = _key(row[0])
        if key in ids:
            votes[key, value] += 1
    chosen = dict(pair for pair, _ in reversed(votes.most_common()))
    # With one row for each pair, this is a catalogue that contradicts itself, not a log of sales.
    if conflicts := [(key, value) for key, value in votes if value != chosen[key]]:
        key, value = conflicts[0]
        if place == 1 and max(votes.values()) == 1:
            raise InputError(f"The id {key!r} is named both {chosen[key]!r} and {value!r}.")
        varied = counted(len(dict(conflicts)), "id")
        findings.notes.append(f"The {noun} varies for {varied}, such as {key!r}; each took its commonest.")
    return chosen


def _read(path: Path, ids: set[str], options: Options, findings: Findings) -> list[Row]:
    own = Findings()
    header = list[Any]()
    data, name = unpack(path, None, own)
    if options.names_sheet is not None and name.suffix != ".xlsx":
        raise InputError(f"{option(names_sheet=...)} was given, but this is not a workbook.")
    table = binary_table(data, name.suffix, Options(), own)
    if table is not None:
        header = list(table.names or ())
        rows = list(table.rows())
    elif name.suffix == ".xlsx":
        rows = list(workbook_table(data, Options(sheet=options.names_sheet), own, "names_sheet").rows())
    else:
        utf8 = to_utf8(data, None, own)
        findings.warnings += [f"In the names file: {warning}" for warning in own.warnings]
        if not starts_like_json(utf8):
            return _from_text(StringIO(utf8.decode(), newline=None).read(), ids, options, findings)
        values = parse_json(utf8)
        entries = values[0] if len(values) == 1 else values
        if isinstance(entries, dict) and not _asked(options):
            return list(entries.items())
        if isinstance(entries, dict):
            entries = [{"id": key} | (e if isinstance(e, dict) else {"name": e}) for key, e in entries.items()]
        header = list(dict.fromkeys(key for entry in entries if isinstance(entry, dict) for key in entry))
        rows = [_as_row(entry, header) for entry in entries]
    if all(len(row) == 1 for row in rows) and not (options.name_column or options.category):
        return _numbered([row[0] for row in rows], ids, findings)
    return _chosen_pairs([header, *rows] if header else rows, ids, options, findings)


def _as_row(entry: Any, header: list[Any]) -> Row:
    """An entry of a JSON list may be a record, a row or a bare name."""
    if isinstance(entry, dict):
        return [entry.get(key) for key in header]
    return entry if isinstance(entry, list) else [entry]


def _from_text(text: str, ids: set[str], options: Options, findings: Findings) -> list[Row]:
    """A name may hold any delimiter, so the text is a table only if splitting it brings out the ids."""
    lines = text.rstrip().split("\n")
    if _asked(options):
        return _chosen_pairs(max(_splits(lines), key=lambda rows: _fit(rows, options)), ids, options, findings)
    rows = max(
        _splits(lines), key=lambda rows: (_is_log(rows, ids, options), len(ids & {key for key, _ in _pairs(rows)}))
    )
    if _is_log(rows, ids, options):
        return _chosen_pairs(rows, ids, options, findings)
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


def _asked(options: Options) -> list[Column]:
    return [column for keyword in ("names_columns", *ITEM_FACTS) for column in options.asked(keyword)]


def _fit(rows: Sequence[Row], options: Options) -> tuple[bool, bool]:
    """How well one way to split the text brings out the columns asked for."""
    asked = [name for name in map(str, _asked(options)) if not name.isdecimal()]
    return any(holds_names(row, asked) for row in rows[:MAX_TITLE_ROWS]), len(rows[-1]) > 1


def _chosen_pairs(rows: Sequence[Row], ids: set[str], options: Options, findings: Findings) -> list[Row]:
    """The columns asked for; or the first two, unless another holds the ids too, as a code beside a row number does."""
    top = next((row for row in rows[:MAX_TITLE_ROWS] if all(_fit([row], options))), rows[0])
    table = Table(rows.__iter__, top)
    if _asked(options) or _is_log(rows, ids, options):
        return _asked_columns(table, ids, options, findings)
    start = _first_column(rows)
    findings.other_names = _better_names(table, start, start + 1)
    pairs = _pairs(rows)
    said = list(map(name_key, options.asked("node")))
    if len(top) > 2 and name_key(top[0]) not in said:
        for column in range(1, len(top)):
            keys = [_key(row[column]) for row in rows if len(row) > column and _key(row[column]) in ids]
            if len(keys) == len(set(keys)) > len(ids) / 2 and keys != [key for key, _ in pairs if key in ids]:
                neighbour = column + 1 if column + 1 < len(top) else column - 1
                example = option(names_columns=[top[column], top[neighbour]])
                doubt = f"The ids may be those in {top[column]!r}, not {top[0]!r}. Name the columns, as in {example}."
                if column == 1 or name_key(top[column]) in said:
                    raise InputError(doubt)
                findings.warnings.append(f"In the names file: {doubt}")
    return pairs


def _is_log(rows: Sequence[Row], ids: set[str], options: Options) -> bool:
    """Whether a later column, headed as the data's items are, repeats the ids, as the order lines themselves do."""
    table = Table(rows.__iter__, rows[0] if rows else ())
    said = [column for node in options.asked("node") for column in table.matching(node) if column]
    keys = [key for key in map(_key, table.cells(said[0])) if key in ids] if said else []
    return len(keys) > len(set(keys))


def _asked_columns(table: Table, ids: set[str], options: Options, findings: Findings) -> list[Row]:
    """Unless they are given, the ids are in the column that holds most of them, and their names come next."""
    category = table.asked(options, ["category"])
    name = table.asked(options, ["name_column"])
    if options.names_columns is not None:
        key, named = (table.find(column, "names_columns") for column in options.asked("names_columns"))
    else:
        others = [column for column in range(table.width) if column not in category + name] or [0]
        said = [column for node in options.asked("node") for column in table.matching(node) if column in others]
        # Row numbers, under no heading, may cover the ids as well as the codes do.
        ranked = said[:1] or sorted(others, key=lambda column: is_blank(table.name_of(column)))
        key = max(ranked, key=lambda column: len(ids.intersection(map(_key, table.cells(column)))))
        are_coded = all(re.search(r"\d", text) for text in ids) or is_id_name(table.name_of(key))
        following = [c for c in others if c > key and not all(map(is_measure, table.sampled(c)[1:]))]
        # Items that the data spells out keep their labels, since a brand may follow the category.
        titled = [c for c in others if c != key and re.search("name|title|desc", name_key(table.name_of(c)))]
        titled = [c for c in titled if not is_person_name(table.name_of(c))]
        likely = [c for c in following[:1] if c == key + 1] + (titled + following if are_coded else [])
        named = min(likely, key=lambda column: column not in titled, default=table.width)
        findings.other_names = [] if name else _better_names(table, key, named)
    columns = [key, *(name or [named]), *category]
    return [[row[c] if c < min(len(row), table.width) else None for c in columns] for row in table.rows()]


def _better_names(table: Table, key: int, named: int) -> list[Mapping[str, Any]]:
    """The columns of words that give most ids a name of their own, if the one that was taken does not."""
    n_ids = len(set(map(str, table.cells(key))))

    def tells_apart(column: int) -> bool:
        return len(set(map(str, table.cells(column)))) > _MOST_IDS * n_ids

    if table.width <= 2 or tells_apart(named):
        return []
    words = [c for c in range(table.width) if c != key and not all(map(is_measure, table.sampled(c)[1:]))]
    # Names have fewer digits than codes and links do.
    words.sort(key=lambda column: len(re.findall(r"\d", str(table.sampled(column)))))
    best = next(filter(tells_apart, words), None)
    if best is None:
        return []
    has_header = not re.search(r"\d", str(table.name_of(key)))
    return [{"names_columns": [table.reference(c) if has_header else c + 1 for c in (key, best)]}]


def _first_column(rows: Sequence[Row]) -> int:
    """pandas and R put their row numbers first, under no heading."""
    return int(bool(rows) and len(rows[0]) > 2 and is_blank(rows[0][0]) and is_id_name(rows[0][1]))


def _pairs(rows: Sequence[Row]) -> list[Row]:
    """A header is just an id that no node has."""
    start = _first_column(rows)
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
