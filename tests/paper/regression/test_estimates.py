import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import diph_bayes as db
from diph_bayes.paper.regression.likelihood.grid import QUICK
from diph_bayes.paper.regression.likelihood.total import RegressionLikelihood, SetScorer
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from tests import regression_oracle as oracle
from tests.regression_oracle import FORMULA


def random_case(seed, n=6, d=3, spread=0.0, nonempty=False, count=200):
    """A problem, a point in it, and the same point as the oracle states it."""
    rng = np.random.default_rng(seed)
    people = oracle.people(count, rng)
    edges = oracle.truth(rng, n, nonempty=nonempty).sample(people, rng)
    problem = RegressionProblem.of(db.Hypergraph(edges, range(n)), d, nonempty, spread, FORMULA, people)
    point = Parameters(rng.normal(0, 0.5, (n, d)), rng.uniform(0.05, 1, n), rng.normal(0, 1, (3, n)), spread)
    kernel = point.loadings @ point.loadings.T + np.diag(point.own)
    dense = oracle.Truth(kernel, problem.design.to_own_units @ point.coefficients, spread, nonempty)
    return problem, point, dense.logp(edges, people)


@pytest.mark.parametrize("nonempty", [False, True])
@pytest.mark.parametrize("spread", [0.0, 0.4, 2.0])
def test_the_likelihood_is_that_of_dense_determinants(spread, nonempty):
    problem, point, expected = random_case(0, spread=spread, nonempty=nonempty)
    assert_allclose(SetScorer(problem.sets, nonempty)(point), expected, atol=1e-7)
    assert RegressionLikelihood(problem)(point)[0] == pytest.approx(expected.sum(), abs=1e-5)
    assert RegressionLikelihood(problem, QUICK)(point)[0] == pytest.approx(expected.sum(), abs=0.02)


