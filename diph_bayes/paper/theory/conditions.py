"""The conditions under which Theorem 3 holds."""

from dataclasses import dataclass

import numpy as np

from diph_bayes.data.labels import Label, listing
from diph_bayes.errors import InputError
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution

# Singular values and cosines of unit rows below this count as zero. It is about the root of the machine's precision.
_NEGLIGIBLE = 1e-8
_BEYOND_THE_THEOREM = (
    "The theorem does not cover scale or covariates. For them this is ordinary likelihood theory, checked by"
    " simulation."
)


@dataclass(frozen=True, repr=False)
class Conditions:
    """`cut_off` holds the nodes outside the largest block of `V V'`, which is reducible unless there are none.

    `extended` is whether the model has `scale` or covariates, which the theorem does not cover.
    """

    enough_nodes: bool
    spans: bool
    cut_off: tuple[Label, ...]
    beta_positive: bool
    zero_alpha: tuple[Label, ...]
    zero_scale: tuple[Label, ...] = ()
    separated: tuple[Label, ...] = ()
    extended: bool = False

    @property
    def identified(self) -> bool:
        """Whether all that concerns the model as a whole holds; single alphas may still be at zero."""
        return self.enough_nodes and self.spans and self.beta_positive and not self.cut_off

    @property
    def ok(self) -> bool:
        return self.identified and not (self.zero_alpha or self.zero_scale or self.separated)

    def failures(self) -> list[str]:
        checks = [
            (self.enough_nodes, "The theorem needs n > 2d: there are too few nodes for this dimension."),
            (self.spans, "The rows of V do not span all d dimensions."),
            (not self.cut_off, f"V V' is reducible: {listing(self.cut_off)} are orthogonal to all other nodes."),
            (self.beta_positive, "beta is on the boundary, at zero, so V is not identified."),
            (not self.zero_alpha, f"alpha is on the boundary, at zero, for {listing(self.zero_alpha)}."),
            (not self.zero_scale, f"scale is on the boundary, at zero, for {listing(self.zero_scale)}."),
            (not self.separated, f"The covariates separate {listing(self.separated)}."),
        ]
        return [message for holds, message in checks if not holds]

    def __repr__(self) -> str:
        if self.extended:
            return "\n".join([*(self.failures() or ["The theorem's conditions carry over."]), _BEYOND_THE_THEOREM])
        return "\n".join(self.failures()) or "All conditions of the theorem hold."


def as_distribution(p: object) -> EdgeDistribution:
    law = getattr(p, "distribution", p)
    if not isinstance(law, EdgeDistribution):
        raise InputError(f"Expected an EdgeDistribution or a fit, not {type(p).__name__}.")
    return law


def _blocks(V: np.ndarray) -> np.ndarray:
    """Number the connected parts of the graph that joins rows which are not orthogonal, without building it."""
    block = np.full(len(V), -1)
    while (block < 0).any():
        members = np.arange(len(V)) == np.argmin(block)
        for _ in range(V.shape[1]):  # each round that adds rows also widens their span
            _, strengths, directions = np.linalg.svd(V[members], full_matrices=False)
            span = directions[strengths > _NEGLIGIBLE]
            members = (block < 0) & (np.linalg.norm(V @ span.T, axis=1) > _NEGLIGIBLE)
        block[members] = block.max() + 1
    return block


def check_conditions(p: EdgeDistribution | Fit) -> Conditions:
    """Check the conditions under which the MLE is asymptotically normal.

    Parameters
    ----------
    p
        An `EdgeDistribution`, or a fit.

    Returns
    -------
    Conditions
        It prints what fails, and `ok` says whether all hold. `enough_nodes` is whether n > 2d, `spans` whether the rows
        of V span all d dimensions, and `beta_positive` whether beta is above zero. `cut_off` holds the nodes outside
        the largest block of `V V'`, which is irreducible if there are none. `zero_alpha` holds the nodes whose alpha is
        zero, `zero_scale` likewise, and `separated` those that the covariates separate. `identified` says whether
        everything but those three holds. With a scale, the conditions concern the nodes whose scale is positive.

    References
    ----------
    Yu and Zhu (2025). Modeling hypergraphs with diversity and heterogeneous popularity. arXiv 2501.04251. Theorem 3.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
    >>> db.theory.check_conditions(p)
    All conditions of the theorem hold.
    >>> db.theory.check_conditions(db.EdgeDistribution(V, 0.0, [0.2] * 5))
    beta is on the boundary, at zero, so V is not identified.
    """
    law = as_distribution(p)
    regression = getattr(p, "regression", None)
    separated = () if regression is None else regression.separated
    if regression is not None and getattr(p, "d", None) == 0:  # nothing about V is claimed
        return Conditions(True, True, (), True, (), (), separated, extended=True)
    repelling = np.arange(len(law.nodes))
    if law.scale is not None and law.scale.any():
        repelling = np.flatnonzero(law.scale)
    V = law.V[repelling]
    n, d = V.shape
    block = _blocks(V)
    return Conditions(
        enough_nodes=n > 2 * d,
        spans=bool(np.linalg.matrix_rank(V, tol=_NEGLIGIBLE) == d),
        cut_off=tuple(law.nodes[i] for i in repelling[block != np.argmax(np.bincount(block))]),
        beta_positive=law.beta > 0 and (law.scale is None or bool(law.scale.any())),
        zero_alpha=p.zero_alpha if isinstance(p, Fit) else tuple(law.nodes[i] for i in np.flatnonzero(law.alpha == 0)),
        zero_scale=() if law.scale is None else tuple(law.nodes[i] for i in np.flatnonzero(law.scale == 0)),
        separated=separated,
        extended=law.scale is not None,
    )
