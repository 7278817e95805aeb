"""Whether chains have converged, judged only on what rotations and sign flips leave alone."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.csgraph import connected_components

from diph_bayes.core.jit import Array
from diph_bayes.engine.parallel import run_tasks
from diph_bayes.errors import InputError
from diph_bayes.results.mixing import rank_statistics
from diph_bayes.results.record import Record
from diph_bayes.results.tree import is_users_model, posterior_group, statistics_group

# The worst of thousands of quantities is held to the first pair; the second is what sampling aims for.
USABLE_RHAT, USABLE_ESS = 1.05, 100
GOOD_RHAT, GOOD_ESS = 1.01, 400
DIVERGENT_SHARE = 1e-3
_VAGUE_SHARE = 0.15
_MOST_NODES = 1500
_BATCH = 200
# Further quantities of a user's model, by chain, draw and quantity.
WATCHED = "watched"


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """`table` has the rank-normalised split R-hat and bulk ESS of each quantity checked, worst first.

    `modes` groups the chains that agree with one another; there is one group unless some stayed apart.
    `weighed_modes` lists the modes whose probabilities were estimated; the table judges the draws within each.
    `rival_modes` lists those that the searches found and passed over only narrowly, without weighing them.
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
            return [
                "These draws are a normal approximation around one mode, not NUTS, so convergence cannot be judged."
            ]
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
            groups, cure = "; ".join(map(self._describe_mode, self.modes)), "use fewer themes, or hold them fixed."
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
        for rival in self.rival_modes[:2] if len(self.modes) == 1 else []:
            lines.append(
                f"The searches also found a mode with more repulsion among {', '.join(rival['nodes'])}. Its mean "
                f"log-likelihood is only about {max(rival['shortfall'], 1):.0f} lower, but the intervals leave it out."
                " A larger d may hold both, and `diph groups` has room for every competition."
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
        doubt = f", give or take {error:.0%}" * (error >= 0.005) + ", which is too unsure" * (error > _VAGUE_SHARE)
        return (
            f"The searches found rival modes, and the draws follow their probabilities{doubt}: "
            f"{'; '.join(map(share, self.weighed_modes))}. A larger d may hold them all, and `diph groups` has room for"
            " every competition."
        )

    def _worst(self, among: pd.Series | slice = slice(None)) -> str:
        return ", ".join(self.table.index[among][:3])

    def _describe_mode(self, chains: tuple[int, ...]) -> str:
        text = f"chain{'s' * (len(chains) > 1)} {', '.join(map(str, chains))}"
        if self.chain_logliks:
            text += f" at mean log-likelihood {np.mean([self.chain_logliks[c] for c in chains]):,.0f}"
        return text

    def __repr__(self) -> str:
        return "\n".join(self.advice())


def _checked_pairs(V: Array, weights: Array, nodes: np.ndarray) -> list[tuple[int, int]]:
    """All pairs if they are few. Otherwise those of the leading nodes, and two partners for every other."""
    if len(nodes) <= 45:
        return list(combinations(sorted(nodes.tolist()), 2))
    leading = np.argsort(-weights, kind="stable")[:15]
    closeness = (V[0, -1, nodes] @ V[0, -1, leading].T) ** 2
    partners = [
        *zip(nodes, np.random.default_rng(0).permutation(nodes)),
        *zip(nodes, leading[closeness.argmin(axis=1)]),
    ]
    return sorted({(min(i, j), max(i, j)) for i, j in [*combinations(leading, 2), *partners] if i != j})


def _of_positions(posterior: xr.Dataset) -> tuple[list[str], list[Array]]:
    V, alpha = posterior["V"].values, posterior["alpha"].values
    if V.ndim != 4 or alpha.shape != V.shape[:3]:
        raise InputError("The posterior must have a row of V and an alpha for each chain, draw and node.")
    labels = posterior[posterior["V"].dims[2]].values
    weights = (posterior["inclusion"].values if "inclusion" in posterior else alpha).mean(axis=(0, 1))
    nodes = np.argsort(-weights, kind="stable")
    if len(nodes) > _MOST_NODES:
        nodes = nodes[np.r_[:500, np.linspace(500, len(nodes) - 1, _MOST_NODES - 500).astype(int)]]
    quantities = {name: posterior[name].values for name in ("beta", "size_spread") if name in posterior}
    names, values = list(quantities), list(quantities.values())
    for name in ("alpha", "inclusion"):
        if name in posterior:
            names += [f"{name}[{labels[i]}]" for i in nodes]
            values += list(np.moveaxis(posterior[name].values[:, :, nodes], 2, 0))
    for i, j in _checked_pairs(V, weights, nodes):
        names.append(f"cos2[{labels[i]}, {labels[j]}]")
        values.append(np.einsum("cdk,cdk->cd", V[:, :, i], V[:, :, j]) ** 2)
    return names, values


def _invariants(posterior: xr.Dataset, has_positions: bool = True) -> tuple[list[str], Array]:
    """Names, and an array (quantity, chain, draw)."""
    names, values = _of_positions(posterior) if has_positions else ([], [])
    if WATCHED in posterior and "quantity" in posterior[WATCHED].dims:
        names += list(posterior["quantity"].values)
        values += list(np.moveaxis(posterior[WATCHED].values, 2, 0))
    stacked = np.array(values)
    # What a prior fixes, and every cosine when d = 1, has nothing to converge.
    varies = ~(np.ptp(stacked, axis=(1, 2)) <= 1e-13 * abs(stacked).max(axis=(1, 2)))
    varies |= not varies.any()
    return [name for name, kept in zip(names, varies) if kept], stacked[varies]


def _rhat_and_ess(values: Array) -> Array:
    """A row of the two for each quantity in (quantity, chain, draw)."""
    batches = [(values[start : start + _BATCH],) for start in range(0, max(len(values), 1), _BATCH)]
    return np.vstack(run_tasks(rank_statistics, batches))


def _within_modes(values: Array, modes: np.ndarray) -> list[Array]:
    """The draws of each mode that has enough to judge, most first, cut to the same number in every chain."""
    parts = []
    for mode in np.unique(modes):
        places = [np.flatnonzero(row == mode) for row in modes]
        if (count := min(map(len, places))) >= 8:
            parts.append(np.take_along_axis(values, np.array([row[:count] for row in places])[None], axis=2))
    return sorted(parts, key=lambda part: -part.size) or [values[:, :, :1]]


def _pooled_rhat_and_ess(parts: list[Array]) -> Array:
    """Each mode adds to the variance between chains, and to the error of a mean, by its share of the draws."""
    if len(parts) == 1:
        return _rhat_and_ess(parts[0])
    shares = np.array([part.size for part in parts]) / sum(part.size for part in parts)
    rhat, ess = np.array([_rhat_and_ess(part) for part in parts]).T
    return np.column_stack([np.sqrt(rhat**2 @ shares), 1 / (ess**-1 @ shares**2)])


def _modes(worst: Array, chains: Any) -> tuple[tuple[int, ...], ...]:
    """Link two chains unless, on some quantity, the middle 80% of their draws do not even overlap."""
    low, high = np.quantile(worst, [0.1, 0.9], axis=2)
    apart = (low[:, :, None] > high[:, None, :]).any(axis=0) & (worst.shape[2] >= 50)
    n_groups, group = connected_components(~(apart | apart.T))
    return tuple(tuple(int(chain) for chain in chains[group == g]) for g in range(n_groups))


def convergence(idata: xr.DataTree) -> Convergence:
    """Check beta, each alpha and inclusion probability, and squared cosines between nodes.

    In a user's model the free variables are checked too; and if it is of groups and themes, they alone.
    """
    record = (Record.of(idata) if isinstance(idata, xr.DataTree) else None) or Record(None, {})
    has_positions = not (record.model and is_users_model(idata))
    posterior = posterior_group(idata) if has_positions else posterior_group(idata, [WATCHED])
    names, values = _invariants(posterior, has_positions)
    statistics = statistics_group(idata, posterior)
    parts = _within_modes(values, statistics["mode"].values) if "mode" in statistics else [values]
    table = pd.DataFrame(_pooled_rhat_and_ess(parts), pd.Index(names, name="quantity"), ["rhat", "ess"])
    order = np.argsort(-table["rhat"].fillna(np.inf).to_numpy(), kind="stable")
    chains = posterior["chain"].values
    logliks = np.atleast_1d(statistics["loglik"].mean("draw")) if "loglik" in statistics else np.empty(0)
    return Convergence(
        table=table.iloc[order],
        divergences=int(statistics["diverging"].sum()) if "diverging" in statistics else 0,
        n_chains=len(chains),
        n_draws=posterior.sizes["draw"],
        modes=_modes(parts[0][order[:30]], chains),
        chain_logliks=dict(zip(chains.tolist(), map(float, logliks))),
        interrupted=bool(record.interrupted),
        approximate=record.method == "normal",
        rival_modes=[asdict(rival) for rival in record.rival_modes or []],
        weighed_modes=[asdict(mode) for mode in record.weighed_modes or []],
        has_positions=has_positions,
    )
