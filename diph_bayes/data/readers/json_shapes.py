"""Finding the edges in parsed JSON: lists, records, and the objects that programs wrap them in."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

from diph_bayes.data.incidences import Incidences, collect, looks_like_matrix
from diph_bayes.data.labels import index_labels, listing, unknown_node
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.readers.binary import BIOM
from diph_bayes.data.readers.hif import hif_edges, is_hif
from diph_bayes.data.readers.xgi_json import is_xgi, xgi_as_hif
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.column_names import is_heading
from diph_bayes.data.tables.layouts import table_edges
from diph_bayes.data.tables.table import Table, holds_names, name_key
from diph_bayes.errors import InputError


def json_edges(values: list[Any], per_line: bool, options: Options, findings: Findings) -> Incidences:
    """`values` are the file's top-level values; `per_line` says that even a single one is a line of JSON Lines."""
    if not values:
        raise InputError("The file holds no data.")
    if len(values) == 1 and (options.format == "hif" or is_hif(values[0])):
        findings.detected.append("JSON")
        return hif_edges(values[0], options, findings)
    if len(values) == 1 and is_xgi(values[0]):
        findings.detected.append("XGI's JSON")
        return hif_edges(xgi_as_hif(values[0]), options, findings)
    if isinstance(values[0], dict) and {"rows", "columns", "data", "matrix_type"} <= values[0].keys():
        raise InputError(f"This is {BIOM}.")
    if len(values) > 1 or per_line:
        findings.detected.append("JSON Lines")
        return _from_array(values, options, findings)
    findings.detected.append("JSON")
    if isinstance(values[0], dict):
        return _from_object(values[0], options, findings)
    return _from_array(values[0] if isinstance(values[0], list) else values, options, findings)


def _all(values: Iterable[Any], kind: type) -> bool:
    return set(map(type, values)) == {kind}


def _from_array(entries: list[Any], options: Options, findings: Findings, keys: list[str] | None = None) -> Incidences:
    if not entries:
        raise InputError("The file holds no data: its list is empty.")
    kind = type(entries[0])
    for number, entry in enumerate(entries, 1):
        if type(entry) is not kind or kind not in (list, dict):
            what = {"list": "a list", "dict": "a record"}.get(type(entry).__name__) or listing([entry])
            raise InputError(f"Entry {number:,} is {what}, but all must be lists of items, or all records.")
    if kind is dict:
        names = list(dict.fromkeys(chain.from_iterable(entries)))
        table = Table(lambda: ([*map(entry.get, names)] for entry in entries), names, labels=keys)
        return table_edges(table, options, findings)
    stated = options.fact_columns or options.columns or options.header or options.transpose
    if stated or options.layout not in (None, "sets"):
        grid = Table(entries.__iter__, labels=keys)
        named = options.header or (options.column_names and holds_names(entries[0], options.column_names))
        return table_edges(grid.after(1, entries[0]) if named else grid, options, findings)
    found = replace(collect(entries), ids=keys)
    if options.layout is None and looks_like_matrix(found):
        raise Unsettled(
            f"Every list holds only zeros and ones. Give {option(format='onehot')} if they are the rows of a matrix, "
            f"or {option(format='sets')} if 0 and 1 are the nodes.",
            {"format": "onehot"},
            {"format": "sets"},
        )
    return found


def _from_object(document: dict[str, Any], options: Options, findings: Findings) -> Incidences:
    keys = list(document)
    values = list(document.values())
    named = bool(options.column_names) and holds_names(keys, options.column_names)
    if _is_split_frame(document):
        return table_edges(Table(document["data"].__iter__, document["columns"]), options, findings)
    if len(values) == 1 and isinstance(values[0], dict) and not named and _nested(values[0]):  # as under "data"
        return _from_object(values[0], options, findings)
    if _all(values, dict):
        rows = list(dict.fromkeys(chain.from_iterable(values)))
        if named or all(key.isdecimal() for key in rows):  # columns, as pandas writes by default
            table = Table(lambda: ([v.get(row) for v in values] for row in rows), keys, labels=rows)
            return table_edges(table, options, findings)
        return _from_array(values, options, findings, keys)
    nested = _nested(document)
    if "edges" in nested and _all(document["edges"], list) and not (options.fact_columns or options.transpose):
        return _with_nodes(_from_array(document["edges"], Options(format="sets"), findings), document.get("nodes"))
    are_columns = _all(values, list) and len(set(map(len, values))) == 1
    if are_columns and len(keys) > 1 and (named or all(map(is_heading, keys))):
        return table_edges(Table(lambda: zip(*values), keys), options, findings)
    if chosen := [key for key in nested if [name_key(key)] == list(map(name_key, options.asked("items")))]:
        nested = chosen
        options = replace(options, items=None)
    if len(nested) == 1:
        findings.detected.append(f"under the key {nested[0]!r}")
        return _from_array(document[nested[0]], options, findings)
    if nested:
        raise Unsettled(f"Choose among {listing(nested)} with {option(items=...)}.", *({"items": k} for k in nested))
    if _all(values, list) and not named:
        findings.detected.append("one edge a key")
        return _from_array(values, options, findings, keys)
    if named:
        return _from_array([document], options, findings)
    raise InputError(
        f"Found no list of sets or records in the JSON object, whose keys are: {listing(keys) or 'none'}. "
        f"A HIF file needs 'incidences'; for a single record, give {option(items=...)}."
    )


def _nested(document: dict[str, Any]) -> list[str]:
    return [k for k, v in document.items() if isinstance(v, list) and v and isinstance(v[0], list | dict)]


def _is_split_frame(document: dict[str, Any]) -> bool:
    """Whether this is what pandas writes with orient="split"."""
    columns = document.get("columns")
    data = document.get("data")
    if not (isinstance(columns, list) and isinstance(data, list)):
        return False
    return bool(columns) and all(isinstance(name, str | int) for name in columns) and _all(data, list)


def _with_nodes(found: Incidences, nodes: Any) -> Incidences:
    if not isinstance(nodes, list):
        return found
    position = index_labels(nodes)
    for label in found.labels:
        if label not in position:
            raise unknown_node(label, position)
    return replace(found.on_nodes(nodes), ordered=True)
