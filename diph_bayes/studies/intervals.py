"""How often do the intervals of `estimate` and `contrast` cover the truth, when the model is right and when it is not?

A replicate draws two data sets, which differ in beta. Under a wrong model, the truth is the best DiPH for endless data.
"""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from diph_bayes.analysis.intervals.quantities import Smooth
from diph_bayes.analysis.intervals.resampling import Resampling
from diph_bayes.analysis.intervals.sources import Link, Request, Source, findings
from diph_bayes.analysis.intervals.tables import independent_difference
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import Fit, Result
from diph_bayes.paper.inference.posterior import sample_posterior
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.mle import fit_mle
from diph_bayes.paper.optimise.search import Search
from diph_bayes.paper.problem import Problem
from diph_bayes.report.drawing import GRID, axes_for
from diph_bayes.studies.runner import Row, Study

LEVEL = 0.9
_N_NODES = 12
_BETAS = 1.0, 0.6
_SIZES = 500, 2000, 20_000
# The wrong model lacks this spread of sizes. Much more would hide all the repulsion.
_IGNORED_SPREAD = 0.5
# Each customer has this many sets, and each later one is a copy of the first with this chance.
_SETS_A_CUSTOMER = 4
_HABIT = 0.5
# The error of the best fit to this many sets adds 1% to the variance at the largest size.
_ENDLESS = 2_000_000
# The ends of a 90% interval are then exactly the second resample from each end.
_N_RESAMPLES = 39
# Only the first replicates get the two costly methods.
_WITH_BOOTSTRAP = 50
_WITH_POSTERIOR = 20
# Neighbours on the half circle avoid each other strongly, and nodes at right angles hardly at all.
_NEIGHBOURS = [(i, (i + 1) % _N_NODES) for i in range(_N_NODES)]
_AT_RIGHT_ANGLES = [(i, i + _N_NODES // 2) for i in range(_N_NODES // 2)]
_KINDS = np.repeat(["inclusion", "conditional", "avoidance", "avoidance near 0"], [_N_NODES] * 3 + [_N_NODES // 2])


def _entries(p: EdgeDistribution) -> Array:
    marginals = p.marginals()
    kernel = p.K()
    conditionals = [marginals[j] - kernel[i, j] ** 2 / marginals[i] for i, j in _NEIGHBOURS]
    return np.array([*marginals, *conditionals, *(p.avoidance(*pair) for pair in _NEIGHBOURS + _AT_RIGHT_ANGLES)])


_QUANTITY = Smooth(pd.Index(_KINDS), _entries)


def _law(model: str, beta: float) -> EdgeDistribution:
    angles = np.linspace(0, np.pi, _N_NODES, endpoint=False)
    V = np.column_stack([np.cos(angles), np.sin(angles)])
    spread = _IGNORED_SPREAD if model == "wrong" else 0.0
    return EdgeDistribution(V, beta, np.geomspace(0.05, 0.3, _N_NODES), size_spread=spread)


@cache
def _target(model: str, beta: float) -> EdgeDistribution:
    law = _law(model, beta)
    if model != "wrong":
        return law
    return fit_mle(law.sample(_ENDLESS, seed=0), 2, nonempty=False, initial=law, check=False).distribution


def _data(model: str, beta: float, n_edges: int, rng: np.random.Generator) -> Hypergraph:
    data = _law(model, beta).sample(n_edges, seed=rng)
    if model != "habits":
        return data
    customers = np.arange(n_edges) // _SETS_A_CUSTOMER
    rows = np.where(rng.random(n_edges) < _HABIT, customers * _SETS_A_CUSTOMER, np.arange(n_edges))
    return Hypergraph(data.take(rows), customers=customers.tolist())


def _fit(data: Hypergraph, target: EdgeDistribution, rng: np.random.Generator) -> Fit:
    """The higher of the maximum nearest the truth and the one that a short search finds, to spare a full search."""
    problem = Problem.of(data, 2, False, False)
    V, beta, alpha, _ = Search(Likelihood(problem), rng, budget=0).glance(independent_optimum(problem)).point
    starts = target, EdgeDistribution(V, beta, alpha)
    fits = [fit_mle(data, 2, nonempty=False, initial=start, check=False) for start in starts]
    return max(fits, key=lambda fit: fit.loglik)


def _coverage(results: list[Result], method: str | None, truths: list[Array], rng: np.random.Generator) -> list[Row]:
    """Through the steps that `estimate` and `contrast` share, so that one set of resamples serves both."""
    request = Request(method, None, None, Resampling(_N_RESAMPLES, rng, None, False))
    first, second = findings([Source.of(result) for result in results], [_QUANTITY] * 2, request, Link())
    difference = independent_difference(first, second, LEVEL, rng).assign(truth=truths[0] - truths[1])
    tables = [each.table(LEVEL).assign(truth=truth, quantity=_KINDS) for each, truth in zip((first, second), truths)]
    table = pd.concat([*tables, difference[_KINDS == "avoidance"].assign(quantity="contrast")])
    covered = table["truth"].between(table["lower"], table["upper"]).to_numpy()
    regular = np.broadcast_to(table.get("regular", True), covered.shape)
    rows = []
    for name in table["quantity"].unique():
        chosen = (table["quantity"] == name).to_numpy()
        shares = {"covered": covered, "regular": regular, "both": covered & regular}
        rows.append(
            {"method": method or "posterior", "quantity": name} | {k: x[chosen].mean() for k, x in shares.items()}
        )
    return rows


def _replicate(rng: np.random.Generator, number: int, model: str, n_edges: int) -> list[Row]:
    targets = [_target(model, beta) for beta in _BETAS]
    truths = list(map(_entries, targets))
    samples = [_data(model, beta, n_edges, rng) for beta in _BETAS]
    fits: list[Result] = [_fit(data, target, rng) for data, target in zip(samples, targets)]
    rows = _coverage(fits, "delta", truths, rng) + _coverage(fits, "sandwich", truths, rng)
    if number < _WITH_BOOTSTRAP:
        rows += _coverage(fits, "bootstrap", truths, rng)
    if number < _WITH_POSTERIOR:
        run = {"draws": 300, "tune": 150, "chains": 1, "thin": 1, "nonempty": False, "progressbar": False}
        posteriors: list[Result] = [sample_posterior(data, 2, seed=rng, **run) for data in samples]  # type: ignore[arg-type]
        rows += _coverage(posteriors, None, truths, rng)
    return rows


def _summarise(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    """Entries of one replicate are correlated, so the Monte Carlo error comes from the scatter between replicates."""
    figure.set_figheight(5.5)
    groups = rows.groupby(["model", "quantity", "method", "n_edges"], sort=False)
    table = groups["covered"].agg(["mean", "sem"])
    table = table.assign(regular=groups["regular"].mean(), if_regular=groups["both"].sum() / groups["regular"].sum())
    models, quantities, methods = (rows[name].unique() for name in ("model", "quantity", "method"))
    axes = figure.subplots(len(models), len(quantities), sharex=True, sharey="row", squeeze=False)
    for model, row in zip(models, axes):
        for quantity, ax in zip(quantities, row):
            axes_for(ax).axhspan(LEVEL - 0.03, LEVEL + 0.03, color=GRID, linewidth=0)
            for method in methods:
                line = table.xs((model, quantity, method), level=[0, 1, 2])
                ax.errorbar(line.index, line["mean"], line["sem"], marker="o", markersize=3, label=method)
            ax.set(xscale="log", title=quantity if model == models[0] else "", xlabel="Sets" * (model == models[-1]))
        row[0].set_ylabel(f"Coverage: {model}")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return table.rename(columns={"mean": "coverage", "sem": "error"}).sort_index()


_SETTINGS = [{"model": model, "n_edges": n} for model in ("true", "wrong") for n in _SIZES]
_SETTINGS += [{"model": "habits", "n_edges": _SIZES[-1]}]
INTERVALS = Study(_SETTINGS, 200, _replicate, _summarise)
