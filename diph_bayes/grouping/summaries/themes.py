"""A few themes that stand for the many in the draws.

A run has many more components than a reader wants, several of them share each kind of edge, and their numbers differ
between draws. So components from many draws are gathered, and merged while they are alike.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, rel_entr

from diph_bayes.data.hypergraph import Edges, as_hypergraph
from diph_bayes.grouping.categories import categories
from diph_bayes.grouping.draws import GroupDraws, PlacedEdges
from diph_bayes.grouping.law.edge_pass import add_theme_chances
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.summaries import label_column

_DRAWS = 24
_SAMPLES = 1440
_COMPARED_NODES = 1000
# Two themes stay apart if merging them would add this much squared Hellinger distance to the average edge.
_DISTINCT = 0.012
# A node's chance in a theme is half the data's and half the prior's at about this count.
_HALF_KNOWN = 3.0
_COMMON = 12


class Themes(NamedTuple):
    """The merged themes' shares, largest first, and their nodes' chances (theme, node).

    `columns` gives, for some draws, the theme that each of their components goes to.
    """

    shares: Array
    profiles: Array
    columns: dict[int, Integers]


def _gain(incidence: csr_array, shares: Array, profiles: Array, found: list[Integers]) -> float:
    """How much better than their average the themes fit the edges, with nodes independent within each.

    But of each category in `found` just one level comes, or any theme that leans to one would seem to explain that.
    """
    chances = np.clip(np.vstack([shares @ profiles, profiles]), 1e-9, 1 - 1e-9)
    absent = 1 - chances
    for levels in found:
        none = np.maximum(1 - chances[:, levels].sum(axis=1, keepdims=True), 1e-3)
        absent[:, levels] = none
    logp = incidence @ np.log(chances / absent).T + np.log(absent).sum(axis=1)
    logp -= sum((len(levels) - 1) * np.log(absent[:, levels[0]]) for levels in found)
    return float(np.sum(logsumexp(logp[:, 1:], b=shares, axis=1) - logp[:, 0]))


def _one_group(kin: np.ndarray) -> bool:
    return bool(np.mean((kin == kin[:, :1]).all(axis=1) & (kin[:, 0] >= 0)) >= 0.5)


def merged_themes(draws: GroupDraws, most: int = 20) -> Themes:
    chosen = draws.spaced(_DRAWS)
    profiles = []
    copies = list[np.ndarray]()
    angles = {}
    scales = {}
    degrees = draws.hypergraph.degrees()
    each = _SAMPLES // len(chosen)
    # Where enough nodes are common, the rare ones would only add noise for the clusters to fit.
    n_common = np.count_nonzero(degrees >= _COMMON)
    compared = np.argsort(-degrees[draws.own], kind="stable")[
        : min(_COMPARED_NODES, n_common if n_common >= _COMMON else len(degrees))
    ]
    frequent = draws.own[compared]
    for k in chosen:
        mixture = draws.law(k).focus()[0]
        # Evenly spaced picks by weight, so that every sample counts the same.
        picks = np.searchsorted(
            np.cumsum(mixture.weights), (np.arange(each) + (len(copies) + 0.5) / len(chosen)) / each
        )
        used, times = np.unique(picks, return_counts=True)
        chances = mixture.theme_inclusions(mixture.condition([])) / np.maximum(mixture.weights[:, None], 1e-300)
        angles[k] = np.arcsin(np.sqrt(np.clip(chances[:, compared], 0, 1))).astype(np.float32), used
        profiles.append(chances[used].astype(np.float32))
        copies.append(times)
        scales[k] = mixture.theme_scales[used] / np.maximum(mixture.weights[used], 1e-300)
    stacked = np.vstack(profiles)
    rows = np.repeat(np.arange(sum(map(len, copies))), np.concatenate(copies))
    points = np.vstack([every[used] for every, used in angles.values()])
    merges = linkage(points[rows], "ward")
    distinct = 1 + np.sum(merges[:, 2] ** 2 / (2 * len(rows)) > _DISTINCT)
    incidence = draws.hypergraph.incidence()[:, frequent]
    cuts = []
    places = (np.flatnonzero(np.isin(frequent, each)) for each in categories(draws.hypergraph, draws.sizes is not None))
    found = [levels for levels in places if len(levels) > 1 and _one_group(draws.kin[:, frequent[levels]])]
    for count in range(1, min(most, distinct) + 1):
        labels = fcluster(merges, count, "maxclust") - 1
        tallies = csr_array((np.ones(len(rows)), (labels, rows))).toarray()
        tallies = tallies[np.argsort(-tallies.sum(axis=1), kind="stable")]
        shares = tallies.sum(axis=1) / len(rows)
        merged = tallies @ stacked / tallies.sum(axis=1, keepdims=True)
        # The noise in the draws can be clustered too, so each parameter costs a nat, as in AIC. A rare node's chances
        # are mostly the prior's, and count for less.
        n_parameters = (count - 1) * np.sum(degrees[frequent] / (degrees[frequent] + count * _HALF_KNOWN))
        cuts.append((_gain(incidence, shares, merged[:, compared], found) - n_parameters, tallies, shares))
    _, tallies, shares = max(cuts, key=lambda cut: cut[0])
    parts = tallies / tallies.sum(axis=1, keepdims=True)
    columns = {}
    start = 0
    centres = parts @ points
    merged = np.zeros((len(shares), len(degrees)))
    for k, (every, used) in angles.items():
        span = slice(start, start + len(used))
        by_theme = np.zeros((len(shares), len(every)))
        columns[k] = cdist(every, centres, "sqeuclidean").argmin(axis=1)
        by_theme[:, used] = parts[:, span] * scales[k]
        columns[k][used] = tallies[:, span].argmax(axis=0)
        start = span.stop
        merged += draws.law(k).spread(parts[:, span] @ stacked[span], by_theme)
    return Themes(shares, merged, columns)


def theme_table(draws: GroupDraws, found: Themes, top: int = 8) -> pd.DataFrame:
    usual = np.maximum(found.shares @ found.profiles, 1e-300)
    rows = []
    for theme, (share, chances) in enumerate(zip(found.shares, found.profiles)):
        telling = chances if len(found.shares) == 1 else rel_entr(chances, usual)
        leading = np.argsort(-telling, kind="stable")[:top]
        leading = leading[: max(1, np.sum(telling[leading] > 0))]
        rows += [(theme, share, draws.nodes[i], chances[i], chances[i] / usual[i]) for i in leading]
    table = pd.DataFrame(rows, columns=["theme", "share", "node", "inclusion", "lift"], dtype=object)
    return table.astype({"theme": int, "share": float, "inclusion": float, "lift": float})


def set_table(draws: GroupDraws, found: Themes, edges: Edges) -> pd.DataFrame:
    data = as_hypergraph(edges, draws.nodes)
    placed = PlacedEdges.of(data, draws.strata)
    chances = np.zeros((len(placed.kind), len(found.shares)))
    for k, columns in found.columns.items():
        law = draws.law(k)
        if draws.sizes is not None:  # a size says nothing of the theme, so one that the fit rules out does no harm
            law = law.replace(sizes=np.ones(data.sizes().max(initial=0) + 1))
        bases = draws.log_bases(k, law, placed)
        bases[np.isinf(bases).all(axis=1)] = np.log(np.maximum(law.own.weights, 1e-300))
        add_theme_chances(placed.edges, placed.kind, law.log_odds(placed.edges), bases, columns, chances)
    ids = pd.RangeIndex(data.n_edges) if data.ids is None else pd.Index(label_column(data.ids), tupleize_cols=False)
    themes = pd.RangeIndex(len(found.shares), name="theme")
    return pd.DataFrame(chances[placed.where] / len(found.columns), ids.rename("set"), themes)


def themes(idata: xr.DataTree, top: int = 8, *, most: int = 20) -> pd.DataFrame:
    """The kinds of edge in a result of `sample_groups`, up to `most` of them, each with its `top` telling nodes.

    `share` is the theme's share of the edges, `inclusion` the node's chance of being in one of them, and `lift` how
    many times its usual chance that is. Themes are numbered from 0, largest first. Data with no themes gives just one.
    """
    draws = GroupDraws.of(idata)
    top = checks.whole_number(top, "top", 1)
    return theme_table(draws, merged_themes(draws, checks.whole_number(most, "most", 1)), top)


def set_themes(idata: xr.DataTree, edges: Edges | None = None, *, most: int = 20) -> pd.DataFrame:
    """Which kind each set is: a row a set, a column for each theme of `themes`, and chances that sum to 1 in each row.

    The sets are those that were fitted, unless `edges` gives others. They go by their ids, or else count from 0.
    """
    draws = GroupDraws.of(idata)
    found = merged_themes(draws, checks.whole_number(most, "most", 1))
    return set_table(draws, found, draws.hypergraph if edges is None else edges)
