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

_MOST_VALUES = 50_000_000
_FEWEST_DRAWS = 100
_FEWEST_EDGES_TO_SPLIT = 50


def loo(idata: xr.DataTree) -> Any:
    """PSIS leave-one-out over the edges, for a posterior of either model, as ArviZ's pointwise `ELPDData`.

    `az.compare` takes a dict of these. Beyond 50 million draws x edges, evenly spaced draws are used. If the data has
    customers, each is left out whole, and all their sets are scored, even those that the fit set aside as habits.
    """
    import arviz as az

    if has_replicates(idata):
        raise InputError("No one law describes this model's edges. Use compute_log_likelihood, and then az.loo.")
    draws = draws_of(idata)
    data = draws.all_sets if isinstance(draws, GroupDraws) else draws.hypergraph
    length = len(draws) // draws.n_chains
    if len(draws) < 25:
        raise InputError(f"LOO needs a posterior of 25 draws or more, but this result has {len(draws)}.")
    step = -(-len(draws) // max(_FEWEST_DRAWS, _MOST_VALUES // data.n_edges))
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
    if (unreliable := n_unreliable(result)) > 0.01 * len(points.weights):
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
    """Nats an edge over independent nodes, and the part of that which the law of sizes gives alone."""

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
