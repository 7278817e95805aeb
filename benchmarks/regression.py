"""The regression on 24 drugs, and a scale on recipes: held-out gains, and speed beside plain JAX and `pm.sample`.

Times are of the processor, over all threads, unless they say otherwise.
"""

import time
import tracemalloc
import warnings
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import diph_bayes as db
from benchmarks.common import chosen, data_folder, every_fifth, recipes
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.regression.likelihood.grid import FINE, QUICK
from diph_bayes.paper.regression.likelihood.total import RegressionLikelihood
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.paper.regression.sampler.run import named_start

CLASSES = {
    "statins": ["atorvastatin", "simvastatin", "pravastatin", "rosuvastatin"],
    "beta blockers": ["metoprolol", "atenolol", "carvedilol"],
    "proton pump inhibitors": ["omeprazole", "esomeprazole", "pantoprazole"],
    "SSRIs": ["sertraline", "citalopram", "fluoxetine"],
}
OTHERS = ["tamsulosin", "finasteride", "conjugated estrogens", "estradiol", "alendronate", "methylphenidate"]
OTHERS += ["amoxicillin", "albuterol", "levothyroxine", "metformin", "warfarin"]
FORMULA = "age + I(age**2) + sex"
D = 4
HERMITE_NODES = 30


def drugs():
    folder = data_folder() / "medicines"
    people = pd.read_csv(folder / "people.csv.gz", index_col="person")
    lines = pd.read_csv(folder / "prescriptions.csv.gz")
    lines["drug"] = lines["drug"].str.lower()
    wanted = [*OTHERS, *(drug for members in CLASSES.values() for drug in members)]
    lines = lines[lines["drug"].isin(wanted) & lines["person"].isin(people.index)]
    return db.Hypergraph.from_frame(lines, edge="person", node="drug").with_empty_edges(people.index), people


def busy(function, *args, **kwargs):
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start


def least_time(function, repeats=20):
    return min(busy(lambda: [function() for _ in range(repeats)])[1] for _ in range(5)) / repeats


def commonest(h, count):
    kept = {h.nodes[i] for i in np.argsort(-h.degrees(), kind="stable")[:count]}
    return only(h, kept)


def only(h, kept):
    return db.Hypergraph([[node for node in edge if node in kept] for edge in h], sorted(kept))


def scales():
    chinese, thai = (recipes(cuisine, 1) for cuisine in ("chinese", "thai"))
    shares = pd.concat([pd.Series(h.degrees() / h.n_edges, h.nodes) for h in (chinese, thai)], axis=1).fillna(0)
    shared = set(shares.min(axis=1).nlargest(30).index)
    data = {"Chinese, 30 shared": only(chinese, shared), "Thai, 30 shared": only(thai, shared)}
    data |= {"Chinese, own 40": commonest(chinese, 40), "Thai, own 40": commonest(thai, 40)}
    data |= {name: db.read(data_folder() / "amazon" / f"{name}.csv") for name in ("apparel", "feeding")}
    for name, h in data.items():
        options = {"size_spread": True, "seed": 0, "starts": 2, "nonempty": bool(h.sizes().all())}
        gains = []
        for fifth in (0, 2, 4):
            train, test = every_fifth(h, fifth=fifth)
            fits = [db.fit_mle(train, d, scale=scale, **options) for d, scale in [(0, False), (3, False), (3, True)]]
            scores = np.array([fit.distribution.logp(test).mean() for fit in fits])
            gains.append(scores[1:] - scores[0])
        plain, scaled = np.mean(gains, axis=0)
        print(f"{name}: gain {plain:.3f}, and with scale {scaled:.3f}", flush=True)
    aliases = Path(__file__).parents[1] / "notebooks" / "ingredient-aliases.csv"
    reading = {"items": "ingredients", "where": {"cuisine": "chinese"}, "fold_case": True, "aliases": aliases}
    merged = commonest(db.read(data_folder() / "whats-cooking.json.zip", **reading), 40)
    for scale in (False, True):
        fit = db.fit_mle(merged, 3, scale=scale, size_spread=True, seed=0)
        law = fit.distribution
        met = sum({"shrimp", "chicken"} <= set(edge) for edge in merged)
        predicted = merged.n_edges * law.inclusion(["shrimp", "chicken"])
        avoidance = law.avoidance("shrimp", "chicken")
        print(f"Shrimp and chicken, scale={scale}: met {met}, predicted {predicted:.0f}, avoidance {avoidance:.2f}")


