"""The verdict on whether chains have converged, for either model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from diph_bayes.data.labels import plural
from diph_bayes.numerics.jit import Array
from diph_bayes.results.approximations import APPROXIMATIONS
from diph_bayes.results.mixing import rank_statistics
from diph_bayes.running.parallel import run_tasks

# The worst of thousands of quantities passes 1.01 by chance alone, so a usable run is held to looser bars.
USABLE_RHAT = 1.05
USABLE_ESS = 100
# What sampling aims for, as Vehtari and others (2021) advise.
GOOD_RHAT = 1.01
GOOD_ESS = 400
# Fewer divergences than this are too few draws to move a 90% interval.
DIVERGENT_SHARE = 1e-3
# A mode with this share reaches into a 90% interval.
_TIED_SHARE = 0.05
# With a larger standard error, a mode's share could be anything from a minority to most.
_VAGUE_SHARE = 0.15
# The quantities in one task: enough to fill NumPy's loops, and few enough to share among the cores.
_BATCH = 200
# Further quantities of a user's model, by chain, draw and quantity.
WATCHED = "watched"


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """`table` has the rank-normalised split R-hat and bulk ESS of each quantity checked, worst first.

    `modes` groups the chains that agree with one another; there is one group unless some stayed apart.
    `weighed_modes` lists the modes whose probabilities were estimated; the table judges the draws within each.
    `rival_modes` lists those that the searches found and passed over only narrowly, without weighing them.
    If the draws are `approximate`, the table is empty, and `approximation` names their kind.
    """

    table: pd.DataFrame
    divergences: int
    n_chains: int
    n_draws: int
    modes: tuple[tuple[int, ...], ...]
    chain_logliks: dict[int, float]
    interrupted: bool
    approximate: bool
    rival_modes: list[dict[str, Any]]
    weighed_modes: list[dict[str, Any]] = field(default_factory=list, kw_only=True)
    has_positions: bool = field(default=True, kw_only=True)
    approximation: str = field(default="normal", kw_only=True)

    @property
    def max_rhat(self) -> float:
        return float(self.table["rhat"].max(skipna=False))

    @property
    def min_ess(self) -> float:
        return float(self.table["ess"].min(skipna=False))

    @property
    def mixed(self) -> bool:
        return self.max_rhat <= USABLE_RHAT and self.min_ess >= USABLE_ESS

    @property
    def precise(self) -> bool:
        return self.max_rhat <= GOOD_RHAT and self.min_ess >= GOOD_ESS

    @property
    def ok(self) -> bool:
        """R-hat at most 1.05, ESS at least 100, and at most 0.1% divergences, in a finished run of NUTS.

        A run is not `ok` either if it leaves out a close mode, or is unsure by over 0.15 of a mode's probability.
        """
        return self.mixed and not (self.too_divergent or self.interrupted or self.approximate or self.misses_a_mode)

    @property
    def misses_a_mode(self) -> bool:
        return bool(self.rival_modes) or any(mode["error"] > _VAGUE_SHARE for mode in self.weighed_modes)

    @property
    def too_divergent(self) -> bool:
        return self.divergences > DIVERGENT_SHARE * self.n_chains * self.n_draws

    def advice(self) -> list[str]:
        """A verdict, then what is wrong and what to do about it."""
        if self.approximate:
            lines = [f"These draws are {APPROXIMATIONS[self.approximation]}, so convergence cannot be judged."]
            if self.approximation != "normal":
                lines.append("Their intervals are approximate, and often too narrow. Compare with sample_model.")
            return lines
        figures = (
            f"worst R-hat {self.max_rhat:.3f}, smallest bulk ESS {self.min_ess:,.0f}, {self.divergences:,} divergences"
            f" in {self.n_chains} x {self.n_draws:,} draws"
        )
        lines = [f"The chains {'converged' if self.ok else 'have NOT converged'}: {figures}."]
        if self.interrupted:
            lines.append("Sampling was interrupted, and only the draws finished by then were kept.")
        if np.isnan(self.max_rhat):
            lines.append("There are too few draws to judge, or some are not finite. Raise draws.")
        elif len(self.modes) > 1:
            groups = "; ".join(map(self._describe_mode, self.modes))
            cure = "use fewer themes, or hold them fixed."
            if self.has_positions:
                cure = "raise d or min_count. `diph groups` has room for every competition."
            lines.append(
                f"The chains stayed in {len(self.modes)} separate modes ({groups}), differing most in {self._worst()}."
                " The share of chains in a mode is not its probability. Look at each with idata.sel(chain=[...]), or"
                f" {cure}"
            )
        elif not self.mixed:
            lines.append(f"The slowest to mix: {self._worst()}. Raise draws or thin before trusting the intervals.")
        elif not self.precise:
            lines.append(f"Means are usable, but raise draws or thin before quoting far tails of {self._worst()}.")
        if len(self.modes) == 1:
            for mode in self.rival_modes[:2]:
                lines.append(
                    f"The searches also found a mode with more repulsion among {', '.join(mode['nodes'])}. Its mean "
                    f"log-likelihood is only about {max(mode['shortfall'], 1):.0f} lower, but the intervals leave it"
                    " out. A larger d may hold both, and `diph groups` has room for every competition."
                )
        if self.weighed_modes:
            lines.append(self._describe_shares())
        if self.too_divergent:
            lines.append("Divergences can bias the draws. Raise target_accept (to 0.95, say) or tune.")
        if self.n_chains == 1:
            lines.append("One chain cannot reveal other modes; run four.")
        return lines

    def _describe_shares(self) -> str:
        def share(mode: dict[str, Any]) -> str:
            leaders = f"more repulsion among {', '.join(mode['nodes'])}" if mode["nodes"] else "less repulsion"
            return f"{format(mode['share'], '.0%') if mode['share'] >= 0.01 else 'under 1%'} for {leaders}"

        error = self.weighed_modes[0]["error"]
        doubt = f", give or take {error:.0%}" if error >= 0.005 else ""
        if error > _VAGUE_SHARE:
            doubt += ", which is too unsure"
        opening = "The searches found competing modes, and"
        if sum(mode["share"] >= _TIED_SHARE for mode in self.weighed_modes) > 1:
            opening = "Competing modes tie, so the data cannot choose between them, and"
        return (
            f"{opening} the draws follow their probabilities{doubt}: {'; '.join(map(share, self.weighed_modes))}. A"
            " larger d may hold them all, and `diph groups` has room for every competition."
        )

    def _worst(self, among: pd.Series | slice = slice(None)) -> str:
        return ", ".join(self.table.index[among][:3])

    def _describe_mode(self, chains: tuple[int, ...]) -> str:
        text = f"{plural('chain', len(chains))} {', '.join(map(str, chains))}"
        if self.chain_logliks:
            text += f" at mean log-likelihood {np.mean([self.chain_logliks[c] for c in chains]):,.0f}"
        return text

    def __repr__(self) -> str:
        return "\n".join(self.advice())


def rhat_and_ess(values: Array) -> Array:
    """A row of the two for each quantity in (quantity, chain, draw)."""
    batches = [(values[start : start + _BATCH],) for start in range(0, max(len(values), 1), _BATCH)]
    return np.vstack(run_tasks(rank_statistics, batches))
