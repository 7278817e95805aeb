"""In a table of one set a row, the columns that describe the row rather than list its items."""

import re
from itertools import chain

from diph_bayes.data.labels import listing
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.tables.column_names import is_edge_name, is_list_name, slot_columns
from diph_bayes.data.tables.table import Table, filled, is_absent, is_blank, is_measure


def id_columns(table: Table, options: Options) -> set[int]:
    ids = set[int]()
    if table.names is None:
        if options.id_column is None:
            _question_first_column(table)
    elif slots := slot_columns(table.names):
        ids = {column for column in range(table.width) if column not in slots and table.sampled(column)}
    elif overflows(table):
        ids = set(range(_last_named(table)))
    elif filled(table.names[1:]) and is_edge_name(table.names[0]):
        first = list(map(str, table.sampled(0)))
        ids = {0} if first and len(set(first)) == len(first) else ids
    if options.id_column is not None:
        ids = ids | {0} if options.id_column else ids - {0}
    return ids.union(table.fact_columns(options))


def overflows(table: Table) -> bool:
    """Whether rows run on past a header such as `id, items`."""
    last = _last_named(table)
    return is_list_name(table.name_of(last)) and any(filled(row[last + 1 :]) for row in table.sample)


def _last_named(table: Table) -> int:
    return max((column for column, name in enumerate(table.names or ()) if not is_blank(name)), default=0)


def measured_columns(table: Table, ignored: set[int]) -> list[int]:
    """The columns that hold only numbers or dates, if the others mostly hold words."""
    columns = (column for column in range(table.width) if column not in ignored)
    values = {column: [cell for cell in table.sampled(column) if not is_absent(cell)] for column in columns}
    full = {column: cells for column, cells in values.items() if 2 * len(cells) > len(table.sample) > 2}
    measured = [column for column, cells in full.items() if all(map(is_measure, cells))]
    others = [cell for column, cells in values.items() if column not in measured for cell in cells]
    return measured if measured and 2 * sum(map(is_measure, others)) < len(others) else []


def _question_first_column(table: Table) -> None:
    first = [row[0].strip() for row in table.sample if not is_blank(row[0])]
    others = list(chain.from_iterable(filled(row[1:]) for row in table.sample))
    if len(set(first)) < max(len(table.sample), 3) or len(set(others)) == len(others):
        return
    shape = {re.sub(r"\d+", "0", value) for value in first}
    serial = len(shape) == 1 and "0" in min(shape)
    advice = f"Give {option(id_column=True)} to leave it out, or {option(id_column=False)} to keep it."
    doubt = f"The first column ({listing(first, 3)}) may identify the rows rather than list items"
    if serial and shape.isdisjoint(re.sub(r"\d+", "0", value) for value in set(others)):
        raise Unsettled(f"{doubt}. {advice}", {"id_column": True}, {"id_column": False})
