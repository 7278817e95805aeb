"""An export that comes as a folder of like files: one a day, or the parts of a Parquet data set."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import unquote

from diph_bayes.data.formats import file_content
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import listing
from diph_bayes.data.limits import check_unpacked_size
from diph_bayes.data.options import Options, Unsettled
from diph_bayes.data.readers.unpacking import is_data_file, unpack
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.layouts import table_edges
from diph_bayes.data.tables.rows import regular_rows
from diph_bayes.data.tables.table import FILE_COLUMN, Row, Table, name_key
from diph_bayes.errors import InputError


class Part(NamedTuple):
    place: PurePosixPath
    data: bytes
    name: PurePosixPath


def unpack_folder(folder: Path, member: str | None, findings: Findings) -> list[Part]:
    """The files in the folder itself, and in those below it that are named as partitions are: `year=2024`."""
    parts = []
    size = 0
    for file in _files(folder):
        place = PurePosixPath(file.relative_to(folder).as_posix())
        try:
            parts.append(Part(place, *unpack(file, member, Findings())))
        except InputError as error:
            raise InputError(f"In {place}: {error}") from error
        size += len(parts[-1].data)
        check_unpacked_size(size)
    if not parts:
        raise InputError("This is a folder with no file of data; give the name of a file.")
    kinds = {part.name.suffix: str(part.place) for part in parts}
    if len(kinds) > 1:
        raise InputError(f"This folder holds files of several kinds, such as {listing(kinds.values())}. Name one file.")
    findings.detected.append(f"a folder of {counted(len(parts), 'file')}")
    return parts


def _files(folder: Path) -> Iterator[Path]:
    try:
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"Cannot read the folder: {error.strerror}.") from error
    # Spark marks its own files with an underscore, and Excel its locks with a tilde.
    for entry in (entry for entry in entries if is_data_file(entry.name) and entry.name[0] not in "_~"):
        if entry.is_file():
            yield entry
        elif entry.is_dir() and "=" in entry.name and not entry.is_symlink():
            yield from _files(entry)
        elif entry.is_dir():
            raise InputError(f"This folder holds another, {entry.name!r}. Name one file, or a folder of like files.")


def folder_edges(parts: Sequence[Part], options: Options, findings: Findings) -> Incidences:
    first = _table(parts[0], options, findings)
    tables = [first]
    for part in parts[1:]:
        own = Findings()
        tables.append(_table(part, replace(options, header=True) if first.names else options, own))
        if first.names is None and tables[-1].names is not None:
            raise InputError(
                f"The files differ: {part.place} has a header, and {parts[0].place} has none. Name one file."
            )
        findings.warnings += [warning for warning in own.warnings if warning not in findings.warnings]
    if first.names is None:
        return table_edges(Table(lambda: chain.from_iterable(table.rows() for table in tables)), options, findings)
    orders = [_column_order(table, first, part, parts[0]) for table, part in zip(tables, parts)]
    added = _added_columns(parts, first.names, options)

    def rows() -> Iterator[Row]:
        for number, (table, order) in enumerate(zip(tables, orders)):
            own = Findings()
            more = [values[number] for values in added.values()]
            for row in regular_rows(table, own, ragged=options.edge is None):
                yield [*(map(row.__getitem__, order) if order else row[: table.width]), *more, *row[table.width :]]
            findings.warnings += [warning for warning in own.warnings if warning not in findings.warnings]

    return table_edges(Table(rows, [*first.names, *added]), options, findings)


def _table(part: Part, options: Options, findings: Findings) -> Table:
    try:
        table = file_content(part.data, part.name, _own_options(options), findings)
    except InputError as error:
        raise Unsettled(f"In {part.place}: {error}", *getattr(error, "readings", ())) from error
    if not isinstance(table, Table) or options.transpose:
        kind = "transposed" if isinstance(table, Table) else table[0]
        raise InputError(f"A folder is read as the rows of one table, but {part.place} is {kind}. Name one file.")
    return table


def _own_options(options: Options) -> Options:
    """The options without the column that names the file, which no header holds."""
    edge = [column for column in options.asked("edge") if column != FILE_COLUMN]
    by = [column for column in options.asked("by") if column != FILE_COLUMN]
    return replace(options, edge=edge or options.node, by=by or None)


def _column_order(table: Table, model: Table, part: Part, first: Part) -> list[int] | None:
    """Where a file has each of the first file's columns, if it has them in another order."""
    wanted = list(map(name_key, model.names or ()))
    own = list(map(name_key, table.names or ()))
    if own == wanted:
        return None
    if sorted(own) != sorted(wanted) or len(set(own)) < len(own):
        raise InputError(
            f"The files of a folder need the same columns, but those of {first.place} are {model.headings()}, "
            f"and those of {part.place} are {table.headings()}. Name one file."
        )
    return list(map(own.index, wanted))


def _added_columns(parts: Sequence[Part], names: Sequence[Any], options: Options) -> dict[str, list[str]]:
    """What the path of each file says of its rows. In a long table, its name may be part of the key."""
    partitions = [dict(unquote(step).split("=", 1) for step in part.place.parts[:-1]) for part in parts]
    keys = [key for key in dict.fromkeys(chain.from_iterable(partitions)) if key not in names]
    added = {key: [p.get(key, "").replace("__HIVE_DEFAULT_PARTITION__", "") for p in partitions] for key in keys}
    if options.edge is not None or FILE_COLUMN in options.column_names:
        added[FILE_COLUMN] = [str(part.place) for part in parts]
    return added
