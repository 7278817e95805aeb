"""Working out how a table holds its edges, when the caller has not said."""

import re
from itertools import chain
from typing import NamedTuple

from diph_bayes.data.labels import listing
from diph_bayes.data.options import SET_FACTS, Options, Unsettled, option
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.cells import is_bracketed, is_delimited, is_list
from diph_bayes.data.tables.column_names import is_edge_name, is_item_list_name, is_list_name, slot_columns
from diph_bayes.data.tables.descriptors import id_columns, measured_columns, overflows
from diph_bayes.data.tables.marks import are_marks
from diph_bayes.data.tables.onehot import is_onehot, sort_columns
from diph_bayes.data.tables.suggestions import Reading, long_readings, profile, question_answers, suggest
from diph_bayes.data.tables.table import Table, filled, holds_names, name_key
from diph_bayes.errors import InputError

_LONG = option(edge=..., node=...)
_SETS = option(format="sets")
# In up to this many rows, a column of categories may have no repeat by chance.
_DISTINCT_BY_CHANCE = 10


class Plan(NamedTuple):
    """A layout, with the positions of the columns that hold the items, where those are known, and of the key."""

    layout: str
    items: tuple[int, ...] = ()
    keys: tuple[int, ...] = ()


def settle_layout(table: Table, options: Options, findings: Findings) -> Plan:
    facts = table.asked(options, SET_FACTS)
    if options.items is not None:
        items = tuple(c for c in table.find_all(options.asked("items"), "items") if c not in facts)
        if not items:
            describing = {name: ... for name in SET_FACTS if options.asked(name)}
            raise InputError(f"{option(items=...)} needs a column besides those of {option(**describing)}.")
        return _chosen_items(table, items, options)
    if options.prefix_columns:
        return Plan("list", _category_columns(table, options, findings))
    if options.node is not None:
        keys, nodes = (tuple(table.find_all(options.asked(name), name)) for name in ("edge", "node"))
        if set(keys) & set(nodes):
            raise InputError(f"{_LONG} must name different columns.")
        return Plan("long", nodes, keys)
    if options.layout in ("sets", "onehot"):
        return Plan(options.layout)
    if options.layout != "list" and holds_names(table.names or (), ["edge", "node"]):
        return Plan("long", (table.find("node", "node"),), (table.find("edge", "edge"),))
    used = tuple(column for column in range(table.width) if column not in facts and table.sampled(column))
    if options.layout == "long":
        if len(used) != 2:
            longs = (reading for reading in suggest(table) if "edge" in reading)
            raise Unsettled(f"Name the columns of the long table with {_LONG}. {profile(table)}", *longs)
        return Plan("long", used[1:], used[:1])
    # R and pandas put their row numbers first, under no heading.
    alone = used[1:] if len(used) == 2 and table.name_of(0) == "" and not overflows(table) else used
    lists = tuple(column for column in used if _holds_lists(table, column, options, alone=alone == (column,)))
    if options.layout == "list" and len(lists or used) == 1:
        return Plan("list", lists or used)
    if len(lists) > 1 or options.layout == "list":
        likely = [column for column in lists if re.search("item|product|line", name_key(table.name_of(column)))]
        raise Unsettled(
            f"Choose among {listing(map(table.name_of, lists or used))} with {option(items=...)}.",
            *([{"items": table.reference(column)} for column in likely or lists] or suggest(table)),
        )
    if lists:
        if not is_item_list_name(table.name_of(lists[0])):
            _question_lists(table, lists[0], findings)
        return Plan("list", lists)
    return Plan(_unnamed_layout(table, options) if table.names is None else _named_layout(table, options))


def _question_lists(table: Table, column: int, findings: Findings) -> None:
    """Tags or coordinates may be lists too, in a table whose items stand one to a row."""
    chosen = {"items": table.reference(column)}
    if as_long := long_readings(table, by_name=True):
        raise _refusal(table, [as_long[0], chosen])
    if as_long := long_readings(table, without=[column]):
        doubt = f"The lists in {table.name_of(column)!r} were read as the sets; {option(**chosen)} confirms it."
        findings.warnings.append(f"{doubt} If each row is instead one item of a set, give {option(**as_long[0])}.")


