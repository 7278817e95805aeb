"""What a run is given, what is said of it beforehand, and how light its result is."""

import numpy as np
import pytest
import xarray as xr

import diph_bayes as db
from diph_bayes.grouping import recording, sampling
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.planning import forecast
from diph_bayes.grouping.planning.cost import sweep_cost
from diph_bayes.grouping.planning.plan import Plan, with_pools
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.simulate import long_tail, planted_model


@pytest.fixture(scope="module")
def shop():
    return GroupProblem.of(long_tail(500, 30_000, 10, seed=0).sample(20_000, seed=0), None, False)


@pytest.fixture(scope="module")
def large_teams():
    rng = np.random.default_rng(0)
    return db.Hypergraph([rng.choice(3000, 500, replace=False) for _ in range(600)])


def test_a_long_tail_is_pooled_and_buys_themes(shop):
    pooled = with_pools(shop)
    counts = shop.hypergraph.degrees()
    assert Plan.of(shop).themes == 8
    assert Plan.of(pooled).themes >= 128
    assert 500 <= len(pooled.own) < 3000
    assert counts[pooled.own].min() >= counts[pooled.tail.nodes].max()
    assert sweep_cost(pooled, 128) < sweep_cost(shop, 128) / 10


def test_nothing_is_pooled_where_it_can_be_afforded_or_is_refused(shop):
    ordinary = GroupProblem.of(long_tail(200, 1500, 10, seed=0).sample(5000, seed=0), None, False)
    cases = with_pools(ordinary), with_pools(ordinary, 256), with_pools(shop, 2), with_pools(shop, unpooled=10**6)
    few_edges = GroupProblem.of(ordinary.hypergraph.take(np.arange(500)), None, False)
    assert [problem.is_pooled for problem in (*cases, with_pools(few_edges, 256))] == [False] * 5
    assert len(with_pools(shop, 32).own) > len(with_pools(shop, 256).own)


def test_a_run_of_a_set_length_is_lengthened_only_on_request():
    problem = GroupProblem.of(planted_model(12, 2, 2, seed=0).sample(300, seed=0), None, None)
    assert Plan.of(problem).doublings == 2
    assert Plan.of(problem, thin=5).doublings == 0
    assert Plan.of(problem, thin=5, doublings=1).doublings == 1


def test_an_unaffordable_run_gets_the_fewest_themes(large_teams):
    assert Plan.of(with_pools(GroupProblem.of(large_teams, None, None))).themes == 8


@pytest.mark.parametrize("progressbar", [True, False])
def test_a_long_run_says_so_before_it_begins(large_teams, progressbar, monkeypatch, capsys, recwarn):
    monkeypatch.setattr(sampling, "GroupRun", None)
    with pytest.raises(TypeError, match="not callable"):
        db.sample_groups(large_teams, progressbar=progressbar)
    said = capsys.readouterr().err if progressbar else str(recwarn.pop(db.FitWarning).message)
    assert "hours" in said.splitlines()[0]
    assert "minutes with given_size=False (--no-given-size)" in said
    assert "--themes" not in said


def test_a_short_run_needs_no_notice():
    problem = GroupProblem.of(planted_model(12, 2, 2, seed=0).sample(300, seed=0), None, None)
    assert forecast.forecast(problem, Plan.of(problem))[1] == ""


@pytest.mark.parametrize("precision", [0.5, 7, 300, 1e6])
def test_rounding_is_unbiased_and_small_beside_the_posterior_sd(precision):
    values = np.random.default_rng(0).lognormal(-6, 2, 100_000)
    errors = (recording.rounded(values, np.full(len(values), precision)) / values - 1) * np.sqrt(precision)
    assert abs(errors.mean()) < 0.005
    assert 0.03 < errors.std() < 0.16


def test_a_large_result_is_light_and_says_the_same(monkeypatch, tmp_path):
    truth = planted_model(200, seed=0)
    data = truth.sample(3000, seed=0)
    held_out = truth.sample(500, seed=1)
    options = {"themes": 64, "draws": 25, "tune": 100, "thin": 2, "chains": 2, "seed": 0, "progressbar": False}
    with pytest.warns(db.FitWarning):
        light = db.sample_groups(data, **options)
        monkeypatch.setattr(recording, "_UNROUNDED_CELLS", np.inf)
        exact = db.sample_groups(data, **options)
    assert np.array_equal(light.posterior["group"], exact.posterior["group"])
    assert db.log_predictive(light, held_out).mean() == pytest.approx(
        db.log_predictive(exact, held_out).mean(), abs=0.005
    )
    spreads = [each.posterior["inclusion"].std(("chain", "draw")) for each in (light, exact)]
    assert float((spreads[0] / spreads[1]).mean()) == pytest.approx(1, abs=0.02)
    loglik = float(light.sample_stats["loglik"][0, 0])
    assert sum(next(GroupDraws.of(light).edge_logp(data))) == pytest.approx(loglik, rel=1e-6)
    db.save(light, tmp_path / "light.nc")
    assert (tmp_path / "light.nc").stat().st_size < 0.45 * light.posterior["alpha"].nbytes
    assert db.load(tmp_path / "light.nc").identical(light)
    with xr.open_datatree(tmp_path / "light.nc") as stored:
        assert stored.attrs["format_version"] == 3
        assert np.array_equal(stored["posterior/alpha"], light.posterior["alpha"])
