"""Is the item whole? One that was renamed is two items by its name, but one by its code."""

from collections.abc import Iterator

import numpy as np

from diph_bayes.data.orders.sample import Codes, Key, Sample
from diph_bayes.data.tables.column_names import is_code_name

# A few names may be shared, as "Gift card" or a blank is, or used in turn by several codes.
_NEARLY_ALL = 0.9
# Two names with this many rows each, in random order, follow one another once in 126 times.
_COMMON = 5


def stable_codes(sample: Sample, item: Key) -> Iterator[tuple[int, int]]:
    """Each column that is the items' code, with the number of rows that have any but their code's commonest name.

    A category also gathers names, but it gathers many, and they sell side by side.
    """
    names = sample.sets(item)
    n_rows = np.bincount(names)
    for column in sample.columns:
        if not len(n_rows) <= 2 * len(sample.values(column)) <= 4 * len(n_rows) or sample.is_amount(column):
            continue
        codes = sample.codes(column)
        code_of = np.zeros(len(n_rows), dtype=np.int64)
        code_of[names] = codes
        n_names = np.bincount(code_of)
        if n_names.max() == 1 or np.mean(code_of[names] == codes) < _NEARLY_ALL or sample.n_blanks(column):
            continue
        is_named = is_code_name(sample.table.name_of(column)) and np.median(n_names[n_names > 0]) < 2
        if is_named or _succeed_each_other(names, code_of):
            commonest = np.zeros(len(n_names), dtype=np.int64)
            np.maximum.at(commonest, code_of, n_rows)
            yield column, int(len(names) - commonest.sum())


def _succeed_each_other(names: Codes, code_of: Codes) -> bool:
    """Whether each name of a code ends before the next begins, in a file where names are otherwise mingled."""
    rows = np.arange(len(names))
    first = np.full(len(code_of), len(names))
    last = np.zeros(len(code_of), dtype=np.int64)
    np.minimum.at(first, names, rows)
    np.maximum.at(last, names, rows)
    # A rare name ends before another begins by chance.
    common = np.flatnonzero(np.bincount(names) >= _COMMON)
    order = common[np.lexsort((first[common], code_of[common]))]
    is_same_code = np.diff(code_of[order]) == 0
    succeeds = last[order[:-1]] < first[order[1:]]
    is_mingled = np.count_nonzero(np.diff(names)) > len(names) / 2
    return bool(is_mingled and is_same_code.any() and succeeds[is_same_code].mean() >= _NEARLY_ALL)
