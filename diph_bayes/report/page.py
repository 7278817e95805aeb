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
    repulsion = (
        "Some nodes repel each other." if diagnosis.repulsion else "No repulsion was found, so positions mean nothing."
    )
    if diagnosis.hidden_by:
        repulsion = diagnosis.hidden_by
    if diagnosis.narrow_sizes:
        repulsion = "The narrow range of set sizes may be all that looks like repulsion."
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
    """Write the verdict, substitutes, map, popularity and checks as one page, which needs no network.

    `comparison` is a table from `theory.compare`, and `dimensions` one from `select_dimension`. Given a result of
    `sample_groups` in place of `fit`, it writes the page of `diph groups`, which takes a short refit to held-out edges.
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
        theory=comparison is not None
        and comparison["regular"].any()
        and image((4.8, 4), partial(plots.plot_sd_comparison, comparison)),
    )
