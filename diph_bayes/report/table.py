"""One row a node, as a DataFrame and as `nodes.csv`."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.labels import is_missing
from diph_bayes.files import atomic_path
from diph_bayes.paper.fit import Result
from diph_bayes.results.summaries import category_column, node_index

# What a spreadsheet would run as a formula, also after a separator that its locale may split on.
_FORMULA = re.compile(r"(^|(?<=[;\t\r\n]))(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])")
# What it would silently rewrite as another number, or as a date.
_REWRITTEN = re.compile(r"0\d+|\d{12,}|\d+(\.\d+)?[eE][+-]?\d+|\d+[-/:]\d+([-/:]\d+)?")
# Spreadsheets keep this many significant digits, and would round a longer numeric label.
_SPREADSHEET_DIGITS = 15


def node_table(idata: Result, positions: bool = True) -> pd.DataFrame:
    """Count, inclusion probability, alpha and position, with 90% intervals for a posterior.

    `angle_sd` is the root mean square angle, in degrees, between a node's draws and their mean.
    """
    draws = draws_of(idata)
    columns = {"count": draws.hypergraph.degrees()} | draws.node_columns(positions)
    return pd.DataFrame(columns | category_column(draws.hypergraph, range(len(draws.nodes))), node_index(draws.nodes))


def as_spreadsheet_text(label: object) -> str:
    if is_missing(label):
        return ""
    if isinstance(label, int | float):
        return f"'{label}" if abs(label) >= 10**_SPREADSHEET_DIGITS else str(label)
    return f"'{label}" if _REWRITTEN.fullmatch(str(label)) else _FORMULA.sub("'", str(label))


def write_csv(
    path: str | os.PathLike[str], table: pd.DataFrame, labels: Iterable[str], overwrite: bool = False
) -> None:
    """Write a table for spreadsheets, keeping the columns named in `labels` as text."""
    labels = [*labels, *table.columns.intersection(["category"])]
    table = table.assign(**{name: list(map(as_spreadsheet_text, table[name].tolist())) for name in labels})
    # pandas' own float_format makes several Python calls for every cell.
    numbers = [name for name in table if table[name].dtype in (np.float32, np.float64)]
    table = table.assign(**{name: ["" if x != x else f"{x:.8g}" for x in table[name].tolist()] for name in numbers})
    options: dict[str, Any] = {"encoding": "utf-8-sig", "errors": "backslashreplace", "lineterminator": "\r\n"}
    with atomic_path(path, overwrite=overwrite) as scratch:
        table.to_csv(scratch, index=False, float_format="%.8g", **options)


def write_nodes_csv(
    path: str | os.PathLike[str], idata: Result, *, positions: bool = True, overwrite: bool = False
) -> None:
    write_csv(path, node_table(idata, positions).reset_index(), ["node"], overwrite)
