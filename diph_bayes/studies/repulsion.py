"""The size and the power of `repulsion_test`, at the 5% level."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import chi2

from diph_bayes.analysis.intervals.repulsion import on_seen_nodes, p_value, quick_ratios
from diph_bayes.analysis.intervals.resampling import Resampling
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.problem import Problem
from diph_bayes.report.drawing import GRID, axes_for
from diph_bayes.studies.runner import Row, Study

LEVEL = 0.05
# The fewest that can reject at that level. The size does not depend on their number, and more would add power.
_N_RESAMPLES = 19
_N_NODES = 10
_ODDS = np.geomspace(0.1, 0.5, _N_NODES)
_NULL_EDGES = 300
# Each of these nodes is in about one to four of the sets.
_SCARCE = np.geomspace(1, 4, _N_NODES) / _NULL_EDGES
# A power needs less precision than a size, so it takes only the first replicates.
_FOR_POWER = 40


def _independent(odds: np.ndarray, nonempty: bool = False, spread: float = 0.0) -> EdgeDistribution:
    return EdgeDistribution(np.ones((len(odds), 1)), 0.0, odds, nonempty=nonempty, size_spread=spread)


def _two_groups(beta: float) -> EdgeDistribution:
    return EdgeDistribution(np.eye(2)[np.arange(_N_NODES) % 2], beta, _ODDS - beta / 2)


NULLS = {
    "scarce": _independent(np.append(_ODDS, _SCARCE)),
    "nonempty": _independent(_ODDS / 3, nonempty=True),
    "spread": _independent(_ODDS, spread=0.7),
    "all three": _independent(np.append(_ODDS / 3, _SCARCE), nonempty=True, spread=0.7),
}
ALTERNATIVES = {"weak": _two_groups(0.1), "moderate": _two_groups(0.2)}


def _replicate(rng: np.random.Generator, number: int, truth: str, n_edges: int) -> list[Row]:
    """As `repulsion_test`, without the full search, which the p-value does not use."""
    if truth in ALTERNATIVES and number >= _FOR_POWER:
        return []
    law = (NULLS | ALTERNATIVES)[truth]
    data = law.sample(n_edges, seed=rng)
    problem = on_seen_nodes(Problem.of(data, 2, None, law.size_spread > 0), data)
    observed, ratios = quick_ratios(problem, Resampling(_N_RESAMPLES, rng, None, False))
    # At d = 2, DiPH has one more parameter a node.
    by_chi_square = chi2.sf(observed, problem.n_nodes)
    return [{"bootstrap": p_value(observed, ratios), "chi-square": by_chi_square}]


def _summarise(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    rejected = rows.assign(rejected=rows["bootstrap"] <= LEVEL, by_chi_square=rows["chi-square"] <= LEVEL)
    table = rejected.groupby(["truth", "n_edges"], sort=False).agg(
        rejected=("rejected", "mean"),
        error=("rejected", "sem"),
        mean_p=("bootstrap", "mean"),
        by_chi_square=("by_chi_square", "mean"),
        replicates=("rejected", "size"),
    )
    size, power = map(axes_for, figure.subplots(1, 2))
    size.plot([0, 1], [0, 1], color=GRID)
    for truth, group in rows.groupby("truth", sort=False):
        if truth in NULLS:
            size.ecdf(group["bootstrap"], label=truth)
        else:
            line = table.xs(truth)
            power.errorbar(line.index, line["rejected"], line["error"], marker="o", label=truth)
    size.set(xlabel="p-value, with no repulsion", ylabel="Share at or below it")
    power.set(xlabel="Sets", ylabel="Power at 5%", xscale="log")
    for ax in (size, power):
        ax.legend(frameon=False)
    return table


_SETTINGS = [{"truth": name, "n_edges": _NULL_EDGES} for name in NULLS]
_SETTINGS += [{"truth": name, "n_edges": n} for name in ALTERNATIVES for n in (100, 300, 1000)]
REPULSION = Study(_SETTINGS, 200, _replicate, _summarise)
