"""What a sweep costs, in nominal seconds. The figures are nanoseconds, as measured on one core of an AMD EPYC.

They are the coefficients of one cost model, so they stand in its formulas. Plans depend on them, and so do the draws.
"""

import numpy as np

from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.schedule import GROUPS_EVERY
from diph_bayes.grouping.tail import pools_for

# With given sizes, fewer themes than this leave the processor's vectors part empty, and are no quicker.
_THEMES_AT_ONCE = 12


def sweep_cost(problem: GroupProblem, n_themes: int, unpooled: int | None = None) -> float:
    """With the problem's own number of `unpooled` nodes, unless another is given. Plans spend this."""
    data = problem.hypergraph
    cell = 92.0
    n_own = unpooled or len(problem.own)
    if problem.given_size:
        largest = problem.sizes[-1]
        cell += len(problem.strata.patterns[0]) * (490 + 30 * len(problem.sizes) + largest * (37 + 1.5 * largest))
    if n_own >= data.n_nodes:
        sizes = problem.distinct_sizes
        own_share = 1.0
        on_pools = 0.0
    else:
        sizes = data.sizes()
        rare = np.sort(data.degrees())[: data.n_nodes - n_own].sum()
        own_share = 1 - rare / len(data.indices)
        n_pools = pools_for(int(rare))
        on_nodes = 30 * rare + n_pools * (0.12 * rare + 0.74 * (data.n_nodes - n_own))
        on_pools = 40 * n_pools * n_themes + on_nodes / GROUPS_EVERY
    on_edges = n_themes * (0.12 * sizes.sum() + 0.74 * len(sizes)) + 30 * data.n_edges
    on_groups = 5 * own_share**2 * (sizes @ sizes) / GROUPS_EVERY
    return float(1e-9 * (7e5 + n_themes * min(n_own, data.n_nodes) * cell + on_edges + on_groups + on_pools))


def sweep_seconds(problem: GroupProblem, n_themes: int) -> float:
    """For a forecast: also what the plan does not weigh."""
    cost = sweep_cost(problem, max(n_themes, _THEMES_AT_ONCE * problem.given_size))
    data = problem.hypergraph
    own = problem.own
    patterns = problem.strata.patterns[0]
    on_gaps = 2.5 * n_themes * len(patterns) * np.count_nonzero(~patterns[:, own].all(axis=0))
    return float(cost + 1e-9 * (4000 * len(own) + 120 * data.n_edges + 15 * data.degrees()[own].sum() + on_gaps))
