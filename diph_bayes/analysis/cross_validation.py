"""How well a posterior predicts edges that it has not seen, with no data set aside beforehand."""

import warnings
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from diph_bayes.analysis.models import draws_of
from diph_bayes.analysis.pointwise import Points
from diph_bayes.analysis.scoring import baselines, log_mean, standard_error
from diph_bayes.errors import FitWarning, InputError, ignoring
from diph_bayes.grouping.continuing.checkpoints import Checkpoints
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.planning.beliefs import believed_before
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.run import GroupRun
from diph_bayes.grouping.samples import counted_positions, found_its_groups, has_short_chains
from diph_bayes.numerics.jit import Array
from diph_bayes.results.counts import number_customers
from diph_bayes.results.replicates import has_replicates

# A table of this many draws x edges takes 400 MB.
_MOST_VALUES = 50_000_000
# Thinning aims at no fewer draws than this, since PSIS fits a Pareto tail to the largest fifth of the weights or less.
_FEWEST_DRAWS = 100
# With fewer, the held-out fifth has under ten edges, and its gain is mostly noise.
_FEWEST_EDGES_TO_SPLIT = 50
# Fewer draws leave under five weights in the tail that PSIS fits.
_FEWEST_DRAWS_FOR_PSIS = 25
# A few high values of Pareto k are usual among many points, so the warning waits for this share of them.
_UNRELIABLE_SHARE = 0.01


def loo(idata: xr.DataTree) -> Any:
    """Estimate how well a posterior predicts new edges, by leave-one-out cross-validation.

    If the data has customers, each is left out whole, and all their sets are scored, even those that the fit set aside
    as habits. Beyond 50 million draws x edges, evenly spaced draws are used.

    Parameters
    ----------
    idata
        A posterior of either model, with 25 draws or more.

    Returns
    -------
    arviz_stats.utils.ELPDData
        ArviZ's pointwise result, with a point for each edge or customer. `az.compare` takes a dict of these.

    Warns
    -----
    FitWarning
        If Pareto k passes ArviZ's threshold for over 1% of the points. Use `kfold` then.

    Notes
    -----
    `elpd` estimates the sum over the points of `log p(point | the other points)`. Pareto smoothed importance sampling
    (PSIS) reweights the draws at hand, so nothing is refitted.

    References
    ----------
    Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using leave-one-out cross-validation and WAIC.
    Statistics and Computing 27.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> db.loo(idata).elpd_i.shape
    (120,)
    """
    import arviz as az

    if has_replicates(idata):
        raise InputError("No one law describes this model's edges. Use compute_log_likelihood, and then az.loo.")
    draws = draws_of(idata)
    data = draws.all_sets if isinstance(draws, GroupDraws) else draws.hypergraph
    length = len(draws) // draws.n_chains
    if len(draws) < _FEWEST_DRAWS_FOR_PSIS:
        raise InputError(
            f"LOO needs a posterior of {_FEWEST_DRAWS_FOR_PSIS} draws or more, but this result has {len(draws)}."
        )
    most_draws = max(_FEWEST_DRAWS, _MOST_VALUES // data.n_edges)
    step = -(-len(draws) // most_draws)
    if step > 1:
        draws = draws_of(idata.isel(draw=slice(None, None, min(step, length))))
    points = Points.of(data)
    summing = points.summing()
    was_fitted = np.ones(data.n_edges, bool)
    if isinstance(draws, GroupDraws):
        was_fitted = np.isin(np.arange(data.n_edges), counted_positions(idata))
    scored = np.empty((len(draws), len(points.weights)))
    fitted = scored if was_fitted.all() else np.empty_like(scored)
    for k, logp in enumerate(draws.edge_logp(data)):
        fitted[k] = summing @ np.where(was_fitted, logp, 0)
        scored[k] = summing @ logp

    def loo_of(logp: Array, **weights: Any) -> Any:
        logp = logp.reshape(draws.n_chains, -1, logp.shape[1])
        groups = {
            "posterior": xr.Dataset({"loglik": (("chain", "draw"), logp.sum(axis=2))}),
            "log_likelihood": xr.Dataset({f"{points.unit}s": (("chain", "draw", points.unit), logp)}),
        }
        with ignoring(UserWarning):  # Pareto k is reported below
            return az.loo(xr.DataTree.from_dict(groups), pointwise=True, **weights)

    # Leaving a customer out undoes only what the fit saw of them, so that alone sets the importance weights.
    result = loo_of(fitted)
    if fitted is not scored or points.weights.min() < 1:
        result = loo_of(scored * points.weights, log_weights=result.log_weights, pareto_k=result.pareto_k)
    unreliable = n_unreliable(result)
    if unreliable > _UNRELIABLE_SHARE * len(points.weights):
        units = f"{points.unit}s"
        warnings.warn(
            f"LOO is unreliable: Pareto k exceeds {result.good_k:.2f} for {unreliable:,} of {len(points.weights):,}"
            f" {units}, so it may be off either way. Use kfold, which refits, or hold some {units} out and use score.",
            FitWarning,
            stacklevel=2,
        )
    return result


def n_unreliable(result: Any) -> int:
    """The points of a `loo` whose Pareto k is above ArviZ's threshold, which is lower with fewer draws."""
    return int((result.pareto_k > result.good_k).sum())


class HeldOut(NamedTuple):
    """The gain over independent nodes in nats an edge, its error, and the part that the law of sizes gives alone."""

    n_edges: int
    gain: float
    error: float
    from_sizes: float | None


def held_out_gain(
    idata: xr.DataTree,
    progressbar: bool = False,
    executor: Executor | None = None,
    checkpoints: Checkpoints | None = None,
) -> HeldOut | None:
    """Refit to four fifths of the customers, in two short chains, and score the rest. None if they are too few."""
    if not found_its_groups(idata):
        return None
    draws = GroupDraws.of(idata)
    data = draws.hypergraph
    record = draws.record
    customer = number_customers(data)
    held = np.random.default_rng(record.seed).permutation(customer.max() + 1)[customer] % 5 == 0
    if data.n_edges < _FEWEST_EDGES_TO_SPLIT or not data.sizes()[~held].any():
        return None
    problem = GroupProblem(data.take(~held), draws.nonempty, draws.sizes is not None, len(draws.own))
    options = record.options
    if has_short_chains(record):
        plan = Plan(options["themes"], options["draws"], options["tune"], record.thin or 1, 2, short=True)
    else:
        usual = Plan.of(problem, options["themes"], chains=2)
        kept = min(usual.draws, options["draws"]) // 4 + 1
        plan = replace(usual, draws=kept, tune=min(usual.tune, options["tune"]) // 2, doublings=0)
    run = GroupRun(problem, plan, believed_before(problem, record), record.seed or 0, executor, progressbar)
    if checkpoints:
        run.keep_in(checkpoints)
    refitted = GroupDraws.of(run.sample("Refitting without a fifth of the edges, to score them"))
    held &= refitted.allows_sizes(data)
    model, plain, *sized = (log_mean(each, data.take(held)) for each in (refitted, *baselines(refitted).values()))
    gains = model - plain
    if len(set(customer[held])) < 2 or not np.isfinite(gains).all():
        return None
    from_sizes = float(np.mean(sized[0] - plain)) if sized else None
    return HeldOut(len(gains), float(gains.mean()), standard_error(gains, customer[held]), from_sizes)
