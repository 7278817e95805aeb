"""Is the key whole?

Receipt numbers start again in each shop, or each day. Another column then splits the sets cleanly. Columns that
describe a line split them too, so a split counts only with one of three kinds of evidence: the parts lie apart in the
file, or the same item turns up in different parts and not within them, or the column is named as a shop or a day is.
"""

import re
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.orders.sample import Codes, Fit, Key, Sample
from diph_bayes.data.tables.column_names import is_person_name, is_scope_name

# Beyond this share of rows, repeats of an item within a set call for an explanation.
MANY_REPEATS = 0.2
# The columns tried in twos and threes. Each try sorts all the rows.
_MOST_PARTS = 5
# A few sets are amended on another day, or by another hand. A column must split more than this number, and this share.
_FEWEST_SPLIT = 4
_LEAST_SPLIT = 0.01
# With only its name for evidence, it must split this share, since some orders are filled from two shops.
_LEAST_SPLIT_BY_NAME = 0.2
# A key whose sets have fewer rows than this on average does little more than number the rows.
_SMALLEST_MEAN = 1.15
# Stretches of neighbouring rows for each set. The first allows a few stray rows, and from the second on the order of
# the rows has nothing to do with the sets.
_TOGETHER = 1.05
_SCATTERED = 1.5
# A split explains repeats if it cuts the clashes by this factor, where chance would have left at least this many.
_FEWER_CLASHES = 4
_CLASHES_EXPECTED = 10
# The rows looked at to tell whether times differ in their day.
_TIMES_TRIED = 200
_CLOCK = re.compile(r"[T ]?\d\d?:\d\d.*")


def finer_key(sample: Sample, key: Key, item: Key) -> Key | None:
    """The key with the further columns that it needs, if it joins rows that belong to different sets."""
    finer = key
    while more := _Splits(sample, finer, item).missing_columns():
        finer += more
    # A till or a way to pay may have split some of the sets before the shop split them all.
    for column in reversed(finer[len(key) :]):
        rest = tuple(c for c in finer if c != column)
        if rest != key and sample.is_constant(column, rest):
            finer = rest
    return None if finer == key else tuple(sorted(finer))


class _Splits:
    """How further columns split the sets of one key. `above` and `below` pair each row with the next of its set."""

    def __init__(self, sample: Sample, key: Key, item: Key) -> None:
        self.sample = sample
        self.key = key
        self.item = item
        self.sets = sample.sets(key)
        self.n_sets = int(self.sets.max()) + 1
        order = np.argsort(self.sets, kind="stable")
        is_inner = np.diff(self.sets[order]) == 0
        self.above = order[:-1][is_inner]
        self.below = order[1:][is_inner]

    @cached_property
    def coarse(self) -> Fit:
        return self.sample.fit(self.key, self.item)

    def missing_columns(self) -> Key:
        sample = self.sample
        parts = [c for c in sample.columns if c not in (*self.key, *self.item) and self._may_be_part(c)]
        if not parts:
            return ()
        names = {column: sample.table.name_of(column) for column in parts}
        # A customer comes last, since all guests may share one id.
        parts.sort(key=lambda c: (is_person_name(names[c]), not is_scope_name(names[c]), len(sample.values(c))))
        tries: list[Key] = [(column,) for column in parts]
        if self.coarse.repeats >= MANY_REPEATS or self.coarse.scatter >= _SCATTERED:
            tries += [more for n in (2, 3) for more in combinations(parts[:_MOST_PARTS], n)]
        return next(filter(self._is_clean, tries), ())

    def _cuts(self, columns: Key) -> NDArray[np.bool_]:
        return np.any([codes[self.above] != codes[self.below] for codes in map(self.sample.codes, columns)], axis=0)

    def _n_split(self, cuts: NDArray[np.bool_]) -> int:
        return len(np.unique(self.sets[self.above[cuts]]))

    def _may_be_part(self, column: int) -> bool:
        sample = self.sample
        if self._n_split(self._cuts((column,))) < min(max(_FEWEST_SPLIT, _LEAST_SPLIT * self.n_sets), self.n_sets):
            return False
        if sample.is_amount(column) or _follows_item(sample.codes(column), sample.sets(self.item)):
            return False
        n_finer = sample.sets((*self.key, column)).max() + 1
        # One blank is allowed, for a row of totals.
        return bool(sample.n_rows >= _SMALLEST_MEAN * n_finer) and sample.n_blanks(column) <= 1

    def _is_clean(self, more: Key) -> bool:
        coarse = self.coarse
        fine = self.sample.fit((*self.key, *more), self.item)
        if fine.mean_size < _SMALLEST_MEAN:
            return False
        cuts = self._cuts(more)
        is_in_turn = cuts.sum() <= _TOGETHER * (fine.n_sets - coarse.n_sets)
        if fine.clashes <= coarse.clashes / _FEWER_CLASHES:
            sizes = np.bincount(self.sample.sets((*self.key, *more)))
            if is_in_turn and coarse.clashes * (sizes @ (sizes - 1)) / 2 >= _CLASHES_EXPECTED:
                return True
            if coarse.repeats >= MANY_REPEATS and (is_in_turn or coarse.scatter >= _SCATTERED):
                return True
        # A table may order in several rounds.
        if any(map(self._is_time_of_day, more)):
            return False
        is_named = all(is_scope_name(self.sample.table.name_of(column)) for column in more)
        if is_named and self._n_split(cuts) >= _LEAST_SPLIT_BY_NAME * self.n_sets:
            return True
        if not is_in_turn or min(cuts.sum(), np.count_nonzero(~cuts)) < _FEWEST_SPLIT:
            return False
        gaps = self.below - self.above
        return bool(np.quantile(gaps[cuts], 0.25) >= 2 * np.quantile(gaps[~cuts], 0.75))

    def _is_time_of_day(self, column: int) -> bool:
        """Whether the column mostly differs within a set by its clock alone."""
        places = np.flatnonzero(self._cuts((column,)))
        places = places[:: len(places) // _TIMES_TRIED + 1]
        values = self.sample.values(column)
        above, below = (
            [_CLOCK.sub("", str(values[code])) for code in self.sample.codes(column)[rows[places]]]
            for rows in (self.above, self.below)
        )
        return 2 * sum(first == second for first, second in zip(above, below)) > len(places)


def _follows_item(codes: Codes, items: Codes) -> bool:
    """Whether a column describes the item, as its aisle does: two rows of one item differ far less than any two."""
    of_item = np.zeros(items.max() + 1, dtype=codes.dtype)
    of_item[items] = codes
    shares = np.bincount(codes) / len(codes)
    by_chance = (len(items) - len(of_item)) * (1 - shares @ shares)
    return bool(np.count_nonzero(of_item[items] != codes) < by_chance / 4)
