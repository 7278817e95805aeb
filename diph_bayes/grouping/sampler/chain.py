"""One Markov chain: the edges' themes, the popularities, their prior and the groups, in turn."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from diph_bayes.engine.parallel import checkpoint
from diph_bayes.grouping.edge_pass import assign_themes
from diph_bayes.grouping.mixture import Kernels, Mixture
from diph_bayes.grouping.priors import GroupPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.hierarchy import (
    FIRST_NOISE,
    first_hierarchy,
    redraw_normal_law,
    update_concentration,
    update_hierarchy,
)
from diph_bayes.grouping.sampler.membership import update_memberships
from diph_bayes.grouping.sampler.normalisers import Normalisers, new_normalisers, refresh
from diph_bayes.grouping.sampler.partition import Partition, all_apart, group_numbers
from diph_bayes.grouping.sampler.partners import Partners, likely_partners
from diph_bayes.grouping.sampler.popularity import update_popularity
from diph_bayes.grouping.sampler.regrouping import regroup
from diph_bayes.grouping.sampler.size_tree import SizeTree, new_size_tree
from diph_bayes.grouping.sampler.state import Cells, NodePriors

# Sweeps between updates of the groups, and of the hierarchy. The edges' themes mix slowest, and change in every one.
GROUPS_EVERY, HIERARCHY_EVERY = 10, 2
# Until the themes have drawn apart, none is allowed to die out.
_FIRST_CONCENTRATION = 2.0
_HEAD_START, _EAGER_SWEEPS, _REGROUPINGS = 8, 50, 30


class Chain:
    """All of a chain's state, so that any worker can carry it on.

    It starts with no groups and with themes that are nearly alike. A few sweeps draw the broadest themes apart, so that
    nodes from different worlds are not grouped. Then the groups form, before finer themes can soak up their repulsion.
    """

    def __init__(
        self, problem: GroupProblem, n_themes: int, priors: GroupPriors, tune: int, rng: np.random.Generator
    ) -> None:
        n_nodes, frequency = problem.hypergraph.n_nodes, problem.near.frequency
        levels, shape = np.log(frequency / (1 - frequency)), (n_nodes, n_themes)
        self.priors, self.rng, self.tune, self.sweeps = priors, rng, tune, 0
        self.strength_law = priors.strength_mean[0], 0.5
        self.hierarchy = first_hierarchy(priors, levels, n_themes, rng)
        self.norms = new_normalisers(n_nodes, n_themes, problem.nonempty and not problem.given_size, problem.sizes)
        self.tree = new_size_tree(n_nodes, n_themes, problem.sizes)
        self.partition = all_apart(n_nodes, *priors.grouping_odds(n_nodes))
        centre, precision = self.hierarchy.loadings.T @ self.hierarchy.traits, 1 / FIRST_NOISE
        log_odds = centre + rng.standard_normal(shape) / np.sqrt(precision)
        tallies = np.zeros(shape), np.zeros(self.norms.absent.shape)
        self.cells = Cells(
            log_odds, np.exp(log_odds), centre, np.full(shape, precision), levels, np.ones(n_nodes), *tallies
        )
        self.weights, self.concentration = np.full(n_themes, 1 / n_themes), _FIRST_CONCENTRATION
        self.partners: Partners | None = None

    @property
    def model(self) -> tuple[Normalisers, SizeTree, Cells, Partition]:
        return self.norms, self.tree, self.cells, self.partition

    @property
    def node_priors(self) -> NodePriors:
        level_mean, level_precision = float(self.hierarchy.means[0]), float(self.hierarchy.precisions[0])
        return NodePriors(level_mean, level_precision**-0.5, self.strength_law[0], self.strength_law[1] ** -0.5)

    def sweep(self, problem: GroupProblem) -> None:
        checkpoint()
        self.update_themes(problem)
        if self.sweeps % HIERARCHY_EVERY == 0:
            update_hierarchy(self.hierarchy, self.cells, self.priors, self.rng)
        first = min(_HEAD_START, self.tune // 8)
        if problem.hypergraph.n_nodes > 1 and self.sweeps >= first:
            if self.sweeps in (first, self.tune // 8, self.tune // 3, 2 * self.tune // 3):
                self.find_partners(problem)
            if self.sweeps % GROUPS_EVERY == 0 or self.sweeps < min(first + _EAGER_SWEEPS, self.tune):
                self.update_groups(problem)
        self.sweeps += 1

    def find_partners(self, problem: GroupProblem) -> None:
        totals = self.cells.totals.sum(axis=0)
        self.partners = likely_partners(problem.hypergraph.incidence(), self.cells.counts, totals)

    def update_themes(self, problem: GroupProblem) -> None:
        cells, rng = self.cells, self.rng
        log_bases, uniforms = np.log(self.weights) - refresh(*self.model), rng.random(problem.hypergraph.n_edges)
        assign_themes(
            problem.edges, problem.size_class, cells.log_odds, log_bases, uniforms, cells.counts, cells.totals
        )
        totals = cells.totals.sum(axis=0)
        if self.sweeps >= self.tune // 4 and self.sweeps % HIERARCHY_EVERY == 0:
            self.concentration = update_concentration(
                self.concentration, totals, self.priors.log_theme_concentration, rng
            )
        self.weights = np.maximum(rng.dirichlet(self.concentration + totals), 1e-200)
        update_popularity(*self.model, rng.standard_normal(cells.odds.shape), rng.random(cells.odds.shape))

    def update_groups(self, problem: GroupProblem) -> None:
        rng, chances = self.rng, problem.near.frequency**0.75
        self._update_strength_law()
        refresh(*self.model)
        arguments = *self.model, self.node_priors, problem.near, self.partners
        update_memberships(*arguments, rng)
        count = max(min(len(chances), _REGROUPINGS), len(chances) // 100)
        regroup(*arguments, rng.choice(len(chances), count, p=chances / chances.sum()), rng)

    def _update_strength_law(self) -> None:
        """A lone node's strength has no effect, so it is integrated out and then drawn from its prior."""
        strength, alone = self.cells.strength, self.partition.size[self.partition.slot] == 1
        laws = self.priors.strength_mean, self.priors.strength_precision
        self.strength_law = redraw_normal_law(np.log(strength[~alone]), self.strength_law[1], *laws, self.rng)
        strength[alone] = self.rng.lognormal(self.strength_law[0], self.strength_law[1] ** -0.5, alone.sum())

    def mixture(self, problem: GroupProblem) -> Mixture:
        group = group_numbers(self.partition)
        strength = self.cells.strength * (group >= 0)
        kernels = Kernels(np.ascontiguousarray(self.cells.odds.T / (1 + strength)), strength, group)
        if problem.given_size:
            kernels = kernels.scaled_to(problem.hypergraph.sizes().mean())
        return Mixture(kernels, self.weights, problem.nonempty, problem.size_law)

    def draw(self, problem: GroupProblem) -> dict[str, Any]:
        mixture, priors = self.mixture(problem), self.node_priors
        kernels = mixture.kernels
        return {
            "inclusion": mixture.inclusions(mixture.condition([])).astype(np.float32),
            "group": kernels.group.astype(np.int32),
            "strength": kernels.strength.astype(np.float32),
            "alpha": kernels.alpha.astype(np.float32),
            "weights": mixture.weights,
            "theme_concentration": self.concentration,
            "log_strength_mu": priors.strength_mean,
            "log_strength_sigma": priors.strength_sd,
            "loglik": mixture.logp(problem.edges) @ problem.edges.weights,
        }


def advance(
    chain: Chain, problem: GroupProblem, n_draws: int, thin: int, keep: bool
) -> tuple[Chain, dict[str, np.ndarray]]:
    """Make `n_draws * thin` sweeps, and keep every `thin`-th."""
    for name in ("hierarchy", "norms", "tree", "cells", "partition", "partners"):
        if (part := getattr(chain, name)) is not None:  # an executor may hand it over read-only
            writable = (np.require(x, requirements=["A", "W"]) if isinstance(x, np.ndarray) else x for x in part)
            setattr(chain, name, part._make(writable))
    columns: dict[str, list[Any]] = defaultdict(list)
    for _ in range(n_draws):
        for _ in range(thin):
            chain.sweep(problem)
        for name, value in chain.draw(problem).items() if keep else ():
            columns[name].append(value)
    return chain, {name: np.array(values) for name, values in columns.items()}
