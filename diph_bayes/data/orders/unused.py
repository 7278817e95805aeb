"""Offering the columns of dates and customers that a table has, and that the caller did not name."""

import re
from collections.abc import Collection

import numpy as np

from diph_bayes.data.options import Options, Unsettled, option
from diph_bayes.data.orders.sample import Key, Sample
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.column_names import is_customer_name
from diph_bayes.data.tables.table import is_absent, name_key
from diph_bayes.data.values.dates import Dates, is_written_date
from diph_bayes.errors import InputError

# An offer is only a note, so it is not allowed to slow the reading of a very wide table.
_MOST_COLUMNS = 200
# A set's own date has one day for each set. The margin allows for a few sets that run past midnight.
_MOST_DAYS_A_SET = 1.1
_DATE_NAME = re.compile("date|datum|fecha")
_OTHER_DATE = re.compile("birth|dob|born|death|expir")


def offer_unused(sample: Sample, key: Key, items: Collection[int], options: Options, findings: Findings) -> None:
    """`key` is empty where each row is a set."""
    table = sample.table
    if table.names is None:
        return
    spare = [column for column in range(table.width) if column not in items][:_MOST_COLUMNS]
    spare = [column for column in spare if column not in table.asked(options, ["by"]) and table.sampled(column)]
    offers = []
    if options.date is None:
        date_offers = [_date_offer(sample, column, key, options) for column in spare]
        offers += [offer for offer in date_offers if offer][:1]
    owners = [column for column in spare if _is_customer(sample, column, key)] if options.customer is None else []
    if owners:
        asked = option(customer=table.reference(owners[0]))
        offers.append(f"{table.name_of(owners[0])!r} seems to say whose each set is: add {asked}.")
    if offers:
        findings.notes.append(f"Not used: {' '.join(offers)}")


def _date_offer(sample: Sample, column: int, key: Key, options: Options) -> str | None:
    table = sample.table
    name = table.name_of(column)
    first = [cell for cell in table.sampled(column)[:5] if not is_absent(cell)]
    if _OTHER_DATE.search(name_key(name)) or not (
        _DATE_NAME.search(name_key(name)) or any(map(is_written_date, first))
    ):
        return None
    cells = [row[column] if column < len(row) else None for row in sample.rows]
    formats = [options.date_format]
    try:
        days = Dates("", lambda: cells, options.date_format).array(cells)
    except Unsettled as doubt:
        formats = [reading["date_format"] for reading in doubt.readings]
    except InputError:
        return None
    else:
        known = ~np.isnat(days)
        days = days[known].astype("M8[D]").astype(np.int64)
        sets = sample.sets(key)[known] if key else np.arange(len(days))
        n_pairs = len(set(zip(sets.tolist(), days.tolist())))
        if len(set(days.tolist())) < 2 or n_pairs > _MOST_DAYS_A_SET * len(set(sets.tolist())):
            return None
    asked = {"date": table.reference(column)}
    choices = [option(**asked, date_format=form) if form else option(**asked) for form in formats]
    return f"{name!r} seems to say when each set was: add {' or '.join(choices)}." if choices else None


def _is_customer(sample: Sample, column: int, key: Key) -> bool:
    """One value for each set, which comes back in other sets."""
    if not is_customer_name(sample.table.name_of(column)):
        return False
    sets = sample.sets(key).tolist() if key else range(len(sample.rows))
    rows = zip(sets, sample.rows)
    pairs = {(number, str(row[column])) for number, row in rows if column < len(row) and not is_absent(row[column])}
    return 1 < len({customer for _, customer in pairs}) < len(pairs) == len(dict(pairs))
