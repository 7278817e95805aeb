"""What the delta method and the bootstrap need of DiPH at one setting of its parameters."""

from dataclasses import dataclass, replace

import numpy as np

from diph_bayes.analysis.intervals.bootstrap import Refitted
from diph_bayes.analysis.intervals.delta import LocalModel
from diph_bayes.analysis.intervals.variants import changed
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.quasi_newton import polish, snap
from diph_bayes.paper.point import Point, empirical_odds, random_point
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.theory.coordinates import Coordinates
from diph_bayes.paper.theory.covariance import AsymptoticCovariance, quiet_covariance

# A size spread of zero is a stationary point, so a refit starts from this one.
_SPREAD_OFF_ZERO = 0.1
# A step of central differences is 0.0001 of the distance over which its coordinate matters. This many are half of it.
_STEPS_IN_REACH = 5000


def _law(point: Point, like: EdgeDistribution) -> EdgeDistribution:
    return EdgeDistribution(point.V, point.beta, point.alpha, like.nodes, like.nonempty, point.spread)


def _released(law: EdgeDistribution, n_edges: int, spread_estimated: bool) -> dict[str, EdgeDistribution]:
    marginals = law.marginals()
    # The standard error of a node's odds, had it been seen once more.
    errors = np.sqrt(n_edges * marginals + 1) / n_edges / np.maximum(1 - marginals, 1 / n_edges) ** 1.5
    released = {}
    for node in np.flatnonzero(law.alpha == 0):
        alpha = law.alpha.copy()
        alpha[node] = errors[node]
        released[f"alpha[{law.nodes[node]!r}]"] = changed(law, alpha=alpha)
    if spread_estimated and law.size_spread == 0:
        # The spread adds its square times the mean size, as a share, to the variance of size.
        variance = np.sqrt(2 / n_edges) / max(marginals.sum(), 1)
        released["size_spread"] = changed(law, size_spread=np.sqrt(variance))
    return released


def _reach(coordinates: Coordinates) -> Array:
    law = coordinates.law
    reach = _STEPS_IN_REACH * coordinates.steps()
    reach[coordinates.alpha_index] = law.alpha / 2
    reach[-1] = min(reach[-1], MAX_SIZE_SPREAD - law.size_spread)
    return reach


def _local_model(covariance: AsymptoticCovariance, spread_estimated: bool, doubt: str | None) -> LocalModel:
    coordinates = covariance.coordinates
    law = coordinates.law
    n_edges = covariance.n_edges or 1
    root, _, flat = covariance.factor
    return LocalModel(
        law=law,
        law_at=lambda offset: _law(coordinates.move(offset), law),
        steps=coordinates.steps() * coordinates.free,
        reach=_reach(coordinates),
        factor=covariance.factor._replace(root=root / np.sqrt(n_edges), flat=flat / np.sqrt(n_edges)),
        released=_released(law, n_edges, spread_estimated),
        doubt=doubt,
    )


def around_fit(fit: Fit, kind: str, n_edges: int | None) -> LocalModel:
    covariance = quiet_covariance(
        fit.distribution, fit.hypergraph, kind, n_edges=n_edges, estimate_spread=fit.spread_estimated
    )
    return _local_model(covariance, fit.spread_estimated, fit.beta_boundary and f"beta ran to {fit.beta_boundary}")


def around_distribution(law: EdgeDistribution, n_edges: int, rng: np.random.Generator) -> LocalModel:
    """With the expected information. A positive size spread counts as estimated."""
    return _local_model(quiet_covariance(law, None, "expected", rng, n_edges), False, None)


def same_estimate(a: Fit, b: Fit) -> bool:
    names = "V", "beta", "alpha", "size_spread"
    alike = all(np.array_equal(getattr(a.distribution, name), getattr(b.distribution, name)) for name in names)
    return alike and a.hypergraph == b.hypergraph


@dataclass(frozen=True)
class Refit:
    """Fit some of a fit's sets with its options, from its estimate."""

    problem: Problem
    law: EdgeDistribution
    independent: bool

    @classmethod
    def of(cls, fit: Fit) -> "Refit":
        law = fit.distribution
        # Without the sets' labels, which every resample would copy.
        data = Hypergraph.from_indices(fit.hypergraph.indptr, fit.hypergraph.indices, range(len(law.nodes)))
        problem = Problem.of(data, law.V.shape[1], law.nonempty, fit.spread_estimated or law.size_spread)
        return cls(problem, law, fit.d == 0)

    def __call__(self, rows: Integers, rng: np.random.Generator) -> Refitted:
        data = self.problem.hypergraph.take(rows)
        problem = replace(self.problem, hypergraph=data, edges=pack(data)[0])
        if self.independent:
            best = independent_optimum(problem)
        else:
            likelihood = Likelihood(problem)
            best = snap(likelihood, problem, polish(likelihood, problem, self._start(problem, rng)))
        return Refitted([_law(best.point, self.law)], best.converged)

    def _start(self, problem: Problem, rng: np.random.Generator) -> Point:
        law = self.law
        spread = law.size_spread or _SPREAD_OFF_ZERO * problem.estimate_spread
        start = Point(law.V, law.beta, law.alpha, spread)
        if law.beta > 0:
            return start
        # At beta = 0, V means nothing and no gradient leads away.
        return random_point(problem, rng, float(empirical_odds(problem).min()) / 2, like=start)._replace(spread=spread)
