"""How far the medicines' answers move under other `GroupPriors`, beside how far they move under another seed."""

import numpy as np

import diph_bayes as db
from benchmarks.agreement import gaps
from benchmarks.common import sample_groups
from benchmarks.real_data import DATA

BELIEFS = [{}, {"grouped_share": 0.05}, {"grouped_share": 0.8}, {"avoidance": 0.5}, {"avoidance": 0.97}]


def first_alternatives(idata):
    return db.alternatives(idata, top=1, evidence=["model"]).set_index("node")["alternative"]


if __name__ == "__main__":
    data = DATA["medicines"]()
    usual = sample_groups("medicines", data, quick=True)
    pairs = db.substitute_pairs(usual, 100)
    print(f"  {len(db.groups(usual))} members")
    for beliefs in BELIEFS:
        other = sample_groups(str(beliefs), data, 1, quick=True, priors=db.GroupPriors(**beliefs))
        moved = gaps(pairs, other)
        same = first_alternatives(usual).eq(first_alternatives(other)).mean()
        print(
            f"  {len(db.groups(other))} members; {np.mean(moved > 0.1):.0%} of the 100 strongest pairs move by 0.1"
            f" (median {np.median(moved):.3f}); the same first alternative {same:.0%}",
            flush=True,
        )
