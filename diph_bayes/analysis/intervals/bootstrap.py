"""The bootstrap: draw sets or whole customers with replacement, and climb from the fit to the nearest maximum."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.quantities import Limits, Quantity
from diph_bayes.analysis.intervals.resampling import Resampling
from diph_bayes.analysis.intervals.tables import Replicates
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.law.distribution import EdgeDistribution

# Up to this share of the refits cannot move the end of a 90% interval far, wherever they stopped.
_MOST_UNCONVERGED = 0.05


class Refitted(NamedTuple):
    laws: list[EdgeDistribution]
    converged: bool


# From the rows of a resample, to the laws that are wanted of one fit.
Refit = Callable[[Integers, np.random.Generator], Refitted]


class Sample(NamedTuple):
    """One data set, as the number of each set's independent unit, and the fits that were made to it."""

    units: Integers
    refits: list[Refit]


def independent_units(data: Hypergraph) -> Integers:
    """A number for each set's customer. A set that has none is a stranger's."""
    if data.customers is None:
        return np.arange(data.n_edges)
    numbers: dict[object, int] = {}
    keys = (object() if customer is None else customer for customer in data.customers)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _refit_once(samples: list[Sample], rng: np.random.Generator) -> list[Refitted]:
    found = []
    for units, refits in samples:
        n_units = units.max() + 1
        times_drawn = np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)
        rows = np.repeat(np.arange(len(units)), times_drawn[units])
        found += [refit(rows, rng) for refit in refits]
    return found


def bootstrap(
    samples: list[Sample], quantities: Sequence[Quantity], estimates: Sequence[Array], resampling: Resampling
) -> list[Replicates]:
    """There is a quantity, with its estimate, for each law that the samples' refits give, in their order."""

    def evaluate(refitted: list[Refitted]) -> tuple[list[Array], bool]:
        laws = [law for each in refitted for law in each.laws]
        return [quantity(law) for quantity, law in zip(quantities, laws)], all(each.converged for each in refitted)

    values, converged = zip(*resampling.run(_refit_once, samples, evaluate, "Refitting to resamples"))
    failed = converged.count(False)
    if failed > _MOST_UNCONVERGED * len(converged):
        caution(f"{failed:,} of {len(converged):,} refits did not converge, so the intervals may be too narrow.")
    unlimited = Limits(-np.inf, np.inf)
    return [Replicates(estimate, np.array(rows), unlimited) for estimate, rows in zip(estimates, zip(*values))]
