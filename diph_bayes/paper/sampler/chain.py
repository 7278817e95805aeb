"""One Markov chain: node moves, hyperparameter moves and a NUTS transition, in turn.

This is Metropolis-within-Gibbs (Tierney, 1994). Each move leaves the posterior invariant, and so does their cycle.
Tuning stops at the end of warm-up.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from diph_bayes.numerics.jit import Array, axes_of
from diph_bayes.paper.law.alignment import canonical
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.node_moves import NO_RESTRAINTS, NodePrior, sweep
from diph_bayes.paper.point import Point, empirical_odds, inclusion, is_concentrated, rough_concentration
from diph_bayes.paper.sampler.adaptation import Adaptation
from diph_bayes.paper.sampler.hyper_moves import update_hyperparameters
from diph_bayes.paper.sampler.log_posterior import Hyperpriors, Target, to_point, to_position
from diph_bayes.paper.sampler.nuts import MAX_DEPTH, Transition, transition
from diph_bayes.running.parallel import checkpoint

# Each variable and statistic, with the draws along the first axis.
Block = dict[str, np.ndarray]
STATISTICS = ("loglik", "energy", "acceptance_rate", "n_steps", "tree_depth", "diverging", "step_size")
# The nominal cost of moving every node and then the hyperparameters, for budgets of work.
SWEEP_IN_GRADIENTS = 20
# Proposals for a node in a sweep: one full cycle of the kinds of move, which share the cost of isolating the node.
_NODE_TRIES = 10
_NO_NODES = np.empty(0, dtype=int)
# The limit on step size times steps. Longer trajectories cost more than the Metropolis moves that do their work.
_LONGEST_TRAJECTORY = 10.0
# Up to this many nodes, gradients are cheap enough for trajectories five times as long.
_FEW_NODES = 50
# Until the masses are roughly known, long trajectories are wasted, so the first iterations use shallow trees.
_EARLY_ITERATIONS = 50
_EARLY_DEPTH = 4
# A tree may always grow this deep, so that a large step size does not reduce NUTS to a random walk.
_LEAST_DEPTH_LIMIT = 3
# The sweeps that carry a chain from a peak of the likelihood into the posterior around it. Too few leave the peak's
# overfitting in place, and every peak that is compared pays for more.
_SETTLING_SWEEPS = 40
# The acceptance rate for the short chains that precede the real ones. It is the usual default of Stan and PyMC.
SHORT_CHAIN_ACCEPT = 0.8
# A start lies within this many sds of each prior's mean, since an optimum on a boundary is far out in the tail.
START_SDS = 2.5


def plausible_start(likelihood: Likelihood, hyper: Hyperpriors, optimum: Point) -> tuple[Point, NodePrior]:
    """Bring an optimum of the likelihood in from the boundaries, and guess hyperparameters that suit it."""

    def within(value: float, prior: tuple[float, float]) -> float:
        return float(np.clip(value, prior[0] - START_SDS * prior[1], prior[0] + START_SDS * prior[1]))

    V = canonical(optimum.V)
    beta = math.exp(within(math.log(max(optimum.beta, 1e-300)), hyper.log_beta))
    concentration = 0.1
    if is_concentrated(V):
        V[:, 1:] *= math.sqrt(max(optimum.beta / beta, 1))
        V /= np.linalg.norm(V, axis=1, keepdims=True)
        concentration += rough_concentration(V)
    alpha = np.clip(optimum.alpha, 0.1 * empirical_odds(likelihood.problem), 10 * empirical_odds(likelihood.problem))
    prior = NodePrior(
        math.exp(within(math.log(concentration), hyper.log_concentration)),
        within(np.log(alpha).mean(), hyper.alpha_mu),
        math.exp(within(math.log(np.log(alpha).std() + 0.1), hyper.log_alpha_sigma)),
    )
    spread = math.exp(within(math.log(max(optimum.spread, 1e-300)), hyper.log_spread))
    return Point(np.ascontiguousarray(V), beta, alpha, spread), prior


@dataclass
class Chain:
    """All of a chain's state, so that any worker can carry it on."""

    hyperpriors: Hyperpriors
    point: Point
    prior: NodePrior
    adaptation: Adaptation
    rng: np.random.Generator

    @classmethod
    def begin(
        cls,
        likelihood: Likelihood,
        hyper: Hyperpriors,
        optimum: Point,
        tune: int,
        accept: float,
        rng: np.random.Generator,
    ) -> Chain:
        degrees = likelihood.edges.degrees
        n_edges = likelihood.problem.n_edges
        curvatures = np.concatenate([degrees, degrees, [n_edges, n_edges]])
        return cls(hyper, *plausible_start(likelihood, hyper, optimum), Adaptation(tune, accept, curvatures), rng)

    def _target(self, likelihood: Likelihood) -> Target:
        return Target(likelihood.data, self.hyperpriors, self.prior, *self.point.V.shape)

    def move_nodes(self, likelihood: Likelihood, restraints: Array = NO_RESTRAINTS, power: float = 1.0) -> float:
        """Return the work done by the `restraints`. They and the likelihood's `power` are as in `sweep`."""
        checkpoint()
        V, beta, alpha, spread = self.point
        self.point = Point(V.copy(), beta, alpha.copy(), spread)
        data = likelihood.problem.nonempty, likelihood.edges, likelihood.memberships
        return sweep(axes_of(V.shape[1]), self.rng, *self.point, *data, self.prior, power, _NODE_TRIES, restraints)

    def move_hyperparameters(self, likelihood: Likelihood, held: np.ndarray = _NO_NODES) -> np.ndarray:
        """Return which moves were accepted. The nodes in `held` keep their alpha, here and in `move_by_nuts`."""
        shares = self.adaptation.prior_shares()
        shares[len(self.point.alpha) + held] = 0
        arguments = self._target(likelihood), self.rng, self.point, self.adaptation.move_steps.copy(), shares
        self.point, self.prior, accepted = update_hyperparameters(likelihood.pointer, *arguments)
        likelihood.raise_any_failure()
        return accepted

    def move_by_nuts(self, likelihood: Likelihood, held: np.ndarray = _NO_NODES) -> Transition:
        """One transition of NUTS."""
        target = self._target(likelihood)
        tuned = self.adaptation
        position = to_position(self.point, self.prior.concentration)
        # With many nodes, the Metropolis moves cross the few slow directions more cheaply than long trajectories do.
        longest = _LONGEST_TRAJECTORY * (1 if target.n > _FEW_NODES else 5) / tuned.step_size
        depth = _EARLY_DEPTH
        if tuned.iteration >= min(_EARLY_ITERATIONS, tuned.n_iterations):
            depth = int(np.clip(np.log2(longest), _LEAST_DEPTH_LIMIT, MAX_DEPTH))
        inverse_mass = tuned.inverse_mass(target)
        inverse_mass[target.n * target.d + held] = 0
        result = transition(likelihood.pointer, target, self.rng, position, inverse_mass, tuned.step_size, depth)
        likelihood.raise_any_failure()
        self.point = to_point(result.position, target)
        return result

    def settle(self, likelihood: Likelihood) -> None:
        """Burn in from a peak by the Metropolis moves alone, since NUTS has not been tuned."""
        for _ in range(_SETTLING_SWEEPS):
            self.move_nodes(likelihood)
            self.move_hyperparameters(likelihood)

    def step(self, likelihood: Likelihood) -> Transition:
        self.move_nodes(likelihood)
        accepted = self.move_hyperparameters(likelihood)
        result = self.move_by_nuts(likelihood)
        if not self.adaptation.finished:
            self.adaptation.learn(self._target(likelihood), result, accepted)
        return result


def advance(chain: Chain, likelihood: Likelihood, n_draws: int, thin: int, keep: bool = True) -> tuple[Chain, Block]:
    """Make `n_draws * thin` steps and keep every `thin`-th. A draw diverges if any of its steps did."""
    columns: dict[str, list[Any]] = defaultdict(list)
    for _ in range(n_draws):
        steps = [chain.step(likelihood) for _ in range(thin)]
        if not keep:
            continue
        draw = {**chain.point._asdict(), **chain.prior._asdict(), **steps[-1]._asdict()}
        draw |= {"step_size": chain.adaptation.step_size, "diverging": any(step.diverging for step in steps)}
        draw["loglik"] = likelihood.value(chain.point)
        draw["inclusion"] = inclusion(chain.point, likelihood.problem)
        for name in (*Point._fields, *NodePrior._fields, "inclusion", *STATISTICS):
            columns[name].append(draw[name])
    return chain, {name: np.array(values) for name, values in columns.items()}
