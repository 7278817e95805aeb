"""Strata, ids and unmeasured nodes: from each layout, through cleaning, and into a saved result."""

import datetime as dt
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.data.hypergraph import as_hypergraph
from diph_bayes.results.stored_edges import edges_dataset, edges_from
from tests.data.samples import ITEMS, SIX, inspect, lines, long, marks, padded, sets, write

pytestmark = pytest.mark.usefixtures("strictly")
from_frame = db.Hypergraph.from_frame
IDS = tuple(f"T{k}" for k in range(1, 7))
SHOPS = ("b", "a") * 3
LONG = {"edge": "order", "node": "item"}
RECORDS = [{"shop": shop, "id": name, "items": edge} for name, shop, edge in zip(IDS, SHOPS, SIX)]


def shop(k):
    return SHOPS[k - 1]


FILES = {
    "long.csv": ("order,shop,item\n" + long(lambda k, x: f"T{k},{shop(k)},{x}"), LONG),
    "stated once.csv": ("order,shop,item\n" + long(lambda k, x: f"T{k},{shop(k) * (x == SIX[k - 1][0])},{x}"), LONG),
    "edge and node.csv": ("order,item,shop\n" + long(lambda k, x: f"T{k},{x},{shop(k)}"), {"format": "long"}),
    "onehot.csv": (f"sample,shop,{','.join(ITEMS)}\n" + lines(lambda k, e: f"T{k},{shop(k)},{marks(e)}"), {}),
    "slots.csv": ("id,shop,dx1,dx2,dx3\n" + lines(lambda k, e: f"T{k},{shop(k)},{padded(e)}"), {}),
    "chosen.csv": (",shop,id,a,b,c\n" + lines(lambda k, e: f"{k},{shop(k)},T{k},{padded(e)}"), {"items": [4, 5, 6]}),
    "lists.csv": ("name,shop,items\n" + lines(lambda k, e: f"T{k},{shop(k)},{';'.join(e)}"), {}),
    "overflowing.csv": ("id,shop,items\n" + lines(lambda k, e: f"T{k},{shop(k)},{','.join(e)}"), {}),
    "records.json": (json.dumps(RECORDS), {}),
    "keyed.json": (json.dumps({r["id"]: {"shop": r["shop"], "items": r["items"]} for r in RECORDS}), {}),
    "graph.json": (
        json.dumps(
            {
                "edges": [{"edge": r["id"], "attrs": {"shop": r["shop"]}} for r in RECORDS],
                "incidences": [{"edge": r["id"], "node": item} for r in RECORDS for item in r["items"]],
            }
        ),
        {},
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_strata_and_ids(name):
    text, options = FILES[name]
    h = db.read(write(name, text), by="shop", **options)
    assert (sets(h), h.strata, h.ids, h.unmeasured) == (sets(SIX), SHOPS, IDS, {})
    h = db.read(name, by="shop", where="shop=a", **options)
    assert (sets(h), h.strata, h.ids) == (sets(SIX[1::2]), ("a",) * 3, IDS[1::2])


@pytest.mark.parametrize(
    ("cleaning", "kept"), [({"drop": "tea"}, [0, 1, 3, 4, 5]), ({"drop": ["tea", "cake"], "min_count": 3}, [0, 3, 5])]
)
def test_cleaning_keeps_each_label_with_its_edge(cleaning, kept):
    h = db.read(write("long.csv", FILES["long.csv"][0]), by="shop", **LONG, **cleaning)
    assert (h.ids, h.strata) == (tuple(IDS[k] for k in kept), tuple(SHOPS[k] for k in kept))


def test_a_record_without_items_takes_its_labels_with_it():
    with pytest.warns(db.DataWarning, match="Left out 1 row"):
        h = db.read(write("data.json", json.dumps([{"id": "T0", "shop": "c"}, *RECORDS])), by="shop")
    assert (h.ids, h.strata) == (IDS, SHOPS)


def test_keys_and_strata_of_several_columns():
    text = "who,day,shop,item\nann,1,a,tea\nann,1,a,jam\nann,2,b,tea\n"
    h = db.read(write("data.csv", text), edge=["who", "day"], node="item", by=["shop", "day"])
    assert (h.ids, h.strata) == ((("ann", "1"), ("ann", "2")), (("a", "1"), ("b", "2")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("order,shop,item\n1,a,tea\n2,a,tea\n2,b,jam\n", "rows of '2' hold 'a' and 'b'"),
        ("order,store,item\n1,a,tea\n", r"no column 'shop' for by"),
    ],
)
def test_bad_strata_in_a_file(text, cause):
    with pytest.raises(db.InputError, match=cause):
        db.read(write("data.csv", text), by="shop", **LONG)


def test_blank_is_a_stratum():
    h = db.read(write("data.csv", "order,shop,item\n1,,tea\n1,a,jam\n2,,tea\n3,b,jam\n"), by="shop", **LONG)
    assert h.strata == ("a", "(blank)", "b")
    assert "'shop' is blank in 1 set" in h.source.describe()


@pytest.mark.parametrize(("other", "doubt"), [("North", "kept apart"), ("NA", "taken as a stratum")])
def test_doubtful_strata(other, doubt):
    with pytest.warns(db.DataWarning, match=doubt):
        assert db.read(write("data.csv", f"shop,items\nnorth,a;b\n{other},b\n"), by="shop").strata == ("north", other)


def test_ids_from_memory():
    frame = pd.DataFrame(RECORDS)
    rows = frame.explode("items")
    assert from_frame(frame).ids == from_frame(frame.set_index("id")).ids == from_frame(frame[::-1]).ids[::-1] == IDS
    assert db.Hypergraph(frame.set_index("id")["items"]).ids == db.Hypergraph(rows.groupby("id")["items"]).ids == IDS
    assert from_frame(frame[["items"]]).ids is db.Hypergraph(SIX).ids is db.Hypergraph(SIX).strata is None
    assert from_frame(frame.set_index("id"), where="shop=a").ids == IDS[1::2]
    for settings in ({}, {"sort": False}, {"as_index": False}, {"dropna": False}):
        groups = rows.astype({"shop": "category"}).groupby(["shop", "id"], observed=False, **settings)
        h = from_frame(groups, node="items", by="shop")
        assert dict(zip(h.ids, sets(h))) == dict(zip(zip(SHOPS, IDS), sets(SIX)))
        assert h.strata == tuple(name for name, _ in h.ids)
    days = pd.date_range("2020", periods=6)
    assert db.Hypergraph(frame.assign(day=days).explode("items").groupby("day")["items"]).ids == tuple(days)
    frame.set_index("id").to_parquet("data.parquet")
    assert db.read("data.parquet").ids == IDS


def test_a_wide_frame_gives_the_same_labels():
    matrix = np.random.default_rng(0).random((30, 20)) < 0.3
    frame = pd.DataFrame(matrix, index=[f"T{k}" for k in range(30)]).add_prefix("n").assign(year=[0, 1, 1] * 10)
    h = from_frame(frame, by="year", where="year=1")
    assert (h.ids, h.strata) == (tuple(frame.index[frame.year == 1]), (1,) * 20)
    assert (h.incidence().toarray() == matrix[frame.year == 1]).all()
    assert from_frame(frame.reset_index(names="sample"), by="year").ids == tuple(frame.index)
    holed = frame.astype(float).mask(np.eye(30, 21, dtype=bool)).assign(year=1)
    with pytest.warns(db.DataWarning, match="--unmeasured"):
        from_frame(holed, by="year")
    assert from_frame(holed, by="year", unmeasured=True).unmeasured["1, without n3"] == ("n3",)


def labelled(strata=("x", "y", "x"), ids=(7, 8, 9)):
    return db.Hypergraph([["a", "b"], ["c"], ["a"]], strata=strata, ids=ids, unmeasured={strata[1]: ["b", "a"]})


def labels_of(h):
    return h.strata, h.ids, h.unmeasured


def test_labels_survive_copies_and_selections():
    h = labelled()
    assert labels_of(h) == (("x", "y", "x"), (7, 8, 9), {"y": ("a", "b")})
    assert labels_of(pickle.loads(pickle.dumps(h))) == labels_of(db.Hypergraph(h)) == labels_of(h)
    assert labels_of(as_hypergraph(h, ["d", "c", "b", "a"])) == (h.strata, h.ids, {"y": ("b", "a")})
    assert labels_of(h.take([1, 1, 0])) == (("y", "y", "x"), (8, 8, 7), h.unmeasured)
    assert labels_of(h.take([True, False, True])) == (("x", "x"), (7, 9), {})
    assert h == labelled(ids=None) != labelled(strata=("x", "y", "z"))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"strata": ["x"]}, "has 1 for 2 edges"),
        ({"strata": "xy"}, "list with one label an edge"),
        ({"strata": ["x", np.nan]}, "edge 1 is missing"),
        ({"ids": [[1], [2]]}, "hashable"),
        ({"unmeasured": {"x": ["a"]}}, "The strata are: none"),
        ({"strata": ["x", "y"], "unmeasured": {"x": ["z"]}}, "Unknown node 'z'"),
        ({"strata": ["x", "y"], "unmeasured": {"x": ["a"]}}, "an edge there holds it"),
    ],
)
def test_bad_labels(keywords, cause):
    with pytest.raises(db.InputError, match=cause):
        db.Hypergraph([["a"], ["b"]], **keywords)


