"""One-hot tables that are held by column, read a column at a time rather than a cell at a time."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import index_labels
from diph_bayes.data.limits import check_counts
from diph_bayes.data.options import Options
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.column_names import is_edge_name
from diph_bayes.data.tables.detection import settle_layout
from diph_bayes.data.tables.facts import Facts
from diph_bayes.data.tables.filtering import matching_rows
from diph_bayes.data.tables.marks import Marks
from diph_bayes.data.tables.onehot import onehot_columns
from diph_bayes.data.tables.table import Entries, Table, is_blank, name_key
from diph_bayes.errors import InputError

# Below this, going by cell costs nothing, and a column of 0 and 1 may yet number the rows.
_FEWEST = 8


def stored_onehot(table: Table, options: Options, findings: Findings) -> Incidences | None:
    """The edges, as the general reader would find them; or None to leave the table to it."""
    stored = table.stored
    counts = options.format == "onehot"
    if stored is None or min(table.width, stored.n_rows) < _FEWEST or options.layout not in (None, "onehot", "list"):
        return None
    chosen = table.find_all(options.asked("items"), "items") if options.items is not None else range(table.width)
    by_number = any(str(column).isdecimal() for column in options.fact_columns)
    if len(chosen) < _FEWEST or options.format == "list" or options.marks or options.unmeasured or by_number:
        return None
    marks = Marks(options)
    described = set(table.fact_columns(options))
    chosen = [column for column in chosen if column not in described]
    entries = ((column, _marks_in(stored.numbers(column), counts)) for column in chosen)
    marked = {column: found for column, found in entries if found is not None}
    nodes = list(chosen) if options.items is not None else _node_columns(table, set(marked), options, findings)
    if nodes is None or not marked.keys() >= set(nodes):
        return None
    labels = list(index_labels(map(table.name_of, nodes)))
    indptr = np.cumsum([0, *(len(marked[column][0]) for column in nodes)])
    check_counts(len(nodes), stored.n_rows, int(indptr[-1]))
    arrays = np.ones(indptr[-1], dtype=bool), np.concatenate([marked[column][0] for column in nodes]), indptr
    matrix = sparse.csc_array(arrays, shape=(stored.n_rows, len(nodes))).tocsr()
    if any(marked[c][1] for c in nodes) and any(len(marked[c][0]) + marked[c][1] < stored.n_rows for c in nodes):
        marks.update({0: False, "": None})
        marks.report(findings)
    findings.layout = "onehot"
    found = Incidences(matrix.indptr, matrix.indices, labels)
    spare = sorted(described.union(sorted(set(range(table.width)) - set(nodes))[:_FEWEST]))
    if not spare:
        return replace(found, ids=table.labels)
    narrow = replace(stored.select(spare), labels=table.labels)
    facts = Facts(narrow, options if spare[0] == 0 else replace(options, id_column=None), findings, range(len(spare)))
    rows = ([*row, number] for number, row in enumerate(narrow.rows(), 1))
    for row in matching_rows(narrow, rows, options, findings) if options.conditions else rows:
        findings.row = row[-1]
        facts.note(row)
    return facts.attach(found.take(np.asarray(facts.numbers) - 1) if options.conditions else found)


def _marks_in(entries: Entries | None, counts: bool) -> tuple[NDArray[np.intp], int] | None:
    """Where a column is marked, and its number of gaps, unless it holds something that is no mark."""
    if entries is None:
        return None
    rows, values = entries
    if (values == 1).all():
        return rows, 0
    if (values < 0).any() or (not counts and ((values > 0) & (values != 1)).any()):
        return None
    return rows[values > 0], int((values != values).sum())


def _node_columns(table: Table, marked: set[int], options: Options, findings: Findings) -> list[int] | None:
    """Put the columns in doubt to the general reader, with just enough of the others to show it the layout."""
    assert table.stored is not None
    names = list(map(table.name_of, range(table.width)))
    special = {c for c, name in enumerate(names) if is_blank(name) or name_key(name) in ("edge", "node")}
    if options.format == "onehot":  # counts may be identifiers, by their place or their name
        special.update([0], (c for c, name in enumerate(names) if is_edge_name(name)))
    plain = marked - special.union(table.fact_columns(options), [0] if options.id_column else [])
    doubtful = set(range(table.width)) - plain
    if not doubtful:
        return sorted(plain)
    if len(plain) <= 2 * len(doubtful):
        return None
    shown = sorted(doubtful.union(sorted(plain)[: 2 * len(doubtful)]))
    probe = table.stored.select(shown)
    own = Findings()
    try:
        if settle_layout(probe, options, own).layout != "onehot":
            return None
        nodes = plain.union(shown[column] for column in onehot_columns(probe, options, own))
    except InputError:
        return None
    if not nodes <= marked:
        return None
    findings.notes += own.notes
    findings.warnings += own.warnings
    return sorted(nodes)
