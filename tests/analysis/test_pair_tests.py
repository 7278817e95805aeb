import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

import diph_bayes as db
from diph_bayes.cli import main
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.studies import scenarios, verdicts
from tests import oracle


def with_one_rivalry(seed=0):
    """Items 0 and 1 never meet, and 2 brings 3 along."""
    held = np.random.default_rng(seed).random((1500, 8)) < 0.25
    held[:, 1] &= ~held[:, 0]
    held[:, 3] |= held[:, 2] & (np.arange(1500) % 2 == 0)
    return held


def test_for_independent_nodes_it_is_fishers_exact_test():
    held = with_one_rivalry()
    table = db.check_pairs(db.fit_mle(db.Hypergraph.from_incidence(held), 0))
    assert list(table) == ["node", "other", "met", "predicted", "p_value", "q_value"]
    assert "all 8 nodes, the 28 with" in table.attrs["selection"]
    for row in table.itertuples():
        counts = stats.contingency.crosstab(held[:, row.node], held[:, row.other]).count
        tails = [stats.fisher_exact(counts, side).pvalue for side in ("less", "greater")]
        assert row.p_value == pytest.approx(min(1, 2 * min(tails)), rel=1e-4)
        assert (row.met, row.predicted) == (
            counts[1, 1],
            pytest.approx(stats.contingency.expected_freq(counts)[1, 1], 1e-3),
        )
    assert table["q_value"].to_numpy() == pytest.approx(stats.false_discovery_control(table["p_value"]))
    assert {frozenset(pair) for pair in table[["node", "other"]].to_numpy()[:2]} == {
        frozenset({0, 1}),
        frozenset({2, 3}),
    }


@pytest.mark.parametrize(("nonempty", "size_spread"), list(product([False, True], [0.0, 0.8])))
def test_a_fits_predictions_match_enumeration(cafe, nonempty, size_spread):
    law = db.EdgeDistribution(*oracle.random_parameters(6, 2, seed=0), nonempty=nonempty, size_spread=size_spread)
    every = np.array(list(product([0, 1], repeat=6)))
    chances = np.exp(law.logp(db.Hypergraph.from_incidence(every)))
    draws = DiphDraws.of(replace(cafe.fit, distribution=law, hypergraph=law.sample(10, seed=0)))
    assert draws.pair_inclusions(np.arange(6)) == pytest.approx(every.T * chances @ every, rel=1e-5)


def test_the_predictions_of_groups_match_simulation(bistro):
    draws = GroupDraws.of(bistro.idata)
    rng = np.random.default_rng(0)
    simulated = [draws.replicate(k, bistro.data, rng).incidence().astype(float) for k in draws.spaced(32)]
    mean = np.mean([(each.T @ each).toarray() for each in simulated], axis=0)
    predicted = bistro.data.n_edges * draws.pair_inclusions(np.arange(bistro.data.n_nodes))
    assert np.all(abs(predicted - mean) < 5 * np.sqrt((predicted + 1) / 32))


def test_a_right_model_leaves_nothing_unexplained(cafe, bistro):
    for result in (cafe.fit, cafe.idata, bistro.idata):
        assert db.check_pairs(result)["q_value"].min() > 0.005
    table = db.check_pairs(bistro.idata, ["tea", "coffee", "jam"], min_predicted=0)
    assert len(table) == 3 and "were named" in table.attrs["selection"]
    assert db.check_pairs(cafe.fit, min_predicted=1e9).empty
    with pytest.raises(db.InputError, match="min_predicted"):
        db.check_pairs(cafe.fit, min_predicted=-1)


def test_the_false_discovery_rate_holds_where_sizes_vary():
    rows = [row for row in verdicts.exclusive_pairs(np.random.default_rng(0), 12) if row["claim"].startswith("check")]
    nulls, planted = ([row for row in rows if row["unit"] == unit] for unit in ("data sets", "rows"))
    assert sum(row["false"] for row in nulls) <= 3  # of 12, which a rate of 5% passes 998 times in 1,000
    assert np.mean([row["false"] / max(row["chances"], 1) for row in planted]) < 0.15
    assert np.mean([row["found"] / row["true"] for row in planted]) > 0.7


