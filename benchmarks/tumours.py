"""Exclusive alterations in lung tumours, beside the test of Canisius, Martens and Wessels (2016), known as DISCOVER.

The test is written out here: a background of maximum entropy that keeps each tumour's and each alteration's count, and
a Poisson-binomial law for a pair's meetings. The false discovery rate is Benjamini and Hochberg's.
"""

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

import diph_bayes as db
from benchmarks.common import sample_groups
from benchmarks.real_data import tumours

FEWEST = 20


def background(held: np.ndarray) -> np.ndarray:
    by_tumour = held.sum(axis=1) / held.sum()
    by_event = held.sum(axis=0)
    for _ in range(500):
        by_tumour = held.sum(axis=1) / (by_event / (1 + np.outer(by_tumour, by_event))).sum(axis=1)
        by_event = held.sum(axis=0) / (by_tumour[:, None] / (1 + np.outer(by_tumour, by_event))).sum(axis=0)
    return 1 - 1 / (1 + np.outer(by_tumour, by_event))


def discover(h: db.Hypergraph) -> pd.DataFrame:
    held = h.incidence().toarray()
    tested = np.flatnonzero(h.degrees() >= FEWEST)
    first, second = tested[np.array(np.triu_indices(len(tested), 1))]
    chances = background(held)
    met = (held.T @ held)[first, second].astype(int)
    law = np.zeros((len(met), met.max() + 1))
    law[:, 0] = 1
    for row in chances:
        moved = law * (row[first] * row[second])[:, None]
        law -= moved
        law[:, 1:] += moved[:, :-1]
    p = np.minimum(law.cumsum(axis=1)[np.arange(len(met)), met], 1)
    names = [" / ".join(sorted([h.nodes[i], h.nodes[j]])) for i, j in zip(first, second)]
    columns = {"met": met, "predicted": (chances.T @ chances)[first, second], "p": p, "q": false_discovery_control(p)}
    return pd.DataFrame(columns, names).sort_values("p")


if __name__ == "__main__":
    data = tumours()
    theirs = discover(data)
    ours = db.check_pairs(db.fit_mle(data, 0, size_spread=True))
    ours.index = [" / ".join(sorted(pair)) for pair in zip(ours["node"], ours["other"])]
    exclusive = ours.query("q_value < 0.05 and met < predicted").index
    print(ours.attrs["selection"], f"{len(exclusive)} are exclusive at q < 0.05.")
    pairs = db.substitute_pairs(sample_groups("tumours", data), 300)
    pairs.index = [" / ".join(sorted(pair)) for pair in zip(pairs["node"], pairs["substitute"])]
    both = theirs.join(pairs[["probability", "avoidance", "expected", "expected_in_themes", "settled"]], how="outer")
    both = both.join(ours[["predicted", "q_value"]])
    print(f"{len(theirs):,} pairs tested; {(theirs['q'] < 0.05).sum()} at q < 0.05")
    shown = both[(both["q"] < 0.05) | (both["probability"] >= 0.5) | both.index.isin(exclusive)]
    print(shown.sort_values("p").to_string(float_format="{:.3g}".format))