@pytest.mark.parametrize(("spread", "nonempty"), [(0.0, False), (0.8, True)])
def test_the_gradient_is_that_of_the_likelihood(spread, nonempty):
    problem, point, _ = random_case(1, spread=spread, nonempty=nonempty)
    likelihood = RegressionLikelihood(problem)
    gradient = likelihood(point)[1]
    rng = np.random.default_rng(2)
    for name in Parameters._fields[: 4 if spread else 3]:
        step = 1e-5 * rng.normal(size=np.shape(getattr(point, name)))
        up, down = (likelihood(point._replace(**{name: getattr(point, name) + sign * step}))[0] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx(np.sum(step * getattr(gradient, name)), rel=1e-4, abs=1e-8)


def test_huge_log_odds_do_not_overflow():
    problem, point, _ = random_case(3, spread=0.5)
    value, gradient = RegressionLikelihood(problem)(point._replace(coefficients=500 * point.coefficients))
    assert np.isfinite(value)
    assert all(np.isfinite(part).all() for part in gradient)


def test_independent_nodes_are_logistic_regressions():
    rng = np.random.default_rng(4)
    people = pd.DataFrame({"age": rng.uniform(18, 90, 1500), "sex": rng.choice(["female", "male"], 1500)})
    X = np.column_stack([np.ones(1500), people["age"], people["age"] ** 2, people["sex"] == "male"])
    present = rng.random((1500, 4)) < 1 / (
        1 + np.exp(-X @ rng.normal([[-1], [0], [0], [0]], [[0.3], [0.01], [1e-4], [0.5]], (4, 4)))
    )
    data = db.Hypergraph([np.flatnonzero(row).tolist() for row in present], range(4))
    fit = db.fit_mle(data, 0, formula="age + I(age**2) + sex", covariates=people)
    table = db.coefficients(fit)
    sandwich = db.coefficients(fit, kind="sandwich")
    for node in range(4):
        estimate, covariance = oracle.logistic_regression(X, present[:, node])
        rows = table["node"] == node
        errors = np.sqrt(np.diag(covariance))
        assert_allclose(table.loc[rows, "estimate"] / errors, estimate / errors, atol=1e-4)
        assert_allclose(table.loc[rows, "sd"], errors, rtol=1e-5)
        scores = X * (present[:, node] - 1 / (1 + np.exp(-X @ estimate)))[:, None]
        assert_allclose(sandwich.loc[rows, "sd"], np.linalg.norm(scores @ covariance, axis=0), rtol=1e-4)


def test_the_mle_is_at_least_as_likely_as_the_truth_and_near_it(clinic):
    fit = clinic.fit
    gain = fit.loglik - clinic.truth.logp(clinic.data.edges, clinic.people).sum()
    assert fit.converged
    assert 0 < 2 * gain < fit.n_parameters + 6 * np.sqrt(2 * fit.n_parameters)
    assert fit.n_parameters == 7 * (2 + 3) - 1
    assert fit.distribution.scale.mean() == pytest.approx(1)
    table = db.coefficients(fit)
    assert np.max(abs(table["estimate"] - clinic.truth.B.ravel()) / table["sd"]) < 4.5


def test_a_scale_frees_repulsion_that_a_scarce_node_would_cap():
    V = [[1, 0]] * 3 + [[0, 1]] * 3 + [[1, 0]]
    truth = db.EdgeDistribution(V, 1.0, [0.05] * 6 + [0.002], scale=[1] * 6 + [0])
    data = truth.sample(5000, seed=0)
    plain, scaled = (db.fit_mle(data, 2, scale=scale, seed=0, starts=2, check=False) for scale in (False, True))
    assert scaled.loglik > plain.loglik + 20
    assert scaled.distribution.avoidance(0, 1) == pytest.approx(truth.avoidance(0, 1), abs=0.1)
    assert "scale=True" in repr(db.diagnose(plain))
    assert "scale=True" not in repr(db.diagnose(scaled))


def test_a_node_that_attracts_all_has_its_scale_at_zero():
    rng = np.random.default_rng(5)
    sets = db.EdgeDistribution([[1.0]] * 4, 1.0, [0.1] * 4).sample(4000, seed=rng)
    data = [[*edge, *[4] * (rng.random() < 0.1 + 0.2 * len(edge))] for edge in sets]
    fit = db.fit_mle(data, 1, scale=True, seed=0, starts=1)
    assert fit.zero_scale == (4,)
    assert "scale sits at zero" in repr(fit)
    with pytest.warns(db.FitWarning, match="scale is on the boundary"):
        errors = db.theory.asymptotic_covariance(fit, kind="observed").standard_errors("scale")
    assert errors.isna().tolist() == [False] * 4 + [True]


def test_alphas_at_zero_leave_no_set_impossible():
    data = 200 * [[0], [1], [2], [3], [0, 3], [1, 3], [2, 3], []]
    fit = db.fit_mle(data, 1, scale=True, seed=0, starts=1, check=False)
    assert fit.zero_alpha == (0, 1, 2)
    assert -20 < fit.distribution.logp([[0, 1]])[0] < -10
    assert fit.distribution.logp(data).sum() == pytest.approx(fit.loglik, abs=0.01)


def test_covariates_explain_an_avoidance_that_is_only_theirs():
    rng = np.random.default_rng(6)
    people = oracle.people(6000, rng)
    B = np.array([[-3.5, -0.5, -1, -1, -1], np.zeros(5), [3, -3, 0, 0, 0]])
    data = db.Hypergraph(oracle.Truth(np.eye(5), B).sample(people, rng), range(5))
    before = db.fit_mle(data, 1, scale=True, seed=0, starts=1)
    after = db.fit_mle(data, 1, formula="sex", covariates=people, seed=0, starts=1)
    assert before.distribution.avoidance(0, 1) > 0.5
    assert db.at_covariates(after, {"sex": "male"}).distribution.avoidance(0, 1) < 0.4
    assert not db.diagnose(after).repulsion or after.loglik - after.independent_loglik < 12


def test_a_separated_node_is_named_and_the_others_stand(clinic):
    rng = np.random.default_rng(7)
    takes = (clinic.people["sex"] == "male") & (rng.random(clinic.data.n_edges) < 0.2)
    data = db.Hypergraph([[*edge, *[7] * extra] for edge, extra in zip(clinic.data, takes)], range(8))
    with pytest.warns(db.FitWarning, match="covariates separate 7"):
        fit = db.fit_mle(data, 2, seed=0, starts=2, **clinic.options)
    table = db.coefficients(fit).set_index(["term", "node"])
    assert table.index[table["separated"]].tolist() == [("Intercept", 7), ("sex[T.male]", 7)]
    assert np.isinf(table["sd"]).equals(table["separated"])
    others = db.coefficients(clinic.fit).set_index(["term", "node"])
    assert np.max(abs(table["estimate"] - others["estimate"]).dropna() / others["sd"]) < 1
    men, women = (db.at_covariates(fit, {"age": 45, "sex": sex}).distribution for sex in ("male", "female"))
    assert men.inclusion([7]) == pytest.approx(0.2, abs=0.02)
    assert women.inclusion([7]) < 1e-6


def test_a_node_that_was_not_measured_is_not_absent():
    rng = np.random.default_rng(8)
    strata = rng.choice(["full", "short"], 4000).tolist()
    present = rng.random((4000, 3)) < 0.3
    present[:, 2] &= np.equal(strata, "full")
    data = db.Hypergraph([np.flatnonzero(row).tolist() for row in present], strata=strata, unmeasured={"short": [2]})
    with pytest.warns(db.DataWarning, match="pools the 2 strata"):
        fit = db.fit_mle(data, 0, scale=True)
    assert fit.distribution.inclusion([2]) == pytest.approx(present[np.equal(strata, "full"), 2].mean(), abs=1e-5)
    with pytest.warns(db.FitWarning, match="separate 2"):
        by_stratum = db.fit_mle(data, 0, formula="stratum")
    with pytest.warns(db.DataWarning, match="say nothing of 2"):
        db.at_covariates(by_stratum, {"stratum": "short"})


def test_strata_are_a_term_or_are_said_to_be_pooled(clinic):
    data = db.Hypergraph(clinic.data.edges[:2000], strata=clinic.people["sex"].tolist()[:2000])
    for fitting in (db.fit_mle, db.build_model):
        with pytest.warns(db.DataWarning, match="pools the 2 strata"):
            fitting(data, 1)
    by_stratum = db.fit_mle(data, 0, formula="stratum")
    assert by_stratum.loglik == pytest.approx(
        db.fit_mle(data, 0, formula="sex", covariates=clinic.people[:2000]).loglik
    )


def test_sets_kept_for_being_non_empty_do_not_repel():
    rng = np.random.default_rng(9)
    people = oracle.people(5000, rng)
    truth = oracle.Truth(np.eye(5), np.array([np.full(5, -2.0), np.zeros(5), np.full(5, 0.5)]), nonempty=True)
    data = db.Hypergraph(truth.sample(people, rng))
    options = {"formula": "sex", "covariates": people, "seed": 0, "starts": 1}
    fit = db.fit_mle(data, 1, **options)
    assert fit.loglik - fit.independent_loglik < 15
    with pytest.warns(db.DataWarning, match="No set is empty"):
        wrong = db.fit_mle(data, 1, nonempty=False, check=False, **options)
    assert wrong.loglik - wrong.independent_loglik > 100


def test_repulsion_that_only_cancels_the_spread_is_called_so():
    """Four nodes follow a hidden size, and four ignore it. None avoids any other."""
    rng = np.random.default_rng(10)
    log_odds = -3 + np.outer(rng.normal(0, 1.6, 30_000), [1, 1, 1, 1, 0.3, 0.3, 0.3, 0.3])
    data = [np.flatnonzero(row).tolist() for row in rng.random(log_odds.shape) < 1 / (1 + np.exp(-log_odds))]
    with pytest.warns(db.FitWarning, match="only cancels the spread"):
        fit = db.fit_mle(data, 1, scale=True, size_spread=True, seed=0, starts=1)
    pairs = db.substitute_pairs(fit)
    assert pairs["avoidance"].max() > 0.5
    assert pairs["net_avoidance"].max() < 0.2
    law = fit.distribution
    for row in pairs.itertuples():
        ratio = law.inclusion([row.node, row.substitute]) / law.inclusion([row.node]) / law.inclusion([row.substitute])
        assert row.net_avoidance == pytest.approx(max(0, 1 - ratio), abs=1e-4)


def test_select_dimension_compares_with_independent_regressions(clinic):
    table = db.select_dimension(clinic.data, [1, 2], seed=0, **clinic.options)
    assert table.index.tolist() == [2, 1, 0]
    assert table.loc[0, "loglik"] == pytest.approx(clinic.fit.independent_loglik)
    assert table.loc[2, "loglik"] == pytest.approx(clinic.fit.loglik, abs=0.05)


@pytest.mark.parametrize("has_formula", [False, True])
def test_with_flat_priors_the_map_is_the_mle(clinic, has_formula):
    options = clinic.options | {"size_spread": True} if has_formula else {"scale": True}
    mode = db.fit_map(db.build_model(clinic.data, 2, priors=db.Priors.flat(), **options), seed=3)
    assert (mode.method, mode.converged) == ("map", True)
    assert mode.loglik == pytest.approx(db.fit_mle(clinic.data, 2, seed=4, starts=2, **options).loglik, abs=0.05)


@pytest.mark.slow
def test_a_tight_prior_moves_the_map(clinic):
    priors = db.Priors(effect_mu=(0, 0), log_effect_sigma=(-8, 0))
    mode = db.fit_map(db.build_model(clinic.data, 2, priors=priors, **clinic.options), seed=0)
    assert mode.converged
    assert sorted(mode.record["held"]) == ["alpha_mu", "alpha_sigma", "scale_sigma"]
    assert abs(db.coefficients(mode).query("term == 'sex[T.male]'")["estimate"]).max() < 0.01
