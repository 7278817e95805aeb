from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import ks_2samp

import diph_bayes as db
from diph_bayes.analysis.intervals.ratios import on_seen_nodes, quick_ratio
from diph_bayes.paper.problem import Problem
from tests.analysis.intervals.laws import ALPHA, HOLDS, ring


def run(data, n_resamples=19, **options):
    return db.repulsion_test(data, n_resamples=n_resamples, seed=0, progressbar=False, **options)


def test_repulsion_is_found_and_the_statistic_is_the_likelihood_ratio():
    data = ring().sample(1000, seed=0)
    found = run(data)
    assert found.pvalue == 0.05 and "the least that they can give" in repr(found)
    fit = db.fit_mle(data, 2, seed=0, starts=1)
    assert found.statistic == pytest.approx(2 * (fit.loglik - db.fit_mle(data, 0).loglik), abs=0.5)


def test_scarce_nodes_hide_repulsion_unless_each_node_has_a_scale():
    law = db.EdgeDistribution(np.eye(2)[np.arange(6) % 2], 0.3, ALPHA / 2)
    data = db.Hypergraph([*law.sample(600, seed=0), *([f"rare {k}"] for k in range(10))])
    found = run(data, scale=True)
    fit = db.fit_mle(data, 2, scale=True, seed=0, starts=1)
    assert found.pvalue == 0.05 and found.statistic == pytest.approx(2 * (fit.loglik - fit.independent_loglik), abs=2)
    with pytest.warns(db.FitWarning, match=r"scarce nodes \(10 of 16\).*scale=True"):
        assert run(data, 1).statistic < 0.8 * found.statistic


def test_exactly_independent_nodes_give_no_evidence():
    found = run(db.Hypergraph.from_incidence(np.tile(HOLDS, (5, 1))), 5)
    assert found.statistic < 0.01 and found.pvalue == 1


def test_missing_empty_sets_are_no_repulsion_unless_the_test_is_told_that_none_is_missing():
    data = db.Hypergraph.from_incidence(np.tile(HOLDS[1:], (100, 1)))
    assert run(data, 5).pvalue == 1
    assert run(data, 9, nonempty=False).pvalue == 0.1


@pytest.mark.filterwarnings("ignore:The data has scarce nodes")
def test_the_simulated_ratios_follow_the_law_of_the_ratio_with_scarce_nodes_no_empty_set_and_spread():
    law = db.EdgeDistribution(np.ones((9, 1)), 0, [*ALPHA / 2, 0.004, 0.004, 0.004], nonempty=True, size_spread=0.8)
    rng = np.random.default_rng(0)
    samples = [law.sample(300, seed=rng) for _ in range(40)]
    ratios = [quick_ratio(on_seen_nodes(Problem.of(data, 2, True, True), data), False, rng) for data in samples]
    simulated = np.concatenate([run(data, 20, size_spread=True).null_statistics for data in samples[:2]])
    assert ks_2samp(ratios, simulated).pvalue > 0.001


def test_neither_the_executor_nor_a_node_that_never_occurs_changes_the_result():
    data = ring(0.2).sample(200, seed=0)
    with ThreadPoolExecutor(1) as executor:
        elsewhere = run(db.Hypergraph(data.edges, [*data.nodes, "unseen"]), 3, executor=executor)
    here = run(data, 3)
    assert (here.statistic, *here.null_statistics) == (elsewhere.statistic, *elsewhere.null_statistics)


@pytest.mark.parametrize(
    ("labels", "complaint"), [("customers", "one set of each customer"), ("strata", "pools the strata")]
)
def test_other_causes_of_dependence_are_pointed_out(labels, complaint):
    with pytest.warns(db.FitWarning, match=complaint):
        run(db.Hypergraph(ring().sample(40, seed=0), **{labels: ["x", "y"] * 20}), 1)


def test_bad_arguments_are_named():
    data = db.Hypergraph([["a"], ["b"], []], list("abcd"))
    with pytest.raises(db.InputError, match="number of nodes that occur, which is 2"):
        run(data)
    with pytest.raises(db.InputError, match="n_resamples"):
        run(data, 0, d=1)
