"""Data in memory: groups, other libraries' frames, and lists."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.sparse import csr_array

import diph_bayes as db
from diph_bayes.data.options import Options
from diph_bayes.data.readers.pandas_frames import pandas_table
from diph_bayes.data.source import Findings
from diph_bayes.data.tables.layouts import table_edges
from diph_bayes.data.tables.stored import stored_onehot
from diph_bayes.data.tables.table import Table
from tests.data.samples import ITEMS, SIX

pytestmark = pytest.mark.usefixtures("strictly")
from_frame = db.Hypergraph.from_frame
EXPECTED = db.Hypergraph(SIX)
LONG = pd.DataFrame([(k // 2, k % 2, x) for k, edge in enumerate(SIX) for x in edge], columns=["day", "who", "item"])
KEYS = {"edge": ["day", "who"], "node": "item"}
MATRIX = np.random.default_rng(0).random((30, 20)) < 0.3
ONEHOT = pd.DataFrame(MATRIX, columns=[f"n{k:02}" for k in range(20, 0, -1)])


def test_groups():
    groups = LONG[::-1].groupby(["day", "who"])
    assert db.Hypergraph(groups) == db.Hypergraph(groups["item"]) == from_frame(groups[["item"]]) == EXPECTED
    wider = LONG.assign(price=1.5).groupby(["day", "who"])
    assert from_frame(wider, node="item") == EXPECTED
    with pytest.raises(db.InputError, match="'item', 'price'"):
        db.Hypergraph(wider)
    with pytest.warns(db.DataWarning, match="1 row whose key is missing"):
        assert db.Hypergraph(pd.Series([7, 8, 9]).groupby(np.array([1, np.nan, 1]))).edges == ((7, 9),)


@pytest.mark.parametrize("library", ["arrow", "polars", "lazy"])
def test_other_libraries_frames(library):
    def convert(frame):
        table = pa.Table.from_pandas(frame)
        if library == "arrow":
            return table
        frame = pytest.importorskip("polars").from_arrow(table)
        return frame.lazy() if library == "lazy" else frame

    assert from_frame(convert(LONG), **KEYS) == from_frame(convert(pd.DataFrame({"items": SIX}))) == EXPECTED
    assert from_frame(convert(ONEHOT)) == db.Hypergraph.from_incidence(ONEHOT)
    with pytest.raises(db.InputError, match="from_frame"):
        db.Hypergraph(convert(LONG))


def test_an_arrow_column_of_lists_gives_plain_labels():
    assert db.Hypergraph(pa.array(SIX)) == EXPECTED


def test_frames_take_the_keywords_of_read():
    frame = LONG.assign(item=LONG["item"].map(ITEMS.index), n=1.0)
    frame.loc[len(frame)] = [0, 0, 9, 1.0]
    frame.loc[len(frame)] = [0, 0, 4, -1.0]
    assert from_frame(frame, **KEYS, where="n>0", drop=9, names=ITEMS) == EXPECTED


def test_the_call_that_a_refusal_offers_works():
    frame = LONG.rename(columns={"who": "customer"})
    with pytest.raises(db.InputError) as refusal:
        from_frame(frame)
    call = re.search(r"Hypergraph\.from_frame.*", str(refusal.value))[0]
    assert eval(call, {"Hypergraph": db.Hypergraph, "frame": frame}) == EXPECTED


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (ONEHOT, {}),
        (ONEHOT.astype(float).replace(0, np.nan), {}),
        (ONEHOT.astype("Int8").replace(0, pd.NA), {}),
        (ONEHOT.astype("bool[pyarrow]"), {}),
        (pd.DataFrame.sparse.from_spmatrix(csr_array(MATRIX.astype(int)), columns=ONEHOT.columns), {}),
        (ONEHOT.astype(pd.SparseDtype(bool, True)), {}),
        (ONEHOT.reset_index(), {}),
        (ONEHOT.assign(shop=["a", "b"] * 15), {}),
        (ONEHOT.assign(shop=["a", "b"] * 15), {"where": "shop=a"}),
        (ONEHOT.assign(age=50), {"items": "n*"}),
        ((2.5 * ONEHOT).reset_index(names="order"), {"format": "onehot"}),
    ],
)
def test_a_onehot_frame_is_read_by_column_to_the_same_effect(frame, options):
    table = pandas_table(frame)
    fast = Findings()
    slow = Findings()
    assert stored_onehot(table, Options(**options), fast) is not None
    table_edges(Table(table.rows, table.names), Options(**options), slow)
    assert fast == slow
    with warnings.catch_warnings(action="ignore"):
        found = from_frame(frame, **options)
    assert found == db.Hypergraph.from_incidence(ONEHOT[:: 2 if "where" in options else 1])


def test_a_stray_value_far_down_a_frame_is_still_found():
    frame = pd.concat([ONEHOT.astype(int)] * 70, ignore_index=True)
    frame.iloc[-1, -1] = 2
    with pytest.raises(db.InputError, match="'n01' holds 2"):
        from_frame(frame)


@pytest.mark.parametrize(("label", "doubt"), [("nan", "missing value"), ("", "blank"), (" tea", "outer spaces")])
def test_lists_are_questioned_but_not_altered(label, doubt):
    edges = [[label, "jam"], ["tea"]]
    for build in (db.Hypergraph, lambda edges: from_frame(pd.DataFrame({"items": edges}))):
        with pytest.warns(db.DataWarning, match=doubt) as caught:
            assert label in build(edges).nodes
        assert caught[0].filename == __file__
    assert db.Hypergraph(edges, [label, "jam", "tea"]).n_nodes == 3
