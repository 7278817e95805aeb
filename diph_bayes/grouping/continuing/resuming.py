"""`resume`: finishing an interrupted run, or adding chains to one."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import xarray as xr

from diph_bayes._version import __version__
from diph_bayes.errors import InputError
from diph_bayes.grouping.continuing.fingerprints import data_fingerprint, sampler_fingerprint
from diph_bayes.grouping.planning.forecast import announce
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.planning.room import check_room
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.run import GroupRun
from diph_bayes.grouping.samples import drawn_columns, found_its_groups
from diph_bayes.grouping.sampling import judged, warn_unless_ok
from diph_bayes.numerics import checks
from diph_bayes.results.record import Record
from diph_bayes.results.stored_edges import edges_from
from diph_bayes.results.tree import data_group, posterior_group, record_of
from diph_bayes.running.interrupts import interruptible_compilation

# The earlier releases that plan and run chains as this one does.
_RESUMABLE = ("0.1.0",)


@interruptible_compilation()
def resume(
    idata: xr.DataTree,
    chains: int | None = None,
    *,
    finish_now: bool = False,
    progressbar: bool = True,
    executor: Executor | None = None,
) -> xr.DataTree:
    """Finish a run of `sample_groups` that was interrupted, and add chains like its own.

    Parameters
    ----------
    idata
        The whole result, as it was returned or saved.
    chains
        How many to add, once the run is finished. By default, none.
    finish_now
        End an interrupted run with the chains that are done, as if it had been given no more.
    progressbar
        Show progress.
    executor
        Where the chains run; this machine's cores by default. The result does not depend on it.

    Returns
    -------
    xarray.DataTree
        The result that a single run would have given. It is a new tree, without any groups that were added to `idata`.

    Notes
    -----
    Chains that had ended are kept, and the others start again. A run whose sampler drew differently from this
    release's is refused.

    Examples
    --------
    >>> import diph_bayes as db
    >>> orders = 30 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> first_look = db.sample_groups(orders, quick=True, seed=0, progressbar=False)
    >>> db.resume(first_look, chains=2, progressbar=False)["posterior"].sizes["chain"]
    6
    """
    added = 0 if chains is None else checks.whole_number(chains, "chains", 1)
    run = run_behind(idata, executor, progressbar)
    if not added and not record_of(idata).interrupted:
        return idata.copy()
    if finish_now:
        give_up_all_but(run, run.ended)
    check_room_to_resume(run, run.ended, added)
    if record_of(idata).interrupted:
        announce(run.problem, run.plan_left(), executor, progressbar, begun=True)
        idata, verdict = judged(run)
    if added and not record_of(idata).interrupted:
        run = with_more_chains(idata, added, executor, progressbar)
        announce(run.problem, run.plan_left(), executor, progressbar, begun=True)
        idata, verdict = judged(run)
    warn_unless_ok(verdict, stacklevel=4)
    return idata


def give_up_all_but(run: GroupRun, ended: int) -> None:
    if not ended:
        raise InputError("None of this run's chains is done yet. Resume it in full, or start a shorter one.")
    run.plan = replace(run.plan, chains=ended)


def check_room_to_resume(run: GroupRun, ended: int, added: int) -> None:
    """For the run and for its `added` chains, before either is begun."""
    if ended < run.plan.chains:
        advice = "Use a larger machine, or keep the chains that are done, with finish_now=True (--finish-now)."
        check_room(run.problem, run.plan, run.executor, ended, advice)
    if added:
        larger = replace(run.plan, chains=run.plan.chains + added)
        check_room(run.problem, larger, run.executor, run.plan.chains, "Add fewer chains.")


def _check_version(record: Record) -> None:
    theirs = record.versions.get("diph_bayes")
    if record.run is None or theirs not in (*_RESUMABLE, __version__) or record.run["sampler"] != sampler_fingerprint():
        sampler = "an earlier sampler" if record.run is None else f"sampler {record.run['sampler']}"
        raise InputError(
            f"This run was made by another version of diph_bayes ({theirs}, with {sampler}), and this is"
            f" {__version__}, with sampler {sampler_fingerprint()}. Resume it with that version, or start a new run."
        )


def run_described_by(tree: xr.DataTree, executor: Executor | None, progressbar: bool) -> GroupRun:
    """The run, not yet begun, whose data and record these are."""
    if not found_its_groups(tree):
        raise InputError("Only a result of sample_groups (diph groups) can be resumed, as the whole DataTree.")
    record = record_of(tree)
    _check_version(record)
    assert record.run is not None and record.seed is not None
    options = record.options
    problem = GroupProblem.of(edges_from(data_group(tree)), options["nonempty"], options["given_size"])
    problem = problem.but(unpooled=options.get("unpooled"))
    if data_fingerprint(problem) != record.run["data"]:
        raise InputError("The data stored with this run is not what it was begun on: it was reordered or altered.")
    plan = Plan(**{name: options[name] for name in ("themes", "draws", "tune", "chains")}, **record.run["plan"])
    run = GroupRun(problem, plan, ModelPriors.from_record(options["priors"]), record.seed, executor, progressbar)
    run.source = record.source
    return run


def run_behind(idata: xr.DataTree, executor: Executor | None, progressbar: bool) -> GroupRun:
    """The run that gave this result, with those of its chains that had ended."""
    run = run_described_by(idata, executor, progressbar)
    record = record_of(idata)
    posterior = posterior_group(idata, ())
    kept = dict(zip(("chain", "draw"), record.run["kept"] if record.run else ()))
    if not all(np.array_equal(posterior[dim], np.arange(count)) for dim, count in kept.items()):
        raise InputError("This posterior holds a selection of its chains or draws. Resume the whole result.")
    may_go_further = record.interrupted and run.plan.doublings
    if kept["draw"] == run.plan.draws and not may_go_further:
        run.adopt(drawn_columns(idata), record.thin or run.plan.thin)
    return run


def with_more_chains(idata: xr.DataTree, added: int, executor: Executor | None, progressbar: bool) -> GroupRun:
    """The new chains are as long as those of the finished result came to be."""
    run = run_behind(idata, executor, progressbar)
    run.plan = replace(run.plan, chains=run.plan.chains + added, thin=run.thin, doublings=0)
    return run
