"""`diph groups`: from a file of sets to its groups of substitutes and its themes."""

from __future__ import annotations

import operator
import secrets
import warnings
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diph_bayes.commands.cluster import add_dask_argument, executor_at
from diph_bayes.commands.fit import SEED_LIMIT, at_least, input_paths, read_for_fitting, report_title
from diph_bayes.commands.folder import (
    ALTERNATIVES,
    MLE,
    NODES,
    PAIRS,
    POSTERIOR,
    REPORT,
    SETS,
    UNFINISHED,
    our_tables,
    to_overwrite,
)
from diph_bayes.commands.written import Written
from diph_bayes.errors import DataWarning
from diph_bayes.files import shell_word

if TYPE_CHECKING:
    import xarray as xr

    from diph_bayes.commands.unfinished import Unfinished
    from diph_bayes.data.hypergraph import Hypergraph
    from diph_bayes.grouping.run import GroupRun
    from diph_bayes.grouping.summaries.convergence import GroupConvergence

_KEYWORDS = ("themes", "unpooled", "given_size", "draws", "tune", "thin", "chains", "quick", "seed")


def add_evidence_argument(add: Callable[..., Any]) -> None:
    kinds = ["model", "sets", "customers", "names"]
    add(
        "--evidence", action="append", choices=kinds, help="what alternatives go by; repeatable (default: all there is)"
    )


def add_groups_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("fitting", "Whatever is not given is chosen to suit the data.").add_argument
    add("--quick", action="store_true", help="take a first look, which diph resume can add to")
    add("--themes", metavar="K", type=at_least(1), help="the components of the mixture; spare ones do no harm")
    add("--unpooled", metavar="N", type=at_least(2), help="model the N commonest items in full, and pool the rest")
    add("--given-size", action=BooleanOptionalAction, help="whether sets have their size by rule, as teams do")
    add("--seed", metavar="N", type=at_least(0), help="one seed gives one result (default: random, and recorded)")
    add("--draws", metavar="N", type=at_least(1), help="draws kept in each chain")
    add("--tune", metavar="N", type=at_least(0), help="warm-up sweeps in each chain")
    add("--thin", metavar="N", type=at_least(1), help="sweeps between kept draws")
    add("--chains", metavar="N", type=at_least(1), help="the number of chains; this or the three above make them long")
    # Scripts may shorten --chains to --c, which --customer and --category would make ambiguous.
    add("--c", dest="chains", type=at_least(1), default=SUPPRESS, help=SUPPRESS)
    add_evidence_argument(add)
    add_dask_argument(add)
    add("--overwrite", action="store_true", help="replace the results already in the folder")


def run_groups(args: Namespace) -> None:
    with executor_at(args.dask) as executor:
        hypergraph, name, source = read_for_fitting(args, PAIRS, may_go_on=Path(args.out, UNFINISHED).is_dir())
        if args.evidence:
            from diph_bayes.evidence.combining import checked_kinds

            source["evidence"] = checked_kinds(args.evidence, hypergraph)
        options = {keyword: getattr(args, keyword) for keyword in _KEYWORDS} | {"executor": executor}
        find_groups(hypergraph, Path(args.out), options, report_title(name), source, args.overwrite, input_paths(args))


