"""The hyperpriors of a regression, in the form that its sampler takes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.paper.sampler.chain import START_SDS
from diph_bayes.paper.sampler.log_posterior import hyperpriors

HYPERPARAMETERS = "alpha_mu", "alpha_sigma", "scale_sigma", "effect_mu", "effect_sigma"


def has_uniform_rows(priors: Priors) -> bool:
    """A node that repels nothing has a small scale, so rows need not crowd round a pole, unless the caller says so."""
    if priors.V is not None:
        return False
    if priors.concentration is None:
        return priors.log_concentration == Priors.log_concentration
    return isinstance(priors.concentration, int | float) and priors.concentration == 0


def suits_own_sampler(priors: Priors) -> bool:
    return priors.is_built_in and has_uniform_rows(priors)


class Families(NamedTuple):
    """The normal priors on the families' means, in the first row, and on their log sds, in the second.

    The families are those of `sampler/density.py`. An sd of zero fixes a hyperparameter, and an infinite one is flat.
    """

    centres: Array
    widths: Array
    log_beta: tuple[float, float]
    log_spread: tuple[float, float]

    @classmethod
    def of(cls, priors: Priors, problem: RegressionProblem) -> Families:
        logits = [(0.0, math.inf), priors.log_scale_sigma] if problem.d else [(0.0, 0.0), (0.0, 0.0)]
        effects = len(problem.design.terms) * [[priors.effect_mu, priors.log_effect_sigma]]
        centres, widths = np.array([logits, [priors.alpha_mu, priors.log_alpha_sigma], *effects]).T
        return cls(centres, widths, priors.log_beta, hyperpriors(priors, problem.plain).log_spread)

    @property
    def is_free(self) -> np.ndarray:
        return self.widths > 0

    @property
    def _precisions(self) -> Array:
        return np.where(self.is_free, self.widths, np.inf) ** -2

    def log_density(self, means: Array, log_sds: Array) -> Array:
        """For each family, up to a constant."""
        return np.asarray(-0.5 * np.sum(self._precisions * (np.array([means, log_sds]) - self.centres) ** 2, axis=0))

    def draw_means(self, observed: Array, errors: Array, rng: np.random.Generator) -> Array:
        """Given the mean of each family's values, and its standard error."""
        precisions = self._precisions[0] + errors**-2
        expected = (self._precisions[0] * self.centres[0] + observed / errors**2) / precisions
        return np.where(self.is_free[0], rng.normal(expected, precisions**-0.5), self.centres[0])

    def suited_to(self, values: Array) -> tuple[Array, Array]:
        """Means and sds to start from."""
        guess = np.array([values.mean(axis=1), np.log(values.std(axis=1) + 0.1)])
        means, log_sds = np.clip(guess, self.centres - START_SDS * self.widths, self.centres + START_SDS * self.widths)
        return means.copy(), np.exp(log_sds)

    def named(self, means: Array, sds: Array) -> dict[str, Array]:
        """The free hyperparameters under their public names, from arrays with the families along the last axis."""
        places = {"scale_sigma": (1, 0), "alpha_mu": (0, 1), "alpha_sigma": (1, 1)}
        both = means, sds
        found = {name: both[row][..., family] for name, (row, family) in places.items() if self.is_free[row, family]}
        terms = enumerate(("effect_mu", "effect_sigma"))
        return found | {name: both[row][..., 2:] for row, name in terms if self.is_free[row, 2:].any()}
