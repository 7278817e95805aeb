"""The tables of themes, and of each set's theme."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import rel_entr

from diph_bayes.data.hypergraph import Edges, as_hypergraph
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.law.edge_pass import add_theme_chances
from diph_bayes.grouping.summaries.merging import Themes, merged_themes
from diph_bayes.numerics import checks
from diph_bayes.results.summaries import label_column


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
    layout = draws.lay_out(data)
    chances = np.zeros((len(layout.kind), len(found.shares)))
    for k, columns in found.columns.items():
        law = draws.law(k)
        if draws.sizes is not None:  # a size says nothing of the theme, so one that the fit rules out does no harm
            law = law.replace(sizes=np.ones(data.sizes().max(initial=0) + 1))
        bases = draws.log_bases(k, law, layout)
        bases[np.isinf(bases).all(axis=1)] = np.log(np.maximum(law.own.weights, 1e-300))
        add_theme_chances(layout.edges, layout.kind, law.log_odds(layout.edges), bases, columns, chances)
    ids = pd.RangeIndex(data.n_edges) if data.ids is None else pd.Index(label_column(data.ids), tupleize_cols=False)
    themes = pd.RangeIndex(len(found.shares), name="theme")
    return pd.DataFrame(chances[layout.where] / len(found.columns), ids.rename("set"), themes)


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
