"""What a chain tunes during warm-up: its step sizes and its masses.

Step sizes follow a stochastic approximation (Robbins and Monro, 1951) towards a target acceptance rate. The diagonal
mass matrix is estimated in windows that double in length, as in Stan. All tuning ends with warm-up, so the draws that
are kept come from a fixed kernel.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.sampler.hyper_moves import N_TUNED_MOVES
from diph_bayes.paper.sampler.log_posterior import Target
from diph_bayes.paper.sampler.nuts import Transition

# The last move turns the whole frame. Small turns let the alignment follow it from draw to draw.
_LARGEST_MOVES = np.append(np.full(N_TUNED_MOVES - 1, 8.0), 0.2)
# The target for the Metropolis moves, near the 0.44 that is best for a random walk in one dimension.
MOVE_ACCEPT = 0.4
# A node may have a second, sharper mode that warm-up never saw. Floors on its masses, for each edge that holds it, keep
# the integrator stable there. Higher floors slow every node down, and lower ones risk divergences.
_ROW_MASS_FLOOR = 0.012
_ALPHA_MASS_FLOOR = 0.04
# The weight of the newest value in a running mean of the prior's curvature, which so recalls about 20 iterations.
PRIOR_UPDATE_RATE = 0.05
# Shares of warm-up. The masses are frozen at the first, and the step size, having had time to suit them, is averaged
# from the second on.
MASSES_UNTIL = 0.8
AVERAGING_FROM = 0.85
# A shorter window is too noisy, and is joined to the next. The last estimate counts as a few more gradients in it.
SHORTEST_WINDOW = 10
LAST_ESTIMATE_WEIGHT = 3
# The masses of log beta and log size_spread have no part from the prior, so this keeps them off zero.
_LEAST_GLOBAL_CURVATURE = 0.1


@dataclass
class Adaptation:
    """A mass is the mean squared gradient of its coordinate, which estimates the curvature there.

    The prior's part of each mass follows the present hyperparameters. `curvatures` holds the rest, the data's part:
    one for each row, each log alpha, log beta and log size_spread.
    """

    n_iterations: int
    target_accept: float
    curvatures: Array
    step_size: float = 0.1
    move_steps: Array = field(default_factory=lambda: np.full(N_TUNED_MOVES, 0.1))
    iteration: int = 0
    _typical_prior: Array | float = 0.0
    _window_sum: Array | float = 0.0
    _window_count: int = 0
    _settled_log_steps: list[float] = field(default_factory=list)

    @property
    def finished(self) -> bool:
        return self.iteration >= self.n_iterations

    @staticmethod
    def _prior_curvatures(target: Target) -> Array:
        rows = 0.5 * (target.d - 1) * math.asinh(math.sqrt(target.prior.concentration)) ** 2
        return np.append(np.repeat([rows, target.prior.alpha_sigma**-2], target.n), [0.0, 0.0])

    def inverse_mass(self, target: Target) -> Array:
        n = target.n
        prior = self._prior_curvatures(target)
        degrees = target.data.edges.degrees
        floors = np.concatenate([_ROW_MASS_FLOOR * prior[:n] * degrees, _ALPHA_MASS_FLOOR * degrees, [0.0, 0.0]])
        masses = np.maximum(self.curvatures, floors) + prior
        inverse = np.concatenate([np.repeat(1 / (masses[:n] + 1), target.d), 1 / masses[n:]])
        inverse[-1] *= target.hyperpriors.log_spread[1] > 0
        return inverse

    def prior_shares(self) -> Array:
        """How much of the precision of each row and each log alpha typically comes from the prior."""
        typical = (self._typical_prior + 0.5 * np.ones_like(self.curvatures))[:-2]
        return typical / (typical + self.curvatures[:-2])

    def learn(self, target: Target, transition: Transition, accepted: Array) -> None:
        self.iteration += 1
        rate = 2 / math.sqrt(self.iteration + 3)
        self.move_steps = np.minimum(self.move_steps * np.exp(rate * (accepted - MOVE_ACCEPT)), _LARGEST_MOVES)
        self.step_size = min(1.0, self.step_size * math.exp(rate * (transition.acceptance_rate - self.target_accept)))
        self._typical_prior += PRIOR_UPDATE_RATE * (self._prior_curvatures(target) - self._typical_prior)

        if self.iteration <= MASSES_UNTIL * self.n_iterations:
            self._learn_curvatures(target, transition.gradient)
        elif self.iteration > AVERAGING_FROM * self.n_iterations:
            self._settled_log_steps.append(math.log(self.step_size))
            if self.finished:
                self.step_size = math.exp(float(np.mean(self._settled_log_steps)))

    def _learn_curvatures(self, target: Target, gradient: Array) -> None:
        n = target.n
        d = target.d
        rows = np.sum(gradient[: n * d].reshape(n, d) ** 2, axis=1) / max(d - 1, 1)
        self._window_sum += np.concatenate([rows, gradient[n * d :] ** 2]) - self._prior_curvatures(target)
        self._window_count += 1
        # Each window is as long as all before it, and the last ends where the masses are frozen.
        last = int(MASSES_UNTIL * self.n_iterations)
        if self._window_count >= SHORTEST_WINDOW and self.iteration in [last >> k for k in range(12)]:
            estimate = np.maximum(self._window_sum / self._window_count, 0)
            total = self._window_count * estimate + LAST_ESTIMATE_WEIGHT * self.curvatures
            self.curvatures = total / (self._window_count + LAST_ESTIMATE_WEIGHT)
            self.curvatures[-2:] = np.maximum(self.curvatures[-2:], _LEAST_GLOBAL_CURVATURE)
            self._window_sum = 0.0
            self._window_count = 0
