"""Whose each set is, and when it was."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.incidences import Incidences
from diph_bayes.data.labels import Label, plain, tidy
from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.orders.coded import Coded
from diph_bayes.data.orders.customers import one_type, without_guests
from diph_bayes.data.source import Findings, counted
from diph_bayes.data.tables.table import Table, is_absent
from diph_bayes.data.values.codes import SPREADSHEET_ERRORS, fullest, kept_apart, spellings
from diph_bayes.data.values.dates import Dates

# The edge of each row.
Edges = NDArray[np.integer]


def with_customers(found: Incidences, column: Coded, edges: Edges, options: Options, findings: Findings) -> Incidences:
    """A blank row defers to the others of its set. No message shows a customer, since reports get passed on."""
    customer_of = dict(zip(column.values, one_type(list(map(_customer, column.values)))))
    groups = spellings(dict.fromkeys(filter(None, customer_of.values())))
    merged = fullest(groups) if options.integer_codes else {}
    if groups and not merged:
        findings.warnings.append(kept_apart(f"Customers in {column.name!r}", groups, is_private=True))
    codes, customers = column.cleaned(lambda cell: merged.get(customer_of[cell], customer_of[cell]))
    of_edge = np.full(len(found.sizes()), -1, dtype=np.int32)
    np.maximum.at(of_edge, edges, codes)
    disputed = (codes >= 0) & (codes != of_edge[edges])
    if disputed.any():
        n_sets = counted(len(np.unique(edges[disputed])), "set")
        fault = f"{option(customer=...)} needs one customer for each set, but {column.name!r} differs among the rows of"
        # Adding the customer to the key would leave the guests of different shops together.
        for doubt in findings.doubts:
            if doubt.kind == "key":
                raise Unsettled(f"{fault} {n_sets}. {doubt.seen}", *doubt.readings)
        advice = f"If those are different sets, add {column.name!r} to {option(edge=...)}."
        raise Unsettled(f"{fault} {n_sets}. {advice}", {"edge": [*options.asked("edge"), column.name]})
    customers.append(None)
    owners, doubts = without_guests([customers[code] for code in of_edge.tolist()], repr(column.name))
    findings.warnings += doubts
    n_blank = owners.count(None)
    strangers = f"; a blank is a stranger each time, in {counted(n_blank, 'set')}" if n_blank else ""
    findings.notes.append(f"{column.name!r} holds {counted(len(set(owners) - {None}), 'customer')}{strangers}.")
    return replace(found, customers=owners)


def _customer(cell: Any) -> Label | None:
    """A gap makes pandas store whole numbers as floats, and save them as 17850.0."""
    cell = tidy(plain(cell))
    if isinstance(cell, str) and cell.endswith(".0") and cell[:-2].isdecimal():
        return cell[:-2]
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    return None if is_absent(cell) or cell in ("None", "<NA>", "\\N", "-", *SPREADSHEET_ERRORS) else cell


def with_dates(
    found: Incidences, column: Coded, edges: Edges, table: Table, options: Options, findings: Findings
) -> Incidences:
    """Each set takes the earliest date of its rows."""
    reader = Dates(
        f"The column {column.name!r}", lambda: chain(column.values, table.cells(column.column)), options.date_format
    )
    of_row = reader.array(list(column.values))[np.asarray(column.codes)]
    dated = ~np.isnat(of_row)
    edges = edges[dated]
    seconds = of_row[dated].view(np.int64)
    earliest = np.full(len(found.sizes()), np.iinfo(np.int64).max)
    np.minimum.at(earliest, edges, seconds)
    dates = earliest.view("M8[s]")
    undated = np.bincount(edges, minlength=len(dates)) == 0
    dates[undated] = np.datetime64("NaT", "s")
    later = seconds // 86_400 > earliest[edges] // 86_400
    if later.any():
        key = option(edge=[*options.asked("edge"), column.name]) if options.edge else option(edge=...)
        findings.warnings.append(
            f"The rows of {counted(len(np.unique(edges[later])), 'set')} span several days of {column.name!r}, and "
            f"each set took its earliest. If the key is used again on other days, give {key}."
        )
    if undated.all():
        findings.warnings.append(f"{column.name!r} holds no date.")
    else:
        first, last = (day.astype("M8[D]") for day in (dates[~undated].min(), dates[~undated].max()))
        gaps = f"; it is blank in {counted(int(undated.sum()), 'set')}" if undated.any() else ""
        findings.notes.append(f"{column.name!r} runs from {first} to {last}{gaps}.")
    return replace(found, dates=dates)
