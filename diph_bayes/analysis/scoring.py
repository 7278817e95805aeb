"""Scoring a model on held-out edges, beside independent nodes."""

from functools import reduce

import numpy as np
import pandas as pd

from diph_bayes.analysis.models import draws_of
from diph_bayes.core import checks
from diph_bayes.core.checks import Seed
from diph_bayes.core.jit import Array
from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.errors import InputError
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.independence import independent_nodes
from diph_bayes.optimise.mle import fit_independent
from diph_bayes.results.draws import Draws
from diph_bayes.results.tree import Result

_MOST_EDGES = 2000


def log_predictive(idata: Result, edges: Edges) -> Array:
    """The log of the posterior mean probability of each edge."""
    return log_mean(draws_of(idata), edges)


def log_mean(draws: Draws, edges: Edges) -> Array:
    return np.asarray(reduce(np.logaddexp, draws.edge_logp(edges)) - np.log(len(draws)))


def baselines(draws: Draws) -> dict[str, Draws]:
    """Independent nodes fitted to the same data; and with the model's law of sizes, if it has one."""
    data, nonempty = draws.hypergraph, draws.nonempty
    if isinstance(draws, GroupDraws):
        laws = {"independent": None} | ({} if draws.sizes is None else {"independent, given sizes": draws.sizes})
        return {name: GroupDraws.single(independent_nodes(data, nonempty, law), draws) for name, law in laws.items()}
    spreads = {"independent": False} | ({"independent, size spread": True} if draws.record.size_spread else {})
    return {name: draws_of(fit_independent(data, nonempty=nonempty, size_spread=on)) for name, on in spreads.items()}


def _ranks(draws: Draws, puzzles: list[tuple[list[int], int]]) -> np.ndarray:
    """For each hidden node: how many candidates beat it, how many tie with it, and how many there are."""
    counts = []
    for (given, hidden), chances in zip(puzzles, draws.completion_scores([given for given, _ in puzzles])):
        others = np.delete(chances, [*given, hidden])
        ties = np.isclose(others, chances[hidden], rtol=1e-6, atol=0)
        counts.append([np.sum((others > chances[hidden]) & ~ties), ties.sum(), len(others)])
    return np.array(counts).reshape(-1, 3).T


def _puzzles(edges: Hypergraph, rng: np.random.Generator) -> list[tuple[list[int], int]]:
    chosen = rng.permutation(np.flatnonzero(edges.sizes() > 1))[:_MOST_EDGES]
    shuffled = [rng.permutation(np.sort(edges.indices[edges.indptr[e] : edges.indptr[e + 1]])).tolist() for e in chosen]
    return [(members[1:], members[0]) for members in shuffled]


def score(idata: Result, edges: Edges, *, k: int = 5, seed: Seed = 0) -> pd.DataFrame:
    """Score held-out edges under the model, and under independent nodes fitted to the same training data.

    `log_probability` is the mean an edge, and `gain` the lead over independent nodes, with its standard error. For the
    other two, one node is hidden in each of up to 2,000 edges of two or more: `mean_percentile_rank` is 100 if it
    always comes first and 50 by chance, and `precision_at_k` is how often it is among the first `k`.
    """
    draws, k = draws_of(idata), checks.whole_number(k, "k", 1)
    edges = as_hypergraph(edges, draws.nodes)
    if edges.n_edges == 0:
        raise InputError("There are no edges to score.")
    models = {"model": draws} | baselines(draws)
    logps = {name: log_mean(model, edges) for name, model in models.items()}
    puzzles, rows = _puzzles(edges, checks.generator(seed)), {}
    for name, model in models.items():
        better, ties, others = _ranks(model, puzzles)
        with np.errstate(invalid="ignore"):  # a node unseen in training has probability zero under an MLE
            gains = pd.Series(logps[name] - logps["independent"])
            rows[name] = {
                "log_probability": logps[name].mean(),
                "gain": gains.mean(skipna=False),
                "gain_se": gains.sem(),
            }
        rows[name]["mean_percentile_rank"] = 100 * pd.Series(1 - (better + ties / 2) / np.maximum(others, 1)).mean()
        rows[name]["precision_at_k"] = pd.Series(np.clip((k - better) / (ties + 1), 0, 1)).mean()
    return pd.DataFrame.from_dict(rows, orient="index")
