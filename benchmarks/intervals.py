"""What intervals cost beside the fit, and contrasts on real data: two cuisines, and men and women."""

import time
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import pandas as pd

import diph_bayes as db
from benchmarks.common import chosen, data_folder, recipes
from diph_bayes.paper.law.simulate import uniform_model

STATINS = ["atorvastatin", "simvastatin", "pravastatin", "rosuvastatin"]
ANTACIDS = ["omeprazole", "esomeprazole", "pantoprazole"]


def cpu_timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start


def cost() -> None:
    for n_nodes, n_edges in [(10, 500), (100, 3000)]:  # the first only loads the compiled code
        h = uniform_model(n_nodes, 3, 0).sample(n_edges, seed=0)
        for scale in (False, True):
            fit, seconds = cpu_timed(db.fit_mle, h, 3, scale=scale, seed=0)
            times = {"fit": seconds}
            for method in ("delta", "sandwich"):
                times[method] = cpu_timed(db.estimate, fit, "avoidance", method)[1]
            options = {"n_resamples": 19, "seed": 0, "progressbar": False}
            times["a resample"] = cpu_timed(db.estimate, fit, "avoidance", "bootstrap", **options)[1] / 19
            if n_nodes == 100:
                print(f"{h}, scale={scale}, seconds of CPU:", ", ".join(f"{k} {x:.2f}" for k, x in times.items()))


def cuisines() -> None:
    both = [recipes(cuisine, 1) for cuisine in ("chinese", "thai")]
    counts = [Counter(dict(zip(h.nodes, h.degrees() / h.n_edges))) for h in both]
    common = [node for node, _ in (counts[0] & counts[1]).most_common(30)]
    cut = [db.Hypergraph([[node for node in edge if node in common] for edge in h.edges], common) for h in both]
    fits = [db.fit_mle(h, 3, scale=True, size_spread=True, nonempty=False, seed=0) for h in cut]
    each = [db.estimate(fit, "avoidance", "sandwich")["estimate"] for fit in fits]
    table = db.contrast(*fits, "avoidance", "sandwich").assign(chinese=each[0], thai=each[1])
    print(f"{cut[0]} minus {cut[1]}; {table['regular'].mean():.0%} of the pairs are regular")
    top = table.loc[pd.concat(each, axis=1).max(axis=1).nlargest(8).index]
    resampled = db.contrast(*fits, "avoidance", "bootstrap", seed=0, n_resamples=99, progressbar=False)
    print(top.join(resampled[["lower", "upper"]], rsuffix=" by bootstrap").round(2).to_string())


def sexes() -> None:
    folder = data_folder() / "medicines"
    people = pd.read_csv(folder / "people.csv.gz", index_col="person")
    lines = pd.read_csv(folder / "prescriptions.csv.gz")
    drugs = [*STATINS, *ANTACIDS, "levothyroxine"]
    lines["drug"] = lines["drug"].str.lower()
    taken = lines[lines["drug"].isin(drugs)].groupby("person")["drug"].agg(set)
    h = db.Hypergraph([sorted(taken.get(person, ())) for person in people.index], drugs, ids=people.index)
    fit = db.fit_mle(h, 2, formula="age + I(age**2) + sex", covariates=people, size_spread=True, seed=0)
    men, women = (db.at_covariates(fit, {"age": 60, "sex": sex}) for sex in ("male", "female"))

    def quantity(p: db.EdgeDistribution) -> dict[str, float]:
        shares = {drug: p.inclusion([drug]) for drug in ("atorvastatin", "levothyroxine")}
        return shares | {"avoidance of two statins": p.avoidance(*STATINS[:2])}

    each = [db.estimate(result, quantity, "sandwich") for result in (men, women)]
    table = db.contrast(men, women, quantity, "sandwich").assign(men=each[0]["estimate"], women=each[1]["estimate"])
    print(f"{h}; men minus women, at 60")
    print(table.assign(sd_if_independent=(each[0]["sd"] ** 2 + each[1]["sd"] ** 2) ** 0.5).round(4).to_string())


PARTS = {"cost": cost, "cuisines": cuisines, "sexes": sexes}

if __name__ == "__main__":
    warnings.simplefilter("ignore", db.FitWarning)  # `regular` says as much
    for name in chosen(PARTS):
        PARTS[name]()