def _chosen_items(table: Table, columns: tuple[int, ...], options: Options) -> Plan:
    if len(columns) > 1 and options.layout == "list" and options.format != "list" and not options.prefix_columns:
        cells = list(chain.from_iterable(map(table.sampled, columns)))
        return Plan("onehot" if cells and are_marks(cells) else "list", columns)
    return Plan(str(options.layout), columns)


def _category_columns(table: Table, options: Options, findings: Findings) -> tuple[int, ...]:
    """Every column but those that identify or describe the rows."""
    described = table.fact_columns(options)
    used = [column for column in range(table.width) if column not in described and table.sampled(column)]
    distinct = [c for c in used if len(set(map(str, table.sampled(c)))) == len(table.sample)]
    ids = {c for c in distinct if len(table.sample) > _DISTINCT_BY_CHANCE or is_edge_name(table.name_of(c))}
    if options.id_column is not None:
        ids = ids | {0} if options.id_column else ids - {0}
    if ids:
        findings.notes.append(f"Took {listing(map(table.name_of, sorted(ids)))} to describe rows, not as items.")
    if ids.issuperset(used):
        raise InputError(f"No column repeats a value, as categories do. Choose the columns with {option(items=...)}.")
    return tuple(column for column in used if column not in ids)


def _named_layout(table: Table, options: Options) -> str:
    if is_onehot(table, options):
        nodes, _, strays = sort_columns(table, options)
        # A few flags beside an order's key and its item do not make a one-hot table.
        are_few = len(nodes) < 3 * len(strays)
        as_long = long_readings(table, by_name=True) if are_few else []
        if as_long:
            raise _refusal(table, [as_long[0], {"items": [table.reference(column) for column in nodes]}])
        return "onehot"
    facts = table.fact_columns(options) if table.asked(options, SET_FACTS) else ()
    names = filled([name for column, name in enumerate(table.names or ()) if column not in facts])
    if slots := slot_columns(table.names or ()):
        question_answers(table, [column for column in slots if column not in facts])
    if slot_columns(names) or len(names) == 1 or overflows(table):
        return "sets"
    if options.header and len(names) > 2 and not measured_columns(table, id_columns(table, options)):
        question_answers(table, [c for c in range(1, table.width) if c not in facts])
        return "sets"
    raise _refusal(table, suggest(table))


def _refusal(table: Table, readings: list[Reading]) -> Unsettled:
    names = filled(table.names or ())
    pairs = f" Give {_SETS} if each row is a pair." if len(names) == 2 else ""
    return Unsettled(
        f"Say where the table's sets are: {_LONG} if each row is one item of a set; {option(items=...)} for the "
        f"columns that hold a row's items; or, if each column is an item, {option(present=...)} or "
        f"{option(absent=...)} for the cell that says yes or no.{pairs} {profile(table)}",
        *readings,
    )


def _holds_lists(table: Table, column: int, options: Options, alone: bool) -> bool:
    values = table.sampled(column)
    if any(map(is_list, values)):
        return True
    if all(map(is_bracketed, values)) and (alone or table.names is not None):
        return True
    named = is_list_name(table.name_of(column))
    if not (named or alone) or overflows(table):
        return False
    if options.item_delimiter and any(options.item_delimiter in value for value in values if isinstance(value, str)):
        return True
    delimited = sum(map(is_delimited, values))
    return delimited > 0 if named else 2 * delimited >= len(values)


def _unnamed_layout(table: Table, options: Options) -> str:
    rows = [filled(row) for row in table.sample]
    sizes = set(map(len, rows))
    if len(rows) > 1 and len(sizes) == 1 and min(sizes) > 2 and are_marks(list(chain.from_iterable(rows))):
        return "onehot"
    if len(rows) > 1 and sizes == {2} and options.id_column is None and all(len(filled(r)) == 2 for r in table.rows()):
        lists = [reading for reading in suggest(table) if "items" in reading]
        raise Unsettled(
            f"Every row has two values, so each may be a pair, or an edge and one of its nodes. "
            f"Give {_SETS} for pairs, or {option(format='long')} for edge and node.",
            *(lists or [{"format": "long"}]),
            {"format": "sets"},
        )
    return "sets"
