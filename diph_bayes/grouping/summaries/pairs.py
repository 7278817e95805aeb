"""Pairs of nodes: whether they repel, how many meetings that prevents, and whether the chains agree on it."""

import numpy as np
import pandas as pd
from scipy.sparse import triu

from diph_bayes.grouping.samples import GroupSamples
from diph_bayes.grouping.summaries.meetings import Pairs, together
from diph_bayes.numerics.jit import Integers
from diph_bayes.results.counts import sharing
from diph_bayes.results.summaries import label_column, summarise, verdict_on_avoidance

# A pair or a member is reported if it is at least as likely as not.
PROBABLE = 0.5
# Chains start apart, so each counts as a draw even if it sticks. The default run has at least this many.
FEWEST_EFFECTIVE_DRAWS = 16
# Less probable pairs are not ranked. They are many, and can prevent few meetings on average.
_LEAST_RANKED_PROBABILITY = 0.02
# Ranking needs only rough means, and works out every candidate under each of these draws.
_DRAWS_FOR_RANKING = 200
# A table uses further draws up to this many draws x pairs, which take 80 MB for each measure.
_MOST_VALUES = 10_000_000


def pair_table(draws: GroupSamples, first: Integers, second: Integers, level: float) -> pd.DataFrame:
    most = max(_DRAWS_FOR_RANKING, _MOST_VALUES // max(len(first), 1))
    n_edges = draws.hypergraph.n_edges
    found = Pairs(draws, first, second).over(draws.spaced(most))
    columns = {
        "node": label_column(draws.nodes[i] for i in first),
        "substitute": label_column(draws.nodes[j] for j in second),
    }
    measures = summarise("prevented", n_edges * found.prevented, level) | summarise("avoidance", found.avoidance, level)
    for name, labels in [("probability", draws.kin), ("same_group", draws.group)]:
        measures[name] = together(labels, first, second).mean(axis=0)
    measures |= draws.strata.counted(draws.hypergraph, first, second) | {
        "expected_in_themes": n_edges * found.by_chance.mean(axis=0)
    }
    verdict = verdict_on_avoidance(found.avoidance, draws.n_chains, FEWEST_EFFECTIVE_DRAWS)
    return pd.DataFrame(columns | measures | verdict | draws.confounders.timing_column(first, second))


def strongest(
    draws: GroupSamples, top: int | None, least: float = _LEAST_RANKED_PROBABILITY
) -> tuple[Integers, Integers]:
    """About the `top` pairs by prevented meetings, among those of probability `least`; the more frequent node first."""
    shared = triu(sharing(draws.kin), 1)
    degrees = draws.hypergraph.degrees()
    kept = (shared.data >= least) & draws.strata.together(shared.row, shared.col)
    first, second = (nodes[kept].astype(np.int64) for nodes in (shared.row, shared.col))
    first, second = np.where(degrees[first] >= degrees[second], (first, second), (second, first))
    if top is None:
        return first, second
    totals = sum(each.prevented for each in Pairs(draws, first, second).each(draws.spaced(_DRAWS_FOR_RANKING)))
    best = np.argsort(-np.asarray(totals), kind="stable")[:top]
    return first[best], second[best]


def ranked_pairs(draws: GroupSamples, top: int | None, level: float) -> pd.DataFrame:
    # The first ranking is from fewer draws than the table, so it keeps spare candidates.
    pairs = strongest(draws, None, PROBABLE) if top is None else strongest(draws, 2 * top + 20)
    table = pair_table(draws, *pairs, level)
    return table.sort_values("prevented", ascending=False, kind="stable", ignore_index=True).iloc[:top]


def closest(draws: GroupSamples, rows: Integers, top: int, level: float) -> pd.DataFrame:
    """For each of `rows`, the `top` others that it avoids most. Frequent nodes fill up where it shares with too few."""
    shared = sharing(draws.kin)
    by_count = np.argsort(-draws.hypergraph.degrees(), kind="stable")
    candidates = []
    for node in rows:
        span = slice(shared.indptr[node], shared.indptr[node + 1])
        others = shared.indices[span]
        chances = shared.data[span]
        # The likeliest need not be the most avoided, so spare candidates are kept.
        count = max(2 * top + 10, np.sum(chances >= PROBABLE))
        likely = others[np.argsort(-chances, kind="stable")[:count]]
        frequent = by_count if draws.strata.everywhere[node] else by_count[draws.strata.together(node, by_count)]
        others = pd.unique(np.r_[likely[draws.strata.together(node, likely)], frequent[: top + 1]])
        candidates.append(others[others != node])
    first = np.repeat(rows, list(map(len, candidates)))
    second = np.concatenate([np.empty(0, np.int64), *candidates])
    chosen = draws.spaced(_DRAWS_FOR_RANKING)
    places = np.repeat(np.arange(len(rows)), list(map(len, candidates)))
    scores = sum(each.avoidance for each in Pairs(draws, first, second).each(chosen))
    best = pd.Series(places).iloc[np.lexsort((-np.asarray(scores), places))]
    kept = best.groupby(best).head(top).index.to_numpy()
    table = pair_table(draws, first[kept], second[kept], level)
    return table.iloc[np.lexsort((-table["avoidance"], places[kept]))].reset_index(drop=True)
