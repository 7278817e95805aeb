"""pandas frames as tables, and the Stata and SAS files that pandas reads."""

import math
from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np

from diph_bayes.data.labels import is_missing
from diph_bayes.data.options import Options
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.table import Entries, Stored, Table, nonzero
from diph_bayes.errors import InputError


def pandas_table(frame: Any) -> Table:
    kinds = set(frame.dtypes)
    # Columns of one plain type are a single array, which is far quicker to slice than the frame.
    is_block = len(kinds) == 1 and all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds)
    block = frame.to_numpy() if is_block else None

    def numbers(column: int) -> Entries | None:
        if block is not None:
            return nonzero(block[:, column])
        values = frame.iloc[:, column].array
        if values.dtype.kind not in "biuf":
            return None
        if hasattr(values, "sp_values") and (is_missing(values.fill_value) or values.fill_value == 0):
            return values.sp_index.indices, values.sp_values
        dense = np.asarray(values)
        return nonzero(values.to_numpy(float, na_value=np.nan) if dense.dtype == object else dense)

    stored = Stored(len(frame), numbers, lambda columns: pandas_table(_dense(frame.iloc[:, columns])))
    return Table(lambda: frame.itertuples(index=False, name=None), list(frame.columns), stored, index_ids(frame))


def index_ids(frame: Any) -> list[Any] | None:
    """The index of a frame or a series, unless it only counts the rows from 0. Other data has none."""
    if not hasattr(frame, "iloc"):
        return None
    index = frame.index
    counts = index.name is None and index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index)))
    return None if counts else index.tolist()


def _dense(frame: Any) -> Any:
    """A sparse column is slow to give up its cells one by one."""
    for column, dtype in enumerate(frame.dtypes):
        if hasattr(dtype, "fill_value"):
            frame = frame.copy(deep=False)
            frame.isetitem(column, np.asarray(frame.iloc[:, column]))
    return frame


def stata_table(data: bytes, options: Options, findings: Findings) -> Table:
    import pandas as pd

    def load() -> Any:
        with pd.read_stata(BytesIO(data), iterator=True) as reader:
            frame = reader.read()
            findings.variable_labels = {name: label for name, label in reader.variable_labels().items() if label}
        return frame

    return _read("Stata", load, findings)


def sas_table(data: bytes, options: Options, findings: Findings) -> Table:
    import pandas as pd

    if data.startswith(b"HEADER RECORD"):
        return _read("SAS", lambda: _transport_frame(data, options.encoding or "utf-8"), findings)
    encoding = options.encoding or "infer"
    return _read("SAS", lambda: pd.read_sas(BytesIO(data), format="sas7bdat", encoding=encoding), findings)


def _transport_frame(data: bytes, encoding: str) -> Any:
    import pandas as pd

    if not data.startswith(b"HEADER RECORD*******LIBRARY") or data.count(b"HEADER RECORD*******MEMBER") > 1:
        raise ValueError("a transport file must be of version 5, and hold one table")
    with pd.read_sas(BytesIO(data), format="xport", encoding=encoding, iterator=True) as reader:
        # pandas takes blanks within the last rows for padding, and so loses those rows.
        reader.nobs = math.ceil(len(data[reader.record_start :].rstrip(b" ")) / reader.record_length)
        return reader.read()


def _read(program: str, load: Callable[[], Any], findings: Findings) -> Table:
    try:
        frame = load()
    except Exception as error:  # damage surfaces as almost any kind of exception
        raise InputError(f"This is not a readable {program} file ({error}). Export it as CSV.") from error
    findings.detected.append(program)
    for name in frame.select_dtypes("floating"):
        # Both programs keep ids as floats, and pandas reads the zero of a SAS transport file as 5e-79.
        values = frame[name].mask(frame[name].abs() < 1e-78, 0)
        whole = values.dropna().mod(1).eq(0).all() and not values.abs().gt(2**53).any()
        frame[name] = values.astype("Int64") if whole else values
    return pandas_table(frame)
