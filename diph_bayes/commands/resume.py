"""`diph resume`: finishing a run of `diph groups`, or adding chains to it."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diph_bayes.commands.cluster import add_dask_argument, executor_at
from diph_bayes.commands.fit import at_least
from diph_bayes.commands.folder import MLE, POSTERIOR, REPORT, load_result
from diph_bayes.commands.groups import finish, write_results
from diph_bayes.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from diph_bayes.commands.unfinished import Unfinished
    from diph_bayes.grouping.run import GroupRun


def add_resume_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("out", metavar="DIR", type=Path, help="the --out folder of diph groups")
    parser.add_argument("--chains", metavar="N", type=at_least(1), help="add N chains like the run's own")
    add_dask_argument(parser.add_argument)


def _check_surroundings(folder: Path, notes: dict[str, Any]) -> None:
    """The run has its own copy of the data, so a file that is gone is no obstacle."""
    from diph_bayes.commands.unfinished import digest_of

    for name, digest in notes["inputs"].items():
        path = Path(name)
        if path.is_file() and digest_of(path) != digest:
            raise InputError(
                f"The data does not match: {path} has changed since this run began. Start anew with diph groups. Or,"
                " to finish the run on the data as it was, restore that file or move it away."
            )
    if (folder / MLE).exists() and not notes["replaces_a_fit"]:
        raise InputError(f"{folder} now holds the results of diph fit, which this run would replace. Move them first.")


def _notes_for(idata: xr.DataTree, added: int | None) -> dict[str, Any]:
    from diph_bayes.results.tree import record_of

    title = (record_of(idata).source or {}).get("file", "Groups and themes")
    return {"title": title, "inputs": {}, "replaces_a_fit": False, "added": added}


def _carry_on(run: GroupRun, unfinished: Unfinished, title: str, more_to_come: bool) -> xr.DataTree:
    from diph_bayes.grouping.planning.forecast import announce

    announce(run.problem, run.plan_left(), run.executor, progressbar=True, begun=True)
    return finish(run, unfinished, title, overwrite=True, more_to_come=more_to_come)


def _resume(unfinished: Unfinished, added: int | None, executor: Executor | None) -> None:
    from diph_bayes.grouping.continuing.resuming import run_behind, run_described_by, with_more_chains
    from diph_bayes.results.tree import record_of
    from diph_bayes.running.progress import say

    folder = unfinished.results
    if unfinished.exists:
        tree, notes = unfinished.read()
        run = run_described_by(tree, executor, progressbar=True)
        _check_surroundings(folder, notes)
        unfinished.take_up(run)
        added = None if added == notes["added"] else added  # the very command that was cut short
        idata = _carry_on(run, unfinished, notes["title"], bool(added))
    else:
        idata = load_result(folder)
        run = run_behind(idata, executor, progressbar=True)
        notes = _notes_for(idata, None)
        unfinished.clear()
        if record_of(idata).interrupted:
            unfinished.begin(run, notes)
            idata = _carry_on(run, unfinished, notes["title"], bool(added))
        elif not added and not (folder / REPORT).exists():
            write_results(idata, None, unfinished, notes["title"], executor)
        elif not added:
            print(f"The run in {folder} is finished. To add chains to it, give --chains N.")
    if added:
        say(f"Adding to the run's {run.plan.chains} chains, on the data as it was read then.")
        run = with_more_chains(idata, added, executor, progressbar=True)
        unfinished.begin(run, _notes_for(idata, added) | {"title": notes["title"]})
        del idata
        _carry_on(run, unfinished, notes["title"], more_to_come=False)


def run_resume(args: Namespace) -> None:
    from diph_bayes.commands.unfinished import Unfinished

    unfinished = Unfinished(args.out)
    if not (unfinished.exists or (args.out / POSTERIOR).is_file()):
        raise InputError(f"There is no run to resume in {args.out}. Give the --out folder of diph groups.")
    with executor_at(args.dask) as executor, unfinished.held():
        _resume(unfinished, args.chains, executor)
