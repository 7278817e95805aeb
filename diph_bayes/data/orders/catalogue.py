"""The name and the category of each item, from the columns beside its code."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, label_text, plain, tidy
from diph_bayes.data.options import Options
from diph_bayes.data.orders.coded import Coded
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.table import Table, is_blank


def item_columns(table: Table, options: Options) -> list[Coded]:
    """The columns of `name_column` and `category`, without those that are left to the table of names."""
    asked = {keyword: column for keyword in ("name_column", "category") for column in options.asked(keyword)}
    return [
        Coded(table, table.find(column, keyword), keyword)
        for keyword, column in asked.items()
        if not options.has_names or table.matching(column)
    ]


def with_catalogue(
    found: Incidences, columns: Sequence[Coded], nodes: NDArray[np.int32], labels: Sequence[Any], findings: Findings
) -> Incidences:
    """`nodes` gives each row's place in `labels`. The names go to `findings`, to be applied as any others are."""
    for column in columns:
        codes, values = column.cleaned(described)
        commonest, n_varied = _commonest(nodes, codes, len(values))
        chosen = {labels[node]: values[code] for node, code in commonest.items() if labels[node] is not None}
        if not chosen:
            findings.warnings.append(f"{column.name!r} is blank in every row, so it was not used.")
        if n_varied:
            varied = counted(n_varied, "item")
            findings.notes.append(f"{column.name!r} varies within {varied}; each took its commonest.")
        if column.keyword == "category":
            found = replace(found, categories=chosen)
        else:
            findings.names = {label_text(label): label_text(name) for label, name in chosen.items()}
            findings.has_name_column = True
    return found


def described(cell: Any) -> Label | None:
    """A name or a category, or None for a gap. Only NA as R writes it is one, since a bread may be called NAN."""
    cell = tidy(plain(cell))
    if is_blank(cell) or cell in ("NA", "nan", "NaN", "NULL", "null", "N/A", "#N/A"):
        return None
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _commonest(nodes: NDArray[np.int32], codes: NDArray[np.int32], n_codes: int) -> tuple[dict[int, int], int]:
    """Each node's commonest code, the earlier met in a tie; and the number of nodes that have several."""
    given = codes >= 0
    pairs, counts = np.unique(nodes[given].astype(np.int64) * n_codes + codes[given], return_counts=True)
    owners, values = np.divmod(pairs[np.argsort(-counts, kind="stable")], max(n_codes, 1))
    distinct, first, n_values = np.unique(owners, return_index=True, return_counts=True)
    return dict(zip(distinct.tolist(), values[first].tolist())), int((n_values > 1).sum())
