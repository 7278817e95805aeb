"""The tables of themes, and of each set's theme."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import rel_entr

from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.law.edge_pass import add_theme_chances
from diph_bayes.grouping.layout import Layout
from diph_bayes.grouping.summaries.merging import Themes, merged_themes
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Integers
from diph_bayes.numerics.packing import select
from diph_bayes.results.new_edges import known_edges
from diph_bayes.results.summaries import set_index


def theme_table(draws: GroupDraws, found: Themes, top: int = 8) -> pd.DataFrame:
    rows = []
    for theme, (share, chances) in enumerate(zip(found.shares, found.profiles)):
        same_shop = found.shop == found.shop[theme]
        usual = np.maximum(np.average(found.profiles[same_shop], axis=0, weights=found.shares[same_shop]), 1e-300)
        telling = chances if same_shop.sum() == 1 else rel_entr(chances, usual)
        leading = np.argsort(-telling, kind="stable")[:top]
        leading = leading[: max(1, np.sum(telling[leading] > 0))]
        rows += [(theme, share, draws.nodes[i], chances[i], chances[i] / usual[i]) for i in leading]
    table = pd.DataFrame(rows, columns=["theme", "share", "node", "inclusion", "lift"], dtype=object)
    return table.astype({"theme": int, "share": float, "inclusion": float, "lift": float})


def _shops_of(draws: GroupDraws, layout: Layout) -> dict[int, Integers]:
    """The edges of each shop. One that fits none goes to the largest."""
    assert layout.strata.mix is not None
    of_edge = draws.strata.shops.of_stratum[layout.strata.mix.argmax(axis=1)][layout.stratum[layout.kind]]
    return {shop: np.flatnonzero(of_edge == shop) for shop in np.unique(of_edge)}


def set_table(draws: GroupDraws, found: Themes, data: Hypergraph) -> pd.DataFrame:
    layout = draws.lay_out(data)
    chances = np.zeros((len(layout.kind), len(found.shares)))
    shops = _shops_of(draws, layout)
    for k, columns in found.columns.items():
        law = draws.law(k).applied_to(layout.strata)
        # A size says nothing of the theme, so one that the fit rules out does no harm.
        bases = law.log_bases(layout)
        ruled_out = np.isinf(bases).all(axis=1)
        bases[ruled_out] = np.log(np.maximum(law.weights[layout.stratum[ruled_out]], 1e-300))
        log_odds = law.full.log_odds(layout.edges)
        for shop, edges in shops.items():
            part = chances[edges]
            add_theme_chances(select(layout.edges, edges), layout.kind[edges], log_odds, bases, columns[shop], part)
            chances[edges] = part
    themes = pd.RangeIndex(len(found.shares), name="theme")
    return pd.DataFrame(chances[layout.where] / len(found.columns), set_index(data), themes)


def themes(idata: xr.DataTree, top: int = 8, *, most: int = 20) -> pd.DataFrame:
    """List the themes, which are the kinds of edge, each with the nodes that tell it from the others.

    Parameters
    ----------
    idata
        A result of `sample_groups`.
    top
        The most telling nodes to list for each theme.
    most
        The most themes to give.

    Returns
    -------
    pandas.DataFrame
        A row for each `theme` and `node`. `share` is the theme's share of the edges, `inclusion` the node's chance of
        being in one of them, and `lift` how many times its usual chance that is. Themes are numbered from 0, largest
        first. Data with no themes gives just one.

    Notes
    -----
    The sampler has many more components than a reader wants, and their numbers differ between draws. So the components
    of many draws are merged by Ward's method, and the tree is cut where the merged themes fit the edges best. A theme's
    nodes are ranked by `inclusion * log(lift)`, or by `inclusion` if it is the only one.

    References
    ----------
    Ward (1963). Hierarchical grouping to optimize an objective function. Journal of the American Statistical
    Association 58.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 60 * [["tea", "jam", "toast"]] + 30 * [["rice", "beans"]]
    >>> idata = db.sample_groups(sets, given_size=False, quick=True, seed=0, progressbar=False)
    >>> [sorted(rows["node"]) for _, rows in db.themes(idata).groupby("theme")]
    [['jam', 'tea', 'toast'], ['beans', 'rice']]
    """
    draws = GroupDraws.of(idata)
    top = checks.whole_number(top, "top", 1)
    return theme_table(draws, merged_themes(draws, checks.whole_number(most, "most", 1)), top)


def set_themes(
    idata: xr.DataTree, edges: Edges | None = None, *, most: int = 20, unknown: str = "raise"
) -> pd.DataFrame:
    """Give each set's probability of being of each theme.

    Parameters
    ----------
    idata
        A result of `sample_groups`.
    edges
        The sets to classify; by default, those that were fitted.
    most
        The most themes to give. With the same value, they are numbered as in `themes`.
    unknown
        With "raise", a node that the fit never saw is an error. With "drop" it is left out, with a warning.

    Returns
    -------
    pandas.DataFrame
        A row for each set and a column for each theme. Each row sums to 1. The sets go by their ids, or else count from
        0.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 60 * [["tea", "jam", "toast"]] + 30 * [["rice", "beans"]]
    >>> idata = db.sample_groups(sets, given_size=False, quick=True, seed=0, progressbar=False)
    >>> db.set_themes(idata, [["rice", "beans"], ["tea", "jam"]]).idxmax(axis=1).tolist()
    [1, 0]
    """
    draws = GroupDraws.of(idata)
    found = merged_themes(draws, checks.whole_number(most, "most", 1))
    return set_table(draws, found, draws.all_sets if edges is None else known_edges(draws, edges, unknown))
