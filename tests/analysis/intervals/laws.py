"""Six nodes on a half circle, and the delta method for them by dense determinants and differences."""

import numpy as np

import diph_bayes as db
from tests import oracle

NODES = list("abcdef")
SUBSETS = oracle.subsets(6)
HOLDS = np.array([[i in subset for i in range(6)] for subset in SUBSETS])
ANGLES = np.array([0.0, 0.45, 1.0, 1.6, 2.1, 2.7])
ALPHA = np.array([0.2, 0.25, 0.3, 0.35, 0.25, 0.3])


def rows(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def ring(beta=1.5, alpha=ALPHA, **options):
    return db.EdgeDistribution(rows(ANGLES), beta, alpha, NODES, **options)


def fitted(law, data):
    """The maximum nearest the truth, which spares the search."""
    return db.fit_mle(data, 2, nonempty=law.nonempty, size_spread=law.size_spread > 0, initial=law, check=False)


def flattened(law):
    """The angles, each node's strength or else beta, and alpha."""
    strength = law.beta * (np.ones(1) if law.scale is None else law.scale)
    return np.concatenate([np.arctan2(law.V[:, 1], law.V[:, 0]), strength, law.alpha])


def kernel(x):
    positions = rows(x[:6]) * np.sqrt(x[6:-6])[:, None]
    return positions @ positions.T + np.diag(x[-6:])


def chances(L):
    """Of each of `SUBSETS`."""
    minors = np.linalg.det(np.where(HOLDS[:, :, None] & HOLDS[:, None, :], L, np.eye(6)))
    return minors / minors.sum()


def counts(data):
    edges = [tuple(sorted(map(NODES.index, edge))) for edge in data.edges]
    return np.bincount(list(map(SUBSETS.index, edges)), minlength=len(SUBSETS))


def avoidances(p):
    """Of every pair, from the chance of each subset."""
    joint = (HOLDS.T * p) @ HOLDS
    return (1 - joint / np.outer(np.diag(joint), np.diag(joint)))[np.triu_indices(6, 1)]


def b_given_a(p):
    return p[HOLDS[:, 0] & HOLDS[:, 1]].sum(keepdims=True) / p[HOLDS[:, 0]].sum()


def jacobian(function, x, step=1e-4):
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in step * np.eye(len(x))]).T


def delta_sd(function, log_chances, x, weights, kind):
    """`weights` counts each outcome. The first angle is held, which removes the rotation."""

    def at(free):
        return np.append(x[0], free)

    scores = jacobian(lambda free: log_chances(at(free)), x[1:])
    scatter = (scores.T * weights) @ scores
    if kind == "expected":
        covariance = np.linalg.inv(scatter)
    else:
        hessian = jacobian(lambda y: jacobian(lambda free: weights @ log_chances(at(free)), y), x[1:])
        covariance = np.linalg.inv(-hessian)
    if kind == "sandwich":
        covariance = covariance @ scatter @ covariance
    gradient = jacobian(lambda free: function(at(free)), x[1:])
    return np.sqrt(np.diag(gradient @ covariance @ gradient.T))
