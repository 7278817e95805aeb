"""Log-probability and gradient through a compiled PyMC model in which popularity depends on price."""

import time

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

import diph_bayes as db
from diph_bayes.paper.law.simulate import uniform_model

N_EDGES = 10_000
N_NODES = 200
D = 3


def cpu_milliseconds(function, repeats: int) -> float:
    """The median of processor time, which other work on the machine disturbs less than it does the clock."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return 1e3 * float(np.median(times[1:]))


def main() -> None:
    truth = uniform_model(N_NODES, D, seed=0)
    rng = np.random.default_rng(0)
    edges = truth.sample(N_EDGES, seed=rng)
    with pm.Model() as model:
        price = pm.Data("price", np.zeros((1, N_NODES)))
        context = pm.Data("context", np.zeros(N_EDGES, dtype=int))
        V = db.Sphere("V", shape=(N_NODES, D))
        alpha = pm.LogNormal("alpha", -4, 1, shape=N_NODES)
        options = {"size_spread": pm.Data("spread", 0.0), "offset": pm.Normal("slope") * price, "context": context}
        db.DiPH("edges", V, pm.LogNormal("beta"), alpha, **options, observed=edges)
    point = model.initial_point() | {"V_sphere__": truth.V, "alpha_log__": np.log(truth.alpha), "slope": -0.5}
    flat = np.concatenate([np.ravel(point[value.name]) for value in model.continuous_value_vars])
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})

    print(f"{edges}, {len(edges.indices):,} incidences, d = {D}, one thread")
    for n_contexts, spread in [(N_EDGES, 0.0), (100, 0.0), (N_EDGES, 0.5), (100, 0.5)]:
        data = {"price": rng.normal(size=(n_contexts, N_NODES)), "context": np.arange(N_EDGES) % n_contexts}
        pm.set_data(data | {"spread": spread}, model=model)
        assert np.isfinite(function(flat)[0])
        with threadpool_limits(1):
            taken = cpu_milliseconds(lambda: function(flat), 5 if spread else 25)
        print(f"{n_contexts:,} contexts, size_spread {spread}: {taken:.2f} ms")


if __name__ == "__main__":
    main()
