"""Whether chains over groups and themes have converged, judged only on what relabelling leaves alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import add

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import triu
from scipy.special import logsumexp

from diph_bayes.core.jit import Array
from diph_bayes.core.packing import pack
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.pairs import PROBABLE, meetings, sharing, strongest
from diph_bayes.results.convergence import USABLE_ESS, USABLE_RHAT, Convergence, _rhat_and_ess

_MOST_NODES, _PAIRED_NODES, _PAIRED_NODES_BY_SIZE, _STRONG_PAIRS = 1500, 15, 6, 20
_COMPARED_EDGES, _COMPARED_DRAWS = 500, 24
_SURE = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class GroupConvergence(Convergence):
    """Beside R-hat and ESS, how far the chains differ.

    `theme_gap` is the root mean square difference that two chains make to an edge's log-probability, and `own_gap` the
    same between two sets of draws from one chain. Of the `sure_pairs` that some chain puts at 0.9 or more, another puts
    `disputed_pairs` below 0.1.
    """

    theme_gap: float
    own_gap: float
    sure_pairs: int
    disputed_pairs: int

    def advice(self) -> list[str]:
        figures = f"worst R-hat {self.max_rhat:.3f}, smallest bulk ESS {self.min_ess:,.0f}"
        verdict = "converged" if self.ok else "have NOT converged"
        lines = [f"The chains {verdict}: {figures}, in {self.n_chains} x {self.n_draws:,} draws."]
        if self.interrupted:
            lines.append("Sampling was interrupted, and only the draws finished by then were kept.")
        if np.isnan(self.max_rhat):
            return [*lines, "There are too few draws to judge. Raise draws."]
        if not self.mixed:
            failing = (self.table["rhat"] > USABLE_RHAT) | (self.table["ess"] < USABLE_ESS)
            lines.append(
                f"{failing.sum():,} of the {len(failing):,} quantities checked fall short, most of all {self._worst()}."
                " Raise draws or thin before trusting their intervals."
            )
        if self.n_chains == 1:
            return [*lines, "One chain cannot reveal other groupings or themes; run four."]
        lines.append(
            f"The chains are pooled, though each has its own themes: an edge's log-probability differs by "
            f"{self.theme_gap:.2f} nats between chains, and by {self.own_gap:.2f} within one."
        )
        if self.disputed_pairs:
            lines.append(
                f"They dispute {self.disputed_pairs:,} of the {self.sure_pairs:,} pairs that one of them is sure of."
                " The probabilities of those are only the share of chains in favour."
            )
        return lines


def _co_occurrence(draws: GroupDraws, nodes: np.ndarray, first: np.ndarray, second: np.ndarray, k: int) -> Array:
    """With given sizes, where no kernel gives it."""
    mixture, joint = draws.mixture(k), {}
    for node in nodes[:-1]:
        condition = mixture.condition([node])
        joint[node] = np.exp(condition.log_probability) * mixture.inclusions(condition)
    return np.array([joint[i][j] for i, j in zip(first, second)])


def _invariants(draws: GroupDraws) -> tuple[list[str], Array]:
    """Names, and an array (draw, quantity)."""
    nodes, labels = np.argsort(-draws.hypergraph.degrees(), kind="stable"), draws.nodes
    paired = nodes[: _PAIRED_NODES if draws.sizes is None else _PAIRED_NODES_BY_SIZE]
    if len(nodes) > _MOST_NODES:
        nodes = nodes[np.r_[:500, np.linspace(500, len(nodes) - 1, _MOST_NODES - 500).astype(int)]]
    frequent = np.array(list(combinations(paired, 2)), dtype=np.int64).reshape(-1, 2).T
    strong = np.array(strongest(draws, _STRONG_PAIRS, PROBABLE))
    first, second = np.hstack([frequent, strong])
    by_chance, prevented = np.stack(list(meetings(draws, first, second, range(len(draws)))), axis=1)
    split = frequent.shape[1]
    met = (by_chance - prevented)[:, :split]
    if draws.sizes is not None:
        met = np.array([_co_occurrence(draws, paired, frequent[0], frequent[1], k) for k in range(len(draws))])
    names = [f"inclusion[{labels[i]}]" for i in nodes]
    for name, pairs in [("together", frequent), ("avoidance", strong)]:
        names += [f"{name}[{labels[i]}, {labels[j]}]" for i, j in zip(*pairs)]
    return names, np.hstack([draws.inclusion[:, nodes], met, (prevented / np.maximum(by_chance, 1e-300))[:, split:]])


def _gaps(draws: GroupDraws) -> tuple[float, float]:
    data, length = draws.hypergraph, len(draws) // draws.n_chains
    if draws.n_chains < 2 or length < 2:
        return np.nan, np.nan
    edges = pack(data.take(np.linspace(0, data.n_edges - 1, min(data.n_edges, _COMPARED_EDGES)).astype(int)))[0]
    places = np.linspace(0, length - 1, min(_COMPARED_DRAWS, length // 2 * 2)).astype(int).reshape(-1, 2)
    logps = [
        [[draws.mixture(c * length + k).logp(edges) for k in pair] for pair in places] for c in range(draws.n_chains)
    ]
    halves = logsumexp(np.array(logps), axis=1)

    def gap(pairs: list[tuple[Array, Array]]) -> float:
        return float(np.sqrt(np.mean([np.average((a - b) ** 2, weights=edges.weights) for a, b in pairs])))

    return gap(list(combinations(halves[:, 0], 2))), gap(list(halves))


def _disputes(draws: GroupDraws) -> tuple[int, int]:
    by_chain = [triu(sharing(group), 1, "csr") for group in np.split(draws.group, draws.n_chains)]
    sure, open_to_it = (reduce(add, ((each >= p).astype(int) for each in by_chain)) for p in (_SURE, 1 - _SURE))
    return sure.nnz, sure.nnz - sure.multiply(open_to_it == draws.n_chains).count_nonzero()


def group_convergence(idata: xr.DataTree) -> GroupConvergence:
    """Check each inclusion probability, the co-occurrence of frequent pairs, and the avoidance of the strongest."""
    draws = GroupDraws.of(idata)
    names, values = _invariants(draws)
    values = values.T.reshape(len(names), draws.n_chains, -1)
    # A node that every edge must hold has nothing to converge.
    varies = ~(np.ptp(values, axis=(1, 2)) <= 1e-7 * abs(values).max(axis=(1, 2)))
    statistics = np.tile([1.0, len(draws)] if values.shape[2] >= 8 else [np.nan, np.nan], (len(names), 1))
    statistics[varies] = _rhat_and_ess(np.ascontiguousarray(values[varies]))
    table = pd.DataFrame(statistics, pd.Index(names, name="quantity"), ["rhat", "ess"])
    (theme_gap, own_gap), (sure_pairs, disputed_pairs) = _gaps(draws), _disputes(draws)
    return GroupConvergence(
        table=table.sort_values("rhat", ascending=False, na_position="first", kind="stable"),
        divergences=0,
        n_chains=draws.n_chains,
        n_draws=values.shape[2],
        modes=(tuple(range(draws.n_chains)),),
        chain_logliks={},
        interrupted=bool(draws.record.interrupted),
        approximate=False,
        rival_modes=[],
        theme_gap=theme_gap,
        own_gap=own_gap,
        sure_pairs=sure_pairs,
        disputed_pairs=disputed_pairs,
    )
