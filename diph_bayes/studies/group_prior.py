"""Draws from the prior of groups and themes, for calibration. It enumerates, so the nodes must be few."""

from functools import cache
from math import factorial, prod

import numpy as np
from scipy.special import expit, softmax

from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.numerics.jit import Array, Integers


def _partitions(count: int) -> list[list[int]]:
    found: list[list[int]] = [[]]
    for _ in range(count):
        found = [[*labels, new] for labels in found for new in range(max(labels, default=-1) + 2)]
    return found


@cache
def _structures(n_nodes: int, priors: ModelPriors) -> tuple[Integers, Array]:
    """(structure, group or family, node), and the chance of each."""
    founding, joining, nesting = priors.grouping_odds(n_nodes)

    def weight(sizes: list[int]) -> float:
        groups = prod(founding * joining ** (size - 2) for size in sizes if size > 1)
        ways = factorial(sum(sizes)) / prod(map(factorial, sizes))
        family = nesting ** (len(sizes) - 1) * priors.single ** sizes.count(1) / ways**priors.balance
        return float(groups * (family if len(sizes) > 1 else 1))

    found = [(group, np.array(family)) for group in _partitions(n_nodes) for family in _partitions(max(group) + 1)]
    weights = [prod(weight(np.bincount(group)[family == f].tolist()) for f in set(family)) for group, family in found]
    return np.array([[group, family[group]] for group, family in found]), np.array(weights) / sum(weights)


def draw_from_prior(
    priors: ModelPriors, n_nodes: int, n_themes: int, rng: np.random.Generator
) -> tuple[Kernels, Array]:
    structures, chances = _structures(n_nodes, priors)
    group, family = structures[rng.choice(len(chances), p=chances)]

    def column(mean: tuple[float, float], precision: tuple[float, float], shared: bool = False) -> Array:
        shares = np.array([priors.family_share, priors.group_share]) * shared
        parts = [rng.normal(size=n_nodes)[labels] for labels in (family, group, np.arange(n_nodes))]
        return np.asarray(
            rng.normal(*mean)
            + np.sqrt([*shares, 1 - shares.sum()]) @ parts / np.sqrt(rng.gamma(precision[0]) / precision[1])
        )

    log_odds = np.tile(column(priors.level_mean, priors.level_precision), (n_themes, 1))
    for _ in range(min(priors.traits, n_themes // 2)):
        log_odds += np.outer(rng.normal(size=n_themes), column(priors.loading_mean, priors.loading_precision, True))
    shapes = [(priors.theme_noise_shape, n_themes), (priors.node_noise_shape, n_nodes)]
    precision = np.outer(*(rng.gamma(shape, 1 / shape, count) for shape, count in shapes))
    variance = 0.0
    while variance <= priors.least_noise:
        variance = rng.gamma(priors.noise_variance[0]) / priors.noise_variance[1]
    log_odds += rng.normal(0, np.sqrt(variance / precision))

    strict = rng.normal(*priors.strict_strength, n_nodes)
    usual = column(priors.strength_mean, priors.strength_precision)
    in_family = np.bincount(family)[family]
    in_group = np.bincount(group)[group]
    strength = np.exp(np.where(rng.random(n_nodes) < priors.strict_share, strict, usual)) * (in_family > 1)
    coupling = expit(rng.normal(*priors.logit_coupling, n_nodes))[group] * (in_family > in_group)
    concentration = rng.lognormal(*priors.log_theme_concentration)
    weights = softmax(
        np.log(rng.gamma(concentration + 1, size=n_themes)) - rng.exponential(size=n_themes) / concentration
    )
    labels = np.where(in_family > 1, group, -1), np.where(in_family > in_group, family, -1)
    return Kernels(np.exp(log_odds) / (1 + strength), strength, *labels, coupling), weights
