"""`diph resume`: finishing a run of `diph groups`, or adding chains to it."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diph_bayes.commands.cluster import add_dask_argument, executor_at
from diph_bayes.commands.fit import at_least, report_title
from diph_bayes.commands.folder import POSTERIOR, REPORT, load_result
from diph_bayes.commands.groups import finish, write_results
from diph_bayes.commands.written import Written, digests_in
from diph_bayes.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from diph_bayes.commands.unfinished import Unfinished
    from diph_bayes.grouping.run import GroupRun


def add_resume_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("out", metavar="DIR", type=Path, help="the --out folder of diph groups")
    parser.add_argument("--chains", metavar="N", type=at_least(1), help="add N chains like the run's own")
    parser.add_argument("--finish-now", action="store_true", help="keep the chains that are done, and give up the rest")
    add_dask_argument(parser.add_argument)


def _check_inputs(notes: dict[str, Any]) -> None:
    """The run has its own copy of the data, so an input that is gone is no obstacle."""
    from diph_bayes.commands.unfinished import input_digest

    for name, digest in notes["inputs"].items():
        path = Path(name)
        if (path.is_file() or path.is_dir()) and input_digest(path) != digest:
            raise InputError(
                f"The data does not match: {path} has changed since this run began. Start anew with diph groups. Or,"
                " to finish the run on the data as it was, restore it or move it away."
            )


def _notes_for(idata: xr.DataTree, folder: Path, added: int | None) -> dict[str, Any]:
    """For a run that goes on from the folder's posterior. That is replaced, unless it is known to have been edited."""
    from diph_bayes.results.tree import record_of

    title = report_title((record_of(idata).source or {}).get("file", "the sets"))
    replaces = {} if POSTERIOR in Written(folder).names() else digests_in(folder, [POSTERIOR])
    return {"title": title, "inputs": {}, "replaces_a_fit": False, "added": added, "replaces": replaces}


def _carry_on(run: GroupRun, unfinished: Unfinished, notes: dict[str, Any], more_to_come: bool) -> xr.DataTree:
    from diph_bayes.grouping.planning.forecast import announce

    announce(run.problem, run.plan_left(), run.executor, progressbar=True, begun=True)
    return finish(run, unfinished, notes, more_to_come)


def _resume(unfinished: Unfinished, added: int, finish_now: bool, executor: Executor | None) -> None:
    from diph_bayes.grouping.continuing.checkpoints import Checkpoints
    from diph_bayes.grouping.continuing.resuming import (
        check_room_to_resume,
        give_up_all_but,
        run_behind,
        run_described_by,
        with_more_chains,
    )
    from diph_bayes.results.tree import record_of
    from diph_bayes.running.progress import say

    folder = unfinished.results
    if unfinished.exists:
        tree, notes = unfinished.read()
        run = run_described_by(tree, executor, progressbar=True)
        _check_inputs(notes)
        unfinished.check_no_fit(notes)
        ended = run.ended_in(Checkpoints(unfinished.folder))
        if finish_now:
            give_up_all_but(run, ended)
        elif added == notes["added"]:  # the very command that was cut short
            added = 0
        check_room_to_resume(run, ended, added)
        if finish_now:
            unfinished.begin(run, notes | {"added": None})
        else:
            unfinished.take_up(run)
        idata = _carry_on(run, unfinished, notes, bool(added))
    else:
        idata = load_result(folder)
        run = run_behind(idata, executor, progressbar=True)
        if finish_now:
            give_up_all_but(run, run.ended)
        check_room_to_resume(run, run.ended, added)
        notes = _notes_for(idata, folder, None)
        unfinished.clear()
        if record_of(idata).interrupted:
            unfinished.begin(run, notes)
            idata = _carry_on(run, unfinished, notes, bool(added))
        elif not added and not (folder / REPORT).exists():
            write_results(idata, None, unfinished, notes["title"], executor)
        elif not added:
            print(f"The run in {folder} is finished. To add chains to it, give --chains N.")
    if added:
        say(f"Adding to the run's {run.plan.chains} chains, on the data as it was read then.")
        run = with_more_chains(idata, added, executor, progressbar=True)
        notes = _notes_for(idata, folder, added) | {"title": notes["title"]}
        unfinished.begin(run, notes)
        del idata
        _carry_on(run, unfinished, notes, more_to_come=False)


def run_resume(args: Namespace) -> None:
    from diph_bayes.commands.unfinished import Unfinished

    unfinished = Unfinished(args.out)
    if not (unfinished.exists or (args.out / POSTERIOR).is_file()):
        raise InputError(f"There is no run to resume in {args.out}. Give the --out folder of diph groups.")
    with executor_at(args.dask) as executor, unfinished.held():
        _resume(unfinished, args.chains or 0, args.finish_now, executor)
