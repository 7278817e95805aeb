"""The determinantal point process with kernel `L = B B' + diag(alpha)`, for any B.

This family is closed under scaling and under conditioning on some nodes, which is all that the queries need.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from diph_bayes.numerics.jit import Array, Integers, axes_of
from diph_bayes.paper.law.likelihood import plain_array
from diph_bayes.paper.law.normaliser import mix_scales, scaled_log_det, size_grid, trapezoid
from diph_bayes.paper.law.stable import condition


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`P(E = e) = det L_e / det(I + L)`."""

    positions: Array
    alpha: Array

    @classmethod
    def of(cls, V: Array, beta: float, alpha: Array, scale: Array | None = None) -> Ensemble:
        lengths = np.sqrt(beta if scale is None else beta * scale[:, None])
        return cls(plain_array(lengths * V), plain_array(alpha))

    @property
    def d(self) -> int:
        return self.positions.shape[1]

    def scaled(self, scale: float) -> Ensemble:
        """The ensemble with kernel `scale * L`."""
        return Ensemble(np.sqrt(scale) * self.positions, scale * self.alpha)

    def log_dets(self, scales: Array) -> tuple[Array, Array]:
        """log det(I + t L) for each t, and matrices W with `W' W = N^-1`."""
        axes = axes_of(self.d)
        whiteners = np.empty((len(scales), self.d, self.d))
        values = [scaled_log_det(axes, self.positions, self.alpha, *pair) for pair in zip(scales, whiteners)]
        return np.array(values), whiteners

    def marginal_factors(self) -> tuple[Array, Array]:
        """The marginal kernel as `diag(first) + second @ second.T`."""
        whitener = self.log_dets(np.ones(1))[1][0]
        return self.alpha / (1 + self.alpha), self.positions @ whitener.T / (1 + self.alpha)[:, None]

    def normalised_factors(self) -> tuple[Array, Array]:
        """The diagonal of the marginal kernel K, and the rows of its low-rank factor over `sqrt(K_ii)`.

        The squared dot product of two different rows is their nodes' avoidance, `K_ij^2 / (K_ii K_jj)`.
        """
        diagonal, low_rank = self.marginal_factors()
        chances = diagonal + np.sum(low_rank**2, axis=1)
        return chances, low_rank / np.sqrt(np.maximum(chances, 1e-300))[:, None]

    def marginals(self, scales: Array, weights: Array) -> Array:
        """The weighted sum over `scales` of P(i in E) under `t L`."""
        total = np.zeros(len(self.alpha))
        batch = max(1, 2**20 // max(self.positions.size, 1))
        for start in range(0, len(scales), batch):
            t = scales[start : start + batch]
            whitened = self.log_dets(t)[1] @ self.positions.T
            share = t[:, None] / (1 + t[:, None] * self.alpha)
            forms = np.einsum("qrn,qrn->qn", whitened, whitened)
            total += weights[start : start + batch] @ (share * self.alpha + share**2 * forms / t[:, None])
        return total

    def pair_marginals(self, nodes: Integers, scales: Array, weights: Array) -> Array:
        """The weighted sum over `scales` of P(i and j in E) under `t L`, with P(i in E) on the diagonal."""
        total = np.zeros((len(nodes), len(nodes)))
        for scale, weight in zip(scales, weights):
            diagonal, factor = (part[nodes] for part in self.scaled(scale).marginal_factors())
            low_rank = factor @ factor.T
            marginals = diagonal + np.diag(low_rank)
            joint = np.outer(marginals, marginals) - low_rank**2
            np.fill_diagonal(joint, marginals)
            total += weight * joint
        return np.maximum(total, 0)

    def scale_mixture(self, spread: float, nonempty: bool, n_given: int = 0) -> tuple[Array, Array]:
        """Scales t and weights that turn the chance of holding some nodes under `t L` into that under the full model.

        They serve events about up to `n_given + 1` nodes.
        """
        z = np.zeros(1)
        log_weights = np.zeros(1)
        if spread > 1e-9:
            z, log_weights = trapezoid(spread, 0.0, spread**2 * (n_given + 1), n_given + 1.0)
        scales = np.exp(spread * z)
        weights = np.maximum(np.exp(log_weights), 1e-300)
        occupied = -weights @ np.expm1(-self.log_dets(scales)[0]) if nonempty else 1.0
        return scales, weights / occupied

    def given(self, members: Sequence[int]) -> tuple[float, Ensemble]:
        """log det L over `members`, and the law of the rest of an edge that holds them (they get weight zero)."""
        index = np.array(members, dtype=np.uint32)
        root = np.empty((self.d, self.d))
        log_det = condition(axes_of(self.d), self.positions, self.alpha, index, -1, root)
        positions = self.positions @ root
        alpha = self.alpha.copy()
        positions[index] = 0.0
        alpha[index] = 0.0
        return log_det, Ensemble(positions, alpha)

    def size_terms(self, spread: float, nonempty: bool, largest: int) -> Array:
        """`log P(e) - log det L_e` for edges of size 0 to `largest`."""
        z, log_weights = size_grid(self.alpha, self.d, spread, largest)
        log_dets = self.log_dets(np.exp(spread * z))[0]
        return mix_scales(z, log_weights, log_dets, spread, nonempty, np.zeros(largest + 1))[0]

    def repelling_part(self) -> tuple[Array, Array]:
        """Eigenvectors and eigenvalues of the rank-d process whose union with independent picks is an edge."""
        vectors, singular_values, _ = np.linalg.svd(self.positions / np.sqrt(1 + self.alpha)[:, None], False)
        return vectors, singular_values**2

    def largest_size(self) -> int:
        """The rank of L, beyond which no edge can grow."""
        at_zero = self.alpha == 0
        rank = np.linalg.matrix_rank(self.positions[at_zero]) if at_zero.any() else 0
        return int((~at_zero).sum() + rank)

    def tilt(self, size: float) -> float:
        """The scale t at which the mean size under `t L` is close to `size`."""
        target = float(np.clip(size, 0.3, self.largest_size() - 0.3))

        def excess(log_scale: float) -> float:
            return self.marginals(np.exp([log_scale]), np.ones(1)).sum() - target

        low = high = np.log(target / (self.alpha.sum() + np.sum(self.positions**2)))
        while excess(high) < 0 and high < low + 600:
            high += 4
        return float(np.exp(brentq(excess, low - 1, high, xtol=1e-3)))
