"""The picture of the groups."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Rectangle

from diph_bayes.data.labels import index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.groups import groups
from diph_bayes.numerics import checks
from diph_bayes.report.drawing import ACCENT, INK, axes_for, short

# Each group may show at least this many members, even if that leaves no room for the later groups.
_FEWEST_MEMBERS = 4


def plot_groups(idata: xr.DataTree, *, top: int = 54, ax: Axes | None = None) -> Axes:
    """Draw how often the leading members of the groups meet in the data, against chance. Each group is boxed.

    The colour of a pair is `(met + 1) / (expected + 1)`, on a logarithmic scale. A pair that was never on offer
    together is grey.

    Parameters
    ----------
    idata
        A result of `sample_groups` that found at least one group.
    top
        The most nodes to show, over all groups.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_groups(sets, quick=True, seed=0, progressbar=False)
    >>> [label.get_text() for label in db.plots.plot_groups(idata).get_yticklabels()]
    ['coffee', 'tea']
    """
    return draw_groups(GroupDraws.of(idata), groups(idata), checks.whole_number(top, "top", 2), ax)


def draw_groups(draws: GroupDraws, members: pd.DataFrame, top: int = 54, ax: Axes | None = None) -> Axes:
    if members.empty:
        raise InputError("No groups were found, so there is nothing to draw.")
    shown = members.groupby("group").head(max(_FEWEST_MEMBERS, top // members["group"].nunique())).head(top)
    shown = shown[shown.groupby("group")["group"].transform("size") > 1]
    nodes = np.array(locate(shown["node"], index_labels(draws.nodes)))
    pairs = draws.strata.counted(draws.hypergraph, np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)))
    # One meeting more on each side keeps rare pairs pale.
    ratios = np.log2((pairs["met"] + 1) / (pairs["expected"] + 1)).reshape(len(nodes), -1)
    ratios[~draws.strata.together(nodes[:, None], nodes)] = np.nan
    np.fill_diagonal(ratios, np.nan)

    ax = axes_for(ax, (3 + 0.13 * len(shown), 2 + 0.13 * len(shown)))
    colours = LinearSegmentedColormap.from_list("meetings", [INK, "white", ACCENT]).with_extremes(bad="0.85")
    image = ax.imshow(ratios, colours, vmin=-3, vmax=3)
    start = -0.5
    for size in shown.groupby("group").size():
        ax.add_patch(Rectangle((start, start), size, size, fill=False, edgecolor="black", linewidth=1, clip_on=False))
        start += size
    labels = [short(label, 24) for label in shown["node"]]
    ax.set_yticks(range(len(labels)), labels, fontsize=7)
    ax.set_xticks(range(len(labels)), labels, fontsize=7, rotation=90)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.4, label="Meetings, against chance")
    bar.set_ticks([-3, -2, -1, 0, 1, 2, 3], labels=["1/8", "1/4", "1/2", "1", "2", "4", "8"], fontsize=8)
    return ax
