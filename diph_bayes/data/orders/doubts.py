"""Doubts about order lines: a key that joins several orders, and lines that were not sales."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

from diph_bayes.data.guards.key import finer_key
from diph_bayes.data.labels import label_text, listing
from diph_bayes.data.options import Options, option
from diph_bayes.data.orders.keys import is_rounded, key_columns
from diph_bayes.data.orders.sample import Key, Sample
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.column_names import is_person_name
from diph_bayes.data.tables.table import GROUP_COLUMN, Row, Table, is_absent, name_key
from diph_bayes.data.values.amounts import amounts, is_money

# The batches of rows that are kept for checking the key. More would see rarer faults, at a cost in time and memory.
_MOST_BATCHES = 12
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
    """Keeps batches of rows from all through a long table, and counts the values that may mark a return."""

    def __init__(self, table: Table, key: Key, item: Key, options: Options) -> None:
        self.table = table
        self.key = key
        self.item = item
        self.options = options
        self.batches: list[Sequence[Row]] = []
        self.n_batches = 0
        self.stride = 1
        used = {*key, *item, *table.asked(options, ("by", "weights", "customer", "date"))}
        ranks = {
            c: _rank(table, c) for c in range(min(table.width, _MOST_RANKED)) if c not in used and table.sampled(c)
        }
        watched = sorted(filter(ranks.__getitem__, ranks), key=ranks.__getitem__, reverse=True)[:_MOST_WATCHED]
        self.unnamed = {column for column in watched if ranks[column] == 1}
        self.tallies = {column: Counter[Any]() for column in watched}

    def extend(self, rows: Sequence[Row]) -> None:
        for column, tally in self.tallies.items():
            with suppress(TypeError):
                tally.update(map(itemgetter(column), rows))
        if self.n_batches % self.stride == 0:
            self.batches.append(rows)
        if len(self.batches) > _MOST_BATCHES:
            self.batches = self.batches[::2]
            self.stride *= 2
        self.n_batches += 1

    def sample(self) -> Sample:
        return Sample(self.table, [row for batch in self.batches for row in batch])

    def question_returns(self, findings: Findings) -> None:
        filtered = self.table.fact_columns(self.options, ())
        # One who has filtered on an amount has seen to the lines that were free.
        is_filtered = not self.tallies.keys().isdisjoint(filtered)
        for column, tally in self.tallies.items():
            name = self.table.name_of(column)
            spares_zeros = is_filtered or column in self.unnamed
            if column in filtered:
                continue
            if doubt := _returns(name, tally, spares_zeros) or _undone(name, tally):
                findings.warnings.append(doubt)
                return

    def question_key(self, sample: Sample, findings: Findings) -> None:
        names = [self.table.name_of(column) for column in self.key]
        if names == [GROUP_COLUMN]:  # the caller made these sets, and has no key to change
            return
        if rounded := [c for c in self.key if is_rounded({row[c] for row in sample.rows})]:
            others = key_columns(sample, [c for c in sample.columns if c not in self.item and sample.is_full(c)])
            keys = [finer_key(sample, (column,), self.item) or (column,) for column in others]
            keys = [key for key in keys if sample.fit(key, self.item).n_sets > sample.fit(self.key, self.item).n_sets]
            offer = f", or give {self._option(keys[0])} instead" if keys else ""
            findings.warnings.append(
                f"{self.table.name_of(rounded[0])!r} holds ids that a spreadsheet has rounded, so different sets may "
                f"be joined. Export them as text{offer}."
            )
        elif len(sample.rows) < _FEWEST_ROWS:
            return
        elif finer := finer_key(sample, self.key, self.item):
            added = listing(self.table.name_of(column) for column in finer if column not in self.key)
            doubt = f"Each set of {listing(names)} joins rows that differ in {added}."
            # All that one person bought may well be meant as one set.
            told = findings.notes if all(map(is_person_name, names)) else findings.warnings
            told.append(f"{doubt} If those are different sets, give {self._option(finer)}.")

    def _option(self, key: Key) -> str:
        columns = [self.table.reference(column) for column in key]
        return option(edge=columns if len(columns) > 1 else columns[0])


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
