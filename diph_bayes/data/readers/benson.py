"""Benson's pair of files: `NAME-nverts.txt` holds the size of each edge, and `NAME-simplices.txt` all the members."""

import re
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from diph_bayes.data.incidences import Incidences, collect
from diph_bayes.data.limits import check_counts
from diph_bayes.data.options import Options
from diph_bayes.data.readers.decoding import to_utf8
from diph_bayes.data.readers.unpacking import unpack
from diph_bayes.data.source import Findings
from diph_bayes.errors import InputError

_PART = re.compile(r"(nverts|simplices)(?=(\.\w+)*$)", re.I)
_OTHER = {"nverts": "simplices", "simplices": "nverts"}


def is_benson(utf8: bytes, name: PurePosixPath) -> bool:
    return bool(_PART.search(name.name)) and not re.search(rb"[^\d\s]|\d[ \t]+\d", utf8)


def benson_edges(utf8: bytes, path: Path, options: Options, findings: Findings) -> Incidences:
    given = options.member or path.name
    part = _PART.search(given)
    if part is None:
        raise InputError("This is half of Benson's format, which needs both NAME-nverts.txt and NAME-simplices.txt.")
    other = given[: part.start()] + _OTHER[part[1].lower()] + given[part.end() :]
    try:
        data, _ = unpack(path, other, Findings()) if options.member else unpack(path.with_name(other), None, Findings())
        partner = to_utf8(data, options.encoding, Findings())
    except InputError as error:
        raise InputError(f"This is half of Benson's format, and needs {other} beside it. {error}") from error
    nverts, simplices = (utf8, partner) if part[1].lower() == "nverts" else (partner, utf8)
    counts = nverts.decode().split()
    members = simplices.decode().split()
    if not all(count.isdecimal() and len(count) < 10 for count in counts):
        raise InputError("In Benson's format, each line of the nverts file must be the size of an edge.")
    indptr = np.cumsum([0, *map(int, counts)])
    if indptr[-1] != len(members):
        raise InputError(f"The nverts file counts {indptr[-1]:,} members, but the simplices file has {len(members):,}.")
    check_counts(edges=len(counts))
    findings.detected.append(f"Benson's format, with {other}")
    return replace(collect([members]), indptr=indptr)
