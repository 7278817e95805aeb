"""Whether the chains of one run agree, and whether what they call settled holds under another seed."""

from itertools import permutations

import numpy as np

import diph_bayes as db
from benchmarks.common import chosen, sample_groups
from benchmarks.real_data import DATA
from diph_bayes.data.labels import index_labels, locate
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.grouping.summaries.pairs import strongest

SEEDS = 2


def avoidance(draws: GroupDraws, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return Pairs(draws, first, second).over(draws.spaced(100 * draws.n_chains)).avoidance.mean(axis=0)


def disputed_share(idata) -> float:
    """Of each chain's 100 strongest pairs, those whose avoidance differs by more than 0.25 in another chain."""
    chains = [GroupDraws.of(idata.isel(chain=[c])) for c in range(idata.posterior.sizes["chain"])]
    pairs = [strongest(chain, 100) for chain in chains]
    owner = np.repeat(range(len(chains)), [len(first) for first, _ in pairs])
    means = np.array([avoidance(chain, *np.hstack(pairs)) for chain in chains])
    return float(np.mean(abs(means - means[owner, np.arange(len(owner))]).max(axis=0) > 0.25))


def drift(idata) -> float:
    """The rise of the log-likelihood from the first quarter of the draws to the last, in its own sds."""
    loglik = idata.sample_stats["loglik"].values
    quarters = [part.mean() for part in np.array_split(loglik, 4, axis=1)]
    return (quarters[-1] - quarters[0]) / loglik.std(axis=1).mean()


def report(results: list) -> None:
    tables = [db.substitute_pairs(idata, 200) for idata in results]
    for idata, table in zip(results, tables):
        members = db.groups(idata)
        print(
            f"  disputed {disputed_share(idata):.1%}; settled {table['settled'].mean():.1%} of {len(table)} pairs and"
            f" {members['settled'].mean():.0%} of {len(members)} members; {members['group'].nunique()} groups,"
            f" {members['family'].nunique()} families; drift {drift(idata):+.1f} sd",
            flush=True,
        )
    for one, other in permutations(range(len(results)), 2):
        draws = GroupDraws.of(results[other])
        settled = tables[one].query("settled")
        position = index_labels(draws.nodes)
        pairs = (np.array([locate([x], position)[0] for x in settled[column]]) for column in ("node", "substitute"))
        near = abs(avoidance(draws, *pairs) - settled["avoidance"]) <= 0.15
        print(f"  of the settled pairs of seed {one}, {near.mean():.1%} are within 0.15 under seed {other}", flush=True)


if __name__ == "__main__":
    for name in chosen([name for name in DATA if name != "supermarket"]):
        report([sample_groups(name, DATA[name](), seed) for seed in range(SEEDS)])
