"""`settled` needs draws that can tell, and is never shown without the probability."""

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.analysis.diagnosis import diagnose
from diph_bayes.evidence.alternatives import recorded_evidence
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.report.group_summary import GroupSummary
from diph_bayes.report.lookup import lookup_pair
from diph_bayes.results.summaries import verdict_on_avoidance


def test_draws_that_agree_only_because_they_are_stuck_are_not_settled():
    rng = np.random.default_rng(0)
    mixing = 0.8 + 0.02 * rng.normal(size=(4, 100))
    creeping = 0.8 + 0.002 * rng.normal(size=(4, 100)).cumsum(axis=1)
    stuck = np.repeat([[0.79], [0.8], [0.81], [0.8]], 100, axis=1)
    values = np.array([mixing, creeping, stuck, np.zeros((4, 100))]).reshape(4, -1).T
    verdict = verdict_on_avoidance(values, 4, 100)
    assert (verdict["avoidance_mcse"] < 0.05).all()
    assert verdict["settled"].tolist() == [True, False, False, False]


def test_either_models_pairs_need_enough_effective_draws(cafe, bistro):
    for idata in (cafe.idata, bistro.idata):
        assert db.substitute_pairs(idata, 3)["settled"].all()
        assert not db.substitute_pairs(idata.isel(draw=[0] * 40), 3)["settled"].any()
    assert not db.substitute_pairs(cafe.idata.isel(draw=slice(10)), 3)["settled"].any()


def test_the_summary_gives_a_pairs_probability_first(bistro):
    lines = str(GroupSummary.of(bistro.idata, diagnose(bistro.idata), None)).split("Strongest pairs")[1].splitlines()
    assert "probability" in lines[0] and lines[1].index(">99%") < lines[1].index("met ")


@pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
def test_a_pair_that_the_model_never_groups_is_not_given_an_avoidance_of_zero():
    held = np.random.default_rng(0).random((600, 4)) < 0.3
    held[:, 1] &= ~held[:, 0]
    idata = db.sample_groups(db.Hypergraph.from_incidence(held), themes=1, quick=True, seed=0, progressbar=False)
    idata["posterior"]["alpha"].values[:] = 0.4
    for name in ("group", "family"):
        idata["posterior"][name].values[:] = -1
    evidence = recorded_evidence(GroupDraws.of(idata))
    text = lookup_pair(evidence, 0, 1)
    assert "0% (0% to 0%)" not in text and "not grouped, yet they meet less" in text
