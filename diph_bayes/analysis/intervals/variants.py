"""Laws that are made from a given one, to learn how a user's function behaves."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.simulate import normalise_rows

Law = EdgeDistribution | GroupDistribution

_ARGUMENTS = {
    EdgeDistribution: ("V", "beta", "alpha", "nodes", "nonempty", "size_spread", "scale"),
    GroupDistribution: ("group", "strength", "alpha", "weights", "nodes", "nonempty", "sizes", "family", "coupling"),
}
# An event that one extreme law in seven shows is missed by all of these with a chance of 0.2%.
_N_EXTREMES = 40
# The sd of the log of a parameter among the extremes, which takes probabilities close to both 0 and 1.
_EXTREME_SD = 2.5


def changed[L: Law](law: L, **changes: Any) -> L:
    arguments = {name: getattr(law, name) for name in _ARGUMENTS[type(law)]}
    return type(law)(**arguments | changes)  # type: ignore[return-value]


def in_other_frames(law: Law) -> Iterator[Law]:
    """The same distribution, with V rotated and reflected, or with the themes and groups numbered otherwise."""
    if isinstance(law, GroupDistribution):
        group, family = (np.where(numbers < 0, -1, numbers + 1) for numbers in (law.group, law.family))
        yield changed(law, group=group, family=family, alpha=np.roll(law.alpha, 1, 0), weights=np.roll(law.weights, 1))
        return
    d = law.V.shape[1]
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    yield changed(law, V=law.V @ turn)
    yield changed(law, V=-law.V)


def with_other_signs(law: Law) -> Iterator[Law]:
    """The same distribution with some rows of V flipped. Any two rows part in at least one of these."""
    if isinstance(law, EdgeDistribution):
        rows = np.arange(len(law.V))
        for bit in range((len(rows) - 1).bit_length()):
            yield changed(law, V=law.V * (-1) ** (rows[:, None] >> bit & 1))


def reordered(law: Law, nodes: Sequence[Label]) -> Law:
    """The same distribution, with its nodes in this order."""
    order = locate(nodes, index_labels(law.nodes))
    names = ("V", "scale") if isinstance(law, EdgeDistribution) else ("group", "strength", "family", "coupling")
    by_node = {name: getattr(law, name)[order] for name in names if getattr(law, name) is not None}
    return changed(law, nodes=nodes, alpha=law.alpha[..., order], **by_node)


def extremes(law: Law) -> Iterator[Law]:
    """Laws of the same model and nodes, from far corners of its parameters."""
    rng = np.random.default_rng(0)

    def far(*shape: int) -> np.ndarray:
        return np.asarray(np.exp(_EXTREME_SD * (rng.normal() + rng.normal(size=shape))))

    for _ in range(_N_EXTREMES):
        alpha = far(*law.alpha.shape)
        if isinstance(law, GroupDistribution):
            yield changed(law, alpha=alpha, strength=far(len(law.nodes)))
            continue
        V = normalise_rows(rng.normal(size=law.V.shape))
        spread = rng.uniform(0, 2) if law.size_spread else 0.0
        scale = None if law.scale is None else far(len(law.nodes))
        yield changed(law, V=V, beta=far(), alpha=alpha, size_spread=spread, scale=scale)
