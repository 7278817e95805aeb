"""Short chains, the verdict on their average, and runs that go on to the result that they would have had."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import diph_bayes as db
from diph_bayes.grouping import run as running
from diph_bayes.grouping.continuing import checkpoints
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampling import judged, planned_run
from diph_bayes.grouping.simulate import long_tail, planted_model
from diph_bayes.grouping.summaries.convergence import group_convergence
from diph_bayes.results.summaries import monte_carlo_error
from diph_bayes.results.tree import record_of

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
DATA = planted_model(12, 2, 2, seed=0).sample(300, seed=0)
BRIEF = {"themes": 3, "draws": 8, "tune": 24, "thin": 2, "seed": 1, "progressbar": False}
MONTHS = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(300), "D")
CASES = {
    "plain": (DATA, {}),
    "given sizes": (DATA, {"given_size": True}),
    "pooled": (DATA, {"unpooled": 8, "given_size": False}),
    "beliefs": (DATA, {"priors": db.GroupPriors(grouped_share=0.6, avoidance=0.5)}),
    "strata": (db.Hypergraph(DATA, strata=["a", "b"] * 150), {}),
    "habits": (db.Hypergraph([*DATA, *[max(DATA, key=len)] * 40], customers=[*range(300), *[0] * 40]), {}),
    "dates": (db.Hypergraph(DATA, dates=MONTHS), {}),
}


@pytest.fixture(scope="module")
def large():
    return GroupProblem.of(long_tail(100, 200, 10, seed=0).sample(9000, seed=0), None, False)


@pytest.mark.parametrize("themes", [8, 64, 128, 256])
def test_short_chains_are_the_default_and_cost_no_more(large, themes):
    short = Plan.of(large, themes)
    long = Plan.of(large, themes, chains=4)
    assert (short.short, long.short) == (True, False)
    assert short.chains >= 16
    assert short.chains * short.sweeps <= long.chains * (long.tune + long.draws * long.thin * 2**long.doublings)
    assert short.chains * short.draws <= long.chains * long.draws
    assert Plan.of(large, themes, quick=True) == replace(short, chains=4)


@pytest.mark.parametrize("given", [{"draws": 30}, {"tune": 30}, {"thin": 30}, {"chains": 3}])
def test_any_length_that_is_given_keeps_the_others_long(large, given):
    plan = Plan.of(large, **given)
    assert replace(plan, doublings=0) == replace(Plan.of(large, chains=4), **given, doublings=0)


def test_small_data_keeps_long_chains():
    plan = Plan.of(GroupProblem.of(DATA, None, None))
    assert (plan.chains, plan.draws, plan.short) == (4, 200, False)


@pytest.mark.parametrize("case", CASES)
def test_added_chains_are_those_of_one_larger_run(case, tmp_path):
    data, options = CASES[case]
    db.save(db.sample_groups(data, quick=True, chains=2, **BRIEF, **options), tmp_path / "look.nc")
    look = db.load(tmp_path / "look.nc")
    grown = db.resume(look, 3, progressbar=False)
    assert look.identical(db.load(tmp_path / "look.nc"))
    with ThreadPoolExecutor(5) as executor:  # and the batches are of no account
        assert grown.identical(db.sample_groups(data, quick=True, chains=5, executor=executor, **BRIEF, **options))


class Killed(BaseException):
    pass


def stop_at(monkeypatch, block, error):
    blocks = iter(range(10**6))
    advance = running.GroupRun._advance

    def stopping(self, *arguments, **options):
        if next(blocks) == block:
            raise error
        return advance(self, *arguments, **options)

    monkeypatch.setattr(running, "_BLOCK_SECONDS", 0)
    monkeypatch.setattr(running, "workers_of", lambda _: 2)
    monkeypatch.setattr(running.GroupRun, "_advance", stopping)
    return blocks


@pytest.mark.parametrize(
    ("case", "lengths", "block"),
    [
        *((case, {"quick": True}, 45) for case in CASES),
        ("plain", {"chains": 2}, 2),
        ("plain", {"chains": 2}, 27),
        ("plain", {"chains": 2, "doublings": 2}, 34),
    ],
)
def test_a_killed_run_repeats_no_work_and_ends_the_same(case, lengths, block, monkeypatch, tmp_path):
    data, options = CASES[case]

    def attempt():
        run = planned_run(data, **BRIEF, **options, **lengths)
        run.keep_in(checkpoints.Checkpoints(tmp_path))
        return judged(run)[0]

    monkeypatch.setattr(checkpoints, "_SECONDS_BETWEEN", 0)
    blocks = stop_at(monkeypatch, block, Killed)
    with pytest.raises(Killed):
        attempt()
    resumed = attempt()
    in_two_parts = next(blocks)
    assert resumed.identical(judged(planned_run(data, **BRIEF, **options, **lengths))[0])
    assert next(blocks) - in_two_parts == in_two_parts


@pytest.mark.parametrize(("lengths", "block"), [({"quick": True}, 45), ({"quick": True}, 28), ({"chains": 2}, 28)])
def test_an_interrupted_result_is_finished(lengths, block, monkeypatch):
    stop_at(monkeypatch, block, KeyboardInterrupt)
    part = db.sample_groups(DATA, **BRIEF, **lengths)
    assert record_of(part).interrupted
    assert db.resume(part, progressbar=False).identical(db.sample_groups(DATA, **BRIEF, **lengths))


def test_what_cannot_be_resumed_is_refused_with_the_cause(request):
    idata = db.sample_groups(DATA, chains=2, **BRIEF)
    other = idata.copy()
    other["constant_data"] = db.sample_groups(DATA.take(np.arange(299)), chains=1, **BRIEF)["constant_data"]
    older = idata.copy()
    replace(record_of(idata), run=record_of(idata).run | {"sampler": "0"}).attach(older)
    refused = [
        (other, "not what it was begun on"),
        (older, "another version"),
        (db.load(request.config.rootpath / "tests/fixtures/groups-format-4.nc"), "another version"),
        (db.load(request.config.rootpath / "tests/fixtures/posterior-format-1.nc"), "Only a result of sample_groups"),
        (idata.isel(chain=[1]), "a selection of its chains"),
    ]
    for result, cause in refused:
        with pytest.raises(db.InputError, match=cause):
            db.resume(result, 1)
    with pytest.raises(db.InputError, match="chains must be"):
        db.resume(idata, 0)


def test_a_run_of_the_last_release_goes_on(request):
    earlier = db.load(request.config.rootpath / "tests/fixtures/groups-release-0.1.0.nc")
    assert record_of(earlier).versions["diph_bayes"] == "0.1.0"
    grown = db.resume(earlier, 1, progressbar=False)
    assert record_of(grown).versions["diph_bayes"] == db.__version__ != "0.1.0"
    assert grown["posterior"].sizes["chain"] == 3
    assert grown["posterior"]["alpha"].isel(chain=[0, 1]).equals(earlier["posterior"]["alpha"])


@pytest.fixture(scope="module")
def verdict():
    """Of chains that do not mix."""
    found = group_convergence(db.sample_groups(DATA, quick=True, **BRIEF))
    return replace(found, table=found.table.assign(rhat=2.0), strong_pairs=100, settled_pairs=100)


@pytest.mark.parametrize("spread", [0.15, 0.3])
def test_the_share_that_should_move_is_the_share_that_does(verdict, spread):
    rng = np.random.default_rng(0)
    one, other = np.repeat(rng.normal(0, spread, (2, 16, 5000)), 8, axis=1)
    predicted = replace(verdict, n_chains=16, pair_errors=monte_carlo_error(one, 16)).moved_share
    assert predicted == pytest.approx(np.mean(abs(one.mean(axis=0) - other.mean(axis=0)) > 0.1) + 0.01, abs=0.035)


def test_an_average_is_ok_only_if_it_is_steady_and_can_be_judged(verdict):
    steady = replace(verdict, n_chains=16, tune=240, pair_errors=np.full(100, 0.02))
    assert (steady.ok, steady.mixed, steady.chains_to_add) == (True, False, 0)
    assert all(words in str(steady) for words in ("would agree", "differ on the themes", "not the exact posterior"))
    shaky = replace(steady, pair_errors=np.full(100, 0.06))
    assert "might NOT agree" in str(shaky)
    total = 16 + shaky.chains_to_add
    assert replace(shaky, n_chains=total, pair_errors=shaky.pair_errors * np.sqrt(16 / total)).ok
    look = replace(steady, n_chains=4)
    assert "first look" in str(look)
    assert look.chains_to_add == 12
    assert not any(each.ok for each in (shaky, look, replace(steady, tune=20), replace(steady, interrupted=True)))


def test_many_short_chains_are_ok_and_another_seed_agrees():
    data = db.GroupDistribution([0, 0, 1, 1, 1, *[-1] * 7], [20] * 5 + [0] * 7, [[0.02] * 5 + [0.3] * 7], [1])
    options = {"themes": 2, "quick": True, "chains": 8, "given_size": False, "progressbar": False}
    one, other = (db.sample_groups(data.sample(3000, seed=0), seed=seed, **options) for seed in (0, 1))
    assert db.diagnose(one).ok
    assert record_of(one).converged
    both = db.substitute_pairs(one, 4).merge(db.substitute_pairs(other, 4), on=["node", "substitute"])
    assert both["settled_x"].tolist() == [True] * 4
    assert abs(both["avoidance_x"] - both["avoidance_y"]).max() < 0.1
