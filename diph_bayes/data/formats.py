"""Choosing the reader for a file, by what the caller said, its name and its first bytes."""

from pathlib import Path, PurePosixPath

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.options import FILE_TYPES, Options, Unsettled, option
from diph_bayes.data.readers.arff import arff_table, is_arff
from diph_bayes.data.readers.benson import benson_edges, is_benson
from diph_bayes.data.readers.binary import binary_table
from diph_bayes.data.readers.decoding import to_utf8
from diph_bayes.data.readers.delimited import delimited_table, strip_fence
from diph_bayes.data.readers.gmt import gmt_edges, is_gmt
from diph_bayes.data.readers.hmetis import fits_hmetis, hmetis_edges
from diph_bayes.data.readers.json_shapes import json_edges
from diph_bayes.data.readers.json_text import parse_json, starts_like_json
from diph_bayes.data.readers.matrix_market import is_matrix_market, mtx_edges
from diph_bayes.data.readers.orange import basket_edges
from diph_bayes.data.readers.spmf import is_commented_sets, is_spmf, spmf_edges
from diph_bayes.data.readers.workbook import workbook_table
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.headers import apply_header
from diph_bayes.data.tables.layouts import table_edges
from diph_bayes.data.tables.table import Table
from diph_bayes.errors import InputError

_EDGE_READERS = {"spmf": spmf_edges, "hmetis": hmetis_edges, "gmt": gmt_edges, "mtx": mtx_edges, "basket": basket_edges}
_JSON_SUFFIXES = {".json": "json", ".jsonl": "jsonl", ".ndjson": "jsonl", ".hif": "hif"}
_SUFFIXES = {".hgr": "hmetis", ".hmetis": "hmetis", ".gmt": "gmt", ".basket": "basket", ".bsk": "basket"}
_SIGNS = {"arff": is_arff, "mtx": is_matrix_market, "spmf": is_spmf}


def file_edges(data: bytes, name: PurePosixPath, path: Path, options: Options, findings: Findings) -> Incidences:
    """The edges in `data`, which is the file `name` as unpacked from `path`."""
    content = file_content(data, name, options, findings)
    if isinstance(content, Table):
        return table_edges(content, options, findings)
    kind, utf8 = content
    if kind in ("json", "jsonl", "hif"):
        per_line = kind == "jsonl" and not utf8.lstrip().startswith((b"[{", b"[["))
        return json_edges(parse_json(utf8), per_line, options, findings)
    if options.columns or options.fact_columns or options.marks or options.unmeasured or options.prefix_columns:
        raise InputError(f"The {kind} format has no columns to choose, filter by or take marks from.")
    if options.transpose and kind != "mtx":
        raise InputError(f"The {kind} format says where its sets are; leave out {option(transpose=True)}.")
    if kind == "benson":
        return benson_edges(utf8, path, options, findings)
    return _EDGE_READERS[kind](utf8, options, findings)


def file_content(data: bytes, name: PurePosixPath, options: Options, findings: Findings) -> Table | tuple[str, bytes]:
    """The file as a table under its header; or, for a format with a reader of its own, its name and the text."""
    table = binary_table(data, name.suffix, options, findings)
    if table is not None:
        return table
    if options.format == "xlsx" or (name.suffix == ".xlsx" and data.startswith(b"PK")):
        return apply_header(workbook_table(data, options, findings), options, findings)
    utf8 = strip_fence(to_utf8(data, options.encoding, findings))
    kind = options.format if options.format in FILE_TYPES else _kind_of_text(utf8, name, options)
    if kind == "arff":
        return arff_table(utf8, options, findings)
    if kind in ("json", "jsonl", "hif", "benson", *_EDGE_READERS):
        return kind, utf8
    if utf8[:200].lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        raise InputError("This is a web page or XML, not a list of sets. Save the data as CSV, JSON or xlsx.")
    return apply_header(delimited_table(utf8, name.suffix, options, findings), options, findings)


def _kind_of_text(utf8: bytes, name: PurePosixPath, options: Options) -> str:
    if name.suffix in _JSON_SUFFIXES or starts_like_json(utf8):
        return _JSON_SUFFIXES.get(name.suffix, "json")
    # A caller who skips a format's header or picks columns is reading the rest as a plain table.
    if options.skip_rows:
        return "csv"
    if kind := next((kind for kind, fits in _SIGNS.items() if fits(utf8)), None):
        return kind
    if name.suffix in (".arff", ".mtx", ".spmf"):
        return name.suffix[1:]
    if options.columns or options.fact_columns or options.layout in ("long", "list", "onehot"):
        return "csv"
    if name.suffix in _SUFFIXES:
        return _SUFFIXES[name.suffix]
    if name.suffix == ".gmx":
        raise InputError("This is GMX, with a gene set in each column. Transpose it and save it as GMT.")
    if is_benson(utf8, name):
        return "benson"
    if is_gmt(utf8):
        return "gmt"
    if options.layout is None and options.header is None and fits_hmetis(utf8):
        raise Unsettled(
            f"The first line counts the edges and nodes below it, as in hMETIS. Give {option(format='hmetis')}, "
            f"or {option(format='sets')} if it is an edge too.",
            {"format": "hmetis"},
            {"format": "sets"},
        )
    if options.header is None and options.id_column is None and is_commented_sets(utf8):
        return "spmf"
    return "csv"
