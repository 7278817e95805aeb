"""One set of groups and families that stands for all the draws."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.grouping.summaries.pairs import PROBABLE
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.counts import sharing
from diph_bayes.results.summaries import category_column, monte_carlo_error, verdict_on

# The largest Monte Carlo error of a settled member's probability. Less needs more chains, and more would let a sure
# member pass for a doubtful one.
_SETTLED_MEMBER = 0.1
# A member this many errors above an even chance will be listed by another run too.
_MARGIN = 2.5
# Avoidance is measured against this many of a group's commonest members, which have the most meetings to miss.
_LEADERS = 3
# It is given as a mean with no interval, so a few draws will do.
_DRAWS_FOR_AVOIDANCE = 48


def _consensus(group: np.ndarray, counts: np.ndarray) -> list[Integers]:
    """From the most frequent node down, each joins the cluster that it probably shares a group with, or starts one."""
    shared = sharing(group)
    cluster = np.full(len(counts), -1)
    totals = np.zeros(len(counts))
    order = np.argsort(-counts, kind="stable")
    order = order[shared.diagonal()[order] >= PROBABLE]
    for node in order:
        span = slice(shared.indptr[node], shared.indptr[node + 1])
        others = shared.indices[span]
        chances = shared.data[span]
        placed = cluster[others] >= 0
        clusters, where = np.unique(cluster[others[placed]], return_inverse=True)
        support = np.bincount(where, (chances * counts[others])[placed], len(clusters)) / totals[clusters]
        cluster[node] = clusters[support.argmax()] if support.max(initial=0) >= PROBABLE - 1e-12 else node
        totals[cluster[node]] += counts[node]
    return [order[cluster[order] == leader] for leader in order if totals[leader] > counts[leader]]


def _with_the_rest(group: np.ndarray, members: Integers, counts: np.ndarray) -> Array:
    """(draw, member): whether it is in one group with half or more of the others, by count."""
    labels = group[:, members]
    weights = counts[members]
    company = np.array([np.bincount(row + 1, weights)[row + 1] for row in labels]) - weights
    return np.asarray((labels >= 0) & (company >= (weights.sum() - weights) / 2), float)


def _clusters(labels: np.ndarray, counts: np.ndarray) -> list[tuple[Integers, Array]]:
    """The probable members of each cluster, and whether they belong in each draw."""
    found = []
    for members in _consensus(labels, counts):
        while len(members) > 1:
            held = _with_the_rest(labels, members, counts)
            chances = held.mean(axis=0)
            if chances.min() >= PROBABLE:
                found.append((members, held))
                break
            # Of members that are equally doubtful, the rarest goes first.
            members = np.delete(members, len(members) - 1 - chances[::-1].argmin())
    return found


def _commonest(labels: np.ndarray, weights: np.ndarray) -> list[int]:
    return [int(np.bincount(row + 1, weights).argmax()) - 1 for row in labels]


def _avoidances(draws: GroupDraws, members: list[Integers], families: list[Integers]) -> tuple[Array, Array]:
    """The share of meetings prevented: of each member with its group's leaders, and of those with their family's."""
    nodes = [(node, group[group != node][:_LEADERS]) for group in members for node in group]
    rows = [(at, node, leader) for at, (node, leaders) in enumerate(nodes) for leader in leaders]
    for g, h in (pair for family in families for pair in permutations(family, 2)):
        rows += [(len(nodes) + g, i, j) for i, j in product(members[g][:_LEADERS], members[h][:_LEADERS])]
    owner, first, second = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    found = Pairs(draws, first, second).over(draws.spaced(_DRAWS_FOR_AVOIDANCE if rows else 1))
    by_chance, prevented = (np.bincount(owner, each.sum(axis=0), len(nodes) + len(members)) for each in found[:2])
    shares = prevented / np.maximum(by_chance, 1e-300)
    return shares[: len(nodes)], shares[len(nodes) :]


def groups_of(draws: GroupDraws) -> pd.DataFrame:
    degrees = draws.hypergraph.degrees()
    found = sorted(_clusters(draws.group, degrees + 1.0), key=lambda each: -degrees[each[0]].sum())
    members = [each[0] for each in found]
    held = np.hstack([np.empty((len(draws), 0)), *(each[1] for each in found)])
    nodes = np.concatenate([np.empty(0, int), *members])
    group = np.repeat(np.arange(len(found)), [*map(len, members)])
    columns = {"group": group.astype(int), "probability": held.mean(axis=0), "count": degrees[nodes]}
    table = pd.DataFrame({"node": pd.Series([draws.nodes[i] for i in nodes], dtype=object)} | columns)
    table = table.assign(**verdict_on("probability", held, draws.n_chains, _SETTLED_MEMBER))
    table["settled"] &= table["probability"] - _MARGIN * table["probability_mcse"] >= PROBABLE

    family = pd.Series(pd.NA, range(len(found)), "Int64")
    chance = np.full(len(found), np.nan)
    families: list[Integers] = []
    if found:
        kin = np.array([_commonest(draws.kin[:, m], degrees[m] + 1.0) for m in members]).T
        totals = np.bincount(group, degrees[nodes] + 1.0)
        for groups, belongs in sorted(_clusters(kin, totals), key=lambda each: each[0].min()):
            # A tie that only some chains hold is often between unrelated groups, and is no family to show.
            agreed = monte_carlo_error(belongs, draws.n_chains) <= _SETTLED_MEMBER
            if agreed.sum() > 1:
                family.iloc[groups[agreed]] = len(families)
                chance[groups[agreed]] = belongs.mean(axis=0)[agreed]
                families.append(groups[agreed])
    within, between = _avoidances(draws, members, families)
    at = table["group"].to_numpy()
    related = [_with_the_rest(draws.kin, each, degrees + 1.0).mean(axis=0) for each in members]
    table = table.assign(
        avoidance=within,
        related=np.concatenate([np.empty(0), *related]),
        family=family.array[at],
        family_probability=chance[at],
        family_avoidance=np.where(np.isnan(chance), np.nan, between)[at],
    )
    return table.assign(**category_column(draws.hypergraph, nodes))


def groups(idata: xr.DataTree) -> pd.DataFrame:
    """List the groups of substitutes, as one grouping that stands for all the draws.

    Parameters
    ----------
    idata
        A result of `sample_groups`.

    Returns
    -------
    pandas.DataFrame
        A row for each `node` that is probably in a `group`. Groups are numbered from 0, and they and their members come
        most frequent first.

        `probability` is the chance that the node shares a group with most of that group's other members, weighing each
        by `count`, the edges that hold it. `probability_mcse` is its Monte Carlo error. The node is `settled` if the
        chains agree on that chance, and put it clearly above a half.

        `avoidance` is the share of its meetings with the group's leading members that repulsion prevents, and `related`
        the chance that it shares at least a family with most of the others.

        Groups that repel each other, but less than their own members do, share a `family` if the chains agree on that.
        `family_probability` is the chance that the group belongs there, and `family_avoidance` the share of its
        meetings with the rest of its family that repulsion prevents. All three are missing for a group on its own. If
        the data has categories, `category` is the node's.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_groups(sets, quick=True, seed=0, progressbar=False)
    >>> db.groups(idata)[["node", "group", "count"]].to_numpy().tolist()
    [['coffee', 0, 40], ['tea', 0, 40]]
    """
    return groups_of(GroupDraws.of(idata))
