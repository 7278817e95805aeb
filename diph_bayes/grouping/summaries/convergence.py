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

from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.invariants import STRONG_PAIRS, invariant_draws
from diph_bayes.grouping.summaries.pairs import sharing
from diph_bayes.numerics.jit import Array
from diph_bayes.results.convergence import USABLE_ESS, USABLE_RHAT, Convergence, rhat_and_ess
from diph_bayes.results.summaries import verdict_on

_COMPARED_EDGES = 500
_COMPARED_DRAWS = 24
_SURE = 0.9
_JUDGED_PAIRS = 200
_MOSTLY = 0.85


@dataclass(frozen=True, eq=False, repr=False)
class GroupConvergence(Convergence):
    """Beside R-hat and ESS, how far the chains differ.

    Of the `strong_pairs`, which are the strongest up to 200, `settled_pairs` are settled. `theme_gap` is the root mean
    square difference that two chains make to an edge's log-probability, and `own_gap` the same between two sets of
    draws from one chain. Of the `sure_pairs` that some chain puts at 0.9 or more, another puts `disputed_pairs` below
    0.1.
    """

    theme_gap: float
    own_gap: float
    sure_pairs: int
    disputed_pairs: int
    strong_pairs: int
    settled_pairs: int

    @property
    def mostly_settled(self) -> bool:
        """Whether the chains agree on 85% of the strongest pairs, in a finished run that can be judged."""
        judged = self.n_chains > 1 and not (self.interrupted or np.isnan(self.max_rhat))
        return judged and self.settled_pairs >= _MOSTLY * self.strong_pairs

    def usable(self) -> list[str]:
        """What can be used as it stands."""
        if self.n_chains == 1:
            return ["One chain cannot reveal other groupings or themes, so no answer counts as settled; run four."]
        if not self.strong_pairs:
            return []
        if self.settled_pairs == self.strong_pairs:
            return [f"The chains agree on each of the {self.strong_pairs:,} strongest pairs."]
        return [
            f"The chains agree on {self.settled_pairs:,} of the {self.strong_pairs:,} strongest pairs. Use the pairs"
            " and members that are settled; the others may change with the seed."
        ]

    def advice(self) -> list[str]:
        figures = f"worst R-hat {self.max_rhat:.3f}, smallest bulk ESS {self.min_ess:,.0f}"
        verdict = "converged" if self.ok else "have NOT converged on every quantity"
        lines = [f"The chains {verdict}: {figures}, in {self.n_chains} x {self.n_draws:,} draws."]
        if self.interrupted:
            lines.append("Sampling was interrupted, and only the draws finished by then were kept.")
        if np.isnan(self.max_rhat):
            return [*lines, "There are too few draws to judge. Raise draws."]
        if not self.mixed:
            failing = (self.table["rhat"] > USABLE_RHAT) | (self.table["ess"] < USABLE_ESS)
            worst = self._worst(among=failing)
            lines.append(f"{failing.sum():,} of the {len(failing):,} checked fall short, most of all {worst}.")
        if not self.mostly_settled and self.n_chains > 1:
            lines.append("More chains (--chains) make the combined answers steadier from seed to seed.")
        return self.usable() + lines


def _gaps(draws: GroupDraws) -> tuple[float, float]:
    data = draws.hypergraph
    length = len(draws) // draws.n_chains
    if draws.n_chains < 2 or length < 2:
        return np.nan, np.nan
    layout = draws.lay_out(data.take(np.linspace(0, data.n_edges - 1, min(data.n_edges, _COMPARED_EDGES)).astype(int)))
    places = np.linspace(0, length - 1, min(_COMPARED_DRAWS, length // 2 * 2)).astype(int).reshape(-1, 2)
    logps = [[[draws.law(c * length + k).logp(layout) for k in pair] for pair in places] for c in range(draws.n_chains)]
    halves = logsumexp(np.array(logps), axis=1)

    def gap(pairs: list[tuple[Array, Array]]) -> float:
        return float(np.sqrt(np.mean([np.average((a - b) ** 2, weights=layout.edges.weights) for a, b in pairs])))

    return gap(list(combinations(halves[:, 0], 2))), gap(list(halves))


def _disputes(draws: GroupDraws) -> tuple[int, int]:
    by_chain = [triu(sharing(kin), 1, "csr") for kin in np.split(draws.kin, draws.n_chains)]
    sure, open_to_it = (reduce(add, ((each >= p).astype(int) for each in by_chain)) for p in (_SURE, 1 - _SURE))
    return sure.nnz, sure.nnz - sure.multiply(open_to_it == draws.n_chains).count_nonzero()


def group_convergence(idata: xr.DataTree) -> GroupConvergence:
    """Check each inclusion probability, the co-occurrence of frequent pairs, and the avoidance of the strongest."""
    draws = GroupDraws.of(idata)
    quantities = invariant_draws(draws, _JUDGED_PAIRS)
    settled = verdict_on("avoidance", quantities["avoidance"].values, draws.n_chains)["settled"]
    kept = {name: slice(STRONG_PAIRS if name == "avoidance" else None) for name in quantities}
    names = [f"{name}[{label}]" for name, each in quantities.items() for label in each.names[kept[name]]]
    values = np.hstack([each.values[:, kept[name]] for name, each in quantities.items()])
    values = values.T.reshape(len(names), draws.n_chains, -1)
    # A node that every edge must hold has nothing to converge.
    varies = ~(np.ptp(values, axis=(1, 2)) <= 1e-7 * abs(values).max(axis=(1, 2)))
    statistics = np.tile([1.0, len(draws)] if values.shape[2] >= 8 else [np.nan, np.nan], (len(names), 1))
    statistics[varies] = rhat_and_ess(np.ascontiguousarray(values[varies]))
    table = pd.DataFrame(statistics, pd.Index(names, name="quantity"), ["rhat", "ess"])
    theme_gap, own_gap = _gaps(draws)
    sure_pairs, disputed_pairs = _disputes(draws)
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
        strong_pairs=len(settled),
        settled_pairs=int(settled.sum()),
    )
