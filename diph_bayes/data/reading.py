"""Reading a hypergraph from a file."""

import gc
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from diph_bayes.data.aliases import Aliases, load_aliases
from diph_bayes.data.cleaning import drop_rare, merge_names, question_labels, tidy_labels
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.incidences import Incidences
from diph_bayes.data.options import Column, Options, check_count
from diph_bayes.data.readers.decoding import to_utf8
from diph_bayes.data.readers.delimited import delimited_table, strip_fence
from diph_bayes.data.readers.json_shapes import json_edges
from diph_bayes.data.readers.json_text import parse_json, starts_like_json
from diph_bayes.data.readers.parquet import parquet_table
from diph_bayes.data.readers.unpacking import unpack
from diph_bayes.data.readers.workbook import workbook_table
from diph_bayes.data.source import Findings, Source
from diph_bayes.data.tables.headers import apply_header
from diph_bayes.data.tables.layouts import table_edges
from diph_bayes.errors import DataWarning, InputError


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    items: Column | None = None,
    edge: Column | None = None,
    node: Column | None = None,
    where: Mapping[str, Any] | None = None,
    aliases: Aliases | None = None,
    min_count: int = 1,
    fold_case: bool = False,
    header: bool | None = None,
    id_column: bool | None = None,
    skip_rows: int = 0,
    delimiter: str | None = None,
    item_delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
) -> Hypergraph:
    """Read a list of sets from delimited text, JSON, JSON Lines, HIF, xlsx or Parquet, compressed or not.

    Whatever is not given is detected. The result's `source` says what was found, dropped and merged.

    Parameters
    ----------
    format
        The layout ("sets", "long", "list", "onehot") or the file type ("csv", "tsv", "json", "jsonl", "hif",
        "xlsx", "parquet").
    items
        The column or field whose cells each hold a list. Columns go by name, or by number from 1.
    edge, node
        The two columns of a table with one row for each node of each edge.
    where
        Keep the rows whose columns have these values; a list stands for any of its values.
    aliases
        Old names to new ones, as a mapping or a two-column file.
    min_count
        After merging names, drop the nodes in fewer edges than this, then the edges that this leaves empty.
        The default drops nothing.
    fold_case
        Put labels in lower case.
    header, id_column
        Whether the first row names the columns, and whether the first column identifies the rows.
    skip_rows
        The number of lines to pass over at the top.
    delimiter, item_delimiter
        The character between cells, and between the items within a cell.
    encoding, sheet, member
        The encoding of text, the sheet of a workbook, and the file within a zip archive.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or ambiguous. The message names the option that settles it.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes the path of a file, not a {type(path).__name__}; see Hypergraph for other data.")
    options = Options(
        format,
        items,
        edge,
        node,
        where,
        header,
        id_column,
        skip_rows,
        delimiter,
        item_delimiter,
        encoding,
        sheet,
        member,
    )
    check_count("min_count", min_count)
    findings = Findings()
    new_names = load_aliases(aliases, fold_case, findings)
    try:
        found = tidy_labels(_find_edges(Path(os.path.expanduser(path)), options, findings), findings)
        found, merged = merge_names(found, new_names, fold_case, findings)
        found = found.in_order()
        question_labels(found.labels, findings)
        # A node that the file declares but never uses is kept, unless the caller has narrowed the data.
        found, rare, emptied = drop_rare(found, min_count if min_count > 1 or where else 0)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from error.__cause__
    if findings.layout == "onehot":
        found = _members_in_node_order(found)
    for message in findings.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    hypergraph = Hypergraph.from_indices(found.indptr, found.indices, found.labels)
    hypergraph.source = Source(
        path=os.fspath(path),
        layout=findings.layout,
        detected=tuple(findings.detected),
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
        merged=tuple(merged),
        dropped_nodes=tuple(rare),
        dropped_edges=emptied,
    )
    return hypergraph


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Parsed rows hold no cycles, yet the collector would scan millions of them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def _find_edges(path: Path, options: Options, findings: Findings) -> Incidences:
    data, suffix = unpack(path, options.member, findings)
    if options.format == "parquet" or (data.startswith(b"PAR1") and (suffix == ".parquet" or b"\0" in data)):
        return table_edges(parquet_table(data, options, findings), options, findings)
    if options.format == "xlsx" or (suffix == ".xlsx" and data.startswith(b"PK")):
        grid = workbook_table(data, options, findings)
    else:
        data = strip_fence(to_utf8(data, options.encoding, findings))
        kind = options.format if options.layout != options.format else None
        kind = kind or {".ndjson": "jsonl"}.get(suffix, suffix[1:])
        if kind in ("json", "jsonl", "hif") or (options.format not in ("csv", "tsv") and starts_like_json(data)):
            per_line = kind == "jsonl" and not data.lstrip().startswith((b"[{", b"[["))
            return json_edges(parse_json(data), per_line, options, findings)
        if data[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
            raise InputError("This is a web page or XML, not a list of sets. Save the data as CSV, JSON or xlsx.")
        grid = delimited_table(data, suffix, options, findings)
    return table_edges(apply_header(grid, options, findings), options, findings)


def _members_in_node_order(found: Incidences) -> Incidences:
    """The order of a one-hot table's columns says nothing about its edges."""
    matrix = Hypergraph.from_indices(found.indptr, found.indices, found.labels).incidence()
    return replace(found, indices=matrix.indices)
