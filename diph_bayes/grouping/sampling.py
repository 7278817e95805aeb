"""`sample_groups`: the posterior of groups and themes."""

import warnings
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import xarray as xr

from diph_bayes.data.hypergraph import Edges
from diph_bayes.errors import DataWarning, FitWarning
from diph_bayes.grouping.planning.beliefs import GroupPriors, with_beliefs
from diph_bayes.grouping.planning.forecast import announce
from diph_bayes.grouping.planning.plan import Plan, with_pools
from diph_bayes.grouping.planning.room import check_room
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.renamings import renaming_note, renamings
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
    chains: int | None = None,
    seed: Seed = None,
    progressbar: bool = True,
    executor: Executor | None = None,
    thin: int | None = None,
    unpooled: int | None = None,
    quick: bool = False,
    priors: GroupPriors | None = None,
) -> xr.DataTree:
    """Sample the groups of substitutes, the themes and their popularities, and warn if another run might differ.

    The number of groups is inferred, and whatever is None is chosen to suit the data. Ctrl-C returns the draws
    finished so far, which `resume` completes. A long run first says how long it will take.

    Parameters
    ----------
    h
        The data: a `Hypergraph`, or sets of labels.
    themes
        The components of the mixture. Spare ones do no harm, so this is only a matter of cost.
    nonempty
        Condition on edges having a node. By default, true exactly when the data has no empty edge.
    given_size
        Condition on each edge's size. By default, true when sizes vary clearly less than those of independent nodes.
    draws, tune, thin, chains
        The draws kept in each chain, its warm-up sweeps, the sweeps between draws, and the number of chains. With
        none of them, the answer is an average over many short chains. With any, or on small data, the others are those
        of four long chains, which are lengthened if that is needed and cheap, unless `draws` or `thin` is given.
    seed
        An integer or a NumPy `Generator`. The result records an integer that repeats the run, even if this is None.
    progressbar
        Show progress, and the forecast for a run of over a minute. Without it, only a run of over an hour is announced.
    executor
        A `concurrent.futures.Executor` on which the chains run; this machine's cores by default. The result does not
        depend on it.
    unpooled
        How many of the most frequent nodes get a popularity in every theme, and may join groups. The rest are pooled by
        the themes that they come in. By default none are pooled, unless a long tail would leave room for few themes.
    quick
        Take a first look, with a few short chains. `resume` adds more.
    priors
        A `GroupPriors`, which says what is believed of the groups beforehand.

    Returns
    -------
    xarray.DataTree
        `posterior` holds `inclusion` and the arguments of `GroupDistribution`. The labels of groups and themes switch
        from one draw to the next, so read it with `groups`, `themes` and `substitute_pairs`, and give ArviZ its
        `invariants`.

    Raises
    ------
    InputError
        If the run could not fit in this machine's memory, or would take over a year.

    Warns
    -----
    FitWarning
        If another seed might give another answer.

    Notes
    -----
    The likelihood is that of `GroupDistribution`. The sampler is Metropolis-within-Gibbs, with each edge's theme as a
    latent variable, and with split-merge moves (Dahl 2003) for the groups. After warm-up, every move leaves the
    posterior invariant. Short chains each stay near one mode, so their average weighs a mode by how often it is found,
    which is not its exact posterior mass. docs/group-sampler.md has the priors and the moves.

    References
    ----------
    Dahl (2003). An improved merge-split sampler for conjugate Dirichlet process mixture models. Technical report 1086,
    Department of Statistics, University of Wisconsin-Madison.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = [["tea", "cake"], ["coffee", "cake"], ["tea"], ["coffee"], ["cake"]] * 20
    >>> idata = db.sample_groups(sets, given_size=False, quick=True, seed=0, progressbar=False)
    >>> idata.posterior["alpha"].dims
    ('chain', 'draw', 'theme', 'node')
    >>> sorted(idata.posterior["node"].values.tolist())
    ['cake', 'coffee', 'tea']
    """
    options: dict[str, Any] = {"themes": themes, "draws": draws, "tune": tune, "thin": thin, "chains": chains}
    options |= {"quick": quick, "priors": priors}
    idata, verdict = sample_and_judge(h, nonempty, given_size, seed, executor, progressbar, unpooled, **options)
    warn_unless_ok(verdict, stacklevel=3)
    return idata


def warn_unless_ok(verdict: GroupConvergence | None, stacklevel: int) -> None:
    if verdict is None or not verdict.ok:
        advice = verdict.advice() if verdict else ["The check of convergence was interrupted; run diagnose."]
        warnings.warn(" ".join(advice), FitWarning, stacklevel=stacklevel)


@interruptible_compilation()
def sample_and_judge(*arguments: Any, **options: Any) -> tuple[xr.DataTree, GroupConvergence | None]:
    """It takes what `planned_run` does."""
    return judged(planned_run(*arguments, **options))


def planned_run(
    h: Edges,
    nonempty: bool | None = None,
    given_size: bool | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    unpooled: int | None = None,
    priors: GroupPriors | None = None,
    announced: bool = True,
    **lengths: Any,
) -> GroupRun:
    problem = with_pools(GroupProblem.of(h, nonempty, given_size), lengths.get("themes"), unpooled)
    plan = Plan.of(problem, **lengths)
    check_room(problem, plan, executor)
    chosen = with_beliefs(problem, priors)
    seed = recorded_seed(seed)
    if note := renaming_note(renamings(problem.hypergraph, problem.strata.seasons)):
        warnings.warn(note, DataWarning, stacklevel=5)
    if announced:
        announce(problem, plan, executor, progressbar)
    return GroupRun(problem, plan, chosen, seed, executor, progressbar)


@interruptible_compilation()
def judged(run: GroupRun) -> tuple[xr.DataTree, GroupConvergence | None]:
    """Take the run to its end. The verdict is None if Ctrl-C came while it was being reached."""
    idata = run.sample(partial=True)
    while True:
        try:
            verdict = group_convergence(idata)
        except KeyboardInterrupt:
            replace(record_of(idata), interrupted=True, converged=False).attach(idata)
            return idata, None
        if verdict.mixed or verdict.interrupted or not run.can_double:
            break
        idata = run.double(f"Sampling further (worst R-hat {verdict.max_rhat:.3f}, ESS {verdict.min_ess:.0f})")
    replace(record_of(idata), converged=verdict.ok).attach(idata)
    return idata, verdict
