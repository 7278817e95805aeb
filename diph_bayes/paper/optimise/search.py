"""One independent search for the highest of the likelihood's many local maxima.

This is iterated local search: perturb the best point by annealing or by a restart, climb to the nearest maximum, and
keep that if it is higher. So the value never falls, but nothing proves the last maximum global. The temperatures and
counts of sweeps below are heuristics, which trade time against the chance of missing the highest peak.
"""

from dataclasses import dataclass, field

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import agreement_margin
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.annealing import anneal, reseed, substitute_groups
from diph_bayes.paper.optimise.peaks import distinct_peaks
from diph_bayes.paper.optimise.projected import accelerated_ascent, mini_batch_ascent
from diph_bayes.paper.optimise.quasi_newton import polish
from diph_bayes.paper.point import Optimum, Point, empirical_odds, is_concentrated, random_point

# The nominal cost of moving every node once.
_SWEEP_IN_GRADIENTS = 10
# The budget of a search: so many gradients, but on large data no more than so many nominal seconds.
_SEARCH_GRADIENTS = 30_000
_LONGEST_SEARCH = 60.0
# While exploring, alpha stays above this share of a node's odds. Nearer zero, edges take the slower, stable path.
_EXPLORING_FLOOR = 1e-3
# Up to this many nodes, random restarts are cheap, and moves of single nodes are not enough; see `_scatter`.
_FEW_NODES = 30
# Above this many nodes, every other fresh start is annealed at a lower temperature; see `_fresh`.
_MANY_NODES = 500
# Nats over independent nodes, for each parameter, below which there is too little repulsion to try many groups.
_CLEAR_GAIN = 0.1
# Refining may overrun the budget by this factor, so that a search that has just spent it is still refined.
_REFINING_ALLOWANCE = 1.2
# Refining stops when it comes back to within this many nats, and so presumably to the same peak.
_SAME_PEAK = 0.01
# Restarts end after this many in a row have failed to gain this many nats. More patience finds rarer peaks.
_MOST_FAILED_RESTARTS = 8
_LEAST_RESTART_GAIN = 0.1


def search_budget(likelihood: Likelihood) -> float:
    return min(_SEARCH_GRADIENTS * likelihood.cost, _LONGEST_SEARCH)