def plain_jax(problem):
    """As a careful user would write it: distinct sets and distinct rows once each, and Gauss-Hermite quadrature."""
    import jax
    import jax.numpy as jnp

    from benchmarks.jax_backend import log_dets

    jax.config.update("jax_enable_x64", True)
    rows = problem.sets.rows
    members, counts = np.unique(problem.sets.incidence.toarray().astype(float), axis=0, return_counts=True)
    z, weights = np.polynomial.hermite_e.hermegauss(HERMITE_NODES)

    def loglik(loadings, own, coefficients, spread):
        total = counts @ (members @ jnp.log(own) + log_dets(members, loadings / jnp.sqrt(own)[:, None]))
        factors = jnp.exp(rows.matrix @ coefficients)[:, None] * jnp.exp(spread * z)[:, None]
        normalisers = jnp.log1p(factors * own).sum(-1) + log_dets(factors / (1 + factors * own), loadings)
        terms = np.log(weights / weights.sum()) + rows.sizes[:, None] * spread * z - normalisers[rows.row_of_cell]
        return total + jnp.vdot(problem.sets.totals, coefficients) + rows.counts @ jax.nn.logsumexp(terms, axis=1)

    function = jax.jit(jax.value_and_grad(loglik, argnums=(0, 1, 2, 3)))
    return lambda point: jax.block_until_ready(function(*point))


def typical_point(problem):
    rng = np.random.default_rng(0)
    n = problem.plain.n_nodes
    coefficients = np.vstack([np.full(n, -5.5), rng.normal(0, 0.5, (len(problem.design.terms), n))])
    return Parameters(rng.normal(0, 0.4, (n, D)), np.full(n, 0.3), coefficients, 1.0)


def gradient():
    h, people = drugs()
    problem = RegressionProblem.of(h, D, None, True, FORMULA, people)
    point = typical_point(problem)
    functions = {"plain JAX": plain_jax(problem)}
    functions |= {name: RegressionLikelihood(problem, rule) for name, rule in [("quick", QUICK), ("fine", FINE)]}
    for name, function in functions.items():
        print(f"{name}: {float(function(point)[0]):.3f} in {1e3 * least_time(lambda f=function: f(point)):.2f} ms")


def rows():
    """Every set has its own row."""
    h, people = drugs()
    people["age"] += np.random.default_rng(0).random(len(people))
    for count in (9135, 91_350):
        tracemalloc.start()
        problem = RegressionProblem.of(h.take(np.arange(count) * (91_350 // count)), D, None, True, FORMULA, people)
        likelihood = RegressionLikelihood(problem, QUICK)
        point = typical_point(problem)
        likelihood(point)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = least_time(lambda f=likelihood, x=point: f(x), 1)
        print(f"{count:,} rows: a gradient in {1e3 * seconds:.0f} ms, with a peak of {peak / 1e6:.0f} MB", flush=True)


def avoidances(result):
    pairs = db.substitute_pairs(result, top=None)
    return pairs.set_index(pairs[["node", "substitute"]].apply(frozenset, axis=1))["avoidance"]


def report(name, idata, seconds):
    verdict = convergence(idata)
    figures = (
        f"R-hat {verdict.max_rhat:.3f}, least ESS {verdict.min_ess:.0f}, median {verdict.table['ess'].median():.0f}"
    )
    print(f"{name}: {seconds:.0f} s, {figures}, {verdict.min_ess / seconds:.3f} effective draws a second", flush=True)


def posterior():
    h, people = drugs()
    options = {"size_spread": True, "formula": FORMULA, "covariates": people}
    fit, seconds = busy(db.fit_mle, h, D, seed=0, **options)
    print(f"MLE: {seconds:.0f} s, log-likelihood {fit.loglik:.1f}", flush=True)
    found = []
    for seed in (0, 1):
        idata, seconds = busy(db.sample_posterior, h, D, seed=seed, progressbar=False, **options)
        report(f"sample_posterior, seed {seed}", idata, seconds)
        found.append(avoidances(idata))
    print(f"The seeds differ by at most {(found[0] - found[1]).abs().max():.3f} in avoidance")
    for name, members in CLASSES.items():
        print(f"{name}: at least {min(found[0][frozenset(pair)] for pair in combinations(members, 2)):.2f}")


def pymc():
    """One chain, a fifth of the default length. It starts at the MLE, which spares it the search."""
    import pymc as pm

    from diph_bayes.paper.regression.optimise.mle import Fitter
    from diph_bayes.paper.regression.sampler.run import ridge_regressions, unseparated

    h, people = drugs()
    model = db.build_model(h, D, size_spread=True, formula=FORMULA, covariates=people)
    problem = model["edges"].tag.regression
    fitter = Fitter(problem)
    rng = np.random.default_rng(0)
    optimum = unseparated(fitter.maximum(2, rng, None, False)[0].point, fitter, ridge_regressions(problem))
    start = {
        name: x
        for name, x in named_start(problem, optimum, rng).items()
        if model.named_vars.get(name) in model.free_RVs
    }
    settings = {"chains": 1, "random_seed": 0, "progressbar": False, "compile_kwargs": {"jitter_rvs": set()}}
    idata, seconds = busy(pm.sample, 200, tune=200, model=model, initvals=start, **settings)
    print(f"{float(idata['sample_stats']['n_steps'].mean()):.0f} gradients a draw")
    report("pm.sample", db.from_pymc(idata, model), seconds)


PARTS = {"scales": scales, "gradient": gradient, "rows": rows, "posterior": posterior, "pymc": pymc}

if __name__ == "__main__":
    warnings.simplefilter("ignore", db.FitWarning)
    for part in chosen(PARTS):
        PARTS[part]()
