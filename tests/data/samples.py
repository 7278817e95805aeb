"""Six small baskets, and ways to write and read them."""

import json
import re
import shlex
import warnings
from pathlib import Path

import diph_bayes as db
from diph_bayes.cli import main

SIX = [["tea", "scone"], ["coffee", "cake", "water"], ["tea"], ["coffee", "scone"], ["tea", "cake", "water"]]
SIX.append(["cake", "scone"])
ITEMS = ["tea", "scone", "coffee", "cake", "water"]
NUMBERED = [[str(ITEMS.index(item) + 1) for item in edge] for edge in SIX]


def lines(line, edges=SIX):
    """A line for each edge, from its number and its items."""
    return "".join(f"{line(k, edge)}\n" for k, edge in enumerate(edges, 1))


def long(line, edges=SIX):
    return "".join(f"{line(k, item)}\n" for k, edge in enumerate(edges, 1) for item in edge)


def padded(edge, filler="", between=","):
    return between.join([*edge, filler, filler][:3])


def marks(edge, yes="1", no="0", between=","):
    return between.join(yes if item in edge else no for item in ITEMS)


def sets(edges):
    return [set(edge) for edge in edges]


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def read(content, name="data.csv", **options):
    return sets(db.read(write(name, content), **options))


def inspect(capsys, *words):
    """The edges that the command prints, or None if it refuses; and what it says on standard error."""
    with warnings.catch_warnings(action="always", category=db.DataWarning):
        status = main(["inspect", *words, "--json"])
    out, err = capsys.readouterr()
    assert status in (0, 2)
    return None if status else json.loads(out)["edges"], err


def offered(message):
    """Each command in a refusal, as its arguments, its Python and the first edge that it promises."""
    found = re.findall(r"^  diph inspect (.*)\n    in Python: (.*)\n    first edge: (.*)$", message, re.M)
    return [(shlex.split(words), python, first) for words, python, first in found]
