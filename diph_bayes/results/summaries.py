"""From draws to the columns of a table."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from diph_bayes.core import checks
from diph_bayes.core.jit import Array
from diph_bayes.data.labels import Label


def label_column(nodes: Iterable[Label]) -> pd.Series:
    """Labels of mixed types stay as they are, where pandas would turn 1 beside 2.5 into 1.0."""
    labels = list(nodes)
    return pd.Series(labels, dtype=None if len(set(map(type, labels))) == 1 else object)


def node_index(nodes: Iterable[Label]) -> pd.Index:
    return pd.Index(label_column(nodes), name="node", tupleize_cols=False)


def best_first(probability: Array, inclusion: Array, given: Sequence[int], top: int | None) -> np.ndarray:
    """The positions of the `top` completions. Inclusion decides where no one node can end the edge."""
    order = np.lexsort((-inclusion, -probability))
    return order[~np.isin(order, given)][: None if top is None else checks.whole_number(top, "top", 1)]


def summarise(name: str, values: Array, level: float, weights: Array | None = None) -> dict[str, Array]:
    """The mean over draws (the first axis), and an equal-tailed interval if there is more than one draw."""
    tails = checks.interval_tails(level)
    if weights is None:
        lower, upper = np.quantile(values, tails, axis=0)
    else:
        order = np.argsort(values, axis=0)
        reached = np.cumsum(weights[order], axis=0) / weights.sum()
        ranks = np.minimum([(reached < tail).sum(axis=0) for tail in tails], len(values) - 1)
        lower, upper = np.take_along_axis(values, np.take_along_axis(order, ranks, axis=0), axis=0)
    mean = values.mean(axis=0) if weights is None else weights @ values / weights.sum()
    return {name: mean} | ({f"{name}_lower": lower, f"{name}_upper": upper} if len(values) > 1 else {})
