"""The factor model that ties a node's log-odds in different themes together, and its updates.

    log_odds[i, k] ~ Normal(loadings[:, i] . traits[:, k], 1 / (node_precision[i] theme_precision[k]))

The *traits* are the factor scores. A theme's first is 1, which makes the first loading the node's level; the others are
standard normal. Each row of loadings has a learned mean and precision, so traits that the data do not need fade away
(automatic relevance determination). Substitutes share part of their loadings, as `profiles` describes.

Given the log-odds, the model is conditionally conjugate, and the precisions and means get plain Gibbs draws. Traits and
loadings get over-relaxed ones (Adler 1981): a normal conditional with mean m and sd s is invariant under

    x -> m - a (x - m) + s sqrt(1 - a^2) z,    for standard normal z and any |a| < 1.

The log-odds identify only the product of loadings and traits, so the posterior has ridges. Two moves follow them, in
the manner of generalised Gibbs sampling (Liu and Sabatti 2000): a translation, drawn from its normal conditional, and a
rescaling, accepted by a Metropolis ratio that includes its Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammainccinv

from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.sampler.groups import Groups, list_family
from diph_bayes.grouping.sampler.profiles import (
    admit_profile,
    family_variance,
    group_law,
    new_profile_sums,
    predict_profile,
)
from diph_bayes.grouping.sampler.state import LOG_ODDS_LIMIT, Cells
from diph_bayes.numerics.jit import Array, compiled, inner
from diph_bayes.numerics.vector_math import dot

# The variance of the log-odds about their centres as a chain starts. With less, the themes are slow to draw apart.
FIRST_NOISE = 0.3
# Adler's a. At 0 a draw is plain Gibbs, which moves by a random walk; at 1 it would only reflect about the mean.
_OVER_RELAXATION = 0.92
# The first loadings are small, so that the themes start nearly alike. Their prior starts wider, so that they can grow.
_FIRST_LOADING_SD = 0.1
_FIRST_LOADING_PRECISION = 20.0
# This keeps the levels' first precision finite where all nodes are equally frequent.
_EXTRA_LEVEL_VARIANCE = 0.1
# The sd of a step in a trait's log-scale, times the root of the number of themes, with which its conditional narrows.
_RESCALING_STEP = 1.5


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
    """A Gibbs draw of the nodes' typical variance, which sets the rate and is drawn afresh whenever it is needed.

    Its conditional is a gamma law truncated below at `least_noise`, and is sampled by inversion.
    """
    by_node = state.node_precision
    shape = priors.node_noise_shape
    power = priors.noise_variance[0] + shape * len(by_node)
    rate = priors.noise_variance[1] + shape * by_node.sum()
    tail = (1 - rng.random()) * gammaincc(power, rate * priors.least_noise)
    variance = float(gammainccinv(power, tail) / rate) if tail > 0 else priors.least_noise
    return Noise(by_node, shape, shape * variance)


def first_hierarchy(priors: ModelPriors, levels: Array, n_themes: int, rng: np.random.Generator) -> Hierarchy:
    rank = min(priors.traits, n_themes // 2)
    loadings = np.vstack([levels, _FIRST_LOADING_SD * rng.standard_normal((rank, len(levels)))])
    traits = np.vstack([np.ones(n_themes), rng.standard_normal((rank, n_themes))])
    means = np.r_[levels.mean(), np.zeros(rank)]
    precisions = np.r_[1 / (levels.var() + _EXTRA_LEVEL_VARIANCE), np.full(rank, _FIRST_LOADING_PRECISION)]
    return Hierarchy(loadings, traits, means, precisions, np.full(len(levels), 1 / FIRST_NOISE), np.ones(n_themes))


@compiled
def redraw_normal_law(
    values: Array,
    precision: float,
    mean_prior: tuple[float, float],
    precision_prior: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Gibbs draws of the mean of `values` given their precision, and then of their precision."""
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
    """An over-relaxed Gibbs draw of one coefficient in every one of the regressions that share this Gram matrix."""
    fitted = np.dot(gram[row], coefficients)
    for at in range(len(noise)):
        own = coefficients[row, at]
        total = precisions[at] + noise[at] * gram[row, row]
        centre = (precisions[at] * means[at] + noise[at] * (pulls[row, at] - fitted[at] + gram[row, row] * own)) / total
        sd = math.sqrt((1 - _OVER_RELAXATION**2) / total)
        coefficients[row, at] = centre + _OVER_RELAXATION * (centre - own) + rng.standard_normal() * sd


