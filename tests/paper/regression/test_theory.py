from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import diph_bayes as db
from tests import regression_oracle as oracle
from tests.oracle import dense_logp, subsets


def dense_covariance(fit, people):
    """Of (loadings, coefficients in their own units, spread), from the oracle's scores over every set and row."""
    point = fit.regression.parameters
    n, d = point.loadings.shape
    centre = np.concatenate([point.loadings.ravel(), db.coefficients(fit)["estimate"], [point.spread]])
    edges = [edge for edge in subsets(n) if edge or not fit.distribution.nonempty]

    def model(theta):
        U = theta[: n * d].reshape(n, d)
        return oracle.Truth(U @ U.T + np.diag(1 - np.sum(U**2, axis=1)), theta[n * d : -1].reshape(3, n), theta[-1])

    def derivatives(function):
        return (
            np.array([function(model(centre + s)) - function(model(centre - s)) for s in 1e-6 * np.eye(len(centre))])
            / 2e-6
        )

    information = 0
    for key, count in people.value_counts().items():

        def logp(truth, key=key):
            return dense_logp(truth.kernel(*key), edges, fit.distribution.nonempty, truth.spread)

        scores = derivatives(logp)
        information += count * (scores * np.exp(logp(model(centre)))) @ scores.T
    scale = np.diag(information) ** -0.5
    covariance = scale[:, None] * np.linalg.pinv(scale[:, None] * information * scale, rcond=1e-8) * scale
    return lambda function: np.sqrt(np.einsum("pk,pq,qk->k", derivatives(function), covariance, derivatives(function)))


def test_the_expected_covariance_is_the_oracles():
    rng = np.random.default_rng(0)
    people = oracle.people(5000, rng)
    data = db.Hypergraph(oracle.truth(rng, 6, spread=0.6, nonempty=True).sample(people, rng), range(6))
    fit = db.fit_mle(data, 2, size_spread=True, formula=oracle.FORMULA, covariates=people, seed=0, starts=1)
    # The expected information is defined at any parameters, and the oracle's needs them off the boundaries.
    point = fit.regression.parameters
    inside = point._replace(loadings=np.sqrt(0.7) * point.V, own=np.full(6, 0.3), spread=0.6)
    fit = replace(fit, regression=replace(fit.regression, parameters=inside))
    errors = dense_covariance(fit, people)
    covariance = db.theory.asymptotic_covariance(db.at_covariates(fit, {"age": 45, "sex": "male"}))
    assert_allclose(covariance.standard_errors("coefficients"), errors(lambda truth: truth.B.ravel()), rtol=1e-3)
    assert_allclose(
        covariance.standard_errors("size_spread"), errors(lambda truth: np.array([truth.spread])), rtol=1e-3
    )
    entries = errors(lambda truth: truth.kernel(45, "male")[0, :2])
    assert_allclose(covariance.standard_errors("L", [(0, 0), (0, 1)]), entries, rtol=1e-3)


@pytest.mark.parametrize("quantity", ["coefficients", "scale", "alpha", "beta", "inclusion"])
def test_under_the_model_all_kinds_agree(clinic, quantity):
    expected = db.theory.asymptotic_covariance(clinic.fit).standard_errors(quantity)
    for options in ({"kind": "observed"}, {"kind": "sandwich"}, {"n_simulations": 60_000, "seed": 0}):
        other = db.theory.asymptotic_covariance(clinic.fit, **options).standard_errors(quantity)
        assert_allclose(other, expected, rtol=0.2)


def test_the_theory_says_that_the_theorem_does_not_cover_it(clinic):
    assert "does not cover scale or covariates" in repr(db.theory.asymptotic_covariance(clinic.fit))


@pytest.mark.parametrize("regresses", [False, True])
def test_copies_of_a_customers_set_add_no_information(clinic, regresses):
    once = clinic.data.take(np.arange(4000))
    thrice = db.Hypergraph(once.edges * 3, once.nodes, customers=list(range(4000)) * 3)
    errors = []
    for data in (once, thrice):
        people = clinic.people.iloc[np.arange(data.n_edges) % 4000].reset_index(drop=True)
        options = {"formula": oracle.FORMULA, "covariates": people} if regresses else {}
        fit = db.fit_mle(data, 0, check=False, **options)
        if regresses:
            errors.append(db.coefficients(fit, kind="sandwich" if data is once else None)["sd"])
        else:
            with pytest.warns(db.FitWarning, match="beta is on the boundary"):
                errors.append(db.theory.asymptotic_covariance(fit, kind="sandwich").standard_errors("alpha"))
    assert_allclose(*errors, rtol=1e-3)


def test_few_customers_get_a_warning(clinic):
    data = db.Hypergraph(clinic.data.edges[:600], customers=[number % 6 for number in range(600)])
    fit = db.fit_mle(data, 0, formula="sex", covariates=clinic.people[:600])
    with pytest.warns(db.FitWarning, match="about 6 equal customers"):
        db.coefficients(fit)


def test_the_posterior_agrees_with_the_theory(clinic):
    table = db.theory.compare(clinic.idata, clinic.fit)
    ratios = table.groupby("parameter")["sd_ratio"].median()
    assert set(ratios.index) == {"beta", "alpha", "scale", "L", "coefficients"}
    assert_allclose(ratios, 1, atol=0.2)
    assert table["sd_ratio"].median() == pytest.approx(1, abs=0.1)
    assert table.attrs["overall_sd_ratio"] == pytest.approx(1, abs=0.1)


def test_compare_refuses_other_models(clinic):
    plain = db.fit_mle(clinic.data, 2, seed=0, starts=1, check=False)
    with pytest.raises(db.InputError, match="Only one of"):
        db.theory.compare(clinic.idata, plain)
    with pytest.raises(db.InputError, match="different covariates"):
        db.theory.compare(clinic.idata, db.at_covariates(clinic.fit, {"age": 20, "sex": "male"}))


def test_losses_ignore_how_strength_is_split_between_beta_and_scale(clinic):
    law = db.at_covariates(clinic.fit, {"age": 20, "sex": "male"}).distribution
    same = db.EdgeDistribution(-law.V, 4 * law.beta, law.alpha, law.nodes, scale=law.scale / 4)
    assert_allclose(list(db.theory.losses(same, law).values()), 0, atol=1e-9)
    other = db.EdgeDistribution(law.V, law.beta, law.alpha, law.nodes, scale=law.scale[::-1])
    assert db.theory.losses(other, law)["scale"] > 0.01
