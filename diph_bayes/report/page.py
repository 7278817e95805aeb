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
from diph_bayes.analysis.substitutes import strongest_pairs
from diph_bayes.errors import InputError
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.fit import Fit
from diph_bayes.report import plots
from diph_bayes.report.group_page import write_group_page
from diph_bayes.report.group_summary import GroupSummary
from diph_bayes.report.html import checks_image, image, write_page
from diph_bayes.report.text import estimate

_TITLE = "DiPH fit"


def _verdicts(fit: Fit, diagnosis: Diagnosis, agreement: Any) -> list[tuple[str, bool | None, str]]:
    convergence = diagnosis.convergence
    converged = " ".join(convergence.advice()) if convergence else f"The optimiser stopped because {fit.reason}."
    gain = (fit.loglik - fit.independent_loglik) / fit.hypergraph.n_edges
    if diagnosis.narrow_sizes:
        repulsion = "The narrow range of set sizes may be all that looks like repulsion."
    elif diagnosis.hidden_by:
        repulsion = diagnosis.hidden_by
    elif diagnosis.repulsion:
        repulsion = "Some nodes repel each other."
    else:
        repulsion = "No repulsion was found, so positions mean nothing."
    repulsion += f" The point estimate gains {gain:.3f} nats an edge in sample"
    repulsion += f", and changes AIC by {fit.aic - fit.independent_aic:+,.0f}."
    faults = []
    if diagnosis.overdispersed:
        faults.append("Set sizes vary more than the model allows.")
    if len(diagnosis.attracting_pairs) > 0:
        faults.append("Some pairs attract, which the model cannot express.")
    if len(diagnosis.avoiding_pairs) > 0:
        faults.append("Some pairs meet less than the model predicts.")
    if faults:
        faults.append("See the checks below.")
    if diagnosis.narrow_sizes:
        faults.append("Set sizes vary too little: see under Substitutes.")
    if diagnosis.rare_nodes:
        faults.append("Rare items hold repulsion down: see under Substitutes.")
    suits = " ".join(faults) or "The checks show no sign of misfit."
    agree = agreement.agree if agreement and agreement.judged else None
    return [
        ("Converged?", None if convergence and convergence.approximate else diagnosis.ok, converged),
        ("Better than independence?", None if diagnosis.narrow_sizes else diagnosis.repulsion, repulsion),
        ("Theory and posterior agree?", agree, str(agreement or "They were not compared.")),
        ("Does the model suit the data?", not faults, suits),
    ]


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
    """Write the verdict, substitutes, map, popularity and checks as one HTML page, which needs no network.

    Parameters
    ----------
    path
        The file to write.
    fit
        A point estimate of DiPH. Given a result of `sample_groups` instead, with no `idata`, the page is that of
        `diph groups`. That takes a short refit, to score held-out edges.
    idata
        A posterior of DiPH on the same data, which adds intervals.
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
        raise InputError(f"write_report takes a path, a fit and then a posterior; the fit was a {type(fit).__name__}.")
    result = fit if idata is None else idata
    draws = DiphDraws.of(result)
    diagnosis = diagnosis or diagnose(result)
    agreement = None if comparison is None else theory.verdict(comparison)
    has_map = diagnosis.repulsion and fit.d > 1 and draws.beta.any()
    has_theory = comparison is not None and comparison["regular"].any()
    write_page(
        path,
        "fit.html",
        overwrite,
        title=title,
        fit=fit,
        draws=draws,
        seed=draws.record.seed,
        estimate=estimate,
        verdicts=_verdicts(fit, diagnosis, agreement),
        cautions=[caution for caution in (diagnosis.narrow_sizes, diagnosis.rare_nodes) if caution],
        hidden=bool(diagnosis.hidden_by),
        findings=diagnosis.findings(),
        pairs=list(strongest_pairs(result).itertuples()) if diagnosis.repulsion else [],
        dimensions=[] if dimensions is None else list(dimensions.itertuples()),
        map=has_map and image((7.5, 6.8), partial(plots.plot_embedding, result)),
        popularity=image((7.5, 1 + 0.2 * min(25, len(draws.nodes))), partial(plots.plot_popularity, result)),
        checks=checks_image(diagnosis.checks or result),
        theory=has_theory and image((4.8, 4), partial(plots.plot_sd_comparison, comparison)),
    )
