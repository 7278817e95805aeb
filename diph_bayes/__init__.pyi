"""The public names. Type checkers read this, and so does `__init__.py`, which loads each on first use."""

from . import theory
from ._version import __version__
from .analysis.arviz_groups import compute_log_likelihood, sample_posterior_predictive
from .analysis.complements import complements
from .analysis.completion import complete
from .analysis.covariates import at_covariates, coefficients
from .analysis.cross_validation import loo
from .analysis.diagnosis import diagnose
from .analysis.dimension import select_dimension
from .analysis.intervals.estimates import contrast, estimate
from .analysis.intervals.repulsion import repulsion_test
from .analysis.kfold import kfold
from .analysis.pair_tests import check_pairs
from .analysis.predictive_counts import predictive_counts
from .analysis.prior_groups import compute_log_prior, sample_prior_predictive
from .analysis.scoring import log_predictive, score
from .analysis.substitutes import substitute_pairs, substitutes
from .custom.conversion import from_pymc
from .custom.sampling import sample_model
from .data.hypergraph import Hypergraph
from .data.reading import read
from .errors import DataWarning, FitWarning, InputError
from .evidence.alternatives import alternatives
from .grouping.continuing.resuming import resume
from .grouping.distribution import GroupDistribution
from .grouping.model.arguments import group_arguments
from .grouping.model.group_diph import GroupDiPH
from .grouping.planning.beliefs import GroupPriors
from .grouping.sampling import sample_groups
from .grouping.summaries.groups import groups
from .grouping.summaries.invariants import invariants
from .grouping.summaries.themes import set_themes, themes
from .paper.clustering.lines import co_clustering, line_kmeans
from .paper.clustering.spectral import score_clustering, spectral_clustering
from .paper.clustering.vmf import vmf_mixture
from .paper.frames import unalign
from .paper.inference.map import fit_map
from .paper.inference.posterior import sample_posterior
from .paper.law.distribution import EdgeDistribution
from .paper.model.build import build_model
from .paper.model.diph import DiPH
from .paper.model.sphere import Sphere
from .paper.model.von_mises_fisher import VonMisesFisher
from .paper.optimise.mle import fit_mle
from .paper.priors import Priors
from .report import plots
from .report.page import write_report
from .storage import load, save

__all__ = [
    "DataWarning",
    "DiPH",
    "EdgeDistribution",
    "FitWarning",
    "GroupDiPH",
    "GroupDistribution",
    "GroupPriors",
    "Hypergraph",
    "InputError",
    "Priors",
    "Sphere",
    "VonMisesFisher",
    "__version__",
    "alternatives",
    "at_covariates",
    "build_model",
    "check_pairs",
    "co_clustering",
    "coefficients",
    "complements",
    "complete",
    "compute_log_likelihood",
    "compute_log_prior",
    "contrast",
    "diagnose",
    "estimate",
    "fit_map",
    "fit_mle",
    "from_pymc",
    "group_arguments",
    "groups",
    "invariants",
    "kfold",
    "line_kmeans",
    "load",
    "log_predictive",
    "loo",
    "plots",
    "predictive_counts",
    "read",
    "repulsion_test",
    "resume",
    "sample_groups",
    "sample_model",
    "sample_posterior",
    "sample_posterior_predictive",
    "sample_prior_predictive",
    "save",
    "score",
    "score_clustering",
    "select_dimension",
    "set_themes",
    "spectral_clustering",
    "substitute_pairs",
    "substitutes",
    "themes",
    "theory",
    "unalign",
    "vmf_mixture",
    "write_report",
]
