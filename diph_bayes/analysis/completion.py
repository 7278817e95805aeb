"""Predictions that carry the posterior's uncertainty. A point estimate is treated as a posterior of one draw."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from diph_bayes.core import checks
from diph_bayes.core.jit import Array
from diph_bayes.data.hypergraph import Edges
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.results.tree import Draws, Result


def node_index(nodes: Iterable[Label]) -> pd.Index:
    return pd.Index(list(nodes), name="node", tupleize_cols=False)


def summarise(name: str, values: Array, level: float) -> dict[str, Array]:
    """The mean over draws (the first axis), and an equal-tailed interval if there is more than one draw."""
    lower, upper = np.quantile(values, checks.interval_tails(level), axis=0)
    return {name: values.mean(axis=0)} | ({f"{name}_lower": lower, f"{name}_upper": upper} if len(values) > 1 else {})


def log_predictive(idata: Result, edges: Edges) -> Array:
    """The log of the posterior mean probability of each edge."""
    draws = Draws.of(idata)
    return np.asarray(_log_sum(draws.edge_logp(edges)) - np.log(len(draws)))


def _log_sum(terms: Iterable[Array]) -> Array:
    total = np.array(-np.inf)
    for term in terms:
        total = np.logaddexp(total, term)
    return total


def complete(
    idata: Result, given: Iterable[Label], top: int | None = 10, *, level: float = 0.9, max_draws: int | None = None
) -> pd.DataFrame:
    """The `top` nodes that best complete a set, with posterior means and `level` intervals.

    `probability` is P(E = given + node | given in E), and `inclusion` is P(node in E | given in E). All draws are used
    unless the model is large or has a size spread, where evenly spaced ones are; `max_draws` sets how many.
    """
    draws = Draws.of(idata)
    members = locate(given, index_labels(draws.nodes))
    labels = [draws.nodes[i] for i in members]
    affordable = 400 if draws.size_spread.any() else max(200, 5_000_000 // len(draws.nodes))
    chosen = draws.spaced(affordable if max_draws is None else checks.whole_number(max_draws, "max_draws", 1))
    probability, inclusion = np.stack([draws.distribution(k).completion_arrays(labels) for k in chosen], axis=1)
    order = np.argsort(-probability.mean(axis=0), kind="stable")
    order = order[~np.isin(order, members)][: None if top is None else checks.whole_number(top, "top", 1)]
    columns = summarise("probability", probability[:, order], level) | summarise(
        "inclusion", inclusion[:, order], level
    )
    return pd.DataFrame(columns, node_index(draws.nodes[i] for i in order))
