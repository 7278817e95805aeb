"""Pooled sources: the medicines by survey cycle, and what many strata cost."""

from functools import partial

import numpy as np

import diph_bayes as db
from benchmarks.common import chosen, every_fifth, median_times, sample_groups
from benchmarks.real_data import medicines
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.run import advance
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.schedule import GROUPS_EVERY, Schedule
from diph_bayes.grouping.sampler.sweep import (
    sweep,
)
from diph_bayes.running.parallel import one_blas_thread


def cycles() -> None:
    train, test = every_fifth(medicines(by="cycle"))
    offered = GroupProblem.of(train, None, None).strata.offered
    print(f"{np.sum(~offered.all(axis=0))} drugs are not on offer in some cycle")
    for name, data in [("pooled", db.Hypergraph(train.edges, train.nodes)), ("by cycle", train)]:
        idata = sample_groups(name, data, themes=64, chains=2)
        pairs = db.substitute_pairs(idata, None)
        at = {node: i for i, node in enumerate(GroupDraws.of(idata).nodes)}
        shared = (offered[:, pairs["node"].map(at)] & offered[:, pairs["substitute"].map(at)]).any(axis=0)
        apart = pairs[~shared & (pairs["avoidance"] > 0.5)]
        print(f"  held out {db.log_predictive(idata, test).mean():.3f}; of {len(pairs)} pairs,", end=" ")
        print(f"{len(apart)} avoid each other though no cycle offered both", flush=True)
        print("   ", "; ".join(apart["node"][:6] + " / " + apart["substitute"][:6]))


def cost() -> None:
    """The medicines at 128 themes: as one; in 200 strata that offer all; and in 200 that each lack their own tenth."""
    whole = medicines()
    rng = np.random.default_rng(0)
    strata = rng.integers(200, size=whole.n_edges)
    lacking = rng.random((200, whole.n_nodes)) < 0.1
    gaps = {s: {whole.nodes[i] for i in np.flatnonzero(row)} for s, row in enumerate(lacking)}
    thinned = [(kept, s) for edge, s in zip(whole, strata.tolist()) if (kept := set(edge) - gaps[s])]
    for name, data in [
        ("one stratum", whole),
        ("ten cycles", medicines(by="cycle")),
        ("200 strata", db.Hypergraph(whole, strata=strata)),
        (
            "200 assortments",
            db.Hypergraph([e for e, _ in thinned], whole.nodes, [s for _, s in thinned], unmeasured=gaps),
        ),
    ]:
        problem = GroupProblem.of(data, None, None)
        chain = Chain.start(problem, 128, ModelPriors(), rng)
        schedule = Schedule.of(60, problem.core.n_nodes)
        for _ in range(60):
            sweep(chain, problem, schedule)
        seconds = median_times(partial(advance, problem, schedule, chain, 1, GROUPS_EVERY, False), rounds=3, repeats=1)[
            0
        ]
        print(f"{name}: {1e3 * seconds / GROUPS_EVERY:.1f} ms a sweep", flush=True)


PARTS = {"cycles": cycles, "cost": cost}

if __name__ == "__main__":
    with one_blas_thread():
        for part in chosen(PARTS):
            PARTS[part]()
