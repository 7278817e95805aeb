import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import diph_bayes as db
from diph_bayes.grouping import run
from diph_bayes.grouping.planning.plan import Plan
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler import sweep
from diph_bayes.grouping.simulate import planted_model, popular_teams
from diph_bayes.results.tree import record_of
from diph_bayes.running import shipping
from diph_bayes.studies.groups import rank_replicate
from tests.oracle import fixed

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
SHORT = {"draws": 20, "tune": 40, "thin": 2, "chains": 2, "seed": 1, "progressbar": False}
MEDIUM = {"themes": 16, "draws": 100, "tune": 500, "thin": 5, "chains": 2, "seed": 1, "progressbar": False}
DATA = planted_model(12, 2, 2, seed=0).sample(300, seed=0)


def sure_pairs(idata):
    table = db.substitute_pairs(idata, None).query("probability >= 0.9")
    return set(map(frozenset, zip(table["node"], table["substitute"])))


def test_planted_groups_are_found_and_no_others():
    truth = planted_model(seed=0)
    data = truth.sample(5000, seed=1)
    sure = sure_pairs(db.sample_groups(data, **MEDIUM))
    counts = data.degrees()
    true = {frozenset((i, j)) for i in range(120) for j in range(i) if truth.group[i] == truth.group[j] >= 0}
    often = {pair for pair in true if counts[list(pair)].prod() / 5000 >= 15}
    assert len(sure & true) >= 0.95 * len(sure)
    assert len(sure & often) >= 0.9 * len(often) > 20


@pytest.mark.parametrize(
    "truth", [planted_model(n_groups=0, seed=2), planted_model(n_groups=0, worlds=True, seed=3), popular_teams(seed=4)]
)
def test_no_substitutes_are_invented(truth):
    idata = db.sample_groups(truth.sample(5000, seed=1), **MEDIUM)
    assert len(sure_pairs(idata)) <= 2
    assert record_of(idata).options["given_size"] == (truth.sizes is not None)


def test_teams_would_mislead_without_their_size():
    idata = db.sample_groups(popular_teams(seed=4).sample(5000, seed=1), given_size=False, **MEDIUM)
    assert len(sure_pairs(idata)) > 2


@pytest.mark.parametrize(("n_nodes", "n_edges"), [(25, 1500), (100, 300)])
def test_data_with_no_structure_gives_no_groups_and_one_theme(n_nodes, n_edges):
    # Among hundreds of pairs, some data sets hold one that is more likely than not a group.
    idata = db.sample_groups(planted_model(n_nodes, 0, 1, seed=fixed(1)).sample(n_edges, seed=fixed(1)), **MEDIUM)
    assert db.groups(idata).empty
    assert db.substitute_pairs(idata, None).empty
    assert db.themes(idata)["theme"].nunique() == 1
    assert db.diagnose(idata).repulsion is False


@pytest.mark.parametrize("given_size", [None, True])
@pytest.mark.parametrize(
    "data",
    [
        [["a", "b", "c"]],
        [["a"]],
        [["a"], ["b"]],
        db.Hypergraph([["a"], [], ["a", "once"], ["a"]], ["a", "never", "once"]),
    ],
)
def test_the_smallest_data_works(data, given_size, tmp_path):
    idata = db.sample_groups(data, given_size=given_size, **SHORT)
    assert np.isfinite(db.score(idata, data)["log_probability"]).all()
    assert ((idata.posterior["inclusion"] > 0) & (idata.posterior["inclusion"] <= 1)).all()
    assert db.groups(idata).empty
    assert len(db.substitutes(idata, ["a"], top=1)) == (idata.posterior.sizes["node"] > 1)
    db.write_report(tmp_path / "report.html", idata)
    assert "No groups of substitutes" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_sizes_are_given_only_when_they_vary_clearly_less():
    def given(data):
        return GroupProblem.of(data, None, None).given_size

    rng = np.random.default_rng(0)
    independent = planted_model(25, 0, 1, seed=0).sample(2000, seed=0)
    assert given([rng.choice(40, rng.integers(4, 7), replace=False) for _ in range(300)])
    assert not given(independent)
    assert not given(independent.take(independent.sizes() > 0))
    assert not given([[1, 2]])


def test_an_unseen_size_stays_possible_unless_all_are_equal():
    varied = db.sample_groups([[0, 1], [1, 2, 3], [0, 4]], given_size=True, **SHORT)
    assert np.isfinite(db.log_predictive(varied, [[0], [0, 1, 2, 3, 4]])).all()
    fixed = db.sample_groups([[0, 1], [1, 2], [0, 3]], given_size=True, **SHORT)
    assert db.log_predictive(fixed, [[0]]) == -np.inf
    assert db.complete(fixed, [], top=None)["inclusion"].is_monotonic_decreasing


def test_one_seed_gives_one_result_on_any_executor():
    here = db.sample_groups(DATA, **SHORT)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert db.sample_groups(DATA, executor=executor, **SHORT).equals(here)
    assert not db.sample_groups(DATA, **SHORT | {"seed": 2}).equals(here)


