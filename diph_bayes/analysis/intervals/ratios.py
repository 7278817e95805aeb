"""The likelihood ratio of DiPH against independent nodes, in the data and in data that are drawn from the null."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.precompile import compile_search
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.quasi_newton import polish
from diph_bayes.paper.optimise.search import Search, search, search_budget
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.design.matrix import Design
from diph_bayes.paper.regression.optimise.mle import Fitter
from diph_bayes.paper.regression.optimise.search import Meetings, glance
from diph_bayes.paper.regression.problem import RegressionProblem, Sets

# Ratios this close are tied, as those at beta = 0 are but for the optimiser's tolerance.
_TIE = 0.02


def on_seen_nodes(problem: Problem, data: Hypergraph) -> Problem:
    """A node that never occurs would cap beta, and a scarce one goes missing from many simulated data sets."""
    incidence = data.incidence()[:, np.flatnonzero(data.degrees())]
    seen = Hypergraph.from_indices(incidence.indptr, incidence.indices, range(incidence.shape[1]))
    return replace(problem, hypergraph=seen, edges=pack(seen)[0])


def _with_scale(problem: Problem) -> Fitter:
    design = Design.of(problem.hypergraph, None, None)
    return Fitter(RegressionProblem(problem, problem.d, design, Sets(problem.hypergraph, design.predictors)))


def quick_ratio(problem: Problem, scale: bool, rng: np.random.Generator) -> float:
    if scale:
        fitter = _with_scale(problem)
        null = fitter.independent
        meetings = Meetings.of(fitter.problem, null.point)
        gain = glance(fitter.likelihood, fitter.logistic.steps, meetings, null.point, rng).value - null.value
    else:
        independent = independent_optimum(problem)
        gain = Search(Likelihood(problem), rng, budget=0).glance(independent).value - independent.value
    return float(2 * max(gain, 0))


def full_ratio(problem: Problem, scale: bool, rng: np.random.Generator) -> float:
    if scale:
        fitter = _with_scale(problem)
        return float(2 * (fitter.maximum(1, rng, None, False)[0].value - fitter.independent.value))
    compile_search(problem.d)
    likelihood = Likelihood(problem)
    independent = independent_optimum(problem)
    found = search(likelihood, independent, rng, search_budget(likelihood))
    return float(2 * (polish(likelihood, problem, found.point).value - independent.value))


class Null(NamedTuple):
    """Some data, its fit of independent nodes, and whether the alternative has a scale for each node."""

    problem: Problem
    law: EdgeDistribution
    scale: bool

    @classmethod
    def of(cls, problem: Problem, scale: bool) -> Self:
        V, _, alpha, spread = independent_optimum(problem).point
        return cls(problem, EdgeDistribution(V, 0.0, alpha, None, problem.nonempty, spread), scale)

    def simulated_ratio(self, rng: np.random.Generator) -> float:
        data = self.law.sample(self.problem.n_edges, seed=rng)
        if np.count_nonzero(data.degrees()) < 2:
            return 0.0
        return quick_ratio(on_seen_nodes(self.problem, data), self.scale, rng)


def reaches(ratio: float, observed: float) -> bool:
    return ratio >= observed - _TIE
