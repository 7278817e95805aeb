"""A Matrix Market file, with a row for each edge and a column for each node."""

import re
from io import BytesIO

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.limits import check_counts
from diph_bayes.data.options import Options
from diph_bayes.data.source import Findings
from diph_bayes.errors import InputError

_HEADER = re.compile(
    rb"\s*%%?MatrixMarket\s+matrix\s+(coordinate|array)\s+(pattern|(?:unsigned-)?integer|real|double)\s+(general|symmetric)\s*\n"
    rb"(?:%.*\n\s*)*+(\d{1,12})[ \t]+(\d{1,12})(?:[ \t]+(\d{1,12}))?[ \t]*(?:\n|$)",
    re.I,
)


def is_matrix_market(utf8: bytes) -> bool:
    return bool(re.match(rb"\s*%%?MatrixMarket", utf8, re.I))


def mtx_edges(utf8: bytes, options: Options, findings: Findings) -> Incidences:
    utf8 = utf8.replace(b"\r", b"\n")
    header = _HEADER.match(utf8)
    if header is None:
        raise InputError("A Matrix Market file must declare a general or symmetric real matrix, and then its size.")
    n_edges = int(header[4])
    n_nodes = int(header[5])
    check_counts(n_nodes, n_edges)
    try:
        matrix = _matrix(utf8[header.end() :], header, (n_edges, n_nodes))
    except (ValueError, TypeError) as error:
        raise InputError(f"This is not a readable Matrix Market file: {error}.") from error
    if header[3].lower() == b"symmetric":
        matrix = matrix + matrix.T.tocsr()
        findings.warnings.append("The matrix is symmetric, as a graph's is. Each row was read as an edge.")
    findings.layout = "onehot"
    findings.detected.append("Matrix Market")
    if options.transpose:
        matrix = matrix.T.tocsr()
    edges, nodes = ("Columns", "rows") if options.transpose else ("Rows", "columns")
    findings.notes.append(f"{edges} are edges, and {nodes} are nodes, numbered from 1. Above zero is present.")
    return Incidences(matrix.indptr, matrix.indices, [str(node + 1) for node in range(matrix.shape[1])])


def _matrix(body: bytes, header: re.Match[bytes], shape: tuple[int, int]) -> csr_array:
    # SciPy's own reader can end the process on a damaged file.
    entries = np.loadtxt(BytesIO(body), comments="%", ndmin=2) if body.strip() else np.empty((0, 3))
    if header[3].lower() == b"symmetric" and shape[0] != shape[1]:
        raise ValueError("a symmetric matrix must be square")
    if header[1].lower() == b"array" and header[3].lower() == b"symmetric":
        if entries.size != shape[0] * (shape[0] + 1) // 2:
            raise ValueError(f"its {entries.size:,} entries do not fill a triangle of {shape[0]:,} rows")
        return csr_array((entries.ravel() > 0, np.triu_indices(shape[0])), shape=shape) > 0
    if header[1].lower() == b"array":
        return csr_array(entries.reshape(shape, order="F") > 0)
    if len(entries) != int(header[6] or 0) or entries.shape[1] not in (2, 3):
        raise ValueError(f"it declares {int(header[6] or 0):,} entries, but holds {len(entries):,}")
    places = entries[(entries[:, 2:] > 0).all(axis=1), :2]
    if ((places < 1) | (places > shape) | (places != np.floor(places))).any():
        raise ValueError(f"an entry lies outside its {shape[0]:,} rows and {shape[1]:,} columns")
    return csr_array((np.ones(len(places), dtype=bool), tuple(places.T.astype(np.int64) - 1)), shape=shape)
