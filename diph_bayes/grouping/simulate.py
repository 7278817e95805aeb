"""Invented models with known groups and themes, for the tests and the studies."""

import numpy as np

from diph_bayes.core.checks import Seed, generator
from diph_bayes.grouping.distribution import GroupDistribution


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


def popular_teams(n_nodes: int = 30, size: int = 5, seed: Seed = None) -> GroupDistribution:
    """Teams of one size, drawn by popularity alone."""
    alpha = generator(seed).lognormal(size=(1, n_nodes))
    return GroupDistribution(np.full(n_nodes, -1), np.zeros(n_nodes), alpha, [1], sizes=np.arange(size + 1) == size)