def test_a_dask_cluster_gives_the_same_result_and_is_not_sent_the_data_with_every_block(monkeypatch):
    distributed = pytest.importorskip("distributed")
    run_tasks = shipping.run_tasks
    copies = []

    def counting(function, calls, executor):
        copies.append(sum(isinstance(part, GroupProblem) for call in calls for part in call))
        return run_tasks(function, calls, executor)

    monkeypatch.setattr(run, "_BLOCK_SECONDS", 0)
    monkeypatch.setattr(shipping, "run_tasks", counting)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for unpooled in (None, 6):
            here = db.sample_groups(DATA, unpooled=unpooled, **SHORT)
            copies[:] = []
            assert db.sample_groups(DATA, unpooled=unpooled, executor=client.get_executor(), **SHORT).equals(here)
            # The scheduler chooses the worker, so a copy can go to one that has the data already.
            assert 1 <= sum(copies) <= len(copies) / 6


def test_an_interrupt_keeps_the_finished_draws(monkeypatch):
    whole = db.sample_groups(DATA, **SHORT)
    run_tasks = shipping.run_tasks
    calls = iter(range(40 + 7))

    def interrupted(*args):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return run_tasks(*args)

    monkeypatch.setattr(run, "_BLOCK_SECONDS", 0)
    monkeypatch.setattr(shipping, "run_tasks", interrupted)
    with pytest.warns(db.FitWarning, match="interrupted"):
        idata = db.sample_groups(DATA, **SHORT)
    assert np.array_equal(idata.posterior["alpha"], whole.posterior["alpha"][:, :7])
    assert not db.diagnose(idata).ok


def test_a_run_that_has_not_converged_is_lengthened(monkeypatch):
    plan = Plan(8, 10, 20, 1, 2, doublings=2)
    monkeypatch.setattr(Plan, "of", lambda *_, **__: plan)
    with pytest.warns(db.FitWarning, match="NOT converged"):
        idata = db.sample_groups(DATA, seed=0, progressbar=False)
    plan = replace(plan, thin=4, doublings=0)
    assert record_of(idata).thin == 4
    # Ten draws, then five at twice the spacing and five at four times, end where ten at four times do.
    assert np.array_equal(
        idata.posterior["alpha"][:, -6:], db.sample_groups(DATA, seed=0, progressbar=False).posterior["alpha"][:, -6:]
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "no edges"),
        (db.Hypergraph([[]], [1]), {}, "Every edge is empty"),
        ([[1], []], {"nonempty": True}, "are empty"),
        (DATA, {"themes": 0}, "themes"),
        (DATA, {"draws": 1.5}, "draws"),
        (DATA, {"chains": 0}, "chains"),
        (DATA, {"given_size": 5}, "given_size"),
        (DATA, {"executor": 2}, "executor"),
    ],
)
def test_bad_arguments_name_the_cause(data, options, message):
    with pytest.raises(db.InputError, match=message):
        db.sample_groups(data, **SHORT | options)


def smallest_p_value():
    rng = np.random.default_rng(0)
    ranks = {}
    for number in range(30):
        for row in rank_replicate(rng, number, ("plain", "nonempty", "sized")[number % 3], thin=4, tune=100):
            ranks.setdefault(row["quantity"], []).append((row["rank"] + 0.5) / 100)
    return min(kstest(values, "uniform").pvalue for values in ranks.values())


def test_ranks_are_uniform():
    assert smallest_p_value() > 0.002


@pytest.mark.filterwarnings("ignore:invalid value")  # a chain on the wrong likelihood runs away
def test_ranks_expose_a_wrong_likelihood(monkeypatch):
    update = sweep.update_popularity

    def with_counts_halved(norms, tree, cells, *rest):
        update(norms, tree, cells._replace(counts=cells.counts / 2), *rest)

    monkeypatch.setattr(sweep, "update_popularity", with_counts_halved)
    assert smallest_p_value() < 0.002


@pytest.fixture(scope="module")
def chinese(real_data):
    with warnings.catch_warnings(action="ignore"):
        h = db.read(
            real_data / "whats-cooking.json.zip", items="ingredients", where={"cuisine": "chinese"}, min_count=10
        )
    held_out = np.arange(h.n_edges) % 5 == 4
    return db.sample_groups(h.take(~held_out), **MEDIUM | {"themes": 64}), h.take(held_out)


def test_recipes_gain_and_their_groups_make_sense(chinese):
    idata, held_out = chinese
    assert db.score(idata, held_out).loc["model", "gain"] > 3.5
    group = db.groups(idata).set_index("node")["group"]
    kinds = [
        ["soy sauce", "light soy sauce"],
        ["vegetable oil", "peanut oil"],
        ["garlic", "garlic cloves"],
        ["ginger", "fresh ginger"],
    ]
    assert [group[pair].nunique() for pair in kinds] == [1] * 4
    assert group[[first for first, _ in kinds]].nunique() == 4


def test_champions_fall_in_their_positions_groups(real_data):
    h = db.read(real_data / "teams" / "line-ups.csv")
    position = pd.read_csv(real_data / "teams" / "positions.csv", index_col="item")["group"]
    picked = [node for node, count in zip(h.nodes, h.degrees()) if count >= 50]
    idata = db.sample_groups(h, **MEDIUM | {"tune": 400, "draws": 16, "chains": 12})
    group = db.groups(idata).set_index("node")["group"]
    named = group.map(position.groupby(group).agg(lambda members: members.mode()[0]))
    assert np.mean(named.reindex(picked) == position[picked]) >= 0.93
    assert group.reindex(picked).nunique() == 5
