"""The prior that ties a node's log-odds in different themes together, and its updates.

    log_odds[i, k] ~ Normal(loadings[:, i] . traits[:, k], 1 / (node_precision[i] theme_precision[k]))

A theme's first trait is 1, which makes the first loading the node's level; the others are standard normal. Each row of
loadings has a learned mean and precision, so traits that the data do not need fade away. Rivals share part of their
loadings, as `profiles` describes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammainccinv

from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.sampler.groups import Groups, list_family
from diph_bayes.grouping.sampler.profiles import admit_profile, family_variance, group_law, new_company, predict_profile
from diph_bayes.grouping.sampler.state import LOG_ODDS_LIMIT, Cells
from diph_bayes.numerics.jit import Array, compiled, inner
from diph_bayes.numerics.vector_math import dot

FIRST_NOISE = 0.3
# Adler's over-relaxation: a draw lands beyond the conditional mean, which is as exact and drifts faster.
_OVERSHOOT = 0.92


class Hierarchy(NamedTuple):
    loadings: Array
    traits: Array
    means: Array
    precisions: Array
    node_precision: Array
    theme_precision: Array


class Noise(NamedTuple):
    """The nodes' precisions, and their gamma prior."""

    precision: Array
    shape: float
    rate: float


def draw_noise_law(state: Hierarchy, priors: ModelPriors, rng: np.random.Generator) -> Noise:
    """The rate follows the typical variance, which is drawn afresh whenever it is needed."""
    by_node = state.node_precision
    shape = priors.node_noise_shape
    power = priors.noise_variance[0] + shape * len(by_node)
    rate = priors.noise_variance[1] + shape * by_node.sum()
    tail = (1 - rng.random()) * gammaincc(power, rate * priors.least_noise)
    return Noise(by_node, shape, shape * (float(gammainccinv(power, tail) / rate) if tail > 0 else priors.least_noise))


def first_hierarchy(priors: ModelPriors, levels: Array, n_themes: int, rng: np.random.Generator) -> Hierarchy:
    rank = min(priors.traits, n_themes // 2)
    loadings = np.vstack([levels, 0.1 * rng.standard_normal((rank, len(levels)))])
    traits = np.vstack([np.ones(n_themes), rng.standard_normal((rank, n_themes))])
    means = np.r_[levels.mean(), np.zeros(rank)]
    precisions = np.r_[1 / (levels.var() + 0.1), np.full(rank, 20.0)]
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
    total = len(values) * precision + mean_prior[1] ** -2
    pull = mean_prior[0] / mean_prior[1] ** 2
    squares = 0.0
    for value in values:
        pull += precision * value
    mean = pull / total + rng.standard_normal() / math.sqrt(total)
    for value in values:
        squares += (value - mean) ** 2
    return mean, rng.standard_gamma(precision_prior[0] + len(values) / 2) / (precision_prior[1] + squares / 2)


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
    means: Array,
    precisions: Array,
    rng: np.random.Generator,
) -> None:
    """Update one coefficient in every one of the regressions that share this Gram matrix."""
    fitted = np.dot(gram[row], coefficients)
    for at in range(len(noise)):
        own = coefficients[row, at]
        total = precisions[at] + noise[at] * gram[row, row]
        centre = (precisions[at] * means[at] + noise[at] * (pulls[row, at] - fitted[at] + gram[row, row] * own)) / total
        coefficients[row, at] = (
            centre + _OVERSHOOT * (centre - own) + rng.standard_normal() * math.sqrt((1 - _OVERSHOOT**2) / total)
        )


@inner
def _redraw_empty_themes(state: Hierarchy, cells: Cells, shape: float, rng: np.random.Generator) -> None:
    """With no edges to explain, a theme follows its prior, through which the other updates would only creep."""
    traits = np.ones(len(state.traits))
    for theme in range(len(state.theme_precision)):
        if cells.edges[theme] > 0:
            continue
        for row in range(1, len(traits)):
            traits[row] = rng.standard_normal()
        precision = rng.standard_gamma(shape) / shape
        drawn = np.dot(traits, state.loadings)
        within = True
        for node in range(len(drawn)):
            drawn[node] += rng.standard_normal() / math.sqrt(state.node_precision[node] * precision)
            within &= abs(drawn[node]) < LOG_ODDS_LIMIT
        # Clipping would pass for noise, which would feed on itself.
        if within:
            state.theme_precision[theme] = precision
            for row, trait in enumerate(traits):
                state.traits[row, theme] = trait
            for node, log_odds in enumerate(drawn):
                cells.log_odds[node, theme] = log_odds
                cells.odds[node, theme] = math.exp(log_odds)


