"""The bootstrap: draw sets or whole customers with replacement, and climb from the fit to the nearest maximum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.fits import subject_of, view_of
from diph_bayes.analysis.intervals.quantities import UNLIMITED, Quantity
from diph_bayes.analysis.intervals.refits import Refit, Refitted, refit_of
from diph_bayes.analysis.intervals.resampling import Resampling
from diph_bayes.analysis.intervals.tables import Replicates
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.theory.scatter import has_clusters
from diph_bayes.results.counts import number_customers

# Up to this share of the refits cannot move the end of a 90% interval far, wherever they stopped.
_MOST_UNCONVERGED = 0.05
# As for the sandwich: with fewer, the scatter between customers is itself too uncertain.
_FEW_CUSTOMERS = 50
# Refits that stop on the same boundary differ by less than this, and no data pins a probability down so well.
_STUCK = 1e-6


class Sample(NamedTuple):
    """One data set, as the number of each set's independent unit, and the fits that were made to it."""

    units: Integers
    refits: list[Refit]


def _units(data: Hypergraph) -> Integers:
    units = number_customers(data)
    if has_clusters(data):
        count = units.max() + 1
        if count == 1:
            raise InputError("All the sets are one customer's, so none can be resampled. Leave the customers out.")
        if count < _FEW_CUSTOMERS:
            caution(f"There are only {count} customers to resample, so the intervals are likely to be too narrow.")
    return units


def _refit_once(samples: list[Sample], rng: np.random.Generator) -> list[Refitted]:
    found = []
    for units, refits in samples:
        n_units = units.max() + 1
        times_drawn = np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)
        rows = np.repeat(np.arange(len(units)), times_drawn[units])
        found += [refit(rows, rng) for refit in refits]
    return found


def _warn_if_stuck(found: Replicates, quantity: Quantity) -> None:
    size = abs(found.estimate)
    stuck = (found.sd <= _STUCK * size) | (np.maximum(found.sd, size) <= _STUCK**2)
    if stuck.any():
        which = f" of {listing(quantity.index[stuck], 3)}" if len(stuck) > 1 else ""
        caution(
            f"No resample moves the estimate{which}, as when two nodes never meet, so its interval has no width. Use"
            " the posterior, from sample_posterior."
        )


def bootstrap(
    fits: Sequence[Fit], quantities: Sequence[Quantity], resampling: Resampling, one_result: bool, one_data_set: bool
) -> list[Replicates]:
    """Fits of one data set share their resamples, and settings of one result share their refits too."""
    refits = [refit_of(fit) for fit in (fits[:1] if one_result else fits)]
    if one_data_set:
        samples = [Sample(_units(fits[0].hypergraph), refits)]
    else:
        samples = [Sample(_units(fit.hypergraph), [refit]) for fit, refit in zip(fits, refits)]
    views = [view_of(fit) for fit in fits]

    def evaluate(refitted: list[Refitted]) -> tuple[list[Array], bool]:
        for_each_fit = refitted * len(fits) if one_result else refitted
        values = [quantity(view(each.point)) for quantity, view, each in zip(quantities, views, for_each_fit)]
        return values, all(each.converged for each in refitted)

    values, converged = zip(*resampling.run(_refit_once, samples, evaluate, "Refitting to resamples"))
    failed = converged.count(False)
    if failed > _MOST_UNCONVERGED * len(converged):
        caution(f"{failed:,} of {len(converged):,} refits did not converge, so the intervals may be too narrow.")
    found = []
    for fit, quantity, rows in zip(fits, quantities, zip(*values)):
        found.append(Replicates(quantity(subject_of(fit)), np.array(rows), UNLIMITED))
        _warn_if_stuck(found[-1], quantity)
    return found
