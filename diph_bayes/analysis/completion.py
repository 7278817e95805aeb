"""What completes a set, with the posterior's uncertainty. A point estimate is treated as a posterior of one draw."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from diph_bayes.analysis.intervals.columns import Wanted, with_intervals
from diph_bayes.analysis.intervals.resampling import N_RESAMPLES
from diph_bayes.analysis.intervals.variants import changed
from diph_bayes.analysis.models import draws_of
from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import Result
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.results.draws import Completions, Draws
from diph_bayes.results.new_edges import known_edges
from diph_bayes.results.strata import Strata
from diph_bayes.results.summaries import best_first, monte_carlo_error, node_index, set_index, summarise


def _are_many(given: list[Any], position: Mapping[Label, int]) -> bool:
    """A tuple is a set too, unless this model's labels are tuples."""
    labels_nest = any(isinstance(label, tuple | frozenset) for label in position)
    kinds: tuple[type, ...] = (list, set, np.ndarray)
    if not labels_nest:
        kinds += (tuple, frozenset)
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


def _listed(
    sets: list[list[int]], chosen: list[np.ndarray], strata: Strata | None, law: EdgeDistribution
) -> dict[str, Array]:
    """The table's two columns under another law, for the nodes that were chosen for each set."""
    found = []
    for row, (members, nodes) in enumerate(zip(sets, chosen)):
        own = law
        if strata is not None and not (offered := strata.offered[strata.of_edge[row]]).all():
            own = changed(law, alpha=law.alpha * offered, scale=offered * (1.0 if law.scale is None else law.scale))
        found.append(np.array(own.completion_arrays([law.nodes[i] for i in members]))[:, nodes])
    return dict(zip(("probability", "inclusion"), np.hstack(found)))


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
    method: str | None = None,
    seed: Seed = None,
    n_resamples: int = N_RESAMPLES,
) -> pd.DataFrame:
    """Rank the nodes that best complete a set, with the posterior's uncertainty.

    Parameters
    ----------
    idata
        A fit, or a posterior of either model.
    given
        The labels in one set. It may also be many sets, as a list of lists or a `Hypergraph`.
    top
        How many nodes to list for each set, or None for all.
    level
        The probability that each interval holds.
    max_draws
        The most draws to use, evenly spaced. By default all are used, unless that would be slow.
    among
        The only nodes to offer.
    unknown
        With "raise", a given node that the fit never saw is an error. With "drop" it is left out, with a warning.
    include_ended
        Offer the nodes that the dates show to be no longer sold. Otherwise such a node is offered only if `among` asks
        for it, or the set has a date on which it was still sold.
    method
        For a fit, "delta", "sandwich" or "bootstrap" adds intervals (`_lower`, `_upper`), and any `regular`, as in
        `estimate`. They do not allow for the choice of the top rows. A posterior always has intervals.
    seed, n_resamples
        For the bootstrap, as in `estimate`.

    Returns
    -------
    pandas.DataFrame
        A row for each node, best first. For many sets the index is (set, node), where `set` is the set's id, or else
        counts from 0. `probability` is the chance that the node is all that the set lacks, and `inclusion` the chance
        that it is among what the set lacks. From a posterior these are means, and each has an interval (`_lower`,
        `_upper`) and a Monte Carlo error (`_mcse`), which counts the differences between chains.

    Notes
    -----
    For a random edge E, `probability` is `P(E = given + node | given in E)`, and `inclusion` is
    `P(node in E | given in E)`. The order is by `probability`, and `inclusion` breaks ties.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> fit = db.fit_mle(sets, 2, seed=0, progressbar=False)
    >>> db.complete(fit, ["tea"], top=1).round(2).to_dict("index")
    {'jam': {'probability': 0.5, 'inclusion': 0.5}}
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
    table = pd.DataFrame(columns, index)
    if method is None:
        return table
    listed = partial(_listed, sets, [part["node"] for part in parts], strata)
    return with_intervals(table, index, idata, listed, Wanted(method, level, seed, n_resamples))
