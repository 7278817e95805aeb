"""`diph groups`: from a file of sets to its groups of substitutes and its themes."""

from __future__ import annotations

import operator
import secrets
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diph_bayes.commands.cluster import add_dask_argument, executor_at
from diph_bayes.commands.fit import SEED_LIMIT, at_least, input_paths, read_for_fitting
from diph_bayes.commands.folder import (
    ALTERNATIVES,
    MLE,
    NODES,
    PAIRS,
    POSTERIOR,
    REPORT,
    SETS,
    free_name,
    our_tables,
    remove_all_but,
)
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
        hypergraph, name, source = read_for_fitting(args, PAIRS)
        if args.evidence:
            from diph_bayes.evidence.combining import checked_kinds

            source["evidence"] = checked_kinds(args.evidence, hypergraph)
        options = {keyword: getattr(args, keyword) for keyword in _KEYWORDS} | {"executor": executor}
        find_groups(hypergraph, Path(args.out), options, name, source, args.overwrite, input_paths(args))


def find_groups(
    hypergraph: Hypergraph,
    folder: Path,
    options: dict[str, Any],
    title: str,
    source: dict[str, Any],
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> None:
    """Sample, print and save. `inputs` are the files that must not change before the run is resumed."""
    from diph_bayes.commands.unfinished import Unfinished, digest_of
    from diph_bayes.grouping.sampling import planned_run

    any_seed = options["seed"] is None
    options = options | {"seed": secrets.randbelow(SEED_LIMIT) if any_seed else options["seed"]}
    run = planned_run(hypergraph, **options)
    run.source = source
    digests = {str(path.resolve()): digest_of(path) for path in inputs if path.is_file()}
    unfinished = Unfinished(folder)
    with unfinished.held():
        unfinished.make_room_for(run, any_seed, overwrite)
        notes = {"title": title, "inputs": digests, "replaces_a_fit": (folder / MLE).exists(), "added": None}
        try:
            unfinished.begin(run, notes)
            finish(run, unfinished, title, overwrite)
        finally:
            if not unfinished.has_work:
                unfinished.clear()


def _resume_command(folder: Path) -> str:
    return f"diph resume {shell_word(f'./{folder}' if str(folder).startswith('-') else str(folder))}"


def finish(
    run: GroupRun, unfinished: Unfinished, title: str, overwrite: bool, more_to_come: bool = False
) -> xr.DataTree:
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
            save(idata, folder / POSTERIOR, overwrite=overwrite)
            remove_all_but(folder, POSTERIOR, PAIRS, *our_tables(folder))
        if record_of(idata).interrupted or not more_to_come:
            write_results(idata, verdict, unfinished, title, run.executor)
    except KeyboardInterrupt:
        if unfinished.has_work:
            say(f"To finish this run: {_resume_command(folder)}")
        raise
    unfinished.clear()
    return idata


def write_results(
    idata: xr.DataTree, verdict: GroupConvergence | None, unfinished: Unfinished, title: str, executor: Executor | None
) -> None:
    """The tables, the report and the summary. They are written for an interrupted run too, which then raises."""
    from diph_bayes.analysis.cross_validation import held_out_gain
    from diph_bayes.analysis.diagnosis import diagnose_groups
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
    remove_all_but(folder, POSTERIOR, PAIRS, *our_tables(folder))
    write_csv(folder / NODES, summary.with_groups(node_table(idata)), ["node"])
    write_csv(folder / PAIRS, summary.pairs, ["node", "substitute"])
    alternatives = free_name(folder, ALTERNATIVES)
    sets = free_name(folder, SETS)
    write_csv(folder / alternatives, summary.alternatives_to_keep(), ["node", "alternative"])
    # The first is mostly compiled code, so the page's complements are counted meanwhile.
    by_set, _ = run_tasks(operator.call, [(summary.sets,), (lambda: summary.clear_complements,)])
    write_csv(folder / sets, by_set, ["set"] if summary.draws.all_sets.strata is None else ["set", "stratum"])
    release_memory()
    write_group_page(folder / REPORT, summary, title)
    print(summary, end="\n\n")
    added = 0 if interrupted else verdict.chains_to_add
    if added:
        print(f"To settle more, run: {_resume_command(folder)} --chains {added}\n")
    print(f"Wrote {POSTERIOR}, {NODES}, {PAIRS}, {alternatives}, {sets}, {REPORT} to {folder} (seed {record.seed}).")
    if interrupted:
        raise KeyboardInterrupt
