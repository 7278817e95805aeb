"""LOO beside k-fold, for both models on the Chinese recipes."""

import arviz as az

import diph_bayes as db
from benchmarks.common import recipes, timed
from diph_bayes.analysis.cross_validation import n_unreliable

if __name__ == "__main__":
    data = recipes("chinese", 10)
    results = {
        "groups": db.sample_groups(data, seed=0, progressbar=False),
        "paper": db.sample_posterior(data, 3, seed=0, progressbar=False),
    }
    folded = {}
    for name, idata in results.items():
        loo = db.loo(idata)
        folded[name], seconds = timed(db.kfold, idata, progressbar=False)
        doubtful = n_unreliable(loo) / loo.n_data_points
        print(f"{name}: {loo.elpd / data.n_edges:.2f} a recipe by LOO, with a high Pareto k for {doubtful:.0%}")
        print(f"  {folded[name].elpd / data.n_edges:.2f} by k-fold, in {seconds:.0f} s", flush=True)
    print(az.compare(folded).to_string())
