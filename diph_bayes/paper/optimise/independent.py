"""The best fit with beta = 0, against which repulsion is judged."""

import numpy as np

from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.quasi_newton import BETA_RANGE, polish, snap
from diph_bayes.paper.point import Optimum, Point, empirical_odds
from diph_bayes.paper.problem import Problem


def independent_optimum(problem: Problem) -> Optimum:
    # The kernel is called in the problem's own dimension, so that it need not be compiled for another.
    likelihood = Likelihood(problem)
    rows = np.zeros((problem.n_nodes, problem.d))
    problem = problem.in_dimension(1)

    def objective(point: Point) -> tuple[float, Point]:
        value, gradient = likelihood(point._replace(V=rows, beta=0.0))
        return value, gradient._replace(V=rows[:, :1], beta=0.0)

    spread = 0.5 if problem.estimate_spread else problem.fixed_spread
    start = Point(np.ones((problem.n_nodes, 1)), BETA_RANGE[0], empirical_odds(problem), spread)
    best = polish(objective, problem, start)
    return snap(objective, problem, best._replace(point=best.point._replace(beta=0.0)))
