"""The moves of pooled nodes keep their density, by the method of `move_check`."""

from collections import defaultdict
from copy import deepcopy
from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import poisson

import diph_bayes as db
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler import pools
from diph_bayes.grouping.sampler.sweep import (
    move_themes,
)
from diph_bayes.results.strata import Strata
from tests import group_oracle
from tests.move_check import GAPS, N_EDGES, N_NODES, N_THEMES, PRIORS, SUBSETS, chain_at

N_RARE = 7
N_POOLS = 4
LIMIT = 4.5
# Rates so high that second arrivals are common, and other nodes so rare that the bar on empty edges matters.
POOLED = PRIORS._replace(
    level_mean=(-2.5, 0.3), log_pool_shapes=(0.7, 0.5), pooled_size=(4.0, 0.15), pool_concentration=1.0
)
MODES = {
    "plain": (False, np.ones((1, N_NODES + N_RARE), bool)),
    "strata": (True, np.c_[GAPS, np.arange(3 * N_RARE).reshape(3, -1) % 4 > 0]),
}


def draw_pools(rng):
    q = SimpleNamespace()
    q.scale_shape, q.rate_shape = rng.lognormal(*POOLED.log_pool_shapes, 2)
    q.mean_rate = rng.gamma(POOLED.pooled_size[0], 1 / POOLED.pooled_size[1], N_THEMES) / (N_RARE + 100)
    q.rate = rng.gamma(q.rate_shape, q.mean_rate / q.rate_shape, (N_POOLS, N_THEMES))
    q.scale = rng.gamma(q.scale_shape, 1 / q.scale_shape, N_RARE)
    q.pool = rng.choice(N_POOLS, N_RARE, p=rng.dirichlet(np.full(N_POOLS, POOLED.pool_concentration)))
    return q


def exact_draw(mode, rng):
    nonempty, offered = MODES[mode]
    p = group_oracle.draw_prior(POOLED, N_NODES, N_THEMES, len(offered), rng)
    q = draw_pools(rng)
    strata = np.arange(N_EDGES) % len(offered)
    dets = group_oracle.subset_weights(p, offered[:, :N_NODES])
    themes = [rng.choice(N_THEMES, p=p.by_stratum[s]) for s in strata]
    edges = []
    arrivals = defaultdict(list)
    for stratum, theme in zip(strata, themes):
        while True:
            counts = rng.poisson(q.scale * q.rate[q.pool, theme] * offered[stratum, N_NODES:])
            own = SUBSETS[rng.choice(len(SUBSETS), p=dets[stratum, theme] / dets[stratum, theme].sum())]
            if (edge := (*own, *(N_NODES + np.flatnonzero(counts)).tolist())) or not nonempty:
                break
        edges.append(edge)
        arrivals[edge, stratum].append(counts)
    problem = GroupProblem(db.Hypergraph(edges, range(N_NODES + N_RARE)), nonempty, False, N_NODES)
    vars(problem).update(own=np.arange(N_NODES), strata=Strata(tuple(range(len(offered))), strata, offered))
    chain = chain_at(p, problem, POOLED, themes, np.zeros(N_EDGES), rng)
    layout = problem.layout
    tail = problem.tail
    laid_out = [tuple(layout.edges.indices[a:b].tolist()) for a, b in pairwise(layout.edges.indptr)]
    counts = np.array([arrivals[key].pop() for key in zip(laid_out, layout.stratum[layout.kind])])
    further = counts[tail.edge, np.repeat(range(N_RARE), np.diff(tail.starts))] - 1
    vars(chain.pools).update(vars(q), repeats=np.repeat(np.arange(len(further)), further))
    chain.pools.volumes = chain.pools.volumes_of(tail, q.scale)
    return chain, problem


def statistics(chain, problem):
    q = chain.pools
    counts = problem.hypergraph.degrees()[N_NODES:]
    rates = q.scale[:, None] * q.rate[q.pool]
    met = problem.hypergraph.incidence().toarray()[:, N_NODES:]
    shared = q.pool[:, None] == q.pool
    weights = chain.weights.by_stratum.mean(axis=0)
    return {
        "shape of scales": np.log(q.scale_shape),
        "shape of rates": np.log(q.rate_shape),
        "mean rates": np.log(q.mean_rate).sum(),
        "scales": np.log(q.scale).sum(),
        "scales by count": np.log(q.scale) @ counts,
        "rates": np.log(q.rate).sum(),
        "size": np.log(rates.sum(axis=0) @ weights),
        "fit": np.log(np.exp(met @ np.log(np.expm1(rates)) - rates.sum(axis=0)) @ weights).sum(),
        "pairs in pools": shared.sum(),
        "meetings in pools": np.sum(shared * (met.T @ met)),
        "further arrivals": len(q.repeats),
        "log-odds": chain.cells.log_odds.sum(),
    }


@cache
def exact_draws(mode):
    rng = np.random.Generator(np.random.SFC64(0))
    return [exact_draw(mode, rng) for _ in range(400)]


def drift(mode, **wrong):
    rng = np.random.Generator(np.random.SFC64(1))
    changes = []
    for start, problem in exact_draws(mode):
        chain = deepcopy(start)
        chain.rng = rng
        chain.priors = chain.priors._replace(**wrong)
        for _ in range(8):
            move_themes(chain, problem)
        before = statistics(start, problem)
        after = statistics(chain, problem)
        changes.append([after[name] - value for name, value in before.items()])
    return dict(zip(before, np.mean(changes, axis=0) / np.std(changes, axis=0) * np.sqrt(len(changes))))


@pytest.mark.parametrize("mode", MODES)
def test_the_moves_keep_the_density(mode):
    assert {name: z for name, z in drift(mode).items() if not abs(z) < LIMIT} == {}


@pytest.mark.parametrize("wrong", [{"pooled_size": (4.0, 0.3)}, {"pool_concentration": 20.0}], ids=str)
def test_the_check_exposes_another_density(wrong):
    assert max(map(abs, drift("plain", **wrong).values())) > LIMIT


@pytest.mark.parametrize("mean", [0.05, 1.0, 9.0])
def test_arrivals_are_poisson_given_that_there_is_one(mean):
    rng = np.random.default_rng(0)
    count = 200_000
    arguments = (
        np.array([0, count]),
        np.zeros(count, np.uint32),
        np.zeros(1, np.int64),
        np.ones(1),
        np.full((1, 1), mean),
    )
    found = np.bincount(1 + pools._further_arrivals(*arguments, rng), minlength=40)[1:40] / count
    assert found == pytest.approx(poisson.pmf(np.arange(1, 40), mean) / poisson.sf(0, mean), abs=0.005)