def test_loyal_customers_are_no_evidence():
    data = scenarios.loyal_customers(np.random.default_rng(0), 4000).data
    with_ids, without = (db.check_pairs(db.fit_mle(sets, 0, size_spread=True)) for sets in (data, data.edges))
    assert (with_ids["q_value"] < 0.05).mean() < 0.01 < 0.1 < (without["q_value"] < 0.05).mean()


def test_strata_and_dates_are_pointed_out():
    rng = np.random.default_rng(0)
    with pytest.warns(db.DataWarning, match="pools the strata"):
        db.check_pairs(db.fit_mle(scenarios.shops(rng, 500).data, 0))
    table = db.check_pairs(db.fit_mle(scenarios.seasons(rng, 4000).data, 0))
    assert table.query("q_value < 1e-4 and met < predicted")["different_times"].mean() > 0.9


def test_diagnose_names_avoidance_and_its_own_check_is_two_sided():
    diagnosis = db.diagnose(db.fit_mle(db.Hypergraph.from_incidence(with_one_rivalry()), 0))
    assert diagnosis.avoiding_pairs.iloc[0][["node", "other", "met"]].tolist() == [0, 1, 0]
    assert "0 and 1 (0 times, predicted" in str(diagnosis) and "No repulsion" not in str(diagnosis)
    assert diagnosis.checks.pairs.query("observed == 0")["q_value"].item() < 1e-10


def test_every_query_takes_independent_nodes(tmp_path, capsys):
    data = db.Hypergraph.from_incidence(with_one_rivalry(), list("abcdefgh"))
    db.save(db.fit_mle(data, 0, size_spread=True), tmp_path / "null.nc")
    fit = db.load(tmp_path / "null.nc")
    assert (fit.d, fit.n_parameters, fit.distribution.beta) == (0, 9, 0)
    for query in (db.substitutes, db.substitute_pairs):
        with pytest.warns(db.FitWarning, match="no evidence of none"):
            assert (query(fit)["avoidance"] == 0).all()
    assert db.complements(fit, ["c"])["complement"][0] == "d"
    assert len(db.complete(fit, ["a"])) == 7
    assert db.log_predictive(fit, data).sum() == pytest.approx(fit.loglik)
    assert db.score(fit, data).loc["model", "gain"] == pytest.approx(0, abs=0.02)
    assert db.predictive_counts(fit)["posterior_predictive"].sizes["node"] == 8
    db.write_report(tmp_path / "null.html", fit)
    assert "no repulsion was found" not in (tmp_path / "null.html").read_text("utf-8").lower()
    (tmp_path / "sets.csv").write_text("".join(",".join(edge) + "\n" for edge in data if edge))
    assert main(["fit", str(tmp_path / "sets.csv"), "--dim", "0", "--method", "mle", "--out", str(tmp_path / "o")]) == 0
    assert "a and b (0 times" in capsys.readouterr().out
    with pytest.raises(db.InputError, match="dimension d"):
        db.fit_mle(data, -1)


def test_scarce_items_that_hide_repulsion_are_named():
    rng = np.random.default_rng(0)
    held = np.c_[with_one_rivalry()[:, [0, 1, 4, 5, 6, 7]], rng.random((1500, 6)) < 0.002]
    with warnings.catch_warnings(action="ignore", category=db.FitWarning):
        diagnosis = db.diagnose(db.fit_mle(db.Hypergraph.from_incidence(held), 1, seed=0))
    assert diagnosis.repulsion is None
    assert "No repulsion was found" not in str(diagnosis) and "scarce" in diagnosis.hidden_by


def test_exclusive_mutations_in_lung_tumours(real_data):
    data = db.read(real_data / "lung-tumours.csv", edge="sample", node="event")
    table = db.check_pairs(db.fit_mle(data, 0, size_spread=True)).query("q_value < 0.05 and met < predicted")
    found = {frozenset(pair) for pair in table[["node", "other"]].to_numpy()}
    known = [("KRAS", "EGFR"), ("KRAS", "BRAF"), ("EGFR", "STK11")]
    assert {frozenset(f"MUT.{gene}" for gene in pair) for pair in known} <= found
