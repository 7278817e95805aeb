"""What the delta method needs of DiPH around an estimate: its coordinates, their covariance, and its boundaries."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from diph_bayes.analysis.intervals.fits import view_of
from diph_bayes.analysis.intervals.population import Population
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.point import Point
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.theory.coordinates import RegressionCoordinates
from diph_bayes.paper.theory.coordinates import Coordinates
from diph_bayes.paper.theory.covariance import AsymptoticCovariance
from diph_bayes.paper.theory.factor import Factor

# A step of central differences is 0.0001 of the distance over which its coordinate matters. This many are half of it.
_STEPS_IN_REACH = 5000
# A regression's coordinates are angles and log-odds, in which that distance is about 1.
_REGRESSION_REACH = 0.5


class LocalModel(NamedTuple):
    """Coordinates around `law`, and the covariance of their estimate.

    `steps` are for central differences, and zero for a coordinate that is held. `reach` is how far each can move while
    the law stays valid and smooth. `released` has, for each parameter on a boundary, the law about one standard error
    inside it. `doubt` is any reason that fails every quantity.
    """

    law: EdgeDistribution | Population
    law_at: Callable[[Array], EdgeDistribution | Population]
    steps: Array
    reach: Array
    factor: Factor
    released: dict[str, EdgeDistribution | Population]
    doubt: str | None


def _reach(coordinates: Coordinates | RegressionCoordinates) -> Array:
    reach = np.full(coordinates.size, _REGRESSION_REACH)
    if isinstance(coordinates, Coordinates):
        reach = _STEPS_IN_REACH * coordinates.steps()
        reach[coordinates.alpha_index] = coordinates.centre.alpha / 2
    spread = coordinates.centre.spread
    reach[-1] = min(spread / 2, MAX_SIZE_SPREAD - spread)
    return reach


def _with(values: Array, at: int, value: float) -> Array:
    copy = values.copy()
    copy[at] = value
    return copy


def _alphas_released(point: Point, marginals: Array, n_edges: int) -> Iterator[tuple[str, int, Point]]:
    # The standard error of a node's odds, had it been seen once more.
    errors = np.sqrt(n_edges * marginals + 1) / n_edges / np.maximum(1 - marginals, 1 / n_edges) ** 1.5
    for node in np.flatnonzero(point.alpha == 0).tolist():
        yield "alpha", node, point._replace(alpha=_with(point.alpha, node, errors[node]))


def _shares_released(point: Parameters, marginals: Array, n_edges: int) -> Iterator[tuple[str, int, Parameters]]:
    """A node's share of repulsion is known no better than its count."""
    errors = 1 / np.sqrt(n_edges * marginals + 4)
    shares = point.shares
    for node in np.flatnonzero((point.own == 0) | ((shares == 0) & shares.any())).tolist():
        name, share = ("scale", errors[node]) if shares[node] == 0 else ("alpha", 1 - errors[node])
        loadings = point.V * np.sqrt(_with(shares, node, share))[:, None]
        yield name, node, point._replace(loadings=loadings, own=_with(point.own, node, 1 - share))


def _odds_released(
    coordinates: RegressionCoordinates, predictors: Array, n_edges: int
) -> Iterator[tuple[str, int, Parameters]]:
    """For the nodes whose odds at these predictors ran to zero or infinity, as if one set had said otherwise."""
    point = coordinates.centre
    log_odds = predictors @ point.coefficients
    shifts = np.clip(log_odds, -np.log(n_edges), np.log(n_edges)) - log_odds
    for node in np.flatnonzero(coordinates.logistic.leaning(predictors[None])[0]).tolist():
        coefficients = point.coefficients.copy()
        coefficients[0, node] += shifts[node] or 1.0
        yield "odds", node, point._replace(coefficients=coefficients)


def _released(
    result: Fit | EdgeDistribution, coordinates: Coordinates | RegressionCoordinates, marginals: Array, n_edges: int
) -> dict[str, Point | Parameters]:
    found: list[tuple[str, int, Point | Parameters]] = []
    if isinstance(coordinates, Coordinates):
        found += _alphas_released(coordinates.centre, marginals, n_edges)
    else:
        found += _shares_released(coordinates.centre, marginals, n_edges)
        if isinstance(result, Fit) and result.regression is not None and result.regression.has_one_law:
            found += _odds_released(coordinates, result.regression.reference, n_edges)
    released = {f"{name}[{coordinates.law.nodes[node]!r}]": point for name, node, point in found}
    if isinstance(result, Fit) and result.spread_estimated and coordinates.centre.spread == 0:
        # The spread adds its square times the mean size, as a share, to the variance of size.
        variance = np.sqrt(2 / n_edges) / max(marginals.sum(), 1)
        released["size_spread"] = coordinates.centre._replace(spread=np.sqrt(variance))
    return released


def _doubt(result: Fit | EdgeDistribution) -> str | None:
    if not isinstance(result, Fit) or result.d == 0:
        return None
    if result.beta_boundary:
        return f"beta ran to {result.beta_boundary}, which is a boundary"
    if result.independent_aic <= result.aic:
        return "independent nodes fit as well by AIC, so beta may be zero, which is a boundary"
    return None


def local_model(result: Fit | EdgeDistribution, covariance: AsymptoticCovariance) -> LocalModel:
    """The covariance may be that of another setting of the same fit."""
    assert covariance.n_edges is not None
    view = view_of(result)
    coordinates = covariance.coordinates
    law = view(coordinates.centre)
    root, _, flat = covariance.factor
    precision = np.sqrt(covariance.n_edges)
    released = _released(result, coordinates, law.marginals(), covariance.n_edges)
    return LocalModel(
        law=law,
        law_at=lambda offset: view(coordinates.move(offset)),
        steps=coordinates.steps() * coordinates.free,
        reach=_reach(coordinates),
        factor=covariance.factor._replace(root=root / precision, flat=flat / precision),
        released={name: view(point) for name, point in released.items()},
        doubt=_doubt(result),
    )
