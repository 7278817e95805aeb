"""Effective draws a second, against the dense-determinant model that a PyMC user would write."""

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import diph_bayes as db
from benchmarks.common import compile_for, timed
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.law.simulate import uniform_model

PRIORS = db.Priors(concentration=0, log_beta=(0, 1), alpha_mu=(-4, 0), log_alpha_sigma=(0, 0))


def model_with(h: db.Hypergraph, d: int, dense: bool) -> pm.Model:
    with pm.Model(coords={"node": h.nodes, "axis": range(d)}) as model:
        V = db.Sphere("V", dims=("node", "axis"))
        beta = pm.LogNormal("beta")
        alpha = pm.LogNormal("alpha", -4, 1, dims="node")
        if not dense:
            db.DiPH("edges", V, beta, alpha, observed=h)
            return model
        L = beta * V @ V.T + pt.diag(alpha)
        total = -h.n_edges * pt.linalg.slogdet(L + pt.eye(h.n_nodes))[1]
        for size in np.unique(h.sizes()[h.sizes() > 0]):
            members = h.take(h.sizes() == size).indices.reshape(-1, size)
            factors = pt.linalg.cholesky(L[members[:, :, None], members[:, None, :]])
            total += 2 * pt.log(pt.diagonal(factors, axis1=1, axis2=2)).sum()
        pm.Potential("edges", total)
    return model


def report(name: str, idata, seconds: float) -> None:
    verdict = convergence(idata)
    typical = verdict.table["ess"].median()
    print(
        f"{name}: {seconds:.1f} s, worst R-hat {verdict.max_rhat:.3f}; "
        f"ESS a second: smallest {verdict.min_ess / seconds:.1f}, median {typical / seconds:.1f}",
        flush=True,
    )


def main() -> None:
    h = uniform_model(100, 3, seed=0).sample(3000, seed=1)
    d = 3
    compile_for(d)
    law = db.fit_mle(h, d, seed=0).distribution
    start = {"V": law.V, "beta": law.beta, "alpha": np.maximum(law.alpha, 1e-3)}
    options = {"draws": 500, "tune": 300, "chains": 2, "seed": 0}
    print(f"{h}; 2 x (300 + 500) draws. nutpie starts at the MLE, and neither that nor compiling is timed.")
    for name, dense in [("dense determinants, nutpie", True), ("DiPH, nutpie", False)]:
        compiled = nutpie.compile_pymc_model(model_with(h, d, dense), initial_points=start, jitter_rvs=set())
        report(name, *timed(nutpie.sample, compiled, progress_bar=False, **options))
    options |= {"priors": PRIORS, "nonempty": False, "thin": 1, "progressbar": False}
    report("sample_posterior, with its searches", *timed(db.sample_posterior, h, d, **options))


if __name__ == "__main__":
    main()
