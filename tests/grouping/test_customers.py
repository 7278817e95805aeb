"""Customers and categories: kept and saved, with habits counted once and whole customers held out."""

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.analysis import cross_validation
from diph_bayes.cli import main
from diph_bayes.commands.demo import bistro
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.habits import counted_sets

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
RUN = {"themes": 16, "draws": 20, "tune": 300, "thin": 3, "chains": 2, "seed": 0, "progressbar": False}


def refills(kept, extra, n_patients=60, seed=0):
    """Each patient has four of 30 drugs, at random. A fill holds each with chance `kept`, and others with `extra`."""
    rng = np.random.default_rng(seed)
    habits = rng.random((n_patients, 30)).argsort(axis=1) < 4
    held = rng.random((n_patients * 20, 30)) < np.where(np.repeat(habits, 20, axis=0), kept, extra)
    patients = [f"patient-{k // 20}" for k in range(n_patients * 20)]
    return db.Hypergraph(db.Hypergraph.from_incidence(held), customers=patients)


@pytest.mark.parametrize(("kept", "extra"), [(1, 0), (1, 0.02), (0.8, 0.01)])
def test_habits_make_no_groups_no_themes_and_no_gain(kept, extra):
    data = refills(kept, extra)
    idata = db.sample_groups(data, **RUN)
    assert 60 <= GroupDraws.of(idata).hypergraph.n_edges < 150
    assert db.groups(idata).query("probability > 0.9").empty
    assert db.themes(idata)["theme"].nunique() == 1
    held_out = cross_validation.held_out_gain(idata)
    assert held_out.gain - (held_out.from_sizes or 0) < 0.15
    assert len(db.set_themes(idata)) == data.n_edges


def test_without_the_customers_they_inflate_the_gain():
    idata = db.sample_groups(refills(1, 0.02).edges, **RUN)
    assert cross_validation.held_out_gain(idata).gain > 1


@pytest.mark.parametrize("customers", [np.arange(2000) % 40, [None] * 2000, ["guest"] * 2000, ["guest", None] * 1000])
def test_sets_that_are_alike_by_chance_all_count(customers):
    few_items = np.random.default_rng(0).random((2000, 5)) < 0.4
    assert counted_sets(db.Hypergraph(db.Hypergraph.from_incidence(few_items), customers=customers)).all()


@pytest.fixture(scope="module")
def regulars():
    data = bistro().sample(300, seed=0)
    customers = [None if k % 10 == 0 else k % 30 for k in range(300)]
    categories = {node: "=early" if node < "m" else 7 for node in data.nodes[1:]}
    data = db.Hypergraph(data, customers=customers, categories=categories, dates=["2024-03-01 08:30"] * 300)
    return data, db.sample_groups(data, **RUN | {"themes": 2})


def test_they_are_saved_and_follow_the_nodes(regulars, tmp_path):
    data, idata = regulars
    db.save(idata.isel(node=slice(None, None, -1)), tmp_path / "result.nc")
    kept = GroupDraws.of(db.load(tmp_path / "result.nc")).all_sets
    assert (kept.customers, kept.categories) == (data.customers, data.categories)
    assert np.array_equal(kept.dates, data.dates)


def test_categories_never_enter_the_fit(regulars):
    data, idata = regulars
    plain = db.sample_groups(data.edges, **RUN | {"themes": 2})
    assert idata["posterior"].to_dataset().equals(plain["posterior"].to_dataset())
    members = db.groups(idata)
    assert len(members) and members["category"].fillna("").tolist() == [
        data.categories.get(x, "") for x in members["node"]
    ]


def test_every_check_holds_out_whole_customers(regulars, monkeypatch):
    data, idata = regulars
    seen = []
    run = cross_validation.GroupRun
    monkeypatch.setattr(cross_validation, "GroupRun", lambda *a, **k: seen.append(a[0].hypergraph) or run(*a, **k))
    cross_validation.held_out_gain(idata)
    counts = pd.Series(seen[0].customers).value_counts()
    assert set(counts) == {10} and len(counts) < 27
    assert db.loo(idata).n_data_points == 27 + 30
    with pytest.warns(db.DataWarning, match="270 of the 300 held-out sets are of customers whom the fit saw"):
        db.score(idata, data)
    copies = db.Hypergraph(data.edges * 4, customers=[f"new {k}" for k in range(300)] * 4)
    errors = (db.score(idata, each).loc["model", "gain_se"] for each in (copies, data.edges))
    assert next(errors) == pytest.approx(next(errors))


def test_no_customer_is_named_in_what_gets_passed_on(tmp_path, capsys):
    data = refills(1, 0.02, n_patients=30)
    rows = [(k, data.customers[k], f"drug {x}", "=kind") for k, edge in enumerate(data) for x in edge]
    pd.DataFrame(rows, columns=["fill", "who", "drug", "kind"]).to_csv(tmp_path / "fills.csv", index=False)
    flags = ["--edge=fill", "--node=drug", "--customer=who", "--category=kind", "--draws=8", "--tune=20", "--thin=1"]
    assert main(["groups", str(tmp_path / "fills.csv"), "--out", str(tmp_path / "out"), *flags]) == 0
    printed = capsys.readouterr()
    assert "only repeat their customer's habit" in printed.out
    written = {path.name: path.read_text("utf-8") for path in (tmp_path / "out").iterdir() if path.suffix != ".nc"}
    assert [name for name, text in (written | {"printed": str(printed)}).items() if "patient-" in text] == []
    assert set(pd.read_csv(tmp_path / "out" / "nodes.csv")["category"]) == {"'=kind"}
    assert len(pd.read_csv(tmp_path / "out" / "sets.csv")) == 600
