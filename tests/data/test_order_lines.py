"""Customers, dates, names and categories: in a hypergraph, and from each layout."""

import pickle
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from tests.data.samples import ITEMS, SIX, lines, long, marks, padded, sets, write

pytestmark = pytest.mark.usefixtures("strictly")
WHO = ("ann", "bob", None, "ann", "cy", None)
DAYS = [f"2024-01-{10 + k}" for k in range(1, 7)]


def days(h):
    return np.datetime_as_string(h.dates, "D").tolist()


def facts(k):
    return f"{WHO[k - 1] or ''},{10 + k}/1/2024"


def detailed():
    return db.Hypergraph(SIX, customers=WHO, dates=DAYS, categories={"tea": "drink", "cake": "food", "jam": "food"})


def test_details_stay_with_their_edges_and_nodes():
    h = detailed()
    for copy in (pickle.loads(pickle.dumps(h, 2)), db.Hypergraph(h, [*ITEMS, "jam"]), h.take(range(6))):
        assert (copy.customers, days(copy), copy.categories) == (WHO, DAYS, {"tea": "drink", "cake": "food"})
        assert copy.dates.dtype == "M8[s]"
        assert not copy.dates.flags.writeable
    part = h.take([4, 2])
    assert (part.customers, days(part)) == (("cy", None), [DAYS[4], DAYS[2]])
    assert db.Hypergraph(h.take([2]), ["tea"]).categories == {"tea": "drink"}


def test_an_earlier_pickle_has_no_details():
    h = db.Hypergraph.__new__(db.Hypergraph)
    h.__setstate__({"strata": None, "ids": None, "unmeasured": {}, "source": None})
    assert h.customers is h.dates is h.categories is None


@pytest.mark.parametrize(
    "given",
    [
        [date(2024, 1, 31), None],
        [datetime(2024, 1, 31), float("nan")],
        [np.datetime64("2024-01-31", "ns"), np.datetime64("NaT", "ns")],
        np.array(["2024-01-31", "NaT"], dtype="M8[ns]"),
        pd.Series(pd.to_datetime(["2024-01-31", None])).dt.tz_localize("Asia/Tokyo"),
        pd.PeriodIndex(["2024-01-31", None], freq="D"),
        ["2024-01-31T00:00:00-08:00", ""],
        [20240131, pd.NA],
    ],
)
def test_the_constructor_takes_any_kind_of_date(given):
    assert db.Hypergraph([[1], [2]], dates=given).dates.tolist() == [datetime(2024, 1, 31), None]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"dates": [1, 2]}, "bare number 1"),
        ({"dates": ["01/02/2024", "03/04/2024"]}, "1 February 2024 or 2 January 2024"),
        ({"dates": ["2024-02-30", "2024-02-01"]}, "'2024-02-30', which is not a date"),
        ({"dates": np.array(["2024"], dtype="M8[ns]")}, "has 1 for 2 edges"),
        ({"customers": "ab"}, "one label an edge"),
        ({"categories": ["a", "b"]}, "must map nodes"),
    ],
)
def test_the_constructor_names_what_is_wrong(given, cause):
    with pytest.raises(db.InputError, match=cause):
        db.Hypergraph([[1], [2]], **given)


LAYOUTS = {
    "long": ("k,who,when,item\n" + long(lambda k, x: f"{k},{facts(k)},{x}"), {"edge": "k", "node": "item"}),
    "lists": ("who,when,items\n" + lines(lambda k, e: f"{facts(k)},{';'.join(e)}"), {}),
    "slots": ("who,when,item1,item2,item3\n" + lines(lambda k, e: f"{facts(k)},{padded(e)}"), {}),
    "onehot": (f"who,when,{','.join(ITEMS)}\n" + lines(lambda k, e: f"{facts(k)},{marks(e)}"), {}),
}


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "json", "frame"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_customers_and_dates(layout, form):
    text, options = LAYOUTS[layout]
    frame = pd.read_csv(write("data.csv", text))
    frame["when"] = pd.to_datetime(frame["when"], dayfirst=True)
    frame.to_excel("data.xlsx", index=False)
    frame.to_parquet("data.parquet")
    frame.to_json("data.json", orient="records", date_format="iso")
    options = options | {"customer": "who", "date": "when"}
    h = db.Hypergraph.from_frame(frame, **options) if form == "frame" else db.read(f"data.{form}", **options)
    assert (sets(h), h.customers, days(h)) == (sets(SIX), WHO, DAYS)