PANELS = "sample,site,A,B,C,D\nT1,p,_,1,0,1\nT2,q,_,0,1,1\nT3,p,1,_,_,0\nT4,p,0,1,1,0\nT5,p,_,0,0,0\n"


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "?"])
def test_gaps_among_marks_are_questioned_or_taken_as_not_measured(capsys, gap):
    write("data.csv", PANELS.replace("_", gap))
    edges, said = inspect(capsys, "data.csv", "--by", "site")
    assert edges == [["B", "D"], ["C", "D"], ["A"], ["B", "C"], []]
    assert "(--unmeasured)" in said
    assert inspect(capsys, "data.csv", "--by", "site", "--absent", "0", "--absent", gap) == (edges, "")
    h = db.read("data.csv", items=list("ABCD"), unmeasured=True)
    assert h.strata == ("without A", "without A", "without B, C", "all measured", "without A")
    assert h.unmeasured == {"without A": ("A",), "without B, C": ("B", "C")}
    h = db.read("data.csv", by="site", unmeasured=True, aliases={"B": "D", "A": "Z"})
    assert h.strata == ("p, without A", "q, without A", "p, without B, C", "p", "p, without A")
    assert h.unmeasured == {"p, without A": ("Z",), "q, without A": ("Z",), "p, without B, C": ("C",)}


