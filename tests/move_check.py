"""Holding a move of the sampler of groups to the joint density in docs/group-sampler.md.

The oracle draws parameters from the prior, and data from those. The parameters are then an exact draw from that data's
posterior, and stay one under any number of exact moves. So no statistic may drift: see `drift`.
"""

from copy import deepcopy
from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy.special import logit

import diph_bayes as db
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.partition import partition_of
from diph_bayes.grouping.sampler.partners import likely_partners
from diph_bayes.grouping.sampler.sweep import (
    mobility,
)
from diph_bayes.results.strata import Strata
from tests import group_oracle
from tests.oracle import subsets

N_NODES = 6
N_THEMES = 4
N_EDGES = 14
# Generous enough that groups and families of every shape are common.
PRIORS = ModelPriors(
    level_mean=(-0.7, 0.3),
    level_precision=(8.0, 3.0),
    loading_precision=(4.0, 1.0),
    noise_variance=(4.0, 12.0),
    least_noise=0.2,
    strength_mean=(1.0, 0.5),
    strength_precision=(4.0, 6.0),
    log_theme_concentration=(0.0, 0.5),
    log_cohesion=(1.5, 0.7),
    founding=5.5,
    joining=7.0,
    nesting=8.0,
    strict_share=0.2,
    strict_strength=(4.0, 1.0),
    single=0.5,
)
EVERYTHING = np.ones((1, N_NODES), bool)
GAPS = np.array([[1, 1, 1, 1, 1, 0], [0, 1, 1, 0, 1, 1], [1, 1, 1, 0, 1, 1]]) > 0
# Whether edges are non-empty, whether their sizes are given, and what each stratum offers.
MODES = {
    "plain": (False, False, EVERYTHING),
    "nonempty": (True, False, EVERYTHING),
    "strata": (True, False, GAPS),
    "given size": (True, True, GAPS),
}
SUBSETS = subsets(N_NODES)
SIZES = group_oracle.memberships(N_NODES).sum(axis=1)


