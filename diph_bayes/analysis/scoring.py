"""Scoring a model on held-out edges, beside independent nodes."""

import warnings
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.data.labels import listing
from diph_bayes.errors import DataWarning, FitWarning, InputError
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.independence import independent_odds, smoothed_frequencies
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.fit import Result
from diph_bayes.paper.optimise.mle import fit_independent
from diph_bayes.results.counts import number_customers
from diph_bayes.results.draws import Draws
from diph_bayes.results.new_edges import known_edges
from diph_bayes.results.strata import Strata

_MOST_EDGES = 2000


def log_predictive(idata: Result, edges: Edges) -> Array:
    """The log of the posterior mean probability of each edge."""
    draws = draws_of(idata)
    return log_mean(draws, known_edges(draws, edges))


def log_mean(draws: Draws, edges: Edges) -> Array:
    return np.asarray(reduce(np.logaddexp, draws.edge_logp(edges)) - np.log(len(draws)))


def standard_error(values: Array, customer: Integers) -> float:
    """Of the mean, where one customer's values may go together."""
    sums = np.bincount(customer, values - values.mean())
    count = len(np.unique(customer))
    return float(np.sqrt(sums @ sums * count / (count - 1)) / len(values)) if count > 1 else np.nan


def _warn_of_known_customers(draws: Draws, edges: Hypergraph) -> None:
    known = set(draws.hypergraph.customers or ()) - {None}
    if count := sum(customer in known for customer in edges.customers or ()):
        warnings.warn(
            f"{count:,} of the {edges.n_edges:,} held-out sets are of customers whom the fit saw, so their habits may"
            " inflate the gain. Hold out whole customers.",
            DataWarning,
            stacklevel=3,
        )


def baselines(draws: Draws) -> dict[str, Draws]:
    """Independent nodes fitted to the same data, under a prior learned from it; and with the model's law of sizes."""
    data = draws.hypergraph
    nonempty = draws.nonempty
    laws = {"independent": None} | ({} if draws.size_law is None else {"independent, given sizes": draws.size_law})
    found: dict[str, Draws] = {
        name: GroupDraws.independent(independent_odds(data, draws.strata, nonempty, law is not None), draws, law)
        for name, law in laws.items()
    }
    if draws.record.size_spread:
        fitted = DiphDraws.of(fit_independent(data, nonempty=nonempty, size_spread=True))
        seen = data.degrees() > 0
        rates = fitted.alpha[0] * data.n_edges / np.maximum(data.degrees(), 1)
        alpha = smoothed_frequencies(data, draws.strata) * np.where(seen, rates, rates[seen].min())
        found["independent, size spread"] = replace(fitted, alpha=alpha[None])
    return found


def _known_sizes(draws: Draws, edges: Hypergraph) -> Hypergraph:
    if (possible := draws.allows_sizes(edges)).all():
        return edges
    cure = "nonempty=False" if draws.size_law is None else "given_size=False"
    cause = (
        f"{np.sum(~possible):,} of the {edges.n_edges:,} held-out sets have a size that the fit rules out"
        f" ({listing(np.unique(edges.sizes()[~possible]).tolist())}). A fit with {cure} allows it."
    )
    if not possible.any():
        raise InputError(cause)
    warnings.warn(f"{cause} They were left out.", DataWarning, stacklevel=3)
    return edges.take(possible)


class _Puzzles(NamedTuple):
    """Sets with one node hidden, each in its stratum."""

    given: list[list[int]]
    hidden: list[int]
    strata: Strata


def _puzzles(draws: Draws, edges: Hypergraph, rng: np.random.Generator) -> _Puzzles:
    chosen = rng.permutation(np.flatnonzero(edges.sizes() > 1))[:_MOST_EDGES]
    shuffled = [rng.permutation(np.sort(edges.indices[edges.indptr[e] : edges.indptr[e + 1]])).tolist() for e in chosen]
    strata = draws.strata.applied_to(edges).take(chosen)
    return _Puzzles([members[1:] for members in shuffled], [members[0] for members in shuffled], strata)


def _ranks(draws: Draws, puzzles: _Puzzles) -> np.ndarray:
    """For each hidden node: how many others on offer beat it, how many tie with it, and how many there are."""
    counts = []
    strata = puzzles.strata
    scores = draws.completion_scores(puzzles.given, strata)
    for given, hidden, stratum, chances in zip(puzzles.given, puzzles.hidden, strata.of_edge, scores):
        candidates = strata.offered[stratum].copy()
        candidates[[*given, hidden]] = False
        others = chances[candidates]
        ties = np.isclose(others, chances[hidden], rtol=1e-6, atol=0)
        counts.append([np.sum((others > chances[hidden]) & ~ties), ties.sum(), len(others)])
    return np.array(counts).reshape(-1, 3).T


def score(idata: Result, edges: Edges, *, k: int = 5, seed: Seed = 0, unknown: str = "raise") -> pd.DataFrame:
    """Score held-out edges under the model, and under independent nodes fitted to the same training data.

    `log_probability` is the mean an edge, and `gain` the lead over independent nodes, with its standard error. For the
    other two, one node is hidden in each of up to 2,000 edges of two or more: `mean_percentile_rank` is 100 if it
    always comes first and 50 by chance, and `precision_at_k` is how often it is among the first `k`.

    A node that the fit never saw is an error, or with `unknown="drop"` is left out of its sets. Sets of a size that the
    fit rules out are left out. Both draw a warning.
    """
    draws = draws_of(idata)
    k = checks.whole_number(k, "k", 1)
    edges = known_edges(draws, edges, unknown)
    if edges.n_edges == 0:
        raise InputError("There are no edges to score.")
    edges = _known_sizes(draws, edges)
    _warn_of_known_customers(draws, edges)
    models = {"model": draws} | baselines(draws)
    logps = {name: log_mean(model, edges) for name, model in models.items()}
    if impossible := np.isinf(logps["model"]).sum():
        advice = "as a point estimate does for a node that training lacked. A posterior allows for those."
        warnings.warn(
            f"The fit gives {impossible:,} held-out sets no chance at all, {advice}", FitWarning, stacklevel=2
        )
    puzzles = _puzzles(draws, edges, checks.generator(seed))
    customer = number_customers(edges)
    rows = {}
    for name, model in models.items():
        better, ties, others = _ranks(model, puzzles)
        with np.errstate(invalid="ignore"):  # a node unseen in training has probability zero under an MLE
            gains = pd.Series(logps[name] - logps["independent"])
            rows[name] = {
                "log_probability": logps[name].mean(),
                "gain": gains.mean(skipna=False),
                "gain_se": standard_error(gains.to_numpy(), customer),
            }
        rows[name]["mean_percentile_rank"] = 100 * pd.Series(1 - (better + ties / 2) / np.maximum(others, 1)).mean()
        rows[name]["precision_at_k"] = pd.Series(np.clip((k - better) / (ties + 1), 0, 1)).mean()
    return pd.DataFrame.from_dict(rows, orient="index")
