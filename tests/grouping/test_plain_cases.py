"""Small, sparse and pooled data, where the right answer can be counted."""

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.results.strata import Strata
from tests import group_oracle, oracle

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
RUN = {"draws": 60, "tune": 600, "thin": 5, "chains": 2, "seed": 0, "progressbar": False}
SHORT = RUN | {"draws": 10, "tune": 60, "thin": 2}


def independent(chances, n_edges, rng):
    return [np.flatnonzero(row).tolist() for row in rng.random((n_edges, len(chances))) < chances]


def found_groups(idata):
    return {frozenset(rows["node"]) for _, rows in db.groups(idata).query("probability > 0.8").groupby("group")}


@pytest.mark.parametrize("n_others", [0, 3])
def test_a_small_panel_shows_its_exclusivity(n_others):
    rng = np.random.default_rng(0)
    drivers = rng.choice(["A", "B", "C", ""], 600, p=[0.3, 0.15, 0.1, 0.45]).tolist()
    edges = [[*driver, *rest] for driver, rest in zip(drivers, independent([0.1] * n_others, 600, rng))]
    assert not GroupProblem.of(edges, None, None).given_size
    # A run shorter than the default still leaves a third of it to the themes.
    idata = db.sample_groups(edges, seed=0, progressbar=False)
    assert frozenset("ABC") in found_groups(idata)
    pair = db.substitute_pairs(idata, 1).iloc[0]
    assert pair["met"] == 0
    assert pair["prevented"] > 0.6 * pair["expected"]


@pytest.mark.parametrize("n_others", [0, 6])
def test_the_levels_of_a_category_are_a_group_and_not_themes(n_others):
    rng = np.random.default_rng(0)
    edges = [
        [f"sex={rng.integers(2)}", f"age={rng.integers(3)}", *rest] for rest in independent([0.3] * n_others, 600, rng)
    ]
    idata = db.sample_groups(edges, **RUN)
    assert found_groups(idata) >= {frozenset(["sex=0", "sex=1"]), frozenset(["age=0", "age=1", "age=2"])}
    assert db.substitutes(idata, ["sex=0"], 1)["avoidance"][0] > 0.95
    assert db.themes(idata)["theme"].nunique() == 1