def chain_at(p, problem, priors, themes, barred, rng):
    chain = Chain.start(problem, N_THEMES, priors, rng)
    layout = problem.layout
    chain.hierarchy = chain.hierarchy._make(getattr(p, name).copy() for name in chain.hierarchy._fields)
    families = np.zeros(N_NODES, int)
    n_groups = p.group.max() + 1
    families[p.group] = p.family
    families[n_groups:] = np.arange(n_groups, N_NODES)
    chain.groups = chain.groups._replace(nodes=partition_of(p.group), families=partition_of(families))
    chain.groups.strength[:] = p.strength
    chain.groups.coupling[p.group] = p.coupling
    chain.strength_law = p.strength_law
    vars(chain.weights).update({name: getattr(p, name) for name in vars(chain.weights)})
    cells = chain.cells
    data = problem.core
    cells.log_odds[:] = p.log_odds
    cells.odds[:] = np.exp(p.log_odds)
    cells.centre[:] = p.loadings.T @ p.traits
    cells.precision[:] = np.outer(p.node_precision, p.theme_precision)
    cells.counts[:] = data.incidence().T @ np.eye(N_THEMES)[themes]
    for size, pattern, theme, more in zip(
        data.sizes(), problem.strata.patterns[1][problem.strata.of_edge], themes, barred
    ):
        row = (layout.pattern == pattern) & (layout.sizes == size if problem.given_size else True)
        cells.totals[row, theme] += 1 + more
    cells.edges[:] = cells.totals.sum(axis=0)
    # The offers must not depend on the state.
    profiles = mobility(chain, problem).profiles._replace(values=rng.normal(size=(N_NODES, N_THEMES // 2)))
    chain.partners = likely_partners(data.incidence(), cells.counts, cells.edges, profiles)
    return chain


def exact_draw(mode, rng):
    nonempty, given_size, offered = MODES[mode]
    priors = PRIORS._replace(nesting=0.0) if given_size else PRIORS
    p = group_oracle.draw_prior(priors, N_NODES, N_THEMES, len(offered), rng)
    strata = np.arange(N_EDGES) % len(offered)
    themes = np.array([rng.choice(N_THEMES, p=p.by_stratum[stratum]) for stratum in strata])
    dets = group_oracle.subset_weights(p, offered)[strata, themes]
    allowed = dets * (1 + np.arange(N_EDGES)[:, None] // 5 == SIZES if given_size else nonempty <= SIZES)
    edges = [rng.choice(len(SUBSETS), p=row / row.sum()) for row in allowed]
    problem = GroupProblem(db.Hypergraph([SUBSETS[edge] for edge in edges], range(N_NODES)), nonempty, given_size)
    vars(problem)["strata"] = Strata(tuple(range(len(offered))), strata, offered)
    barred = (rng.geometric(np.minimum(allowed.sum(axis=1) / dets.sum(axis=1), 1)) - 1) * (mode == "strata")
    return chain_at(p, problem, priors, themes, barred, rng), problem, edges


def statistics(chain, problem, edges):
    groups = chain.groups
    hierarchy = chain.hierarchy
    first, second = np.triu_indices(N_NODES, 1)
    group = groups.nodes.slot
    family = groups.families.slot[groups.nodes.slot]
    p = SimpleNamespace(group=group, family=family, strength=groups.strength, coupling=groups.coupling[group])
    p.log_odds = chain.cells.log_odds
    strata = problem.strata.of_edge
    dets = group_oracle.subset_weights(p, problem.strata.offered)[strata]
    allowed = dets * (SIZES[edges, None, None] == SIZES if problem.given_size else problem.nonempty <= SIZES)
    chances = dets[np.arange(N_EDGES), :, edges] / allowed.sum(axis=2)
    together = group[first] == group[second]
    related = (family[first] == family[second]) & (group[first] != group[second])
    standard = ((hierarchy.loadings - hierarchy.means[:, None]) * np.sqrt(hierarchy.precisions)[:, None])[1:]
    alike = (standard.T @ standard)[first, second]
    residuals = p.log_odds - hierarchy.loadings.T @ hierarchy.traits
    couplings = logit(p.coupling[first]) * related
    degrees = problem.hypergraph.degrees()
    return {
        "log-likelihood": np.log(np.sum(chances * chain.weights.by_stratum[strata], axis=1)).sum(),
        "groups": len(set(group)),
        "families": len(set(family)),
        "pairs in groups": together.sum(),
        "pairs in families": related.sum(),
        "frequent pairs in groups": together @ (degrees[first] * degrees[second]),
        "nodes alone": np.sum(np.bincount(group) == 1),
        "log-strengths": np.log(p.strength).sum(),
        "their squares": np.sum(np.log(p.strength) ** 2),
        "couplings": couplings.sum(),
        "squared couplings": np.sum(couplings**2),
        "log-odds": p.log_odds.sum(),
        "levels": hierarchy.loadings[0].sum(),
        "squared residuals": hierarchy.node_precision @ residuals**2 @ hierarchy.theme_precision,
        "squared profiles": np.sum(standard**2),
        "likeness in groups": alike @ together,
        "likeness in families": alike @ related,
        "squared traits": np.sum(hierarchy.traits**2),
        "squared means": np.sum(hierarchy.means**2),
        "log-precisions": np.log(hierarchy.precisions).sum(),
        "log-noise": np.log(hierarchy.node_precision).sum(),
        "concentration": np.log(chain.weights.concentration),
        "cohesion": np.log(chain.weights.cohesion),
        "squared weights": np.sum(chain.weights.by_stratum**2),
    }


@cache
def exact_draws(mode, count):
    rng = np.random.Generator(np.random.SFC64(0))
    return [(*drawn, statistics(*drawn)) for drawn in (exact_draw(mode, rng) for _ in range(count))]


def drift(move, mode, count=500):
    """For each statistic that `move(chain, problem)` changes, the mean change in standard errors."""
    rng = np.random.Generator(np.random.SFC64(1))
    changes = []
    for start, problem, edges, before in exact_draws(mode, count):
        chain = deepcopy(start)
        chain.rng = rng
        move(chain, problem)
        changes.append(np.subtract(list(statistics(chain, problem, edges).values()), list(before.values())))
    means = np.mean(changes, axis=0)
    errors = np.std(changes, axis=0) / np.sqrt(count)
    assert np.isfinite(changes).all()
    return {name: mean / error for name, mean, error in zip(before, means, errors) if error > 1e-9}
