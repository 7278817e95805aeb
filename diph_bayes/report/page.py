"""`report.html`: one self-contained page."""

import os
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from diph_bayes import theory
from diph_bayes.analysis.cross_validation import held_out_gain
from diph_bayes.analysis.diagnosis import Diagnosis, diagnose
from diph_bayes.analysis.models import kind_of
from diph_bayes.errors import InputError
from diph_bayes.numerics.significance import chance_of_so_few
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.regression.draws import diph_draws
from diph_bayes.report import plots
from diph_bayes.report.covariates import Effects, chosen_values, covariate_names
from diph_bayes.report.group_page import write_group_page
from diph_bayes.report.group_summary import GroupSummary
from diph_bayes.report.group_words import amount
from diph_bayes.report.html import check_images, image, write_page
from diph_bayes.report.text import coefficient, estimate, notable_pairs
from diph_bayes.report.trust import trust_in_fit

_TITLE = "DiPH fit"
# The findings name this many pairs, so that those after the first stay one sentence.
_NAMED_PAIRS = 4
_LISTED_PAIRS = 12
# Strict, since the pairs were picked for meeting seldom.
_NAMING_LEVEL = 1e-3
# A category can have hundreds of terms, and each has a plot of this many items.
_MOST_TERMS = 12
_SHOWN_EFFECTS = 12


def _named_pairs(pairs: list[Any]) -> list[Any]:
    """The strongest that share no item with a stronger one, and so show different competitions."""
    named: set[Any] = set()
    found = []
    for pair in pairs:
        if named.isdisjoint([pair.node, pair.substitute]) and _meet_too_seldom(pair):
            named |= {pair.node, pair.substitute}
            found.append(pair)
    return found[:_NAMED_PAIRS]


def _meet_too_seldom(pair: Any) -> bool:
    """The model gives some avoidance to every pair, so one is named only if the counts bear that out."""
    return bool(chance_of_so_few(pair.met, pair.expected) < _NAMING_LEVEL)


def _effect_images(effects: Effects) -> dict[str, str | None]:
    """By term. One whose coefficients are all undetermined has no plot."""
    images: dict[str, str | None] = {}
    for term in effects.terms[:_MOST_TERMS]:
        n_rows = min(_SHOWN_EFFECTS, len(effects.of_term(term)))
        draw = partial(plots.plot_coefficients, effects.table, term, top=_SHOWN_EFFECTS)
        images[term] = image((4.2, 1 + 0.2 * n_rows), draw) if n_rows else None
    return images


def write_report(
    path: str | os.PathLike[str],
    fit: Fit | xr.DataTree,
    idata: xr.DataTree | None = None,
    *,
    diagnosis: Diagnosis | None = None,
    comparison: pd.DataFrame | None = None,
    dimensions: pd.DataFrame | None = None,
    title: str = _TITLE,
    overwrite: bool = False,
) -> None:
    """Write the findings, a verdict on how far to trust them, and the detail as one HTML page for use offline.

    Parameters
    ----------
    path
        The file to write.
    fit
        A point estimate of DiPH. Given a result of `sample_groups` instead, with no `idata`, the page is that of
        `diph groups`. That takes a short refit, to score held-out edges.
    idata
        A posterior of DiPH on the same data, which adds intervals. With a formula, the page shows the coefficients, and
        its other figures are averaged over the fitted edges, unless the result comes from `at_covariates`.
    diagnosis
        The result of `diagnose`, if you have it already.
    comparison
        For DiPH, a table from `theory.compare`, to be judged and drawn.
    dimensions
        For DiPH, a table from `select_dimension`, to be listed.
    title
        The heading of the page. For groups, the default becomes "Groups and themes".
    overwrite
        Whether to replace a file that exists.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> from pathlib import Path
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> db.write_report("report.html", fit, title="Breakfasts")
    >>> "<h1>Breakfasts</h1>" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    if isinstance(fit, xr.DataTree) and not kind_of(fit).has_positions and idata is None:
        summary = GroupSummary.of(fit, diagnosis or diagnose(fit), held_out_gain(fit))
        write_group_page(path, summary, "Groups and themes" if title == _TITLE else title, overwrite)
        return
    if not isinstance(fit, Fit):
        raise InputError(
            f"write_report takes a path, a fit and then a posterior; the fit was a {type(fit).__name__}. For DiPH, call"
            " write_report(path, fit_mle(...), idata)."
        )
    result = fit if idata is None else idata
    draws = diph_draws(result)
    diagnosis = diagnosis or diagnose(result)
    agreement = None if comparison is None else theory.verdict(comparison)
    has_map = diagnosis.repulsion and fit.d > 1 and draws.beta.any()
    has_theory = comparison is not None and comparison["regular"].any()
    pairs = list(notable_pairs(result, _LISTED_PAIRS).itertuples()) if diagnosis.repulsion else []
    effects = Effects.of(result) if covariate_names(draws) else None
    write_page(
        path,
        "fit.html",
        overwrite,
        title=title,
        fit=fit,
        draws=draws,
        seed=draws.record.seed,
        estimate=estimate,
        amount=amount,
        data=fit.hypergraph,
        diagnosis=diagnosis,
        trust=trust_in_fit(fit, diagnosis, agreement),
        pairs=pairs,
        named_pairs=_named_pairs(pairs),
        covariates=covariate_names(draws),
        chosen=chosen_values(draws),
        effects=effects,
        effect_images=effects and _effect_images(effects),
        shown_effects=_SHOWN_EFFECTS,
        coefficient=coefficient,
        dimensions=[] if dimensions is None else list(dimensions.itertuples()),
        map=has_map and image((5.6, 5.6), partial(plots.plot_embedding, result)),
        popularity=image((4.8, 1 + 0.2 * min(25, len(draws.nodes))), partial(plots.plot_popularity, result)),
        check_images=check_images(diagnosis.checks or result),
        theory=has_theory and image((4.8, 4), partial(plots.plot_sd_comparison, comparison)),
    )
