"""Which nodes stand in for one another."""

import warnings
from collections.abc import Iterable

import pandas as pd

from diph_bayes.analysis.intervals.columns import Wanted, with_pair_intervals
from diph_bayes.analysis.intervals.resampling import N_RESAMPLES
from diph_bayes.analysis.models import draws_of
from diph_bayes.data.labels import Label
from diph_bayes.errors import FitWarning
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.fit import Fit, Result
from diph_bayes.results.summaries import chosen_rows


def _warn_if_zero_by_construction(result: Result) -> None:
    if isinstance(result, Fit) and result.distribution.beta == 0:
        warnings.warn(
            "This fit has beta = 0, so every avoidance is 0 whatever the pair. That is no evidence of none: compare met"
            " with expected, or use check_pairs.",
            FitWarning,
            stacklevel=3,
        )


def substitutes(
    idata: Result,
    nodes: Iterable[Label] | None = None,
    top: int = 5,
    *,
    level: float = 0.9,
    method: str | None = None,
    seed: Seed = None,
    n_resamples: int = N_RESAMPLES,
) -> pd.DataFrame:
    """List the nodes that each node avoids most.

    Parameters
    ----------
    idata
        A fit, or a posterior of either model.
    nodes
        The nodes whose substitutes are wanted; by default, all.
    top
        How many to list for each node.
    level
        The probability that each interval holds.
    method
        For a fit, "delta", "sandwich" or "bootstrap" adds intervals (`_lower`, `_upper`), and any `regular`, as in
        `estimate`. They do not allow for the choice of the top rows. A posterior always has intervals.
    seed, n_resamples
        For the bootstrap, as in `estimate`.

    Returns
    -------
    pandas.DataFrame
        A row for each `node` and `substitute`, with each node's closest first. `avoidance` runs from 0, for independent
        nodes, to 1, for nodes that never meet. `cos2` is their squared cosine. `met`, `expected`, and the columns that
        a posterior or dates add are as in `substitute_pairs`. For groups and themes, all the columns are those of
        `substitute_pairs`.

    Notes
    -----
    Under DiPH, avoidance is `K_ij^2 / (K_ii K_jj)`, where `K = L (I + L)^-1` is the marginal kernel. It is taken before
    any size spread, and before conditioning on a non-empty edge.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> db.substitutes(fit, ["tea"], top=1)[["substitute", "avoidance", "met"]].round(2).to_numpy().tolist()
    [['coffee', 1.0, 0]]
    """
    draws = draws_of(idata)
    _warn_if_zero_by_construction(idata)
    rows = chosen_rows(nodes, draws.nodes)
    top = min(checks.whole_number(top, "top", 1), len(draws.nodes) - 1)
    table = draws.closest(rows, top, level)
    return table if method is None else with_pair_intervals(table, idata, Wanted(method, level, seed, n_resamples))


def substitute_pairs(
    result: Result,
    top: int | None = 20,
    *,
    level: float = 0.9,
    method: str | None = None,
    seed: Seed = None,
    n_resamples: int = N_RESAMPLES,
) -> pd.DataFrame:
    """List the pairs of nodes whose repulsion prevents the most meetings.

    Parameters
    ----------
    result
        A fit, or a posterior of either model. For DiPH, the pairs are among the 300 nodes most involved in any
        repulsion.
    top
        How many pairs to list. For groups and themes, None gives every pair whose `probability` is 0.5 or more.
    level
        The probability that each interval holds.
    method
        For a fit, "delta", "sandwich" or "bootstrap" adds intervals (`_lower`, `_upper`), and any `regular`, as in
        `estimate`. They do not allow for the choice of the top rows. A posterior always has intervals.
    seed, n_resamples
        For the bootstrap, as in `estimate`.

    Returns
    -------
    pandas.DataFrame
        A row for each `node` and `substitute`, strongest first. `prevented` counts the meetings that repulsion prevents
        in data of this size, and `avoidance` is their share of those expected by chance. `met` is counted in the data,
        and `expected` is what the two nodes' counts alone would give. Under DiPH, `cos2` is their squared cosine. With
        dates, `different_times` marks pairs that sell on different days or at different hours, which can pass for
        avoidance.

        A posterior gives means with intervals (`_lower`, `_upper`). It also gives `avoidance_mcse`, which counts the
        differences between chains, and whether that leaves the pair `settled`. That means only that another seed would
        give about the same avoidance, not that there is any.

        For groups and themes, chance is `expected_in_themes`: nodes from different themes seldom meet, with no
        repulsion. `probability` is that of sharing a group or a family, and `same_group` that of sharing a group.

    Notes
    -----
    Under a determinantal law with the marginal kernel K, two nodes meet with the chance `K_ii K_jj - K_ij^2`. The first
    term is chance, and the second is what repulsion prevents.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> pair = db.substitute_pairs(fit, top=1).iloc[0]
    >>> sorted([pair["node"], pair["substitute"]]), int(pair["met"]), round(pair["expected"])
    (['coffee', 'tea'], 0, 13)
    """
    _warn_if_zero_by_construction(result)
    table = draws_of(result).ranked_pairs(None if top is None else checks.whole_number(top, "top", 1), level)
    return table if method is None else with_pair_intervals(table, result, Wanted(method, level, seed, n_resamples))


def strongest_pairs(idata: Result, top: int = 12) -> pd.DataFrame:
    return draws_of(idata).ranked_pairs(top, 0.9)
