"""A quantity under each draw of a posterior, in one stratum or in any; and whether two posteriors share their draws."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.population import Population, Subject
from diph_bayes.analysis.intervals.quantities import UNLIMITED, Avoidance, Inclusion, Quantity
from diph_bayes.analysis.intervals.tables import Replicates
from diph_bayes.analysis.models import kind_of
from diph_bayes.data.labels import Label, listing
from diph_bayes.errors import InputError
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.law.stratified import StratifiedLaw
from diph_bayes.grouping.summaries.meetings import Pairs
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.regression.draws import RegressionDraws
from diph_bayes.results.pooled_alpha import without_alpha
from diph_bayes.results.tree import by_chain_and_draw, posterior_group

Posterior = DiphDraws | GroupDraws

# By default, draws are used until they have given this many values, which take 400 MB, or taken this many parameters.
_MOST_VALUES = 50_000_000
_MOST_PARAMETERS = 200_000_000
# But never fewer than leave ten beyond each end of a 90% interval.
_FEWEST_DRAWS = 200
# Continuous draws of two runs do not coincide this often by chance.
_DRAWS_COMPARED = 20
NO_STRATA = (
    "Only a result of sample_groups has a law for each stratum. For DiPH, make the stratum a term of the formula and"
    " use at_covariates, or fit each on its own."
)


@dataclass(frozen=True, eq=False)
class _InStratum(GroupDraws):
    """`chosen` marks the strata of one source, which dates may have cut into periods."""

    chosen: np.ndarray = field(kw_only=True)

    def law(self, k: int) -> StratifiedLaw:
        law = super().law(k)
        shares = law.shares * self.chosen
        return replace(law, shares=shares / shares.sum())


def posterior_of(idata: xr.DataTree, stratum: Label | None) -> Posterior:
    draws = kind_of(idata).of(idata)
    if isinstance(draws, DiphDraws):
        if stratum is not None:
            raise InputError(NO_STRATA)
        return replace(draws, V=draws.aligned_V)
    if stratum is None:
        return draws
    strata = draws.strata
    place = strata.place_of(stratum)
    if place < 0:
        known = [label for label in dict.fromkeys(strata.labels) if label is not None]
        raise InputError(f"Unknown stratum {stratum!r}. This result has {listing(known) or 'none'}.")
    chosen = np.array([strata.place_of(label) == place for label in strata.labels])
    return _InStratum(**{each.name: getattr(draws, each.name) for each in fields(draws)}, chosen=chosen)


def nodes_on_offer(draws: Posterior) -> list[Label]:
    if not isinstance(draws, _InStratum):
        return list(draws.nodes)
    return [draws.nodes[i] for i in np.flatnonzero(draws.strata.offered[draws.chosen].any(axis=0))]


def _size_laws_differ(law: StratifiedLaw) -> bool:
    return law.sizes is not None and bool(np.ptp(law.sizes[law.shares > 0], axis=0).any())


def law_of_draw(draws: Posterior, k: int) -> Subject:
    """That of a set like the fitted ones. For groups, each assortment brings its own copy of the themes."""
    if isinstance(draws, RegressionDraws) and not draws.has_one_law:
        return Population(draws.parameters(k), draws.fitted.rows, draws.nodes, draws.nonempty)
    if isinstance(draws, DiphDraws):
        return draws.distribution(k)
    law = draws.law(k)
    kernels = law.full.whole().kernels
    used = law.pattern_weights.any(axis=1)
    alpha = np.vstack([kernels.alpha * offered for offered in law.strata.patterns[0][used]])
    sizes = None if law.sizes is None else law.shares @ law.sizes
    if sizes is not None:
        # No theme can make a set that is larger than its assortment.
        sizes = sizes[: np.count_nonzero(alpha, axis=1).min() + 1]
        sizes /= sizes.sum()
    parameters = kernels.group, kernels.strength, alpha, law.pattern_weights[used].ravel(), draws.nodes
    return GroupDistribution(*parameters, draws.nonempty, sizes, family=kernels.family, coupling=kernels.coupling)


def affordable_draws(draws: Posterior, quantity: Quantity) -> int:
    per_draw = draws.alpha[0].size if isinstance(draws, DiphDraws) else draws.weights[0].size * len(draws.nodes)
    if isinstance(draws, RegressionDraws) and not draws.has_one_law:
        per_draw *= len(draws.fitted.rows.matrix)
    return max(_FEWEST_DRAWS, min(_MOST_VALUES // len(quantity.index), _MOST_PARAMETERS // per_draw))


def _values(draws: Posterior, quantity: Quantity, chosen: Integers) -> list[Array]:
    if isinstance(draws, GroupDraws):
        if isinstance(quantity, Avoidance):
            return [each.avoidance for each in Pairs(draws, quantity.first, quantity.second).each(chosen)]
        if isinstance(quantity, Inclusion):
            return [draws.law(k).inclusions()[quantity.rows] for k in chosen]
        if _size_laws_differ(draws.law(0)):
            caution("The strata differ in their sizes, which one distribution cannot hold, so it pools them.")
    return [quantity(law_of_draw(draws, k)) for k in chosen]


def over_draws(draws: Posterior, quantity: Quantity, chosen: Integers) -> Replicates:
    if len(chosen) < 2:
        raise InputError("An interval needs more than one draw of the posterior.")
    values = np.array(_values(draws, quantity, chosen))
    return Replicates(values.mean(axis=0), values, UNLIMITED, draws.n_chains)


def _draw_labels(idata: xr.DataTree) -> pd.MultiIndex:
    posterior = posterior_group(idata, ())
    return pd.MultiIndex.from_product([posterior["chain"].values, posterior["draw"].values])


def _some_draws(idata: xr.DataTree, labels: pd.MultiIndex) -> xr.Dataset:
    posterior = by_chain_and_draw(without_alpha(idata["posterior"].to_dataset()))
    chain = labels[0][0]
    return posterior.sel(chain=chain, draw=[draw for each, draw in labels if each == chain][:_DRAWS_COMPARED])


def shared_draws(a: xr.DataTree, b: xr.DataTree) -> list[Integers] | None:
    """If both come from one run, where each holds the draws that they have in common.

    They do if some continuous variable takes the very same values in both, which survives saving and thinning.
    """
    labels = _draw_labels(a), _draw_labels(b)
    if not (labels[0].is_unique and labels[1].is_unique):
        return [np.arange(len(labels[0]))] * 2 if a.equals(b) else None
    common = labels[0][labels[0].isin(labels[1])]
    if common.empty:
        return None
    first = _some_draws(a, common)
    second = _some_draws(b, common)
    for name in set(first.data_vars) & set(second.data_vars):
        x = first[name]
        if x.dtype.kind == "f" and x.equals(second[name]) and (x != x.isel(draw=0)).any():
            return [each.get_indexer(common) for each in labels]
    return None
