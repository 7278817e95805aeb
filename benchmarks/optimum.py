"""How reliably and how fast the search finds the maximum likelihood."""

import diph_bayes as db
from benchmarks.common import recipes, timed
from diph_bayes.paper.law.simulate import uniform_model


def simulations() -> None:
    for d in (2, 3, 4):
        db.fit_mle(uniform_model(40, d, 0).sample(500, seed=0), d, seed=0)
        for n_edges, replicates in [(1000, 10), (2000, 3), (3000, 3)]:
            gaps = []
            times = []
            for seed in range(replicates):
                truth = uniform_model(100, d, seed=100 + seed)
                h = truth.sample(n_edges, seed=200 + seed)
                fit, seconds = timed(db.fit_mle, h, d, seed=seed)
                gaps.append(fit.loglik - db.fit_mle(h, d, initial=truth).loglik)
                times.append(seconds)
            print(
                f"d = {d}, {n_edges} edges: {sum(gap > -2 for gap in gaps)} of {replicates} within 2 nats of the "
                f"optimum from the truth (worst {min(gaps):+.1f}); slowest {max(times):.1f} s",
                flush=True,
            )


def chinese_recipes() -> None:
    everything = recipes("chinese", 1)
    for min_count, n_seeds in [(10, 4), (2, 2)]:
        kept = set(recipes("chinese", min_count).nodes)
        h = db.Hypergraph(kept.intersection(edge) for edge in everything.edges)  # an emptied recipe stays
        for seed in range(n_seeds):
            fit, seconds = timed(db.fit_mle, h, 3, nonempty=False, seed=seed)
            print(f"{h}, seed {seed}: {fit.loglik:,.1f} in {seconds:.0f} s, {fit.n_agreeing} starts agreed", flush=True)


def main() -> None:
    simulations()
    chinese_recipes()


if __name__ == "__main__":
    main()
