"""Telling binary files apart by their first bytes: those with a reader, and those that must be exported first."""

import re

from diph_bayes.data.options import Options, option
from diph_bayes.data.readers.arrow import feather_table, parquet_table
from diph_bayes.data.readers.pandas_frames import sas_table, stata_table
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.table import Table
from diph_bayes.errors import InputError

_READ = {
    "parquet": (rb"PAR1.*\0", parquet_table),
    "feather": (rb"ARROW1\0|FEA1.*\0|\xff{4}..[\0-\x0f]\0", feather_table),
    "stata": (rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00.*\x00\x00", stata_table),
    "sas": (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", sas_table),
}
BIOM = (
    "a BIOM table. Export it with biom convert -i FILE -o table.tsv --to-tsv, "
    f"and read that with {option(transpose=True, format='onehot')}"
)
_REFUSED = {
    rb"\$FL[23]@\(#\)|.{0,200}SPSS PORT FILE": (
        "an SPSS file. In SPSS, choose File > Export > CSV Data, and save the value labels"
    ),
    rb"RD[ABX][23]\r?\n|[XB]\n[\x00\x02\x03]\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": (
        'R data. In R, load it and call write.csv(x, "data.csv", row.names = FALSE, na = ""), '
        'or for arules transactions write(x, "data.csv", sep = ",")'
    ),
    rb".{257}ustar[\0 ]": "a tar archive. Unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a 7z, RAR or Zstandard archive. Unpack it first",
    rb"SQLite format 3\0": "an SQLite database. Export the table as CSV",
    rb"\x93NUMPY": "a NumPy array. Pass numpy.load(path) to Hypergraph.from_incidence",
}


def binary_table(data: bytes, suffix: str, options: Options, findings: Findings) -> Table | None:
    """The table of a Parquet, Feather, Stata or SAS file; None for any other kind."""
    if options.format in _READ:
        return _READ[options.format][1](data, options, findings)
    if data.startswith(b"\x89HDF"):
        raise InputError(f"This is {BIOM if suffix == '.biom' else 'an HDF5 file. Export the table as CSV'}.")
    for magic, what in _REFUSED.items():
        if re.match(magic, data[:1024], re.S):
            raise InputError(f"This is {what}.")
    for kind, (magic, reader) in _READ.items():
        if re.match(magic, data[:1024], re.S) or (data.startswith(b"PAR1") and suffix == f".{kind}"):
            return reader(data, options, findings)
    return None
