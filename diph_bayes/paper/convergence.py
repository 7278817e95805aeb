"""Whether chains have converged, judged only on what rotations and sign flips leave alone."""

from __future__ import annotations

from dataclasses import asdict
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.csgraph import connected_components

from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.draws import is_regression_result
from diph_bayes.results.approximations import approximation_of
from diph_bayes.results.convergence import WATCHED, Convergence, rhat_and_ess
from diph_bayes.results.record import Record
from diph_bayes.results.tree import is_users_model, posterior_group, statistics_group

# To bound the time that a check takes, it covers this many nodes: the commonest, and an even sample of the rest.
_MOST_NODES = 1500
_COMMONEST_NODES = 500
# All pairs are checked up to this many nodes, which make about 1,000. Beyond it, all pairs of the leading few are.
_FEW_NODES = 45
_LEADING_NODES = 15
# R-hat splits each chain in two, and halves of fewer than four draws say nothing.
_FEWEST_DRAWS_IN_MODE = 8
# Chains are sorted into modes on the quantities with the worst R-hat, and only if they have enough draws that their
# ranges do not part by chance.
_WORST_QUANTITIES = 30
_FEWEST_DRAWS_TO_PART = 50


def _checked_pairs(V: Array, weights: Array, nodes: np.ndarray) -> list[tuple[int, int]]:
    """All pairs if they are few. Otherwise those of the leading nodes, and two partners for every other."""
    if len(nodes) <= _FEW_NODES:
        return list(combinations(sorted(nodes.tolist()), 2))
    leading = np.argsort(-weights, kind="stable")[:_LEADING_NODES]
    closeness = (V[0, -1, nodes] @ V[0, -1, leading].T) ** 2
    partners = [
        *zip(nodes, np.random.default_rng(0).permutation(nodes)),
        *zip(nodes, leading[closeness.argmin(axis=1)]),
    ]
    return sorted({(min(i, j), max(i, j)) for i, j in [*combinations(leading, 2), *partners] if i != j})


def _of_positions(posterior: xr.Dataset, is_regression: bool) -> tuple[list[str], list[Array]]:
    V = posterior["V"].values
    alpha = posterior["alpha"].values
    if V.ndim != 4 or alpha.shape != V.shape[:3]:
        raise InputError("The posterior must have a row of V and an alpha for each chain, draw and node.")
    labels = posterior[posterior["V"].dims[2]].values
    weights = (posterior["inclusion"].values if "inclusion" in posterior else alpha).mean(axis=(0, 1))
    nodes = np.argsort(-weights, kind="stable")
    if len(nodes) > _MOST_NODES:
        sampled = np.linspace(_COMMONEST_NODES, len(nodes) - 1, _MOST_NODES - _COMMONEST_NODES).astype(int)
        nodes = nodes[np.r_[:_COMMONEST_NODES, sampled]]
    quantities = {name: posterior[name].values for name in ("beta", "size_spread") if name in posterior}
    names = list(quantities)
    values = list(quantities.values())
    by_node = {name: posterior[name].values for name in ("alpha", "inclusion") if name in posterior}
    if is_regression:
        by_node["scale"] = posterior["scale"].values
        for term in posterior["term"].values if "effect" in posterior else ():
            by_node[f"effect of {term}"] = posterior["effect"].sel(term=term).values
    for name, drawn in by_node.items():
        names += [f"{name}[{labels[i]}]" for i in nodes]
        values += list(np.moveaxis(drawn[:, :, nodes], 2, 0))
    for i, j in _checked_pairs(V, weights, nodes):
        names.append(f"cos2[{labels[i]}, {labels[j]}]")
        values.append(np.einsum("cdk,cdk->cd", V[:, :, i], V[:, :, j]) ** 2)
    return names, values


