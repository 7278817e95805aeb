"""Bayesian inference for lists of sets, with the DiPH determinantal hypergraph model.

Names load on first use, so that reading a file or asking for `diph --help` does not wait for PyMC.
"""

from importlib import import_module
from typing import Any

from diph_bayes._version import __version__

_HOMES = {
    "DataWarning": "errors",
    "DiPH": "model.diph",
    "EdgeDistribution": "core.distribution",
    "FitWarning": "errors",
    "Hypergraph": "data.hypergraph",
    "InputError": "errors",
    "Priors": "model.priors",
    "Sphere": "model.sphere",
    "build_model": "model.build",
    "co_clustering": "analysis.clustering",
    "complete": "analysis.completion",
    "diagnose": "analysis.diagnosis",
    "fit_map": "inference.map",
    "fit_mle": "optimise.mle",
    "line_kmeans": "analysis.clustering",
    "load": "results.storage",
    "log_predictive": "analysis.completion",
    "read": "data.reading",
    "sample_posterior": "inference.posterior",
    "save": "results.storage",
    "score": "analysis.scoring",
    "score_clustering": "analysis.spectral",
    "select_dimension": "analysis.dimension",
    "spectral_clustering": "analysis.spectral",
    "substitutes": "analysis.substitutes",
    "vmf_mixture": "analysis.vmf_clustering",
    "write_report": "report.page",
}
_SUBMODULES = {"plots": "report.plots", "theory": "theory"}

__all__ = ["__version__", *_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{_SUBMODULES[name]}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
