"""The prior that ties a node's log-odds in different themes together, and its updates.

    log_odds[i, k] ~ Normal(loadings[:, i] . traits[:, k], 1 / (node_precision[i] theme_precision[k]))

A theme's first trait is 1, which makes the first loading the node's level; the others are standard normal. Each row of
loadings has a learned mean and precision, so traits that the data do not need fade away.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.core.jit import Array, compiled, inner
from diph_bayes.grouping.priors import GroupPriors
from diph_bayes.grouping.sampler.state import LOG_ODDS_LIMIT, Cells
from diph_bayes.grouping.vector_math import dot

FIRST_NOISE = 0.3
# Adler's over-relaxation: a draw lands beyond the conditional mean, which is as exact and drifts faster.
_OVERSHOOT = 0.85


class Hierarchy(NamedTuple):
    loadings: Array
    traits: Array
    means: Array
    precisions: Array
    node_precision: Array
    theme_precision: Array


def first_hierarchy(priors: GroupPriors, levels: Array, n_themes: int, rng: np.random.Generator) -> Hierarchy:
    rank = min(priors.traits, n_themes // 2)
    loadings = np.vstack([levels, 0.1 * rng.standard_normal((rank, len(levels)))])
    traits = np.vstack([np.ones(n_themes), rng.standard_normal((rank, n_themes))])
    means, precisions = np.r_[levels.mean(), np.zeros(rank)], np.r_[1 / (levels.var() + 0.1), np.full(rank, 20.0)]
    return Hierarchy(loadings, traits, means, precisions, np.full(len(levels), 1 / FIRST_NOISE), np.ones(n_themes))


@compiled
def redraw_normal_law(
    values: Array,
    precision: float,
    mean_prior: tuple[float, float],
    precision_prior: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """The mean of `values` given their precision, and then their precision."""
    total, pull, squares = len(values) * precision + mean_prior[1] ** -2, mean_prior[0] / mean_prior[1] ** 2, 0.0
    for value in values:
        pull += precision * value
    mean = pull / total + rng.standard_normal() / math.sqrt(total)
    for value in values:
        squares += (value - mean) ** 2
    return mean, rng.standard_gamma(precision_prior[0] + len(values) / 2) / (precision_prior[1] + squares / 2)


@compiled
def update_concentration(value: float, totals: Array, prior: tuple[float, float], rng: np.random.Generator) -> float:
    """A Metropolis step for the Dirichlet prior of the themes' weights, with those integrated out.

    Where a few themes are enough it falls, and the spare ones empty out.
    """
    proposed, gain = value * math.exp(rng.standard_normal() * min(1.0, 3 / math.sqrt(len(totals)))), 0.0
    for sign, each in ((1, proposed), (-1, value)):
        whole = each * len(totals)
        gain += sign * (math.lgamma(whole) - 0.5 * ((math.log(each) - prior[0]) / prior[1]) ** 2)
        for total in totals:
            gain, whole = gain + sign * (math.lgamma(each + total) - math.lgamma(each)), whole + total
        gain -= sign * math.lgamma(whole)
    return proposed if gain > math.log(rng.random()) else value


@inner
def _weighted(design: Array, precision: Array) -> Array:
    result = np.empty(design.shape)
    for row in range(len(design)):
        for column in range(len(precision)):
            result[row, column] = design[row, column] * precision[column]
    return result


@inner
def _regress(
    coefficients: Array,
    row: int,
    gram: Array,
    pulls: Array,
    noise: Array,
    mean: float,
    precision: float,
    rng: np.random.Generator,
) -> None:
    """Update one coefficient in every one of the regressions that share this Gram matrix."""
    fitted = np.dot(gram[row], coefficients)
    for at in range(len(noise)):
        own, total = coefficients[row, at], precision + noise[at] * gram[row, row]
        centre = (precision * mean + noise[at] * (pulls[row, at] - fitted[at] + gram[row, row] * own)) / total
        coefficients[row, at] = (
            centre + _OVERSHOOT * (centre - own) + rng.standard_normal() * math.sqrt((1 - _OVERSHOOT**2) / total)
        )


@inner
def _redraw_empty_themes(state: Hierarchy, cells: Cells, shape: float, rng: np.random.Generator) -> None:
    """With no edges to explain, a theme follows its prior, through which the other updates would only creep."""
    traits = np.ones(len(state.traits))
    for theme in range(len(state.theme_precision)):
        edges = 0.0
        for totals in cells.totals:
            edges += totals[theme]
        if edges > 0:
            continue
        for row in range(1, len(traits)):
            traits[row] = state.traits[row, theme] = rng.standard_normal()
        state.theme_precision[theme] = rng.standard_gamma(shape) / shape
        for node, centre in enumerate(np.dot(traits, state.loadings)):
            drawn = centre + rng.standard_normal() / math.sqrt(
                state.node_precision[node] * state.theme_precision[theme]
            )
            cells.log_odds[node, theme] = min(max(drawn, 1 - LOG_ODDS_LIMIT), LOG_ODDS_LIMIT - 1)
            cells.odds[node, theme] = math.exp(cells.log_odds[node, theme])


@inner
def _slide_and_stretch(state: Hierarchy, row: int, priors: GroupPriors, rng: np.random.Generator) -> None:
    """Two moves of one trait that leave the centres alone, and that the regressions make only by tiny steps."""
    traits, loadings, levels, means = state.traits[row], state.loadings[row], state.loadings[0], state.means
    weight = priors.level_mean[1] ** -2
    total, pull = len(traits) + weight * means[row] ** 2, weight * means[row] * (means[0] - priors.level_mean[0])
    pull -= dot(traits, state.traits[0])
    for node in range(len(levels)):
        total += state.precisions[0] * (loadings[node] - means[row]) ** 2
        pull += state.precisions[0] * (loadings[node] - means[row]) * (levels[node] - means[0])
    slide = pull / total + rng.standard_normal() / math.sqrt(total)
    for theme in range(len(traits)):
        traits[theme] += slide

    step, (shape, rate) = 1.5 * rng.standard_normal() / math.sqrt(len(traits)), priors.loading_precision
    factor, (centre, sd) = math.exp(step), priors.loading_mean
    gain = (len(traits) - 1 + 2 * shape) * step - (factor**2 - 1) * (
        dot(traits, traits) / 2 + rate * state.precisions[row]
    )
    gain -= ((means[row] / factor - centre) ** 2 - (means[row] - centre) ** 2) / (2 * sd**2)
    factor = factor if gain > math.log(rng.random()) else 1.0
    for theme in range(len(traits)):
        traits[theme] *= factor
    for node in range(len(levels)):
        levels[node], loadings[node] = levels[node] - slide * loadings[node], loadings[node] / factor
    means[0], means[row] = means[0] - slide * means[row], means[row] / factor
    state.precisions[row] *= factor**2


@inner
def _update_noise(state: Hierarchy, cells: Cells, priors: GroupPriors, rng: np.random.Generator) -> None:
    """`cells.precision` serves for the squared residuals meanwhile."""
    squares, by_node, by_theme = cells.precision, state.node_precision, state.theme_precision
    shape, rate = priors.node_noise_shape, priors.noise_variance[1]
    for node in range(len(by_node)):
        rate += shape * by_node[node]
        for k in range(len(by_theme)):
            squares[node, k] = (cells.log_odds[node, k] - cells.centre[node, k]) ** 2
    variance = rng.standard_gamma(priors.noise_variance[0] + shape * len(by_node)) / rate
    for k, total in enumerate(np.dot(by_node, squares)):
        by_theme[k] = rng.standard_gamma(priors.theme_noise_shape + len(by_node) / 2) / (
            priors.theme_noise_shape + total / 2
        )
    for node in range(len(by_node)):
        by_node[node] = rng.standard_gamma(shape + len(by_theme) / 2) / (
            shape * variance + dot(squares[node], by_theme) / 2
        )
        for k in range(len(by_theme)):
            cells.precision[node, k] = by_node[node] * by_theme[k]


@compiled
def update_hierarchy(state: Hierarchy, cells: Cells, priors: GroupPriors, rng: np.random.Generator) -> None:
    loadings, traits, means, precisions, by_node, by_theme = state
    for node, level in enumerate(cells.level):
        loadings[0, node] = level
    _redraw_empty_themes(state, cells, priors.theme_noise_shape, rng)

    weighted = _weighted(loadings, by_node)
    gram, pulls = np.dot(weighted, loadings.T), np.dot(weighted, cells.log_odds)
    for row in range(1, len(traits)):
        _regress(traits, row, gram, pulls, by_theme, 0.0, 1.0, rng)
    weighted = _weighted(traits, by_theme)
    gram, pulls = np.dot(weighted, traits.T), np.dot(weighted, cells.log_odds.T)
    for row in range(len(traits)):
        _regress(loadings, row, gram, pulls, by_node, means[row], precisions[row], rng)
        laws = (priors.loading_mean, priors.loading_precision) if row else (priors.level_mean, priors.level_precision)
        means[row], precisions[row] = redraw_normal_law(loadings[row], precisions[row], laws[0], laws[1], rng)
    for row in range(1, len(traits)):
        _slide_and_stretch(state, row, priors, rng)

    np.dot(loadings.T, traits, cells.centre)
    for node, level in enumerate(loadings[0]):
        cells.level[node] = level
    _update_noise(state, cells, priors, rng)
