"""The state of one Markov chain. `sweep.py` moves it, and `schedule.py` says how."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from diph_bayes.grouping.categories import start_with
from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.groups import Groups, bound_nodes, nested_slots, numbered
from diph_bayes.grouping.sampler.hierarchy import FIRST_NOISE, Hierarchy, first_hierarchy
from diph_bayes.grouping.sampler.normalisers.views import Normalisers, new_normalisers
from diph_bayes.grouping.sampler.partners import Partners
from diph_bayes.grouping.sampler.pools import PoolState
from diph_bayes.grouping.sampler.size_tree import SizeTree, new_size_tree
from diph_bayes.grouping.sampler.state import Cells
from diph_bayes.grouping.sampler.theme_weights import ThemeWeights


@dataclass(eq=False)
class Chain:
    """Numbers and a generator, with none of the data. A copy taken between two sweeps goes on to the same draws."""

    priors: ModelPriors
    rng: np.random.Generator
    groups: Groups
    strength_law: tuple[float, float]  # the mean and precision of the usual log-strength
    hierarchy: Hierarchy
    cells: Cells
    norms: Normalisers
    tree: SizeTree
    weights: ThemeWeights
    pools: PoolState | None
    partners: Partners | None = None
    sweeps: int = 0

    @classmethod
    def start(cls, problem: GroupProblem, n_themes: int, priors: ModelPriors, rng: np.random.Generator) -> Chain:
        layout = problem.layout
        n_edges = problem.hypergraph.n_edges
        groups, levels = start_with(problem.categories, problem.near.frequency, n_edges, problem.given_size)
        hierarchy = first_hierarchy(priors, levels, n_themes, rng)
        offered = np.ascontiguousarray(problem.strata.patterns[0][:, problem.own].T, float)
        # Otherwise the sweep draws the empty edges that the bar kept out.
        barred = problem.nonempty and not problem.given_size and offered.shape[1] == 1 and not problem.tail
        return cls(
            priors=priors,
            rng=rng,
            groups=groups,
            strength_law=(priors.strength_mean[0], priors.strength_precision[0] / priors.strength_precision[1]),
            hierarchy=hierarchy,
            cells=_first_cells(hierarchy, len(layout.pattern), rng),
            norms=new_normalisers(offered, n_themes, barred, layout.sizes, layout.pattern),
            tree=new_size_tree(offered, n_themes, layout.sizes),
            weights=ThemeWeights(len(problem.strata), n_themes),
            pools=PoolState(problem, problem.tail, n_themes, rng) if problem.tail else None,
        )

    def kernels(self) -> Kernels:
        groups = self.groups
        slots = groups.nodes.slot
        bound = bound_nodes(groups)
        nested = nested_slots(groups)[slots]
        strength = groups.strength * bound
        family = numbered(groups.families.slot[slots], nested)
        alpha = np.ascontiguousarray(self.cells.odds.T / (1 + strength))
        return Kernels(alpha, strength, numbered(slots, bound), family, groups.coupling[slots] * nested)


def _first_cells(hierarchy: Hierarchy, n_rows: int, rng: np.random.Generator) -> Cells:
    centre = hierarchy.loadings.T @ hierarchy.traits
    precision = np.full(centre.shape, 1 / FIRST_NOISE)
    log_odds = centre + rng.standard_normal(centre.shape) / np.sqrt(precision)
    n_themes = centre.shape[1]
    return Cells(
        log_odds=log_odds,
        odds=np.exp(log_odds),
        centre=centre,
        precision=precision,
        counts=np.zeros(centre.shape),
        totals=np.zeros((n_rows, n_themes)),
        edges=np.zeros(n_themes),
    )
