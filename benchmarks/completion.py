"""Completion by groups and themes against EASE, its calibration and speed, and LOO against held-out edges."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import diph_bayes as db
from benchmarks.common import chosen, data_folder, every_fifth, fixed_split, median_times, recipes, sample_groups, timed
from diph_bayes.analysis.models import draws_of
from diph_bayes.analysis.scoring import baselines, log_mean

SPLITS = {
    "chinese": lambda: every_fifth(recipes("chinese", 10)),
    "groceries": lambda: every_fifth(db.read(data_folder() / "groceries.csv")),
    "apparel": lambda: (fixed_split("apparel", "train"), fixed_split("apparel", "test")),
}
BINS = [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1]
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "reliability.png"


def ease(incidence: np.ndarray, penalty: float) -> np.ndarray:
    """The item-to-item weights of Steck (2019)."""
    precision = np.linalg.inv(incidence.T @ incidence + penalty * np.eye(incidence.shape[1]))
    return np.eye(len(precision)) - precision / np.diag(precision)


def quality(scores: np.ndarray, given: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Precision at 5, and mean percentile rank."""
    better = np.sum((scores > scores[np.arange(len(hidden)), hidden, None]) & (given == 0), axis=1)
    return np.array([np.mean(better < 5), 100 * np.mean(1 - better / (np.sum(given == 0, axis=1) - 1))])


def every_score(idata, given: db.Hypergraph) -> np.ndarray:
    table = db.complete(idata, given, top=None)
    scores = np.zeros((given.n_edges, given.n_nodes))
    columns = table.index.get_level_values("node").map({label: i for i, label in enumerate(given.nodes)})
    scores[table.index.get_level_values("set"), columns] = table["probability"]
    return scores


def reliability(scores: np.ndarray, given: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """By bin: the mean chance given to a candidate, how often it was the hidden node, and the number of candidates."""
    chances = (scores / scores.sum(axis=1, keepdims=True))[given == 0]
    hits = np.eye(given.shape[1])[hidden][given == 0]
    counts, total, hit = (np.histogram(chances, BINS, weights=w)[0] for w in (None, chances, hits))
    return np.array([total / np.maximum(counts, 1), hit / np.maximum(counts, 1), counts])[:, counts >= 30]


def main() -> None:
    figure = Figure((4.6, 4.2), dpi=110, layout="constrained")
    names = chosen(SPLITS)
    ax = figure.subplots()
    for name in names:
        train, test = SPLITS[name]()
        idata = sample_groups(name, train)
        rows = np.array(test)[test.sizes() > 1]
        edge, hidden = np.nonzero(rows)
        given = rows[edge] - np.eye(test.n_nodes)[hidden]
        sets = db.Hypergraph.from_incidence(given, test.nodes)
        scores, seconds = timed(every_score, idata, sets)
        penalties = 2.0 ** np.arange(0, 14, 0.5)
        peers = np.max([quality(given @ ease(np.array(train, float), p), given, hidden) for p in penalties], axis=0)
        print("  popularity", quality(np.broadcast_to(train.degrees(), given.shape), given, hidden).round(3))
        print("  EASE, best penalty for each", peers.round(3))
        print(f"  complete, {len(hidden):,} sets in {seconds:.0f} s", quality(scores, given, hidden).round(3))
        one = median_times(lambda idata=idata, first=sets.edges[0]: db.complete(idata, first))[0]
        print(f"  one set: {1e3 * one:.0f} ms")
        predicted, seen, counts = reliability(scores, given, hidden)
        print("  reliability", *(f"{p:.4f}:{s:.4f}" for p, s in zip(predicted, seen)))
        ax.errorbar(predicted, seen, 2 * np.sqrt(seen * (1 - seen) / counts), marker="o", markersize=3, label=name)

        with warnings.catch_warnings(action="ignore", category=db.FitWarning):
            loo = db.loo(idata)
        independent = baselines(draws_of(idata))["independent"]
        held = db.log_predictive(idata, test) - log_mean(independent, test)
        print(
            f"  gain held out {held.mean():.2f} +- {held.std() / len(held) ** 0.5:.2f}; by LOO "
            f"{loo.elpd / train.n_edges - log_mean(independent, train).mean():.2f}, "
            f"with Pareto k above 0.7 for {float((loo.pareto_k > 0.7).mean()):.1%}",
            flush=True,
        )
    ax.plot([2e-4, 1], [2e-4, 1], color="0.5", linewidth=0.7)
    ax.set(xscale="log", yscale="log", xlabel="Predicted chance of being the hidden node", ylabel="Observed share")
    ax.legend(frameon=False)
    if len(names) == len(SPLITS):
        figure.savefig(FIGURE, metadata={"Software": None})


if __name__ == "__main__":
    main()
