"""`diph groups`: from a file of sets to its groups of substitutes and its themes."""

from __future__ import annotations

import secrets
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diph_bayes.commands.fit import at_least, read_for_fitting
from diph_bayes.commands.folder import (
    ALTERNATIVES,
    NODES,
    PAIRS,
    POSTERIOR,
    REPORT,
    SETS,
    free_name,
    our_tables,
    remove_all_but,
)

if TYPE_CHECKING:
    from diph_bayes.data.hypergraph import Hypergraph

_KEYWORDS = ("themes", "unpooled", "given_size", "draws", "tune", "thin", "chains")


def add_evidence_argument(add: Callable[..., Any]) -> None:
    kinds = ["model", "sets", "customers", "names"]
    add(
        "--evidence", action="append", choices=kinds, help="what alternatives go by; repeatable (default: all there is)"
    )


def add_groups_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("fitting", "Whatever is not given is chosen to suit the data.").add_argument
    add("--themes", metavar="K", type=at_least(1), help="the components of the mixture; spare ones do no harm")
    add("--unpooled", metavar="N", type=at_least(2), help="model the N commonest items in full, and pool the rest")
    add("--given-size", action=BooleanOptionalAction, help="whether sets have their size by rule, as teams do")
    add("--seed", metavar="N", type=at_least(0), help="one seed gives one result (default: random, and recorded)")
    add("--draws", metavar="N", type=at_least(1), help="draws kept in each chain")
    add("--tune", metavar="N", type=at_least(0), help="warm-up sweeps in each chain")
    add("--thin", metavar="N", type=at_least(1), help="sweeps between kept draws")
    add("--chains", metavar="N", type=at_least(1), default=4, help="the number of chains (default: 4)")
    # It was short for --chains before --customer and --category came.
    add("--c", dest="chains", type=at_least(1), default=SUPPRESS, help=SUPPRESS)
    add_evidence_argument(add)
    add("--overwrite", action="store_true", help="replace the results already in the folder")


def run_groups(args: Namespace) -> None:
    hypergraph, name, source = read_for_fitting(args, PAIRS)
    if args.evidence:
        from diph_bayes.evidence.combining import checked_kinds

        source["evidence"] = checked_kinds(args.evidence, hypergraph)
    seed = secrets.randbelow(10**9) if args.seed is None else args.seed
    options = {keyword: getattr(args, keyword) for keyword in _KEYWORDS} | {"seed": seed}
    find_groups(hypergraph, Path(args.out), options, name, source, args.overwrite)


def find_groups(
    hypergraph: Hypergraph, folder: Path, options: dict[str, Any], title: str, source: dict[str, Any], overwrite: bool
) -> None:
    """Sample, print and save. The posterior is on disk before anything else begins."""
    from diph_bayes.analysis.cross_validation import held_out_gain
    from diph_bayes.analysis.diagnosis import diagnose_groups
    from diph_bayes.grouping.sampling import sample_and_judge
    from diph_bayes.report.group_page import write_group_page
    from diph_bayes.report.group_summary import GroupSummary
    from diph_bayes.report.table import node_table, write_csv
    from diph_bayes.results.tree import record_of
    from diph_bayes.running.interrupts import uninterrupted
    from diph_bayes.running.memory import release_memory
    from diph_bayes.running.progress import say
    from diph_bayes.storage import save

    idata, verdict = sample_and_judge(hypergraph, **options)
    with uninterrupted():
        release_memory()
        replace(record_of(idata), source=source).attach(idata)
        save(idata, folder / POSTERIOR, overwrite=overwrite)
        remove_all_but(folder, POSTERIOR, PAIRS, *our_tables(folder))
    held_out = None
    if not (interrupted := record_of(idata).interrupted):
        try:
            held_out = held_out_gain(idata, progressbar=True)
        except KeyboardInterrupt:
            interrupted = True
    say("Checking the model, and writing the tables and the report...")
    release_memory()
    summary = GroupSummary.of(idata, diagnose_groups(idata, verdict), held_out)
    write_csv(folder / NODES, summary.with_groups(node_table(idata)), ["node"])
    write_csv(folder / PAIRS, summary.pairs, ["node", "substitute"])
    alternatives = free_name(folder, ALTERNATIVES)
    sets = free_name(folder, SETS)
    write_csv(folder / alternatives, summary.alternatives_to_keep(), ["node", "alternative"])
    write_csv(folder / sets, summary.sets(), ["set"] if hypergraph.strata is None else ["set", "stratum"])
    release_memory()
    write_group_page(folder / REPORT, summary, title)
    print(summary, end="\n\n")
    print(
        f"Wrote {POSTERIOR}, {NODES}, {PAIRS}, {alternatives}, {sets}, {REPORT} to {folder} (seed {options['seed']})."
    )
    if interrupted:
        raise KeyboardInterrupt