@dataclass
class Search:
    """Anneal from spread-out and from concentrated positions, then keep whichever moves improve on the better.

    `budget` is in the nominal seconds of `Likelihood.cost`.
    """

    likelihood: Likelihood
    rng: np.random.Generator
    budget: float
    batch_size: int | None = None
    spent: float = 0.0
    seen: list[Optimum] = field(default_factory=list)

    def run(self, independent: Optimum) -> Optimum:
        problem = self.likelihood.problem
        best = self._fresh(independent.point, concentrated=False)
        if problem.d == 1:
            return best
        crowded = self._fresh(independent.point, concentrated=True)
        best = max(best, crowded, key=lambda optimum: optimum.value)
        if is_concentrated(best.point.V):
            repels_clearly = best.value - independent.value > _CLEAR_GAIN * problem.n_nodes * problem.d
            best = self._reseed_axes(best, n_groups=4 * problem.d if repels_clearly else 2)
        else:
            best = self._repeat_until_reproduced(best, independent.point)
        best = self.refine(best, attempts=2)
        return self._scatter(best, independent.point) if problem.n_nodes <= _FEW_NODES else best

    def glance(self, independent: Optimum) -> Optimum:
        """Only the two fresh starts of `run`, which take a small part of its time."""
        found = [self._fresh(independent.point, concentrated) for concentrated in (False, True)]
        return max(found, key=lambda optimum: optimum.value)

    def refine(self, best: Optimum, attempts: int) -> Optimum:
        """Reheat just enough to free the weakly held nodes, and cool slowly."""
        for _ in range(attempts):
            if self.spent > _REFINING_ALLOWANCE * self.budget or self.likelihood.problem.d == 1:
                break
            candidate = self._settle(best.point, np.geomspace(self.rng.uniform(0.4, 1), 0.04, 50))
            if abs(candidate.value - best.value) < _SAME_PEAK:
                break
            best = max(best, candidate, key=lambda optimum: optimum.value)
        return best

    def competing_peaks(self, best: Optimum) -> list[Optimum]:
        """`best`, and up to five peaks nearly as high in which other nodes do the repelling."""
        if not is_concentrated(best.point.V):
            return [best]
        return [kind[0] for kind in distinct_peaks([best, *self.seen])]

    def _settle(self, start: Point, temperatures: Array, iterations: int = 100) -> Optimum:
        likelihood = self.likelihood
        problem = self.likelihood.problem
        point = anneal(likelihood, start, temperatures, self.rng)
        if self.batch_size is not None:
            point = mini_batch_ascent(likelihood, point, self.batch_size, 5, self.rng)
        point = accelerated_ascent(likelihood, problem, point, 4, _EXPLORING_FLOOR).point
        self.spent += likelihood.cost * (_SWEEP_IN_GRADIENTS * len(temperatures) + 1.5 * iterations)
        self.seen.append(polish(likelihood, problem, point, 2, iterations // 2, _EXPLORING_FLOOR))
        return self.seen[-1]

    def _fresh(self, independent: Point, concentrated: bool, sweeps: int = 80, attempt: int = 0) -> Optimum:
        problem = self.likelihood.problem
        sweeps = int(np.clip(self.budget / 2 / (_SWEEP_IN_GRADIENTS * self.likelihood.cost), 40, sweeps))
        # Just above this temperature, order can spread but a random pattern cannot yet freeze.
        freezing = max(1.0, 0.2 * float(np.median(problem.edges.degrees)) ** 0.5)
        if concentrated:
            beta = 25 * float(np.clip(empirical_odds(problem).max(), 0.01, 1))
            start = random_point(problem, self.rng, beta, concentration=beta * problem.n_nodes / 3, like=independent)
            return self._settle(start, np.geomspace(1.6 * freezing, 0.6, sweeps // 2))
        if problem.n_nodes > _MANY_NODES and attempt % 2 == 0:
            # Among many nodes, few pairs ever meet, and a faint order survives only near the posterior's temperature.
            freezing = min(freezing, 1.1)
        start = random_point(problem, self.rng, 8 * problem.d / problem.n_nodes, like=independent)
        temperatures = np.geomspace(1.15 * freezing, 0.92 * freezing, sweeps)
        hot = anneal(self.likelihood, start, temperatures, self.rng, tight=True)
        self.spent += self.likelihood.cost * _SWEEP_IN_GRADIENTS * sweeps
        return self._settle(hot._replace(beta=2.5 * hot.beta), np.geomspace(freezing, 0.4, 30))

    def _repeat_until_reproduced(self, best: Optimum, independent: Point) -> Optimum:
        margin = agreement_margin(*best.point.V.shape)
        for attempt in range(1, 5):
            if self.spent > self.budget:
                break
            candidate = self._fresh(independent, concentrated=False, sweeps=500, attempt=attempt)
            reproduced = abs(candidate.value - best.value) < margin
            best = max(best, candidate, key=lambda optimum: optimum.value)
            if reproduced:
                break
        return best

    def _scatter(self, best: Optimum, independent: Point) -> Optimum:
        """Climb straight from scrambled points. With few nodes, each leans on the others too much to move alone."""
        problem = self.likelihood.problem
        failures = 0
        while failures < _MOST_FAILED_RESTARTS:
            if failures % 2:
                beta = float(np.mean(empirical_odds(problem)) * np.exp(self.rng.uniform(-2, 2.5)))
                start = random_point(problem, self.rng, beta, like=independent)
            else:
                start = random_point(problem, self.rng, best.point.beta, like=independent)
                kept = self.rng.permutation(problem.n_nodes)[self.rng.integers(1, 4) :]
                start.V[kept] = best.point.V[kept]
                start.alpha[kept] = best.point.alpha[kept]
            candidate = polish(self.likelihood, problem, start, 2, 60, _EXPLORING_FLOOR)
            failures = 0 if candidate.value > best.value + _LEAST_RESTART_GAIN else failures + 1
            best = max(best, candidate, key=lambda optimum: optimum.value)
        return best

    def _reseed_axes(self, best: Optimum, n_groups: int) -> Optimum:
        """Offer an axis to each group of substitutes in turn, until none has helped after a few tries each."""
        problem = self.likelihood.problem
        groups = substitute_groups(problem, n_groups)
        margin = agreement_margin(*best.point.V.shape)
        failures = 0
        turn = 0
        while failures < 3 * len(groups) and self.spent < self.budget:
            start = reseed(problem, best.point, groups[turn % len(groups)], self.rng)
            candidate = self._settle(start, np.geomspace(1, 0.3, 15), iterations=50)
            if best.value - 3 * margin < candidate.value:
                candidate = self._settle(candidate.point, np.geomspace(1, 0.2, 25))
            failures = 0 if candidate.value > best.value + margin else failures + 1
            best = max(best, candidate, key=lambda optimum: optimum.value)
            turn = turn + 1
        return best


def search(
    likelihood: Likelihood, independent: Optimum, rng: np.random.Generator, budget: float, batch_size: int | None = None
) -> Optimum:
    return Search(likelihood, rng, budget, batch_size).run(independent)
