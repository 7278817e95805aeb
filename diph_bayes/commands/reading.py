"""The reading flags that commands share, and `diph inspect`. Heavy imports wait until a file is read."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import TYPE_CHECKING, Any

from diph_bayes.data.options import FILE_TYPES, LAYOUTS
from diph_bayes.errors import InputError

if TYPE_CHECKING:
    from diph_bayes.data.hypergraph import Hypergraph

_FLAGS: dict[str, dict[str, Any]] = {
    "format": {"metavar": "F", "help": f"the layout ({', '.join(LAYOUTS)}) or file type ({', '.join(FILE_TYPES)})"},
    "items": {"metavar": "FIELD", "help": "the column or field whose cells each hold a list"},
    "edge": {"metavar": "COL", "help": "in a long table, the column that names the set"},
    "node": {"metavar": "COL", "help": "in a long table, the column that names the item"},
    "where": {"metavar": "KEY=VALUE", "action": "append", "help": "keep only matching rows; may be repeated"},
    "aliases": {"metavar": "FILE", "help": "a two-column file of old and new names"},
    "min_count": {"metavar": "N", "type": int, "help": "drop nodes in fewer than N edges"},
    "fold_case": {"action": "store_true", "default": None, "help": "put labels in lower case"},
    "header": {"action": BooleanOptionalAction, "help": "whether the first row names the columns"},
    "id_column": {"action": BooleanOptionalAction, "help": "whether the first column identifies the rows"},
    "skip_rows": {"metavar": "N", "type": int, "help": "pass over N lines at the top"},
    "delimiter": {"metavar": "CHAR", "help": "the character between cells, or tab or space"},
    "item_delimiter": {"metavar": "CHAR", "help": "the character between the items within a cell"},
    "encoding": {"metavar": "NAME", "help": "the encoding of a text file, such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "member": {"metavar": "NAME", "help": "the file within a zip archive"},
}


def add_reading_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the sets: CSV, JSON, HIF, xlsx or Parquet, zipped or not")
    group = parser.add_argument_group("reading", "Whatever is not given is detected.")
    for name, settings in _FLAGS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)


def reading_options(args: Namespace) -> dict[str, Any]:
    """The reading flags that were given, as JSON-ready keywords of `read`."""
    options = {name: getattr(args, name) for name in _FLAGS if getattr(args, name, None) is not None}
    if "where" in options:
        options["where"] = _conditions(options["where"])
    return options


def _conditions(flags: list[str]) -> dict[str, str | list[str]]:
    wanted: dict[str, list[str]] = {}
    for flag in flags:
        key, equals, value = flag.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--where takes KEY=VALUE, as in --where cuisine=chinese, not {flag!r}.")
        wanted.setdefault(key.strip(), []).append(value)
    return {key: values if len(values) > 1 else values[0] for key, values in wanted.items()}


def read_from_arguments(args: Namespace) -> Hypergraph:
    from diph_bayes.data.reading import read

    return read(args.file, **reading_options(args))


def run_inspect(args: Namespace) -> None:
    """Print what was read: as a description, or with `args.json` as the nodes and edges themselves."""
    hypergraph = read_from_arguments(args)
    if getattr(args, "json", False):
        print(json.dumps({"nodes": hypergraph.nodes, "edges": hypergraph.edges}, default=str))
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(_describe(hypergraph).encode(encoding, "backslashreplace").decode(encoding))


def _describe(hypergraph: Hypergraph) -> str:
    from diph_bayes.data.labels import listing
    from diph_bayes.data.source import aligned

    sizes, degrees = hypergraph.sizes(), hypergraph.degrees()
    lines = [
        ("Edges", f"{hypergraph.n_edges:,}, of which {(sizes == 0).sum():,} empty"),
        ("Nodes", f"{hypergraph.n_nodes:,}, of which {(degrees == 1).sum():,} in just one edge"),
    ]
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
