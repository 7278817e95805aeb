"""Is the key whole?"""

from itertools import combinations

from diph_bayes.data.orders.sample import Fit, Key, Sample
from diph_bayes.data.tables.table import FILE_COLUMN

# The columns tried in twos and threes as further parts of a key.
_MOST_PARTS = 8
# Beyond this share of rows, repeats of an item within a set call for an explanation.
MANY_REPEATS = 0.2
# A key whose sets have fewer rows than this on average does little more than number the rows.
_SMALLEST_MEAN = 1.15
# Bounds on `Fit.scatter`, which is 1 if every set stands together. The first allows a few stray rows. Between the two
# the order of the rows is taken as no evidence, since a wrong doubt about a key costs the user time.
_TOGETHER = 1.05
_SCATTERED = 1.5
# A further column explains repeats only if it cuts the clashes, and multiplies the sets, by these factors.
# Weaker demands would let through a column that splits a few sets by accident.
_FEWER_CLASHES = 4
_MORE_SETS = 1.5


def finer_key(sample: Sample, key: Key, item: Key) -> Key | None:
    """The key with the further columns that it needs, if it joins rows that belong to different sets."""
    coarse = sample.fit(key, item)
    if coarse.repeats < MANY_REPEATS and coarse.scatter < _SCATTERED:
        return None
    free = [c for c in sample.columns if c not in (*key, *item) and sample.is_full(c) and not sample.is_amount(c)]
    fits = {(*key, column): sample.fit((*key, column), item) for column in free}
    parts = [finer[-1] for finer, fit in fits.items() if fit.n_sets > coarse.n_sets and fit.mean_size >= _SMALLEST_MEAN]
    parts = sorted(parts, key=lambda column: fits[(*key, column)].clashes)[:_MOST_PARTS]
    fits |= {(*key, *more): sample.fit((*key, *more), item) for n in (2, 3) for more in combinations(parts, n)}

    def explains(finer: Key, fit: Fit) -> bool:
        # Numbers that start again each day lie scattered, until the day is added.
        is_time = all(sample.is_dated(c) or sample.table.name_of(c) == FILE_COLUMN for c in finer[len(key) :])
        was_scattered = coarse.scatter >= _SCATTERED
        is_together = fit.scatter < _TOGETHER
        if is_time and was_scattered and is_together:
            return True
        ends_repeats = coarse.repeats >= MANY_REPEATS and fit.clashes <= coarse.clashes / _FEWER_CLASHES
        return ends_repeats and fit.n_sets >= _MORE_SETS * coarse.n_sets and (is_together or was_scattered)

    passing = [finer for finer, fit in fits.items() if fit.mean_size >= _SMALLEST_MEAN and explains(finer, fit)]
    # Of those that leave no more repeats than they must, the one that splits the least.
    best = min(passing, key=lambda k: (round(fits[k].repeats, 2), fits[k].n_sets, len(k)), default=None)
    return best and tuple(sorted(best))
