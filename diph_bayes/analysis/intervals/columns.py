"""Intervals for the columns of a fit's tables of pairs and of completions, named as a posterior's are."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from diph_bayes.analysis.intervals.population import Population
from diph_bayes.analysis.intervals.quantities import PROBABILITY, Limits, Smooth, meetings, row_products
from diph_bayes.analysis.intervals.sources import Link, Request, Source, findings
from diph_bayes.analysis.models import draws_of
from diph_bayes.data.labels import index_labels, locate
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import Result
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.running.parallel import one_blas_thread


class Wanted(NamedTuple):
    """The arguments that ask for intervals."""

    method: str
    level: float
    seed: Seed
    n_resamples: int


def with_intervals(
    table: pd.DataFrame,
    labels: pd.Index,
    result: Result,
    columns: Callable[[Any], Mapping[str, Array]],
    wanted: Wanted,
    counts: tuple[str, ...] = (),
) -> pd.DataFrame:
    """`columns` gives some of the table's as a function of the law. They are probabilities, but for the `counts`."""
    source = Source.of(result)
    request = Request.of([source], wanted.method, wanted.seed, wanted.n_resamples)
    if table.empty:
        return table
    names = [name for name in columns(source.law) if name in table]
    index = pd.Index([(name, label) for name in names for label in labels], tupleize_cols=False)
    highest = np.repeat([np.inf if name in counts else PROBABILITY.highest for name in names], len(table))

    def stacked(law: Any) -> Array:
        values = columns(law)
        return np.concatenate([values[name] for name in names])

    with one_blas_thread():
        [found] = findings([source], [Smooth(index, stacked, Limits(0.0, highest))], request, Link())
    by_column = {key: x.to_numpy().reshape(len(names), len(table)) for key, x in found.table(wanted.level).items()}
    table = table.copy()
    for number, name in enumerate(names):
        for place, end in enumerate(("lower", "upper"), list(table).index(name) + 1):
            table.insert(place, f"{name}_{end}", by_column[end][number])
    if "regular" in by_column:
        table["regular"] = by_column["regular"].all(axis=0)
    return table


def with_pair_intervals(table: pd.DataFrame, result: Result, wanted: Wanted) -> pd.DataFrame:
    data = draws_of(result).hypergraph
    position = index_labels(data.nodes)
    pairs = list(zip(table["node"].tolist(), table["substitute"].tolist()))
    first, second = np.array([locate(pair, position) for pair in pairs], np.int64).reshape(-1, 2).T

    def columns(law: EdgeDistribution | Population) -> dict[str, Array]:
        avoidance, prevented = meetings(law, first, second)
        cos2 = np.minimum(row_products(law.V, first, second) ** 2, 1)
        return {"prevented": data.n_edges * prevented, "avoidance": avoidance, "cos2": cos2}

    return with_intervals(table, pd.Index(pairs, tupleize_cols=False), result, columns, wanted, counts=("prevented",))
