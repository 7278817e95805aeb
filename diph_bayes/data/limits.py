"""The largest inputs that the library accepts."""

from diph_bayes.errors import InputError

MAX_DIMENSION = 64
MAX_BYTES = 2**31
MAX_ARCHIVE_DEPTH = 4
MAX_JSON_DEPTH = 100
MAX_NODES = 5_000_000
MAX_EDGES = 100_000_000
MAX_INCIDENCES = 500_000_000
MAX_SHEET_CELLS = 50_000_000


def check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"The data has more than {limit:,} {what}, which is the limit.")


def check_counts(nodes: int = 0, edges: int = 0, incidences: int = 0) -> None:
    check_limit(nodes, MAX_NODES, "nodes")
    check_limit(edges, MAX_EDGES, "edges")
    check_limit(incidences, MAX_INCIDENCES, "incidences (nodes summed over edges)")


def check_unpacked_size(size: int) -> None:
    check_limit(size, MAX_BYTES, "bytes when unpacked")
