"""Orange's baskets: items between commas, each perhaps with an amount, as in `tea=2`."""

import re
from dataclasses import replace

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label
from diph_bayes.data.options import Options
from diph_bayes.data.readers.delimited import delimited_table
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.headers import apply_header
from diph_bayes.data.tables.layouts import table_edges

_AMOUNT = re.compile(r"(.+?)\s*=\s*(-?\d*\.?\d+(?:e[-+]?\d+)?)\s*", re.I | re.S)


def basket_edges(utf8: bytes, options: Options, findings: Findings) -> Incidences:
    findings.detected.append("Orange basket")
    options = replace(options, format="sets", header=bool(options.header))
    grid = delimited_table(utf8, ".csv", options, findings)
    found = table_edges(apply_header(grid, options, findings), options, findings)
    names = list(map(_without_amount, found.labels))
    if names != list(found.labels):
        findings.notes.append("Amounts were dropped: an item is present if its amount is above zero.")
    return found.renamed(names)


def _without_amount(label: Label) -> Label | None:
    if parts := _AMOUNT.fullmatch(str(label)):
        return parts[1] if float(parts[2]) > 0 else None
    return label
