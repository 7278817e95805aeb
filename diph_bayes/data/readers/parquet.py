"""A Parquet file as a table of typed values."""

from collections.abc import Iterator
from io import BytesIO

from diph_bayes.data.limits import MAX_INCIDENCES, check_limit, check_unpacked_size
from diph_bayes.data.options import Options
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.table import Row, Table, name_key
from diph_bayes.errors import InputError

_CELLS_A_BATCH = 2**17


def parquet_table(data: bytes, options: Options, findings: Findings) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    damage = (pa.ArrowException, OSError, ValueError, OverflowError, LookupError, TypeError, AttributeError)
    try:
        file = pq.ParquetFile(BytesIO(data))
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        size, n_rows = sum(group.total_byte_size for group in groups), file.metadata.num_rows
        names = file.schema_arrow.names
        index = [name for name in (file.schema_arrow.pandas_metadata or {}).get("index_columns", []) if name in names]
    except damage as error:
        raise _damaged(error) from error
    check_unpacked_size(size)
    check_limit(n_rows, MAX_INCIDENCES, "rows")
    # pandas stores its index as further columns, which are data only when asked for.
    asked = set(map(name_key, options.column_names))
    kept = [i for i, name in enumerate(names) if name not in index or name_key(name) in asked]
    findings.detected.append("Parquet")

    def rows() -> Iterator[Row]:
        try:
            for batch in file.iter_batches(batch_size=max(_CELLS_A_BATCH // max(len(names), 8), 1), use_threads=False):
                yield from zip(*(batch.column(i).to_pylist() for i in kept))
        except damage as error:
            raise _damaged(error) from error

    return Table(rows, [names[i] for i in kept])


def _damaged(error: Exception) -> InputError:
    return InputError(f"This is not a readable Parquet file: {error}")
