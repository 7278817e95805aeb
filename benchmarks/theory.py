"""Standard errors at the paper's scale."""

import warnings
from itertools import pairwise

import diph_bayes as db
from benchmarks.common import peak_gigabytes, recipes, timed


def everything(fit, kind: str):
    covariance = db.theory.asymptotic_covariance(fit, kind=kind, seed=0)
    nodes = fit.hypergraph.nodes
    for quantity in ("beta", "alpha", "V", "L", "inclusion"):
        covariance.intervals(quantity, list(pairwise(nodes)))
    return covariance


def main() -> None:
    warnings.simplefilter("ignore")
    fit = db.fit_mle(recipes("chinese", 2), 3, seed=0, starts=1)
    for kind in ("expected", "observed", "sandwich"):
        covariance, seconds = timed(everything, fit, kind)
        print(
            f"{fit.hypergraph}, {kind}: {seconds:.0f} s, {peak_gigabytes():.2f} GB, rank {covariance.rank}", flush=True
        )
        del covariance


if __name__ == "__main__":
    main()
