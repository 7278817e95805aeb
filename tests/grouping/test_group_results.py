from dataclasses import replace
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logsumexp

import diph_bayes as db
from diph_bayes.commands.demo import BISTRO_GROUPS
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.summaries.meetings import Pairs
from tests import group_oracle

pytestmark = pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")


@pytest.fixture(scope="module", params=[{"nonempty": False}, {"nonempty": True}, {"given_size": True}], ids=str)
def small(request):
    """A few draws on six nodes, and each draw's law by enumeration."""
    nested = {"family": [0] * 5 + [-1], "coupling": [0.7] * 6}
    truth = db.GroupDistribution([0, 0, 0, 1, 1, -1], [30] * 6, [[0.03] * 5 + [0.5]], [1], nonempty=True, **nested)
    data = truth.sample(4000, seed=0)
    options = {"given_size": False} | request.param
    idata = db.sample_groups(data, themes=3, draws=4, tune=60, thin=5, chains=2, seed=0, progressbar=False, **options)
    draws = GroupDraws.of(idata)
    arrays = draws.group, draws.strength, draws.alpha, draws.weights, draws.family, draws.coupling
    parameters = [[array[k].astype(float) for array in arrays] for k in range(8)]
    return (
        idata,
        parameters,
        [group_oracle.enumerate_law(*p[:4], draws.nonempty, draws.sizes, *p[4:]) for p in parameters],
    )


def holding(law, nodes):
    return sum(p for edge, p in law.items() if set(nodes) <= set(edge))


def test_queries_are_those_of_the_posterior_predictive(small):
    idata, _, laws = small
    mean = {edge: np.mean([law[edge] for law in laws]) for edge in laws[0]}
    assert np.exp(db.log_predictive(idata, list(mean))) == pytest.approx(list(mean.values()), rel=1e-8)
    assert idata.posterior["inclusion"][1, 2].values == pytest.approx(
        [holding(laws[6], [i]) for i in range(6)], rel=1e-5
    )
    sets = [[], [0], [5], [1, 2], [0, 3, 5]]
    many = db.complete(idata, sets, top=None)
    scores = (draws := GroupDraws.of(idata)).completion_scores(
        sets, draws.strata.applied_to(db.Hypergraph(sets, draws.nodes))
    )
    for number, (given, score) in enumerate(zip(sets, scores)):
        table = db.complete(idata, given, top=None)
        total = holding(mean, given)
        wanted = np.array([mean[tuple(sorted([*given, j]))] / total for j in table.index])
        assert table["probability"].to_numpy() == pytest.approx(wanted)
        assert list(table["inclusion"]) == pytest.approx([holding(mean, [*given, j]) / total for j in table.index])
        assert many.loc[number].equals(table)
        assert score[table.index] / score[table.index].sum() == pytest.approx(wanted / wanted.sum())


def test_the_meetings_that_repulsion_leaves_are_those_of_the_enumerated_law(small):
    idata, _, laws = small
    draws = GroupDraws.of(idata)
    first, second = np.triu_indices(6, 1)
    met = np.array([[holding(law, pair) for pair in zip(first, second)] for law in laws])
    assert Pairs(draws, first, second).over(range(8)).met == pytest.approx(met, rel=1e-5)


