"""From draws to the columns of a table."""

import warnings
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label, index_labels, listing, locate
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array
from diph_bayes.results.mixing import effective_size, split_chains

# One chain in four, 0.2 from the rest, gives an error of 0.05.
_SETTLED_AVOIDANCE = 0.05
# A shorter chain has halves too short for an effective size.
_FEWEST_DRAWS = 8
# This bounds the memory of the Fourier transforms.
_PAIRS_AT_A_TIME = 2000


def label_column(nodes: Iterable[Label]) -> pd.Series:
    """Labels of mixed types stay as they are, where pandas would turn 1 beside 2.5 into 1.0."""
    labels = list(nodes)
    return pd.Series(labels, dtype=None if len(set(map(type, labels))) == 1 else object)


def category_column(data: Hypergraph, nodes: Iterable[int]) -> dict[str, np.ndarray]:
    """The column `category`, if the data has any."""
    if data.categories is None:
        return {}
    return {"category": np.fromiter((data.categories.get(data.nodes[i]) for i in nodes), object)}


def node_index(nodes: Iterable[Label]) -> pd.Index:
    return pd.Index(label_column(nodes), name="node", tupleize_cols=False)


def set_index(data: Hypergraph) -> pd.Index:
    """The edges' ids, or else their numbers."""
    if data.ids is None:
        return pd.RangeIndex(data.n_edges, name="set")
    return pd.Index(label_column(data.ids), name="set", tupleize_cols=False)


def chosen_rows(wanted: Iterable[Label] | None, nodes: Sequence[Label]) -> np.ndarray:
    """The positions of some nodes, or of all."""
    return np.arange(len(nodes)) if wanted is None else np.array(locate(wanted, index_labels(nodes)), dtype=np.int64)


def offered_nodes(among: Iterable[Label] | None, nodes: Sequence[Label]) -> np.ndarray:
    """Which nodes may be offered. A list of stock may well hold items that the data lacks."""
    if among is None:
        return np.ones(len(nodes), bool)
    if isinstance(among, str | bytes) or not isinstance(among, Iterable):
        raise InputError(f"among must be a list of labels; write [{among!r}] rather than {among!r}.")
    position = index_labels(nodes)
    labels = list(among)
    known = [label for label in labels if isinstance(label, Hashable) and label in position]
    offered = np.zeros(len(nodes), bool)
    offered[locate(known or labels, position)] = True
    if len(known) < len(labels):
        unknown = [label for label in labels if not isinstance(label, Hashable) or label not in position]
        warnings.warn(f"The fit never saw {listing(unknown)}, so cannot offer them.", DataWarning, stacklevel=4)
    return offered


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


def monte_carlo_error(values: Array, n_chains: int, weights: Array | None = None) -> Array:
    """The error of the mean over evenly spaced draws (the first axis), from the scatter of the chains' own means.

    So it counts chains that stay apart. The scatter of their halves serves if it is larger, as when they all drift.
    """
    weights = np.ones(len(values)) if weights is None else weights
    deviations = (values - np.average(values, axis=0, weights=weights)) * (weights / weights.sum())[:, None]
    errors = [np.full(values.shape[1], np.nan)]
    for count in (n_chains, max(2 * n_chains, 4)):
        if 1 < count <= len(values):
            parts = np.array([part.sum(axis=0) for part in np.array_split(deviations, count)])
            errors.append(np.sqrt(np.sum(parts**2, axis=0) * count / (count - 1)))
    return np.asarray(np.fmax.reduce(errors))


def verdict_on(name: str, values: Array, n_chains: int, tolerance: float) -> dict[str, np.ndarray]:
    """A mean is `settled` if several chains, of enough draws each, put its Monte Carlo error within the tolerance."""
    error = monte_carlo_error(values, n_chains)
    return {f"{name}_mcse": error, "settled": (error <= tolerance) & (1 < n_chains <= len(values) / _FEWEST_DRAWS)}


def verdict_on_avoidance(values: Array, n_chains: int, fewest_effective: float) -> dict[str, np.ndarray]:
    """A pair's own draws must also have moved, and have that effective size, or their error cannot be trusted."""
    verdict = verdict_on("avoidance", values, n_chains, _SETTLED_AVOIDANCE)
    verdict["settled"] &= np.ptp(values, axis=0) > 0
    judged = np.flatnonzero(verdict["settled"])
    length = len(values) // n_chains
    chains = np.stack([chain[:length] for chain in np.array_split(values, n_chains)])
    for batch in np.array_split(judged, len(judged) // _PAIRS_AT_A_TIME + 1):
        if len(batch):
            halves = split_chains(np.moveaxis(chains[:, :, batch], 2, 0))
            with np.errstate(invalid="ignore", divide="ignore"):
                verdict["settled"][batch] = effective_size(halves) >= fewest_effective
    return verdict
