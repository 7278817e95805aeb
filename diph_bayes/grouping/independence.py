"""Independent nodes, as the baseline for gains and for the spread of sizes."""

import numpy as np
from scipy.optimize import brentq

from diph_bayes.core.jit import Array
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.grouping.mixture import Kernels, Mixture

_CLEARLY_LESS, _STANDARD_ERRORS = 0.8, 3.0
_FITTING_ROUNDS = 40


def _chances(frequency: Array, nonempty: bool) -> Array:
    """The chances that give these frequencies, once empty edges are left out if they are to be."""

    def excess(occupied: float) -> float:
        return float(-np.expm1(np.log1p(-occupied * frequency).sum()) / occupied - 1)

    if not nonempty or excess(1.0) >= 0:
        return frequency
    return frequency * (brentq(excess, 1e-6, 1.0) if excess(1e-6) > 0 else 1e-6)


def independent_nodes(hypergraph: Hypergraph, nonempty: bool, sizes: Array | None = None) -> Mixture:
    """Fitted to the nodes' frequencies, with half an edge for a node never seen, so that it stays possible."""
    n_nodes, n_edges = hypergraph.n_nodes, hypergraph.n_edges
    frequency = np.clip(hypergraph.degrees(), 0.5, n_edges - 0.5) / n_edges
    chances = _chances(frequency, nonempty and sizes is None)

    def model(odds: Array) -> Mixture:
        return Mixture(Kernels(odds[None], np.zeros(n_nodes), np.full(n_nodes, -1)), np.ones(1), nonempty, sizes)

    fitted = model(chances / (1 - chances))
    for _ in range(0 if sizes is None else _FITTING_ROUNDS):
        reached = np.clip(fitted.inclusions(fitted.condition([])), 1e-12, 1 - 1e-12)
        fitted = model(fitted.kernels.alpha[0] * np.sqrt(frequency * (1 - reached) / (reached * (1 - frequency))))
    return fitted


def sizes_vary_too_little(hypergraph: Hypergraph, nonempty: bool) -> bool:
    """Whether the variance of size is clearly below that of independent nodes, which would pass for repulsion."""
    if hypergraph.n_edges < 3:
        return False
    sizes, chances = (
        hypergraph.sizes(),
        _chances(np.minimum(hypergraph.degrees() / hypergraph.n_edges, 1 - 1e-12), nonempty),
    )
    occupied = -np.expm1(np.log1p(-chances).sum()) if nonempty else 1.0
    expected = (chances @ (1 - chances) + chances.sum() ** 2) / occupied - (chances.sum() / occupied) ** 2
    error = np.sqrt(2 / (len(sizes) - 1))
    return bool(sizes.var(ddof=1) < expected * min(_CLEARLY_LESS, np.exp(-_STANDARD_ERRORS * error)))
