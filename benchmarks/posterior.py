"""Convergence at the default settings. Name cases to run only those: `python -m benchmarks.posterior chinese`."""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import diph_bayes as db
from benchmarks.common import compile_for, data_folder, every_fifth, fixed_split, recipes, timed
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.law.simulate import uniform_model
from diph_bayes.paper.optimise.mle import fit_independent
from diph_bayes.results.tree import record_of


def sample(name: str, h: db.Hypergraph, seed: int = 0, **options):
    idata, seconds = timed(db.sample_posterior, h, 3, seed=seed, progressbar=False, **options)
    verdict = convergence(idata)
    print(
        f"{name}, {h.n_nodes} nodes, seed {seed}: {seconds:.0f} s, R-hat {verdict.max_rhat:.3f} "
        f"({verdict.table.index[0]}), ESS {verdict.min_ess:.0f}, {verdict.divergences} divergences, "
        f"ok {verdict.ok}, weighed {verdict.weighed_modes}, competing {verdict.rival_modes}, "
        f"thin {record_of(idata).thin}, {float(idata.sample_stats['n_steps'].mean()):.0f} steps",
        flush=True,
    )
    return idata


def avoidances(idata, n_frequent: int = 60):
    nodes = DiphDraws.of(idata).hypergraph
    frequent = [nodes.nodes[i] for i in np.argsort(-nodes.degrees())[:n_frequent]]
    table = db.substitutes(idata, frequent, top=nodes.n_nodes).query("substitute in @frequent")
    return table.set_index(["node", "substitute"])["avoidance"]


def widest_gap(avoidances_by_seed) -> float:
    return pd.concat(avoidances_by_seed, axis=1).agg(np.ptp, axis=1).max()


def by_seed(cuisine: str, seeds: int, min_count: int = 10) -> None:
    h = recipes(cuisine, min_count)
    gap = widest_gap([avoidances(sample(cuisine, h, seed)) for seed in range(seeds)])
    print(f"  widest gap in avoidance between the seeds: {gap:.3f}")


def held_out(fifth: int) -> None:
    """A competing mode comes close in likelihood on these data, so this also shows whether seeds agree."""
    train, test = every_fifth(recipes("chinese", 10), fifth=fifth)
    so_far = []
    baseline = fit_independent(train).distribution.logp(test).mean()
    for seed in range(3):
        idata = sample(f"chinese, without fifth {fifth}", train, seed)
        so_far.append(avoidances(idata))
        gain = db.log_predictive(idata, test).mean() - baseline
        print(f"  gain {gain:.3f}; widest gap in avoidance {widest_gap(so_far):.3f}")
    mle_gain = db.fit_mle(train, 3, seed=0).distribution.logp(test).mean() - baseline
    print(f"  independent nodes {baseline:.2f} a recipe; gain of the MLE {mle_gain:.3f}")


def book() -> None:
    """One edge of 465 nodes makes the integral over sizes costly."""
    options = {"size_spread": True, "draws": 1, "tune": 0, "seed": 0, "progressbar": False}
    print(f"book: {timed(db.sample_posterior, fixed_split('book', 'train'), 3, **options)[1]:.0f} s to the first draw")


def registry(name: str) -> Callable[[], object]:
    return lambda: sample(name, db.read(data_folder() / "amazon" / f"{name.rstrip('+')}.csv"), size_spread="+" in name)


def simulation(n_edges: int) -> Callable[[], object]:
    return lambda: sample(f"{n_edges} simulated edges", uniform_model(100, 3, seed=1).sample(n_edges, seed=2))


CASES = {
    **{f"simulation-{n_edges}": simulation(n_edges) for n_edges in (500, 1000, 3000, 20_000)},
    "chinese": partial(by_seed, "chinese", 2),
    **{f"held-out-{fifth}": partial(held_out, fifth) for fifth in (0, 4)},
    "indian": lambda: sample("indian", recipes("indian", 10)),
    "mexican": partial(by_seed, "mexican", 4),
    "italian": partial(by_seed, "italian", 4),
    "book": book,
    "chinese-all": partial(by_seed, "chinese", 2, min_count=2),
    # A plus adds size_spread.
    **{name: registry(name) for name in ("safety", "apparel", "feeding", "apparel+", "feeding+")},
}


def main() -> None:
    warnings.simplefilter("ignore")
    compile_for(3)
    for name in sys.argv[1:] or CASES:
        CASES[name]()


if __name__ == "__main__":
    main()
