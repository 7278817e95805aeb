"""Posterior predictive checks of edge size, node frequency and pair co-occurrence."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from diph_bayes.analysis.models import draws_of
from diph_bayes.analysis.pair_tests import q_values, two_sided_p_values
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import Result
from diph_bayes.results.counts import meetings_among
from diph_bayes.results.replicates import has_replicates, stored_replicates
from diph_bayes.results.summaries import node_index, summarise
from diph_bayes.results.tree import warn_if_weighted

# This leaves five simulated data sets beyond each end of a 90% band. Time grows in proportion.
REPLICATES = 100
# Larger data is sampled, since every replicate is as large as what it is compared with.
_MOST_EDGES = 50_000
# The commonest nodes have 1,770 pairs. Rarer ones meet too seldom to show much, and would raise the Bonferroni bar.
_PAIRED_NODES = 60
# A pair attracts if it passes a test at this level, and meets this many times as often as predicted. The level keeps
# false alarms rare in a check that runs unasked, and the factor keeps large data from flagging trifles.
_ATTRACTION_LEVEL = 1e-3
_ATTRACTION_FACTOR = 1.2


@dataclass(frozen=True, eq=False)
class PredictiveChecks:
    """Each table has `observed`, and the mean and 90% range of the replicates as `predicted`, `_lower` and `_upper`.

    `pairs` covers the 60 most frequent nodes. Its `p_value` and `q_value` are as in `check_pairs`, against the
    replicates. Beyond 50,000 edges, the checks use a random sample of that many.
    """

    sizes: pd.DataFrame
    nodes: pd.DataFrame
    pairs: pd.DataFrame
    size_variance: float
    replicated_size_variances: Array


def attracting(pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs that meet over 20% more often than predicted, at the 0.1% level after a Bonferroni correction."""
    significant = pairs["p_value"] / 2 < _ATTRACTION_LEVEL / max(len(pairs), 1)
    large = pairs["observed"] > _ATTRACTION_FACTOR * pairs["predicted"]
    return pairs[significant & large].sort_values("p_value", kind="stable")


def _table(observed: Array, replicates: Sequence[Array], index: pd.Index | None) -> pd.DataFrame:
    return pd.DataFrame({"observed": observed} | summarise("predicted", np.array(replicates), 0.9), index)


def simulate_data(idata: Result, count: int, rng: np.random.Generator) -> tuple[Hypergraph, Iterator[Hypergraph]]:
    """The data, or a sample of it if it is large, and up to `count` data sets like that from the model."""
    warn_if_weighted(idata)
    if has_replicates(idata):
        data, stored = stored_replicates(idata)
        step = -(-len(stored) // count)
        return data, iter(stored[::step])
    draws = draws_of(idata)
    data = draws.hypergraph
    if data.n_edges > _MOST_EDGES:
        chosen = rng.choice(data.n_edges, _MOST_EDGES, replace=False)
        data = data.take(chosen)
        draws = draws.restricted(chosen)
    return data, (draws.replicate(k, data, rng) for k in np.resize(draws.spaced(count), count))


def predictive_checks(idata: Result, *, replicates: int = REPLICATES, seed: Seed = 0) -> PredictiveChecks:
    """Simulate data sets like the observed one, each from one posterior draw (or all from a point estimate)."""
    data, others = simulate_data(idata, checks.whole_number(replicates, "replicates", 2), checks.generator(seed))
    frequent = np.argsort(-data.degrees(), kind="stable")[:_PAIRED_NODES]
    first, second = np.triu_indices(len(frequent), 1)
    largest = int(data.sizes().max()) + 2

    def statistics(edges: Hypergraph) -> tuple[Any, ...]:
        histogram = np.bincount(edges.sizes(), minlength=largest + 1)[: largest + 1]
        return histogram, edges.degrees(), meetings_among(edges, frequent), edges.sizes().var()

    observed = statistics(data)
    simulated = list(zip(*map(statistics, others)))
    sizes = _table(observed[0], simulated[0], pd.RangeIndex(largest + 1, name="size"))
    nodes = _table(observed[1], simulated[1], node_index(data.nodes))
    pairs = _table(observed[2][first, second], [each[first, second] for each in simulated[2]], None)
    pairs.insert(0, "node", [data.nodes[i] for i in frequent[first]])
    pairs.insert(1, "other", [data.nodes[j] for j in frequent[second]])
    # The predicted counts are themselves simulated, so each is first moved by a standard error towards what was seen.
    predicted = np.mean(simulated[2], axis=0)
    error = np.sqrt((predicted + 1) / len(simulated[2])) * ~np.eye(len(frequent), dtype=bool)
    predicted += np.clip(observed[2] - predicted, -error, error)
    pairs["p_value"] = two_sided_p_values(data, observed[2], predicted, frequent, np.array([first, second]))
    pairs["q_value"] = q_values(pairs["p_value"].to_numpy())
    return PredictiveChecks(sizes, nodes, pairs, float(observed[3]), np.array(simulated[3]))
