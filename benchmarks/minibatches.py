"""ADVI with minibatches on a million simulated sets with prices, against NUTS on a part of them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

import diph_bayes as db
from benchmarks.common import peak_gigabytes
from diph_bayes.data.hypergraph import joined
from diph_bayes.paper.law.simulate import uniform_model

N_SETS = 1_000_000
N_PART = 20_000
N_NODES = 30
N_DAYS = 50
D = 2
SLOPE = -1.0
BATCH_SIZE = 1000
# Adam's steps must shrink below the posterior's sds, or their noise is all that the fit shows.
LEARNING_RATES = (0.03, 0.01, 0.003, 0.001, 0.0003)
STEPS_A_RATE = 4000


@contextmanager
def measured(what: str) -> Iterator[None]:
    start = time.process_time()
    yield
    print(f"{what}: {time.process_time() - start:.0f} s of CPU; peak so far {peak_gigabytes():.2f} GB", flush=True)


def simulate(truth: db.EdgeDistribution, log_price: np.ndarray, rng: np.random.Generator) -> db.Hypergraph:
    """Day by day, so that no dense array is needed."""
    scales = np.exp(SLOPE * log_price)
    laws = (db.EdgeDistribution(truth.V, truth.beta, truth.alpha * q, scale=q) for q in scales)
    return joined([law.sample(N_SETS // N_DAYS, seed=rng) for law in laws])


def model_of(h: db.Hypergraph, day: np.ndarray, log_price: np.ndarray, batched: bool) -> pm.Model:
    with pm.Model(coords={"node": range(N_NODES), "axis": range(D)}) as model:
        data = {"observed": h, "context": day}
        if batched:
            edges, days = pm.Minibatch(h, day, batch_size=BATCH_SIZE)
            data = {"observed": edges, "context": days, "total_size": len(h)}
        V = db.Sphere("V", dims=("node", "axis"))
        alpha = pm.LogNormal("alpha", -3, 1, dims="node")
        db.DiPH("edges", V, pm.LogNormal("beta", -2, 1), alpha, offset=pm.Normal("slope") * log_price, **data)
    return model


def advi(model: pm.Model, start: db.EdgeDistribution) -> xr.DataTree:
    """The likelihood has many peaks in V, so the fit starts from a global search."""
    rate = pytensor.shared(LEARNING_RATES[0])

    def slow_down(approximation: object, losses: object, step: int) -> None:
        rate.set_value(LEARNING_RATES[min(step // STEPS_A_RATE, len(LEARNING_RATES) - 1)])

    point = {"V": start.V, "beta": start.beta, "alpha": start.alpha + 0.01}
    fitted = pm.fit(
        STEPS_A_RATE * len(LEARNING_RATES),
        model=model,
        start=point,
        start_sigma={name: np.full(x.size, 0.02) for name, x in model.initial_point().items()},
        obj_optimizer=pm.adam(learning_rate=rate),
        callbacks=[slow_down],
        random_seed=0,
        progressbar=False,
    )
    return fitted.sample(1000, random_seed=0)


def quantities(result: xr.DataTree) -> dict[str, np.ndarray]:
    """What rotations leave alone, with a row a draw. `inclusion` is at the usual prices."""
    draws = {name: result["posterior"][name] for name in ("slope", "beta")}
    draws["inclusion"] = result["diph_parameters"]["inclusion"]
    return {name: x.values.reshape(x.sizes["chain"] * x.sizes["draw"], -1) for name, x in draws.items()}


def compare(name: str, found: dict[str, np.ndarray], exact: dict[str, np.ndarray], truth: dict[str, float]) -> None:
    print(name)
    for quantity, draws in found.items():
        mean, sd = exact[quantity].mean(axis=0), exact[quantity].std(axis=0)
        print(
            f"  {quantity}: mean {draws.mean():.4f}, sd {np.median(draws.std(axis=0)):.4f}; at worst "
            f"{np.max(abs(draws.mean(axis=0) - mean) / sd):.2f} of NUTS's sds from its mean, and "
            f"{np.max(abs(draws.mean(axis=0) / truth[quantity] - 1)):.1%} from the truth; "
            f"median sd {np.median(draws.std(axis=0) / sd):.2f} of NUTS's"
        )


def main() -> None:
    rng = np.random.default_rng(0)
    truth = db.EdgeDistribution(uniform_model(N_NODES, D, seed=0).V, 0.1, rng.lognormal(-3, 0.5, N_NODES))
    log_price = rng.normal(0, 0.3, (N_DAYS, N_NODES))
    day = np.repeat(np.arange(N_DAYS), N_SETS // N_DAYS)
    # The data's nodes are in another order than the model's, as they often are.
    h = db.Hypergraph(simulate(truth, log_price, rng), rng.permutation(N_NODES).tolist())
    rows = rng.choice(N_SETS, N_PART, replace=False)
    part = h.take(rows)
    print(f"{h}, {len(h.indices):,} incidences; true slope {SLOPE}, beta {truth.beta}")

    with measured("fit_mle on the part, for a start"):
        start = db.fit_mle(db.Hypergraph(part, range(N_NODES)), D, seed=0, progressbar=False).distribution
    with measured("ADVI on all the sets, from building the model to its draws"):
        model = model_of(h, day, log_price, batched=True)
        draws = advi(model, start)
    with measured("from_pymc on all the sets"):
        found = {"ADVI, all": quantities(db.from_pymc(draws, model, offset=0))}
    with measured("ADVI on the part"):
        model = model_of(part, day[rows], log_price, batched=True)
        found["ADVI, part"] = quantities(db.from_pymc(advi(model, start), model, offset=0))
    with measured("NUTS on the part"):
        model = model_of(part, day[rows], log_price, batched=False)
        idata = db.sample_model(model, draws=500, tune=400, chains=2, seed=0, progressbar=False)
    print(db.diagnose(idata).convergence)
    found["NUTS, part"] = quantities(db.from_pymc(idata, model, offset=0))
    for name, each in found.items():
        compare(name, each, found["NUTS, part"], {"slope": SLOPE, "beta": truth.beta, "inclusion": truth.marginals()})


if __name__ == "__main__":
    main()
