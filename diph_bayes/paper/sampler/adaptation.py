"""What a chain tunes during warm-up: its step sizes and its masses."""

import math
from dataclasses import dataclass, field

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.sampler.hyper_moves import N_TUNED_MOVES
from diph_bayes.paper.sampler.log_posterior import Target
from diph_bayes.paper.sampler.nuts import Transition

# The last move turns the whole frame. Small turns let the alignment follow it from draw to draw.
_LARGEST_MOVES = np.append(np.full(N_TUNED_MOVES - 1, 8.0), 0.2)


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
        # A node may have a second, sharper home that warm-up never saw. These floors keep the integrator stable there.
        degrees = target.data.edges.degrees
        floors = np.concatenate([0.012 * prior[:n] * degrees, 0.04 * degrees, [0.0, 0.0]])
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
        self.move_steps = np.minimum(self.move_steps * np.exp(rate * (accepted - 0.4)), _LARGEST_MOVES)
        self.step_size = min(1.0, self.step_size * math.exp(rate * (transition.acceptance_rate - self.target_accept)))
        self._typical_prior += 0.05 * (self._prior_curvatures(target) - self._typical_prior)

        if self.iteration <= 0.8 * self.n_iterations:
            self._learn_curvatures(target, transition.gradient)
        elif self.iteration > 0.85 * self.n_iterations:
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
        last = int(0.8 * self.n_iterations)
        if self._window_count >= 10 and self.iteration in [last >> k for k in range(12)]:
            estimate = np.maximum(self._window_sum / self._window_count, 0)
            self.curvatures = (self._window_count * estimate + 3 * self.curvatures) / (self._window_count + 3)
            self.curvatures[-2:] = np.maximum(self.curvatures[-2:], 0.1)
            self._window_sum = 0.0
            self._window_count = 0
