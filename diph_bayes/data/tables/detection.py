"""Working out how a table holds its edges, when the caller has not said."""

import re
from dataclasses import replace
from itertools import chain, pairwise

from diph_bayes.data.labels import listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.cells import is_bracketed, is_delimited, is_list
from diph_bayes.data.tables.column_names import is_edge_name, is_list_name, slot_columns
from diph_bayes.data.tables.onehot import are_marks, is_onehot
from diph_bayes.data.tables.table import Table, filled, holds_names, is_blank
from diph_bayes.errors import InputError

_LONG = option(edge=..., node=...)
_SETS = option(format="sets")


def settle_layout(table: Table, options: Options, findings: Findings) -> tuple[str, list[int]]:
    """The layout, and the positions of its items column, or of its edge and node columns."""
    if options.items is not None:
        return "list", [table.find(options.items, "items")]
    if options.edge is not None and options.node is not None:
        columns = [table.find(options.edge, "edge"), table.find(options.node, "node")]
        if columns[0] == columns[1]:
            raise InputError(f"{_LONG} must name two different columns.")
        return "long", columns
    if options.layout in ("sets", "onehot"):
        return options.layout, []
    if options.layout != "list" and holds_names(table.names or (), ["edge", "node"]):
        return settle_layout(table, replace(options, edge="edge", node="node"), findings)
    used = [column for column in range(table.width) if table.sampled(column)]
    if options.layout == "long":
        if len(used) != 2:
            raise InputError(f"Name the two columns of the long table with {_LONG}.")
        return "long", used
    lists = [column for column in used if _holds_lists(table, column, alone=len(used) == 1)]
    if len(lists) == 1 or (options.layout == "list" and len(used) == 1):
        return "list", lists or used
    if lists or options.layout == "list":
        raise InputError(f"Choose among {listing(map(table.name_of, lists or used))} with {option(items=...)}.")
    if table.names is None:
        return _unnamed_layout(table, options, findings), []
    if is_onehot(table, options):
        return "onehot", []
    names = filled(table.names)
    if slot_columns(table.names) or len(names) == 1 or _overflows(table) or (options.header and len(names) > 2):
        return "sets", []
    raise InputError(
        f"The table has the columns {listing(names, 30)}. Say where the sets are: {_LONG} if each row is one item of "
        f"a set, {option(items=...)} if one column holds lists, or {_SETS} if each row is a set"
        f"{', here a pair' if len(names) == 2 else ''}."
    )


def _overflows(table: Table) -> bool:
    """Whether rows run on past a header such as `id, items`."""
    names = filled(table.names or ())
    return bool(names) and is_list_name(names[-1]) and any(len(filled(row)) > len(names) for row in table.sample)


def _holds_lists(table: Table, column: int, alone: bool) -> bool:
    values = table.sampled(column)
    if any(map(is_list, values)):
        return True
    if all(map(is_bracketed, values)) and (alone or table.names is not None):
        return True
    if _overflows(table):
        return False
    named = table.names is not None and is_list_name(table.names[column])
    delimited = sum(map(is_delimited, values))
    return delimited > 0 if named else alone and 2 * delimited >= len(values)


def _unnamed_layout(table: Table, options: Options, findings: Findings) -> str:
    rows = [filled(row) for row in table.sample]
    sizes = set(map(len, rows))
    if len(rows) > 1 and len(sizes) == 1 and min(sizes) > 2 and are_marks(list(chain.from_iterable(rows))):
        return "onehot"
    if len(rows) > 1 and sizes == {2} and options.id_column is None and all(len(filled(r)) == 2 for r in table.rows()):
        raise InputError(
            f"Every row has two values, so each may be a pair, or an edge and one of its nodes. "
            f"Give {_SETS} for pairs, or {option(format='long')} for edge and node."
        )
    if len(rows) >= 5 and len(sizes) == 1 and min(sizes) > 2 and options.id_column is None:
        columns = [set(column) for column in zip(*rows)]
        if sum(map(len, columns)) == len(set().union(*columns)) and len(columns[0]) < len(rows):
            findings.warnings.append(
                f"Each row was read as a set, but no two columns share a value. "
                f"If this is a long table, give the column numbers to {_LONG}; if not, {_SETS} confirms it."
            )
    return "sets"


def id_columns(table: Table, options: Options, findings: Findings) -> list[int]:
    """In a table of one set a row, the columns that describe the row rather than list its items."""
    filters = [table.find(name, "where") for name in options.where or ()]
    if options.id_column is not None:
        return [0, *filters] if options.id_column else filters
    if table.names is None:
        _question_first_column(table, findings)
        return filters
    if slots := slot_columns(table.names):
        return [column for column in range(table.width) if column not in slots and table.sampled(column)]
    if _overflows(table):
        return list(range(len(filled(table.names)) - 1))
    first = list(map(str, table.sampled(0)))
    has_ids = len(set(first)) == len(first) and is_edge_name(table.names[0]) and len(filled(table.names[1:])) > 0
    return [0, *filters] if has_ids else filters


def _question_first_column(table: Table, findings: Findings) -> None:
    first = [row[0].strip() for row in table.sample if not is_blank(row[0])]
    others = list(chain.from_iterable(filled(row[1:]) for row in table.sample))
    if len(set(first)) < max(len(table.sample), 3) or len(set(others)) == len(others):
        return
    shape = {re.sub(r"\d+", "0", value) for value in first}
    serial = len(shape) == 1 and "0" in min(shape)
    advice = f"Give {option(id_column=True)} to leave it out, or {option(id_column=False)} to keep it."
    doubt = f"The first column ({listing(first, 3)}) may identify the rows rather than list items"
    if serial and shape.isdisjoint(re.sub(r"\d+", "0", value) for value in set(others)):
        raise InputError(f"{doubt}. {advice}")
    counting = shape == {"0"} and all(float(b) - float(a) == 1 for a, b in pairwise(first))
    if len(first) >= 10 and (counting or set(first).isdisjoint(others)):
        findings.warnings.append(f"{doubt}, but was read as items. {advice}")
