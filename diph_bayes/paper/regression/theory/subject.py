"""What the theory is asked about: a fit with `scale` or a formula, or a distribution with a scale."""

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.regression.design.matrix import Design
from diph_bayes.paper.regression.estimate import Regression
from diph_bayes.paper.regression.logistic import Logistic, logistic_regressions
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import Sets
from diph_bayes.paper.regression.theory.coordinates import RegressionCoordinates


def regression_coordinates(
    p: Fit | EdgeDistribution, data: Hypergraph | None, estimate_spread: bool
) -> RegressionCoordinates:
    """`data` may be left out if there are no terms. Otherwise its covariates are the fit's, or its own file's."""
    law = p.distribution if isinstance(p, Fit) else p
    if data is None:
        data = Hypergraph([law.nodes[:1]], law.nodes)
    if isinstance(p, Fit) and p.regression is not None:
        regression = p.regression
        estimate_spread &= p.spread_estimated
    else:
        regression = Regression(Design.of(data, None, None), Parameters.of_law(law))
    design = regression.design
    if not design.terms:
        is_possible = np.where(law.marginals() > 0 if data.n_edges == 1 else data.degrees() > 0, 1.0, 0.0)
        logistic = Logistic(regression.parameters.coefficients, np.ones((data.n_nodes, 1, 1)), is_possible[:, None])
        sets = Sets(data, np.ones((data.n_edges, 1)))
    else:
        assert isinstance(p, Fit)
        is_fitted = data.ids == p.hypergraph.ids and data == p.hypergraph
        sets = Sets(data, design.predictors if is_fitted else design.predictors_of(data, None))
        logistic = logistic_regressions(sets)
    return RegressionCoordinates(regression, sets, logistic, law.nonempty, estimate_spread)
