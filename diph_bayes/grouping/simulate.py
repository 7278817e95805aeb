"""Invented models with known groups and themes, for the tests and the studies."""

import numpy as np

from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.numerics.checks import Seed, generator


def planted_model(
    n_nodes: int = 120, n_groups: int = 12, n_themes: int = 6, *, worlds: bool = False, seed: Seed = None
) -> GroupDistribution:
    """Groups of two to eight among other nodes. With `worlds`, a node is rare outside one theme of its own."""
    rng = generator(seed)
    members = np.repeat(np.arange(n_groups), rng.integers(2, 9, n_groups))[:n_nodes]
    group = rng.permutation(np.r_[members, np.full(n_nodes - len(members), -1)])
    strength = rng.lognormal(2.0, 0.7, n_nodes) * (group >= 0)
    log_odds = rng.normal(-3.0, 0.8, n_nodes) + (n_themes > 1) * rng.normal(size=(n_themes, n_nodes))
    if worlds:
        log_odds += np.where(np.arange(n_themes)[:, None] == rng.integers(n_themes, size=n_nodes), 1.5, -3.0)
    return GroupDistribution(group, strength, np.exp(log_odds) / (1 + strength), rng.dirichlet(np.full(n_themes, 5)))


def long_tail(
    n_common: int = 1000, n_rare: int = 50_000, n_themes: int = 50, size: float = 10.0, seed: Seed = None
) -> GroupDistribution:
    """A shop, with half its common items in groups of five. Each item or group has one theme as its home.

    The common items make up about half of a set's `size`, and the rare ones' popularities fall away as a power.
    """
    rng = generator(seed)
    rank = np.arange(n_common + n_rare)
    group = np.where(rank < n_common // 2, rank // 5, -1)
    common = rank < n_common
    usual = np.where(common, rng.lognormal(0, 0.5, len(rank)), 1 / (rank + 1.0))
    usual *= size / 2 / np.where(common, usual[common].sum(), usual[~common].sum())
    at_home = np.arange(n_themes)[:, None] == np.where(group >= 0, group, rank) % n_themes
    odds = usual * np.where(at_home, 0.7 * n_themes, 0.3) * rng.lognormal(-0.125, 0.5, at_home.shape)
    strength = 12.0 * (group >= 0)
    return GroupDistribution(group, strength, odds / (1 + strength), np.full(n_themes, 1 / n_themes))


def popular_teams(n_nodes: int = 30, size: int = 5, seed: Seed = None) -> GroupDistribution:
    """Teams of one size, drawn by popularity alone."""
    alpha = generator(seed).lognormal(size=(1, n_nodes))
    return GroupDistribution(np.full(n_nodes, -1), np.zeros(n_nodes), alpha, [1], sizes=np.arange(size + 1) == size)
