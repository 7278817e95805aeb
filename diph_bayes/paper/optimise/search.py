"""One independent search for the highest of the likelihood's many local maxima."""

from dataclasses import dataclass, field

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import agreement_margin
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.annealing import anneal, reseed, rival_groups
from diph_bayes.paper.optimise.peaks import distinct_peaks
from diph_bayes.paper.optimise.projected import accelerated_ascent, mini_batch_ascent
from diph_bayes.paper.optimise.quasi_newton import polish
from diph_bayes.paper.point import Optimum, Point, empirical_odds, is_concentrated, random_point

_SWEEP_IN_GRADIENTS = 10
_SEARCH_GRADIENTS = 30_000
_LONGEST_SEARCH = 60.0
_EXPLORING_FLOOR = 1e-3
_FEW_NODES = 30
_MANY_NODES = 500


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
        rival = self._fresh(independent.point, concentrated=True)
        best = max(best, rival, key=lambda optimum: optimum.value)
        if is_concentrated(best.point.V):
            worthwhile = best.value - independent.value > 0.1 * problem.n_nodes * problem.d
            best = self._reseed_axes(best, n_groups=4 * problem.d if worthwhile else 2)
        else:
            best = self._repeat_until_reproduced(best, independent.point)
        best = self.refine(best, attempts=2)
        return self._scatter(best, independent.point) if problem.n_nodes <= _FEW_NODES else best

    def refine(self, best: Optimum, attempts: int) -> Optimum:
        """Temper only the weakly held nodes, and cool slowly."""
        for _ in range(attempts):
            if self.spent > 1.2 * self.budget or self.likelihood.problem.d == 1:
                break
            candidate = self._settle(best.point, np.geomspace(self.rng.uniform(0.4, 1), 0.04, 50))
            if abs(candidate.value - best.value) < 0.01:
                break
            best = max(best, candidate, key=lambda optimum: optimum.value)
        return best

    def rivals(self, best: Optimum) -> list[Optimum]:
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
        hot = anneal(
            self.likelihood, start, np.geomspace(1.15 * freezing, 0.92 * freezing, sweeps), self.rng, tight=True
        )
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
        while failures < 8:
            if failures % 2:
                beta = float(np.mean(empirical_odds(problem)) * np.exp(self.rng.uniform(-2, 2.5)))
                start = random_point(problem, self.rng, beta, like=independent)
            else:
                start = random_point(problem, self.rng, best.point.beta, like=independent)
                kept = self.rng.permutation(problem.n_nodes)[self.rng.integers(1, 4) :]
                start.V[kept] = best.point.V[kept]
                start.alpha[kept] = best.point.alpha[kept]
            candidate = polish(self.likelihood, problem, start, 2, 60, _EXPLORING_FLOOR)
            failures = 0 if candidate.value > best.value + 0.1 else failures + 1
            best = max(best, candidate, key=lambda optimum: optimum.value)
        return best

    def _reseed_axes(self, best: Optimum, n_groups: int) -> Optimum:
        """Offer an axis to each rival group in turn, until none has helped after a few tries each."""
        problem = self.likelihood.problem
        groups = rival_groups(problem, n_groups)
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
