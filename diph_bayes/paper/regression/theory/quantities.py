"""The named quantities of a regression, with their derivatives in its local coordinates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.regression.averages import mean_inclusion
from diph_bayes.paper.regression.design.matrix import INTERCEPT
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.theory.coordinates import RegressionCoordinates
from diph_bayes.paper.theory.information import jacobian

# The estimates, their Jacobian, and which of them are held on a boundary.
Linearised = tuple[Array, Any, Any]


def coefficient_index(coordinates: RegressionCoordinates, nodes: pd.Index) -> pd.MultiIndex:
    return pd.MultiIndex.from_product(
        [[INTERCEPT, *coordinates.regression.design.terms], nodes], names=["term", "node"]
    )


def linearised(coordinates: RegressionCoordinates, quantity: str) -> Linearised:
    """Any quantity but L."""
    centre = coordinates.centre
    regression = coordinates.regression
    if quantity == "size_spread":
        return np.array([centre.spread]), np.eye(1, coordinates.size, coordinates.size - 1), ~coordinates.free[-1:]
    if quantity == "V":
        return (
            coordinates.V.ravel(),
            coordinates.by_node(coordinates.tangents, 0),
            np.repeat(centre.shares == 0, coordinates.d),
        )
    if quantity == "coefficients":
        change = regression.design.to_own_units
        by_node = coordinates.by_node(change @ coordinates.logistic.bases, coordinates.d)
        by_term = np.arange(by_node.shape[0]).reshape(coordinates.n, -1).T.ravel()
        return (change @ centre.coefficients).ravel(), by_node[by_term], False

    def value(point: Parameters) -> Array:
        if quantity != "inclusion":
            return np.atleast_1d(point.public(regression.reference)[("beta", "alpha", "scale").index(quantity)])
        if regression.has_one_law:
            return coordinates.law_of(point).marginals()
        return mean_inclusion(point, coordinates.sets.rows, coordinates.nonempty)

    estimate = value(centre)
    at_zero = (estimate == 0) | (quantity == "scale" and not centre.shares.any())
    return estimate, jacobian(coordinates, value), at_zero


def kernel_entries(point: Parameters, predictors: Array, rows: Integers, columns: Integers) -> Array:
    kernel = point.ensemble(predictors)
    products = np.sum(kernel.positions[rows] * kernel.positions[columns], axis=1)
    return np.asarray(products + (rows == columns) * kernel.alpha[rows])


def linearised_kernel(coordinates: RegressionCoordinates, rows: Integers, columns: Integers) -> Linearised:
    centre = coordinates.centre
    reference = coordinates.regression.reference
    estimate = kernel_entries(centre, reference, rows, columns)
    odds = centre.odds(reference)
    in_loadings = coordinates.chain_rule(centre)[:, :-1]
    in_log_odds = reference @ coordinates.logistic.bases
    # On the diagonal, the loadings and the own part add up to one however they move.
    factors = np.sqrt(odds[rows] * odds[columns]) * (rows != columns)
    derivatives = csr_array((len(rows), coordinates.size))
    for moved, other in [(rows, columns), (columns, rows)]:
        turning = factors[:, None] * np.einsum("md,mdk->mk", centre.loadings[other], in_loadings[moved])
        values = np.column_stack([turning, 0.5 * estimate[:, None] * in_log_odds[moved]])
        places = moved[:, None] * coordinates.width + np.arange(coordinates.width)
        starts = coordinates.width * np.arange(len(rows) + 1)
        derivatives += csr_array((values.ravel(), places.ravel(), starts), derivatives.shape)
    return estimate, derivatives, (rows != columns) & (centre.shares[rows] * centre.shares[columns] == 0)
