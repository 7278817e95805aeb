"""A few themes that stand for the many in the draws.

A run has many more components than a reader wants, several of them share each kind of edge, and their numbers differ
between draws. So components from many draws are pooled, and merged while they are alike.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import csr_array
from scipy.special import logit, logsumexp, rel_entr

from diph_bayes.core import checks
from diph_bayes.core.jit import Array
from diph_bayes.grouping.draws import GroupDraws

_DRAWS, _SAMPLES, _COMPARED_NODES = 24, 1440, 1000
# Two themes stay apart if merging them would add this much squared Hellinger distance to the average edge.
_DISTINCT = 0.012


def _gain(incidence: csr_array, shares: Array, profiles: Array) -> float:
    """How much better than their average the themes fit the edges, with nodes independent within each."""
    chances = np.clip(np.vstack([shares @ profiles, profiles]), 1e-9, 1 - 1e-9)
    logp = incidence @ logit(chances).T + np.log1p(-chances).sum(axis=1)
    return float(np.sum(logsumexp(logp[:, 1:], b=shares, axis=1) - logp[:, 0]))


def theme_profiles(draws: GroupDraws, most: int) -> tuple[Array, Array]:
    """The merged themes' shares, largest first, and their nodes' chances (theme, node)."""
    chosen, profiles, copies = draws.spaced(_DRAWS), [], list[np.ndarray]()
    for k in chosen:
        mixture, each = draws.mixture(k), _SAMPLES // len(chosen)
        # Evenly spaced picks by weight, so that every sample counts the same.
        picks = np.searchsorted(
            np.cumsum(mixture.weights), (np.arange(each) + (len(copies) + 0.5) / len(chosen)) / each
        )
        used, times = np.unique(picks, return_counts=True)
        profiles.append(
            (mixture.theme_inclusions(mixture.condition([]))[used] / mixture.weights[used, None]).astype(np.float32)
        )
        copies.append(times)
    pooled, rows = np.vstack(profiles), np.repeat(np.arange(sum(map(len, copies))), np.concatenate(copies))
    frequent = np.argsort(-draws.hypergraph.degrees(), kind="stable")[:_COMPARED_NODES]
    merges = linkage(np.arcsin(np.sqrt(np.clip(pooled[:, frequent][rows], 0, 1))), "ward")
    distinct = 1 + np.sum(merges[:, 2] ** 2 / (2 * len(rows)) > _DISTINCT)
    incidence = draws.hypergraph.incidence()[:, frequent]
    for count in range(min(most, distinct), 0, -1):
        tallies = pd.crosstab(fcluster(merges, count, "maxclust"), rows).to_numpy()
        tallies = tallies[np.argsort(-tallies.sum(axis=1), kind="stable")]
        shares, merged = tallies.sum(axis=1) / len(rows), tallies @ pooled / tallies.sum(axis=1, keepdims=True)
        # The noise in the draws can be clustered too, but it fits the data by under half a nat a parameter.
        if _gain(incidence, shares, merged[:, frequent]) > (count - 1) * len(frequent) / 2:
            break
    return shares, merged


def themes(idata: xr.DataTree, top: int = 8, *, most: int = 20) -> pd.DataFrame:
    """The kinds of edge in a result of `sample_groups`, up to `most` of them, each with its `top` telling nodes.

    `share` is the theme's share of the edges, `inclusion` the node's chance of being in one of them, and `lift` how
    many times its usual chance that is. Themes are numbered from 0, largest first. Data with no themes gives just one.
    """
    draws, top = GroupDraws.of(idata), checks.whole_number(top, "top", 1)
    shares, profiles = theme_profiles(draws, checks.whole_number(most, "most", 1))
    usual, rows = np.maximum(shares @ profiles, 1e-300), []
    for theme, (share, chances) in enumerate(zip(shares, profiles)):
        telling = chances if len(shares) == 1 else rel_entr(chances, usual)
        leading = np.argsort(-telling, kind="stable")[:top]
        leading = leading[: max(1, np.sum(telling[leading] > 0))]
        rows += [(theme, share, draws.nodes[i], chances[i], chances[i] / usual[i]) for i in leading]
    table = pd.DataFrame(rows, columns=["theme", "share", "node", "inclusion", "lift"], dtype=object)
    return table.astype({"theme": int, "share": float, "inclusion": float, "lift": float})
