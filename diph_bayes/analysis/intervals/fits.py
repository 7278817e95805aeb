"""DiPH's own parameters, plain or of a regression: what a fit says at others, and whether two fits share theirs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from diph_bayes.analysis.intervals.population import Population
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.point import Point
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import Sets

# From a `Point` of the plain model, or the `Parameters` of a regression, to what they say of the fit's subject.
View = Callable[[Any], EdgeDistribution | Population]

# Two settings of one fit may each have been saved and loaded, which can round their parameters.
_SAME = 1e-9


def view_of(result: Fit | EdgeDistribution) -> View:
    law = result.distribution if isinstance(result, Fit) else result
    if law.scale is None:
        return lambda point: EdgeDistribution(point.V, point.beta, point.alpha, law.nodes, law.nonempty, point.spread)
    predictors = np.ones(1)
    if isinstance(result, Fit) and result.regression is not None:
        if not result.regression.has_one_law:
            rows = Sets(result.hypergraph, result.regression.design.predictors).rows
            return partial(Population, rows=rows, nodes=law.nodes, nonempty=law.nonempty)
        predictors = result.regression.reference
    return partial(Parameters.law, predictors=predictors, nodes=law.nodes, nonempty=law.nonempty)


def parameters_of(fit: Fit) -> Point | Parameters:
    law = fit.distribution
    if fit.regression is not None:
        return fit.regression.parameters
    return Point(law.V, law.beta, law.alpha, law.size_spread)


def subject_of(fit: Fit) -> EdgeDistribution | Population:
    if fit.regression is None or fit.regression.has_one_law:
        return fit.distribution
    return view_of(fit)(fit.regression.parameters)


def same_estimate(a: Fit, b: Fit) -> bool:
    if (a.regression is None) != (b.regression is None):
        return False
    pairs = zip(map(np.asarray, parameters_of(a)), map(np.asarray, parameters_of(b)))
    return all(x.shape == y.shape and np.allclose(x, y, _SAME, _SAME) for x, y in pairs)
