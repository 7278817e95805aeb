"""A forest plot of a regression's coefficients."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from diph_bayes.analysis.covariates import coefficients
from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.paper.fit import Result
from diph_bayes.paper.regression.design.matrix import INTERCEPT
from diph_bayes.report.covariates import clearest_first, determined
from diph_bayes.report.drawing import GRID, INK, SOFT, axes_for, short


def plot_coefficients(
    result: Result | pd.DataFrame, term: str | None = None, *, top: int = 15, ax: Axes | None = None
) -> Axes:
    """Draw the nodes' coefficients on one term of a formula, with 90% intervals.

    Parameters
    ----------
    result
        A fit or a posterior with a formula. Or a table from `coefficients`, whose own intervals are then drawn.
    term
        The term, as `coefficients` names it. By default it is the first after the intercept.
    top
        How many nodes to show: those whose coefficients lie the most sds from zero. Coefficients that the data do not
        bound, such as `separated` ones, are left out.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import pandas as pd
    >>> sets = 30 * [["soup"]] + 10 * [["ice"]] + 10 * [[]] + 10 * [["soup"]] + 30 * [["ice"]] + 10 * [[]]
    >>> days = pd.DataFrame({"season": 50 * ["winter"] + 50 * ["summer"]})
    >>> ax = db.plots.plot_coefficients(db.fit_mle(sets, 0, formula="season", covariates=days))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['ice', 'soup']
    """
    top = checks.whole_number(top, "top", 1)
    table = result if isinstance(result, pd.DataFrame) else coefficients(result)
    terms = list(table["term"].unique())
    if term is None:
        term = next((each for each in terms if each != INTERCEPT), INTERCEPT)
    if term not in terms:
        raise InputError(f"There is no term {term!r}. The terms are {listing(terms)}.")
    shown = clearest_first(determined(table[table["term"] == term])).head(top).sort_values("estimate")
    ax = axes_for(ax, (6, 1 + 0.22 * len(shown)))
    rows = np.arange(len(shown))
    ax.axvline(0, color="0.3", linewidth=0.7)
    ax.hlines(rows, shown["lower"], shown["upper"], SOFT, linewidth=4)
    ax.plot(shown["estimate"], rows, "o", color=INK, markersize=4)
    ax.set_yticks(rows, list(map(short, shown["node"])), fontsize=8)
    ax.set_xlabel(f"Log-odds for one unit of\n{short(term, 36)}")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.grid(axis="x", color=GRID, linewidth=0.5)
    return ax
