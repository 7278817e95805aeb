"""How many themes, draws and sweeps a run gets. Budgets count work, never time, so one seed gives one result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from diph_bayes.core import checks
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.chain import GROUPS_EVERY

_THEME_CHOICES, _EDGES_A_THEME = (8, 16, 32, 64, 96, 128, 192, 256), 30
_DRAWS, _FEWEST_DRAWS, _STORED_BYTES = 200, 50, 430e6
_FEWEST_SWEEPS, _MOST_SWEEPS, _WARM_SHARE = 2400, 4200, 0.35
# Nominal seconds for one chain, and the incidences beyond which that grows in proportion.
_SECONDS, _LARGE = 90.0, 350_000


def sweep_cost(problem: GroupProblem, n_themes: int) -> float:
    """The nominal seconds of one sweep."""
    sizes, n_nodes = np.diff(problem.edges.indptr), problem.hypergraph.n_nodes
    cell = 55.0
    if problem.given_size:
        cell += 25 * len(problem.sizes) + problem.sizes[-1] * (25 + 1.2 * problem.sizes[-1])
    on_edges = n_themes * (0.1 * sizes.sum() + 0.6 * len(sizes)) + 25 * problem.hypergraph.n_edges
    return float(1e-9 * (3e5 + n_themes * n_nodes * cell + on_edges + 4 * (sizes @ sizes) / GROUPS_EVERY))


@dataclass(frozen=True)
class Plan:
    """`tune` counts sweeps, and `thin` the sweeps between kept draws."""

    themes: int
    draws: int
    tune: int
    thin: int
    chains: int

    @classmethod
    def of(
        cls,
        problem: GroupProblem,
        themes: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        thin: int | None = None,
        chains: int = 4,
    ) -> Plan:
        """Choose whatever is None."""
        data, chains = problem.hypergraph, checks.whole_number(chains, "chains", 1)
        budget = _SECONDS * max(1, len(data.indices) / _LARGE)

        def storable(n_themes: int) -> int:
            return int(_STORED_BYTES / (4 * data.n_nodes * n_themes * max(chains, 4)))

        def affordable(n_themes: int) -> bool:
            return storable(n_themes) >= _FEWEST_DRAWS and _FEWEST_SWEEPS * sweep_cost(problem, n_themes) <= budget

        def chosen(value: int | None, default: float, name: str, smallest: int) -> int:
            return checks.whole_number(int(default) if value is None else value, name, smallest)

        wanted = [k for k in _THEME_CHOICES if k * _EDGES_A_THEME <= data.n_edges and affordable(k)]
        themes = chosen(themes, max(wanted, default=_THEME_CHOICES[0]), "themes", 1)
        sweeps = np.clip(budget / sweep_cost(problem, themes), _FEWEST_SWEEPS / 2, _MOST_SWEEPS)
        usual_draws = int(np.clip(storable(themes), _FEWEST_DRAWS, _DRAWS))
        thin = chosen(thin, (1 - _WARM_SHARE) * sweeps / usual_draws, "thin", 1)
        return cls(
            themes, chosen(draws, usual_draws, "draws", 1), chosen(tune, _WARM_SHARE * sweeps, "tune", 0), thin, chains
        )
