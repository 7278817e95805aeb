"""The hypergraph files of hMETIS: a line of counts, then one edge a line."""

import re
from collections.abc import Iterator
from itertools import islice

from diph_bayes.data.incidences import Incidences, collect
from diph_bayes.data.limits import check_counts
from diph_bayes.data.options import Options
from diph_bayes.data.readers.decoding import numbered_lines
from diph_bayes.data.source import Findings
from diph_bayes.errors import InputError

_COUNTS = re.compile(r"(\d{1,12})\s+(\d{1,12})(?:\s+(0?0|0?1|10|11))?")
# In a shorter file, a first set of two numbers may count the rest by chance.
_FEWEST_EDGES = 5


def fits_hmetis(utf8: bytes) -> bool:
    """Whether the first line counts the rest, over enough lines that chance is unlikely."""
    counts = _COUNTS.fullmatch(next(numbered_lines(utf8, "%"), (0, ""))[1])
    if counts is None or int(counts[1]) < _FEWEST_EDGES:
        return False
    try:
        hmetis_edges(utf8, Options(), Findings())
    except InputError:
        return False
    return True


def hmetis_edges(utf8: bytes, options: Options, findings: Findings) -> Incidences:
    lines = numbered_lines(utf8, "%")
    counts = _COUNTS.fullmatch(next(lines, (0, ""))[1])
    if counts is None:
        raise InputError("An hMETIS file must begin with its numbers of edges and nodes.")
    n_edges = int(counts[1])
    n_nodes = int(counts[2])
    node_weights, edge_weights = divmod(int(counts[3] or 0), 10)
    check_counts(n_nodes, n_edges)
    n_lines = sum(1 for _ in lines)
    expected = n_edges + node_weights * n_nodes
    if n_lines != expected:
        raise InputError(f"The counts of this hMETIS file call for {expected:,} more lines, but there are {n_lines:,}.")

    def edges() -> Iterator[list[str]]:
        for _, line in islice(numbered_lines(utf8, "%"), 1, n_edges + 1):
            yield line.split()[edge_weights:]

    found = collect(edges())
    for label in map(str, found.labels):
        if not (re.fullmatch(r"\d{1,12}", label) and 1 <= int(label) <= n_nodes):
            raise InputError(f"The nodes of this hMETIS file are numbered from 1 to {n_nodes:,}, but one is {label!r}.")
    findings.detected.append("hMETIS")
    if node_weights or edge_weights:
        findings.warnings.append("The weights of the hMETIS file were dropped; the model has none.")
    if unused := n_nodes - len(found.labels):
        findings.notes.append(f"Left out the {unused:,} of {n_nodes:,} nodes that are in no edge.")
    return found
