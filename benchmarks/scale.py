"""A million edges on 50,000 nodes, and a tenth of that, each in a process of its own."""

import subprocess
import sys
from functools import partial

import numpy as np

import diph_bayes as db
from benchmarks.common import median_times, peak_gigabytes, timed
from diph_bayes.paper.law.likelihood import log_likelihood_gradient
from diph_bayes.paper.law.simulate import uniform_model
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.problem import Problem

N_NODES = 50_000


def measure(n_edges: int) -> None:
    base = uniform_model(N_NODES, 3, seed=0)
    popularity = np.random.default_rng(1).lognormal(0, 1.5, N_NODES)
    truth = db.EdgeDistribution(base.V, 100 / N_NODES, 5 * popularity / popularity.sum())
    h = truth.sample(n_edges, seed=2)
    db.fit_mle(uniform_model(40, 3, 0).sample(500, seed=0), 3, seed=0)

    likelihood = Likelihood(Problem.of(h, 3, False, False))
    one_thread = partial(log_likelihood_gradient, truth.positions, truth.alpha, 0.0, False, likelihood.edges)
    seconds = median_times(one_thread, partial(likelihood.gradient, truth.positions, truth.alpha, 0.0), rounds=2)
    print(
        f"{h}, {len(h.indices):,} incidences: gradient {seconds[0]:.3f} s, with threads {seconds[1]:.3f} s", flush=True
    )
    del likelihood, one_thread

    fit, seconds = timed(db.fit_mle, h, 3, seed=3)
    memory = peak_gigabytes()
    gap = fit.loglik - truth.logp(h).sum()
    cosines = np.sum(db.theory.align(fit.distribution.V, truth.V) * truth.V, axis=1)
    print(
        f"  MLE {seconds:.0f} s, {memory:.2f} GB, converged {fit.converged}; {gap:+,.0f} nats on the truth; "
        f"median angle from it {np.degrees(np.arccos(np.median(cosines))):.0f} degrees",
        flush=True,
    )
    options = {"method": "normal", "draws": 200, "chains": 1, "seed": 3, "progressbar": False}
    idata, seconds = timed(db.sample_posterior, h, 3, **options)
    ratio = float(idata.posterior["beta"].mean()) / truth.beta
    print(f"  normal approximation, 200 draws, with its search: {seconds:.0f} s; beta is {ratio:.2f} times the truth")


def main() -> None:
    if len(sys.argv) > 1:
        return measure(int(sys.argv[1]))
    for n_edges in (10**5, 10**6):
        subprocess.run([sys.executable, "-m", "benchmarks.scale", str(n_edges)], check=True)


if __name__ == "__main__":
    main()
