"""Reading a hypergraph from a file."""

import csv
import json
import os
import zipfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from diph_bayes.data.hypergraph import Hypergraph


def read(
    path: str | os.PathLike[str],
    *,
    items: str | None = None,
    where: Mapping[str, Any] | None = None,
    min_count: int = 1,
) -> Hypergraph:
    """Read JSON records, or one set a line, from a file or a zip archive."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            text = archive.read(archive.namelist()[0]).decode()
    else:
        text = Path(path).read_text(encoding="utf-8")
    if items is None:
        edges = [[cell.strip() for cell in row if cell.strip()] for row in csv.reader(text.splitlines()) if row]
    else:
        edges = [row[items] for row in json.loads(text) if all(row[k] == v for k, v in (where or {}).items())]
    counts = Counter(label for edge in edges for label in set(edge))
    kept = [[label for label in edge if counts[label] >= min_count] for edge in edges]
    return Hypergraph(after for before, after in zip(edges, kept) if after or not before)
