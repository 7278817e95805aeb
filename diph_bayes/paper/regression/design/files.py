"""Covariates from a file: a table of their own, or further columns of the file that the sets came from."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diph_bayes.data.formats import file_content
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import listing, tidy
from diph_bayes.data.options import Options
from diph_bayes.data.readers.unpacking import unpack
from diph_bayes.data.reading import read
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.facts import BLANK_STRATUM
from diph_bayes.data.tables.table import Table, is_absent
from diph_bayes.errors import DataWarning, InputError, ignoring

if TYPE_CHECKING:
    import pandas as pd


def read_covariates(path: str | os.PathLike[str], keys: Sequence[Any] = ()) -> pd.DataFrame:
    """A table under a header, indexed by the columns `keys` if it has them all, and otherwise by its first."""
    import pandas as pd

    findings = Findings()
    try:
        data, name = unpack(Path(os.path.expanduser(path)), None, findings)
        table = file_content(data, name, Options(header=True), findings)
        if not isinstance(table, Table) or not table.names:
            raise InputError("Covariates must be a table under a header, such as CSV, xlsx or Parquet.")
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    for doubt in findings.warnings:
        warnings.warn(f"In {os.fspath(path)}: {doubt}", DataWarning, stacklevel=2)
    width = len(table.names)
    rows = [[*row[:width], *[None] * (width - len(row))] for row in table.rows() if not all(map(is_absent, row))]
    columns = list(zip(*rows)) or [()] * width
    found = [table.matching(key) if isinstance(key, str) and not key.isdecimal() else [] for key in keys]
    places = [each[0] for each in found] if found and all(found) else [0]
    names = [str(tidy(name)) for name in table.names]
    ids = [[None if is_absent(cell) else tidy(cell) for cell in columns[place]] for place in places]
    index = pd.MultiIndex.from_arrays(ids) if len(ids) > 1 else pd.Index(ids[0], dtype=object)
    frame = pd.DataFrame({number: _column(cells) for number, cells in enumerate(columns)})
    return frame.set_axis(names, axis=1).set_axis(index.set_names([names[place] for place in places]))


def _column(cells: Sequence[Any]) -> pd.Series:
    """Numbers, if all the cells that are filled are numbers."""
    import pandas as pd

    column = pd.Series([None if is_absent(cell) else tidy(cell) for cell in cells], dtype=object).infer_objects()
    if column.dtype.kind != "O":
        return column
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if numbers.count() == column.count() else column


def columns_of_source(data: Hypergraph, columns: Sequence[str]) -> pd.DataFrame:
    """A row for each set. The file is read again with each column as the strata, which are constant within a set."""
    import pandas as pd

    if columns and (data.source is None or data.source.keywords is None):
        raise InputError(
            f"The formula needs {listing(columns)} for each set. Pass covariates=, a DataFrame whose index holds the"
            " sets' ids."
        )
    found = {}
    for name in columns:
        assert data.source is not None
        keywords: dict[str, Any] = dict(data.source.keywords or {}) | {"by": name, "unmeasured": False}
        try:
            with ignoring(DataWarning):  # they were given at the first reading
                again = read(data.source.path, **keywords)
        except InputError as error:
            cause = str(error).splitlines()[0]
            raise InputError(f"The covariate {name!r} cannot be taken from the file of sets. {cause}") from None
        if again.ids != data.ids or again.edges != data.edges or again.strata is None:
            raise InputError(
                f"The covariate {name!r} cannot be taken from {data.source.path}: the sets change when that column is"
                " set aside. Name the columns of the items, or pass covariates= (--covariates)."
            )
        found[name] = _column([None if cell == BLANK_STRATUM else cell for cell in again.strata])
    return pd.DataFrame(found, index=range(data.n_edges))
