"""One Markov chain of a regression: moves of the hyperparameters, and a NUTS transition, in turn.

The hyperparameters move twice: given the nodes' values, and then together with those values that the data hardly know.
Interweaving the two (Yu and Meng, 2011) mixes whether the data are weak or strong.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.likelihood import plain_array
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.regression.hyperpriors import Families
from diph_bayes.paper.regression.likelihood.rows import Rows
from diph_bayes.paper.regression.likelihood.total import RegressionLikelihood
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.paper.regression.sampler import density
from diph_bayes.paper.regression.sampler.density import LOG_ODDS, LOGIT, Model, State, Steps
from diph_bayes.paper.regression.sampler.tuning import Gradient, Tuning
from diph_bayes.paper.regression.tree import draw_of
from diph_bayes.paper.sampler.chain import STATISTICS, Block
from diph_bayes.paper.sampler.nuts import MAX_DEPTH, Transition
from diph_bayes.running.parallel import checkpoint

# Until the masses are roughly known, long trajectories are wasted.
_EARLY_ITERATIONS = 50
_EARLY_DEPTH = 5
# Random-walk steps on each family's sd, given its values. They cost no likelihood, and this many give a fresh draw.
_SD_STEPS = 8
# A start's shares and log-odds are brought within these, since an optimum on a boundary is far out in the prior's tail.
_START_SHARES = (0.02, 0.95)
_START_LOG_ODDS = 12.0
_START_SPREAD = 0.1
# For the budgets of `Run`. A chain uses the quick rule, and makes fewer Metropolis moves than `Run` allows for.
_COST_SHARE = 0.35
_NOTHING = np.empty((0, 0))


class Posterior:
    """The density of one problem, in the form that `Run` hands to each chain."""

    def __init__(self, problem: RegressionProblem, families: Families) -> None:
        self.problem = problem
        self.families = families
        self.likelihood = RegressionLikelihood(problem)
        self.cost = _COST_SHARE * self.likelihood.cost
        self.determinants = self.likelihood.determinants
        self.pointers = self.determinants.pointer, density.normaliser_pointer()
        arrays: list[Any] = [np.require(array, requirements=["C", "A", "W"]) for array in problem.sets.rows]
        self.model = Model(
            self.determinants.data,
            Rows(*arrays),
            plain_array(problem.sets.totals),
            problem.nonempty,
            problem.d > 0,
            families.log_beta,
            families.log_spread,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self.problem, self.families)

    def value(self, state: State) -> float:
        """With the hyperpriors."""
        value = density.log_posterior(*self.pointers, self.model, state, _NOTHING, _NOTHING)[0]
        return float(value + self.families.log_density(state.means, np.log(state.sds)).sum())

    def gradient(self, state: State) -> tuple[float, Gradient]:
        """The log-likelihood, and the gradient of the log density."""
        arrays = np.zeros(state.V.shape), np.zeros(state.values.shape)
        _, loglik, in_spread = density.log_posterior(*self.pointers, self.model, state, *arrays)
        return loglik, Gradient(*arrays, in_spread)


def parameters_of(state: State, repels: bool) -> Parameters:
    logits = state.values[LOGIT] if repels else np.full(len(state.V), -np.inf)
    loadings = np.sqrt(expit(logits))[:, None] * state.V
    return Parameters(loadings, expit(-logits), state.values[1:], float(np.exp(state.log_spread)))


def _family_values(values: Array, repels: bool) -> Array:
    """With log alpha in place of the log-odds."""
    values = values.copy()
    values[LOG_ODDS] -= repels * np.logaddexp(0, values[LOGIT])
    return values


def start_near(optimum: Parameters, families: Families, repels: bool, rng: np.random.Generator) -> State:
    """Bring an optimum of the likelihood in from the boundaries, and guess hyperparameters that suit it."""
    point = optimum.normalised()
    V = normalise_rows(np.where(point.shares[:, None] > 0, point.V, rng.normal(size=point.loadings.shape)))
    if V.shape[1] == 1:
        V = np.abs(V)
    values = np.vstack([logit(np.clip(point.shares, *_START_SHARES)), point.coefficients])
    values[LOG_ODDS] = np.clip(values[LOG_ODDS], -_START_LOG_ODDS, _START_LOG_ODDS)
    mean, sd = families.log_spread
    log_spread = float(np.log(max(point.spread, _START_SPREAD))) if sd else mean
    return State(plain_array(V), values, log_spread, *families.suited_to(_family_values(values, repels)))


@dataclass
class Chain:
    """All of a chain's state, so that any worker can carry it on."""

    state: State
    adaptation: Tuning
    rng: np.random.Generator

    def _draw_hyperparameters(self, posterior: Posterior) -> None:
        """Given the values: each mean exactly, and each sd by Metropolis steps."""
        families = posterior.families
        values = _family_values(self.state.values, posterior.model.repels)
        n = values.shape[1]
        means = families.draw_means(values.mean(axis=1), self.state.sds / np.sqrt(n), self.rng)
        squares = np.sum((values - means[:, None]) ** 2, axis=1)

        def log_density(log_sds: Array) -> Array:
            return families.log_density(means, log_sds) - n * log_sds - 0.5 * squares * np.exp(-2 * log_sds)

        log_sds = np.log(self.state.sds)
        for _ in range(_SD_STEPS):
            proposal = log_sds + families.is_free[1] * self.rng.normal(0, 1.7 / np.sqrt(n), len(means))
            is_accepted = -self.rng.exponential(size=len(means)) < log_density(proposal) - log_density(log_sds)
            log_sds = np.where(is_accepted, proposal, log_sds)
        self.state = self.state._replace(means=means, sds=np.exp(log_sds))

    def _carry_values(self, posterior: Posterior) -> Array:
        """Shift each family's mean, and stretch its sd. A value follows by its prior's share of its precision."""
        shares = self.adaptation.prior_shares()
        accepted = np.zeros(self.adaptation.move_steps.shape)
        present = posterior.value(self.state)
        for is_stretch, family in zip(*np.nonzero(posterior.families.is_free)):
            state = self.state
            values, means, sds = state.values.copy(), state.means.copy(), state.sds.copy()
            step = self.adaptation.move_steps[is_stretch, family] * self.rng.normal()
            log_jacobian = 0.0
            if is_stretch:
                deviations = _family_values(state.values, posterior.model.repels)[family] - means[family]
                values[family] += deviations * np.expm1(shares[family] * step)
                sds[family] *= np.exp(step)
                log_jacobian = step * shares[family].sum()
            else:
                values[family] += shares[family] * step * sds[family]
                means[family] += step * sds[family]
            proposal = state._replace(values=values, means=means, sds=sds)
            value = posterior.value(proposal)
            if -self.rng.exponential() < value - present + log_jacobian:
                self.state = proposal
                present = value
                accepted[is_stretch, family] = 1
        return accepted

    def _move_by_nuts(self, posterior: Posterior) -> Transition:
        tuned = self.adaptation
        state = self.state
        d = state.V.shape[1]
        roots = tuned.roots(state.sds)
        roots[:, LOGIT] *= posterior.model.repels
        spread_step = (posterior.families.log_spread[1] > 0) / np.sqrt(tuned.spread_curvature)
        steps = Steps(roots, float(spread_step), tuned.shear)
        start = np.concatenate([state.V.ravel(), np.zeros(state.values.size + 1)])
        # What does not move has no mass, or its momentum would keep the trajectory from ever turning.
        moves = np.append(np.abs(roots).sum(axis=1) > 0, spread_step > 0)
        inverse_mass = np.concatenate([np.repeat(tuned.inverse_row_masses(), d), moves])
        depth = _EARLY_DEPTH if tuned.iteration < min(_EARLY_ITERATIONS, tuned.n_iterations) else MAX_DEPTH
        arguments = posterior.model, state, steps, self.rng, start, inverse_mass, tuned.step_size, depth
        self.state, result = density.move_by_nuts(*posterior.pointers, *arguments)
        return result  # type: ignore[no-any-return]

    def step(self, posterior: Posterior) -> Transition:
        checkpoint()
        self._draw_hyperparameters(posterior)
        accepted = self._carry_values(posterior)
        result = self._move_by_nuts(posterior)
        posterior.determinants.raise_any_failure()
        if not self.adaptation.finished:
            self.adaptation.learn(self.state, posterior.gradient(self.state)[1], result.acceptance_rate, accepted)
        return result


def advance(chain: Chain, posterior: Posterior, n_draws: int, thin: int, keep: bool = True) -> tuple[Chain, Block]:
    """As for the plain model. A draw is what `regression_tree` takes."""
    columns: dict[str, list[Any]] = defaultdict(list)
    for _ in range(n_draws):
        steps = [chain.step(posterior) for _ in range(thin)]
        if not keep:
            continue
        statistics = steps[-1]._asdict() | {"step_size": chain.adaptation.step_size}
        statistics["diverging"] = any(step.diverging for step in steps)
        point = parameters_of(chain.state, posterior.model.repels)
        statistics["loglik"] = posterior.likelihood(point)[0]
        draw = {name: statistics[name] for name in STATISTICS}
        draw |= draw_of(point, posterior.problem) | {"V": chain.state.V}
        for name, value in (draw | {"means": chain.state.means, "sds": chain.state.sds}).items():
            columns[name].append(value)
    return chain, {name: np.array(values) for name, values in columns.items()}
