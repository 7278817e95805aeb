"""Reading the edges out of a table, in each of the four layouts."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from typing import Any

from diph_bayes.data.incidences import Incidences, collect
from diph_bayes.data.labels import is_missing, label_text, listing, plural
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.source import BLANK_ROWS, Doubt, Findings, counted
from diph_bayes.data.tables.cells import are_lists, list_reader
from diph_bayes.data.tables.descriptors import id_columns, measured_columns
from diph_bayes.data.tables.detection import settle_layout
from diph_bayes.data.tables.facts import Facts
from diph_bayes.data.tables.long import long_edges
from diph_bayes.data.tables.onehot import NotAMark, onehot_columns, onehot_edges
from diph_bayes.data.tables.records import question_records, with_field
from diph_bayes.data.tables.rows import chosen_rows
from diph_bayes.data.tables.stored import stored_onehot
from diph_bayes.data.tables.suggestions import are_categories, denials, repeated_cell, suggest
from diph_bayes.data.tables.table import Row, Table, filled, is_absent, is_blank, name_key
from diph_bayes.data.tables.transposing import seems_transposed, transposed
from diph_bayes.data.values.quantities import without_quantities
from diph_bayes.errors import InputError


def table_edges(table: Table, options: Options, findings: Findings) -> Incidences:
    if options.transpose and "transposed" not in findings.detected:
        table = transposed(table, options, findings)
    for name in options.column_names:
        table = with_field(table, name, options, findings)
    findings.table = table
    found = stored_onehot(table, options, findings) or _by_row(table, options, findings)
    in_doubt = findings.layout == "onehot" and options.transpose is None and options.items is None and table.names
    if in_doubt and found.ids and seems_transposed(table.name_of(0), found.labels, found.ids, by_shape=True):
        findings.warnings.append(
            f"The rows, such as {listing(found.ids, 2)}, were read as the sets, and the columns as the items. "
            f"If the items are in rows, give {option(transpose=True)}; if not, {option(transpose=False)} confirms it."
        )
    return found


def _by_row(table: Table, options: Options, findings: Findings) -> Incidences:
    if not table.sample:
        raise InputError("The table has no rows of data.")
    findings.layout, items, keys = settle_layout(table, options, findings)
    if findings.layout == "onehot":
        try:
            return onehot_edges(table, list(items) or onehot_columns(table, options, findings), options, findings)
        except NotAMark as error:
            raise Unsettled(str(error), *([{"format": "onehot"}] if items else suggest(table))) from None
    if not items:
        return without_quantities(_sets(table, options, findings), findings)
    others = map(table.name_of, sorted(set(range(table.width)) - {*items, *keys, *table.fact_columns(options)}))
    if weights := [name for name in others if name_key(name) in ("weight", "weights", "direction")]:
        findings.warnings.append(f"{listing(weights)} is not used: the model sees only which nodes each edge holds.")
    if findings.layout == "long":
        return long_edges(table, keys, items, options, findings)
    question_records(table, items, findings)
    facts = Facts(table, options, findings, set(range(table.width)) - set(items))
    if options.prefix_columns:
        return facts.attach(_categories(table, items, facts, options, findings))
    is_one = len(items) == 1 and findings.layout == "list"
    reader = _lists if is_one else _slots
    found = without_quantities(reader(table, items, facts, options, findings), findings)
    if options.header is None and options.subheadings is None and not options.conditions:
        _question_first_row(table, found, findings)
    return facts.attach(found)


def _question_first_row(table: Table, found: Incidences, findings: Findings) -> None:
    """Surveys put the questions in a second row of headings, which has no id, or has answers that nobody gave."""
    sizes = found.sizes()
    first = found.first_edge()
    if len(sizes) < 6 or all(map(is_absent, first)) or not all(isinstance(cell, str) for cell in table.sample[0]):
        return
    has_no_id = table.width > 1 and is_blank(table.sample[0][0]) and len(table.sampled(0)) == len(table.sample) - 1
    lone = found.degrees()[found.indices] == 1
    n_lone = sum(bool(sizes[0] and lone[: found.indptr[k]].all()) for k in (1, 2, 3))
    # Items that occur once mark a row of headings only if the other rows have at most one for every five.
    if has_no_id or (n_lone and 5 * lone[found.indptr[n_lone + 1] :].sum() <= len(sizes)):
        findings.warnings.append(
            f"The first edge, {listing(first, 3)}, is unlike the rest, so it may be a row of headings. "
            f"If so, give {option(subheadings=max(n_lone, 1)) if table.names else option(skip_rows=...)}; "
            f"if not, {option(header=table.names is not None)} confirms it."
        )


def _sets(table: Table, options: Options, findings: Findings) -> Incidences:
    rows = chosen_rows(table, options, findings, ragged=True)
    skipped = id_columns(table, options)
    question_records(table, [column for column in range(table.width) if column not in skipped], findings)
    facts = Facts(table, options, findings, skipped)
    rows = map(facts.note, rows) if table.names or table.labels is not None or skipped else rows
    if skipped:
        findings.notes.append(f"Took {listing(map(table.name_of, sorted(skipped)))} to describe rows, not as items.")
        rows = ([cell for column, cell in enumerate(row) if column not in skipped] for row in rows)
    if table.names is not None or (options.layout is None and options.id_column is None):
        _question_columns(table, skipped, options, findings)
    if options.item_delimiter:
        items_of = list_reader(lambda: (), options.item_delimiter, findings)
        rows = ([*chain.from_iterable(map(items_of, row))] for row in rows)
    found = collect(rows, padded=True)
    if skipped:
        _warn_of_blanks(int((found.sizes() == 0).sum()), "no item", findings)
    return facts.attach(found)


def _question_columns(table: Table, ignored: set[int], options: Options, findings: Findings) -> None:
    columns = [column for column in range(table.width) if column not in ignored]
    in_doubt = table.names is not None and options.format != "sets"
    cell = repeated_cell(table, columns) if in_doubt else None
    if in_doubt and not denials([cell or ""]) and cell != "" and are_categories(table, columns):
        findings.warnings.append(
            f"Several columns hold the same value, which was read as one item. "
            f"If it means something else in each, give {option(prefix_columns=True)}."
        )
    elif cell is not None:
        seen = "The cells were read as the items, though they repeat within rows, as marks do."
        advice = (
            f"If each column is an item, name the cell for no, as in {option(absent=cell)}, or for yes: "
            f"{option(present=...)}. If each holds a category, give {option(prefix_columns=True)}."
        )
        findings.doubts.append(Doubt("garbage", seen, (), advice))
    if odd := measured_columns(table, ignored):
        where = f"{plural('column', len(odd))} {listing(map(table.name_of, odd))}"
        seen = f"Numbers or dates fill the {where}, unlike the others, but were read as items."
        findings.doubts.append(Doubt("garbage", seen, advice=f"Choose the columns of items with {option(items=...)}."))


def _slots(table: Table, columns: Sequence[int], facts: Facts, options: Options, findings: Findings) -> Incidences:
    findings.detected.append(f"items in the columns {listing(map(table.name_of, columns), 30)}")
    _question_columns(table, set(range(table.width)) - set(columns), options, findings)
    rows = ([row[column] for column in columns] for row in map(facts.note, chosen_rows(table, options, findings)))
    samples = {table.name_of(column): table.sampled(column) for column in columns}
    if options.item_delimiter or (options.layout == "list" and are_lists(samples, findings)):
        cells = list(chain.from_iterable(samples.values()))
        items_of = list_reader(lambda: cells, options.item_delimiter, findings, spaces=False)
        rows = ([*chain.from_iterable(map(items_of, row))] for row in rows)
    found = collect(rows, padded=True)
    _warn_of_blanks(int((found.sizes() == 0).sum()), "no item", findings)
    return found


def _categories(table: Table, columns: Sequence[int], facts: Facts, options: Options, findings: Findings) -> Incidences:
    names = {column: table.name_of(column) for column in columns}
    findings.detected.append(f"categories in the columns {listing(names.values(), 30)}")
    values_of = list_reader(lambda: (), options.item_delimiter, findings, spaces=False)

    def items_of(row: Row) -> list[str]:
        pairs = ((name, value) for column, name in names.items() for value in values_of(row[column]))
        return [f"{name}={label_text(value)}" for name, value in pairs if not is_blank(value)]

    found = collect(map(items_of, map(facts.note, chosen_rows(table, options, findings))))
    _warn_of_blanks(int((found.sizes() == 0).sum()), "no item", findings)
    return found


def _warn_of_blanks(n_rows: int, fault: str, findings: Findings) -> None:
    if n_rows:
        advice = f"If they are missing answers, give {option(drop='')} to leave them out."
        findings.warnings.append(f"Rows with {fault} were {BLANK_ROWS}: {n_rows:,} in all. {advice}")


def _lists(table: Table, columns: Sequence[int], facts: Facts, options: Options, findings: Findings) -> Incidences:
    column = columns[0]
    name = table.name_of(columns[0])
    joint = options.item_delimiter
    findings.detected.append(f"items in column {name!r}")
    # Under a header such as `id,items`, a list saved without quotes runs on into further cells.
    is_last = not filled((table.names or ())[column + 1 :])
    if table.names is not None and is_last and any(filled(row[column + 1 :]) for row in table.sample):
        rows = map(facts.note, chosen_rows(table, options, findings, ragged=True))
        return collect((row[column:] for row in rows), padded=True)
    items_of = list_reader(lambda: (r[column] for r in table.rows() if column < len(r)), joint, findings)

    def edges() -> Iterator[Collection[Any]]:
        absent = blank = 0
        for row in chosen_rows(table, options, findings):
            if not isinstance(row[column], str | list) and is_missing(row[column]):
                absent += 1
            else:
                facts.note(row)
                items = items_of(row[column])
                blank += len(items) == 0 and is_blank(row[column])
                yield items
        _warn_of_blanks(blank, f"a blank {name!r}", findings)
        if absent:
            findings.warnings.append(f"Left out {counted(absent, 'row')} where {name!r} is missing.")

    return collect(edges())
