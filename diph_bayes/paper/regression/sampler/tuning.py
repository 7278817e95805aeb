"""What a regression's chain tunes during warm-up, on the schedule of `paper/sampler/adaptation.py`.

A mass is the data's curvature, which is learned from squared gradients, plus that of the prior at the present
hyperparameters. A node's coefficients are learned along the axes of its own logistic regression, so that correlated
terms, such as age and its square, do not slow the sampler.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.regression.logistic import Logistic
from diph_bayes.paper.regression.sampler.density import LOG_ODDS, LOGIT, State
from diph_bayes.paper.sampler.adaptation import (
    AVERAGING_FROM,
    LAST_ESTIMATE_WEIGHT,
    MASSES_UNTIL,
    MOVE_ACCEPT,
    PRIOR_UPDATE_RATE,
    SHORTEST_WINDOW,
)

# The first guess at the curvature in a node's direction and logit, for each set that holds it.
_CURVATURE_A_SET = 0.1
# A weak node may come to repel strongly later, which sharpens its direction. This floor, for each set that holds it,
# keeps the integrator stable there.
_ROW_FLOOR = 0.002
# The least curvature in a coefficient. A separated node's likelihood is a wall, which warm-up seldom touches.
_WALL = 1.0
# A move of the hyperparameters is at most this long, in log sd or in sds.
_LONGEST_MOVE = 3.0


class Gradient(NamedTuple):
    V: Array
    values: Array
    log_spread: float


@dataclass
class Tuning:
    """`curvatures` has a row for each node: in its direction, its logit, and then along each of its `bases`."""

    n_iterations: int
    target_accept: float
    bases: Array
    floors: Array
    curvatures: Array
    spread_curvature: float
    move_steps: Array
    shear: float = 0.0
    step_size: float = 0.1
    iteration: int = 0
    typical_precisions: Array | float = 1.0
    _window_sum: Array | float = 0.0
    _spread_gradients: list[tuple[float, float]] = field(default_factory=list)
    _settled_log_steps: list[float] = field(default_factory=list)

    @classmethod
    def begin(cls, logistic: Logistic, degrees: Array, n_sets: int, tune: int, accept: float) -> "Tuning":
        guess = _CURVATURE_A_SET * degrees
        curvatures = np.column_stack([guess, guess, logistic.information + _WALL])
        floors = np.column_stack([_ROW_FLOOR * degrees, 0 * degrees, np.full(logistic.information.shape, _WALL)])
        move_steps = np.full((2, curvatures.shape[1] - 1), 0.2)
        return cls(tune, accept, logistic.bases, floors, curvatures, float(n_sets), move_steps)

    @property
    def finished(self) -> bool:
        return self.iteration >= self.n_iterations

    def _data_precisions(self) -> Array:
        """(node, value, value)."""
        curvatures = np.maximum(self.curvatures, self.floors)
        inverse = np.linalg.inv(self.bases)
        precisions = np.zeros((len(curvatures), *2 * [curvatures.shape[1] - 1]))
        precisions[:, LOGIT, LOGIT] = curvatures[:, 1]
        precisions[:, 1:, 1:] = inverse.mT @ (curvatures[:, 2:, None] * inverse)
        return precisions

    def roots(self, sds: Array) -> Array:
        """For each node, a square root of the inverse of its mass."""
        precisions = self._data_precisions() + np.diag(_prior_precisions(sds))
        return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(precisions)).mT)

    def inverse_row_masses(self) -> Array:
        return np.asarray(1 / (1 + np.maximum(self.curvatures, self.floors)[:, 0]))

    def prior_shares(self) -> Array:
        """(family, node): how much of each value's precision typically comes from the prior."""
        data = np.diagonal(self._data_precisions(), axis1=1, axis2=2)
        return np.asarray((self.typical_precisions / (self.typical_precisions + data)).T)

    def learn(self, state: State, gradient: Gradient, acceptance_rate: float, accepted: Array) -> None:
        self.iteration += 1
        rate = 2 / math.sqrt(self.iteration + 3)
        self.move_steps = np.minimum(self.move_steps * np.exp(rate * (accepted - MOVE_ACCEPT)), _LONGEST_MOVE)
        self.step_size = min(1.0, self.step_size * math.exp(rate * (acceptance_rate - self.target_accept)))
        self.typical_precisions += PRIOR_UPDATE_RATE * (state.sds**-2 - self.typical_precisions)
        if self.iteration <= MASSES_UNTIL * self.n_iterations:
            self._learn_curvatures(state, gradient)
        elif self.iteration > AVERAGING_FROM * self.n_iterations:
            self._settled_log_steps.append(math.log(self.step_size))
            if self.finished:
                self.step_size = math.exp(float(np.mean(self._settled_log_steps)))

    def _learn_curvatures(self, state: State, gradient: Gradient) -> None:
        prior = _prior_precisions(state.sds)
        tangent = gradient.V - state.V * np.sum(gradient.V * state.V, axis=1, keepdims=True)
        rows = np.sum(tangent**2, axis=1) / max(state.V.shape[1] - 1, 1)
        along = np.einsum("pn,npk->nk", gradient.values[1:], self.bases) ** 2 - prior[1:] @ self.bases**2
        self._window_sum += np.column_stack([rows, gradient.values[LOGIT] ** 2 - prior[LOGIT], along])
        self._spread_gradients.append((gradient.log_spread, gradient.values[LOG_ODDS].sum()))
        count = len(self._spread_gradients)
        last = int(MASSES_UNTIL * self.n_iterations)
        if count < SHORTEST_WINDOW or self.iteration not in [last >> k for k in range(12)]:
            return
        total = np.maximum(self._window_sum, 0) + LAST_ESTIMATE_WEIGHT * self.curvatures
        self.curvatures = total / (count + LAST_ESTIMATE_WEIGHT)
        # The shear is the one along which the density curves least.
        in_spread, in_log_odds = np.array(self._spread_gradients).T
        self.shear = float(-(in_spread @ in_log_odds) / (in_log_odds @ in_log_odds))
        self.spread_curvature = 1 + float(np.mean((in_spread + self.shear * in_log_odds) ** 2))
        self._window_sum = 0.0
        self._spread_gradients = []


def _prior_precisions(sds: Array) -> Array:
    """The logit also moves log alpha, by its share; a half stands for that."""
    precisions = sds**-2
    precisions[LOGIT] += 0.25 * precisions[LOG_ODDS]
    return precisions
