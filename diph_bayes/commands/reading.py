"""The reading flags that commands share, and `diph inspect`. Heavy imports wait until a file is read."""

from __future__ import annotations

import json
import sys
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from diph_bayes.data.conditions import parse_where
from diph_bayes.data.options import DATE_FORMATS, FILE_TYPES, LAYOUTS, as_flags
from diph_bayes.errors import InputError

if TYPE_CHECKING:
    from diph_bayes.data.hypergraph import Hypergraph


class _Switch(BooleanOptionalAction):
    """`--flag` and `--no-flag`, gathered in a list."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option_string: Any = None) -> None:
        earlier = getattr(namespace, self.dest) or []
        setattr(namespace, self.dest, [*earlier, not option_string.startswith("--no-")])


_ON = {"action": "append_const", "const": True}
_FLAGS: dict[str, dict[str, Any]] = {
    "format": {"metavar": "F", "help": f"the layout ({', '.join(LAYOUTS)}) or file type ({', '.join(FILE_TYPES)})"},
    "items": {
        "metavar": "COL",
        "help": "a column of items or lists; a pattern ('dx*'); or a field (lines.title)",
    },
    "edge": {"metavar": "COL", "help": "in a long table, a column that identifies the set"},
    "node": {"metavar": "COL", "help": "in a long table, a column that names the item"},
    "by": {"metavar": "COL", "help": "a column that gives each set's stratum, such as its shop or year"},
    "weights": {"metavar": "COL", "help": "the column that says how many times each row occurs"},
    "customer": {"metavar": "COL", "help": "the column that says whose set it is; a blank is a stranger each time"},
    "date": {"metavar": "COL", "help": "the column that says when each set was"},
    "date_format": {"metavar": "F", "help": f"how dates are written: {', '.join(DATE_FORMATS)}, or as in %%d/%%m/%%Y"},
    "name_column": {"metavar": "COL", "help": "the column of items' names, where --node is their code"},
    "category": {"metavar": "COL", "help": "the column of items' categories, in the data or the --names table"},
    "present": {"metavar": "VALUE", "help": "with a column for each item, a cell that says yes; the rest say no"},
    "absent": {"metavar": "VALUE", "help": "with a column for each item, a cell that says no; the rest say yes"},
    "unmeasured": {**_ON, "help": "blank and NA marks mean not measured"},
    "transpose": {"action": _Switch, "help": "whether items are in rows, and sets in columns"},
    "fill_down": {**_ON, "help": "a blank key means the one above, as after merged cells"},
    "prefix_columns": {**_ON, "help": "an item is column=value, for a table of categories"},
    "where": {"metavar": "KEY=VALUE", "help": "keep only matching rows; also !=, <, <=, > and >="},
    "drop": {"metavar": "LABEL", "help": "a label that is not an item, or '' to drop empty sets"},
    "names": {"metavar": "FILE", "help": "names for ids: a table that begins with id and name, or one name a line"},
    "names_columns": {"metavar": ("ID", "NAME"), "nargs": 2, "help": "the columns of the --names table"},
    "names_sheet": {"metavar": "NAME", "help": "the sheet of the --names workbook"},
    "variable_labels": {**_ON, "help": "name the columns of a Stata file by their labels"},
    "aliases": {"metavar": "FILE", "help": "a two-column file of old and new names"},
    "min_count": {"metavar": "N", "type": int, "help": "drop nodes in fewer than N edges"},
    "fold_case": {**_ON, "help": "put labels in lower case"},
    "integer_codes": {**_ON, "help": "read the code 4664.0 as 4664, and merge 541 with 00541"},
    "header": {"action": _Switch, "help": "whether the first row names the columns"},
    "id_column": {"action": _Switch, "help": "whether the first column identifies the rows"},
    "skip_rows": {"metavar": "N", "type": int, "help": "pass over N lines at the top"},
    "subheadings": {"metavar": "N", "type": int, "help": "pass over N rows below the header"},
    "delimiter": {"metavar": "CHAR", "help": "the character between cells, or tab or space"},
    "item_delimiter": {"metavar": "TEXT", "help": "the text between the items within a cell"},
    "encoding": {"metavar": "NAME", "help": "the encoding of a text file, such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "member": {"metavar": "NAME", "help": "the file within a zip archive"},
}
_REPEATABLE = ("items", "edge", "node", "by", "present", "absent", "where", "drop")
# Abbreviations that scripts may rely on, though another flag starts the same way.
_ABBREVIATIONS = {
    "aliases": ["--a"],
    "format": ["--for", "--form"],
    "where": ["--w"],
    "names": ["--na", "--nam", "--name"],
    "names_columns": ["--names-"],
    "present": ["--p", "--pr", "--pre"],
}


def add_reading_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="the sets: CSV, JSON, xlsx or another --format, or a folder of like files"
    )
    about = f"Whatever is not given is detected. These may be repeated: --{', --'.join(_REPEATABLE)}."
    group = parser.add_argument_group("reading", about)
    for name, settings in _FLAGS.items():
        # Every use is kept, so that a later one never replaces an earlier one unseen.
        group.add_argument(f"--{name.replace('_', '-')}", **{"action": "append", **settings})
    for name, flags in _ABBREVIATIONS.items():
        group.add_argument(*flags, dest=name, action="append", nargs=_FLAGS[name].get("nargs"), help=SUPPRESS)


def reading_options(args: Namespace) -> dict[str, Any]:
    """The reading flags that were given, as JSON-ready keywords of `read`."""
    options: dict[str, Any] = {}
    for name in _FLAGS:
        given = getattr(args, name, None) or []
        values = [value for place, value in enumerate(given) if value not in given[:place]]
        if len(values) > 1 and name not in _REPEATABLE:
            flags = " ".join(as_flags({name: value}) for value in values)
            raise InputError(f"--{name.replace('_', '-')} takes one value, but got {flags}.")
        if values:
            options[name] = _one_or_all(values)
    conditions = parse_where(options.get("where"))
    if conditions and all(condition.operator == "=" for condition in conditions):
        options["where"] = {condition.column: _one_or_all(condition.values) for condition in conditions}
    return options


def _one_or_all(values: Sequence[Any]) -> Any:
    return list(values) if len(values) > 1 else values[0]


def read_from_arguments(args: Namespace) -> Hypergraph:
    from diph_bayes.data.reading import read

    return read(args.file, **reading_options(args))


def run_inspect(args: Namespace) -> None:
    """Print what was read: as a description, or with `args.json` as the nodes and edges themselves."""
    hypergraph = read_from_arguments(args)
    if getattr(args, "json", False):
        found: dict[str, Any] = {"nodes": hypergraph.nodes, "edges": hypergraph.edges}
        if hypergraph.strata is not None:
            found["strata"] = hypergraph.strata
        if hypergraph.customers is not None:
            found["customers"] = hypergraph.customers
        if hypergraph.dates is not None:
            found["dates"] = [when and when.isoformat() for when in hypergraph.dates.tolist()]
        if hypergraph.categories is not None:
            found["categories"] = list(hypergraph.categories.items())
        if hypergraph.unmeasured:
            found["unmeasured"] = list(hypergraph.unmeasured.items())
        print(json.dumps(found, default=str))
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(_describe(hypergraph).encode(encoding, "backslashreplace").decode(encoding))


def _describe(hypergraph: Hypergraph) -> str:
    from diph_bayes.data.labels import listing
    from diph_bayes.data.source import aligned

    sizes = hypergraph.sizes()
    degrees = hypergraph.degrees()
    lines = [
        ("Edges", f"{hypergraph.n_edges:,}, of which {(sizes == 0).sum():,} empty"),
        ("Nodes", f"{hypergraph.n_nodes:,}, of which {(degrees == 1).sum():,} in just one edge"),
    ]
    if hypergraph.ids:
        lines.append(("Ids", listing(hypergraph.ids, 3)))
    if strata := Counter(hypergraph.strata or ()):
        largest = ", ".join(f"{name!r} ({count:,})" for name, count in strata.most_common(12))
        lines.append(("Strata", f"{len(strata):,}: {largest}{', ...' if len(strata) > 12 else ''}"))
    if categories := Counter((hypergraph.categories or {}).values()):
        kinds = listing(name for name, _ in categories.most_common())
        lines.append(("Category", f"{len(categories):,}, for {categories.total():,} nodes: {kinds}"))
    for name, nodes in list(hypergraph.unmeasured.items())[:12]:
        lines.append(("Lacking", f"{name!r} did not measure {listing(nodes)}"))
    if sizes.any():
        commonest = (-degrees).argsort(kind="stable")[:5]
        lines += [
            ("Sizes", f"{sizes.min()} to {sizes.max()}, mean {sizes.mean():.2f}"),
            ("Commonest", ", ".join(f"{hypergraph.nodes[i]!r} ({degrees[i]:,})" for i in commonest)),
        ]
        first = hypergraph.take(range(min(3, hypergraph.n_edges))).edges
        lines += [(f"Edge {number}", listing(edge) or "empty") for number, edge in enumerate(first, 1)]
    source = hypergraph.source.describe(most=sys.maxsize) if hypergraph.source else ""
    return f"{source}\n\n{aligned(lines)}"
