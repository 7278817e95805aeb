"""Doubts about order lines: a key that joins several orders, renamed items, and lines that were not sales."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from diph_bayes.data.guards.key import finer_key
from diph_bayes.data.guards.renaming import stable_codes
from diph_bayes.data.labels import label_text, listing
from diph_bayes.data.options import SET_FACTS, Options, option
from diph_bayes.data.orders.coded import Coded
from diph_bayes.data.orders.keys import is_rounded, key_columns
from diph_bayes.data.orders.sample import Codes, Key, Sample
from diph_bayes.data.source import Doubt, Findings, counted
from diph_bayes.data.tables.column_names import is_code_name, is_id_name, is_person_name, is_scope_name
from diph_bayes.data.tables.table import GROUP_COLUMN, Row, Table, is_absent, name_key
from diph_bayes.data.values.amounts import amounts, is_money
from diph_bayes.errors import InputError

# The batches of rows that are kept for looking at whole cells. More would cost time and memory.
_MOST_BATCHES = 12
# The columns of labels that are gathered whole. Each adds a little to the time for every row.
_MOST_GATHERED = 30
# Below this share of the rows, second names are slips and remarks, which change no result.
_MANY_RENAMED = 0.02
# Every row of a watched column is tallied, so only the likeliest few are watched.
_MOST_WATCHED = 3
# Ranking a column takes a look at its cells, which would be slow for all of a very wide table.
_MOST_RANKED = 200
# Amounts are slow to parse, and this many cells are enough to tell a column of them from one of words.
_CELLS_RANKED = 50
# In fewer rows, some column may split the sets neatly by chance.
_FEWEST_ROWS = 20
_QUANTITY = re.compile(r"qty|quantit|menge|anzahl|cantidad|aantal|units|count$|abundance")
_TAKINGS = re.compile(r"price|amount|total|sales|revenue|gross|^net|paid")
# These are zero or negative on ordinary lines.
_ADJUSTMENT = re.compile(r"discount|tax|vat|tip|fee|shipping|refund|return|profit|margin|modifier|coupon|balance")
_UNDONE = re.compile(r"absent|void(ed)?|cancell?ed|refund(ed)?|return(ed)?", re.I)
_NOT_POSITIVE = re.compile(r"[-(\u2212]|^[^1-9]*$")


class Watch:
    """Gathers the other columns of a long table whole, as a number a row, and keeps some rows from all through it."""

    def __init__(self, table: Table, key: Key, item: Key, options: Options) -> None:
        self.table = table
        self.key = key
        self.item = item
        self.options = options
        self.batches: list[Sequence[Row]] = []
        self.n_batches = 0
        self.stride = 1
        spare = [c for c in range(min(table.width, _MOST_RANKED)) if c not in (*key, *item) and table.sampled(c)]
        facts = table.asked(options, SET_FACTS)
        self.ranks = {column: _rank(table, column) for column in spare if column not in facts}
        ranked = sorted(filter(self.ranks.__getitem__, self.ranks), key=self.ranks.__getitem__, reverse=True)
        self.watched = ranked[:_MOST_WATCHED]
        head = Sample(table, table.sample)
        labels = [column for column in spare if head.is_full(column) and not head.is_amount(column)]
        labels.sort(key=lambda c: not (is_scope_name(table.name_of(c)) or is_code_name(table.name_of(c))))
        self.columns = {c: Coded(table, c, "edge") for c in sorted({*self.watched, *labels[:_MOST_GATHERED]})}

    def extend(self, rows: Sequence[Row]) -> None:
        for column, coded in list(self.columns.items()):
            try:
                coded.extend(rows)
            except InputError:  # it holds lists
                del self.columns[column]
        if self.n_batches % self.stride == 0:
            self.batches.append(rows)
        if len(self.batches) > _MOST_BATCHES:
            self.batches = self.batches[::2]
            self.stride *= 2
        self.n_batches += 1

    def sample(self) -> Sample:
        return Sample(self.table, [row for batch in self.batches for row in batch])

    def question(self, sets: Codes, items: Codes, findings: Findings) -> None:
        """`sets` and `items` number those of each row."""
        if len(sets) >= _FEWEST_ROWS:
            whole = Sample.of_all(self.table, self.columns.values(), {self.key: sets, self.item: items})
            self._question_names(whole, findings)
        # The caller made the sets of a groupby, and has no key to change.
        is_open = len(sets) and self.table.name_of(self.key[0]) != GROUP_COLUMN
        if is_open and not self._question_rounding(findings) and len(sets) >= _FEWEST_ROWS:
            self._question_key(whole, findings)
        self._question_returns(findings)

    def _question_returns(self, findings: Findings) -> None:
        filtered = self.table.fact_columns(self.options, ())
        # One who has filtered on an amount has seen to the lines that were free.
        is_filtered = not set(self.watched).isdisjoint(filtered)
        for column in self.watched:
            if column in filtered or column not in self.columns:
                continue
            coded = self.columns[column]
            tally = Counter(dict(zip(coded.values, np.bincount(coded.codes).tolist())))
            spares_zeros = is_filtered or self.ranks[column] == 1
            if doubt := _returns(coded.name, tally, spares_zeros) or _undone(coded.name, tally):
                findings.warnings.append(doubt)
                return

    def _question_rounding(self, findings: Findings) -> bool:
        sample = self.sample()
        rounded = [column for column in self.key if is_rounded({row[column] for row in sample.rows})]
        if not rounded:
            return False
        others = key_columns(sample, [c for c in sample.columns if c not in self.item and sample.is_full(c)])
        keys = [finer_key(sample, (column,), self.item) or (column,) for column in others]
        readings = [self._reading(key) for key in keys if sample.sets(key).max() > sample.sets(self.key).max()]
        seen = (
            f"{self.table.name_of(rounded[0])!r} holds ids that a spreadsheet has rounded, so different sets may be "
            f"joined. Export them as text."
        )
        findings.doubts.append(Doubt("key", seen, readings[:1]))
        return True

    def _question_key(self, whole: Sample, findings: Findings) -> None:
        finer = finer_key(whole, self.key, self.item)
        if finer is None:
            return
        names = [self.table.name_of(column) for column in self.key]
        added = listing(self.table.name_of(column) for column in finer if column not in self.key)
        seen = f"The sets of {listing(names)} join rows that differ in {added}, which may be different sets."
        # All that one person bought may well be meant as one set.
        if all(map(is_person_name, names)):
            findings.notes.append(f"{seen} If so, give {option(**self._reading(finer))}.")
        else:
            advice = f"If so, add {added} to {option(edge=...)}."
            findings.doubts.append(Doubt("key", seen, [self._reading(finer)], advice))

    def _question_names(self, whole: Sample, findings: Findings) -> None:
        options = self.options
        name = self.table.name_of(self.item[0])
        is_settled = options.has_names or options.name_column is not None or options.item_delimiter
        if is_settled or len(self.item) > 1 or is_code_name(name) or is_id_name(name):
            return
        for column, n_rows in stable_codes(whole, self.item):
            reading = {"node": self.table.reference(column), "name_column": self.table.reference(self.item[0])}
            seen = (
                f"Some values of {self.table.name_of(column)!r} have several of {name!r}, as an item that was renamed "
                f"does, and each was read as an item. The rarer names fill {counted(n_rows, 'row')}."
            )
            if n_rows >= _MANY_RENAMED * whole.n_rows:
                findings.doubts.append(Doubt("renamed", seen, [reading]))
            else:
                findings.notes.append(f"{seen} To go by the code, give {option(**reading)}.")
            return

    def _reading(self, key: Key) -> dict[str, Any]:
        columns = [self.table.reference(column) for column in key]
        return {"edge": columns if len(columns) > 1 else columns[0]}


def _rank(table: Table, column: int) -> int:
    """How surely a column would show a return: a quantity most, then a status or money; zero if it would not."""
    name = name_key(table.name_of(column))
    texts = list(map(label_text, table.sampled(column)[:_CELLS_RANKED]))
    if not all(amounts(text) or is_absent(text) for text in texts):
        return 3 if re.search("status|state$|type$", name) else 0
    if _ADJUSTMENT.search(name):
        return 0
    if _QUANTITY.search(name):
        return 4
    if _TAKINGS.search(name) or is_money(texts[0]):
        return 2
    # Under any other name, a quantity is a small whole number that is nearly always above zero.
    n_small = sum(bool(re.fullmatch(r"[1-9]\d?", text)) for text in texts)
    return int(5 * n_small >= 3 * len(texts) and "0" not in texts)


def _returns(name: Any, tally: Counter[Any], spares_zeros: bool) -> str | None:
    suspects = {cell: amounts(label_text(cell)) for cell in tally if _NOT_POSITIVE.search(str(cell))}
    below = sum(tally[cell] for cell, values in suspects.items() if values and values[0] < 0)
    zero = sum(tally[cell] for cell, values in suspects.items() if values and values[0] == 0)
    if not below and (spares_zeros or not zero):
        return None
    if below + zero == tally.total() or not _are_amounts(tally):
        return None
    return (
        f"{name!r} is zero or less in {counted(below + zero, 'row')}, as for returns and voided lines, but their items "
        f"were read as present. To leave them out, give {option(where=f'{name}>0')}."
    )


def _are_amounts(cells: Collection[Any]) -> bool:
    return all(is_absent(cell) or amounts(label_text(cell)) for cell in cells)


def _undone(name: Any, tally: Counter[Any]) -> str | None:
    words = [cell.strip() for cell in tally if isinstance(cell, str) and _UNDONE.fullmatch(cell.strip())]
    if not words or len(words) == len(tally):
        return None
    return (
        f"Some rows have {name!r} = {listing(words)}, but their items were read as present. "
        f"To leave them out, give {option(where=[f'{name}!={word}' for word in words])}."
    )
