"""Log-probability and gradient of `GroupDiPH` on the supermarket, with a context a week, beside plain PyTensor."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.sparse as ps
import pytensor.tensor as pt
from pytensor import shared
from scipy.sparse import csr_array, csr_matrix
from threadpoolctl import threadpool_limits

import diph_bayes as db
from benchmarks.common import data_folder
from benchmarks.offsets import cpu_milliseconds


def shop() -> tuple[db.Hypergraph, np.ndarray, np.ndarray]:
    """The baskets, each one's week, and the log of each price over its median, by week."""
    lines, prices = (pd.read_csv(data_folder() / "supermarket" / f"{name}.csv.gz") for name in ("baskets", "prices"))
    by_basket = lines.groupby("basket")
    baskets = db.Hypergraph(by_basket["product"].agg(list))
    week, weeks = pd.factorize(by_basket["week"].first())
    table = prices.pivot(index="week", columns="product", values="price").loc[weeks, list(baskets.nodes)]
    return baskets, week, np.log(table.where(table > 0) / table.median()).fillna(0).to_numpy()


def times(matrix, dense):
    matrix = csr_matrix(matrix, dtype=float)
    # PyTensor's compiled product reads these as 32-bit, whatever they are.
    matrix.indices = matrix.indices.astype(np.int32)
    matrix.indptr = matrix.indptr.astype(np.int32)
    return ps.structured_dot(shared(matrix), dense)


def indicator(columns: np.ndarray) -> csr_array:
    return csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)))


def plain_logp(group, family, strength, alpha, weights, by_group, offset, week, baskets):
    """The same algebra, with sparse products, equal baskets merged, and all that the data fix worked out before."""
    grouped = np.flatnonzero(group >= 0)
    n_groups = group.max() + 1
    kin = np.arange(n_groups) + family.max() + 1
    kin[group[family >= 0]] = family[family >= 0]
    kin = pd.factorize(kin)[0]
    coupling = by_group * np.isin(range(n_groups), group[family >= 0])

    odds = alpha * pt.exp(offset)[:, None]
    picks = (odds / (1 + odds) * strength)[:, :, grouped] @ shared(indicator(group[grouped]).toarray())
    own = (1 - coupling) * picks
    families = (coupling * picks / (1 + own)) @ shared(indicator(kin).toarray())
    totals = pt.log1p(odds).sum(-1) + pt.log1p(own).sum(-1) + pt.log1p(families).sum(-1)
    bases = pt.log(weights) - totals - pt.log1mexp(-totals)

    incidence = baskets.incidence()
    kinds = pd.factorize(pd.Series(zip(week, map(frozenset, baskets))))[0]
    _, first, copies = np.unique(kinds, return_index=True, return_counts=True)
    themed = pt.logsumexp(times(incidence[first], pt.log(alpha).T) + bases[shared(week[first])], axis=1)
    offered = (shared((indicator(week).T @ incidence).toarray()) * offset).sum()

    edge, place = incidence[:, grouped].nonzero()
    node = grouped[place]
    met = pd.Series(edge * n_groups + kin[group[node]]).duplicated(keep=False).to_numpy()
    cells, cell = np.unique(edge[met] * n_groups + group[node[met]], return_inverse=True)
    sums = times(csr_array((np.ones(met.sum()), (cell, node[met])), (len(cells), len(group))), strength[:, None])[:, 0]
    close = coupling[shared(cells % n_groups)]
    homes = indicator(pd.factorize(cells // n_groups * n_groups + kin[cells % n_groups])[0]).T
    together = times(homes, (close * sums / (1 + (1 - close) * sums))[:, None])
    alone = np.bincount(node[~met], minlength=len(group)) @ pt.log1p(strength)
    return (
        themed @ shared(1.0 * copies) + offered + alone + pt.log1p((1 - close) * sums).sum() + pt.log1p(together).sum()
    )


def compiled(given, baskets, week, log_price, plain: bool):
    group = given["group"].to_numpy()
    family = given["family"].to_numpy()
    with pm.Model() as model:
        strength, alpha = (
            pm.LogNormal(x, shape=given[x].shape, initval=given[x].values) for x in ("strength", "alpha")
        )
        weights = pm.Dirichlet("weights", np.ones(len(given["weights"])), initval=given["weights"].values)
        by_group = pm.Beta("coupling", 2, 2, shape=(group.max() + 1,))
        offset = pm.Normal("slope", -1, 1) * pm.Data("log_price", log_price)
        if plain:
            pm.Potential("edges", plain_logp(group, family, strength, alpha, weights, by_group, offset, week, baskets))
        else:
            nested = {"family": family, "coupling": by_group[group]}
            db.GroupDiPH("edges", group, strength, alpha, weights, True, offset, week, **nested, observed=baskets)
    point = model.initial_point()
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    flat = np.concatenate([np.ravel(point[value.name]) for value in model.continuous_value_vars])
    return lambda: function(flat)


def main() -> None:
    baskets, week, log_price = shop()
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):  # only a plausible point is needed
        idata = db.sample_groups(baskets, themes=32, chains=1, tune=400, draws=24, thin=2, seed=0, progressbar=False)
    given = db.group_arguments(idata)
    counts = f"{len(given['weights'])} themes, {given['group'].max() + 1} groups, {given['family'].max() + 1} families"
    print(f"{baskets}, {len(baskets.indices):,} incidences, {len(log_price)} weeks, {counts}, one thread", flush=True)

    functions = [compiled(given, baskets, week, log_price, plain) for plain in (False, True)]
    (value, gradient), (plain_value, plain_gradient) = (function() for function in functions)
    np.testing.assert_allclose(value, plain_value, rtol=1e-10)
    np.testing.assert_allclose(gradient, plain_gradient, rtol=1e-6, atol=1e-6)
    with threadpool_limits(1):
        ours, theirs = np.median([[cpu_milliseconds(f, 5) for f in functions] for _ in range(7)], axis=0)
    print(f"GroupDiPH {ours:.1f} ms, plain PyTensor {theirs:.1f} ms: {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
