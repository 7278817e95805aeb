"""From one or two results, by the method that suits them, to findings about a quantity."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from diph_bayes.analysis.intervals import fits, posteriors
from diph_bayes.analysis.intervals.bootstrap import bootstrap
from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.delta import delta_method
from diph_bayes.analysis.intervals.local import local_model
from diph_bayes.analysis.intervals.population import Subject
from diph_bayes.analysis.intervals.quantities import Quantity
from diph_bayes.analysis.intervals.resampling import FEWEST_RESAMPLES, Resampling
from diph_bayes.analysis.intervals.tables import Finding, Replicates
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.errors import InputError
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Integers
from diph_bayes.paper.fit import Fit
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.regression.estimate import LawAtMeans
from diph_bayes.paper.theory.covariance import AsymptoticCovariance, quiet_covariance
from diph_bayes.paper.theory.scatter import has_clusters

METHODS = ("delta", "sandwich", "bootstrap")


@dataclass(frozen=True, eq=False)
class Source:
    """A fit, a posterior with its `draws`, or a bare distribution. `law` is the estimate, or the first draw."""

    result: Any
    law: Subject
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
        if isinstance(result, LawAtMeans):
            raise InputError("This is a fit's law at its terms' means. Pass the fit, or at_covariates(fit, {...}).")
        if isinstance(result, EdgeDistribution):
            return cls(result, result, list(result.nodes))
        if not result.converged:
            caution("The optimiser has not converged, so these intervals are not around a maximum.")
        if result.method == "map":
            caution("The intervals of a MAP fit leave out its prior. For those that heed it, use sample_posterior.")
        return cls(result, fits.subject_of(result), list(result.distribution.nodes), result.hypergraph)

    @property
    def is_fit(self) -> bool:
        return isinstance(self.result, Fit)

    @property
    def has_repeat_customers(self) -> bool:
        return self.data is not None and has_clusters(self.data)


class Request(NamedTuple):
    """The caller's choices, checked. `method` is None if there are only posteriors."""

    method: str | None
    n_edges: int | None
    max_draws: int | None
    resampling: Resampling

    @classmethod
    def of(
        cls,
        sources: list[Source],
        method: str | None,
        seed: Seed,
        n_resamples: int,
        n_edges: int | None = None,
        max_draws: int | None = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> Request:
        if n_edges is not None:
            n_edges = checks.whole_number(n_edges, "n_edges", 1)
        if max_draws is not None:
            max_draws = checks.whole_number(max_draws, "max_draws", 2)
        count = checks.whole_number(n_resamples, "n_resamples", FEWEST_RESAMPLES)
        resampling = Resampling(count, checks.generator(seed), executor, progressbar)
        return cls(_chosen_method(method, sources, n_edges), n_edges, max_draws, resampling)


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
        return cls(one_data_set and a.is_fit and b.is_fit and fits.same_estimate(a.result, b.result), one_data_set)


def _chosen_method(method: str | None, sources: list[Source], n_edges: int | None) -> str | None:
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


def _covariance(source: Source, request: Request) -> AsymptoticCovariance:
    if not source.is_fit:
        return quiet_covariance(source.result, None, "expected", request.resampling.rng, request.n_edges)
    if request.method == "delta" and source.has_repeat_customers:
        caution("method='delta' takes a customer's sets as independent. 'sandwich' and 'bootstrap' do not.")
    kind = "observed" if request.method == "delta" else "sandwich"
    fit = source.result
    return quiet_covariance(fit, None, kind, n_edges=request.n_edges, estimate_spread=fit.spread_estimated)


def findings(sources: list[Source], quantities: list[Quantity], request: Request, link: Link) -> list[Finding]:
    """One for each source. Those of linked sources come from the same draws, resamples or covariance."""
    is_drawn = [source.draws is not None for source in sources]
    if all(is_drawn):
        return _from_posteriors(sources, quantities, request, link)
    if any(is_drawn):
        return [findings([source], [quantity], request, Link())[0] for source, quantity in zip(sources, quantities)]
    results = [source.result for source in sources]
    if request.method == "bootstrap":
        found = bootstrap(results, quantities, request.resampling, link.one_result, link.one_data_set)
        return [_planned(*each, request.n_edges) for each in zip(found, sources, quantities)]
    covariances = [_covariance(sources[0], request)]
    covariances += [covariances[0] if link.one_result else _covariance(source, request) for source in sources[1:]]
    return list(map(delta_method, quantities, map(local_model, results, covariances)))
