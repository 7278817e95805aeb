"""Choosing d. Independent nodes are always a candidate, as d = 0."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import pandas as pd
import xarray as xr

from diph_bayes.analysis.cross_validation import loo, n_unreliable
from diph_bayes.data.hypergraph import Edges, as_hypergraph
from diph_bayes.errors import DataWarning, InputError, ignoring
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.inference.posterior import sample_posterior
from diph_bayes.paper.law import constraints
from diph_bayes.paper.optimise.mle import checked, fit_independent, fit_mle
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.regression.design.covariates import Covariates
from diph_bayes.paper.regression.optimise.mle import fit_regression
from diph_bayes.paper.regression.problem import RegressionProblem, is_regression, warn_if_pooled
from diph_bayes.results.record import recorded_seed
from diph_bayes.results.summaries import set_index
from diph_bayes.results.tree import record_of

CRITERIA = ("hqic", "aic", "bic")
# The mean and sd of log beta that stand for independent nodes. Beta is then about 1e-11, which no data could notice.
_NO_REPULSION = (-25.0, 0.1)


def fit_dimensions(
    h: Edges,
    dims: Iterable[int],
    *,
    nonempty: bool | None = None,
    size_spread: bool = False,
    scale: bool = False,
    formula: str | None = None,
    covariates: Covariates | None = None,
    seed: Seed = None,
    **options: Any,
) -> dict[int, Fit]:
    """The MLE for each of `dims`, and for d = 0. Other options go to `fit_mle`."""
    if not isinstance(dims, Iterable):
        raise InputError(f"dims must be a list of dimensions, such as [1, 2, 3], not {dims!r}.")
    h = as_hypergraph(h)
    seed = recorded_seed(seed)
    positive = sorted({constraints.dimension(d, h.n_nodes) for d in dims if d != 0})
    if is_regression(scale, formula, covariates):
        problem = RegressionProblem.of(h, 0, nonempty, size_spread, formula, covariates)
        return {d: fit_regression(problem.in_dimension(d), seed, check=False, **options) for d in (0, *positive)}
    warn_if_pooled(h)
    model: dict[str, Any] = {"nonempty": nonempty, "size_spread": size_spread}
    fits = {0: fit_independent(h, **model)}
    for d in positive:
        fits[d] = fit_mle(h, d, seed=seed, check=False, **model, **options)
    return fits


def dimension_table(fits: Mapping[int, Fit], criterion: str = "hqic") -> pd.DataFrame:
    columns = ("loglik", "n_parameters", "aic", "bic", "hqic", "converged")
    table = pd.DataFrame(
        [{name: getattr(fit, name) for name in columns} for fit in fits.values()], pd.Index(fits, name="d")
    )
    return table.sort_values(criterion, kind="stable")


def chosen_fit(fits: Mapping[int, Fit], d: int) -> Fit:
    """The fit at `d`, with its warnings. Rare nodes may be why a small d won, so they are judged at the largest."""
    return checked(fits[d], fits[max(fits)], stacklevel=4)


def sample_like(fit: Fit, **options: Any) -> xr.DataTree:
    """The posterior for a fit's data and options. For independent nodes, beta is pinned far below notice."""
    model: dict[str, Any] = {"nonempty": fit.distribution.nonempty, "size_spread": record_of(fit).size_spread}
    with ignoring(DataWarning):  # the fit gave them
        if fit.regression is not None:
            design = fit.regression.design
            covariates = design.frame.set_axis(set_index(fit.hypergraph)) if design.terms else None
            model |= {"scale": True, "formula": design.formula, "covariates": covariates}
            return sample_posterior(fit.hypergraph, fit.d, **model, **options)
        priors = Priors(log_beta=_NO_REPULSION, concentration=0) if fit.d == 0 else None
        return sample_posterior(fit.hypergraph, max(fit.d, 1), priors=priors, **model, **options)


def _loo_columns(idata: xr.DataTree) -> dict[str, float]:
    result = loo(idata)
    return {
        "elpd_loo": result.elpd,
        "elpd_loo_se": result.se,
        "high_pareto_k": n_unreliable(result),
    }


def select_dimension(
    h: Edges,
    dims: Iterable[int],
    *,
    criterion: str = "aic",
    seed: Seed = None,
    nonempty: bool | None = None,
    size_spread: bool = False,
    scale: bool = False,
    formula: str | None = None,
    covariates: Covariates | None = None,
    draws: int = 400,
    executor: Executor | None = None,
    progressbar: bool = False,
) -> pd.DataFrame:
    """Fit DiPH in several dimensions, and rank them. Independent nodes are always a candidate, as d = 0.

    Parameters
    ----------
    h
        The edges: a `Hypergraph`, or a list of lists of labels.
    dims
        The values of d to try.
    criterion
        "aic", which is the default, "hqic", "bic" or "loo". In simulations AIC often takes one dimension too many, and
        BIC too few. Hannan and Quinn's criterion lies between, so pass "hqic" to choose as `diph fit --dim auto` does.
        "loo" samples a posterior for each d.
    seed
        The seed of every search and chain.
    nonempty
        Whether to condition on each edge's having a node. By default, that is done if the data has no empty edge.
    size_spread
        Whether to estimate a spread of the edges' sizes, as in `fit_mle`.
    scale, formula, covariates
        A multiple of beta for each node, and a regression, as in `fit_mle`. The candidate d = 0 has the formula too.
    draws
        For "loo", the draws in each of four chains.
    executor
        A `concurrent.futures.Executor` on which the searches and chains run; by default, they run on this machine.
    progressbar
        Whether to show progress.

    Returns
    -------
    pandas.DataFrame
        A row for each d, which is the index, best first. `loglik` is the maximum log-likelihood, and `converged` says
        whether the optimiser did. `n_parameters` is what `aic`, `bic` and `hqic` charge for. "loo" adds `elpd_loo` with
        its standard error `elpd_loo_se`, the number of points with a `high_pareto_k`, whether the `chains_converged`,
        and `loo = -2 elpd_loo`. Every criterion is better when lower.

    Notes
    -----
    With m edges, each information criterion is `-2 loglik + c n_parameters`, where c is 2 for AIC, `log m` for BIC and
    `2 log log m` for HQIC.

    References
    ----------
    Hannan and Quinn (1979). The determination of the order of an autoregression. Journal of the Royal Statistical
    Society B 41.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> db.select_dimension(sets, [2], criterion="hqic", seed=0).index.tolist()
    [2, 0]
    """
    if criterion not in (*CRITERIA, "loo"):
        raise InputError(f"criterion must be 'hqic', 'aic', 'bic' or 'loo', not {criterion!r}.")
    running: dict[str, Any] = {"seed": recorded_seed(seed), "executor": executor, "progressbar": progressbar}
    regression: dict[str, Any] = {"scale": scale, "formula": formula, "covariates": covariates}
    fits = fit_dimensions(h, dims, nonempty=nonempty, size_spread=size_spread, **regression, **running)
    if criterion != "loo":
        table = dimension_table(fits, criterion)
        chosen_fit(fits, table.index[0])
        return table
    rows = {}
    for d, fit in fits.items():
        idata = sample_like(fit, draws=draws, **running)
        rows[d] = _loo_columns(idata) | {"chains_converged": record_of(idata).converged}
    table = dimension_table(fits).join(pd.DataFrame.from_dict(rows, orient="index"))
    return table.assign(loo=-2 * table["elpd_loo"]).sort_values("loo", kind="stable")
