"""The transaction files of SPMF: plain, with names, with utilities, or of sequences."""

import re
from collections.abc import Iterator
from itertools import islice

from diph_bayes.data.incidences import Incidences, collect
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.readers.decoding import numbered_lines
from diph_bayes.data.source import Findings
from diph_bayes.errors import InputError

_COMMENTS = "#%@"
_ITEMS = re.compile(r"[\d\s]*")
_UTILITIES = re.compile(r"([\d ]+):-?[\d.]+:([-\d. ]+)(:\d+)?")
_SEQUENCE = re.compile(r"[-\d<> ]+ -1 +-2")


def is_spmf(utf8: bytes) -> bool:
    if re.search(rb"(?:^|[\r\n])@(CONVERTED_FROM_|ITEM=-?\d+=)", utf8[: 2**16]):
        return True
    lines = [line for _, line in islice(numbered_lines(utf8, _COMMENTS), 100)]
    if not lines or all(map(_SEQUENCE.fullmatch, lines)):
        return bool(lines)
    # A time of day has two colons as well, but never several items before them.
    parts = [_UTILITIES.fullmatch(line) for line in lines]
    return all(p and len(p[1].split()) == len(p[2].split()) for p in parts) and any(" " in line for line in lines)


def is_commented_sets(utf8: bytes) -> bool:
    """Whether sets of numbers stand among comments, none of which has a word for each of their columns."""
    lines = [line.split() for _, line in islice(numbered_lines(utf8), 200)]
    rows = [words for words in lines if words[0][0] not in _COMMENTS]
    sizes = set(map(len, rows))
    comments = [words for words in lines if words[0][0] in _COMMENTS]
    if not comments or sizes <= {2} or any(sizes in ({len(words)}, {len(words) - 1}) for words in comments):
        return False
    return all(all(map(str.isdecimal, row)) and (len(sizes) > 1 or len(set(row)) == len(row)) for row in rows)


def spmf_edges(utf8: bytes, options: Options, findings: Findings) -> Incidences:
    findings.detected.append("SPMF")
    losses: dict[str, None] = {}

    def edges() -> Iterator[list[str]]:
        for number, line in numbered_lines(utf8, _COMMENTS):
            if _ITEMS.fullmatch(line):
                yield line.split()
            elif parts := _UTILITIES.fullmatch(line):
                losses["The utilities of the SPMF file were dropped; the model sees only the items."] = None
                yield parts[1].split()
            elif not _SEQUENCE.fullmatch(line):
                raise InputError(f"Line {number:,} is not a transaction in SPMF's format: {line[:60]!r}.")
            elif options.format == "spmf":
                losses["Each SPMF sequence was read as one set, so its order was dropped."] = None
                yield [word for word in line.split() if word.isdecimal()]
            else:
                sets = {"format": "spmf"}
                raise Unsettled(f"This is an SPMF file of sequences. For sets, give {option(**sets)}.", sets)

    found = collect(edges())
    findings.warnings += losses
    findings.names = {key.decode(): name.decode() for key, name in re.findall(rb"@ITEM=(\d+)=([^\r\n]+)", utf8)}
    return found
