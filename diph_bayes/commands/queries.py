"""`diph lookup`, `diph complete` and `diph simulate`: questions to a saved result."""

from __future__ import annotations

import csv
import json
import sys
import unicodedata
import warnings
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diph_bayes.commands.fit import at_least
from diph_bayes.commands.folder import load_result
from diph_bayes.commands.groups import add_evidence_argument
from diph_bayes.errors import DataWarning, FitWarning, InputError

if TYPE_CHECKING:
    from diph_bayes.paper.fit import Result
    from diph_bayes.results.draws import Draws

# Sampling from a draw has a set-up cost, so many sets share each one. Too few would understate the uncertainty.
_MOST_POSTERIOR_DRAWS = 500
# The least that Python needs for a set of one node, in a list.
_BYTES_A_SET = 56
_UNCONVERGED = "This fit did not converge on every quantity; its report says which answers can be used."


def add_lookup_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the --out folder of diph groups")
    parser.add_argument("node", metavar="NODE", help="the item")
    parser.add_argument("other", metavar="OTHER", nargs="?", help="another, to show all that is known of the pair")
    parser.add_argument("--top", metavar="N", type=at_least(1), default=5, help="how many of each to show (default: 5)")
    parser.add_argument("--within-category", action="store_true", help="offer only items of the same category")
    add_evidence_argument(parser.add_argument)
    _add_among(parser)


def _add_among(parser: ArgumentParser) -> None:
    parser.add_argument("--among", metavar="FILE", type=Path, help="the only items to offer, one a line")
    parser.add_argument("--include-ended", action="store_true", help="also offer items that are no longer sold")


def _add_at(parser: ArgumentParser) -> None:
    about = "after a fit with --formula, a covariate's value; repeat it for each"
    parser.add_argument("--at", metavar="NAME=VALUE", action="append", default=[], help=about)


def add_complete_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the --out folder of diph fit or diph groups")
    parser.add_argument("nodes", metavar="NODE", nargs="+", help="the nodes already in the set")
    parser.add_argument("--top", metavar="N", type=at_least(1), default=10, help="how many to show (default: 10)")
    _add_among(parser)
    _add_at(parser)
    # Scripts may shorten --among to --a, which --at would make ambiguous.
    parser.add_argument("--a", dest="among", type=Path, default=SUPPRESS, help=SUPPRESS)


def add_simulate_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the --out folder of diph fit or diph groups")
    parser.add_argument("-n", metavar="N", type=at_least(0), required=True, help="the number of sets")
    parser.add_argument("--size", metavar="K", type=at_least(0), help="give every set K nodes")
    parser.add_argument("--given", metavar="NODE", nargs="+", default=[], help="nodes that every set holds")
    parser.add_argument("--seed", metavar="N", type=at_least(0), help="one seed gives one result")
    parser.add_argument("--json", action="store_true", help="print a JSON list a line, rather than CSV")
    _add_at(parser)


def _labels(typed: Sequence[str], nodes: Sequence[Any]) -> list[Any]:
    """The shell gives text, in any case, though labels may be numbers. What matches nothing is left to be refused."""
    by_text = {str(node): node for node in nodes} | {node: node for node in nodes if isinstance(node, str)}
    folded = Counter(text.casefold() for text in by_text)
    by_fold = {text.casefold(): node for text, node in by_text.items() if folded[text.casefold()] == 1}

    def label_of(text: str) -> Any:
        if text in by_text:
            return by_text[text]
        neat = unicodedata.normalize("NFC", text.strip())
        if neat in by_text:
            return by_text[neat]
        return by_fold.get(neat.casefold(), text)

    return [label_of(text) for text in typed]