def test_a_wide_onehot_frame_gives_them_too():
    frame = pd.DataFrame(np.tri(12, dtype=int)).add_prefix("n").assign(who=[7.0, None] * 6, when=20240131)
    h = db.Hypergraph.from_frame(frame, customer="who", date="when")
    assert (h.n_nodes, h.customers, days(h)) == (12, (7, None) * 6, ["2024-01-31"] * 12)


def test_the_rows_of_a_set_may_disagree():
    text = "k,who,when,item\n1,,2024-01-02 10:00,a\n1,ann,2024-01-02 09:00,b\n2,bob,2024-01-04,a\n2,cy,2024-01-03,b\n"
    options = {"path": write("data.csv", text), "edge": "k", "node": "item"}
    assert db.read(**options, customer="who", where="k=1").customers == ("ann",)
    with pytest.raises(db.InputError, match="differs among the rows of 1 set"):
        db.read(**options, customer="who")
    with pytest.warns(db.DataWarning, match="1 set span several days.*--edge k --edge when"):
        assert db.read(**options, date="when").dates.tolist() == [datetime(2024, 1, 2, 9), datetime(2024, 1, 3)]


SALES = "k,sku,name,kind\n1,A,,x\n1,B,mug,y\n2,A,Tea,z\n2,C,mug,\n3,A,tea,z\n3,B,mug,y\n4,A,tea,z\n4,D,jam,w\n"


def test_the_code_is_the_item_under_its_commonest_name_and_category():
    options = {"edge": "k", "node": "sku", "name_column": "name", "category": "kind"}
    with pytest.warns(db.DataWarning, match="share the name 'mug'"):
        h = db.read(write("data.csv", SALES), **options)
    assert h.nodes == ("jam", "mug (B)", "mug (C)", "tea")
    assert h.categories == {"jam": "w", "mug (B)": "y", "tea": "z"}
    h = db.read("data.csv", **options, drop="C", aliases={"jam": "tea", "mug": "cup"}, min_count=2)
    assert h.categories == {"cup": "y", "tea": "z"}
    h = db.Hypergraph.from_frame(pd.read_csv("data.csv"), **options, drop=["C", "jam"])
    assert h.categories == {"mug": "y", "tea": "z"}


@pytest.mark.parametrize(
    ("data", "table", "options"),
    [
        ("1,2\n1\n", "id,name,aisle\n1,tea,hot\n2,jam,\n", {}),
        ("1,2\n1\n", "aisle;id;price;name\nhot;1;2.5;tea\n;2;3;jam\n", {}),
        ("1,2\n1\n", "id,brand,title,aisle\n1,x,tea,hot\n2,x,jam\n", {"name_column": "title"}),
        ("1,2\n1\n", "n,title,id,aisle\n2,tea,1,hot\n1,jam,2,\n", {"names_columns": ["id", "title"]}),
        ("T,J\nT\n", "sku,what,aisle\nT,tea,hot\nJ,jam,\n", {}),
        ("tea,jam\ntea\n", "item,aisle,brand\ntea,hot,x\n", {}),
    ],
)
def test_categories_from_the_table_of_names(data, table, options):
    h = db.read(write("data.csv", data), names=write("names.csv", table), category="aisle", **options)
    assert (h.nodes, h.categories) == (("jam", "tea"), {"tea": "hot"})


def test_a_category_that_is_nowhere_is_refused():
    with pytest.raises(db.InputError, match=r"--category\) needs a table"):
        db.read(write("data.csv", "a,b\na\n"), category="aisle")
    with pytest.raises(db.InputError, match="no column 'aisle' for category"):
        db.read("data.csv", category="aisle", names=write("names.csv", "id,name\na,tea\nb,jam\n"))
