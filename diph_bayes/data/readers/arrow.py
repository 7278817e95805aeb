"""Parquet files, Feather files and Arrow tables, as tables of typed values."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from io import BytesIO
from typing import Any

from diph_bayes.data.limits import MAX_INCIDENCES, check_limit, check_unpacked_size
from diph_bayes.data.options import Options
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.table import Entries, Row, Stored, Table, name_key, nonzero
from diph_bayes.errors import InputError

# A batch becomes Python objects all at once, so a larger one takes more memory, and a smaller one more calls.
_CELLS_A_BATCH = 2**17


def parquet_table(data: bytes, options: Options, findings: Findings) -> Table:
    import pyarrow.parquet as pq

    with _as_damage("Parquet file"):
        file = pq.ParquetFile(BytesIO(data))
        check_unpacked_size(sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)))
        check_limit(file.metadata.num_rows, MAX_INCIDENCES, "rows")
        names = file.schema_arrow.names
        kept = _data_columns(file.schema_arrow, options)
        index = file.read([name for i, name in enumerate(names) if i not in kept], use_threads=False)
        labels = _labels(index)
    findings.detected.append("Parquet")
    size = _batch_size(len(names))
    rows = _rows(lambda: file.iter_batches(batch_size=size, use_threads=False), kept, "Parquet file")
    return Table(rows, [names[i] for i in kept], labels=labels)


def feather_table(data: bytes, options: Options, findings: Findings) -> Table:
    import pyarrow as pa
    from pyarrow import feather

    with _as_damage("Feather file"):
        is_stream = data.startswith(b"\xff\xff\xff\xff")
        table = pa.ipc.open_stream(data).read_all() if is_stream else feather.read_table(pa.BufferReader(data))
        check_unpacked_size(table.get_total_buffer_size())
        table.validate(full=True)
        findings.detected.append("Feather")
        kept = _data_columns(table.schema, options)
        index = table.select(sorted(set(range(table.num_columns)) - set(kept)))
        return replace(arrow_table(table.select(kept)), labels=_labels(index))


def arrow_table(table: Any) -> Table:
    import pyarrow as pa

    def numbers(column: int) -> Entries | None:
        values = table.column(column)
        if pa.types.is_boolean(values.type):
            return nonzero((values.cast(pa.float32()) if values.null_count else values).to_numpy())
        is_number = pa.types.is_integer(values.type) or pa.types.is_floating(values.type)
        return nonzero(values.to_numpy()) if is_number else None

    rows = _rows(lambda: table.to_batches(_batch_size(table.num_columns)), range(table.num_columns), "Arrow table")
    stored = Stored(table.num_rows, numbers, lambda columns: arrow_table(table.select(columns)))
    return Table(rows, table.column_names, stored)


def _data_columns(schema: Any, options: Options) -> list[int]:
    """pandas stores its index as further columns, which are data only when asked for."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    asked = set(map(name_key, options.column_names))
    return [i for i, name in enumerate(schema.names) if name not in index or name_key(name) in asked]


def _labels(index: Any) -> list[Any] | None:
    levels = list(map(_cells, index.columns, index.schema))
    return levels[0] if len(levels) == 1 else list(zip(*levels)) or None


def _cells(column: Any, field: Any) -> list[Any]:
    """pandas stores a period as its ordinal. The unit is in the column's type if pandas has registered that type."""
    cells = column.to_pylist()
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        unit = field.type.freq
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":
        unit = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return cells
    import pandas as pd

    periods = {ordinal: pd.Period(ordinal=ordinal, freq=unit) for ordinal in set(cells) - {None}}
    return list(map(periods.get, cells))


def _batch_size(width: int) -> int:
    return max(_CELLS_A_BATCH // max(width, 8), 1)


def _rows(batches: Callable[[], Iterable[Any]], columns: Sequence[int], what: str) -> Callable[[], Iterator[Row]]:
    def rows() -> Iterator[Row]:
        with _as_damage(what):
            for batch in batches():
                yield from zip(*(_cells(batch.column(i), batch.schema.field(i)) for i in columns))

    return rows


@contextmanager
def _as_damage(what: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"This is not a readable {what}: {error}") from error