def _among(path: Path | None, nodes: Sequence[Any]) -> list[Any] | None:
    """Each line is an item. A spreadsheet may have quoted it, or put the apostrophe of our own tables before it."""
    from diph_bayes.data.readers.decoding import to_utf8
    from diph_bayes.data.readers.unpacking import unpack
    from diph_bayes.data.source import Findings

    if path is None:
        return None
    findings = Findings()
    try:
        text = to_utf8(unpack(path, None, findings)[0], None, findings).decode()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for doubt in findings.warnings:
        warnings.warn(f"In {path}: {doubt}", DataWarning, stacklevel=1)
    lines = [line for line in text.splitlines() if line.strip()]
    if not lines:
        raise InputError(f"{path} lists no items.")
    known = set(nodes)
    cells = [next(csv.reader([line.strip()]))[0] if line.lstrip().startswith('"') else line for line in lines]
    readings = zip(_labels(lines, nodes), _labels([cell.removeprefix("'") for cell in cells], nodes))
    return [bare if whole not in known and bare in known else whole for whole, bare in readings]


def _covariate_values(settings: Sequence[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or values.setdefault(name, value) != value:
            raise InputError(f"--at takes NAME=VALUE, once for each covariate, as in --at age=60; not {setting!r}.")
    return values


def _open(folder: Path, at: Sequence[str]) -> tuple[Result, Draws]:
    from diph_bayes.analysis.covariates import at_covariates
    from diph_bayes.analysis.models import draws_of

    result = load_result(folder)
    if at:
        result = at_covariates(result, _covariate_values(at))
    draws = draws_of(result)
    if not draws.converged:
        warnings.warn(_UNCONVERGED, FitWarning, stacklevel=2)
    return result, draws


def run_lookup(args: Namespace) -> None:
    from diph_bayes.evidence.alternatives import recorded_evidence
    from diph_bayes.grouping.draws import GroupDraws
    from diph_bayes.grouping.samples import is_grouped
    from diph_bayes.report.lookup import lookup, lookup_pair

    result = load_result(args.folder)
    if not is_grouped(result):
        raise InputError(
            f"lookup needs the folder of diph groups, but {args.folder} holds a fit of DiPH. Its report lists the"
            " strongest substitutes, and diph complete takes it."
        )
    draws = GroupDraws.of(result)
    labels = _labels([args.node] if args.other is None else [args.node, args.other], draws.nodes)
    among = _among(args.among, draws.nodes)
    evidence = recorded_evidence(draws, args.evidence)
    if args.other is None:
        print(lookup(evidence, labels[0], args.top, draws.may_offer(among, args.include_ended), args.within_category))
    else:
        print(lookup_pair(evidence, *labels))
    if not draws.converged:
        warnings.warn(_UNCONVERGED, FitWarning, stacklevel=2)


def run_complete(args: Namespace) -> None:
    from diph_bayes.analysis.completion import complete
    from diph_bayes.report.text import printable

    result, draws = _open(args.folder, args.at)
    among = _among(args.among, draws.nodes)
    table = complete(result, _labels(args.nodes, draws.nodes), args.top, among=among, include_ended=args.include_ended)
    print(table.rename(index=printable).to_string(float_format="{:.3g}".format))


def run_simulate(args: Namespace) -> None:
    import numpy as np

    from diph_bayes.running.memory import check_memory

    check_memory(f"{args.n:,} sets", args.n * _BYTES_A_SET, "Draw fewer at a time.")
    draws = _open(args.folder, args.at)[1]
    rng = np.random.default_rng(args.seed)
    given = _labels(args.given, draws.nodes)
    if len(draws) == 1:
        edges = draws.sample(0, args.n, args.size, given, rng)
    else:
        chosen, counts = np.unique(rng.choice(draws.spaced(_MOST_POSTERIOR_DRAWS), args.n), return_counts=True)
        edges = [edge for k, n in zip(chosen, counts) for edge in draws.sample(k, n, args.size, given, rng)]
        rng.shuffle(edges)  # type: ignore[arg-type]
    if args.json:
        sys.stdout.writelines(json.dumps(edge, default=str) + "\n" for edge in edges)
    else:
        # A file or another program gets the labels unaltered.
        output = sys.stdout if sys.stdout.isatty() else getattr(sys.stdout, "unescaped", sys.stdout)
        csv.writer(output, lineterminator="\n").writerows(edges)
