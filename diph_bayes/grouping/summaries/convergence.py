"""Whether another run over groups and themes would agree, judged only on what relabelling leaves alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from operator import add

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse import triu
from scipy.special import logsumexp, stdtr

from diph_bayes.data.labels import plural
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.samples import has_short_chains
from diph_bayes.grouping.summaries.invariants import STRONG_PAIRS, invariant_draws
from diph_bayes.grouping.summaries.pairs import FEWEST_EFFECTIVE_DRAWS
from diph_bayes.numerics.jit import Array
from diph_bayes.results.convergence import USABLE_ESS, USABLE_RHAT, Convergence, rhat_and_ess
from diph_bayes.results.counts import sharing
from diph_bayes.results.summaries import verdict_on_avoidance

# `theme_gap` is measured on at most this many edges, draws of a chain, and chains. Its cost is their product.
_COMPARED_EDGES = 500
_COMPARED_DRAWS = 24
_COMPARED_CHAINS = 8
# A pair is disputed if one chain gives it this probability and another as much against, which noise seldom does.
_SURE = 0.9
# Each of the strongest pairs that is judged must be worked out under every draw, so their number is capped.
_JUDGED_PAIRS = 200
# The share of those that must be settled. A node that fits two groups is often unsettled, so all would be too many.
_MOSTLY = 0.85
# An average over chains is repeatable if two runs would differ by `_MOVE` on at most this share of the strongest pairs.
_MOVE = 0.1
_MOST_MOVED = 0.1
# Those strongest pairs. Weaker ones matter less to a reader, and would dilute the share.
_FOLLOWED_PAIRS = 100
# Fewer chains say too little of their own scatter. With less warm-up, they agree only because none has got far.
_FEWEST_CHAINS = 8
_LEAST_TUNE = 200
# Advice on short chains starts from as many as a default run has at least.
_USUAL_CHAINS = 16
# The search for enough chains stops here, since the error falls only as the root of their number.
_MOST_CHAINS_ADVISED = 256
# Shorter chains leave halves of under four draws, too few for split R-hat.
_FEWEST_DRAWS = 8
# A quantity whose relative range is below this is constant, but for rounding.
_CONSTANT = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class GroupConvergence(Convergence):
    """Beside R-hat and ESS, how far the chains differ.

    Of the `strong_pairs`, which are the strongest up to 200, `settled_pairs` are settled. `theme_gap` is the root mean
    square difference that two chains make to an edge's log-probability, and `own_gap` the same between two sets of
    draws from one chain. Of the `sure_pairs` that some chain puts at 0.9 or more, another puts `disputed_pairs` below
    0.1. `pair_errors` are the Monte Carlo errors, between chains, of the avoidance of the 100 strongest.
    """

    theme_gap: float
    own_gap: float
    sure_pairs: int
    disputed_pairs: int
    strong_pairs: int
    settled_pairs: int
    pair_errors: Array
    tune: int
    short: bool

    @property
    def _can_be_judged(self) -> bool:
        return self.n_chains > 1 and not (self.interrupted or np.isnan(self.max_rhat))

    @property
    def mostly_settled(self) -> bool:
        """Whether the chains agree on 85% of the strongest pairs, in a finished run that can be judged."""
        return self._can_be_judged and self.settled_pairs >= _MOSTLY * self.strong_pairs

    @property
    def moved_share(self) -> float:
        """The share of the 100 strongest pairs whose avoidance another seed should move by more than 0.1."""
        if self.n_chains < 2:
            return np.nan
        gaps = np.sqrt(2) * np.maximum(self.pair_errors, 1e-12)
        return float(2 * stdtr(self.n_chains - 1, -_MOVE / gaps).sum() / max(len(gaps), 1))

    @property
    def is_average(self) -> bool:
        """Whether there are chains enough to judge their average, though they do not mix."""
        return self._can_be_judged and not self.mixed and self.n_chains >= _FEWEST_CHAINS and self.tune >= _LEAST_TUNE

    @property
    def first_look(self) -> bool:
        return self.short and self.n_chains < _FEWEST_CHAINS and not self.interrupted

    @property
    def ok(self) -> bool:
        """Whether another run would agree: the chains have mixed, or their average is steady."""
        return super().ok or (self.is_average and self.moved_share <= _MOST_MOVED)

    @property
    def chains_to_add(self) -> int:
        """About how many more would settle most answers; 0 if they are, or the run is too short to tell."""
        if self.interrupted or np.isnan(self.max_rhat) or (self.ok and self.mostly_settled):
            return 0
        for added in range(max(_USUAL_CHAINS * self.short - self.n_chains, 4), _MOST_CHAINS_ADVISED, 4):
            total = self.n_chains + added
            larger = replace(self, n_chains=total, pair_errors=self.pair_errors * np.sqrt(self.n_chains / total))
            if self.n_chains == 1 or larger.moved_share <= _MOST_MOVED / 2:
                return added
        return _MOST_CHAINS_ADVISED

    def usable(self) -> list[str]:
        """What can be used as it stands."""
        if self.n_chains == 1:
            return ["One chain cannot reveal other groupings or themes, so no answer counts as settled; run four."]
        if not self.strong_pairs:
            return []
        if self.settled_pairs == self.strong_pairs:
            return [f"The chains agree on each of the {self.strong_pairs:,} strongest pairs."]
        return [
            f"The chains agree on {self.settled_pairs:,} of the {self.strong_pairs:,} strongest pairs. What is not"
            " settled may change with the seed. What is settled is still only as sure as its probability."
        ]

    def advice(self) -> list[str]:
        lines = self._on_the_average() if self.is_average or self.first_look else self._on_mixing()
        if added := self.chains_to_add:
            lines.append(f"About {added} more chains would steady the answers, and resume can add them.")
        return self.usable() + lines

    def _on_the_average(self) -> list[str]:
        if self.first_look:
            verdict = f"This is a first look, from {self.n_chains} short {plural('chain', self.n_chains)}"
        elif self.ok:
            verdict = "Another run would agree"
        else:
            verdict = "Another run might NOT agree"
        count = len(self.pair_errors)
        if count and self._can_be_judged:
            moved = round(count * self.moved_share)
            how_many = f"about {moved}" if moved else "none"
            verdict += (
                f": a new seed should move {how_many} of the {count} strongest pairs by more than {_MOVE} in avoidance"
            )
        return [
            f"{verdict}.",
            f"The chains differ on the themes (worst R-hat {self.max_rhat:.2f}, in {self.n_chains} x {self.n_draws:,}"
            " draws). So each answer is an average over the modes that they found, and not the exact posterior.",
        ]

    def _on_mixing(self) -> list[str]:
        figures = f"worst R-hat {self.max_rhat:.3f}, smallest bulk ESS {self.min_ess:,.0f}"
        verdict = "converged" if self.ok else "have NOT converged on every quantity"
        lines = [f"The chains {verdict}: {figures}, in {self.n_chains} x {self.n_draws:,} draws."]
        if self.interrupted:
            lines.append("Sampling was interrupted, and only the draws finished by then were kept; resume ends it.")
        if np.isnan(self.max_rhat):
            return [*lines, "There are too few draws to judge. Raise draws."]
        if not self.mixed:
            failing = (self.table["rhat"] > USABLE_RHAT) | (self.table["ess"] < USABLE_ESS)
            worst = self._worst(among=failing)
            lines.append(f"{failing.sum():,} of the {len(failing):,} checked fall short, most of all {worst}.")
            if self.tune < _LEAST_TUNE:
                lines.append(f"A warm-up of {self.tune} sweeps is too short for the themes to form. Raise tune.")
        return lines


def _gaps(draws: GroupDraws) -> tuple[float, float]:
    """The `theme_gap` and `own_gap` of `GroupConvergence`."""
    data = draws.hypergraph
    length = len(draws) // draws.n_chains
    if draws.n_chains < 2 or length < 2:
        return np.nan, np.nan
    compared = np.linspace(0, data.n_edges - 1, min(data.n_edges, _COMPARED_EDGES)).astype(int)
    layout = draws.lay_out(data.take(compared))
    places = np.linspace(0, length - 1, min(_COMPARED_DRAWS, length // 2 * 2)).astype(int).reshape(-1, 2)
    chains = range(min(draws.n_chains, _COMPARED_CHAINS))
    logps = [[[draws.law(c * length + k).logp(layout) for k in pair] for pair in places] for c in chains]
    halves = logsumexp(np.array(logps), axis=1)

    def gap(pairs: list[tuple[Array, Array]]) -> float:
        return float(np.sqrt(np.mean([np.average((a - b) ** 2, weights=layout.edges.weights) for a, b in pairs])))

    return gap(list(combinations(halves[:, 0], 2))), gap(list(halves))


def _disputes(draws: GroupDraws) -> tuple[int, int]:
    """The `sure_pairs` and `disputed_pairs` of `GroupConvergence`."""
    by_chain = [triu(sharing(kin), 1, "csr") for kin in np.split(draws.kin, draws.n_chains)]
    sure, open_to_it = (reduce(add, ((each >= p).astype(int) for each in by_chain)) for p in (_SURE, 1 - _SURE))
    return sure.nnz, sure.nnz - sure.multiply(open_to_it == draws.n_chains).count_nonzero()


def group_convergence(idata: xr.DataTree) -> GroupConvergence:
    """Check each inclusion probability, the co-occurrence of frequent pairs, and the avoidance of the strongest."""
    draws = GroupDraws.of(idata)
    quantities = invariant_draws(draws, _JUDGED_PAIRS)
    pairs = verdict_on_avoidance(quantities["avoidance"].values, draws.n_chains, FEWEST_EFFECTIVE_DRAWS)
    kept = {name: slice(STRONG_PAIRS if name == "avoidance" else None) for name in quantities}
    names = [f"{name}[{label}]" for name, each in quantities.items() for label in each.names[kept[name]]]
    values = np.hstack([each.values[:, kept[name]] for name, each in quantities.items()])
    values = values.T.reshape(len(names), draws.n_chains, -1)
    # A node that every edge must hold has nothing to converge.
    varies = ~(np.ptp(values, axis=(1, 2)) <= _CONSTANT * abs(values).max(axis=(1, 2)))
    if_constant = [1.0, len(draws)] if values.shape[2] >= _FEWEST_DRAWS else [np.nan, np.nan]
    statistics = np.tile(if_constant, (len(names), 1))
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
        strong_pairs=len(pairs["settled"]),
        settled_pairs=int(pairs["settled"].sum()),
        pair_errors=pairs["avoidance_mcse"][:_FOLLOWED_PAIRS],
        tune=draws.record.options.get("tune", 0),
        short=has_short_chains(draws.record),
    )
