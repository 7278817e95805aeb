"""One setting of the parameters, as the optimisers and samplers pass it around."""

from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.problem import Problem

# Rows count as crowded if their mean squared cosine with the main axis is above this. Uniform rows give 1 / d.
_CROWDED_COS2 = 0.8
# The median of a chi-squared is about 0.455 with one degree of freedom, and about d - 1.55 with d - 1.
_CHI2_MEDIAN = 0.455
_CHI2_MEDIAN_SHIFT = 1.55


class Point(NamedTuple):
    V: Array
    beta: float
    alpha: Array
    spread: float

    @property
    def ensemble(self) -> Ensemble:
        return Ensemble.of(self.V, self.beta, self.alpha)

    def whitener(self) -> Array:
        """The matrix W with `W' W = N^-1`."""
        return self.ensemble.log_dets(np.ones(1))[1][0]

    def leverages(self) -> Array:
        """`b' N^-1 b` for each node: the part of its odds of inclusion that comes from its position."""
        return self.beta * np.sum((self.V @ self.whitener().T) ** 2, axis=1)


class Optimum(NamedTuple):
    """Where an optimiser stopped. `gradient_norm` is the largest projected gradient, in nats a standard error."""

    point: Point
    value: float
    gradient_norm: float
    converged: bool
    reason: str


def inclusion(point: Point, problem: Problem) -> Array:
    """P(i in E) for each node."""
    return point.ensemble.marginals(*point.ensemble.scale_mixture(point.spread, problem.nonempty))


def empirical_odds(problem: Problem) -> Array:
    """Each node's odds of being in an edge, kept off zero and infinity."""
    return (problem.edges.degrees + 0.5) / (problem.n_edges - problem.edges.degrees + 0.5)


def random_point(
    problem: Problem, rng: np.random.Generator, beta: float, like: Point, concentration: float = 0
) -> Point:
    """Random positions, with alpha lowered so that each node stays about as frequent as under `like`."""
    V = rng.normal(size=(problem.n_nodes, problem.d))
    V[:, 0] *= np.sqrt(1 + concentration)
    odds = np.clip(like.alpha, 0.2 * empirical_odds(problem), 5 * empirical_odds(problem))
    point = Point(normalise_rows(V), beta, odds, max(like.spread, 0.2 * problem.estimate_spread))
    return point._replace(alpha=np.maximum(odds - point.leverages(), 0.2 * odds))


def alpha_scales(problem: Problem, odds: Array) -> Array:
    """Roughly the standard error of each alpha, given the node's odds."""
    return odds * np.sqrt((1 + odds) / (problem.edges.degrees + 1))


def is_concentrated(V: Array) -> bool:
    """Whether most rows crowd around one direction."""
    return V.shape[1] > 1 and bool(np.linalg.eigvalsh(V.T @ V)[-1] > _CROWDED_COS2 * len(V))


def rough_concentration(V: Array) -> float:
    """The concentration whose median angle from the first axis is about that of the rows."""
    if V.shape[1] == 1:
        return 0.0
    off_pole = float(np.clip(np.median(np.sum(V[:, 1:] ** 2, axis=1)), 1e-9, 1))
    return max(0.0, (V.shape[1] - _CHI2_MEDIAN_SHIFT) / _CHI2_MEDIAN * (1 - off_pole) / off_pole - 1)
