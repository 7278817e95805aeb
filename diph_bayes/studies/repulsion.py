"""The size and the power of `repulsion_test`, at the 5% level."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import chi2

from diph_bayes.analysis.intervals.ratios import Null, on_seen_nodes, quick_ratio, reaches
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.problem import Problem
from diph_bayes.report.drawing import GRID, axes_for
from diph_bayes.studies.runner import Row, Study

LEVEL = 0.05
# The fewest that can reject at that level. More would add power.
_N_RESAMPLES = 19
_N_NODES = 10
_ODDS = np.geomspace(0.1, 0.5, _N_NODES)
_NULL_EDGES = 300
# Each of these nodes is in about one to four of that many sets.
_SCARCE = np.geomspace(1, 4, _N_NODES) / _NULL_EDGES
# A power needs less precision than a size, so it takes only the first replicates.
_FOR_POWER = 40


def _independent(odds: np.ndarray, nonempty: bool = False, spread: float = 0.0) -> EdgeDistribution:
    return EdgeDistribution(np.ones((len(odds), 1)), 0.0, odds, nonempty=nonempty, size_spread=spread)


def _two_groups(beta: float, n_scarce: int = 0) -> EdgeDistribution:
    """Any scarce nodes take no part in the repulsion."""
    nodes = np.arange(_N_NODES + n_scarce)
    alpha = np.append(_ODDS - beta / 2, _SCARCE[:n_scarce])
    return EdgeDistribution(np.eye(2)[nodes % 2], beta, alpha, scale=1.0 * (nodes < _N_NODES))


NULLS = {
    "scarce": _independent(np.append(_ODDS, _SCARCE)),
    "nonempty": _independent(_ODDS / 3, nonempty=True),
    "spread": _independent(_ODDS, spread=0.7),
    "all three": _independent(np.append(_ODDS / 3, _SCARCE), nonempty=True, spread=0.7),
}
ALTERNATIVES = {"weak": _two_groups(0.1), "moderate": _two_groups(0.2), "moderate, scarce": _two_groups(0.2, _N_NODES)}


def _replicate(rng: np.random.Generator, number: int, truth: str, n_edges: int, scale: bool = False) -> list[Row]:
    """The verdict of `repulsion_test`, which is known as soon as one simulated ratio reaches the data's."""
    if truth in ALTERNATIVES and number >= _FOR_POWER:
        return []
    law = (NULLS | ALTERNATIVES)[truth]
    data = law.sample(n_edges, seed=rng)
    problem = on_seen_nodes(Problem.of(data, 2, None, law.size_spread > 0), data)
    observed = quick_ratio(problem, scale, rng)
    null = Null.of(problem, scale)
    rejected = not any(reaches(null.simulated_ratio(rng), observed) for _ in range(_N_RESAMPLES))
    # At d = 2, DiPH has one more parameter a node, and `scale` adds another but for one.
    freedom = problem.n_nodes + scale * (problem.n_nodes - 1)
    return [{"rejected": rejected, "by_chi_square": chi2.sf(observed, freedom) <= LEVEL}]


def _summarise(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    rows = rows.assign(model=np.where(rows["scale"].notna(), "with scale", "plain"))
    table = rows.groupby(["truth", "model", "n_edges"], sort=False).agg(
        rejected=("rejected", "mean"),
        error=("rejected", "sem"),
        by_chi_square=("by_chi_square", "mean"),
        replicates=("rejected", "size"),
    )
    size, power = map(axes_for, figure.subplots(1, 2))
    size.axhline(LEVEL, color=GRID)
    for (truth, model), line in table.reset_index().groupby(["truth", "model"], sort=False):
        label = truth if model == "plain" else f"{truth},\n{model}"
        if truth in NULLS:
            size.errorbar([label], line["rejected"], line["error"], marker="o", color="black")
        else:
            power.errorbar(line["n_edges"], line["rejected"], line["error"], marker="o", label=label.replace("\n", " "))
    size.set(xlabel="With no repulsion", ylabel="Share rejected at 5%", ylim=(0, 2 * LEVEL))
    power.set(xlabel="Sets", ylabel="Power at 5%", xscale="log")
    figure.legend(*power.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    return table


_SETTINGS = [{"truth": name, "n_edges": _NULL_EDGES} for name in NULLS]
_SETTINGS += [{"truth": name, "n_edges": n} for name in ALTERNATIVES for n in (100, 300, 1000)]
_SETTINGS += [{"truth": "all three", "n_edges": _NULL_EDGES, "scale": True}]
_SETTINGS += [{"truth": "moderate, scarce", "n_edges": n, "scale": True} for n in (100, 300, 1000)]
REPULSION = Study(_SETTINGS, 400, _replicate, _summarise)