def test_with_given_sizes_avoidance_is_what_the_counts_show():
    rng = np.random.default_rng(0)
    teams = [[f"{role}{rng.choice(4, p=[0.4, 0.3, 0.2, 0.1])}" for role in "abcd"] for _ in range(1500)]
    pairs = db.substitute_pairs(db.sample_groups(teams, **RUN), None).query("probability > 0.9")
    assert len(pairs) == 24
    assert pairs["avoidance"].min() > 0.95
    assert pairs["prevented"].sum() / pairs["expected"].sum() == pytest.approx(0.8, abs=0.08)  # three places of four

    truth = db.GroupDistribution(np.arange(12) // 4, np.full(12, 3.0), np.ones((1, 12)), [1], sizes=[0, 0, 0.5, 0.5])
    pairs = db.substitute_pairs(db.sample_groups(truth.sample(6000, seed=0), given_size=True, **RUN), 18)
    assert (pairs["expected_in_themes"] - pairs["prevented"]).sum() == pytest.approx(pairs["met"].sum(), rel=0.05)


def test_sets_of_500_from_600_find_their_themes():
    rng = np.random.default_rng(0)
    missed = [np.arange(200), np.arange(400, 600)]
    edges = [np.setdiff1d(range(600), rng.choice(missed[e % 2], 100, replace=False)) for e in range(40)]
    idata = db.sample_groups(
        edges, given_size=True, **SHORT | {"themes": 4, "chains": 1, "tune": 8, "draws": 1, "thin": 1}
    )
    assert np.isfinite(idata.sample_stats["loglik"]).all()
    assert idata.posterior["weights"].max() < 0.8
    assert db.score(idata, edges).loc["model", "log_probability"] > -190  # one theme allows -222


def test_rare_items_do_not_hide_themes():
    rng = np.random.default_rng(0)
    chances = [np.r_[np.where(np.arange(30) // 10 == theme, 0.3, 0.02), np.full(400, 0.005)] for theme in range(3)]
    edges = [edge for row in chances for edge in independent(row, 170, rng)]
    themes = db.themes(db.sample_groups(edges, **RUN | {"tune": 300, "draws": 30}), top=4)
    assert sorted(sorted(set(rows["node"] // 10)) for _, rows in themes.groupby("theme")) == [[0], [1], [2]]


def test_independent_rare_items_gain_nothing():
    edges = db.Hypergraph(independent(0.4 / np.arange(1, 400) ** 0.8, 700, np.random.default_rng(0)))
    idata = db.sample_groups(edges.take(range(120)), nonempty=False, **RUN | {"tune": 300, "draws": 40})
    assert abs(db.score(idata, edges.take(range(120, 700))).loc["model", "gain"]) < 0.25


def two_shops(rng):
    """Items 0 and 1 are each sold in one shop only. Items 2 and 3 are true rivals."""
    law = db.GroupDistribution([-1, -1, 0, 0, -1, -1], [0, 0, 30, 30, 0, 0], [[0.6, 0.6, 0.02, 0.02, 0.4, 0.4]], [1])
    edges = [set(edge) - {number % 2} for number, edge in enumerate(law.sample(1000, seed=rng))]
    return db.Hypergraph(edges, range(6), strata=["north", "south"] * 500)


@pytest.mark.parametrize("nonempty", [False, True])
def test_what_a_stratum_never_offered_is_no_evidence(nonempty, tmp_path):
    data, held_out = (two_shops(np.random.default_rng(seed)) for seed in (0, 1))
    data, held_out = (each.take(each.sizes() >= nonempty) for each in (data, held_out))
    pooled = db.sample_groups(data.edges, given_size=False, **RUN)
    db.save(db.sample_groups(data, given_size=False, **RUN), tmp_path / "shops.nc")
    idata = db.load(tmp_path / "shops.nc")
    assert db.substitute_pairs(pooled, None).query("node < 2 and substitute < 2")["avoidance"].sum() > 0.5
    assert frozenset((2, 3)) in found_groups(idata)
    assert frozenset((0, 1)) not in found_groups(idata)
    assert set(db.alternatives(idata, [0])["alternative"]) == {2, 3, 4, 5}
    assert db.log_predictive(idata, held_out).mean() > db.log_predictive(pooled, held_out).mean() + 0.15
    assert abs(db.score(idata, held_out).loc["model", "gain"] - 0.1) < 0.1
    assert db.diagnose(idata).checks.nodes.eval("abs(observed - predicted)").max() < 25
    assert np.isfinite(db.log_predictive(idata, db.Hypergraph([[0, 1], [0, 1]], strata=["north", "new"]))).all()
    assert sum(next(GroupDraws.of(idata).edge_logp(data))) == pytest.approx(
        float(idata.sample_stats["loglik"][0, 0]), rel=1e-5
    )
    with pytest.raises(db.InputError, match="selection of its strata"):
        db.groups(idata.isel(stratum=[1]))


def test_each_stratum_has_its_own_mix_and_law():
    rng = np.random.default_rng(0)
    chances = np.where(np.arange(8) // 4 == np.arange(2)[:, None], 0.6, 0.03)
    edges = [
        edge
        for count, theme in [(270, 0), (30, 1), (60, 0), (240, 1)]
        for edge in independent(chances[theme], count, rng)
    ]
    data = db.Hypergraph(
        [set(edge) - ({7} if at < 300 else set()) for at, edge in enumerate(edges)], range(8), np.arange(600) // 300
    )
    idata = db.sample_groups(data, themes=4, nonempty=False, **RUN)
    themes = db.set_themes(idata)
    draws = GroupDraws.of(idata)
    assert themes.groupby(np.arange(600) // 300).mean().max(axis=1).tolist() == pytest.approx([0.9, 0.8], abs=0.07)
    alpha = draws.alpha[0].astype(float) * (np.arange(8) < 7)
    weights = draws.stratum_weights[0, 0].astype(float)
    law = group_oracle.enumerate_law(
        draws.group[0],
        draws.strength[0].astype(float),
        alpha,
        weights,
        family=draws.family[0],
        coupling=draws.coupling[0].astype(float),
    )
    asked = db.Hypergraph(oracle.subsets(7), range(8), [0] * 128)
    assert np.exp(next(draws.edge_logp(asked))) == pytest.approx([law[edge] for edge in asked], rel=1e-5)


def test_absences_by_chance_are_not_gaps_in_the_offer():
    rng = np.random.default_rng(0)
    edges = independent(np.geomspace(0.4, 0.002, 100), 6000, rng)
    shops = np.arange(6000) % 200
    edges = [[node for node in edge if node or shop % 2] for edge, shop in zip(edges, shops)]
    offered = Strata.of(db.Hypergraph(edges, range(100), shops)).offered
    assert offered[:, 0].tolist() == [False, True] * 100
    assert offered[:, 1:].all(axis=0).mean() > 0.95


def test_held_out_sets_unlike_the_rest_are_scored_with_a_warning():
    teams = [["a", "b"], ["b", "c"], ["a", "d"]] * 10
    idata = db.sample_groups(teams, given_size=True, **SHORT)
    with pytest.warns(db.DataWarning, match=r"1 of the 4 held-out sets have a size that the fit rules out \(3\)"):
        assert db.score(idata, [*teams[:3], ["a", "b", "c"]]).equals(db.score(idata, teams[:3]))
    with pytest.raises(db.InputError, match="given_size=False"):
        db.score(idata, [["a"]])
    with pytest.raises(db.InputError, match=r"'new'.*unknown='drop'"):
        db.score(idata, [["a", "b", "new"]])
    with pytest.warns(db.DataWarning, match="never saw 1 of the held-out nodes: 'new'"):
        assert db.score(idata, [["a", "b", "new"], *teams[1:3]], unknown="drop").equals(db.score(idata, teams[:3]))
    with pytest.raises(db.InputError, match="unknown must be"):
        db.score(idata, teams, unknown="skip")
