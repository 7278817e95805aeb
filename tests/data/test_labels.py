"""A label stays with its own set, and one id is one thing however it is spelled."""

import json

import pandas as pd
import pytest

import diph_bayes as db
from tests.data.samples import SIX, long, sets, write

pytestmark = pytest.mark.usefixtures("strictly")
LONG = {"edge": "order", "node": "item"}
ORDERS = [3, 0, 5, 1, 4, 2]
LINES = pd.DataFrame(
    [(k, item, f"c{k}", f"s{k}", pd.Timestamp(2024, 1, k + 1)) for k, edge in zip(ORDERS, SIX) for item in edge],
    columns=["order", "item", "customers", "strata", "dates"],
)
FACTS = LINES.groupby("order").first().drop(columns="item")


def assert_matched(h, orders):
    assert h.customers == tuple(f"c{k}" for k in orders)
    assert h.strata == tuple(f"s{k}" for k in orders)
    assert [when.day - 1 for when in h.dates.tolist()] == orders


@pytest.mark.parametrize(
    "facts",
    [FACTS, FACTS[::-1], FACTS.rename_axis(None), FACTS.reindex(range(9)), LINES.set_index("order")[FACTS.columns]],
    ids=["sorted", "reversed", "unnamed", "longer", "on every line"],
)
def test_a_series_is_matched_by_its_index(facts):
    LINES.to_csv("data.csv", index=False)
    grouped = LINES.groupby("order", sort=False)["item"]
    for edges in (grouped, grouped.agg(list), db.read("data.csv", **LONG)):
        assert_matched(db.Hypergraph(edges, **dict(facts.items())), ORDERS)
    assert_matched(db.Hypergraph(SIX, ids=ORDERS, **dict(facts.items())), ORDERS)


def test_columns_of_one_frame_stay_together_whatever_its_index():
    frame = FACTS.loc[ORDERS].reset_index().assign(items=SIX)
    shuffled = frame.iloc[[4, 2, 0, 5, 1, 3]]
    facts = dict(shuffled[FACTS.columns].items())
    assert_matched(db.Hypergraph(frame["items"], **facts), ORDERS)
    assert db.Hypergraph(frame["items"], ids=shuffled.order).ids == tuple(ORDERS)
    assert_matched(db.Hypergraph(shuffled["items"].tolist(), ids=shuffled.order, **facts), shuffled.order.tolist())
    with pytest.warns(db.DataWarning, match="the edges have no ids"):
        assert_matched(db.Hypergraph(shuffled["items"].tolist(), **facts), shuffled.order.tolist())


@pytest.mark.parametrize(
    ("customers", "cause"),
    [
        (FACTS.customers[1:], "lacks the ids of 1 edge"),
        (FACTS.customers.rename({0: 9}), "lacks the ids of 1 edge"),
        (LINES.customers, "has 13 for 6 edges"),
        (LINES.customers[::-1], "rows of a longer table"),
        (LINES.set_index("order").item, "gives one id several values"),
    ],
)
def test_a_series_that_does_not_match_is_refused(customers, cause):
    with pytest.raises(db.InputError, match=cause):
        db.Hypergraph(SIX, ids=ORDERS, customers=customers)


def test_an_index_of_other_labels_goes_by_position_aloud():
    assert db.Hypergraph(SIX, ids=list("abcdef"), strata=pd.Series(ORDERS)).strata == tuple(ORDERS)
    with pytest.warns(db.DataWarning, match="taken in order"):
        assert db.Hypergraph(SIX, ids=list("abcdef"), strata=pd.Series(ORDERS, ORDERS)).strata == tuple(ORDERS)


def each_way_in(customers):
    records = [{"who": who, "items": ["tea", "jam"]} for who in customers]
    yield lambda: db.Hypergraph([["tea", "jam"]] * len(customers), customers=customers)
    yield lambda: db.Hypergraph.from_frame(pd.DataFrame(records), customer="who")
    yield lambda: db.read(write("data.json", json.dumps(records)), customer="who")


def test_a_number_and_its_text_are_one_customer():
    for made in each_way_in(["17", 17, 18.0, "18", "19", None]):
        assert made().customers == (17, 17, 18, 18, "19", None)


@pytest.mark.parametrize(
    ("guest", "n_sets"), [(0, 12), ("0000", 12), (99999, 12), (-1, 2), ("Walk-in", 2), ("GUEST", 2)]
)
def test_guests_are_strangers(guest, n_sets):
    regulars = [1, 2, 3, 4, 5, 16] * 2
    for made in each_way_in([guest] * n_sets + regulars):
        with pytest.warns(db.DataWarning, match=f"{n_sets} sets, which were taken as guests"):
            assert made().customers == (*[None] * n_sets, *regulars)


def test_zero_is_a_customer_where_ids_count_from_it():
    for made in each_way_in([0, 0, *range(8)] * 2):
        assert made().customers == (0, 0, *range(8)) * 2
    for made in each_way_in([0, 0, *range(701, 708)]):
        with pytest.warns(db.DataWarning, match="taken as guests"):
            assert made().customers[:3] == (None, None, 701)


def test_a_busy_first_code_in_memory_is_only_questioned():
    customers = (*[0] * 20, *range(8))
    with pytest.warns(db.DataWarning, match="21 sets, which was taken as one customer"):
        assert db.Hypergraph([["tea"]] * 28, customers=customers).customers == customers


def test_guests_in_a_key_are_questioned():
    text = "customer,item\n" + long(lambda k, x: f"{k * (k < 7)},{x}", SIX * 2)
    with pytest.warns(db.DataWarning, match="--where 'customer!=0'"):
        db.read(write("data.csv", text), edge="customer", node="item")


@pytest.mark.parametrize("lost", ["541", "541.0", 541])
@pytest.mark.parametrize("column", ["order", "item", "who"])
def test_a_code_that_lost_its_zeros(column, lost):
    frame = pd.DataFrame({"order": ["00541"] * 2 + ["007"] * 2, "item": ["00541", "08", "00541", "09"]}, dtype=object)
    frame["who"] = pd.Series(["00541"] * 4, dtype=object)
    frame.loc[[0, 1] if column == "who" else [0], column] = lost
    frame.to_csv("data.csv", index=False)
    for read, source in ((db.read, "data.csv"), (db.Hypergraph.from_frame, frame)):
        with pytest.warns(db.DataWarning, match="leading zeros.*--integer-codes") as caught:
            read(source, **LONG, customer="who")
        assert len(caught) == 1
        assert ("541" in str(caught[0].message)) == (column != "who")
        h = read(source, **LONG, customer="who", integer_codes=True)
        assert (sets(h), h.ids, h.customers) == ([{"00541", "08"}, {"00541", "09"}], ("00541", "007"), ("00541",) * 2)
