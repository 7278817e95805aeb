from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import diph_bayes as db
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.report.table import node_table

EARLY = Path(__file__).parents[1] / "fixtures" / "posterior-format-1.nc"
QUERIES = [db.diagnose, db.substitutes, node_table, lambda idata: db.complete(idata, ["latte"])]


@pytest.fixture(scope="module")
def idata(cafe):
    return cafe.idata.isel(draw=slice(20))


def test_reordered_nodes_keep_their_data_and_answers(cafe, idata, tmp_path):
    order = np.random.default_rng(0).permutation(18)
    db.save(idata.isel(node=order), tmp_path / "shuffled.nc")
    draws_only = idata.copy()
    draws_only["posterior"] = idata["posterior"].isel(node=order).to_dataset().transpose("axis", "node", ...)
    for shuffled in (db.load(tmp_path / "shuffled.nc"), draws_only):
        assert list(map(set, DiphDraws.of(shuffled).hypergraph)) == list(map(set, cafe.data))
        pd.testing.assert_frame_equal(node_table(shuffled), node_table(idata).iloc[order])
        pd.testing.assert_frame_equal(db.complete(shuffled, ["latte"]), db.complete(idata, ["latte"]))


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"node": slice(5)}, "selection of 5 nodes"),
        ({"node": [0, *range(17)]}, "each of its 18 once"),
        ({"node": 0}, "one node"),
        ({"edge": slice(None, None, -1)}, "edges stored"),
        ({"incidence": slice(100)}, "edges stored"),
        ({"axis": [0, 1]}, "selecting axes"),
        ({"axis": 0}, "row of V"),
        ({"draw": slice(0)}, "no draw"),
    ],
)
def test_a_selection_that_breaks_the_model_is_refused(idata, selection, message):
    for query in QUERIES:
        with pytest.raises(db.InputError, match=message):
            query(idata.isel(selection))


def test_one_draw_or_one_chain_is_a_posterior(idata):
    expected = DiphDraws.of(idata).distribution(23).complete(["latte"])
    assert db.complete(idata.isel(chain=1, draw=3), ["latte"]).to_numpy() == pytest.approx(expected.to_numpy())
    assert "too few draws" in str(db.diagnose(idata.isel(draw=0)))
    assert convergence(idata.isel(chain=2)).chain_logliks == {2: convergence(idata).chain_logliks[2]}


def test_thinned_draws_need_their_tree(idata):
    thinned = az.thin(idata, factor=2)
    for lone in (thinned, az.extract(idata)):
        for query in QUERIES:
            with pytest.raises(db.InputError, match="whole DataTree"):
                query(lone)
    rejoined = idata.copy()
    rejoined["posterior"] = thinned
    expected = convergence(idata.isel(draw=slice(None, None, 2))).chain_logliks
    assert convergence(rejoined).chain_logliks == pytest.approx(expected, abs=1e-8)


def test_an_early_file_is_not_relabelled_either(tmp_path):
    early = db.load(EARLY)
    assert len(DiphDraws.of(early.isel(draw=[3, 4], chain=1))) == 2
    for nodes in ([0, 1, 2], [1, 0, 2, 3, 4]):
        with pytest.raises(db.InputError, match="select"):
            DiphDraws.of(early.isel(node=nodes))
    db.save(early.drop_nodes("sample_stats"), tmp_path / "bare.nc")
    reordered = DiphDraws.of(db.load(tmp_path / "bare.nc").isel(node=[1, 0, 2, 3, 4]))
    assert list(map(set, reordered.hypergraph)) == list(map(set, DiphDraws.of(early).hypergraph))


def test_a_file_with_an_impossible_index_is_refused(tmp_path):
    with xr.open_datatree(EARLY.with_name("mle-format-1.nc"), engine="h5netcdf") as stored:
        stored.load()["constant_data"]["edge_member"].values[0] = -1
        stored.to_netcdf(tmp_path / "mle.nc", engine="h5netcdf")
    with pytest.raises(db.InputError, match="-1, which is out of range"):
        db.load(tmp_path / "mle.nc")