def _invariants(
    posterior: xr.Dataset, has_positions: bool = True, is_regression: bool = False
) -> tuple[list[str], Array]:
    """Names, and an array (quantity, chain, draw)."""
    names, values = _of_positions(posterior, is_regression) if has_positions else ([], [])
    if WATCHED in posterior and "quantity" in posterior[WATCHED].dims:
        names += list(posterior["quantity"].values)
        values += list(np.moveaxis(posterior[WATCHED].values, 2, 0))
    stacked = np.array(values)
    # What a prior fixes, and every cosine when d = 1, has nothing to converge.
    varies = ~(np.ptp(stacked, axis=(1, 2)) <= 1e-13 * abs(stacked).max(axis=(1, 2)))
    varies |= not varies.any()
    return [name for name, kept in zip(names, varies) if kept], stacked[varies]


def _within_modes(values: Array, modes: np.ndarray) -> list[Array]:
    """The draws of each mode that has enough to judge, most first, cut to the same number in every chain."""
    parts = []
    for mode in np.unique(modes):
        places = [np.flatnonzero(row == mode) for row in modes]
        count = min(map(len, places))
        if count >= _FEWEST_DRAWS_IN_MODE:
            parts.append(np.take_along_axis(values, np.array([row[:count] for row in places])[None], axis=2))
    return sorted(parts, key=lambda part: -part.size) or [values[:, :, :1]]


def _pooled_rhat_and_ess(parts: list[Array]) -> Array:
    """Each mode adds to the variance between chains, and to the error of a mean, by its share of the draws."""
    if len(parts) == 1:
        return rhat_and_ess(parts[0])
    shares = np.array([part.size for part in parts]) / sum(part.size for part in parts)
    rhat, ess = np.array([rhat_and_ess(part) for part in parts]).T
    return np.column_stack([np.sqrt(rhat**2 @ shares), 1 / (ess**-1 @ shares**2)])


def _modes(worst: Array, chains: Any) -> tuple[tuple[int, ...], ...]:
    """Link two chains unless, on some quantity, the middle 80% of their draws do not even overlap."""
    low, high = np.quantile(worst, [0.1, 0.9], axis=2)
    apart = (low[:, :, None] > high[:, None, :]).any(axis=0) & (worst.shape[2] >= _FEWEST_DRAWS_TO_PART)
    n_groups, group = connected_components(~(apart | apart.T))
    return tuple(tuple(int(chain) for chain in chains[group == g]) for g in range(n_groups))


def _not_judged(posterior: xr.Dataset, approximation: str, interrupted: bool, has_positions: bool) -> Convergence:
    chains = tuple(posterior["chain"].values.tolist())
    return Convergence(
        table=pd.DataFrame(np.empty((0, 2)), pd.Index([], name="quantity"), ["rhat", "ess"]),
        divergences=0,
        n_chains=len(chains),
        n_draws=posterior.sizes["draw"],
        modes=(chains,),
        chain_logliks={},
        interrupted=interrupted,
        approximate=True,
        rival_modes=[],
        has_positions=has_positions,
        approximation=approximation,
    )


def convergence(idata: xr.DataTree) -> Convergence:
    """Check beta, each alpha and inclusion probability, and squared cosines between nodes.

    A regression's scales and effects are checked too. In a user's model the free variables are checked too; and if it
    is of groups and themes, they alone.
    """
    stored = Record.of(idata) if isinstance(idata, xr.DataTree) else None
    record = stored or Record(None, {})
    has_positions = not (record.model and is_users_model(idata))
    posterior = posterior_group(idata) if has_positions else posterior_group(idata, [WATCHED])
    approximation = approximation_of(idata)
    if approximation is not None:
        return _not_judged(posterior, approximation, bool(record.interrupted), has_positions)
    names, values = _invariants(posterior, has_positions, is_regression_result(idata))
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
        modes=_modes(parts[0][order[:_WORST_QUANTITIES]], chains),
        chain_logliks=dict(zip(chains.tolist(), map(float, logliks))),
        interrupted=bool(record.interrupted),
        approximate=False,
        rival_modes=[asdict(mode) for mode in record.rival_modes or []],
        weighed_modes=[asdict(mode) for mode in record.weighed_modes or []],
        has_positions=has_positions,
    )
