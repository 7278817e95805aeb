"""Nodes that end as a like one begins, and so may be one item under two names."""

from collections import Counter

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.numerics.spelling import trigram_rows
from diph_bayes.results.seasons import ALWAYS, Seasons

# The sales that either would have had between the two, or while both were sold, at its own pace.
_HANDOVER = 8.0
# A best seller has that many in days, so where names agree the gap may be this share of its sales.
_HANDOVER_SHARE = 0.05
# The share of one name's spelling that the other must hold, as "Madras - Lamb" does of "Madras".
_LIKE_NAME = 0.7
# The ratio of the two paces: for names that are alike, and for codes, which have nothing else to go by.
_LIKE_PACE = 4.0
_LIKE_PACE_OF_CODES = 1.5
# With fewer sales, an item's pace and its first and last days are too uncertain to match.
_FEWEST_SALES = 20

# The old node, the new one, and the day that it began.
Renaming = tuple[Label, Label, np.datetime64]


def renamings(data: Hypergraph, seasons: Seasons | None) -> list[Renaming]:
    """Those in the most edges come first."""
    if seasons is None or data.dates is None:
        return []
    times = np.sort(data.dates[~np.isnat(data.dates)].astype(np.int64))
    first = np.searchsorted(times, seasons.began)
    last = np.searchsorted(times, seasons.ended, "right")
    counts = data.degrees()
    pace = counts / np.maximum(last - first, 1)
    newcomers = np.flatnonzero((seasons.began > ALWAYS[0]) & (counts >= _FEWEST_SALES))
    leavers = np.flatnonzero((seasons.ended < ALWAYS[1]) & (counts >= _FEWEST_SALES))
    spelling = trigram_rows(data.nodes)
    is_code = np.diff(spelling.indptr) == 0
    found = []
    for old in leavers[np.argsort(-counts[leavers], kind="stable")]:
        slower = np.minimum(pace[old], pace[newcomers])
        sales = np.minimum(counts[old], counts[newcomers])
        handover = np.minimum(_HANDOVER, sales / 4)
        if not is_code[old]:
            handover = np.maximum(handover, _HANDOVER_SHARE * sales)
        near = (abs(first[newcomers] - last[old]) * slower <= handover) & (first[newcomers] > first[old])
        ratio = np.maximum(pace[old], pace[newcomers]) / slower
        if is_code[old]:
            heirs = newcomers[near & (ratio <= _LIKE_PACE_OF_CODES)]
            heirs = heirs if len(heirs) == 1 else heirs[:0]
        else:
            heirs = newcomers[near & (ratio <= _LIKE_PACE)]
            likeness = _share_held(spelling[heirs], spelling[[old]])
            heirs = heirs[np.argsort(-likeness, kind="stable")[: np.count_nonzero(likeness >= _LIKE_NAME)]]
        if len(heirs):
            day = np.datetime64(int(seasons.began[heirs[0]]), "s").astype("M8[D]")
            found.append((old, heirs[0], day))
    claims = Counter(new for _, new, _ in found)
    return [(data.nodes[old], data.nodes[new], day) for old, new, day in found if claims[new] == 1 or not is_code[old]]


def _share_held(names: csr_array, name: csr_array) -> np.ndarray:
    """Of `name` by each of `names`, or the other way round if that is more."""
    one_way, other_way = ((a @ b.T).toarray().ravel() for a, b in [(names > 0, name**2), (names**2, name > 0)])
    return np.asarray(np.maximum(one_way, other_way))


def renaming_note(found: list[Renaming]) -> str:
    """It names them all, since each needs an alias of its own."""
    if not found:
        return ""
    examples = [f"{old!r} to {new!r} on {day}" for old, new, day in found]
    return (
        f"Some items end as a like one begins, and may have been renamed: {'; '.join(examples)}. If so, merge them"
        " with aliases (--aliases)."
    )
