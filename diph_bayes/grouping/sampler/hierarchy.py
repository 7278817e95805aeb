"""The prior that ties a node's log-odds in different themes together, and its Gibbs updates.

    log_odds[i, k] ~ Normal(loadings[i] . traits[k], 1 / (node_precision[i] theme_precision[k]))

A theme's first trait is 1, which makes the first loading the node's level; the others are standard normal. Each column
of loadings has a learned mean and spread, so traits that the data do not need fade away.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from diph_bayes.core.jit import Array
from diph_bayes.grouping.sampler.state import Cells, NodePriors

_FIRST_NOISE = 0.3
# Adler's over-relaxation: a draw lands beyond the conditional mean, which is as exact and drifts faster.
_OVERSHOOT = 0.85


@dataclass(frozen=True)
class GroupPriors:
    """Normal laws are (mean, sd), and gamma laws (shape, rate)."""

    traits: int = 24
    level_mean: tuple[float, float] = (-3.0, 2.0)
    level_precision: tuple[float, float] = (2.0, 3.0)
    loading_mean_sd: float = 0.5
    loading_precision: tuple[float, float] = (1.0, 0.02)
    node_noise_shape: float = 3.0
    theme_noise_shape: float = 3.0
    noise_variance: tuple[float, float] = (1.0, 1.0)
    strength_mean: tuple[float, float] = (1.5, 1.0)
    strength_precision: tuple[float, float] = (4.0, 6.0)
    theme_concentration: float = 2.0
    # Prior odds, times the number of nodes.
    founding: float = 1.0
    joining: float = 2.0

    def n_traits(self, n_themes: int) -> int:
        return min(self.traits, n_themes // 2)


def _normal_mean(values: Array, precision: Any, mean: Any, sd: Any, rng: np.random.Generator) -> Any:
    total = len(values) * precision + sd**-2.0
    return (precision * values.sum(axis=0) + mean / sd**2) / total + rng.standard_normal(np.shape(total)) / total**0.5


def _normal_precision(residuals: Array, shape: Any, rate: Any, rng: np.random.Generator) -> Any:
    return rng.standard_gamma(shape + len(residuals) / 2) / (rate + np.einsum("i...,i...", residuals, residuals) / 2)


def _regress(
    scores: Array,
    values: Array,
    offsets: Array,
    design: Array,
    precisions: tuple[Array, Array],
    rng: np.random.Generator,
) -> Array:
    """Update each row's standard normal `scores`. In the axes of the design's Gram matrix, all rows go at once."""
    by_row, weighted = precisions[0][:, None], design * precisions[1][:, None]
    eigenvalues, axes = np.linalg.eigh(weighted.T @ design)
    weighted, variance = weighted @ axes, 1 / (1 + by_row * np.maximum(eigenvalues, 0))
    mean = (values @ weighted - offsets @ weighted) * (by_row * variance)
    noise = rng.standard_normal(mean.shape) * np.sqrt((1 - _OVERSHOOT**2) * variance)
    return ((1 + _OVERSHOOT) * mean + noise) @ axes.T - _OVERSHOOT * scores


@dataclass
class Hierarchy:
    priors: GroupPriors
    loadings: Array
    traits: Array
    means: Array
    precisions: Array
    node_precision: Array
    theme_precision: Array
    noise_variance: float
    strength_mean: float
    strength_precision: float

    @classmethod
    def begin(cls, priors: GroupPriors, levels: Array, n_themes: int, rng: np.random.Generator) -> Hierarchy:
        rank = priors.n_traits(n_themes)
        loadings = np.column_stack([levels, 0.1 * rng.standard_normal((len(levels), rank))])
        traits = np.column_stack([np.ones(n_themes), rng.standard_normal((n_themes, rank))])
        means, precisions = np.r_[levels.mean(), np.zeros(rank)], np.r_[1 / (levels.var() + 0.1), np.full(rank, 20.0)]
        noise = np.full(len(levels), 1 / _FIRST_NOISE), np.ones(n_themes), _FIRST_NOISE
        return cls(priors, loadings, traits, means, precisions, *noise, priors.strength_mean[0], 0.5)

    @property
    def node_priors(self) -> NodePriors:
        sds = float(self.precisions[0] ** -0.5), float(self.strength_precision**-0.5)
        return NodePriors(float(self.means[0]), sds[0], float(self.strength_mean), sds[1])

    def update(self, cells: Cells, rng: np.random.Generator) -> None:
        self.loadings[:, 0] = cells.level
        self._update_traits(cells.log_odds, rng)
        self._update_loadings(cells.log_odds, rng)
        self._update_columns(rng)
        self._rescale_traits(rng)
        np.matmul(self.loadings, self.traits.T, out=cells.centre)
        cells.level[:] = self.loadings[:, 0]
        self._update_noise(cells.log_odds - cells.centre, rng)
        np.multiply(self.node_precision[:, None], self.theme_precision, out=cells.precision)

    def update_strengths(self, strength: Array, grouped: np.ndarray, rng: np.random.Generator) -> None:
        """A lone node's strength has no effect, so it is integrated out and then drawn from its prior."""
        logs = np.log(strength[grouped])
        self.strength_mean = _normal_mean(logs, self.strength_precision, *self.priors.strength_mean, rng)
        self.strength_precision = _normal_precision(logs - self.strength_mean, *self.priors.strength_precision, rng)
        strength[~grouped] = rng.lognormal(self.strength_mean, self.strength_precision**-0.5, len(strength) - len(logs))

    def _update_traits(self, log_odds: Array, rng: np.random.Generator) -> None:
        offsets, design, precisions = (
            self.loadings[:, 0],
            self.loadings[:, 1:],
            (self.theme_precision, self.node_precision),
        )
        self.traits[:, 1:] = _regress(self.traits[:, 1:], log_odds.T, offsets, design, precisions, rng)

    def _update_loadings(self, log_odds: Array, rng: np.random.Generator) -> None:
        sds, offsets, precisions = (
            self.precisions**-0.5,
            self.traits @ self.means,
            (self.node_precision, self.theme_precision),
        )
        scores = (self.loadings - self.means) / sds
        self.loadings = self.means + sds * _regress(scores, log_odds, offsets, self.traits * sds, precisions, rng)

    def _update_noise(self, residuals: Array, rng: np.random.Generator) -> None:
        squares, (n_nodes, n_themes), priors = np.square(residuals, out=residuals), residuals.shape, self.priors
        shape = priors.theme_noise_shape
        self.theme_precision = rng.standard_gamma(shape + n_nodes / 2, n_themes) / (
            shape + self.node_precision @ squares / 2
        )
        shape = priors.node_noise_shape
        rates = shape * self.noise_variance + squares @ self.theme_precision / 2
        self.node_precision = rng.standard_gamma(shape + n_themes / 2, n_nodes) / rates
        rate = priors.noise_variance[1] + shape * self.node_precision.sum()
        self.noise_variance = rng.standard_gamma(priors.noise_variance[0] + shape * n_nodes) / rate

    def _update_columns(self, rng: np.random.Generator) -> None:
        priors = self.priors
        laws = [
            (*priors.level_mean, *priors.level_precision),
            *(len(self.means) - 1) * [(0, priors.loading_mean_sd, *priors.loading_precision)],
        ]
        mean, sd, shape, rate = np.array(laws).T
        self.means = _normal_mean(self.loadings, self.precisions, mean, sd, rng)
        self.precisions = _normal_precision(self.loadings - self.means, shape, rate, rng)

    def _rescale_traits(self, rng: np.random.Generator) -> None:
        """Stretch a trait and shrink its loadings, which the updates above do only by tiny steps."""
        n_themes, (shape, rate) = len(self.traits), self.priors.loading_precision
        step = 1.5 * rng.standard_normal(len(self.means) - 1) / np.sqrt(n_themes)
        growth = np.exp(2 * step)
        gain = (n_themes - 1 + 2 * shape) * step - (growth - 1) * (
            np.sum(self.traits[:, 1:] ** 2, axis=0) / 2 + rate * self.precisions[1:]
        )
        gain -= (1 / growth - 1) * (self.means[1:] / self.priors.loading_mean_sd) ** 2 / 2
        factor = np.exp(step * (gain > -rng.standard_exponential(len(step))))
        self.traits[:, 1:] *= factor
        self.loadings[:, 1:] /= factor
        self.means[1:] /= factor
        self.precisions[1:] *= factor**2
