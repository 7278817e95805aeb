"""Posterior predictive checks of edge size, node frequency and pair co-occurrence."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import poisson

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import Result
from diph_bayes.results.replicates import has_replicates, stored_replicates
from diph_bayes.results.summaries import node_index, summarise

REPLICATES = 100
_MOST_EDGES = 50_000
_PAIRED_NODES = 60


@dataclass(frozen=True, eq=False)
class PredictiveChecks:
    """Each table has `observed`, and the mean and 90% range of the replicates as `predicted`, `_lower` and `_upper`.

    `pairs` covers the 60 most frequent nodes. Its `p_value` is the Poisson chance of so many meetings or more.
    Beyond 50,000 edges, the checks use a random sample of that many.
    """

    sizes: pd.DataFrame
    nodes: pd.DataFrame
    pairs: pd.DataFrame
    size_variance: float
    replicated_size_variances: Array


def attracting(pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs that meet over 20% more often than predicted, at the 0.1% level after a Bonferroni correction."""
    found = pairs[(pairs["p_value"] < 1e-3 / max(len(pairs), 1)) & (pairs["observed"] > 1.2 * pairs["predicted"])]
    return found.sort_values("p_value", kind="stable")


def _table(observed: Array, replicates: list[Array], index: pd.Index | None) -> pd.DataFrame:
    return pd.DataFrame({"observed": observed} | summarise("predicted", np.array(replicates), 0.9), index)


def simulate_data(idata: Result, count: int, rng: np.random.Generator) -> tuple[Hypergraph, Iterator[Hypergraph]]:
    """The data, or a sample of it if it is large, and up to `count` data sets like that from the model."""
    if has_replicates(idata):
        data, stored = stored_replicates(idata)
        return data, iter(stored[:: -(-len(stored) // count)])
    draws = draws_of(idata)
    data = draws.hypergraph
    if data.n_edges > _MOST_EDGES:
        data = data.take(rng.choice(data.n_edges, _MOST_EDGES, replace=False))
    return data, (draws.replicate(k, data, rng) for k in np.resize(draws.spaced(count), count))


def predictive_checks(idata: Result, *, replicates: int = REPLICATES, seed: Seed = 0) -> PredictiveChecks:
    """Simulate data sets like the observed one, each from one posterior draw (or all from a point estimate)."""
    data, others = simulate_data(idata, checks.whole_number(replicates, "replicates", 2), checks.generator(seed))
    frequent = np.argsort(-data.degrees(), kind="stable")[:_PAIRED_NODES]
    first, second = np.triu_indices(len(frequent), 1)
    largest = int(data.sizes().max()) + 2

    def statistics(edges: Hypergraph) -> tuple[Any, ...]:
        columns = edges.incidence()[:, frequent].astype(float)
        histogram = np.bincount(edges.sizes(), minlength=largest + 1)[: largest + 1]
        return histogram, edges.degrees(), (columns.T @ columns).toarray()[first, second], edges.sizes().var()

    observed = statistics(data)
    simulated = list(zip(*map(statistics, others)))
    indices = [pd.RangeIndex(largest + 1, name="size"), node_index(data.nodes), None]
    sizes, nodes, pairs = (_table(seen, list(made), index) for seen, made, index in zip(observed, simulated, indices))
    pairs.insert(0, "node", [data.nodes[i] for i in frequent[first]])
    pairs.insert(1, "other", [data.nodes[j] for j in frequent[second]])
    # One standard error on top allows for the predicted count being itself simulated.
    cautious = pairs["predicted"] + np.sqrt((pairs["predicted"] + 1) / len(simulated[0]))
    pairs["p_value"] = poisson.sf(pairs["observed"] - 1, cautious)
    return PredictiveChecks(sizes, nodes, pairs, float(observed[3]), np.array(simulated[3]))
