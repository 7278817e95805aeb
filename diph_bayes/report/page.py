"""`report.html`: one self-contained page."""

import base64
import io
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from diph_bayes import theory
from diph_bayes._version import __version__
from diph_bayes.analysis.diagnosis import Diagnosis, diagnose
from diph_bayes.analysis.substitutes import strongest_pairs
from diph_bayes.errors import InputError, ignoring
from diph_bayes.files import atomic_path
from diph_bayes.report import plots
from diph_bayes.report.text import estimate, percentage
from diph_bayes.results.diph_draws import DiphDraws
from diph_bayes.results.fit import Fit


def _image(size: tuple[float, float], *panels: Callable[..., Any]) -> str:
    figure, buffer = Figure(size, dpi=150, layout="constrained"), io.BytesIO()
    FigureCanvasAgg(figure)
    with ignoring(message="Glyph .* missing"):  # the tables still show such names in full
        for panel, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0]):
            panel(ax=ax)
        figure.savefig(buffer, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _verdicts(fit: Fit, diagnosis: Diagnosis, agreement: Any) -> list[tuple[str, bool | None, str]]:
    convergence = diagnosis.convergence
    converged = " ".join(convergence.advice()) if convergence else f"The optimiser stopped because {fit.reason}."
    gain = (fit.loglik - fit.independent_loglik) / fit.hypergraph.n_edges
    repulsion = (
        "Some nodes repel each other." if diagnosis.repulsion else "No repulsion was found, so positions mean nothing."
    )
    if diagnosis.narrow_sizes:
        repulsion = "The narrow range of set sizes may be all that looks like repulsion."
    repulsion += f" The point estimate gains {gain:.3f} nats an edge in sample"
    repulsion += f", and changes AIC by {fit.aic - fit.independent_aic:+,.0f}."
    faults = ["Set sizes vary more than the model allows."] * diagnosis.overdispersed
    faults += ["Some pairs attract, which the model cannot express."] * (len(diagnosis.attracting_pairs) > 0)
    faults += ["See the checks below."] * bool(faults)
    faults += ["Set sizes vary too little: see under Substitutes."] * bool(diagnosis.narrow_sizes)
    faults += ["Rare items hold repulsion down: see under Substitutes."] * bool(diagnosis.rare_nodes)
    suits = " ".join(faults) or "The checks show no sign of misfit."
    return [
        ("Converged?", None if convergence and convergence.approximate else diagnosis.ok, converged),
        ("Better than independence?", None if diagnosis.narrow_sizes else diagnosis.repulsion, repulsion),
        ("Theory and posterior agree?", agreement and agreement.agree, str(agreement or "They were not compared.")),
        ("Does the model suit the data?", not faults, suits),
    ]


def write_report(
    path: str | os.PathLike[str],
    fit: Fit,
    idata: xr.DataTree | None = None,
    *,
    diagnosis: Diagnosis | None = None,
    comparison: pd.DataFrame | None = None,
    dimensions: pd.DataFrame | None = None,
    title: str = "DiPH fit",
    overwrite: bool = False,
) -> None:
    """Write the verdict, substitutes, map, popularity and checks as one page, which needs no network or script.

    `comparison` is a table from `theory.compare`, and `dimensions` one from `select_dimension`.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"write_report takes a path, a fit and then a posterior; the fit was a {type(fit).__name__}.")
    result = fit if idata is None else idata
    draws, diagnosis = DiphDraws.of(result), diagnosis or diagnose(result)
    agreement = None if comparison is None else theory.verdict(comparison)
    has_map = diagnosis.repulsion and fit.d > 1 and draws.beta.any()
    check_panels = [partial(plots.plot_check, diagnosis.checks or result, kind) for kind in ("sizes", "nodes", "pairs")]
    environment = Environment(loader=PackageLoader("diph_bayes.report", ""), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template("template.html").render(
        title=title,
        fit=fit,
        draws=draws,
        version=__version__,
        estimate=estimate,
        percentage=percentage,
        verdicts=_verdicts(fit, diagnosis, agreement),
        cautions=[caution for caution in (diagnosis.narrow_sizes, diagnosis.rare_nodes) if caution],
        findings=diagnosis.findings(),
        pairs=list(strongest_pairs(result).itertuples()) if diagnosis.repulsion else [],
        dimensions=[] if dimensions is None else list(dimensions.itertuples()),
        map=has_map and _image((7.5, 6.8), partial(plots.plot_embedding, result)),
        popularity=_image((7.5, 1 + 0.2 * min(25, len(draws.nodes))), partial(plots.plot_popularity, result)),
        checks=_image((10.5, 3.4), *check_panels),
        theory=comparison is not None
        and comparison["regular"].any()
        and _image((4.8, 4), partial(plots.plot_sd_comparison, comparison)),
    )
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")
