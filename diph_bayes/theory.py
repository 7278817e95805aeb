"""The asymptotic normal law of the MLE (Theorem 3 of Yu and Zhu), and its comparison with the posterior."""

from diph_bayes.paper.theory.comparison import compare, verdict
from diph_bayes.paper.theory.conditions import check_conditions
from diph_bayes.paper.theory.covariance import asymptotic_covariance
from diph_bayes.paper.theory.identifiability import align, losses

__all__ = ["align", "asymptotic_covariance", "check_conditions", "compare", "losses", "verdict"]
# Pickles name modules below this one; see `_moved.py`.
__path__: list[str] = []