def test_prevented_meetings_are_those_missing_from_simulated_data():
    nested = {"family": [0] * 6 + [-1], "coupling": [0.7] * 7}
    truth = db.GroupDistribution([0, 0, 0, 1, 1, 1, -1], [40] * 7, [[0.008] * 6 + [0.5]], [1], **nested)
    idata = db.sample_groups(
        truth.sample(30_000, seed=0), themes=1, draws=40, tune=400, thin=10, seed=0, progressbar=False
    )
    pairs = db.substitute_pairs(idata, None)
    members = db.groups(idata)
    assert list(pairs["prevented"]) == pytest.approx(list(pairs["expected"] - pairs["met"]), abs=70)
    assert list(pairs["same_group"].round()) == [i // 3 == j // 3 for i, j in zip(pairs["node"], pairs["substitute"])]
    assert (len(pairs), members["group"].nunique(), list(members["family"])) == (15, 2, [0] * 6)
    across = pairs[pairs["same_group"] < 0.5]
    assert members["family_avoidance"][0] == pytest.approx(1 - across["met"].sum() / across["expected"].sum(), abs=0.03)


def test_a_stray_chain_unsettles_just_its_own_pairs_and_members(bistro):
    changed = bistro.idata.copy(deep=True)
    cake = bistro.data.nodes.index("cake")
    changed.posterior["group"].values[0, :, cake] = -1
    before = db.substitute_pairs(bistro.idata, None)
    pairs = db.substitute_pairs(changed, None)
    members = db.groups(changed)
    assert before["settled"].all()
    assert set(pairs.loc[~pairs["settled"], ["node", "substitute"]].stack()) == {"cake", "ice cream"}
    assert set(members.loc[~members["settled"], "node"]) == {"cake", "ice cream"}
    stray = pairs[~pairs["settled"]].iloc[0]
    assert stray["avoidance_mcse"] == pytest.approx(stray["avoidance"] / 3, rel=0.05)  # of 0, a, a and a
    errors = [db.complete(each, ["ice cream"], None).loc["cake", "inclusion_mcse"] for each in (bistro.idata, changed)]
    assert errors[1] > 2 * errors[0] > 0
    assert f"agree on {len(pairs) - 1} of the {len(pairs)} strongest pairs" in str(db.diagnose(changed))
    assert not db.substitute_pairs(bistro.idata.isel(chain=[0]), None)["settled"].any()


def test_groups_and_themes_are_the_true_ones(bistro):
    found = db.groups(bistro.idata)
    assert {frozenset(rows["node"]) for _, rows in found.groupby("group")} == set(map(frozenset, BISTRO_GROUPS))
    assert found["probability"].min() > 0.9
    themes = db.themes(bistro.idata)
    shares = themes.groupby("theme")["share"].first()
    assert list(shares) == pytest.approx(sorted(bistro.truth.weights, reverse=True), abs=0.04)
    assert (themes["lift"] > 1).all()


def test_substitutes_and_pairs(bistro):
    table = db.substitutes(bistro.idata, ["tea", "bread"], top=3)
    assert list(table["node"]) == ["tea"] * 3 + ["bread"] * 3
    assert set(table["substitute"][:2]) == {"coffee", "cocoa"}
    assert (table["probability"][2:] < 0.5).all()
    pairs = db.substitute_pairs(bistro.idata, None)
    assert len(pairs) == sum(len(group) * (len(group) - 1) // 2 for group in BISTRO_GROUPS)
    assert pairs["prevented"].is_monotonic_decreasing
    assert db.substitute_pairs(bistro.idata, 3).equals(pairs[:3])


def test_pairs_of_the_papers_model_count_prevented_meetings(cafe):
    table = db.substitute_pairs(cafe.fit, 5)
    K = db.EdgeDistribution(*(getattr(cafe.fit.distribution, x) for x in ("V", "beta", "alpha"))).K()
    assert list(table["prevented"]) == pytest.approx(2000 * np.sort(np.triu(K, 1).ravel() ** 2)[::-1][:5])
    assert {"prevented_lower", "avoidance_upper"} <= set(db.substitute_pairs(cafe.idata))


def test_the_verdict_ignores_relabelling_and_notices_a_stray_chain(bistro):
    verdict = db.diagnose(bistro.idata)
    assert verdict.ok
    assert verdict.repulsion
    assert "no misfit" in str(verdict)
    changed = bistro.idata.copy(deep=True)
    posterior = changed.posterior
    for name in ("alpha", "weights"):
        posterior[name].values[0] = posterior[name].values[0, :, ::-1].copy()
    posterior["family"].values[0] += 2 * (posterior["family"].values[0] >= 0)
    posterior["group"].values[0] += 3 * (posterior["group"].values[0] >= 0)
    assert db.diagnose(changed).max_rhat == pytest.approx(verdict.max_rhat, abs=1e-3)
    posterior["group"].values[0] = -1
    stray = db.diagnose(changed)
    assert not stray.ok
    assert stray.convergence.disputed_pairs == stray.convergence.sure_pairs > 0
    assert stray.convergence.theme_gap > 3 * stray.convergence.own_gap


def test_the_verdict_names_only_what_falls_short(bistro):
    table = pd.DataFrame({"rhat": [1.01, 1.04, 1.0], "ess": [80, 500, 900]}, ["slow", "fair", "good"])
    verdict = replace(db.diagnose(bistro.idata).convergence, table=table)
    assert "1 of the 3 checked fall short, most of all slow." in verdict.advice()


def test_too_few_themes_show_as_attracting_pairs(bistro):
    idata = db.sample_groups(bistro.data, themes=1, draws=30, tune=60, thin=2, chains=2, seed=0, progressbar=False)
    assert "More themes may help" in str(db.diagnose(idata))


def test_loo_matches_new_data_and_compares_models(bistro):
    ours = db.loo(bistro.idata)
    fresh = db.log_predictive(bistro.idata, bistro.data)
    logp = np.array(list(GroupDraws.of(bistro.idata).edge_logp(bistro.data)))
    assert ours.elpd == pytest.approx(np.sum(np.log(len(logp)) - logsumexp(-logp, axis=0)), abs=1)
    assert ours.elpd < fresh.sum()
    paper = db.sample_posterior(bistro.data, 3, draws=30, tune=30, chains=1, seed=0, progressbar=False)
    assert az.compare({"paper": db.loo(paper), "groups": ours}).index[0] == "groups"


def test_saving_keeps_everything(small, tmp_path):
    db.save(small[0], tmp_path / "groups.nc")
    assert db.load(tmp_path / "groups.nc").identical(small[0])
    with xr.open_datatree(tmp_path / "groups.nc") as stored:
        assert (stored.attrs["format_version"], stored.attrs["diph_bayes_kind"]) == (3, "groups")


def test_format_2_still_opens():
    idata = db.load(Path(__file__).parents[1] / "fixtures" / "groups-format-2.nc")
    draws = GroupDraws.of(idata)
    assert draws.nodes == ("tea", "café", "007", 7, "=1+1")
    assert sum(next(draws.edge_logp(draws.hypergraph))) == pytest.approx(
        float(idata.sample_stats["loglik"][0, 0]), rel=1e-6
    )


def test_format_2_answers_the_newer_questions():
    idata = db.load(Path(__file__).parents[1] / "fixtures" / "groups-format-2.nc")
    assert len(db.alternatives(idata, top=2)) == 10
    assert db.groups(idata)["family"].isna().all()
    assert db.set_themes(idata).sum(axis=1).to_numpy() == pytest.approx(1)


@pytest.mark.parametrize("version", [3, 4])
def test_formats_3_and_4_still_open(version):
    idata = db.load(Path(__file__).parents[1] / "fixtures" / f"groups-format-{version}.nc")
    draws = GroupDraws.of(idata)
    assert draws.nodes == ("tea", "café", "007", 7, "=1+1")
    assert (draws.strata.labels, draws.hypergraph.ids[-1]) == (("north", "south"), "r299")
    assert idata.posterior["alpha"].shape == (2, 4, 2, 5)
    loglik = float(idata.sample_stats["loglik"][0, 0])
    assert sum(next(draws.edge_logp(draws.hypergraph))) == pytest.approx(loglik, rel=1e-6)
    assert len(db.alternatives(idata, top=2)) == 10


def test_selections_work_or_are_refused(bistro):
    idata = bistro.idata
    given = ["tea"]
    backwards = idata.isel(node=slice(None, None, -1))
    assert db.complete(backwards, given)["probability"].to_dict() == pytest.approx(
        db.complete(idata, given)["probability"].to_dict()
    )
    one = db.complete(idata.isel(chain=1, draw=0), given)
    assert one["probability"].to_dict() == pytest.approx(
        GroupDraws.of(idata).distribution(150).complete(given)["probability"].to_dict()
    )
    for selection, message in [({"node": [0, 1]}, "selection of 2 nodes"), ({"theme": 0}, "selection of its themes")]:
        with pytest.raises(db.InputError, match=message):
            db.diagnose(idata.isel(selection))
    damaged = idata.copy(deep=True)
    damaged.posterior["group"].values[0, 0, 0] = 10**6
    with pytest.raises(db.InputError, match="whole numbers"):
        db.complete(damaged, given)


def test_each_model_refuses_the_others_questions(bistro, cafe):
    with pytest.raises(db.InputError, match="positions of DiPH"):
        db.co_clustering(bistro.idata, 2)
    with pytest.raises(db.InputError, match="sample_groups"):
        db.groups(cafe.idata)
    assert (
        db.complete(cafe.fit, [["tea"], ("soup", "latte")], top=2)
        .loc[1]
        .equals(db.complete(cafe.fit, ["soup", "latte"], 2))
    )


def test_format_5_still_opens():
    idata = db.load(Path(__file__).parents[1] / "fixtures" / "groups-format-5.nc")
    draws = GroupDraws.of(idata)
    data = draws.all_sets
    assert (data.strata[0], data.customers[-1], data.categories) == (pd.Period("2024Q1"), 140, {"tea": "drink"})
    assert (str(data.dates[-1]), data.n_edges) == ("2024-06-08T00:00:00", 160)
    assert draws.hypergraph.n_edges < 160
    loglik = float(idata.sample_stats["loglik"][0, 0])
    assert sum(next(draws.edge_logp(draws.hypergraph))) == pytest.approx(loglik, rel=1e-6)
    assert "new" not in db.alternatives(idata, ["old"])["alternative"].tolist()