def find_groups(
    hypergraph: Hypergraph,
    folder: Path,
    options: dict[str, Any],
    title: str,
    source: dict[str, Any],
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> None:
    """Sample, print and save. `inputs` are the files and folders that must not change before the run is resumed."""
    from diph_bayes.commands.unfinished import Unfinished, input_digest
    from diph_bayes.grouping.planning.forecast import announce
    from diph_bayes.grouping.sampling import planned_run
    from diph_bayes.running.progress import say

    any_seed = options["seed"] is None
    options = options | {"seed": secrets.randbelow(SEED_LIMIT) if any_seed else options["seed"]}
    run = planned_run(hypergraph, announced=False, **options)
    run.source = source
    unfinished = Unfinished(folder)
    with unfinished.held():
        digests = {str(path.resolve()): input_digest(path) for path in inputs}
        notes = {"title": title, "inputs": digests, "replaces_a_fit": (folder / MLE).exists(), "added": None}
        notes["replaces"] = to_overwrite(folder, PAIRS) if overwrite else {}
        earlier = unfinished.notes_if_same(run, any_seed)
        if earlier is None:
            unfinished.make_room(overwrite)
            announce(run.problem, run.plan, run.executor, progressbar=True)
        elif not overwrite:
            unfinished.check_no_fit(earlier)
            notes["replaces"] = earlier.get("replaces", {})
        try:
            unfinished.begin(run, notes)
            if earlier is not None:
                say(f"Going on with the same run, which was left unfinished in {folder}.")
                announce(run.problem, run.plan_left(), run.executor, progressbar=True, begun=True)
            finish(run, unfinished, notes)
        finally:
            if not unfinished.has_work:
                unfinished.clear()


def _resume_command(folder: Path) -> str:
    return f"diph resume {shell_word(f'./{folder}' if str(folder).startswith('-') else str(folder))}"


def _remove_earlier_tables(written: Written) -> None:
    """Without a ledger, as in an earlier release's folder, nothing says whether the user has edited them."""
    written.remove_all_but(POSTERIOR)
    if written.predates_ledger:
        for name in dict.fromkeys([NODES, PAIRS, REPORT, *our_tables(written.folder)]):
            written.set_aside(name)


def finish(run: GroupRun, unfinished: Unfinished, notes: dict[str, Any], more_to_come: bool = False) -> xr.DataTree:
    """The posterior is on disk before anything else begins. If there is `more_to_come`, the rest waits for it."""
    from diph_bayes.grouping.sampling import judged
    from diph_bayes.results.tree import record_of
    from diph_bayes.running.interrupts import uninterrupted
    from diph_bayes.running.memory import release_memory
    from diph_bayes.running.progress import say
    from diph_bayes.storage import save

    folder = unfinished.results
    try:
        idata, verdict = judged(run)
        with uninterrupted():
            run.chains = []
            release_memory()
            written = Written(folder, notes.get("replaces"))
            written.set_aside(POSTERIOR)
            save(idata, folder / POSTERIOR, overwrite=True)
            written.add(POSTERIOR)
            unfinished.note_saved()
            _remove_earlier_tables(written)
            if run.interrupted and run.ended and run.checkpoints and run.checkpoints.failed:
                unfinished.clear()  # the posterior has chains that the checkpoints lack, so go on from that
        if record_of(idata).interrupted or not more_to_come:
            write_results(idata, verdict, unfinished, notes["title"], run.executor)
    except KeyboardInterrupt:
        if unfinished.has_work or run.interrupted:
            say(f"To finish this run: {_resume_command(folder)}")
            if 0 < run.ended < run.plan.chains:
                done = f"the chains that are done ({run.ended:,} of {run.plan.chains:,})"
                say(f"Or to keep just {done}: {_resume_command(folder)} --finish-now")
        raise
    unfinished.clear()
    return idata


def write_results(
    idata: xr.DataTree, verdict: GroupConvergence | None, unfinished: Unfinished, title: str, executor: Executor | None
) -> None:
    """The tables, the report and the summary. They are written for an interrupted run too, which then raises."""
    from diph_bayes.analysis.cross_validation import held_out_gain
    from diph_bayes.analysis.diagnosis import diagnose_groups
    from diph_bayes.commands.privacy import privacy_notice
    from diph_bayes.grouping.summaries.convergence import group_convergence
    from diph_bayes.report.group_page import write_group_page
    from diph_bayes.report.group_summary import GroupSummary
    from diph_bayes.report.table import node_table, write_csv
    from diph_bayes.results.tree import record_of
    from diph_bayes.running.memory import release_memory
    from diph_bayes.running.parallel import run_tasks
    from diph_bayes.running.progress import say

    folder = unfinished.results
    record = record_of(idata)
    verdict = verdict or group_convergence(idata)
    held_out = None
    interrupted = record.interrupted
    if not (interrupted or verdict.first_look):
        try:
            held_out = held_out_gain(idata, True, executor, unfinished.checkpoints("refit"))
        except KeyboardInterrupt:
            interrupted = True
    say("Checking the model, and writing the tables and the report...")
    release_memory()
    summary = GroupSummary.of(idata, diagnose_groups(idata, verdict), held_out)
    data = summary.draws.all_sets
    written = Written(folder)
    _remove_earlier_tables(written)
    with written.writing(NODES) as path:
        write_csv(path, summary.with_groups(node_table(idata)), ["node"])
    with written.writing(PAIRS) as path:
        write_csv(path, summary.pairs, ["node", "substitute"])
    with written.writing(ALTERNATIVES) as path:
        write_csv(path, summary.alternatives_to_keep(), ["node", "alternative"])
    # The first is mostly compiled code, so the page's complements are counted meanwhile.
    by_set, _ = run_tasks(operator.call, [(summary.sets,), (lambda: summary.clear_complements,)])
    with written.writing(SETS) as sets:
        write_csv(sets, by_set, ["set"] if data.strata is None else ["set", "stratum"])
    release_memory()
    with written.writing(REPORT) as path:
        write_group_page(path, summary, title)
    print(summary, end="\n\n")
    added = 0 if interrupted else verdict.chains_to_add
    if added:
        print(f"To settle more, run: {_resume_command(folder)} --chains {added}\n")
    print(f"Wrote {', '.join([POSTERIOR, *written.new])} to {folder} (seed {record.seed}).", flush=True)
    notice = privacy_notice(data, record.source or {}, sets.name)
    if notice:
        warnings.warn(notice, DataWarning, stacklevel=1)
    if interrupted:
        raise KeyboardInterrupt
