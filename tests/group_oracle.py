"""Slow, obvious versions of the mathematics of groups and themes. Nothing here calls the library."""

from functools import cache
from math import factorial, prod
from types import SimpleNamespace

import numpy as np
from scipy.special import expit, softmax

from tests.oracle import subsets


def random_parameters(n_nodes, n_themes, seed):
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.resize([4, 4, 9, -1, 4, 9, 2, -1], n_nodes))
    alpha = rng.lognormal(-1.2, 1, (n_themes, n_nodes))
    return group, rng.lognormal(1, 1, n_nodes), alpha, rng.dirichlet(np.full(n_themes, 3))


def random_families(group, seed):
    """Groups 4 and 2 of `random_parameters` in one family."""
    couplings = np.random.default_rng(seed).uniform(0.3, 0.95, 10)
    return {"family": np.where(np.isin(group, [4, 2]), 7, -1), "coupling": couplings[group]}


def kernel(group, strength, alpha, family=None, coupling=None):
    ties = ((group[:, None] == group) & (group >= 0)).astype(float)
    if family is not None:
        ties = np.maximum(ties, ((family[:, None] == family) & (family >= 0)) * np.sqrt(np.outer(coupling, coupling)))
    return np.diag(alpha) + ties * np.sqrt(np.outer(strength * alpha, strength * alpha))


@cache
def memberships(n_nodes):
    return np.array([np.isin(range(n_nodes), edge) for edge in subsets(n_nodes)])


def minors(L):
    """The determinant of every subset, in the order of `subsets`, for a stack of kernels."""
    holds = memberships(L.shape[-1])
    return np.linalg.det(np.where(holds[:, :, None] & holds[:, None], L[..., None, :, :], np.eye(L.shape[-1])))


def enumerate_law(group, strength, alpha, weights, nonempty=False, sizes=None, family=None, coupling=None):
    """Every subset with its probability, from dense determinants."""
    edges = subsets(len(group))
    lengths = np.array([len(edge) for edge in edges])
    law = np.zeros(len(edges))
    for row, weight in zip(alpha, weights):
        dets = minors(kernel(group, strength, row, family, coupling)) * (lengths >= nonempty)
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


@cache
def structures(n_nodes, priors):
    """Every way to put nodes in groups and groups in families, as two labels a node, and the chance of each."""
    found = []
    weights = []
    founding, joining, nesting = np.array([priors.founding, priors.joining, priors.nesting])
    for labels in partitions(n_nodes):
        sizes = np.bincount(labels)
        for families in partitions(len(sizes)):
            weight = prod(founding / (n_nodes + 1) * (joining / (n_nodes + 1)) ** (m - 2) for m in sizes if m > 1)
            for parts in (sizes[np.equal(families, family)] for family in set(families)):
                if len(parts) > 1:
                    ways = factorial(parts.sum()) / prod(map(factorial, parts))
                    weight *= (nesting / (n_nodes + 1)) ** (len(parts) - 1) * priors.single ** np.sum(parts == 1)
                    weight /= ways**priors.balance
            found.append((np.array(labels), np.array(families)[list(labels)]))
            weights.append(weight)
    return found, np.array(weights) / sum(weights)


def profile_covariance(group, family, priors):
    own = 1 - priors.family_share - priors.group_share
    shared = priors.family_share * (family[:, None] == family) + priors.group_share * (group[:, None] == group)
    return shared + own * np.eye(len(group))


def draw_prior(priors, n_nodes, n_themes, n_strata, rng):
    """Every parameter of the model, as docs/group-sampler.md writes it. A lone node has its own group and family."""

    def gamma(law, *shape):
        return rng.gamma(law[0], 1 / law[1], shape or None)

    def dirichlet(shapes):
        return softmax(np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes, axis=-1)

    rank = min(priors.traits, n_themes // 2)
    found, chances = structures(n_nodes, priors)
    p = SimpleNamespace()
    p.group, p.family = found[rng.choice(len(found), p=chances)]
    p.means = np.r_[rng.normal(*priors.level_mean), rng.normal(*priors.loading_mean, rank)]
    p.precisions = np.r_[gamma(priors.level_precision), gamma(priors.loading_precision, rank)]
    standard = rng.normal(size=(rank + 1, n_nodes))
    standard[1:] = standard[1:] @ np.linalg.cholesky(profile_covariance(p.group, p.family, priors)).T
    p.loadings = p.means[:, None] + standard / np.sqrt(p.precisions)[:, None]
    p.traits = np.vstack([np.ones(n_themes), rng.normal(size=(rank, n_themes))])
    variance = next(value for value in iter(lambda: gamma(priors.noise_variance), None) if value > priors.least_noise)
    p.node_precision = gamma((priors.node_noise_shape,) * 2, n_nodes) / variance
    p.theme_precision = gamma((priors.theme_noise_shape,) * 2, n_themes)
    p.log_odds = rng.normal(p.loadings.T @ p.traits, np.outer(p.node_precision, p.theme_precision) ** -0.5)
    p.strength_law = rng.normal(*priors.strength_mean), gamma(priors.strength_precision)
    p.strength = rng.lognormal(p.strength_law[0], p.strength_law[1] ** -0.5, n_nodes)
    p.strength = np.where(
        rng.random(n_nodes) < priors.strict_share, rng.lognormal(*priors.strict_strength, n_nodes), p.strength
    )
    p.coupling = expit(rng.normal(*priors.logit_coupling, n_nodes))[p.group]
    p.concentration = rng.lognormal(*priors.log_theme_concentration)
    p.cohesion = rng.lognormal(*priors.log_cohesion)
    p.common = np.maximum(dirichlet(np.full(n_themes, p.concentration)), 1e-200)
    p.by_stratum = (
        p.common[None] if n_strata == 1 else dirichlet(np.tile(p.cohesion * p.common, (n_strata, 1))) + 1e-200
    )
    return p


def subset_weights(p, offered):
    """(stratum, theme, subset): `det L_e`, or zero if the stratum lacks one of its nodes."""
    alpha = np.exp(p.log_odds.T) / (1 + p.strength)
    dets = minors(np.array([kernel(p.group, p.strength, row, p.family, p.coupling) for row in alpha]))
    return np.maximum(dets, 1e-300) * ~(~offered @ memberships(len(p.group)).T)[:, None]
