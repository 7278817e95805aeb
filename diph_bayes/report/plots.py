"""Matplotlib plots. Each takes `ax`, makes a figure if there is none, and returns the axes."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.stats import norm

from diph_bayes.analysis.model_checks import PredictiveChecks, attracting, predictive_checks
from diph_bayes.analysis.models import draws_of
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.paper.draws import is_regression_result
from diph_bayes.paper.fit import Fit, Result
from diph_bayes.paper.regression.draws import diph_draws
from diph_bayes.paper.theory.covariance import quiet_covariance
from diph_bayes.report.coefficient_plot import plot_coefficients
from diph_bayes.report.covariates import chosen_values, where_stated
from diph_bayes.report.drawing import ACCENT, GRID, INK, SOFT, axes_for, short
from diph_bayes.report.embedding import plot_embedding
from diph_bayes.report.group_plots import plot_groups
from diph_bayes.report.table import node_table

__all__ = [
    "plot_check",
    "plot_coefficients",
    "plot_density_comparison",
    "plot_embedding",
    "plot_groups",
    "plot_popularity",
    "plot_sd_comparison",
]
# The most numerous come first, so that they hide no others.
_PARAMETER_COLOURS = {"L": SOFT, "coefficients": "#2a7d4f", "scale": "#c9971a", "alpha": INK, "beta": ACCENT}


def _qualified(label: str, where: str | None) -> str:
    return label if where is None else f"{label},\n{short(where, 40)}"


def plot_popularity(idata: Result, *, top: int = 25, quantity: str = "inclusion", ax: Axes | None = None) -> Axes:
    """Draw the most popular nodes, with 90% intervals for a posterior.

    Parameters
    ----------
    idata
        A fit, or a posterior of either model.
    top
        How many nodes to show.
    quantity
        "inclusion", the chance of being in an edge; or for DiPH, "alpha". With a formula, inclusion is the mean over
        the fitted edges, and alpha is that with every term at its mean, unless `at_covariates` has chosen values.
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
    >>> ax = db.plots.plot_popularity(db.fit_mle(sets, 0), top=1)
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['jam']
    """
    if quantity not in ("inclusion", "alpha"):
        raise InputError(f"quantity must be 'inclusion' or 'alpha', not {quantity!r}.")
    table = node_table(idata, positions=False)
    if quantity not in table:
        raise InputError("Under groups and themes, alpha differs by theme. Plot quantity='inclusion'.")
    table = table.nlargest(top, quantity)[::-1]
    ax = axes_for(ax, (6, 1 + 0.22 * len(table)))
    rows = np.arange(len(table))
    if f"{quantity}_lower" in table:
        ax.hlines(rows, table[f"{quantity}_lower"], table[f"{quantity}_upper"], SOFT, linewidth=4)
    ax.plot(table[quantity], rows, "o", color=INK, markersize=4)
    ax.set_yticks(rows, list(map(short, table.index)), fontsize=8)
    ax.set_xlim(0, None)
    draws = draws_of(idata)
    if quantity == "alpha":
        ax.set_xlabel(_qualified("alpha", where_stated(draws)))
    else:
        ax.set_xlabel(_qualified("Chance of being in a set", chosen_values(draws) and where_stated(draws)))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="x", color=GRID, linewidth=0.5)
    return ax


def plot_check(idata: Result | PredictiveChecks, kind: str = "sizes", *, ax: Axes | None = None) -> Axes:
    """Draw a predictive check: the observed counts, against a band that holds 90% of the simulated ones.

    Parameters
    ----------
    idata
        A fit, or a posterior of either model. Pass `diagnose(idata).checks` instead to reuse its simulations.
    kind
        "sizes" counts the edges of each size, "nodes" those that hold each node, and "pairs" those that hold each pair
        of the 60 most frequent nodes. Pairs that clearly attract are marked.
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
    >>> db.plots.plot_check(db.fit_mle(sets, 0), "sizes").get_xlabel()
    'Items in a set'
    """
    if kind not in ("sizes", "nodes", "pairs"):
        raise InputError(f"kind must be 'sizes', 'nodes' or 'pairs', not {kind!r}.")
    checks = idata if isinstance(idata, PredictiveChecks) else predictive_checks(idata)
    table = getattr(checks, kind)
    ax = axes_for(ax)
    if kind == "sizes":
        band = table.index, table["predicted_lower"], table["predicted_upper"]
        ax.fill_between(*band, step="mid", color=SOFT, label="model, 90%")
        ax.step(table.index, table["predicted"], where="mid", color=INK, linewidth=0.7)
        ax.plot(table["observed"], "o", color=ACCENT, markersize=4, label="observed")
        ax.set(xlabel="Items in a set", ylabel="Sets")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend(frameon=False, fontsize=8)
        return ax
    table = table.sort_values("predicted")
    ax.fill_between(table["predicted"], table["predicted_lower"], table["predicted_upper"], color=SOFT, linewidth=0)
    ax.plot(table["predicted"], table["observed"], ".", color=INK, markersize=3, alpha=0.6)
    subject = "Sets with an item" if kind == "nodes" else "Sets with a pair"
    root = (lambda x: np.sqrt(np.maximum(x, 0)), np.square)
    ax.set_xscale("function", functions=root)
    ax.set_yscale("function", functions=root)
    lowest = 0.9 * np.min(table[["observed", "predicted_lower"]].to_numpy()) if len(table) else 0
    ax.set(xlabel=f"{subject}, predicted", ylabel="Observed", xlim=(lowest, None), ylim=(lowest, None))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    if kind == "pairs":
        found = attracting(table)
        if len(found):
            ax.plot(found["predicted"], found["observed"], ".", color=ACCENT, markersize=4, label="attract")
            ax.legend(frameon=False, fontsize=8)
    return ax


def plot_sd_comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior sd of each quantity against its asymptotic sd. They agree where points lie on the line.

    Parameters
    ----------
    table
        From `theory.compare`. Rows that the theory does not cover are grey, and those with no finite, positive
        asymptotic sd are left out.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
    >>> sets = p.sample(2000, seed=0)
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> ax = db.plots.plot_sd_comparison(db.theory.compare(idata, fit))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Asymptotic sd', 'Posterior sd')
    """
    ax = axes_for(ax, (4.5, 4.2))
    shown = table[np.isfinite(table["asymptotic_sd"]) & (table["asymptotic_sd"] > 0)]
    parts = [("not regular", "0.75", ~shown["regular"])]
    parts += [
        (name, colour, shown["regular"] & (shown["parameter"] == name)) for name, colour in _PARAMETER_COLOURS.items()
    ]
    for name, colour, rows in parts:
        if rows.any():
            ax.loglog(
                shown["asymptotic_sd"][rows], shown["posterior_sd"][rows], ".", color=colour, markersize=5, label=name
            )
    if len(shown):
        ends = [shown["posterior_sd"].min(), shown["posterior_sd"].max()]
        ax.loglog(ends, ends, color="0.3", linewidth=0.7)
        ax.legend(frameon=False, fontsize=8)
    ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    ax.set(xlabel="Asymptotic sd", ylabel="Posterior sd")
    return ax


