"""A log-likelihood and its gradient: by the kernel, by our graph under JAX, and in plain JAX as a user would write it.

Times are of the processor, over all threads. The plain versions take the 0/1 matrix, and use the same low-rank algebra.
"""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pymc as pm
from pymc.sampling.jax import get_jaxified_graph

import diph_bayes as db
from benchmarks.common import chosen, recipes
from diph_bayes.paper.law.simulate import uniform_model

N_CONTEXTS = 50
# A common choice for Gauss-Hermite quadrature.
HERMITE_NODES = 30


def unit(x):
    return x / (x**2).sum(axis=1, keepdims=True) ** 0.5


def log_dets(shares, B):
    d = B.shape[1]
    outer = (B[:, :, None] * B[:, None, :]).reshape(-1, d * d)
    return jnp.linalg.slogdet(jnp.eye(d) + (shares @ outer).reshape(*shares.shape[:-1], d, d))[1]


def plain_diph(rows, context, V, beta, alpha, offset=None, size_spread=None):
    B = jnp.sqrt(beta) * unit(V)
    total = (rows @ jnp.log(alpha) + log_dets(rows, B / jnp.sqrt(alpha)[:, None])).sum()
    factors = jnp.ones((1, len(alpha)))
    if offset is not None:
        factors = jnp.exp(offset)
        total += (rows * offset[context]).sum()
    if size_spread is None:
        return (
            total - (jnp.log1p(factors * alpha).sum(-1) + log_dets(factors / (1 + factors * alpha), B))[context].sum()
        )
    z, weights = np.polynomial.hermite_e.hermegauss(HERMITE_NODES)
    factors = factors[:, None] * jnp.exp(size_spread * z)[:, None]
    normalisers = jnp.log1p(factors * alpha).sum(-1) + log_dets(factors / (1 + factors * alpha), B)
    terms = np.log(weights / weights.sum()) + rows.sum(1)[:, None] * size_spread * z - normalisers[context]
    return total + jax.nn.logsumexp(terms, axis=1).sum()


def plain_groups(rows, context, group, strength, alpha, weights, offset):
    member = strength[:, None] * np.eye(group.max() + 1)[group]
    odds = jnp.exp(offset)[:, None] * alpha
    normalisers = jnp.log1p(odds).sum(-1) + jnp.log1p(odds / (1 + odds) @ member).sum(-1)
    themed = jax.nn.logsumexp(rows @ jnp.log(alpha).T + (jnp.log(weights / weights.sum()) - normalisers)[context], 1)
    return themed.sum() + (rows * offset[context]).sum() + jnp.log1p(rows @ member).sum()


def diph_case(h, d, options=""):
    rng = np.random.default_rng(0)
    values = {"V": rng.normal(size=(h.n_nodes, d)), "beta": 0.01, "alpha": (h.degrees() + 1) / h.n_edges}
    extra = {"offset": rng.normal(0, 0.3, (N_CONTEXTS, h.n_nodes)), "size_spread": 0.4}
    values |= {name: extra[name] for name in options.split()}
    context = np.arange(h.n_edges) % (N_CONTEXTS if "offset" in values else 1)

    def observe(V, **rest):
        db.DiPH("edges", unit(V), **rest, context=context if "offset" in values else None, observed=h)

    return h, values, observe, partial(plain_diph, context=context)


def group_case(h, n_themes):
    rng = np.random.default_rng(0)
    group = np.arange(h.n_nodes) // 4
    context = np.arange(h.n_edges) % N_CONTEXTS
    values = {"strength": rng.lognormal(size=h.n_nodes), "weights": np.ones(n_themes)}
    values["alpha"] = rng.lognormal(size=(n_themes, h.n_nodes)) * h.degrees() / h.n_edges
    values["offset"] = rng.normal(0, 0.3, (N_CONTEXTS, h.n_nodes))

    def observe(weights, **rest):
        db.GroupDiPH("edges", group, weights=weights / weights.sum(), **rest, context=context, observed=h)

    return h, values, observe, partial(plain_groups, context=context, group=group)


def simulated(n_nodes, n_edges):
    return uniform_model(n_nodes, 3, 0).sample(n_edges, seed=0)


CASES = {
    "simulated": lambda: diph_case(simulated(100, 3000), 3),
    "recipes": lambda: diph_case(recipes(None, 50), 3),
    "contexts": lambda: diph_case(simulated(24, 90_000), 3, "offset"),
    "spread": lambda: diph_case(simulated(100, 3000), 3, "size_spread"),
    "both": lambda: diph_case(simulated(24, 90_000), 3, "offset size_spread"),
    "groups": lambda: group_case(recipes("chinese", 10), 16),
}


def milliseconds(function, repeats=10):
    start = time.process_time()
    for _ in range(repeats):
        jax.block_until_ready(function())
    return 1e3 * (time.process_time() - start) / repeats


def main(name):
    h, values, observe, plain = CASES[name]()
    with pm.Model(coords={"node": h.nodes}) as model:
        observe(**{key: pm.Flat(key, shape=np.shape(value)) for key, value in values.items()})
    point = [np.asarray(value) for value in values.values()]
    on_device = list(map(jnp.asarray, point))
    rows = jnp.asarray(h.incidence().toarray(), float)
    outputs = [model.logp(), model.dlogp()]
    ours = get_jaxified_graph(model.value_vars, outputs[:1])
    functions = {
        "kernel": partial(model.compile_fn(outputs, inputs=model.value_vars, point_fn=False), *point),
        "JAX, its own gradient": partial(jax.jit(jax.value_and_grad(lambda x: ours(*x)[0])), on_device),
        "JAX, PyTensor's gradient": partial(jax.jit(get_jaxified_graph(model.value_vars, outputs)), *on_device),
        "plain JAX": partial(
            jax.jit(jax.value_and_grad(lambda x, rows: plain(rows, **dict(zip(values, x))))), on_device, rows
        ),
    }
    results = [np.hstack([np.ravel(x) for x in jax.tree.leaves(function())]) for function in functions.values()]
    errors = [np.max(abs(result - results[0]) / (1 + abs(results[0]))) for result in results]
    times = np.median([[milliseconds(function) for function in functions.values()] for _ in range(5)], axis=0)
    print(f"{name}: {h}")
    for label, spent, error in zip(functions, times, errors):
        print(f"  {label}: {spent:.2f} ms; differs by {error:.0e}", flush=True)


if __name__ == "__main__":
    for each in chosen(CASES):
        main(each)
