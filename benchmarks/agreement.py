"""Whether two seeds give one answer, and what many short chains cost in held-out score beside four long ones."""

import tempfile
from itertools import permutations
from pathlib import Path

import numpy as np

import diph_bayes as db
from benchmarks.common import chosen, every_fifth, recipes, sample_groups
from benchmarks.real_data import DATA
from diph_bayes.data.labels import index_labels, locate
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.meetings import Pairs

SMALLER_CUISINES = "indian", "french", "greek", "korean", "brazilian"
CASES = DATA | {name: lambda name=name: recipes(name, 10) for name in SMALLER_CUISINES}


def gaps(table, other) -> np.ndarray:
    """How far another result puts each pair's avoidance from the table's."""
    draws = GroupDraws.of(other)
    position = index_labels(draws.nodes)
    pairs = (np.array([locate([x], position)[0] for x in table[column]], int) for column in ("node", "substitute"))
    return abs(Pairs(draws, *pairs).over(range(len(draws))).avoidance.mean(axis=0) - table["avoidance"].to_numpy())


def members_that_hold(members, others) -> np.ndarray:
    """For each settled member, whether the other result lists it with any of its companions."""
    group = dict(zip(others["node"], others["group"]))
    held = []
    for _, rows in members.groupby("group"):
        theirs = rows["node"].map(group)
        held += (theirs.notna() & theirs.duplicated(keep=False))[rows["settled"]].tolist()
    return np.array(held)


def compare(results: list) -> None:
    pairs = [db.substitute_pairs(idata, 200) for idata in results]
    members = [db.groups(idata) for idata in results]
    for one, other in permutations(range(len(results)), 2):
        moved = gaps(pairs[one], results[other])
        settled = pairs[one]["settled"].to_numpy()
        counts = members[one].groupby("group")["settled"].sum()
        print(
            f"  seed {one} against {other}: {np.mean(moved[:100] > 0.1):.0%} of the 100 strongest pairs move by 0.1;"
            f" of {settled.sum()} settled pairs {np.mean(moved[settled] <= 0.15):.1%} stay within 0.15; of"
            f" {counts.sum()} settled members {members_that_hold(members[one], members[other]).mean():.1%} stay;"
            f" {(counts > 1).sum()} of {len(counts)} groups have two"
        )
    for evidence in (None, ["model"]):
        first = [db.alternatives(idata, top=1, evidence=evidence).set_index("node")["alternative"] for idata in results]
        print(f"  the same first alternative by {evidence or 'all evidence'}: {first[0].eq(first[1]).mean():.0%}")


def held_out(name: str, h: db.Hypergraph) -> None:
    training, test = every_fifth(h)
    for options in ({}, {"chains": 4}):
        idata = sample_groups(f"{name}, four fifths", training, **options)
        with tempfile.TemporaryDirectory() as folder:
            db.save(idata, path := Path(folder, "posterior.nc"))
            print(f"  held out {db.log_predictive(idata, test).mean():.3f}; {path.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    for name in chosen(CASES):
        data = CASES[name]()
        compare([sample_groups(name, data, seed) for seed in range(2)])
        held_out(name, data)
