"""Slow, obvious versions of the model's mathematics. Nothing here calls the library."""

from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy.stats import chisquare


def fixed(seed):
    """A generator that `DIPH_SEED_SHIFT` leaves alone, for an input that was chosen for some property of its own."""
    return np.random.Generator(np.random.PCG64(seed))


def random_parameters(n, d, seed, beta=0.7):
    rng = np.random.default_rng(seed)
    V = rng.normal(size=(n, d))
    return V / np.linalg.norm(V, axis=1, keepdims=True), beta, rng.uniform(0.05, 0.6, n)


def kernel(V, beta, alpha):
    return beta * V @ V.T + np.diag(alpha)


def subsets(n):
    return [s for k in range(n + 1) for s in combinations(range(n), k)]


def dense_logp(L, edges, nonempty=False, spread=0.0):
    """Dense determinants, and a 6,001-point rule for the integral over the edge's scale."""
    z = np.linspace(-15, 15, 6001) if spread else np.zeros(1)
    log_weights = -(z**2) / 2 - np.logaddexp.reduce(-(z**2) / 2)
    log_normalisers = np.log1p(np.exp(spread * z)[:, None] * np.linalg.eigvalsh(L).clip(0)).sum(axis=1)
    occupied = -np.exp(log_weights) @ np.expm1(-log_normalisers) if nonempty else 1.0
    values = []
    for edge in map(list, edges):
        size_term = np.logaddexp.reduce(log_weights + len(edge) * spread * z - log_normalisers)
        value = np.linalg.slogdet(L[np.ix_(edge, edge)])[1] + size_term - np.log(occupied)
        values.append(-np.inf if nonempty and not edge else value)
    return np.array(values)


def dense_gradient(L, edges):
    """The gradient of the plain log-likelihood in L."""
    slope = -len(edges) * np.linalg.inv(np.eye(len(L)) + L)
    for edge in edges:
        slope[np.ix_(edge, edge)] += np.linalg.inv(L[np.ix_(edge, edge)])
    return slope


def enumerate_law(L, nonempty=False, spread=0.0):
    """Every subset with its probability."""
    edges = subsets(len(L))
    return dict(zip(edges, np.exp(dense_logp(L, edges, nonempty, spread))))


def exact_det(positions, alpha, edge):
    """det L_e in rational arithmetic."""
    rows = [[Fraction(x) for x in positions[i]] for i in edge]
    matrix = [[sum(x * y for x, y in zip(a, b)) for b in rows] for a in rows]
    for k, i in enumerate(edge):
        matrix[k][k] += Fraction(alpha[i])
    det = Fraction(1)
    for k in range(len(edge)):
        det *= matrix[k][k]
        if det == 0:
            break
        for r in range(k + 1, len(edge)):
            factor = matrix[r][k] / matrix[k][k]
            matrix[r] = [x - factor * y for x, y in zip(matrix[r], matrix[k])]
    return det


def central_differences(function, x, step=1e-6):
    x = np.asarray(x, dtype=float)
    moves = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.array([(function(x + move) - function(x - move)) / (2 * step) for move in moves]).reshape(x.shape)


def chi_square_p_value(edges, law):
    """Test drawn edges against a law on subsets, pooling the rare ones."""
    law = {edge: p for edge, p in law.items() if p > 0}
    counts = dict.fromkeys(law, 0)
    for edge in edges:
        counts[tuple(sorted(edge))] += 1
    observed = np.array(list(counts.values()))
    expected = np.array(list(law.values()))
    expected *= observed.sum() / expected.sum()
    rare = expected < 10
    if rare.any():
        observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    return chisquare(observed, expected).pvalue
