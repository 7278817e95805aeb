"""The asymptotic normal law of the MLE (Theorem 3 of Yu and Zhu), and its comparison with the posterior."""

from diph_bayes.theory.comparison import compare, verdict
from diph_bayes.theory.conditions import check_conditions
from diph_bayes.theory.covariance import asymptotic_covariance
from diph_bayes.theory.identifiability import align, losses

__all__ = ["align", "asymptotic_covariance", "check_conditions", "compare", "losses", "verdict"]
