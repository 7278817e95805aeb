"""Items that were never on sale together are no rivals."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.grouping.renamings import renaming_note, renamings
from diph_bayes.results.seasons import find_seasons
from diph_bayes.results.strata import Strata

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
RUN = {"themes": 4, "draws": 20, "tune": 300, "thin": 4, "chains": 2, "seed": 0, "progressbar": False}
NODES = ["tea", "coffee", "Lamb Madras", "Madras - Lamb", "de-icer", "peaches", "rice", "naan", "saffron"]
DAYS = pd.date_range("2024-01-01", periods=360)


def orders(seed, n_sets=2400):
    """Tea and coffee are rivals. A dish is renamed on day 200, and two items have their seasons."""
    rng = np.random.default_rng(seed)
    alpha = [[0.03, 0.03, 0.3, 0.3, 0.3, 0.3, 0.5, 0.4, 0.003]]
    held = db.GroupDistribution([0, 0, *[-1] * 7], [20.0, 20, *[0] * 7], alpha, [1]).sample(n_sets, seed=rng)
    held = held.incidence().toarray() > 0
    day = rng.integers(360, size=n_sets)
    held[:, 2:6] &= np.c_[day < 200, day >= 200, (day < 60) | (day >= 300), (day >= 120) & (day < 240)]
    return db.Hypergraph(db.Hypergraph.from_incidence(held, NODES), NODES, dates=DAYS[day])


@pytest.fixture(scope="module")
def fitted():
    with pytest.warns(db.DataWarning, match="renamed: 'Lamb Madras' to 'Madras - Lamb' on 2024-07-"):
        return db.sample_groups(orders(0), **RUN)


def grouped(idata):
    return [set(rows["node"]) for _, rows in db.groups(idata).query("probability > 0.9").groupby("group")]


def test_only_true_rivals_are_grouped_or_paired(fitted):
    assert grouped(fitted) == [{"tea", "coffee"}]
    never = [{"Lamb Madras", "Madras - Lamb"}, {"de-icer", "peaches"}]
    for table, other in [
        (db.substitutes(fitted, top=9), "substitute"),
        (db.alternatives(fitted, top=9), "alternative"),
    ]:
        assert [pair for pair in map(set, zip(table["node"], table[other])) if pair in never] == []
    assert not db.complements(fitted)["clear"].any()


def test_without_the_dates_they_would_pass_for_rivals():
    assert {"Lamb Madras", "Madras - Lamb"} in grouped(db.sample_groups(orders(0).edges, given_size=False, **RUN))


def test_questions_heed_the_dates_and_survive_saving(fitted, tmp_path):
    db.save(fitted.isel(node=slice(None, None, -1)), tmp_path / "dated.nc")
    loaded = db.load(tmp_path / "dated.nc")
    new = orders(1, 300)
    assert db.log_predictive(loaded, new) == pytest.approx(db.log_predictive(fitted, new))
    assert db.log_predictive(loaded, new).mean() > db.log_predictive(loaded, new.edges).mean() + 0.2
    pd.testing.assert_frame_equal(*(db.substitute_pairs(each, 1)[["met", "expected"]] for each in (fitted, loaded)))
    asked = db.Hypergraph([["rice"]] * 3, dates=["2024-01-20", "2024-06-20", "2030-01-01"])
    found = db.complete(loaded, asked, top=None).reset_index().groupby("set")["node"].agg(set)
    assert [nodes & set(NODES[2:6]) for nodes in found] == [
        {"Lamb Madras", "de-icer"},
        {"Lamb Madras", "peaches"},
        {"Madras - Lamb", "de-icer"},
    ]
    assert "Madras - Lamb" not in db.complete(loaded, ["Lamb Madras"], top=None).index
    assert loaded["posterior"]["inclusion"].sel(node="peaches").mean() == pytest.approx(0.3 / 1.3, abs=0.06)
    assert db.diagnose(loaded).misfits() == []


def test_a_rare_items_gaps_are_no_absences():
    rng = np.random.default_rng(0)
    held = rng.random((3000, 200)) < np.geomspace(0.0005, 0.2, 200)
    assert find_seasons(db.Hypergraph(db.Hypergraph.from_incidence(held), dates=DAYS[np.arange(3000) % 360])) is None
    assert Strata.of(orders(0)).everywhere.tolist() == [True, True, False, False, False, False, True, True, True]


def test_a_handover_inside_a_period_still_parts_the_two():
    data = orders(0)
    seasons, offered = find_seasons(data, most=1)
    strata = Strata.given(data, offered, seasons)
    assert offered.all()
    assert strata.together(np.array([2, 2]), np.array([3, 6])).tolist() == [False, True]


def test_codes_are_matched_by_their_pace():
    data = orders(0)
    coded = db.Hypergraph(db.Hypergraph.from_indices(data.indptr, data.indices, range(9)), range(9), dates=data.dates)
    assert [found[:2] for found in renamings(coded, Strata.of(coded).seasons)] == [(2, 3)]


def test_dates_go_with_strata_and_may_be_blank(tmp_path):
    data = orders(0, 1200)
    dates = np.where(np.arange(1200) % 50 == 0, np.datetime64("NaT", "s"), data.dates)
    data = db.Hypergraph(data, NODES, np.arange(1200) % 2, dates=dates)
    with warnings.catch_warnings(action="ignore", category=db.DataWarning):
        db.save(db.sample_groups(data, **RUN | {"draws": 2, "tune": 20}), tmp_path / "both.nc")
    idata = db.load(tmp_path / "both.nc")
    first = idata.isel(chain=[0], draw=[0])
    dated = ~np.isnat(dates)
    assert np.isfinite(db.log_predictive(idata, data)).all()
    assert db.log_predictive(first, data).sum() == pytest.approx(first["sample_stats"]["loglik"].item(), rel=0.01)
    assert db.log_predictive(idata, data)[dated].mean() > db.log_predictive(idata, data.edges)[dated].mean()


def test_absences_that_are_worth_no_period_are_saved_too(tmp_path, monkeypatch):
    monkeypatch.setattr("diph_bayes.results.seasons._COST_OF_A_PERIOD", 1e9)
    with warnings.catch_warnings(action="ignore", category=db.DataWarning):
        db.save(db.sample_groups(orders(0), **RUN | {"draws": 4, "tune": 100}), tmp_path / "one.nc")
    idata = db.load(tmp_path / "one.nc")
    assert "stratum" not in idata["posterior"].dims
    assert "Madras - Lamb" not in db.substitutes(idata, ["Lamb Madras"])["substitute"].tolist()
    assert not any({"Lamb Madras", "Madras - Lamb"} <= group for group in grouped(idata))


def test_an_item_that_has_ended_is_offered_only_if_asked(fitted, tmp_path, capsys):
    ended = {"Lamb Madras", "peaches"}
    for result in (fitted, db.fit_mle(orders(0), 0)):
        assert set(db.complete(result, ["rice"], top=None).index) == set(NODES) - ended - {"rice"}
        assert ended <= set(db.complete(result, ["rice"], top=None, include_ended=True).index)
        assert list(db.complete(result, ["rice"], among=["peaches"]).index) == ["peaches"]
        assert ended <= set(db.complete(result, db.Hypergraph([["rice"]], dates=["2024-06-20"])).loc[0].index)
    for evidence in (None, ["model"]):
        assert set(db.alternatives(fitted, top=9, evidence=evidence)["alternative"]) == set(NODES) - ended
        assert ended <= set(db.alternatives(fitted, top=9, evidence=evidence, include_ended=True)["alternative"])
    db.save(fitted, tmp_path / "posterior.nc")
    for command, flags in product(["lookup", "complete"], [[], ["--include-ended"]]):
        assert main([command, str(tmp_path), "rice", "--top", "9", *flags]) == 0
        assert ("peaches" in capsys.readouterr().out.split("Complements")[0]) == bool(flags)


@pytest.mark.parametrize("cycle", ["year", "week"])
def test_items_that_sell_at_different_times_form_no_group_unless_they_also_avoid_each_other(cycle):
    rng = np.random.default_rng(0)
    day = rng.integers(360, size=4000)
    peak = (day % 180 < 90) if cycle == "year" else day % 7 < 3
    held = rng.random((4000, 8)) < np.c_[np.where(np.c_[peak, ~peak], 0.5, 0.06), np.full((4000, 6), 0.2)]
    nodes = ["salad", "soup", "tea", "coffee", *"abcd"]
    held[:, 3] &= ~held[:, 2]

    def fit(**details):
        data = db.Hypergraph(db.Hypergraph.from_incidence(held, nodes), nodes, **details)
        return db.sample_groups(data, given_size=False, **RUN | {"chains": 4})

    assert {"salad", "soup"} in grouped(fit())
    idata = fit(dates=DAYS[day])
    assert not {"salad", "soup"} & set(db.groups(idata)["node"]) and {"tea", "coffee"} in grouped(idata)
    row = db.alternatives(idata, ["salad"], among=["soup"]).iloc[0]
    assert (row["likely"], row["relation"]) == (False, "at different times")

    held[:, 1] &= ~held[:, 0]
    idata = fit(dates=DAYS[day])
    assert {"salad", "soup"} in grouped(idata)
    pairs = db.substitute_pairs(idata, 2)
    assert pairs["different_times"].tolist() == pairs["node"].isin(["salad", "soup"]).tolist()


def test_every_renaming_is_named_even_after_a_gap():
    rng = np.random.default_rng(0)
    dishes = ["Korma", "Madras", "Bhuna", "Dhansak", "Vindaloo", "Pathia", "Rogon"]
    day = rng.integers(360, size=(6000, 1))
    wanted = rng.random((6000, 7)) < 0.3
    nodes = [*dishes, *(f"{dish} - Lamb" for dish in dishes)]
    held = db.Hypergraph.from_incidence(np.c_[wanted & (day < 178), wanted & (day >= 182)], nodes)
    data = db.Hypergraph(held, nodes, dates=DAYS[day.ravel()])
    note = renaming_note(renamings(data, Strata.of(data).seasons))
    assert all(f"'{dish}' to '{dish} - Lamb'" in note for dish in dishes)
