"""What completes a set, with the posterior's uncertainty. A point estimate is treated as a posterior of one draw."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.paper.fit import Result
from diph_bayes.results.draws import Completions, Draws
from diph_bayes.results.new_edges import known_edges
from diph_bayes.results.strata import Strata
from diph_bayes.results.summaries import best_first, monte_carlo_error, node_index, set_index, summarise


def _are_many(given: list[Any], position: Mapping[Label, int]) -> bool:
    """A tuple is a set too, unless this model's labels are tuples."""
    labels_nest = any(isinstance(label, tuple | frozenset) for label in position)
    kinds = (list, set, np.ndarray, *(() if labels_nest else (tuple, frozenset)))
    return bool(given) and all(isinstance(item, kinds) for item in given)


def _on_offer(draws: Draws, members: list[int], strata: Strata | None, row: int) -> np.ndarray:
    """The nodes that a set's stratum offers; or without one, those that any offers along with the set."""
    if strata is not None:
        return np.asarray(strata.offered[strata.of_edge[row]])
    offers = draws.strata.patterns[0]
    holding = offers[:, members].all(axis=1)
    return np.asarray(offers[holding if holding.any() else slice(None)].any(axis=0))


def _sold_then(draws: Draws, sets: Hypergraph | None, row: int) -> np.ndarray:
    """The nodes that had not yet ended on a set's day; none, if it has no date."""
    if sets is None or sets.dates is None or np.isnat(sets.dates[row]):
        return np.zeros(len(draws.nodes), bool)
    return np.asarray(draws.ended >= sets.dates[row].astype("M8[D]").astype("M8[s]").astype(np.int64))


def _columns(
    found: Completions, members: list[int], offered: np.ndarray, top: int | None, level: float, n_chains: int
) -> dict[str, np.ndarray]:
    probability, inclusion, weights = found
    means = [np.average(each, axis=0, weights=weights) for each in (probability, inclusion)]
    order = best_first(means[0], means[1], [*members, *np.flatnonzero(~offered)], top)
    columns = summarise("probability", probability[:, order], level, weights)
    columns |= summarise("inclusion", inclusion[:, order], level, weights)
    if len(probability) > 1:
        for name, values in [("probability", probability), ("inclusion", inclusion)]:
            columns[f"{name}_mcse"] = monte_carlo_error(values[:, order], n_chains, weights)
    return {"node": order} | columns


def complete(
    idata: Result,
    given: Iterable[Label] | Edges,
    top: int | None = 10,
    *,
    level: float = 0.9,
    max_draws: int | None = None,
    among: Iterable[Label] | None = None,
    unknown: str = "raise",
    include_ended: bool = False,
) -> pd.DataFrame:
    """The `top` nodes that best complete a set, with posterior means and `level` intervals.

    `probability` is P(E = given + node | given in E), and `inclusion` is P(node in E | given in E). Where all the draws
    would be slow, evenly spaced ones are used; `max_draws` sets how many. The `_mcse` columns are Monte Carlo
    errors, which count the differences between chains.

    `given` may also be many sets, as a list of lists or a `Hypergraph`. The index is then (set, node), where `set`
    is the set's id, or else counts from 0. `among` lists the only nodes to offer. A given node that the fit never saw
    is an error, or with `unknown="drop"` is left out, with a warning.

    A node that the dates show to be no longer sold is not offered, unless `include_ended` or `among` asks for it, or
    the set has a date on which it was still sold.
    """
    draws = draws_of(idata)
    position = index_labels(draws.nodes)
    items: Any = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else given
    many = isinstance(given, Hypergraph) or (isinstance(items, list) and _are_many(items, position))
    data = None
    if isinstance(given, Hypergraph) or (many and isinstance(given, pd.Series)):
        data = known_edges(draws, given, unknown)
        items = data.edges
    elif unknown != "raise" and isinstance(items, list):
        edges = known_edges(draws, items if many else [items], unknown).edges
        items = edges if many else edges[0]
    sets = [locate(labels, position) for labels in (items if many else [items])]
    in_stock = draws.may_offer(among, include_ended)
    if not sets:
        raise InputError("There are no sets to complete.")
    most = None if max_draws is None else checks.whole_number(max_draws, "max_draws", 1)
    strata = None
    if data is not None and (data.strata is not None or data.dates is not None):
        strata = draws.strata.applied_to(data)
    parts = []
    for row, (members, found) in enumerate(zip(sets, draws.completions(sets, most, strata))):
        offered = in_stock if among is not None else in_stock | _sold_then(draws, data, row)
        offered = offered & _on_offer(draws, members, strata, row)
        parts.append(_columns(found, members, offered, top, level, draws.n_chains))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    index = node_index(draws.nodes[i] for i in columns.pop("node"))
    if many:
        ids = pd.RangeIndex(len(sets), name="set") if data is None else set_index(data)
        index = pd.MultiIndex.from_arrays([ids.repeat([len(part["node"]) for part in parts]), index])
    return pd.DataFrame(columns, index)
