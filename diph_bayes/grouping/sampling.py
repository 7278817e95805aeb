"""`sample_groups`: the posterior of groups and themes."""

import warnings
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import xarray as xr

from diph_bayes.data.hypergraph import Edges
from diph_bayes.errors import DataWarning, FitWarning
from diph_bayes.grouping.planning.forecast import announce
from diph_bayes.grouping.planning.plan import Plan, with_pools
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.renamings import renaming_note
from diph_bayes.grouping.run import GroupRun
from diph_bayes.grouping.summaries.convergence import GroupConvergence, group_convergence
from diph_bayes.numerics.checks import Seed
from diph_bayes.results.record import recorded_seed
from diph_bayes.results.tree import record_of
from diph_bayes.running.interrupts import interruptible_compilation


def sample_groups(
    h: Edges,
    *,
    themes: int | None = None,
    nonempty: bool | None = None,
    given_size: bool | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progressbar: bool = True,
    executor: Executor | None = None,
    thin: int | None = None,
    unpooled: int | None = None,
) -> xr.DataTree:
    """Sample the groups of substitutes, the themes and their popularities, and warn if the chains do not converge.

    The number of groups is inferred, and whatever is None is chosen to suit the data. Ctrl-C returns the draws
    finished so far, marked as interrupted. A long run first says how long it will take.

    Parameters
    ----------
    h
        The data.
    themes
        The components of the mixture. Spare ones do no harm, so this is only a matter of cost.
    nonempty
        Condition on edges having a node. By default, true exactly when the data has no empty edge.
    given_size
        Condition on each edge's size. By default, true when sizes vary clearly less than those of independent nodes.
    draws, tune, thin, chains
        The draws kept in each chain, its warm-up sweeps, the sweeps between draws, and the number of chains. Unless
        `draws` or `thin` is given, a run that has not converged is lengthened if that is cheap.
    unpooled
        How many of the most frequent nodes get a popularity in every theme, and may join groups. The rest are pooled by
        the themes that they come in. By default none are pooled, unless a long tail would leave room for few themes.
    executor
        Where the chains run; this machine's cores by default. The result does not depend on it.

    Returns
    -------
    xarray.DataTree
        `posterior` holds `inclusion` and the arguments of `GroupDistribution`. The numbers of groups and themes mean
        nothing from one draw to the next, so read it with `groups`, `themes` and `substitute_pairs`.
    """
    options: dict[str, Any] = {"themes": themes, "draws": draws, "tune": tune, "thin": thin, "chains": chains}
    idata, verdict = sample_and_judge(h, nonempty, given_size, seed, executor, progressbar, unpooled, **options)
    if verdict is None or not verdict.ok:
        advice = verdict.advice() if verdict else ["The check of convergence was interrupted; run diagnose."]
        warnings.warn(" ".join(advice), FitWarning, stacklevel=2)
    return idata


@interruptible_compilation()
def sample_and_judge(
    h: Edges,
    nonempty: bool | None = None,
    given_size: bool | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    unpooled: int | None = None,
    **lengths: Any,
) -> tuple[xr.DataTree, GroupConvergence | None]:
    """The verdict is None if Ctrl-C came while it was being reached."""
    problem = with_pools(GroupProblem.of(h, nonempty, given_size), lengths.get("themes"), unpooled)
    plan = Plan.of(problem, **lengths)
    seed = recorded_seed(seed)
    if note := renaming_note(problem.hypergraph, problem.strata.seasons):
        warnings.warn(note, DataWarning, stacklevel=4)
    announce(problem, plan, executor is not None, progressbar)
    run = GroupRun(problem, plan, problem.priors, seed, executor, progressbar)
    idata = run.sample()
    for doublings_left in range(plan.doublings, -1, -1):
        try:
            verdict = group_convergence(idata)
        except KeyboardInterrupt:
            replace(record_of(idata), interrupted=True, converged=False).attach(idata)
            return idata, None
        if verdict.mixed or verdict.interrupted or not doublings_left:
            break
        idata = run.double(f"Sampling further (worst R-hat {verdict.max_rhat:.3f}, ESS {verdict.min_ess:.0f})")
    replace(record_of(idata), converged=verdict.ok).attach(idata)
    return idata, verdict