def plot_density_comparison(idata: xr.DataTree, fit: Fit, node: Label | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the posterior of beta, or of one node's alpha, under the asymptotic normal curve.

    The curve uses the observed information. Where there is no finite standard error, a line marks the MLE.

    Parameters
    ----------
    idata
        A posterior of DiPH.
    fit
        The result of `fit_mle` on the same data, with the same options. With a formula, the parameters are those with
        every term at its mean, unless both results come from `at_covariates`.
    node
        The node whose alpha is drawn; by default, beta is drawn.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
    >>> sets = p.sample(2000, seed=0)
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> db.plots.plot_density_comparison(idata, fit, "a").get_xlabel()
    'alpha of a'
    """
    draws = diph_draws(idata)
    if (is_regression_result(idata), where_stated(draws)) != (is_regression_result(fit), where_stated(diph_draws(fit))):
        raise InputError("The fit and the posterior differ in scale, in having a formula, or in their covariates.")
    covariance = quiet_covariance(fit, fit.hypergraph, "observed", estimate_spread=fit.spread_estimated)
    if node is None:
        name = "beta"
        values = draws.beta
        wald = covariance.intervals("beta").iloc[0]
    else:
        name = f"alpha of {short(node)}"
        values = draws.alpha[:, locate([node], index_labels(draws.nodes))[0]]
        wald = covariance.intervals("alpha").iloc[locate([node], index_labels(fit.distribution.nodes))[0]]
    ax = axes_for(ax, (4.5, 3.2))
    ax.hist(values, 40, density=True, color=SOFT, label="posterior")
    if np.isfinite(wald["sd"]):
        x = wald["estimate"] + wald["sd"] * np.linspace(-3.5, 3.5, 200)
        ax.plot(x, norm.pdf(x, wald["estimate"], wald["sd"]), color=ACCENT, label="asymptotic normal")
    else:
        ax.axvline(wald["estimate"], color=ACCENT, label="MLE; no normal applies")
    ax.set(xlabel=_qualified(name, where_stated(draws)), yticks=[], ylim=(0, 1.25 * ax.get_ylim()[1]))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.legend(frameon=False, fontsize=8)
    return ax
