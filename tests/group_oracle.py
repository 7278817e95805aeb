"""Slow, obvious versions of the mathematics of groups and themes. Nothing here calls the library."""

import numpy as np
from scipy.special import softmax

from tests.oracle import subsets


def random_parameters(n_nodes, n_themes, seed):
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.resize([4, 4, 9, -1, 4, 9, 2, -1], n_nodes))
    alpha = rng.lognormal(-1.2, 1, (n_themes, n_nodes))
    return group, rng.lognormal(1, 1, n_nodes), alpha, rng.dirichlet(np.full(n_themes, 3))


def kernel(group, strength, alpha):
    factor = np.sqrt(strength * alpha)[:, None] * (group[:, None] == np.unique(group[group >= 0]))
    return np.diag(alpha) + factor @ factor.T


def enumerate_law(group, strength, alpha, weights, nonempty=False, sizes=None):
    """Every subset with its probability, from dense determinants."""
    edges = subsets(len(group))
    lengths, law = np.array([len(edge) for edge in edges]), np.zeros(len(edges))
    for row, weight in zip(alpha, weights):
        L = kernel(group, strength, row)
        dets = np.array([np.linalg.det(L[np.ix_(edge, edge)]) for edge in edges]) * (lengths >= nonempty)
        if sizes is None:
            law += weight * dets / dets.sum()
        for size, chance in enumerate([] if sizes is None else sizes):
            if chance > 0 and size >= nonempty:
                law += weight * chance * dets * (lengths == size) / dets[lengths == size].sum()
    return dict(zip(edges, law / law.sum()))


def partitions(n_nodes):
    """Each as a label a node, numbered by first appearance."""
    found = [()]
    for _ in range(n_nodes):
        found = [(*labels, new) for labels in found for new in range(max(labels, default=-1) + 2)]
    return found


def partition_prior(n_nodes, founding, joining):
    def weight(labels):
        return np.prod([founding * joining ** (size - 2) for size in np.bincount(labels) if size > 1])

    weights = np.array([weight(labels) for labels in partitions(n_nodes)])
    return weights / weights.sum()


def as_partition(group):
    """From groups with -1 for none to labels numbered by first appearance."""
    seen = {}
    return tuple(seen.setdefault(g if g >= 0 else -1 - i, len(seen)) for i, g in enumerate(group))


def draw_prior(priors, n_nodes, n_themes, count, rng):
    """The hierarchy, written out: strengths (draw, node), kernel diagonals (draw, theme, node) and weights."""

    def gamma(law, *shape):
        return rng.gamma(law[0], 1 / law[1], (count, *shape))

    def normal(*shape):
        return rng.normal(size=(count, *shape))

    rank = min(priors.traits, n_themes // 2)
    level = (
        priors.level_mean[0]
        + priors.level_mean[1] * normal(1)
        + normal(n_nodes) / gamma(priors.level_precision, 1) ** 0.5
    )
    loadings = (
        priors.loading_mean[1] * normal(rank, 1)
        + normal(rank, n_nodes) / gamma(priors.loading_precision, rank, 1) ** 0.5
    )
    by_node, by_theme = (priors.node_noise_shape,) * 2, (priors.theme_noise_shape,) * 2
    variance = gamma(priors.noise_variance, 1, 1) / gamma(by_node, 1, n_nodes) / gamma(by_theme, n_themes, 1)
    log_odds = level[:, None] + normal(n_themes, rank) @ loadings + normal(n_themes, n_nodes) * variance**0.5
    centre = priors.strength_mean[0] + priors.strength_mean[1] * normal(1)
    strength = np.exp(centre + normal(n_nodes) / gamma(priors.strength_precision, 1) ** 0.5)
    concentration = np.exp(priors.log_theme_concentration[0] + priors.log_theme_concentration[1] * normal(1))
    log_shares = (
        np.log(rng.gamma(concentration + 1, size=(count, n_themes)))
        + np.log(rng.random((count, n_themes))) / concentration
    )
    return strength, np.exp(log_odds), softmax(log_shares, axis=1)


def likelihoods(labels, strength, odds, weights, edges, nonempty, given_size):
    """For each draw of the prior, the chance of the edges under one partition, by summing over all subsets."""
    labels, every = np.array(labels), subsets(len(labels))
    holds, lengths = np.array([np.isin(range(len(labels)), s) for s in every]), np.array([len(s) for s in every])
    dets = np.exp(np.log(odds / (1 + strength[:, None])) @ holds.T)
    for label in np.unique(labels):
        dets *= (1 + strength @ (holds & (labels == label)).T)[:, None]
    kinds = lengths if given_size else (lengths == 0) * nonempty
    totals = (dets @ (kinds[:, None] == np.unique(kinds)))[..., np.unique(kinds, return_inverse=True)[1]]
    chances = np.einsum("dk,dks->ds", weights, dets / totals)
    return np.prod(chances[:, [every.index(tuple(edge)) for edge in edges]], axis=1)
