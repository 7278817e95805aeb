"""What is kept of a chain's state as one draw."""

from typing import Any

import numpy as np

from diph_bayes.grouping.law.mixture import Mixture
from diph_bayes.grouping.law.pooled import Law, PooledLaw
from diph_bayes.grouping.law.stratified import StratifiedLaw
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.pools import PoolState
from diph_bayes.grouping.tail import Tail
from diph_bayes.results.pooled_alpha import Pools

# A draw of up to this many cells is light enough as it is.
_UNROUNDED_CELLS = 10_000
# Rounding to m binary places errs by 0.21 / 2^m of the value, in root mean square. That may be this share of its sd.
_ERROR_OF_WHOLE = 0.21
_TOLERATED = 0.15
# With one binary place, a value could be off by a fifth. Single precision has the second figure.
_FEWEST_PLACES = 2
_PLACES = 23


def rounded(values: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """In single precision, without the digits that are noise if the logs have this precision. Zeros compress."""
    places = np.ceil(np.log2(_ERROR_OF_WHOLE / _TOLERATED * np.sqrt(precision, dtype=np.float32) + 1e-9))
    places = np.clip(places, _FEWEST_PLACES, _PLACES - 1).astype(np.uint32, order="C")
    dropped = _PLACES - places
    step = np.uint32(1) << dropped
    # Values thin out as they grow, and steps widen, so half a step alone would lose up to 0.3% on average.
    bits = values.astype(np.float32, order="C").view(np.uint32) + (step >> 1) + (step >> (places + 4))
    return (bits >> dropped << dropped).view(np.float32)


def _label_type(problem: GroupProblem) -> type[np.signedinteger]:
    """Beside a long tail the labels are a fifth of a draw. `kin` needs room to double them."""
    return np.int16 if problem.is_pooled and len(problem.own) < 2**14 else np.int32


def _pools(state: PoolState, chain: Chain, problem: GroupProblem, tail: Tail) -> Pools:
    n_nodes = problem.hypergraph.n_nodes
    exposure = state.volumes.T @ chain.cells.totals
    of_node = np.empty(n_nodes, _label_type(problem))
    scale = np.zeros(n_nodes, np.float32)
    of_node[problem.own] = -1 - np.arange(len(problem.own))
    of_node[tail.nodes] = state.pool
    scale[tail.nodes] = rounded(state.scale, state.scale_shape + np.diff(tail.starts))
    return Pools(rounded(state.rate, state.rate_shape + state.rate * exposure), of_node, scale)


def _over_all_nodes(problem: GroupProblem, values: Any, otherwise: np.number) -> np.ndarray:
    row = np.full(problem.hypergraph.n_nodes, otherwise)
    row[problem.own] = values
    return row


def kept_draw(chain: Chain, problem: GroupProblem) -> dict[str, Any]:
    """The inclusions and the log-likelihood are those of the numbers as they are kept."""
    kernels = chain.kernels()
    cells = chain.cells
    layout = problem.layout
    strata = problem.strata
    data = problem.hypergraph
    if problem.given_size:
        kernels = kernels.scaled_to(data.sizes().mean())
    if kernels.alpha.size > _UNROUNDED_CELLS:
        kernels = kernels.with_alpha(rounded(kernels.alpha, (cells.precision + cells.counts).T).astype(float))
    weights = strata.sizes @ chain.weights.by_stratum / strata.sizes.sum()
    full = Law(Mixture(kernels, weights, problem.nonempty, problem.size_law))
    popularity = kernels.alpha.astype(np.float32)
    kept: dict[str, Any] = {"alpha": popularity}
    if chain.pools and problem.tail:
        pools = _pools(chain.pools, chain, problem, problem.tail)
        full = PooledLaw(full.own, pools)
        kept = {"own_alpha": popularity, "pool_rate": pools.rate, "node_pool": pools.of_node, "node_scale": pools.scale}
    law = StratifiedLaw.of(full, strata, chain.weights.by_stratum, problem.size_laws)
    by_stratum = {"stratum_weights": chain.weights.by_stratum.astype(np.float32)} if len(strata) > 1 else {}
    return {
        **by_stratum,
        "inclusion": law.inclusions().astype(np.float32),
        "group": _over_all_nodes(problem, kernels.group, _label_type(problem)(-1)),
        "family": _over_all_nodes(problem, kernels.family, _label_type(problem)(-1)),
        "strength": _over_all_nodes(problem, kernels.strength, np.float32(0)),
        "coupling": _over_all_nodes(problem, kernels.coupling, np.float32(0)),
        **kept,
        "weights": weights,
        "theme_concentration": chain.weights.concentration,
        "log_strength_mu": float(chain.strength_law[0]),
        "log_strength_sigma": float(chain.strength_law[1] ** -0.5),
        "loglik": law.logp(layout) @ layout.edges.weights,
    }
