"""Comparing parameters that are identified only up to a rotation and the signs of the rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from diph_bayes.data.labels import index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law import alignment
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.theory.conditions import as_distribution


def align(V: ArrayLike, reference: ArrayLike) -> Array:
    """Rotate `V` and flip its rows to bring it closest to `reference`. The likelihood ignores both changes.

    Parameters
    ----------
    V
        A row for each node.
    reference
        The rows to match, in the same shape and order.

    Returns
    -------
    numpy.ndarray
        The aligned copy of `V`.

    Notes
    -----
    The result is `S V R`, where R is orthogonal and S is a diagonal matrix of signs. A local search chooses them to
    minimise the Frobenius distance to `reference`.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import numpy as np
    >>> reference = np.array([[1, 0], [0.8, 0.6], [0, 1]])
    >>> turned_and_flipped = [[0, 1], [0.6, -0.8], [-1, 0]]
    >>> np.allclose(db.theory.align(turned_and_flipped, reference), reference)
    True
    """
    V = checks.finite_array(V, "V", 2)
    reference = checks.finite_array(reference, "reference", 2)
    if V.shape != reference.shape:
        raise InputError(f"V has shape {V.shape}, but reference has shape {reference.shape}.")
    return alignment.align(V, reference)


def in_order_of(law: EdgeDistribution, nodes: tuple) -> EdgeDistribution:
    if set(law.nodes) != set(nodes):
        raise InputError("The two results have different nodes.")
    order = locate(nodes, index_labels(law.nodes))
    scale = None if law.scale is None else law.scale[order]
    return EdgeDistribution(law.V[order], law.beta, law.alpha[order], nodes, law.nonempty, law.size_spread, scale)


def _best_signs(V: Array, reference: Array) -> Array:
    """Flip single rows of an aligned V for as long as that brings `V V'` closer to `reference reference'`."""
    V = V.copy()
    own = np.sum(V**2, axis=1) * np.sum(reference**2, axis=1)
    while True:
        support = np.einsum("nd,de,ne->n", V, V.T @ reference, reference) - own
        if support.min() > -1e-12:
            return V
        V[np.argmin(support)] *= -1


def _mean_strength(law: EdgeDistribution) -> float:
    return law.beta if law.scale is None else law.beta * float(law.scale.mean())


def _scale_of(law: EdgeDistribution) -> Array:
    """With a mean of one, as a fit states it."""
    return np.ones(len(law.nodes)) if law.scale is None or not law.scale.any() else law.scale / law.scale.mean()


def losses(estimate: EdgeDistribution, truth: EdgeDistribution, *, relative: bool = True) -> dict[str, float]:
    """Measure the errors of an estimate as the paper does, up to the rotations and signs that the likelihood ignores.

    Parameters
    ----------
    estimate, truth
        Each is an `EdgeDistribution` or a fit. They need the same d and the same nodes, which are matched by name.
    relative
        Whether to divide each error by the norm of the true value.

    Returns
    -------
    dict
        The errors in "V", "beta", "alpha" and "L". Each is the Frobenius norm of the difference. Those in V and L are
        minimised over rotations and signs by a local search. If either has a scale there is "scale" too, and both are
        first restated so that their scales have a mean of one.

    References
    ----------
    Yu and Zhu (2025). Modeling hypergraphs with diversity and heterogeneous popularity. arXiv 2501.04251.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
    >>> estimate = db.EdgeDistribution(V, 1.1, [0.2] * 5, nodes=list("abcde"))
    >>> {name: round(error, 2) for name, error in db.theory.losses(estimate, p).items()}
    {'V': 0.0, 'beta': 0.1, 'alpha': 0.0, 'L': 0.09}
    """
    truth = as_distribution(truth)
    estimate = in_order_of(as_distribution(estimate), truth.nodes)
    aligned = align(estimate.V, truth.V)
    estimated_scale, true_scale = map(_scale_of, (estimate, truth))
    scaled = aligned * np.sqrt(estimated_scale)[:, None]
    positions = np.sqrt(_mean_strength(estimate)) * _best_signs(scaled, truth.V * np.sqrt(true_scale)[:, None])
    pairs: dict[str, tuple[Any, Any]] = {
        "V": (aligned, truth.V),
        "beta": (_mean_strength(estimate), _mean_strength(truth)),
        "alpha": (estimate.alpha, truth.alpha),
        "L": (positions @ positions.T + np.diag(estimate.alpha), truth.L()),
    }
    if estimate.scale is not None or truth.scale is not None:
        pairs["scale"] = estimated_scale, true_scale
    return {
        name: float(np.linalg.norm(np.subtract(*pair)) / (np.linalg.norm(pair[1]) if relative else 1))
        for name, pair in pairs.items()
    }
