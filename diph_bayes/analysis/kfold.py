"""K-fold cross-validation, for where importance sampling cannot stand in for a refit."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.analysis.models import draws_of
from diph_bayes.analysis.pointwise import Points
from diph_bayes.analysis.scoring import log_mean
from diph_bayes.errors import DataWarning, FitWarning, InputError, ignoring
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.planning.beliefs import believed_before
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.run import GroupRun
from diph_bayes.grouping.samples import has_short_chains
from diph_bayes.grouping.sampling import judged
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.inference.posterior import sample_posterior
from diph_bayes.paper.priors import Priors, recorded_priors
from diph_bayes.paper.regression.draws import RegressionDraws
from diph_bayes.paper.regression.hyperpriors import suits_own_sampler
from diph_bayes.paper.regression.problem import Sets
from diph_bayes.paper.regression.sampler.run import sample_regression
from diph_bayes.results.draws import Draws
from diph_bayes.results.record import Record
from diph_bayes.results.tree import is_users_model, posterior_group, record_of
from diph_bayes.running.parallel import one_blas_thread
from diph_bayes.running.progress import progress

# For a regression whose draws came from PyMC, and so recorded no settings. They are those of `sample_posterior`.
_SAMPLING = {"draws": 1000, "tune": 500, "chains": 4, "target_accept": 0.87}
# From the sets to leave out and a seed: the refit, and its draws, which are ready to score those sets.
Refit = Callable[[np.ndarray, int], tuple[xr.DataTree, Draws]]


def _refit_groups(draws: GroupDraws, executor: Executor | None) -> Refit:
    record = draws.record
    lengths = {name: record.options[name] for name in ("themes", "draws", "tune", "chains")}
    plan = Plan(**lengths, thin=record.thin or 1, short=has_short_chains(record))

    def refit(is_held: np.ndarray, seed: int) -> tuple[xr.DataTree, Draws]:
        data = draws.all_sets.take(~is_held)
        problem = GroupProblem.of(data, draws.nonempty, draws.sizes is not None).but(unpooled=len(draws.own))
        result = judged(GroupRun(problem, plan, believed_before(problem, record), seed, executor))[0]
        return result, draws_of(result)

    return refit


def _refit_diph(draws: Draws, priors: Priors | None, executor: Executor | None) -> Refit:
    record = draws.record
    priors = priors or recorded_priors(record.options)
    if priors is None:
        raise InputError("This result does not hold the priors that were replaced. Pass the same ones as priors=.")
    if isinstance(draws, RegressionDraws):
        return _refit_regression(draws, priors, executor)
    names = "d", "nonempty", "size_spread", "draws", "tune", "chains", "target_accept"
    options = {name: record.options[name] for name in names if name in record.options}
    options |= {"priors": priors, "method": record.method, "thin": record.thin, "executor": executor}

    def refit(is_held: np.ndarray, seed: int) -> tuple[xr.DataTree, Draws]:
        result = sample_posterior(draws.hypergraph.take(~is_held), seed=seed, progressbar=False, **options)
        return result, draws_of(result)

    return refit


def _refit_regression(draws: RegressionDraws, priors: Priors, executor: Executor | None) -> Refit:
    """Every fold keeps the coding of the whole data, so that no level or knot is new to it."""
    record = draws.record
    options = _SAMPLING | {name: value for name, value in record.options.items() if not name.startswith("at")}
    made = Record(None, options, method="nuts" if suits_own_sampler(priors) else "nutpie")

    def refit(is_held: np.ndarray, seed: int) -> tuple[xr.DataTree, Draws]:
        design = draws.design.take(np.flatnonzero(~is_held))
        problem = replace(draws.problem, design=design).on(Sets(draws.hypergraph.take(~is_held), design.predictors))
        with one_blas_thread():
            result = sample_regression(problem, priors, replace(made, seed=seed), record.thin, executor, False)[0]
        replace(record_of(result), converged=convergence(result).ok).attach(result)
        held = Sets(draws.hypergraph.take(is_held), design.standardised(draws.design.matrix[is_held]))
        return result, replace(RegressionDraws.of(result), subject=held)

    return refit


def kfold(
    idata: xr.DataTree,
    k: int = 5,
    seed: Seed = 0,
    *,
    priors: Priors | None = None,
    progressbar: bool = True,
    executor: Executor | None = None,
) -> Any:
    """Cross-validate by refitting `k` times, as the result was fitted, and scoring each part that was left out.

    If the data has customers, each is left out whole, and is one of the points. Each set keeps its covariates.

    Parameters
    ----------
    idata
        A result of `sample_posterior` or `sample_groups`. A model of your own cannot be refitted.
    k
        The number of folds.
    seed
        The seed of the folds and the refits. The folds depend on the data and this alone, so two models of one data set
        share them.
    priors
        For DiPH, the priors of the fit. They are needed if one was replaced, since the result does not hold it.
    progressbar
        Whether to show progress.
    executor
        A `concurrent.futures.Executor` on which the searches and chains run; by default, they run on this machine.

    Returns
    -------
    arviz_stats.utils.ELPDDataLOOKFold
        A result that `az.compare` takes. `elpd_i` is each point's log predictive probability under the refit that left
        it out, and `elpd` is their sum, with the standard error `se`. `p` is how much higher the whole fit scores them.

    Warns
    -----
    FitWarning
        If a refit does not converge, or rules out the size of a set that it must score.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> result = db.kfold(idata, k=2, progressbar=False)
    >>> result.n_folds, result.elpd_i.shape
    (2, (120,))
    """
    from arviz_stats.utils import ELPDDataLOOKFold

    posterior_group(idata, ())
    if is_users_model(idata):
        raise InputError("kfold cannot refit a model of your own. Fit it to parts of the data, and use log_predictive.")
    draws = draws_of(idata)
    if isinstance(draws, GroupDraws):
        if priors is not None:
            raise InputError("A result of sample_groups holds its priors. Leave out priors.")
        data = draws.all_sets
        refit = _refit_groups(draws, executor)
    else:
        data = draws.hypergraph
        refit = _refit_diph(draws, priors, executor)
    unit, point, weights = Points.of(data)
    n_points = len(weights)
    if checks.whole_number(k, "k", 2) > n_points:
        raise InputError(f"k is {k}, but the data has only {n_points} {unit}s to share among the folds.")
    rng = checks.generator(seed)
    fold = rng.permutation(n_points)[point] % k

    fitted = log_mean(draws, data)
    held_out = np.empty(data.n_edges)
    unconverged = 0
    with progress(f"Refitting {k} times", k, progressbar) as advance:
        for number in range(k):
            with ignoring(FitWarning), ignoring(DataWarning):  # the user saw them for the whole data
                result, refitted = refit(fold == number, int(rng.integers(2**53)))
            if record_of(result).interrupted:
                raise KeyboardInterrupt
            unconverged += record_of(result).converged is False
            held_out[fold == number] = log_mean(refitted, data.take(fold == number))
            advance(1)

    doubts = []
    if unconverged:
        doubts.append(f"{unconverged} of the {k} refits did not converge, so another seed may give another score.")
    ruled_out = np.isinf(held_out)
    if ruled_out.any():
        doubts.append(
            f"{ruled_out.sum():,} sets have a size that their refit rules out, and keep the whole fit's score."
        )
        held_out[ruled_out] = fitted[ruled_out]
    if doubts:
        warnings.warn(" ".join(doubts), FitWarning, stacklevel=2)
    elpd, gap = (
        xr.DataArray(weights * np.bincount(point, each), {unit: np.arange(n_points)}, unit)
        for each in (held_out, fitted - held_out)
    )
    totals = {"elpd": float(elpd.sum()), "se": float(np.sqrt(n_points * elpd.var())), "p": float(gap.sum())}
    counts = {"n_samples": len(draws), "n_data_points": n_points, "n_folds": int(k)}
    return ELPDDataLOOKFold(
        **totals, **counts, scale="log", warning=bool(doubts), good_k=None, elpd_i=elpd, p_kfold_i=gap
    )