def test_blanks_as_the_only_no_are_not_gaps():
    write("data.csv", f"id,{','.join(ITEMS)}\n" + lines(lambda k, e: f"T{k},{marks(e, 'x', '')}"))
    assert sets(db.read("data.csv")) == sets(SIX)
    with pytest.raises(db.InputError, match="needs cells that say no"):
        db.read("data.csv", unmeasured=True)


def test_inspect_shows_strata(capsys):
    assert main(["inspect", write("data.csv", PANELS.replace("_", "")), "--by", "site", "--unmeasured"]) == 0
    out = capsys.readouterr().out
    assert "4: 'p, without A' (2), " in out
    assert "did not measure 'B', 'C'" in out


def saved_and_loaded(h):

    db.save(xr.DataTree.from_dict({"constant_data": edges_dataset(h)}), "result.nc", overwrite=True)
    return db.load("result.nc")["constant_data"]


@pytest.mark.parametrize(
    "values",
    [
        (1, 2, 3),
        ("007", "7", "é"),
        (1, "1", 2.5),
        (("a", 1), ("a", 2), ("b", 1)),
        tuple(pd.date_range("2020", periods=3)),
        tuple(dt.date(2020, 1, day) for day in (1, 2, 3)),
    ],
)
def test_a_saved_result_keeps_labels_and_their_types(values):
    h = labelled(values, values)
    stored = saved_and_loaded(h)
    assert repr(labels_of(edges_from(stored))) == repr(labels_of(h))
    assert edges_from(stored.isel(node=[2, 0, 1])).unmeasured == {values[1]: ("a", "b")}


def test_only_what_is_present_is_stored_and_odd_ids_become_text():
    assert set(saved_and_loaded(db.Hypergraph(SIX)).variables) == {"edge_size", "edge_member", "node", "node_position"}
    h = labelled(ids=pd.period_range("2020-01", periods=3, freq="M"))
    assert edges_from(saved_and_loaded(h)).ids == h.ids
    h = labelled(ids=[1j, 2j, 3j])
    assert edges_from(saved_and_loaded(h)).ids == ("1j", "2j", "3j")


@pytest.mark.parametrize("layout", ["lists", "slots", "onehot", "wide"])
def test_sets_without_ids_keep_their_row_numbers_when_others_go(layout):
    edges = [["a", "b"], ["rare"], ["a", "c"], ["b", "c"]] * 3
    edges[5] = edges[9] = ["a", "b", "c"]
    onehot = pd.DataFrame([dict.fromkeys(edge, 1) for edge in edges]).fillna(0).astype(int)
    frame = {
        "lists": pd.DataFrame({"items": map(";".join, edges)}),
        "slots": pd.DataFrame(edges).add_prefix("item"),
        "onehot": onehot,
        "wide": onehot.assign(**{f"n{k}": 0 for k in range(9)}),
    }[layout].assign(shop=["x", "x", "y"] * 4)
    frame.to_csv("data.csv", index=False)
    kept = tuple(frame.index[frame.shop == "x"])
    assert from_frame(frame, where="shop=x").ids == db.read("data.csv", where="shop=x").ids == kept
    assert from_frame(frame[:3], where="shop=x").ids == (0, 1)
    assert from_frame(frame[2:], where="shop=x").ids == kept[2:]
    assert db.read("data.csv", where="shop=x", min_count=2).ids == (0, *kept[2:])
    assert db.read("data.csv", by="shop").ids is None


def test_every_way_to_drop_a_set_keeps_the_others_traceable():
    assert from_frame(pd.DataFrame({"items": SIX}), drop="tea").ids == (0, 1, 3, 4, 5)
    assert from_frame(pd.DataFrame({"items": SIX[:3], "n": [2, 0, 1]}), weights="n").ids == (0, 0, 2)
    with pytest.warns(db.DataWarning, match="Left out 1 row"):
        assert from_frame(pd.DataFrame({"items": [SIX[0], None, SIX[1]]})).ids == (0, 2)
    h = db.Hypergraph(SIX)
    assert h.take(h.sizes() == 2).ids is None
