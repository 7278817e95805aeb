"""One Markov chain: the edges' themes, the popularities, their prior and the groups, in turn."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from diph_bayes.engine.parallel import checkpoint
from diph_bayes.grouping.edge_pass import assign_themes
from diph_bayes.grouping.mixture import Kernels, Mixture
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.hierarchy import GroupPriors, Hierarchy
from diph_bayes.grouping.sampler.membership import update_memberships
from diph_bayes.grouping.sampler.normalisers import Normalisers, new_normalisers, refresh
from diph_bayes.grouping.sampler.partition import Partition, all_apart, group_numbers
from diph_bayes.grouping.sampler.partners import Partners, likely_partners
from diph_bayes.grouping.sampler.popularity import update_popularity
from diph_bayes.grouping.sampler.regrouping import regroup
from diph_bayes.grouping.sampler.size_tree import SizeTree, new_size_tree
from diph_bayes.grouping.sampler.state import Cells

# Sweeps between updates of the groups, and of the hierarchy. The edges' themes mix slowest, and change in every one.
GROUPS_EVERY, HIERARCHY_EVERY = 10, 2
_EAGER_SWEEPS, _REGROUPINGS = 30, 30


class Chain:
    """All of a chain's state, so that any worker can carry it on.

    It starts with no groups and with themes that are nearly alike. So the groups form first, before the themes can
    soak up their repulsion.
    """

    def __init__(
        self, problem: GroupProblem, n_themes: int, priors: GroupPriors, tune: int, rng: np.random.Generator
    ) -> None:
        n_nodes, frequency = problem.hypergraph.n_nodes, problem.near.frequency
        levels, shape = np.log(frequency / (1 - frequency)), (n_nodes, n_themes)
        self.rng, self.tune, self.sweeps = rng, tune, 0
        self.hierarchy = Hierarchy.begin(priors, levels, n_themes, rng)
        self.norms = new_normalisers(n_nodes, n_themes, problem.nonempty and not problem.given_size, problem.sizes)
        self.tree = new_size_tree(n_nodes, n_themes, problem.sizes)
        self.partition = all_apart(n_nodes, priors.founding / n_nodes, priors.joining / n_nodes)
        centre, precision = self.hierarchy.loadings @ self.hierarchy.traits.T, 1 / self.hierarchy.noise_variance
        log_odds = centre + rng.standard_normal(shape) / np.sqrt(precision)
        tallies = np.zeros(shape), np.zeros(self.norms.absent.shape)
        self.cells = Cells(
            log_odds, np.exp(log_odds), centre, np.full(shape, precision), levels, np.ones(n_nodes), *tallies
        )
        self.weights = np.full(n_themes, 1 / n_themes)
        self.partners: Partners | None = None

    @property
    def model(self) -> tuple[Normalisers, SizeTree, Cells, Partition]:
        return self.norms, self.tree, self.cells, self.partition

    def sweep(self, problem: GroupProblem) -> None:
        checkpoint()
        self.update_themes(problem)
        if self.sweeps % HIERARCHY_EVERY == 0:
            self.hierarchy.update(self.cells, self.rng)
        if problem.hypergraph.n_nodes > 1:
            if self.sweeps in (0, self.tune // 8, self.tune // 3, 2 * self.tune // 3):
                incidence, totals = problem.hypergraph.incidence(), self.cells.totals.sum(axis=0)
                self.partners = likely_partners(incidence, self.cells.counts, totals)
            if self.sweeps % GROUPS_EVERY == 0 or self.sweeps < min(_EAGER_SWEEPS, self.tune):
                self.update_groups(problem)
        self.sweeps += 1

    def update_themes(self, problem: GroupProblem) -> None:
        cells, rng, concentration = self.cells, self.rng, self.hierarchy.priors.theme_concentration
        log_bases, uniforms = np.log(self.weights) - refresh(*self.model), rng.random(problem.hypergraph.n_edges)
        assign_themes(
            problem.edges, problem.size_class, cells.log_odds, log_bases, uniforms, cells.counts, cells.totals
        )
        self.weights = rng.dirichlet(concentration + cells.totals.sum(axis=0))
        update_popularity(*self.model, rng.standard_normal(cells.odds.shape), rng.random(cells.odds.shape))

    def update_groups(self, problem: GroupProblem) -> None:
        rng, chances = self.rng, problem.near.frequency**0.75
        self.hierarchy.update_strengths(self.cells.strength, self.partition.size[self.partition.slot] > 1, rng)
        refresh(*self.model)
        arguments = *self.model, self.hierarchy.node_priors, problem.near, self.partners
        update_memberships(*arguments, rng)
        count = max(min(len(chances), _REGROUPINGS), len(chances) // 100)
        regroup(*arguments, rng.choice(len(chances), count, p=chances / chances.sum()), rng)

    def mixture(self, problem: GroupProblem) -> Mixture:
        group = group_numbers(self.partition)
        strength = self.cells.strength * (group >= 0)
        kernels = Kernels(np.ascontiguousarray(self.cells.odds.T / (1 + strength)), strength, group)
        if problem.given_size:
            kernels = kernels.scaled_to(problem.hypergraph.sizes().mean())
        return Mixture(kernels, self.weights, problem.nonempty, problem.size_law)


def advance(
    chain: Chain, problem: GroupProblem, n_draws: int, thin: int, keep: bool
) -> tuple[Chain, dict[str, np.ndarray]]:
    """Make `n_draws * thin` sweeps, and keep every `thin`-th."""
    for name in ("norms", "tree", "cells", "partition", "partners"):  # an executor may hand them over read-only
        if (part := getattr(chain, name)) is not None:
            setattr(
                chain,
                name,
                part._make(np.require(x, requirements=["A", "W"]) if isinstance(x, np.ndarray) else x for x in part),
            )
    chain.hierarchy.loadings, chain.hierarchy.traits = chain.hierarchy.loadings.copy(), chain.hierarchy.traits.copy()
    columns: dict[str, list[Any]] = defaultdict(list)
    for _ in range(n_draws):
        for _ in range(thin):
            chain.sweep(problem)
        for name, value in _draw(chain, problem).items() if keep else ():
            columns[name].append(value)
    return chain, {name: np.array(values) for name, values in columns.items()}


def _draw(chain: Chain, problem: GroupProblem) -> dict[str, Any]:
    mixture, priors = chain.mixture(problem), chain.hierarchy.node_priors
    kernels = mixture.kernels
    return {
        "inclusion": mixture.inclusions(mixture.condition([])).astype(np.float32),
        "group": kernels.group.astype(np.int32),
        "strength": kernels.strength.astype(np.float32),
        "alpha": kernels.alpha.astype(np.float32),
        "weights": mixture.weights,
        "log_strength_mu": priors.strength_mean,
        "log_strength_sigma": priors.strength_sd,
        "loglik": mixture.logp(problem.edges) @ problem.edges.weights,
    }
