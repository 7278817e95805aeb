"""Dates and money as people save them, for `date` and for `where`."""

from datetime import datetime

import pandas as pd
import pyarrow as pa
import pytest

import diph_bayes as db
from tests.data.samples import inspect, offered, write

pytestmark = pytest.mark.usefixtures("strictly")
MOMENTS = [datetime(2024, 2, 1, 0, 5), datetime(2024, 2, 3, 12, 30), datetime(2024, 3, 25, 18, 45)]
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%Y%m%d", "%d%m%Y"]
DAYS += ["%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A, %d %B %Y", "%Y年%m月%d日"]
TIMES = ["%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%d %H:%M:%S -0500", "%m/%d/%Y %I:%M %p", "%d/%m/%y, %H:%M", "%Y%m%d%H%M%S"]
TIMES += ["%a %b %d %H:%M:%S UTC %Y", "%Y/%m/%d %I:%M:%S %p GMT+1", "%b %d, %Y at %I:%M%p", "%d%b%Y:%H:%M:%S"]


def table(cells):
    return write("data.csv", "items,when\n" + "".join(f'a;n{k},"{cell}"\n' for k, cell in enumerate(cells)))


def dates(cells, **options):
    return db.read(table(cells), date="when", **options).dates.tolist()


def kept(cells, where, **options):
    return db.read(table(cells), where=where, **options).ids


@pytest.mark.parametrize("pattern", DAYS + TIMES)
def test_each_spelling_is_read_and_compared(pattern):
    cells = [moment.strftime(pattern) for moment in MOMENTS]
    assert dates(cells) == [m if pattern in TIMES else m.replace(hour=0, minute=0) for m in MOMENTS]
    assert kept(cells, "when<=2024-02-03") == (0, 1)
    assert kept(cells, "when=3 Feb 2024") == (1,)
    assert kept(cells, f"when>{cells[1]}") == (2,)


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("45323.5", {}),
        ("1st of February 2024 12:00", {}),
        ("1 févr. 2024 12:00", {}),
        ("2024-02-01T12", {}),
        ("1706788800", {"date_format": "unix"}),
        ("01.02.2024 12h00", {"date_format": "%d.%m.%Y %Hh%M"}),
        ("2/1/24 12:00", {"date_format": "mdy"}),
        ("24-02-01 12:00", {"date_format": "ymd"}),
    ],
)
def test_rarer_spellings(cell, options):
    assert dates([cell, "NA"], **options) == [datetime(2024, 2, 1, 12), None]


def test_the_whole_column_decides_even_the_rows_that_are_left_out():
    cells = ["01/02/2024"] * 2500 + ["13/02/2024"]
    assert dates(cells, where="items=a;n0") == [datetime(2024, 2, 1)]
    with pytest.raises(db.InputError, match="mixes day and month, as in '02/13/2024', '13/02/2024'"):
        dates(["13/02/2024", "02/13/2024"])


@pytest.mark.parametrize("flags", [["--date", "when"], ["--where", "when>2024-01-01"]])
def test_doubt_between_day_and_month_offers_both(capsys, flags):
    _, said = inspect(capsys, table(["01/02/2024", "03/02/2024"]), *flags)
    assert "may be 1 February 2024 or 2 January 2024" in said
    assert [words[words.index("--date-format") + 1] for words, _, _ in offered(said)] == ["dmy", "mdy"]


@pytest.mark.parametrize(("cell", "cause"), [("17", "bare number 17"), ("1706788800", "Unix"), ("soon", "not a date")])
def test_what_is_no_date_is_refused(cell, cause):
    with pytest.raises(db.InputError, match=cause):
        dates([cell])


def test_the_date_in_a_condition():
    cells = ["2024-01-31 10:00", "2024-02-01 10:00", "2025-01-02 10:00"]
    assert kept(cells, "when<=31/01/2024") == kept(cells, "when<=Jan 2024") == kept(cells, "when<20240201") == (0,)
    assert kept(cells, "when>2024") == kept(cells, "when>01/02/2024", date_format="dmy") == (2,)
    with pytest.raises(db.InputError, match="may be 1 February 2024 or 2 January 2024"):
        kept(cells, "when>01/02/2024")
    assert kept(["01/02/2024 9:00", "02/01/2024 9:00"], "when=1/2/2024") == (0,)
    frame = pd.DataFrame({"when": pd.to_datetime(cells), "items": ["a;b"] * 3})
    assert db.Hypergraph.from_frame(frame, where="when=1 Feb 2024").ids == (1,)


@pytest.mark.parametrize(
    "cells",
    [
        ["-$3.75", "$0.00", "$1,203.75"],
        ["($3.75)", "$ -", "$ 1,203.75"],
        ["-3,75 €", "0,00 €", "1 203,75 €"],
        ["CHF 3.75-", "CHF 0", "CHF 1'203.75"],
    ],
)
def test_money_compares_as_a_number(cells):
    assert [kept(cells, f"when{test}") for test in ("<0", "=0", ">$1000")] == [(0,), (1,), (2,)]


def test_the_record_of_a_reading_names_no_customer():
    write("data.csv", "who,items\nann,a;b\nAnn,a;c\nbob,b;c\n")
    with pytest.warns(db.DataWarning, match="the case differs"):
        said = db.read("data.csv", customer="who", where="who!=ann").source.describe()
    assert "2 customers" in said
    assert "ann" not in said.lower()
    assert "bob" not in said


@pytest.mark.parametrize(
    ("pattern", "stated"),
    [("%d%m%Y", None), ("%d%m%Y", "dmy"), ("%m%d%Y", None), *((p, p) for p in ("%d%m%Y", "%m%d%y", "%y%m%d"))],
)
def test_a_date_stored_as_a_number_has_lost_its_zeros(pattern, stated):
    days = [datetime(2024, 2, 1), datetime(2024, 11, 3), datetime(2000, 1, 25), datetime(2009, 12, 31)]
    numbers = [int(day.strftime(pattern)) for day in days]
    assert dates(numbers, date_format=stated) == days
    frame = pd.DataFrame({"items": "a;b", "when": [*numbers, None]})
    assert db.Hypergraph.from_frame(frame, date="when", date_format=stated).dates.tolist() == [*days, None]


def test_six_digits_are_offered_the_patterns_that_read_them(capsys):
    _, said = inspect(capsys, table([10224, 250324, 311299]), "--date", "when")
    assert [words[-1] for words, _, _ in offered(said)] == ["%d%m%y"]


@pytest.mark.parametrize("unit", ["D", "W", "M", "Q", "Y"])
def test_periods_in_a_binary_table(unit):
    periods = pd.PeriodIndex([*MOMENTS, None], freq=unit)
    frame = pd.DataFrame({"items": "a;b", "when": periods})
    frame.to_parquet("data.parquet")
    frame.to_feather("data.feather")
    frame[:3].set_index("when").to_parquet("indexed.parquet")
    for name in ("data.parquet", "data.feather"):
        h = db.read(name, date="when", by="when")
        assert h.dates.tolist() == [*(period.start_time for period in periods[:3]), None]
        assert h.strata[:3] == tuple(periods[:3])
    assert db.read("indexed.parquet").ids == tuple(periods[:3])


def test_periods_where_pandas_has_not_registered_their_type():
    marked = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "M"}'}
    schema = pa.schema([("items", pa.string()), pa.field("when", pa.int64(), metadata=marked)])
    months = pa.table({"items": ["a;b"], "when": [12 * (2024 - 1970) + 1]}, schema=schema)
    assert db.Hypergraph.from_frame(months, date="when").dates.tolist() == [datetime(2024, 2, 1)]
