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
from diph_bayes.paper.regression.design.covariates import Covariates
from diph_bayes.paper.regression.draws import RegressionDraws
from diph_bayes.paper.regression.optimise.mle import fit_regression
from diph_bayes.results.counts import number_customers
from diph_bayes.results.draws import Draws
from diph_bayes.results.new_edges import known_edges
from diph_bayes.results.strata import Strata

# Each hidden node costs a ranking of all nodes. This many give `precision_at_k` to a standard error of about 0.01.
_MOST_EDGES = 2000
# Chances within this relative distance tie, so that rounding does not rank nodes that the model treats alike.
_TIE = 1e-6


def log_predictive(idata: Result, edges: Edges, *, covariates: Covariates | None = None) -> Array:
    """Give the log of the posterior mean probability of each edge.

    Parameters
    ----------
    idata
        A fit, or a posterior of either model.
    edges
        The edges to score: a `Hypergraph`, or a list of lists of labels. The fit must know all their nodes.
    covariates
        For a result with a formula, a DataFrame with a row for each of these edges, whose index holds their ids. A
        mapping gives them all the same values.

    Returns
    -------
    numpy.ndarray
        One value for each edge, in nats.

    Notes
    -----
    Over S draws, the value for an edge e is `log(sum_s P(E = e | draw s) / S)`. A point estimate is one draw.

    Examples
    --------
    Here two independent nodes are each in half of the sets, so every set has the probability 1/4.

    >>> import diph_bayes as db
    >>> fit = db.fit_mle(10 * [["tea", "jam"], ["tea"], ["jam"], []], 0)
    >>> db.log_predictive(fit, [["tea"], ["tea", "jam"]]).round(2).tolist()
    [-1.39, -1.39]
    """
    draws = draws_of(idata)
    edges = known_edges(draws, edges)
    return log_mean(draws.asked_about(edges, covariates), edges)


def log_mean(draws: Draws, edges: Edges) -> Array:
    return np.asarray(reduce(np.logaddexp, draws.edge_logp(edges)) - np.log(len(draws)))


def standard_error(values: Array, customer: Integers) -> float:
    """The cluster-robust standard error of the mean, since one customer's values may go together."""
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
    laws: dict[str, Array | None] = {"independent": None}
    if draws.size_law is not None:
        laws["independent, given sizes"] = draws.size_law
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
    if isinstance(draws, RegressionDraws) and draws.design.terms:
        regressions = RegressionDraws.of(fit_regression(draws.problem.in_dimension(0), seed=0, check=False))
        found["independent, covariates"] = replace(regressions, subject=draws.subject)
    return found


def _known_sizes(draws: Draws, edges: Hypergraph) -> tuple[Draws, Hypergraph]:
    possible = draws.allows_sizes(edges)
    if possible.all():
        return draws, edges
    cure = "nonempty=False" if draws.size_law is None else "given_size=False"
    cause = (
        f"{np.sum(~possible):,} of the {edges.n_edges:,} held-out sets have a size that the fit rules out"
        f" ({listing(np.unique(edges.sizes()[~possible]).tolist())}). A fit with {cure} allows it."
    )
    if not possible.any():
        raise InputError(cause)
    warnings.warn(f"{cause} They were left out.", DataWarning, stacklevel=3)
    return draws.restricted(possible), edges.take(possible)


class _MaskedSets(NamedTuple):
    """Sets with one node hidden, each in its stratum. `chosen` says which of the edges they are."""

    given: list[list[int]]
    hidden: list[int]
    strata: Strata
    chosen: Integers


def _mask_one_node(draws: Draws, edges: Hypergraph, rng: np.random.Generator) -> _MaskedSets:
    chosen = rng.permutation(np.flatnonzero(edges.sizes() > 1))[:_MOST_EDGES]
    shuffled = [rng.permutation(np.sort(edges.indices[edges.indptr[e] : edges.indptr[e + 1]])).tolist() for e in chosen]
    strata = draws.strata.applied_to(edges).take(chosen)
    return _MaskedSets([members[1:] for members in shuffled], [members[0] for members in shuffled], strata, chosen)


def _ranks(draws: Draws, masked: _MaskedSets) -> np.ndarray:
    """For each hidden node: how many others on offer beat it, how many tie with it, and how many there are."""
    counts = []
    strata = masked.strata
    scores = draws.restricted(masked.chosen).completion_scores(masked.given, strata)
    for given, hidden, stratum, chances in zip(masked.given, masked.hidden, strata.of_edge, scores):
        candidates = strata.offered[stratum].copy()
        candidates[[*given, hidden]] = False
        others = chances[candidates]
        ties = np.isclose(others, chances[hidden], rtol=_TIE, atol=0)
        counts.append([np.sum((others > chances[hidden]) & ~ties), ties.sum(), len(others)])
    return np.array(counts).reshape(-1, 3).T


def score(
    idata: Result,
    edges: Edges,
    *,
    k: int = 5,
    seed: Seed = 0,
    unknown: str = "raise",
    covariates: Covariates | None = None,
) -> pd.DataFrame:
    """Score held-out edges under the model, and under independent nodes fitted to the same training data.

    Sets of a size that the fit rules out are left out, with a warning.

    Parameters
    ----------
    idata
        A fit, or a posterior of either model.
    edges
        The held-out edges: a `Hypergraph`, or a list of lists of labels. If there are customers, hold each out whole.
    k
        How many of the best completions count for `precision_at_k`.
    seed
        The seed that chooses which nodes to hide.
    unknown
        With "raise", a node that the fit never saw is an error. With "drop" it is left out of its sets, with a warning.
    covariates
        For a result with a formula, a DataFrame with a row for each of these edges, whose index holds their ids. A
        mapping gives them all the same values.

    Returns
    -------
    pandas.DataFrame
        The rows "model" and "independent". If the model takes sizes as given, or has a size spread, a further row is
        for independent nodes that do too; and with a formula, one is for independent nodes that have it too.
        `log_probability` is the mean for an edge, in nats, and `gain` the lead over
        the row "independent", with the standard error `gain_se`. For the other two columns, one node is hidden in each
        of up to 2,000 edges of two or more. `mean_percentile_rank` is 100 if it always comes first and 50 by chance,
        and `precision_at_k` is how often it is among the first `k`.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> table = db.score(fit, sets[:6])
    >>> table.columns.tolist()
    ['log_probability', 'gain', 'gain_se', 'mean_percentile_rank', 'precision_at_k']
    >>> table["log_probability"].idxmax()
    'model'
    """
    draws = draws_of(idata)
    k = checks.whole_number(k, "k", 1)
    edges = known_edges(draws, edges, unknown)
    if edges.n_edges == 0:
        raise InputError("There are no edges to score.")
    draws, edges = _known_sizes(draws.asked_about(edges, covariates), edges)
    _warn_of_known_customers(draws, edges)
    models = {"model": draws} | baselines(draws)
    logps = {name: log_mean(model, edges) for name, model in models.items()}
    if impossible := np.isinf(logps["model"]).sum():
        advice = "as a point estimate does for a node that training lacked. A posterior allows for those."
        warnings.warn(
            f"The fit gives {impossible:,} held-out sets no chance at all, {advice}", FitWarning, stacklevel=2
        )
    masked = _mask_one_node(draws, edges, checks.generator(seed))
    customer = number_customers(edges)
    rows = {}
    for name, model in models.items():
        better, ties, others = _ranks(model, masked)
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
