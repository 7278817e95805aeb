"""The largest inputs that the library accepts.

They are round numbers, meant to turn a mistaken or damaged input into a message before it exhausts time or memory.
"""

from diph_bayes.errors import InputError

# The kernels are compiled for each d, and factorising a d x d matrix takes time that grows as its cube.
MAX_DIMENSION = 64
# A file is held whole in memory, and more than once while it is decoded.
MAX_BYTES = 2**31
# Real files are packed once or twice, whereas an archive can be made to hold itself.
MAX_ARCHIVE_DEPTH = 4
# The parser recurses at each level, so this stays well within Python's limit on recursion.
MAX_JSON_DEPTH = 100
# Each label is a Python object, and a key in several dictionaries.
MAX_NODES = 5_000_000
# Both fit in 32-bit positions, and at these limits `indptr` and `indices` take 0.8 and 2 GB.
MAX_EDGES = 100_000_000
MAX_INCIDENCES = 500_000_000
# A sheet is held whole, with a Python string for each cell.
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
