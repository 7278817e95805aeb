"""From one or two results, by the method that suits them, to findings about a quantity."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from diph_bayes.analysis.intervals import fits, posteriors
from diph_bayes.analysis.intervals.bootstrap import Sample, bootstrap, independent_units
from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.delta import LocalModel, delta_method
from diph_bayes.analysis.intervals.quantities import Quantity
from diph_bayes.analysis.intervals.resampling import Resampling
from diph_bayes.analysis.intervals.tables import Finding, Replicates
from diph_bayes.analysis.intervals.variants import Law
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.errors import InputError
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.numerics.jit import Integers
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution

METHODS = ("delta", "sandwich", "bootstrap")
# With fewer, the scatter between customers is itself too uncertain, and intervals cover too seldom.
_FEW_CUSTOMERS = 30


@dataclass(frozen=True, eq=False)
class Source:
    """A fit, a posterior with its `draws`, or a bare distribution. `law` is the estimate, or the first draw."""

    result: Any
    law: Law
    nodes: list[Label]
    data: Hypergraph | None = None
    draws: posteriors.Posterior | None = None

    @classmethod
    def of(cls, result: Any, stratum: Label | None = None) -> Source:
        if isinstance(result, GroupDistribution):
            raise InputError(
                "Groups and themes have no large-sample theory. Draw sets with p.sample, fit them with sample_groups,"
                " and pass that result."
            )
        if isinstance(result, xr.DataTree | xr.Dataset):
            draws = posteriors.posterior_of(result, stratum)  # type: ignore[arg-type]
            if not draws.converged:
                caution("This posterior has not converged on every quantity, so heed `mcse`, and see diagnose.")
            data = draws.all_sets if isinstance(draws, GroupDraws) else draws.hypergraph
            return cls(result, posteriors.law_of_draw(draws, 0), posteriors.nodes_on_offer(draws), data, draws)
        if not isinstance(result, Fit | EdgeDistribution):
            raise InputError(f"Expected a fit, a posterior or an EdgeDistribution, not {type(result).__name__}.")
        if stratum is not None:
            raise InputError(posteriors.NO_STRATA)
        if isinstance(result, EdgeDistribution):
            return cls(result, result, list(result.nodes))
        if not result.converged:
            caution("The optimiser has not converged, so these intervals are not around a maximum.")
        if result.method == "map":
            caution("The intervals of a MAP fit leave out its prior. For those that heed it, use sample_posterior.")
        return cls(result, result.distribution, list(result.distribution.nodes), result.hypergraph)

    @property
    def is_fit(self) -> bool:
        return isinstance(self.result, Fit)

    @property
    def has_repeat_customers(self) -> bool:
        return self.data is not None and independent_units(self.data).max() + 1 < self.data.n_edges


class Request(NamedTuple):
    """The caller's choices, checked. `method` is None if there are only posteriors."""

    method: str | None
    n_edges: int | None
    max_draws: int | None
    resampling: Resampling


class Link(NamedTuple):
    """Whether two sources are views of one result, with the positions of any draws in common; or of one data set."""

    one_result: bool = False
    one_data_set: bool = False
    draws: list[Integers] | None = None

    @classmethod
    def between(cls, a: Source, b: Source) -> Link:
        one_data_set = a.data is not None and a.data == b.data
        if a.draws is not None and b.draws is not None:
            draws = posteriors.shared_draws(a.result, b.result)
            return cls(draws is not None, one_data_set, draws)
        return cls(a.is_fit and b.is_fit and fits.same_estimate(a.result, b.result), one_data_set)


def chosen_method(method: str | None, sources: list[Source], n_edges: int | None) -> str | None:
    if method is not None and (not isinstance(method, str) or method not in METHODS):
        raise InputError(f"method must be 'delta', 'sandwich' or 'bootstrap', not {method!r}.")
    if any(source.data is None for source in sources):
        if n_edges is None:
            raise InputError("A distribution has no data, so give n_edges, the number of sets that you plan to have.")
        if method not in (None, "delta"):
            raise InputError(f"method={method!r} needs data, which a distribution lacks. Leave it out, or pass a fit.")
        return "delta"
    fitted = [source for source in sources if source.is_fit]
    if not fitted:
        if method is not None:
            raise InputError(f"method={method!r} is for a fit. A posterior's intervals come from its draws.")
        return None
    return method or ("sandwich" if any(source.has_repeat_customers for source in fitted) else "delta")


def _check_customers(source: Source, method: str | None) -> None:
    if not source.is_fit or not source.has_repeat_customers:
        return
    n_customers = independent_units(source.result.hypergraph).max() + 1
    if method == "delta":
        caution("method='delta' takes a customer's sets as independent. 'sandwich' and 'bootstrap' do not.")
    elif n_customers == 1:
        raise InputError(f"All the sets are one customer's, so method={method!r} has no scatter to go by.")
    elif n_customers < _FEW_CUSTOMERS:
        caution(f"There are only {n_customers} customers, so the intervals are likely to be too narrow.")


def _planned(found: Replicates, source: Source, quantity: Quantity, n_edges: int | None) -> Replicates:
    if n_edges is None or source.data is None:
        return found
    return found.scaled(np.sqrt(source.data.n_edges / n_edges), quantity.limits)


def _from_posteriors(sources: list[Source], quantities: list[Quantity], request: Request, link: Link) -> list[Finding]:
    pairs = [(source.draws, quantity) for source, quantity in zip(sources, quantities) if source.draws is not None]
    most = request.max_draws or min(posteriors.affordable_draws(*pair) for pair in pairs)
    found: list[Finding] = []
    for number, (draws, quantity) in enumerate(pairs):
        usable = link.draws[number] if link.draws else np.arange(len(draws))
        chosen = usable[np.linspace(0, len(usable) - 1, min(len(usable), most)).round().astype(int)]
        replicates = posteriors.over_draws(draws, quantity, chosen)
        found.append(_planned(replicates, sources[number], quantity, request.n_edges))
    return found


def _by_bootstrap(sources: list[Source], quantities: list[Quantity], request: Request, link: Link) -> list[Finding]:
    results = [source.result for source in sources]
    refits = [fits.Refit.of(fit) for fit in results]
    samples = [Sample(independent_units(fit.hypergraph), [refit]) for fit, refit in zip(results, refits)]
    if link.one_data_set:
        samples = [Sample(samples[0].units, list(refits))]
    estimates = [quantity(source.law) for source, quantity in zip(sources, quantities)]
    found = bootstrap(samples, quantities, estimates, request.resampling)
    return [_planned(*each, request.n_edges) for each in zip(found, sources, quantities)]


def _local_model(source: Source, request: Request) -> LocalModel:
    if source.is_fit:
        return fits.around_fit(source.result, "observed" if request.method == "delta" else "sandwich", request.n_edges)
    assert request.n_edges is not None
    return fits.around_distribution(source.result, request.n_edges, request.resampling.rng)


def findings(sources: list[Source], quantities: list[Quantity], request: Request, link: Link) -> list[Finding]:
    """One for each source. Those of linked sources come from the same draws, resamples or covariance."""
    is_drawn = [source.draws is not None for source in sources]
    if all(is_drawn):
        return _from_posteriors(sources, quantities, request, link)
    if any(is_drawn):
        return [findings([source], [quantity], request, Link())[0] for source, quantity in zip(sources, quantities)]
    for source in sources:
        _check_customers(source, request.method)
    if request.method == "bootstrap":
        return _by_bootstrap(sources, quantities, request, link)
    return [delta_method(quantity, _local_model(source, request)) for source, quantity in zip(sources, quantities)]
