"""`alternatives`: what could take each node's place, by all the evidence that a result has."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.data.labels import Label
from diph_bayes.errors import InputError
from diph_bayes.evidence.combining import Evidence, checked_kinds
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.alternatives import alternatives_of, pair_columns
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Integers
from diph_bayes.results.summaries import chosen_rows, monte_carlo_error, summarise
from diph_bayes.running.parallel import run_tasks

# Each kind of evidence puts forward at least this many, since the best by all of them need not lead in any one.
_CANDIDATES = 16
# The (draw, candidate) that are held at once, which keeps a task to tens of megabytes.
_BLOCK_NUMBERS = 2_000_000


def alternatives(
    idata: xr.DataTree,
    nodes: Iterable[Label] | None = None,
    top: int = 5,
    *,
    level: float = 0.9,
    evidence: Iterable[str] | None = None,
    among: Iterable[Label] | None = None,
    within_category: bool = False,
    include_ended: bool = False,
) -> pd.DataFrame:
    """Find what could best take each node's place.

    Parameters
    ----------
    idata
        A result of `sample_groups`.
    nodes
        The nodes to ask about; all, by default.
    top
        The most rows for each.
    level
        The mass of the intervals.
    evidence
        Any of "model", "sets", "customers" and "names"; by default, all that the result has. With the model alone,
        `score` is `overlap + avoidance / 4`, and pooled nodes are not offered.
    among
        The only nodes that may be offered, such as those in stock.
    within_category
        Offer only nodes of the same category.
    include_ended
        Offer nodes that the dates show to be no longer sold. Those listed in `among` are offered in any case.

    Returns
    -------
    pandas.DataFrame
        Each `node` with its `alternative`, best first.

        - `score` orders the rows, and is no probability. Its interval and `score_mcse` are of the model's part alone.
        - `overlap` runs from 0 to 1, for nodes of the same themes, and `avoidance` from 0 to 1, for two that never meet
          there. Each has an interval, in `_lower` and `_upper`.
        - `met` counts the sets with both, and `expected` is what their counts alone would give.
        - `vague` says that the model knows little of either node: it is pooled, or in under 20 sets.
        - `likely` says that the pair passes a test. `why` then names the tests, and otherwise what the guess rests on.
        - `relation` is "instead of" if the two avoid each other or customers switch between them. Otherwise it is
          "often alongside", "at different times", or blank if the data cannot tell.
        - `category` is the alternative's, if the data has categories.

    Notes
    -----
    The tests compare a pair's shared sets and customers with what the themes, strata, dates and customers' own mixes
    predict. They hold a false discovery rate of 5% over all pairs (Benjamini and Hochberg 1995). Names order the rows,
    but never make one likely.

    Examples
    --------
    >>> import diph_bayes as db
    >>> orders = 60 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_groups(orders, given_size=False, quick=True, seed=0, progressbar=False)
    >>> db.alternatives(idata, ["tea"], top=1)[["alternative", "likely", "why"]]
      alternative  likely               why
    0      coffee    True  avoid each other
    """
    draws = GroupDraws.of(idata)
    top = checks.whole_number(top, "top", 1)
    checks.interval_tails(level)
    rows = chosen_rows(nodes, draws.nodes)
    allowed = draws.may_offer(among, include_ended)
    found = Evidence(draws, checked_kinds(evidence, draws.all_sets))
    return ranked(found, rows, top, level, allowed, within_category)


def recorded_evidence(draws: GroupDraws, kinds: Iterable[str] | None = None) -> Evidence:
    """For the commands. Unless told, it is of the kinds that `diph groups` was asked to use."""
    return Evidence(draws, checked_kinds(kinds or (draws.record.source or {}).get("evidence"), draws.all_sets))


def ranked(
    evidence: Evidence, rows: Integers, top: int, level: float, allowed: np.ndarray, within_category: bool = False
) -> pd.DataFrame:
    draws = evidence.draws
    kind = _categories(draws) if within_category else np.zeros(len(draws.nodes), np.int64)
    if evidence.kinds == ["model"]:
        first, second, columns = alternatives_of(draws, rows, top, level, np.where(allowed, kind, -1), kind)
        columns |= evidence.verdicts(first, second, evidence.weigh(first, second))
        return pair_columns(draws, first, second, columns)
    top = min(top, len(draws.nodes))
    tasks = [(evidence, block, top, level, offered) for block, offered in _blocks(evidence, rows, top, allowed, kind)]
    parts = run_tasks(_answers, tasks or [(evidence, rows[:0], top, level, allowed)])
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    place = np.empty(len(draws.nodes), np.int64)
    place[rows] = np.arange(len(rows))
    order = np.argsort(place[columns["first"]], kind="stable")
    columns = {name: values[order] for name, values in columns.items()}
    return pair_columns(draws, columns.pop("first"), columns.pop("second"), columns)


def described(evidence: Evidence, first: Integers, second: Integers, level: float) -> dict[str, np.ndarray]:
    """What the evidence says of each pair."""
    found = evidence.weigh(first, second)
    columns = summarise("score", found.score, level)
    columns |= summarise("overlap", found.overlap.astype(float), level)
    columns |= summarise("avoidance", found.avoidance.astype(float), level)
    columns["score_mcse"] = monte_carlo_error(found.score, evidence.draws.n_chains)
    return columns | evidence.verdicts(first, second, found)


def _categories(draws: GroupDraws) -> Integers:
    """Numbered, with -1 for none."""
    categories = draws.hypergraph.categories
    if categories is None:
        raise InputError("within_category needs categories. Read the data with category= (--category COLUMN).")
    number = {label: at for at, label in enumerate(dict.fromkeys(categories.values()))}
    return np.array([number[categories[node]] if node in categories else -1 for node in draws.nodes])


def _blocks(
    evidence: Evidence, rows: Integers, top: int, allowed: np.ndarray, kind: Integers
) -> Iterator[tuple[Integers, np.ndarray]]:
    """Some rows of one kind, and the nodes that they may be offered."""
    width = (len(evidence.sources) + 1) * max(_CANDIDATES, 2 * top)
    step = max(1, _BLOCK_NUMBERS // (len(evidence.posterior.chosen) * width))
    shop = evidence.draws.strata.shops.of_node
    for number, place in np.unique(np.c_[kind[rows], shop[rows]], axis=0):
        if number >= 0:
            same = (kind == number) & (shop == place)
            alike = rows[same[rows]]
            offered = allowed & same
            for start in range(0, len(alike), step):
                yield alike[start : start + step], offered


def _candidates(evidence: Evidence, rows: Integers, top: int, allowed: np.ndarray) -> tuple[Integers, Integers]:
    n_nodes = len(allowed)
    count = max(_CANDIDATES, 2 * top)
    lists = [source.candidates(rows, allowed, count) for source in evidence.sources.values()]
    lists.append(evidence.posterior.candidates(rows, allowed, count // 2))
    if np.count_nonzero(allowed[evidence.draws.own]) <= top:  # the commonest fill up, should the evidence run out
        offered = np.flatnonzero(allowed)
        commonest = offered[np.argsort(-evidence.degrees[offered], kind="stable")[: top + 1]]
        lists.append(np.tile(commonest, (len(rows), 1)))
    found = np.hstack(lists)
    mates = evidence.posterior.group_mates_of(rows)
    keys = np.r_[(rows[:, None] * n_nodes + found)[found >= 0], rows[mates.row] * n_nodes + mates.col]
    first, second = np.divmod(np.unique(keys), n_nodes)
    kept = (first != second) & allowed[second] & evidence.draws.strata.together(first, second)
    return first[kept], second[kept]


def _answers(evidence: Evidence, rows: Integers, top: int, level: float, allowed: np.ndarray) -> dict[str, np.ndarray]:
    first, second = _candidates(evidence, rows, top, allowed)
    order = np.lexsort((-evidence.weigh(first, second).score.mean(axis=0), first))
    best = order[np.arange(len(order)) - np.searchsorted(first, first) < top]
    return {"first": first[best], "second": second[best]} | described(evidence, first[best], second[best], level)
