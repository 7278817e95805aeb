"""One setting of a regression's parameters, in the form that its likelihood takes.

A set with the predictors x has the kernel `L = Q C Q`, where `C = U U' + diag(own)` and `Q = diag(exp(x B / 2))`. The
first predictor is the intercept. With C scaled to a unit diagonal, `x B` is each node's log-odds of being the only
member of a set, against the empty set. Then `|U_i|^2` is the share of those odds that takes part in repulsion.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diph_bayes.data.labels import Label
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.paper.regression.likelihood.normaliser import CERTAIN

# Lower log-odds are raised to this, so that a node's alpha and strength still tell its share of repulsion.
_LOWEST_LOG_ODDS = -200.0


class Parameters(NamedTuple):
    """`loadings` is U, and `coefficients` is B, by predictor and node. A gradient is laid out alike."""

    loadings: Array
    own: Array
    coefficients: Array
    spread: float

    @classmethod
    def of(cls, V: Array, strength: Array, alpha: Array, effects: Array, spread: float) -> Parameters:
        """From the kernel where the predictors are zero. A node's `strength` is beta times its scale."""
        coefficients = np.vstack([np.zeros(len(alpha)), effects])
        return cls(np.sqrt(strength)[:, None] * V, alpha, coefficients, float(spread)).normalised()

    @classmethod
    def of_law(cls, law: EdgeDistribution) -> Parameters:
        strength = law.beta * (np.ones(len(law.nodes)) if law.scale is None else law.scale)
        return cls.of(law.V, strength, law.alpha, np.empty((0, len(law.nodes))), law.size_spread)

    @property
    def shares(self) -> Array:
        return np.asarray(np.sum(self.loadings**2, axis=1))

    @property
    def V(self) -> Array:
        """A node with no strength has no direction, and gets the first axis."""
        lengths = np.sqrt(self.shares)[:, None]
        first_axis = np.eye(1, self.loadings.shape[1])
        return np.where(lengths > 0, self.loadings / np.maximum(lengths, 1e-300), first_axis)

    def normalised(self) -> Parameters:
        """The same model, with a unit diagonal in C."""
        diagonal = self.shares + self.own
        absent = diagonal == 0
        diagonal = np.where(absent, 1.0, diagonal)
        coefficients = self.coefficients.copy()
        coefficients[0] += np.where(absent, _LOWEST_LOG_ODDS, np.log(diagonal))
        own = np.where(absent, 1.0, self.own / diagonal)
        return Parameters(self.loadings / np.sqrt(diagonal)[:, None], own, coefficients, self.spread)

    def odds(self, predictors: Array) -> Array:
        """For one row of predictors, or for each of several."""
        return np.asarray(np.exp(np.clip(predictors @ self.coefficients, _LOWEST_LOG_ODDS, CERTAIN)))

    def ensemble(self, predictors: Array, offered: Array | float = 1.0) -> Ensemble:
        odds = self.odds(predictors) * offered
        return Ensemble(self.loadings * np.sqrt(odds)[:, None], self.own * odds)

    def public(self, predictors: Array, offered: Array | float = 1.0) -> tuple[float, Array, Array]:
        """beta, alpha and scale. Only the product of beta and scale is identified, so the scales have a mean of one."""
        odds = self.odds(predictors) * offered
        strength = odds * self.shares
        beta = float(strength.mean())
        return beta, odds * self.own, strength / beta if beta > 0 else np.ones(len(odds))

    def law(
        self, predictors: Array, nodes: Sequence[Label], nonempty: bool, offered: Array | float = 1.0
    ) -> EdgeDistribution:
        beta, alpha, scale = self.public(predictors, offered)
        return EdgeDistribution(self.V, beta, alpha, nodes, nonempty, self.spread, scale)
