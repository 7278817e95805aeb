"""The themes' weights: a common mix with a Dirichlet prior, and a mix for each stratum around it.

With one stratum, the weights get a conjugate Gibbs draw. With more, this is a finite hierarchical Dirichlet model, and
the common mix is conjugate given the auxiliary table counts of the Chinese restaurant franchise (Teh, Jordan, Beal and
Blei 2006). The two concentrations take random-walk Metropolis steps in their logs, each with the weights that it
governs integrated out. That is valid because those weights are drawn afresh straight afterwards.
"""

import math

import numpy as np
from scipy.special import gammaln

from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.numerics.jit import Array, compiled

# Until the themes have drawn apart, none is allowed to die out.
_FIRST_CONCENTRATION = 2.0
# The strata start close to the common mix, which counts for this many edges in each. It is then learned.
_FIRST_COHESION = 300.0
# A floor on the weights, since a sparse Dirichlet draw can underflow to zero, which has no log.
_LEAST = 1e-200
# The sd of a step in a log-concentration, times the root of the number of themes or tables that inform it. Longer steps
# are rejected more often.
_CONCENTRATION_STEP = 3


@compiled
def update_concentration(value: float, totals: Array, prior: tuple[float, float], rng: np.random.Generator) -> float:
    """A Metropolis step for the Dirichlet prior of the themes' weights, with those integrated out.

    Where a few themes are enough it falls, and the spare ones empty out.
    """
    proposed = value * math.exp(rng.standard_normal() * min(1.0, _CONCENTRATION_STEP / math.sqrt(len(totals))))
    gain = 0.0
    for sign, each in ((1, proposed), (-1, value)):
        whole = each * len(totals)
        gain += sign * (math.lgamma(whole) - 0.5 * ((math.log(each) - prior[0]) / prior[1]) ** 2)
        for total in totals:
            gain = gain + sign * (math.lgamma(each + total) - math.lgamma(each))
            whole = whole + total
        gain -= sign * math.lgamma(whole)
    return proposed if gain > math.log(rng.random()) else value


@compiled
def _count_tables(counts: Array, shapes: Array, rng: np.random.Generator) -> Array:
    """For each theme, the table count: how many of the strata's edges speak for the common mix."""
    tables = np.zeros(len(shapes))
    for row in counts:
        for k, shape in enumerate(shapes):
            for earlier in range(int(row[k])):
                tables[k] += earlier == 0 or rng.random() * (shape + earlier) < shape
    return tables


class ThemeWeights:
    """`by_stratum` is Dirichlet with shapes `cohesion * common`. With one stratum, it is the common mix itself."""

    def __init__(self, n_strata: int, n_themes: int) -> None:
        self.common = np.full(n_themes, 1 / n_themes)
        self.by_stratum = np.full((n_strata, n_themes), 1 / n_themes)
        self.concentration = _FIRST_CONCENTRATION
        self.cohesion = _FIRST_COHESION

    def update(self, counts: Array, priors: ModelPriors, learning: bool, rng: np.random.Generator) -> None:
        """Given the edges by stratum and theme. The concentration changes only while `learning`."""
        evidence = counts[0] if len(counts) == 1 else _count_tables(counts, self.cohesion * self.common, rng)
        if learning:
            self.concentration = update_concentration(self.concentration, evidence, priors.log_theme_concentration, rng)
        self.common = np.maximum(rng.dirichlet(self.concentration + evidence), _LEAST)
        if len(counts) == 1:
            self.by_stratum = self.common[None]
            return
        self._update_cohesion(counts.sum(axis=1), evidence.sum(), priors.log_cohesion, rng)
        shares = rng.standard_gamma(self.cohesion * self.common + counts)
        self.by_stratum = np.maximum(shares / shares.sum(axis=1, keepdims=True), _LEAST)

    def _update_cohesion(
        self, sizes: Array, n_tables: float, prior: tuple[float, float], rng: np.random.Generator
    ) -> None:
        def log_density(value: float) -> float:
            data = n_tables * math.log(value) + np.sum(gammaln(value) - gammaln(value + sizes))
            return float(data - 0.5 * ((math.log(value) - prior[0]) / prior[1]) ** 2)

        proposed = self.cohesion * math.exp(_CONCENTRATION_STEP * rng.standard_normal() / math.sqrt(n_tables))
        if log_density(proposed) - log_density(self.cohesion) > -rng.standard_exponential():
            self.cohesion = proposed