@inner
def _slide_and_stretch(state: Hierarchy, row: int, priors: ModelPriors, rng: np.random.Generator) -> None:
    """Two moves of one trait that leave the centres alone, and that the regressions make only by tiny steps."""
    traits = state.traits[row]
    loadings = state.loadings[row]
    levels = state.loadings[0]
    means = state.means
    weight = priors.level_mean[1] ** -2
    total = len(traits) + weight * means[row] ** 2
    pull = weight * means[row] * (means[0] - priors.level_mean[0])
    pull -= dot(traits, state.traits[0])
    for node in range(len(levels)):
        total += state.precisions[0] * (loadings[node] - means[row]) ** 2
        pull += state.precisions[0] * (loadings[node] - means[row]) * (levels[node] - means[0])
    slide = pull / total + rng.standard_normal() / math.sqrt(total)
    for theme in range(len(traits)):
        traits[theme] += slide

    step = 1.5 * rng.standard_normal() / math.sqrt(len(traits))
    shape, rate = priors.loading_precision
    factor = math.exp(step)
    centre, sd = priors.loading_mean
    gain = (len(traits) - 1 + 2 * shape) * step - (factor**2 - 1) * (
        dot(traits, traits) / 2 + rate * state.precisions[row]
    )
    gain -= ((means[row] / factor - centre) ** 2 - (means[row] - centre) ** 2) / (2 * sd**2)
    factor = factor if gain > math.log(rng.random()) else 1.0
    for theme in range(len(traits)):
        traits[theme] *= factor
    for node in range(len(levels)):
        levels[node] = levels[node] - slide * loadings[node]
        loadings[node] = loadings[node] / factor
    means[0], means[row] = means[0] - slide * means[row], means[row] / factor
    state.precisions[row] *= factor**2


@inner
def _update_noise(state: Hierarchy, cells: Cells, noise: Noise, priors: ModelPriors, rng: np.random.Generator) -> None:
    """`cells.precision` serves for the squared residuals meanwhile."""
    squares = cells.precision
    by_node = state.node_precision
    by_theme = state.theme_precision
    for node in range(len(by_node)):
        for k in range(len(by_theme)):
            squares[node, k] = (cells.log_odds[node, k] - cells.centre[node, k]) ** 2
    for k, total in enumerate(np.dot(by_node, squares)):
        by_theme[k] = rng.standard_gamma(priors.theme_noise_shape + len(by_node) / 2) / (
            priors.theme_noise_shape + total / 2
        )
    for node in range(len(by_node)):
        by_node[node] = rng.standard_gamma(noise.shape + len(by_theme) / 2) / (
            noise.rate + dot(squares[node], by_theme) / 2
        )
        for k in range(len(by_theme)):
            cells.precision[node, k] = by_node[node] * by_theme[k]


