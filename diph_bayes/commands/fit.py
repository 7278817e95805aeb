"""`diph fit`: from a file of sets to a folder of results."""

from __future__ import annotations

import hashlib
import os
import secrets
import sys
import warnings
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diph_bayes._version import __version__
from diph_bayes.commands.folder import (
    COEFFICIENTS,
    MLE,
    NODES,
    POSTERIOR,
    REPORT,
    check_inputs_are_safe,
    check_writable,
    to_overwrite,
)
from diph_bayes.commands.reading import read_from_arguments, reading_options
from diph_bayes.commands.written import LEDGER, Written
from diph_bayes.errors import DataWarning, InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from diph_bayes.data.hypergraph import Hypergraph
    from diph_bayes.paper.fit import Fit


# A random seed is below this: short enough to type again, and large enough that two runs seldom share one.
SEED_LIMIT = 10**9
_SAMPLING = "draws", "tune", "chains", "thin", "method"


def at_least(smallest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < smallest:
            raise ArgumentTypeError(f"must be a whole number, {smallest} or more, not {text!r}")
        return int(text)

    return parse


def add_fit_arguments(parser: ArgumentParser, draws: int = 1000, tune: int | None = None, chains: int = 4) -> None:
    group = parser.add_argument_group("fitting")
    add = group.add_argument

    def dimension(text: str) -> int | str:
        return text if text == "auto" else at_least(0)(text)

    add(
        "--dim",
        metavar="D|auto",
        type=dimension,
        default=3,
        help="the dimension, 0 for independent nodes, or auto to choose by the Hannan-Quinn criterion (default: 3)",
    )
    add("--max-dim", metavar="D", type=at_least(1), default=4, help="the largest that auto tries (default: 4)")
    add("--method", choices=["nuts", "mle", "normal"], default="nuts", help="normal approximates the posterior quickly")
    add("--size-spread", action="store_true", help="let sets vary more in size than the plain model allows")
    add("--seed", metavar="N", type=at_least(0), help="one seed gives one result (default: random, and recorded)")
    add("--draws", metavar="N", type=at_least(1), default=draws, help=f"draws kept in each chain (default: {draws})")
    add("--tune", metavar="N", type=at_least(0), default=tune, help=f"warm-up steps a chain (default: {tune or 500})")
    add("--chains", metavar="N", type=at_least(1), default=chains, help=f"the number of chains (default: {chains})")
    # Scripts may shorten --chains to --c, which --customer and --category would make ambiguous.
    add("--c", dest="chains", type=at_least(1), default=SUPPRESS, help=SUPPRESS)
    add("--thin", metavar="N", type=at_least(1), help="steps between kept draws (default: as many as needed, up to 8)")
    add("--overwrite", action="store_true", help="replace the results already in the folder")


def add_regression_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("regression").add_argument
    add("--scale", action="store_true", help="give each node its own multiple of beta")
    add("--formula", metavar="TERMS", help="regress each node on these, as in 'age + sex'; implies --scale")
    add("--covariates", metavar="FILE", help="a table with a row for each set (default: the columns of the sets' file)")
    add("--add-empty", action="store_true", help="count each row of --covariates that has no set as an empty set")


def input_paths(args: Namespace) -> list[Path]:
    """Whatever any argument names on disk, so that a new flag cannot be forgotten."""
    values = [value for name, value in vars(args).items() if name not in ("out", "formula")]
    texts = [each for value in values for each in (value if isinstance(value, list) else [value])]
    named = ["/dev/stdin" if text == "-" else text for text in texts if isinstance(text, str | Path)]
    return [Path(text) for text in named if os.path.isfile(text) or (text == args.file and os.path.isdir(text))]


def read_for_fitting(args: Namespace, *other_results: str, may_go_on: bool) -> tuple[Hypergraph, str, dict[str, Any]]:
    """Check the output folder, and only then read. Return the data, the file's name, and how it was read.

    Where a run was cut short and `may_go_on`, only the data can tell whether the results there are in the way.
    """
    check_inputs_are_safe(Path(args.out), input_paths(args), *other_results)
    check_writable(Path(args.out), args.overwrite or may_go_on, *other_results)
    hypergraph = read_from_arguments(args)
    name = Path(os.path.abspath(args.file)).name
    if hypergraph.source is not None:
        print(hypergraph.source.describe(), end="\n\n", file=sys.stderr)
    return hypergraph, name, {"file": name, **reading_options(args)}


def report_title(file_name: str) -> str:
    return f"What was found in {file_name}"


def run_fit(args: Namespace) -> None:
    if args.covariates is not None and args.formula is None:
        raise InputError("--covariates needs a --formula that says how to use them, such as 'age + sex'.")
    if args.add_empty and args.covariates is None:
        raise InputError("--add-empty needs --covariates, whose rows say which sets are empty.")
    if args.method == "normal" and (args.scale or args.formula):
        raise InputError("--method normal is for the plain model. With --scale or --formula, use nuts or mle.")
    hypergraph, name, source = read_for_fitting(args, may_go_on=bool(Written(Path(args.out)).unfinished_fit))
    if hypergraph.dates is not None or hypergraph.customers is not None:
        advice = "DiPH knows nothing of seasons or habits, which can pass for repulsion. Try diph groups."
        warnings.warn(advice, DataWarning, stacklevel=1)
    regression: dict[str, Any] = {}
    if args.scale or args.formula is not None:
        hypergraph, covariates = _with_covariates(hypergraph, args)
        regression = {"scale": True, "formula": args.formula, "covariates": covariates}
    analyse(hypergraph, Path(args.out), args, report_title(name), source, regression)


def _with_covariates(hypergraph: Hypergraph, args: Namespace) -> tuple[Hypergraph, pd.DataFrame | None]:
    from diph_bayes.paper.regression.design.files import read_covariates

    if args.covariates is None:
        return hypergraph, None
    covariates = read_covariates(args.covariates, args.edge or ())
    return hypergraph.with_empty_edges(covariates.index) if args.add_empty else hypergraph, covariates


def _check_room(hypergraph: Hypergraph, args: Namespace) -> None:
    from diph_bayes.paper.inference.posterior import check_posterior_fits

    if args.method != "mle":
        least_d = 1 if args.dim == "auto" else min(args.dim, hypergraph.n_nodes)
        check_posterior_fits(hypergraph.n_nodes, least_d, args.chains, args.draws)


def _stamp(hypergraph: Hypergraph, args: Namespace, regression: dict[str, Any]) -> str:
    """It differs between any two fits that differ in more than their seed."""
    options = [getattr(args, name) for name in ("dim", "max_dim", "size_spread", *_SAMPLING)]
    digest = hashlib.sha256(repr((__version__, options, hypergraph.nodes)).encode())
    digest.update(hypergraph.indptr.tobytes() + hypergraph.indices.tobytes())
    if regression:
        from diph_bayes.paper.regression.design.matrix import Design

        design = Design.of(hypergraph, regression["formula"], regression["covariates"])
        digest.update(repr(design.terms).encode() + design.matrix.tobytes())
    return digest.hexdigest()


def _saved_estimate(
    hypergraph: Hypergraph, written: Written, args: Namespace, source: dict[str, Any], regression: dict[str, Any]
) -> tuple[Fit, pd.DataFrame | None, int]:
    """The MLE, the choice of dimension and the seed. The same command, once cut short, goes on from those."""
    from diph_bayes.running.interrupts import uninterrupted
    from diph_bayes.running.progress import say
    from diph_bayes.storage import load, save

    folder = written.folder
    stamp = _stamp(hypergraph, args, regression)
    earlier = written.unfinished_fit
    is_same = earlier.get("stamp") == stamp and args.seed in (None, earlier.get("seed")) and written.is_ours(MLE)
    if is_same and not args.overwrite:
        say(f"Going on with the same fit, which was left unfinished in {folder}. Its chains start again.")
        seed = earlier["seed"]
        if args.dim == "auto":  # the fits in the other dimensions were not kept
            return *_estimate(hypergraph, args, seed, regression), seed
        return load(folder / MLE), None, seed

    check_writable(folder, args.overwrite)
    seed = secrets.randbelow(SEED_LIMIT) if args.seed is None else args.seed
    fit, dimensions = _estimate(hypergraph, args, seed, regression)
    fit.record["source"] = source
    with uninterrupted():
        save(fit, folder / MLE, overwrite=args.overwrite)
        if args.overwrite:
            written.replaceable = to_overwrite(folder)
            written.remove_all_but(MLE)
        written.digests = {}
        written.unfinished_fit = {"stamp": stamp, "seed": seed}
        written.add(MLE)
    return fit, dimensions, seed


def analyse(
    hypergraph: Hypergraph,
    folder: Path,
    args: Namespace,
    title: str,
    source: dict[str, Any],
    regression: dict[str, Any] | None = None,
) -> None:
    """Fit, print and save. Each result is on disk before the next slow step begins.

    `regression` holds any of the keywords `scale`, `formula` and `covariates`.
    """
    from diph_bayes.analysis.covariates import coefficients
    from diph_bayes.analysis.diagnosis import diagnose
    from diph_bayes.report.page import write_report
    from diph_bayes.report.table import write_csv, write_nodes_csv
    from diph_bayes.report.text import summary
    from diph_bayes.results.tree import record_of
    from diph_bayes.running.interrupts import uninterrupted
    from diph_bayes.storage import save

    _check_room(hypergraph, args)
    written = Written(folder)
    fit, dimensions, seed = _saved_estimate(hypergraph, written, args, source, regression or {})
    if dimensions is not None:
        print(f"Choice of dimension by HQIC, best first (0 is independent nodes)\n{dimensions.round(1)}\n")
    print(fit, end="\n\n", flush=True)

    idata = None
    comparison = None
    if args.method != "mle":
        idata = _sample(fit, args, seed, source)
        with uninterrupted():
            written.set_aside(POSTERIOR)
            save(idata, folder / POSTERIOR, overwrite=True)
            written.add(POSTERIOR)
    written.remove_all_but(MLE, POSTERIOR)
    result = fit if idata is None else idata
    diagnosis = diagnose(result)
    with written.writing(NODES) as path:
        write_nodes_csv(path, result, positions=bool(diagnosis.repulsion))
    if fit.regression is not None and fit.regression.design.terms:
        with written.writing(COEFFICIENTS) as path:
            write_csv(path, coefficients(result), ["term", "node"])
    print(summary(result, diagnosis), diagnosis, sep="\n\n", end="\n\n")
    if idata is not None:
        comparison = _compare(idata, fit)
    with written.writing(REPORT) as path:
        write_report(path, fit, idata, diagnosis=diagnosis, comparison=comparison, dimensions=dimensions, title=title)
    saved = [MLE] if idata is None else [MLE, POSTERIOR]
    print(f"Wrote {', '.join(saved + written.new)} to {folder} (seed {seed}).")
    if idata is not None and record_of(idata).interrupted:
        raise KeyboardInterrupt
    (folder / LEDGER).unlink(missing_ok=True)  # nothing adds to a finished fit


def _estimate(
    hypergraph: Hypergraph, args: Namespace, seed: int, regression: dict[str, Any]
) -> tuple[Fit, pd.DataFrame | None]:
    from diph_bayes.analysis.dimension import chosen_fit, dimension_table, fit_dimensions
    from diph_bayes.paper.optimise.mle import fit_mle

    options = {"size_spread": args.size_spread, "seed": seed, "progressbar": True, **regression}
    if args.dim != "auto":
        return fit_mle(hypergraph, args.dim, **options), None
    largest = max(1, min(args.max_dim, hypergraph.n_nodes - 1))
    fits = fit_dimensions(hypergraph, range(1, largest + 1), **options)
    table = dimension_table(fits)
    return chosen_fit(fits, table.index[0]), table


def _sample(fit: Fit, args: Namespace, seed: int, source: dict[str, Any]) -> xr.DataTree:
    from diph_bayes.analysis.dimension import sample_like
    from diph_bayes.results.tree import record_of

    idata = sample_like(fit, seed=seed, **{name: getattr(args, name) for name in _SAMPLING})
    replace(record_of(idata), source=source).attach(idata)
    return idata


def _compare(idata: xr.DataTree, fit: Fit) -> pd.DataFrame | None:
    from diph_bayes import theory

    try:
        table = theory.compare(idata, fit)
    except InputError as error:
        print(f"The asymptotic theory was not compared with the posterior. {error}\n")
        return None
    print(theory.verdict(table), end="\n\n")
    return table
