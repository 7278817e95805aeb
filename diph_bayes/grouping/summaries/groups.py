"""One set of groups that stands for all the draws."""

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.core.jit import Array
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.summaries.pairs import PROBABLE, sharing


def _consensus(group: np.ndarray, counts: np.ndarray) -> list[Integers]:
    """From the most frequent node down, each joins the cluster that it probably shares a group with, or starts one."""
    shared, cluster, totals = sharing(group), np.full(len(counts), -1), np.zeros(len(counts))
    order = np.argsort(-counts, kind="stable")
    order = order[shared.diagonal()[order] >= PROBABLE]
    for node in order:
        span = slice(shared.indptr[node], shared.indptr[node + 1])
        others, chances = shared.indices[span], shared.data[span]
        placed = cluster[others] >= 0
        clusters, where = np.unique(cluster[others[placed]], return_inverse=True)
        support = np.bincount(where, (chances * counts[others])[placed], len(clusters)) / totals[clusters]
        cluster[node] = clusters[support.argmax()] if support.max(initial=0) >= PROBABLE - 1e-12 else node
        totals[cluster[node]] += counts[node]
    return [order[cluster[order] == leader] for leader in order if totals[leader] > counts[leader]]


def _with_the_rest(group: np.ndarray, members: Integers, counts: np.ndarray) -> Array:
    """Each member's chance of being in one group with half or more of the others, by count."""
    labels, weights = group[:, members], counts[members]
    company = np.array([np.bincount(row + 1, weights)[row + 1] for row in labels]) - weights
    return np.asarray(np.mean((labels >= 0) & (company >= (weights.sum() - weights) / 2), axis=0))


def groups(idata: xr.DataTree) -> pd.DataFrame:
    """The groups of substitutes in a result of `sample_groups`: a row for each node that is probably in one.

    `probability` is the chance that the node shares a group with most of that group's other members, weighing each by
    `count`, the edges that hold it. Groups are numbered from 0, and they and their members come most frequent first.
    """
    draws = GroupDraws.of(idata)
    degrees, found = draws.hypergraph.degrees(), []
    for members in _consensus(draws.group, degrees + 1.0):
        while len(members) > 1 and (chances := _with_the_rest(draws.group, members, degrees + 1.0)).min() < PROBABLE:
            members = np.delete(members, len(members) - 1 - chances[::-1].argmin())
        if len(members) > 1:
            found.append((members, chances))
    found.sort(key=lambda each: -degrees[each[0]].sum())
    rows = [(draws.nodes[i], g, p, degrees[i]) for g, each in enumerate(found) for i, p in zip(*each)]
    table = pd.DataFrame(rows, columns=["node", "group", "probability", "count"], dtype=object)
    return table.astype({"group": int, "probability": float, "count": int})