@inner
def _draw_shared_parts(
    state: Hierarchy, groups: Groups, priors: ModelPriors, rng: np.random.Generator
) -> tuple[Array, Array]:
    """In standard units: each node's mean loadings given its family's and group's parts, and their variance."""
    n_rows, n_nodes = state.loadings.shape
    shares = priors.family_share, priors.group_share
    company = new_company(n_nodes, n_rows - 1, *shares)
    listed = np.empty(n_nodes, np.int64)
    parts = np.zeros((n_rows, n_nodes))
    variance = np.ones(n_nodes)
    values = np.empty(n_rows - 1)
    for family in range(n_nodes):
        members = listed[: list_family(groups, family, listed, 0)]
        if len(members) < 2:
            continue
        for node in members:
            for row in range(1, n_rows):
                values[row - 1] = (state.loadings[row, node] - state.means[row]) * math.sqrt(state.precisions[row])
            admit_profile(company, groups.nodes.slot[node], family, values)
            variance[node] = 1 - shares[0] - shares[1]
        spread = family_variance(company, family)
        for row in range(1, n_rows):
            of_family = spread * company.pulls[family, row - 1] + math.sqrt(spread) * rng.standard_normal()
            slot = -1
            part = 0.0
            for node in members:
                if groups.nodes.slot[node] != slot:
                    slot = groups.nodes.slot[node]
                    from_family, from_sums, rest = group_law(company, slot)
                    part = from_family * of_family + from_sums * company.sums[slot, row - 1]
                    part += math.sqrt(rest) * rng.standard_normal()
                parts[row, node] = part
    return parts, variance


@inner
def _update_loading_laws(state: Hierarchy, groups: Groups, priors: ModelPriors, rng: np.random.Generator) -> None:
    """With the shared parts integrated out: each loading less what earlier members predict of it is independent.

    The prediction is linear, so a first column of ones says how much of the mean is left in that difference.
    """
    n_rows, n_nodes = state.loadings.shape
    company = new_company(n_nodes, n_rows, priors.family_share, priors.group_share)
    values = np.ones(n_rows)
    means = np.empty(n_rows)
    products = np.zeros(n_rows)
    squares = np.zeros(n_rows)
    for node, slot in enumerate(groups.nodes.slot):
        for row in range(1, n_rows):
            values[row] = state.loadings[row, node]
        precision = predict_profile(company, slot, groups.families.slot[slot], means) ** -2
        for row in range(n_rows):
            products[row] += precision * (values[row] - means[row]) * (1 - means[0])
            squares[row] += precision * (values[row] - means[row]) ** 2
        admit_profile(company, slot, groups.families.slot[slot], values)
    centre, sd = priors.loading_mean
    shape, rate = priors.loading_precision
    for row in range(1, n_rows):
        total = squares[0] * state.precisions[row] + sd**-2
        mean = (state.precisions[row] * products[row] + centre / sd**2) / total + rng.standard_normal() / math.sqrt(
            total
        )
        scatter = squares[row] - 2 * mean * products[row] + mean**2 * squares[0]
        state.means[row] = mean
        state.precisions[row] = rng.standard_gamma(shape + n_nodes / 2) / (rate + scatter / 2)


@compiled
def update_hierarchy(
    state: Hierarchy, cells: Cells, groups: Groups, noise: Noise, priors: ModelPriors, rng: np.random.Generator
) -> None:
    loadings, traits, means, precisions, by_node, by_theme = state
    _redraw_empty_themes(state, cells, priors.theme_noise_shape, rng)

    weighted = _weighted(loadings, by_node)
    gram = np.dot(weighted, loadings.T)
    pulls = np.dot(weighted, cells.log_odds)
    zeros = np.zeros(len(by_theme))
    ones = np.ones(len(by_theme))
    for row in range(1, len(traits)):
        _regress(traits, row, gram, pulls, by_theme, zeros, ones, rng)

    weighted = _weighted(traits, by_theme)
    gram = np.dot(weighted, traits.T)
    pulls = np.dot(weighted, cells.log_odds.T)
    parts, variance = _draw_shared_parts(state, groups, priors, rng)
    own_precisions = np.empty(len(by_node))
    for row in range(len(traits)):
        sd = precisions[row] ** -0.5
        for node in range(len(by_node)):
            parts[row, node] = means[row] + sd * parts[row, node]
            own_precisions[node] = precisions[row] / (variance[node] if row else 1.0)
        _regress(loadings, row, gram, pulls, by_node, parts[row], own_precisions, rng)
    means[0], precisions[0] = redraw_normal_law(
        loadings[0], precisions[0], priors.level_mean, priors.level_precision, rng
    )
    _update_loading_laws(state, groups, priors, rng)
    for row in range(1, len(traits)):
        _slide_and_stretch(state, row, priors, rng)

    np.dot(loadings.T, traits, cells.centre)
    _update_noise(state, cells, noise, priors, rng)
