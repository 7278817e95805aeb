"""Marginal kernels for many rows of covariates at once, and their averages over the sets."""

from collections.abc import Iterator

import numpy as np

from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.regression.likelihood.rows import Rows
from diph_bayes.paper.regression.likelihood.total import cell_terms, size_gradient
from diph_bayes.paper.regression.parameters import Parameters

# Rows are taken in blocks of about this many numbers.
_BLOCK_NUMBERS = 4_000_000
# With more rows, this many stand for them all. Avoidance changes little with the covariates, so that is ample.
_MOST_ROWS = 300
# The sds of log t that the averages cover, beyond where a pair of rare nodes peaks. The tails past them hold 6e-7.
_TAIL = 5.0


def log_scales(spread: float) -> tuple[Array, Array]:
    """Values of log t and their weights: a trapezoid rule for chances of one node or two, good to about 1e-6."""
    if spread == 0:
        return np.zeros(1), np.ones(1)
    z = np.arange(-_TAIL, _TAIL + 2 * spread, 0.9 / np.sqrt(1 + spread**2))
    weights = np.exp(-0.5 * z**2)
    return spread * z, weights / weights.sum()


def _scaled(point: Parameters, log_scale: float) -> Parameters:
    coefficients = point.coefficients.copy()
    coefficients[0] += log_scale
    return point._replace(coefficients=coefficients, spread=0.0)


def _empty_sets(rows: Rows, counts: Array) -> Rows:
    """With one cell a row, of size zero. Its term is minus the row's log-normaliser."""
    return rows._replace(starts=np.arange(len(counts) + 1), sizes=np.zeros(len(counts), np.int64), counts=counts)


def row_weights(point: Parameters, rows: Rows, nonempty: bool) -> Array:
    """Each row's number of sets, over its chance of a non-empty set if that is conditioned on."""
    totals = rows.totals
    if not nonempty:
        return totals
    empty = _empty_sets(rows, totals)
    occupied = sum(
        -w * np.expm1(cell_terms(_scaled(point, u), False, empty)) for u, w in zip(*log_scales(point.spread))
    )
    return np.asarray(totals / np.maximum(occupied, 1e-300))


def mean_inclusion(point: Parameters, rows: Rows, nonempty: bool) -> Array:
    """The share of sets like these that hold each node. P(i in E) is the normaliser's derivative in its log-odds."""
    empty = _empty_sets(rows, row_weights(point, rows, nonempty) / rows.counts.sum())
    total = np.zeros(len(point.own))
    for log_scale, weight in zip(*log_scales(point.spread)):
        total -= weight * size_gradient(_scaled(point, log_scale), False, empty)[1].coefficients[0]
    return np.clip(total, 0, 1)


def typical_rows(rows: Rows) -> tuple[Integers, Array]:
    """Some rows, and the number of sets that each stands for."""
    totals = rows.totals
    if len(totals) <= _MOST_ROWS:
        return np.arange(len(totals)), totals
    chosen = np.random.default_rng(0).choice(len(totals), _MOST_ROWS, p=totals / totals.sum())
    return chosen, np.full(_MOST_ROWS, totals.sum() / _MOST_ROWS)


def marginal_factors(point: Parameters, rows: Rows, chosen: Integers, log_scale: float = 0.0) -> tuple[Array, Array]:
    """For the chosen rows, the diagonal of K (row, node), and the factor of the rest of it (row, node, axis)."""
    odds = point.odds(rows.matrix[chosen]) * rows.offered[rows.pattern[chosen]] * np.exp(log_scale)
    alpha = odds * point.own
    weighted = point.loadings * np.sqrt(odds / (1 + alpha))[:, :, None]
    roots = np.linalg.cholesky(np.eye(weighted.shape[2]) + weighted.mT @ weighted)
    factors = weighted @ np.linalg.inv(roots).mT / np.sqrt(1 + alpha)[:, :, None]
    return alpha / (1 + alpha) + np.sum(factors**2, axis=2), factors


def pair_sums(chances: Array, factors: Array, weights: Array) -> tuple[Array, Array]:
    """(node, node): the weighted sums over rows of `K_ii K_jj`, and of `K_ij^2` off the diagonal."""
    by_chance = (chances.T * weights) @ chances
    by_node = np.moveaxis(factors * weights[:, None, None] ** 0.25, 1, 0)
    squares = (by_node[..., :, None] * by_node[..., None, :]).reshape(len(by_node), -1)
    return by_chance, squares @ squares.T


def blocks(point: Parameters, chosen: Integers) -> Iterator[Integers]:
    numbers = len(chosen) * point.loadings.size * point.loadings.shape[1]
    return iter(np.array_split(chosen, min(len(chosen), numbers // _BLOCK_NUMBERS + 1)))


def meetings(point: Parameters, rows: Rows, nonempty: bool, chosen: Integers, nodes: Integers) -> Array:
    """(node, node): the sets of the chosen rows that should hold both; on the diagonal, the one."""
    weights = row_weights(point, rows, nonempty)
    total = np.zeros((len(nodes), len(nodes)))
    for block in blocks(point, chosen):
        for log_scale, weight in zip(*log_scales(point.spread)):
            chances, factors = (each[:, nodes] for each in marginal_factors(point, rows, block, log_scale))
            by_chance, prevented = pair_sums(chances, factors, weights[block])
            joint = by_chance - prevented
            np.fill_diagonal(joint, weights[block] @ chances)
            total += weight * joint
    return np.maximum(total, 0)
