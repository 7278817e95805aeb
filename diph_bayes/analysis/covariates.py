"""The answers of a regression: its coefficients, and its law at chosen covariates."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.data.labels import label_text, listing
from diph_bayes.errors import DataWarning, FitWarning, InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.draws import is_regression_result
from diph_bayes.paper.fit import Fit, Result
from diph_bayes.paper.regression.design.matrix import INTERCEPT, Design
from diph_bayes.paper.regression.draws import RegressionDraws
from diph_bayes.paper.regression.estimate import Setting
from diph_bayes.paper.regression.logistic import logistic_regressions
from diph_bayes.paper.theory.covariance import MOST_PARAMETERS, n_coordinates, quiet_covariance
from diph_bayes.paper.theory.scatter import has_clusters
from diph_bayes.results.summaries import label_column
from diph_bayes.results.tree import from_log_alpha

# Separation drives log-odds to 15 or beyond. Where a node was never on offer, they stay at ordinary values.
_SEPARATED_LOG_ODDS = 10.0


def _regression_draws(result: Result, function: str) -> RegressionDraws:
    if not isinstance(result, Fit | xr.DataTree):
        raise InputError(f"{function} takes a fit or a posterior, not {type(result).__name__}.")
    draws = RegressionDraws.of(result) if is_regression_result(result) else None
    if draws is None or not draws.design.terms:
        raise InputError(f"This result has no covariates. {function} needs one that was fitted with formula=.")
    return draws


def coefficients(result: Result, *, level: float = 0.9, kind: str | None = None) -> pd.DataFrame:
    """Give each node's coefficient on each term of the formula, with an interval.

    Parameters
    ----------
    result
        A fit or a posterior with a formula.
    level
        The probability of the intervals.
    kind
        For a fit, the covariance, as in `theory.asymptotic_covariance`. By default it is "observed"; or "sandwich",
        clustered by customer, if some customer has several sets.

    Returns
    -------
    pandas.DataFrame
        A row for each `term` and `node`, with the `estimate`, its `sd`, and the interval from `lower` to `upper`. For a
        posterior these are the mean, the sd and quantiles. `separated` marks a coefficient that the data bound from one
        side at most, as for a drug that only men take. A fit gives it an infinite sd, and a posterior what the prior
        allows.

    Warns
    -----
    FitWarning
        If the result has not converged, or a posterior treats one customer's sets as independent.

    Notes
    -----
    A coefficient is the change in the node's log-odds, given the rest of the set, for one unit of the term in the
    covariates' own units. The "Intercept" is the log-odds of the node alone against the empty set, where every term is
    zero. At d = 0, with no `size_spread` and with empty sets allowed, these are logistic regressions.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import pandas as pd
    >>> sets = 30 * [["soup"]] + 10 * [["ice"]] + 10 * [[]] + 10 * [["soup"]] + 30 * [["ice"]] + 10 * [[]]
    >>> days = pd.DataFrame({"season": 50 * ["winter"] + 50 * ["summer"]})
    >>> fit = db.fit_mle(sets, 0, formula="season", covariates=days)
    >>> db.coefficients(fit).round(2).iloc[2:, :4]
                   term  node  estimate    sd
    2  season[T.winter]   ice     -1.79  0.46
    3  season[T.winter]  soup      1.79  0.46
    """
    draws = _regression_draws(result, "coefficients")
    tails = checks.interval_tails(level)
    design = draws.design
    values = (design.to_own_units @ draws.coefficients).reshape(len(draws), -1)
    separated = logistic_regressions(draws.fitted).leaning(design.to_own_units).ravel()
    if isinstance(result, Fit):
        sd, lower, upper = _wald_intervals(result, kind, level)
        sd, lower, upper = (
            np.where(separated, limit, x) for limit, x in [(np.inf, sd), (-np.inf, lower), (np.inf, upper)]
        )
    else:
        if kind is not None:
            raise InputError("kind is for a fit. A posterior's intervals come from its draws.")
        if has_clusters(draws.hypergraph):
            _warn(
                "A posterior takes one customer's sets as independent, so these intervals may be too narrow. Those of"
                " a fit are clustered by customer."
            )
        sd = values.std(axis=0, ddof=1)
        lower, upper = np.quantile(values, tails, axis=0)
    if draws.record.converged is False:
        _warn("This result has not converged, so neither have its coefficients; see diagnose.")
    terms = [INTERCEPT, *design.terms]
    return pd.DataFrame(
        {
            "term": np.repeat(terms, len(draws.nodes)),
            "node": label_column(draws.nodes * len(terms)),
            "estimate": values.mean(axis=0),
            "sd": sd,
            "lower": lower,
            "upper": upper,
            "separated": separated,
        }
    )


def _warn(message: str) -> None:
    warnings.warn(message, FitWarning, stacklevel=3)


def _wald_intervals(fit: Fit, kind: str | None, level: float) -> Array:
    """The sd and the two ends, as rows."""
    if n_coordinates(fit) > MOST_PARAMETERS:
        _warn(f"With over {MOST_PARAMETERS:,} parameters a fit has no standard errors. A posterior gives intervals.")
        return np.full((3, 1), np.nan)
    kind = kind or ("sandwich" if has_clusters(fit.hypergraph) else "observed")
    table = quiet_covariance(fit, None, kind, seed=0).intervals("coefficients", level=level)
    return np.asarray(table[["sd", "lower", "upper"]].to_numpy().T)


def at_covariates(result: Result, values: Mapping[str, Any]) -> Any:
    """Choose the covariates, and so get a result with one law, which any query takes.

    Parameters
    ----------
    result
        A fit or a posterior with a formula. It is not changed.
    values
        One value for each covariate that the formula reads. A Series or a DataFrame of one row will do.

    Returns
    -------
    Fit or xarray.DataTree
        Of the same kind, with `beta`, `alpha`, `scale` and `inclusion` restated for sets with those covariates. It
        keeps the data and the coefficients, so checks of fit still give each fitted set its own covariates.

    Warns
    -----
    DataWarning
        If a number lies outside the fitted range, or a node was never measured at such covariates.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import pandas as pd
    >>> sets = 30 * [["soup"]] + 10 * [["ice"]] + 10 * [[]] + 10 * [["soup"]] + 30 * [["ice"]] + 10 * [[]]
    >>> days = pd.DataFrame({"season": 50 * ["winter"] + 50 * ["summer"]})
    >>> fit = db.fit_mle(sets, 0, formula="season", covariates=days)
    >>> winter = db.at_covariates(fit, {"season": "winter"})
    >>> round(winter.distribution.inclusion(["soup"]), 2)
    0.6
    """
    draws = _regression_draws(result, "at_covariates")
    setting = _setting(draws.design, values)
    _warn_if_unknown(draws, setting)
    if isinstance(result, Fit):
        assert result.regression is not None
        regression = replace(result.regression, setting=setting)
        record = replace(draws.record, options=draws.record.options | setting.to_record(), converged=None)
        law = regression.distribution(result.hypergraph, draws.nonempty)
        return replace(result, distribution=law, regression=regression, record=record.to_dict())

    laws = [draws.parameters(k).law(setting.predictors, draws.nodes, draws.nonempty) for k in range(len(draws))]
    restated = {name: [getattr(law, name) for law in laws] for name in ("beta", "alpha", "scale")}
    restated["inclusion"] = [law.marginals() for law in laws]
    posterior = from_log_alpha(result["posterior"].to_dataset())
    samples = [dim for dim in ("chain", "draw") if dim in posterior.dims]
    shape = [posterior.sizes[dim] for dim in samples]
    for name, column in restated.items():
        array = np.array(column)
        posterior[name] = [*samples, "node"][: len(samples) + array.ndim - 1], array.reshape(*shape, *array.shape[1:])
    tree = result.copy()
    tree["posterior"] = posterior
    replace(draws.record, options=draws.record.options | setting.to_record()).attach(tree)
    return tree


def _warn_if_unknown(draws: RegressionDraws, setting: Setting) -> None:
    """A node that the covariates separate is known to be absent, or present. One that was never on offer is not."""
    logistic = logistic_regressions(draws.fitted)
    is_unknown = logistic.leaning(setting.predictors[None])[0]
    is_unknown &= abs(setting.predictors @ logistic.coefficients) < _SEPARATED_LOG_ODDS
    if is_unknown.any():
        warnings.warn(
            f"The data say nothing of {listing([draws.nodes[i] for i in np.flatnonzero(is_unknown)])} at these"
            " covariates, as where a node was not measured. Its chance there is a guess.",
            DataWarning,
            stacklevel=3,
        )


def _setting(design: Design, values: Any) -> Setting:
    if isinstance(values, pd.DataFrame) and len(values) == 1:
        values = values.to_dict("records")[0]
    elif isinstance(values, pd.Series):
        values = values.to_dict()
    elif not isinstance(values, Mapping):
        raise InputError(f"Give one value for each of {listing(design.frame.columns)}, as a dict.")
    predictors = design.predictors_at(values)
    chosen = {str(name): value for name, value in values.items() if str(name) in design.frame}
    for name, column in design.frame.select_dtypes("number").items():
        number = pd.to_numeric(chosen[str(name)], errors="coerce")
        if number < column.min() or number > column.max():
            warnings.warn(
                f"{name} = {number:g} lies outside the fitted range, {column.min():g} to {column.max():g}.",
                DataWarning,
                stacklevel=3,
            )
    return Setting({name: label_text(value) for name, value in chosen.items()}, predictors)
