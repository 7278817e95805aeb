"""The simulation studies of Yu and Zhu (arXiv 2501.04251). All fit the plain model."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import kstest, norm

from diph_bayes.analysis.dimension import CRITERIA, dimension_table, fit_dimensions
from diph_bayes.paper.clustering.lines import clustering_accuracy, line_kmeans
from diph_bayes.paper.clustering.spectral import score_clustering, spectral_clustering
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.inference.posterior import sample_posterior
from diph_bayes.paper.law.alignment import align
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.simulate import clustered_model, normalise_rows, uniform_model
from diph_bayes.paper.optimise.mle import fit_mle
from diph_bayes.paper.theory.covariance import quiet_covariance
from diph_bayes.paper.theory.identifiability import losses
from diph_bayes.report.drawing import ACCENT, SOFT, axes_for
from diph_bayes.studies.block_model import block_model_clustering
from diph_bayes.studies.runner import Row, Study

# The sizes of the paper's simulations.
_EDGES = (500, 1000, 2000, 3000)
# The replicates that also get a posterior, which costs far more than the MLE.
_WITH_POSTERIOR = 3
_PARAMETERS = ["V", "beta", "alpha", "L"]


def _error_replicate(rng: np.random.Generator, number: int, d: int, n_edges: int) -> list[Row]:
    truth = uniform_model(100, d, rng)
    data = truth.sample(n_edges, seed=rng)
    estimates = {"MLE": fit_mle(data, d, nonempty=False, starts=1, seed=rng).distribution}
    if number < _WITH_POSTERIOR:
        draws = DiphDraws.of(
            sample_posterior(data, d, nonempty=False, draws=300, tune=150, chains=1, seed=rng, progressbar=False)
        )
        means = normalise_rows(draws.V.mean(axis=0)), draws.beta.mean(), draws.alpha.mean(axis=0)
        estimates["posterior mean"] = EdgeDistribution(*means)
    return [{"estimate": name} | losses(law, truth) for name, law in estimates.items()]


def _summarise_errors(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    for name, ax in zip(_PARAMETERS, figure.subplots(1, 4)):
        for (d, estimate), group in rows.groupby(["d", "estimate"]):
            low, middle, high = (group.groupby("n_edges")[name].quantile(q) for q in (0.25, 0.5, 0.75))
            axes_for(ax).plot(
                middle,
                "o-" if estimate == "MLE" else ":",
                color=f"C{d - 2}",
                markersize=3,
                label=f"d = {d}, {estimate}",
            )
            if estimate == "MLE":
                ax.fill_between(low.index, low, high, color=f"C{d - 2}", alpha=0.15, linewidth=0)
        ax.set(title=name, xlabel="Edges", yscale="log")
    figure.axes[0].set_ylabel("Relative error")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False, fontsize=8
    )
    subset = rows[(rows["replicate"] < _WITH_POSTERIOR) & (rows["estimate"] == "MLE")].assign(estimate="MLE, subset")
    return pd.concat([rows, subset]).groupby(["d", "n_edges", "estimate"])[_PARAMETERS].median().unstack("estimate")


def _cluster_replicate(rng: np.random.Generator, number: int, n_edges: int) -> list[Row]:
    truth, clusters = clustered_model(100, rng)
    data = truth.sample(n_edges, seed=rng)
    found = {
        "line k-means": line_kmeans(fit_mle(data, 3, nonempty=False, starts=1, seed=rng).distribution.V, 3, seed=rng),
        "spectral": spectral_clustering(data, 3, seed=rng),
        "SCORE": score_clustering(data, 3, seed=rng),
        "block model": block_model_clustering(data, 3, seed=rng),
    }
    rows = [{"method": name, "accuracy": clustering_accuracy(labels, clusters)} for name, labels in found.items()]
    attracting = block_model_clustering(data, 3, assortative=True, seed=rng)
    rows[-1]["if assortative"] = clustering_accuracy(attracting, clusters)
    return rows


def _summarise_clusters(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    constrained = rows.assign(method="block model, assortative", accuracy=rows["if assortative"])
    rows = pd.concat([rows, constrained.dropna(subset="accuracy")])
    figure.set_figwidth(5.5)
    ax = axes_for(figure.subplots())
    for method, group in rows.groupby("method", sort=False):
        low, middle, high = (group.groupby("n_edges")["accuracy"].quantile(q) for q in (0.25, 0.5, 0.75))
        ax.plot(middle, "o-", markersize=4, label=method)
        ax.fill_between(low.index, low, high, alpha=0.15, linewidth=0)
    ax.set(xlabel="Edges", ylabel="Accuracy: median and quartiles")
    ax.legend(frameon=False)
    return rows.pivot_table("accuracy", "method", "n_edges", "median")


def _dimension_replicate(rng: np.random.Generator, number: int, d: int, n_edges: int) -> list[Row]:
    data = uniform_model(100, d, rng).sample(n_edges, seed=rng)
    fits = fit_dimensions(data, range(1, 6), nonempty=False, starts=1, seed=rng)
    return [{"criterion": name, "chosen": dimension_table(fits, name).index[0]} for name in CRITERIA]


def _summarise_dimension(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    table = pd.crosstab([rows["criterion"], rows["n_edges"], rows["d"]], rows["chosen"])
    for (name, n_edges), ax in zip(table.index.droplevel("d").unique(), figure.subplots(1, 6, sharey=True)):
        table.loc[name, n_edges].plot.bar(stacked=True, ax=axes_for(ax), legend=False, rot=0)
        ax.set(title=f"{name.upper()}, {n_edges:,}", xlabel="True d", ylabel="Replicates")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, title="Chosen", loc="outside right upper", frameon=False)
    return table


def _small_truth() -> EdgeDistribution:
    law = uniform_model(12, 2, seed=0)
    return EdgeDistribution(law.V, 0.5, 20 * law.alpha)


def _normality_replicate(rng: np.random.Generator, number: int, n_edges: int) -> list[Row]:
    truth = _small_truth()
    # The theorem describes the maximum near the truth, so no search is needed.
    law = fit_mle(truth.sample(n_edges, seed=rng), 2, nonempty=False, initial=truth).distribution
    error = EdgeDistribution(align(law.V, truth.V), law.beta, law.alpha).L() - truth.L()
    return [{"error": np.sqrt(n_edges) * error[np.triu_indices(12)]}]


def _summarise_normality(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    sd = np.sqrt(np.diag(quiet_covariance(_small_truth(), None, "expected").dense()))
    table = {}
    groups = rows.groupby("n_edges")
    x = np.linspace(-4.5, 4.5, 61)
    for (n_edges, group), ax in zip(groups, figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]):
        z = np.array(group["error"].tolist()) / sd
        axes_for(ax).hist(z.ravel(), x.tolist(), density=True, color=SOFT)
        ax.plot(x, norm.pdf(x), color=ACCENT)
        ax.set(title=f"{n_edges:,} edges", xlabel="Error in an entry of L, over Theorem 3's sd")
        table[n_edges] = {
            **dict(zip(["sd ratio, least", "median", "greatest"], np.quantile(z.std(axis=0), [0, 0.5, 1]))),
            "within 1.645 sd": np.mean(abs(z) < 1.645),
            "entries rejected by KS at 1%": np.mean(kstest(z, "norm", axis=0).pvalue < 0.01),
        }
    return pd.DataFrame.from_dict(table, orient="index")


ERRORS = Study([{"d": d, "n_edges": n} for d in (2, 3, 4) for n in _EDGES], 50, _error_replicate, _summarise_errors)
CLUSTERS = Study([{"n_edges": n} for n in _EDGES], 50, _cluster_replicate, _summarise_clusters)
DIMENSION = Study(
    [{"d": d, "n_edges": n} for d in (2, 3, 4) for n in (1000, 3000)], 6, _dimension_replicate, _summarise_dimension
)
NORMALITY = Study([{"n_edges": n} for n in (2000, 50_000)], 500, _normality_replicate, _summarise_normality)