@inner
def _redraw_empty_themes(state: Hierarchy, cells: Cells, shape: float, rng: np.random.Generator) -> None:
    """With no edges to explain, a theme follows its prior, through which the other updates would only creep.

    This is an independence sampler that proposes from the prior, so it rejects only log-odds beyond their limit.
    """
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
def _translate_and_rescale(state: Hierarchy, row: int, priors: ModelPriors, rng: np.random.Generator) -> None:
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
    translation = pull / total + rng.standard_normal() / math.sqrt(total)
    for theme in range(len(traits)):
        traits[theme] += translation

    step = _RESCALING_STEP * rng.standard_normal() / math.sqrt(len(traits))
    shape, rate = priors.loading_precision
    factor = math.exp(step)
    centre, sd = priors.loading_mean
    quadratic = dot(traits, traits) / 2 + rate * state.precisions[row]
    gain = (len(traits) - 1 + 2 * shape) * step - (factor**2 - 1) * quadratic
    gain -= ((means[row] / factor - centre) ** 2 - (means[row] - centre) ** 2) / (2 * sd**2)
    factor = factor if gain > math.log(rng.random()) else 1.0
    for theme in range(len(traits)):
        traits[theme] *= factor
    for node in range(len(levels)):
        levels[node] = levels[node] - translation * loadings[node]
        loadings[node] = loadings[node] / factor
    means[0], means[row] = means[0] - translation * means[row], means[row] / factor
    state.precisions[row] *= factor**2


@inner
def _update_noise(state: Hierarchy, cells: Cells, noise: Noise, priors: ModelPriors, rng: np.random.Generator) -> None:
    """Gibbs draws of the themes' and nodes' precisions. `cells.precision` holds the squared residuals meanwhile."""
    squares = cells.precision
    by_node = state.node_precision
    by_theme = state.theme_precision
    for node in range(len(by_node)):
        for k in range(len(by_theme)):
            squares[node, k] = (cells.log_odds[node, k] - cells.centre[node, k]) ** 2
    for k, total in enumerate(np.dot(by_node, squares)):
        theme_rate = priors.theme_noise_shape + total / 2
        by_theme[k] = rng.standard_gamma(priors.theme_noise_shape + len(by_node) / 2) / theme_rate
    for node in range(len(by_node)):
        node_rate = noise.rate + dot(squares[node], by_theme) / 2
        by_node[node] = rng.standard_gamma(noise.shape + len(by_theme) / 2) / node_rate
        for k in range(len(by_theme)):
            cells.precision[node, k] = by_node[node] * by_theme[k]


@inner
def _draw_shared_parts(
    state: Hierarchy, groups: Groups, priors: ModelPriors, rng: np.random.Generator
) -> tuple[Array, Array]:
    """In standard units: each node's mean loadings given its family's and group's parts, and their variance."""
    n_rows, n_nodes = state.loadings.shape
    shares = priors.family_share, priors.group_share
    admitted = new_profile_sums(n_nodes, n_rows - 1, *shares)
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
            admit_profile(admitted, groups.nodes.slot[node], family, values)
            variance[node] = 1 - shares[0] - shares[1]
        spread = family_variance(admitted, family)
        for row in range(1, n_rows):
            of_family = spread * admitted.pulls[family, row - 1] + math.sqrt(spread) * rng.standard_normal()
            slot = -1
            part = 0.0
            for node in members:
                if groups.nodes.slot[node] != slot:
                    slot = groups.nodes.slot[node]
                    from_family, from_sums, rest = group_law(admitted, slot)
                    part = from_family * of_family + from_sums * admitted.sums[slot, row - 1]
                    part += math.sqrt(rest) * rng.standard_normal()
                parts[row, node] = part
    return parts, variance


@inner
def _update_loading_laws(state: Hierarchy, groups: Groups, priors: ModelPriors, rng: np.random.Generator) -> None:
    """Collapsed Gibbs draws of each row's mean and precision, with the shared parts integrated out.

    Each loading less what earlier members predict of it is then independent. The prediction is linear, so a first
    column of ones says how much of the mean is left in that difference.
    """
    n_rows, n_nodes = state.loadings.shape
    admitted = new_profile_sums(n_nodes, n_rows, priors.family_share, priors.group_share)
    values = np.ones(n_rows)
    means = np.empty(n_rows)
    products = np.zeros(n_rows)
    squares = np.zeros(n_rows)
    for node, slot in enumerate(groups.nodes.slot):
        for row in range(1, n_rows):
            values[row] = state.loadings[row, node]
        precision = predict_profile(admitted, slot, groups.families.slot[slot], means) ** -2
        for row in range(n_rows):
            products[row] += precision * (values[row] - means[row]) * (1 - means[0])
            squares[row] += precision * (values[row] - means[row]) ** 2
        admit_profile(admitted, slot, groups.families.slot[slot], values)
    centre, sd = priors.loading_mean
    shape, rate = priors.loading_precision
    for row in range(1, n_rows):
        total = squares[0] * state.precisions[row] + sd**-2
        pull = state.precisions[row] * products[row] + centre / sd**2
        mean = pull / total + rng.standard_normal() / math.sqrt(total)
        scatter = squares[row] - 2 * mean * products[row] + mean**2 * squares[0]
        state.means[row] = mean
        state.precisions[row] = rng.standard_gamma(shape + n_nodes / 2) / (rate + scatter / 2)


@compiled
def update_hierarchy(
    state: Hierarchy, cells: Cells, groups: Groups, noise: Noise, priors: ModelPriors, rng: np.random.Generator
) -> None:
    """Update the empty themes, the traits, the loadings, their laws, the ridges and the noise, in that order."""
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
        _translate_and_rescale(state, row, priors, rng)

    np.dot(loadings.T, traits, cells.centre)
    _update_noise(state, cells, noise, priors, rng)
