"""One row a node, as a DataFrame and as `nodes.csv`."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from diph_bayes.core.simulate import normalise_rows
from diph_bayes.files import atomic_path
from diph_bayes.grouping.draws import GroupDraws, is_grouped
from diph_bayes.results.diph_draws import DiphDraws
from diph_bayes.results.fit import Fit
from diph_bayes.results.summaries import node_index, summarise
from diph_bayes.results.tree import Result, posterior_group

# What a spreadsheet would run as a formula, also after a separator that its locale may split on.
_FORMULA = re.compile(r"(^|(?<=[;\t\r\n]))(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])")
# What it would silently rewrite as another number, or as a date.
_REWRITTEN = re.compile(r"0\d+|\d{12,}|\d+(\.\d+)?[eE][+-]?\d+|\d+[-/:]\d+([-/:]\d+)?")


def node_table(idata: Result, positions: bool = True) -> pd.DataFrame:
    """Count, inclusion probability, alpha and position, with 90% intervals for a posterior.

    `angle_sd` is the root mean square angle, in degrees, between a node's draws and their mean.
    """
    if is_grouped(idata):
        grouped = GroupDraws.of(idata)
        counts = {"count": grouped.hypergraph.degrees()}
        return pd.DataFrame(counts | summarise("inclusion", grouped.inclusion, 0.9), node_index(grouped.nodes))
    draws = DiphDraws.of(idata)
    if isinstance(idata, Fit):
        inclusion = idata.distribution.marginals()[None]
    else:
        inclusion = posterior_group(idata)["inclusion"].values.reshape(len(draws), -1)
    columns = (
        {"count": draws.hypergraph.degrees()}
        | summarise("inclusion", inclusion, 0.9)
        | summarise("alpha", draws.alpha, 0.9)
    )
    if positions:
        mean = normalise_rows(draws.aligned_V.mean(axis=0))
        columns |= {f"V{axis}": column for axis, column in enumerate(mean.T)}
        if len(draws) > 1:
            angles = np.arccos(np.minimum(abs(np.einsum("knd,nd->kn", draws.aligned_V, mean)), 1))
            columns["angle_sd"] = np.degrees(np.sqrt(np.mean(angles**2, axis=0)))
    return pd.DataFrame(columns, node_index(draws.nodes))


def as_spreadsheet_text(label: object) -> str:
    if isinstance(label, int | float):
        return str(label)
    return f"'{label}" if _REWRITTEN.fullmatch(str(label)) else _FORMULA.sub("'", str(label))


def write_csv(
    path: str | os.PathLike[str], table: pd.DataFrame, labels: Iterable[str], overwrite: bool = False
) -> None:
    """Write a table for spreadsheets, keeping the columns named in `labels` as text."""
    table = table.assign(**{name: list(map(as_spreadsheet_text, table[name].tolist())) for name in labels})
    options: dict[str, Any] = {"encoding": "utf-8-sig", "errors": "backslashreplace", "lineterminator": "\r\n"}
    with atomic_path(path, overwrite=overwrite) as scratch:
        table.to_csv(scratch, index=False, float_format="%.8g", **options)


def write_nodes_csv(
    path: str | os.PathLike[str], idata: Result, *, positions: bool = True, overwrite: bool = False
) -> None:
    write_csv(path, node_table(idata, positions).reset_index(), ["node"], overwrite)
