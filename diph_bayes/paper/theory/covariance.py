"""The asymptotic covariance of the MLE, kept as a factor in local coordinates."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import FitWarning, InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.point import Point
from diph_bayes.paper.regression.likelihood.total import SetScorer
from diph_bayes.paper.regression.theory import information as regression_information
from diph_bayes.paper.regression.theory import quantities as regression_quantities
from diph_bayes.paper.regression.theory.coordinates import RegressionCoordinates
from diph_bayes.paper.regression.theory.subject import regression_coordinates
from diph_bayes.paper.theory.conditions import Conditions, as_distribution, check_conditions
from diph_bayes.paper.theory.coordinates import Coordinates
from diph_bayes.paper.theory.factor import Factor, invert
from diph_bayes.paper.theory.information import all_edges, curvature, edge_scores, jacobian, score_second_moment
from diph_bayes.paper.theory.scatter import customer_loads, has_clusters, scatter

# Up to here there are at most 65,536 possible edges, which is fewer than would be simulated.
ENUMERATE_UP_TO = 16
# That is a million edges, and each further node doubles the time and the memory.
_MOST_ENUMERATED = 20
# Rows of covariates are enumerated one at a time, so only the time grows: to about a minute here.
_MOST_OUTCOMES = 2**24
# The information is a dense matrix, of 400 MB at this size, and inverting it takes several such.
MOST_PARAMETERS = 7000
# The dense covariance grows as n^4, so it is refused before it can exhaust the memory.
_MOST_DENSE_BYTES = 2e9
# The error of a simulated information grows with the parameters for each edge, and the time with the edges.
_SIMULATIONS_A_PARAMETER = 400
_SIMULATIONS_RANGE = (2e5, 6e5)
# The Monte Carlo error is a mean over the coordinates, so up to about this many stand for them all.
_PROBES = 300
_QUANTITIES = ("beta", "alpha", "V", "L", "inclusion", "size_spread")
_REGRESSION_QUANTITIES = (*_QUANTITIES, "scale", "coefficients")


@dataclass(frozen=True, eq=False, repr=False)
class AsymptoticCovariance:
    """The covariance of `sqrt(n_edges) * (estimate - truth)`, as `asymptotic_covariance` returns it.

    Attributes
    ----------
    kind
        "expected", "observed" or "sandwich".
    n_edges
        The number of edges that the standard errors are for, or None if none was given.
    conditions
        The result of `check_conditions` at these parameters.
    monte_carlo_error
        The typical relative error of a standard error. It is zero unless edges were simulated.
    coordinates, factor
        The local coordinates around the parameters, and a square root of the covariance in them. They are internal.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
    >>> covariance = db.theory.asymptotic_covariance(p, n_edges=1000)
    >>> covariance.kind, covariance.rank, covariance.monte_carlo_error
    ('expected', 10, 0.0)
    """

    kind: str
    n_edges: int | None
    conditions: Conditions
    monte_carlo_error: float
    coordinates: Coordinates | RegressionCoordinates
    factor: Factor

    @property
    def rank(self) -> int:
        """The rank of `dense()`: `n d + 1 - d (d - 1) / 2` when the conditions hold.

        `scale` adds n - 1. Each term of a formula adds n, though those coefficients are not in `dense()`.
        """
        return self.factor.root.shape[1] - int(self.coordinates.free[-1])

    def dense(self) -> Array:
        """Build the covariance of `sqrt(n_edges) vec(L)`, as in Theorem 3.

        Returns
        -------
        numpy.ndarray
            A square matrix with a row for each of the `n (n + 1) / 2` distinct entries of L, in the order of
            `numpy.triu_indices`. It is limited to 2 GB, which is 177 nodes.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
        >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
        >>> db.theory.asymptotic_covariance(p).dense().shape
        (15, 15)
        """
        n = self.coordinates.n
        size = 8 * (n * (n + 1) // 2) ** 2
        if size > _MOST_DENSE_BYTES:
            raise InputError(
                f"The dense covariance on {n:,} nodes is too large: {size / 1e9:,.0f} GB of memory. "
                "Use standard_errors or intervals, which do not need it."
            )
        root = self._kernel(*np.triu_indices(n))[1] @ self.factor.root
        return root @ root.T

    def standard_errors(self, quantity: str, pairs: Iterable[Iterable[Label]] | None = None) -> pd.Series:
        """Give the standard errors of a quantity, which are the `sd` column of `intervals`.

        Parameters
        ----------
        quantity
            "beta", "alpha", "V" (aligned), "inclusion", "size_spread" or "L"; with `scale` or a formula, also "scale"
            or "coefficients". With a formula, alpha, beta, scale and L are those at the terms' means, and inclusion is
            the mean over the fitted sets, unless `at_covariates` chose the covariates.
        pairs
            For "L", the entries that are wanted, as pairs of labels.

        Returns
        -------
        pandas.Series
            A standard error for each entry. It is NaN for a parameter at zero, and infinite for a quantity that the
            data do not determine.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
        >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
        >>> covariance = db.theory.asymptotic_covariance(p, n_edges=1000)
        >>> covariance.standard_errors("inclusion").round(3).to_dict()
        {'a': 0.015, 'b': 0.014, 'c': 0.014, 'd': 0.014, 'e': 0.015}
        """
        return self.intervals(quantity, pairs)["sd"]

    def intervals(
        self, quantity: str, pairs: Iterable[Iterable[Label]] | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """Give Wald intervals for a quantity. The covariance must know the number of edges.

        Parameters
        ----------
        quantity
            "beta", "alpha", "V" (aligned), "inclusion", "size_spread" or "L"; with `scale` or a formula, also "scale"
            or "coefficients". With a formula, alpha, beta, scale and L are those at the terms' means, and inclusion is
            the mean over the fitted sets, unless `at_covariates` chose the covariates.
        pairs
            For "L", the entries that are wanted, as pairs of labels.
        level
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each entry, with its `estimate`, its standard error `sd`, and the interval from `lower` to
            `upper`. `regular` is false where the theorem does not apply, or a positive parameter is within two standard
            errors of zero. A parameter at zero gets no standard error and no interval.

        Notes
        -----
        The interval is `estimate ± z sd`, where z is the normal quantile and `sd` comes from the delta method. It is
        cut at zero for a positive parameter, and also at one for "inclusion".

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
        >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
        >>> covariance = db.theory.asymptotic_covariance(p, n_edges=1000)
        >>> covariance.intervals("L", pairs=[("a", "b")]).round(2).to_dict("records")
        [{'estimate': 0.8, 'sd': 0.11, 'lower': 0.61, 'upper': 0.99, 'regular': True}]
        """
        if self.n_edges is None:
            raise InputError("Standard errors need the number of edges: give asymptotic_covariance edges or n_edges.")
        tail = checks.interval_tails(level)[1]
        index, estimate, derivatives, at_zero = self._linearised(quantity, pairs)
        sd = np.where(at_zero, np.nan, self.factor.standard_deviations(derivatives) / np.sqrt(self.n_edges))
        lower = estimate - ndtri(tail) * sd
        upper = estimate + ndtri(tail) * sd
        # A coefficient is identified whether or not V is.
        regular = np.isfinite(sd) & (self.conditions.identified or quantity == "coefficients")
        if quantity not in ("V", "L", "coefficients"):
            lower, upper = (np.clip(x, 0, 1 if quantity == "inclusion" else np.inf) for x in (lower, upper))
            regular &= estimate > 2 * sd
        return pd.DataFrame({"estimate": estimate, "sd": sd, "lower": lower, "upper": upper, "regular": regular}, index)

    def _linearised(self, quantity: str, pairs: Iterable[Iterable[Label]] | None) -> tuple[pd.Index, Array, Any, Any]:
        """An index, the estimates, their Jacobian, and which of them are held on a boundary."""
        coordinates = self.coordinates
        law = coordinates.law
        known = _QUANTITIES if isinstance(coordinates, Coordinates) else _REGRESSION_QUANTITIES
        if quantity not in known:
            raise InputError(f"quantity must be one of {', '.join(map(repr, known))}, not {quantity!r}.")
        nodes = pd.Index(law.nodes, name="node", tupleize_cols=False)
        if quantity == "L":
            position = index_labels(law.nodes)
            entries = [[locate([label], position)[0] for label in pair] for pair in (() if pairs is None else pairs)]
            if not entries or any(len(entry) != 2 for entry in entries):
                raise InputError("Name the entries of L that you want, as pairs=[(node, node), ...].")
            rows, columns = np.array(entries).T
            index = pd.MultiIndex.from_arrays([nodes[rows], nodes[columns]], names=["node", "other"])
            return index, *self._kernel(rows, columns)
        index = nodes
        if quantity in ("beta", "size_spread"):
            index = pd.Index([quantity])
        elif quantity == "V":
            index = pd.MultiIndex.from_product([nodes, range(coordinates.d)], names=["node", "axis"])
        if isinstance(coordinates, Coordinates):
            return index, *_linearised(coordinates, quantity)
        if quantity == "coefficients":
            index = regression_quantities.coefficient_index(coordinates, nodes)
        return index, *regression_quantities.linearised(coordinates, quantity)

    def _kernel(self, rows: Integers, columns: Integers) -> tuple[Array, Any, Any]:
        if isinstance(self.coordinates, RegressionCoordinates):
            return regression_quantities.linearised_kernel(self.coordinates, rows, columns)
        law = self.coordinates.law
        estimate = law.beta * np.sum(law.V[rows] * law.V[columns], axis=1) + (rows == columns) * law.alpha[rows]
        at_zero = (law.beta == 0) | ((rows == columns) & (law.alpha[rows] == 0))
        return estimate, self.coordinates.kernel_jacobian(rows, columns), at_zero

    def __repr__(self) -> str:
        error = f", Monte Carlo error {self.monte_carlo_error:.1%}" if self.monte_carlo_error > 0 else ""
        return f"Asymptotic covariance ({self.kind}) of rank {self.rank:,}{error}\n{self.conditions}"


def _linearised(coordinates: Coordinates, quantity: str) -> tuple[Array, Any, Any]:
    law = coordinates.law
    if quantity in ("beta", "size_spread"):
        at = np.array([coordinates.size - 1 - (quantity == "beta")])
        return np.array([getattr(law, quantity)]), coordinates.selection(at), ~coordinates.free[at]
    if quantity == "alpha":
        return law.alpha, coordinates.selection(coordinates.alpha_index), law.alpha == 0
    if quantity == "V":
        return law.V.ravel(), coordinates.row_jacobian(), law.beta == 0

    def marginals(point: Point) -> Array:
        return point.ensemble.marginals(*point.ensemble.scale_mixture(point.spread, law.nonempty))

    return law.marginals(), jacobian(coordinates, marginals), law.marginals() == 0


def asymptotic_covariance(
    p: EdgeDistribution | Fit,
    edges: Edges | None = None,
    *,
    kind: str = "expected",
    seed: Seed = None,
    n_edges: int | None = None,
    n_simulations: int | None = None,
    exact: bool | None = None,
    estimate_spread: bool = True,
) -> AsymptoticCovariance:
    """Find the large-sample covariance of the MLE at `p`, for up to 7,000 parameters.

    Parameters
    ----------
    p
        The parameters, as an `EdgeDistribution`. A fit will do, and then supplies the edges as well, and any
        covariates.
    edges, n_edges
        The data, or for "expected" just how many edges it has.
    kind
        "expected" inverts the Fisher information, as in Theorem 3. "observed" inverts the Hessian on the data.
        "sandwich" combines that with the scatter of the edges' scores, and stays valid when the model is wrong. If the
        edges have customers, it is clustered by them.
    seed
        The seed of the edges that "expected" simulates.
    exact, n_simulations
        Whether "expected" enumerates all edges, or else how many it simulates. By default it enumerates them up to 16
        nodes, unless `n_simulations` is given. Each doubling of the distinct rows of covariates counts as one more
        node.
    estimate_spread
        Whether a positive `size_spread` counts as estimated, rather than known.

    Returns
    -------
    AsymptoticCovariance
        Its methods `intervals`, `standard_errors` and `dense` give the figures.

    Warns
    -----
    FitWarning
        If the theorem's conditions fail.

    Notes
    -----
    Let H be minus the mean Hessian of an edge's log-probability, and J the mean outer product of its score. "expected"
    is `J^-1` with the mean under the model. With means over the data, "observed" is `H^-1`, and "sandwich" is
    `H^-1 J H^-1`. Each inverse leaves out the rotations of V, which the likelihood ignores, and any parameter at zero.

    Theorem 3 does not cover `scale` or covariates. The same formulas then rest on ordinary likelihood theory, and on
    the simulations in docs/regression.md.

    References
    ----------
    Yu and Zhu (2025). Modeling hypergraphs with diversity and heterogeneous popularity. arXiv 2501.04251.

    White (1982). Maximum likelihood estimation of misspecified models. Econometrica 50.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
    >>> db.theory.asymptotic_covariance(p, n_edges=1000)
    Asymptotic covariance (expected) of rank 10
    All conditions of the theorem hold.
    """
    covariance = quiet_covariance(p, edges, kind, seed, n_edges, n_simulations, exact, estimate_spread)
    if not covariance.conditions.ok:
        warnings.warn(" ".join(covariance.conditions.failures()), FitWarning, stacklevel=2)
    return covariance


def quiet_covariance(
    p: EdgeDistribution | Fit,
    edges: Edges | None,
    kind: str,
    seed: Seed = None,
    n_edges: int | None = None,
    n_simulations: int | None = None,
    exact: bool | None = None,
    estimate_spread: bool = True,
) -> AsymptoticCovariance:
    law = as_distribution(p)
    edges = getattr(p, "hypergraph", None) if edges is None else edges
    if kind not in ("expected", "observed", "sandwich"):
        raise InputError(f"kind must be 'expected', 'observed' or 'sandwich', not {kind!r}.")
    if (count := n_coordinates(p)) > MOST_PARAMETERS:
        raise InputError(f"The model has {count:,} parameters, and the covariance is limited to {MOST_PARAMETERS:,}.")
    data = None
    if edges is not None:
        data = as_hypergraph(edges, law.nodes)
        n_edges = data.n_edges if n_edges is None else n_edges
    if n_edges is not None:
        n_edges = checks.whole_number(n_edges, "The number of edges", 1)
    if kind != "expected" and data is None:
        raise InputError(f"kind={kind!r} needs the edges.")
    coordinates: Coordinates | RegressionCoordinates
    if law.scale is None:
        coordinates = Coordinates(law, estimate_spread)
    else:
        coordinates = regression_coordinates(p, data, estimate_spread)

    if exact is None:
        exact = is_enumerable(coordinates) and n_simulations is None

    error = 0.0
    if data is not None and kind != "expected":
        factor = _from_data(coordinates, data, kind == "sandwich")
    elif exact:
        factor = _enumerated(coordinates)
    else:
        if n_simulations is None:
            n_simulations = int(np.clip(_SIMULATIONS_A_PARAMETER * count, *_SIMULATIONS_RANGE))
        n_simulations = checks.whole_number(n_simulations, "n_simulations", 2)
        factor, error = _simulated(coordinates, n_simulations, checks.generator(seed))
    if isinstance(coordinates, RegressionCoordinates):
        factor = factor._replace(flat=np.column_stack([factor.flat, coordinates.separating()]))
    return AsymptoticCovariance(kind, n_edges, check_conditions(p), error, coordinates, factor)


def n_coordinates(p: EdgeDistribution | Fit) -> int:
    law = as_distribution(p)
    regression = getattr(p, "regression", None)
    n_terms = 0 if regression is None else len(regression.design.terms)
    return law.V.size + (0 if law.scale is None else len(law.nodes) * (1 + n_terms))


def _n_outcomes(coordinates: Coordinates | RegressionCoordinates) -> int:
    """The possible edges, times the rows of covariates."""
    return int(2**coordinates.n) * (1 if isinstance(coordinates, Coordinates) else len(coordinates.sets.rows.matrix))


def is_enumerable(coordinates: Coordinates | RegressionCoordinates) -> bool:
    return bool(_n_outcomes(coordinates) <= 2**ENUMERATE_UP_TO)


def _enumerated(coordinates: Coordinates | RegressionCoordinates) -> Factor:
    if coordinates.n > _MOST_ENUMERATED:
        raise InputError(f"exact=True enumerates 2^n edges, and is limited to {_MOST_ENUMERATED} nodes.")
    if isinstance(coordinates, Coordinates):
        return invert(score_second_moment(coordinates, all_edges(coordinates)), coordinates)
    if _n_outcomes(coordinates) > _MOST_OUTCOMES:
        raise InputError(
            f"exact=True enumerates 2^n edges for each row of covariates, up to {_MOST_OUTCOMES:,} in all."
        )
    return invert(regression_information.enumerated_information(coordinates), coordinates)


def _from_data(coordinates: Coordinates | RegressionCoordinates, data: Hypergraph, sandwich: bool) -> Factor:
    if isinstance(coordinates, Coordinates):
        logp = coordinates.law.logp(data)
    else:
        logp = SetScorer(coordinates.sets, coordinates.nonempty)(coordinates.centre)
    if not np.isfinite(logp).all():
        raise InputError("Some of the edges are impossible under these parameters.")
    if isinstance(coordinates, Coordinates):
        factor = invert(curvature(coordinates, pack(data)[0]), coordinates)
    else:
        factor = invert(regression_information.curvature(coordinates), coordinates)
    if not sandwich:
        return factor
    values, vectors = np.linalg.eigh(factor.root.T @ _score_scatter(coordinates, data) @ factor.root)
    roots = np.sqrt(np.maximum(values, 1e-12))
    return Factor(factor.root @ (vectors * roots), (vectors / roots).T @ factor.whitener, factor.flat)


def _score_scatter(coordinates: Coordinates | RegressionCoordinates, data: Hypergraph) -> Array:
    if isinstance(coordinates, RegressionCoordinates):
        return scatter(regression_information.set_scores(coordinates, coordinates.sets), customer_loads(data))
    if has_clusters(data):
        return scatter(edge_scores(coordinates, data), customer_loads(data))
    return score_second_moment(coordinates, pack(data)[0])


def _simulated(
    coordinates: Coordinates | RegressionCoordinates, count: int, rng: np.random.Generator
) -> tuple[Factor, float]:
    def half() -> Array:
        if isinstance(coordinates, RegressionCoordinates):
            return regression_information.simulated_information(coordinates, count // 2, rng)
        return score_second_moment(coordinates, pack(coordinates.law.sample(count // 2, seed=rng))[0])

    first = half()
    second = half()
    second -= first
    second /= 2
    first += second
    factor = invert(first, coordinates)
    # Half the difference between the halves is as large as the error of their mean; carry it through the inverse.
    probes = np.flatnonzero(coordinates.free)[:: 1 + coordinates.size // _PROBES]
    covariances = factor.root @ factor.root[probes].T
    variances = np.maximum(covariances[probes, np.arange(len(probes))], 1e-300)
    changes = np.einsum("pk,pk->k", covariances, second @ covariances) / variances
    return factor, float(np.sqrt(np.mean(changes**2)) / 2)
