"""Log-probability and gradient through a compiled PyMC model, beside the same algebra in NumPy and SciPy."""

from functools import partial

import numpy as np
import pymc as pm
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

import diph_bayes as db
from benchmarks.common import median_times, recipes
from diph_bayes.paper.law.simulate import normalise_rows


def log_det_and_gradients(rows: csr_array, B: np.ndarray, diagonal: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Sum over the 0/1 `rows` of log det (B B' + diag(diagonal)) on that subset, with its two gradients."""
    n, d = B.shape
    scaled = B / diagonal[:, None]
    small = (rows @ np.einsum("ir,ic->irc", scaled, B).reshape(n, d * d)).reshape(-1, d, d) + np.identity(d)
    gathered = (rows.T @ np.linalg.inv(small).reshape(-1, d * d)).reshape(n, d, d)
    half_gradient = (gathered @ scaled[:, :, None])[:, :, 0]
    counts = rows.sum(axis=0)
    value = np.linalg.slogdet(small).logabsdet.sum() + counts @ np.log(diagonal)
    return value, 2 * half_gradient, counts / diagonal - np.einsum("ir,ir->i", half_gradient, scaled)


def vectorised(incidence: csr_array, B: np.ndarray, alpha: np.ndarray) -> list[np.ndarray]:
    everything = csr_array(np.ones((1, len(alpha))))
    terms = zip(log_det_and_gradients(incidence, B, alpha), log_det_and_gradients(everything, B, 1 + alpha))
    return [edges - incidence.shape[0] * normaliser for edges, normaliser in terms]


def simple_model(h: db.Hypergraph, d: int) -> pm.Model:
    with pm.Model(coords={"node": h.nodes, "axis": range(d)}) as model:
        V = db.Sphere("V", dims=("node", "axis"))
        beta = pm.LogNormal("beta")
        db.DiPH("edges", V, beta, pm.LogNormal("alpha", -4, 1, dims="node"), observed=h)
    return model


def main() -> None:
    h = recipes(None, 2)
    incidence = h.incidence().astype(float)
    alpha = h.degrees() / h.n_edges
    beta = 0.01
    print(f"{h}, {incidence.nnz:,} incidences, one thread")
    for d in (3, 8):
        V = normalise_rows(np.random.default_rng(0).normal(size=(h.n_nodes, d)))
        baseline = partial(vectorised, incidence, np.sqrt(beta) * V, alpha)
        assert np.isclose(baseline()[0], db.EdgeDistribution(V, beta, alpha, h.nodes).logp(h).sum())
        for name, model in [
            ("simple priors", simple_model(h, d)),
            ("build_model", db.build_model(h, d, nonempty=False)),
        ]:
            point = model.initial_point() | {"V_sphere__": V, "beta_log__": np.log(beta), "alpha_log__": np.log(alpha)}
            function = model.logp_dlogp_function(ravel_inputs=True)
            function.set_extra_values({})
            flat = np.concatenate([np.ravel(point[value.name]) for value in model.continuous_value_vars])
            with threadpool_limits(1):
                ours, theirs = median_times(partial(function, flat), baseline, rounds=5)
            print(
                f"d = {d}, {name}: {1e3 * ours:.2f} ms; NumPy {1e3 * theirs:.1f} ms; {theirs / ours:.1f} times faster"
            )


if __name__ == "__main__":
    main()
