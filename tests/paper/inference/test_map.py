import numpy as np
import pymc as pm
import pytest
from scipy.optimize import minimize

import diph_bayes as db
from diph_bayes.paper.law.simulate import normalise_rows, uniform_model
from tests import oracle

TRUTH = db.EdgeDistribution(*oracle.random_parameters(6, 2, seed=oracle.fixed(2)))
DATA = TRUTH.sample(300, seed=oracle.fixed(0))  # with so few edges, others can have two modes of like height
EDGES = oracle.subsets(6)
COUNTS = np.array([DATA.edges.count(edge) for edge in EDGES])


def dense_mode(log_prior, law):
    """The mode of the dense likelihood times a prior density on the natural scale."""

    def loss(z):
        V = normalise_rows(z[:12].reshape(6, 2))
        beta = np.exp(z[12])
        alpha = np.exp(z[13:])
        return -COUNTS @ oracle.dense_logp(oracle.kernel(V, beta, alpha), EDGES) - log_prior(V, beta, alpha)

    return np.exp(minimize(loss, np.concatenate([law.V.ravel(), np.log([TRUTH.beta, *TRUTH.alpha])])).x[12:])


def log_normal(x, mu, sigma):
    return np.sum(-np.log(x) - (np.log(x) - mu) ** 2 / (2 * sigma**2))


def test_flat_priors_give_the_mle():
    data = uniform_model(40, 2, seed=1).sample(600, seed=2)
    mle = db.fit_mle(data, 2, seed=3)
    found = db.fit_map(db.build_model(data, 2, priors=db.Priors.flat()), seed=3)
    assert found.converged
    assert found.loglik == pytest.approx(mle.loglik, abs=0.01)
    assert found.zero_alpha == mle.zero_alpha != ()


def test_default_priors_hold_their_hyperparameters_and_use_no_jacobian():
    fit = db.fit_map(db.build_model(DATA, 2), seed=0)
    held = fit.record["held"]
    law = fit.distribution

    def log_prior(V, beta, alpha):
        rows = -np.log1p(held["concentration"] * V[:, 1] ** 2).sum()
        return rows + log_normal(beta, -1, 3) + log_normal(alpha, held["alpha_mu"], held["alpha_sigma"])

    assert fit.converged
    assert [law.beta, *law.alpha] == pytest.approx(dense_mode(log_prior, law), rel=5e-3)


def test_a_users_model_with_further_variables():
    with pm.Model() as model:
        alpha = pm.math.exp(pm.Normal("log_alpha", -1, 0.5, shape=6))
        db.DiPH("edges", db.Sphere("directions", shape=(6, 2)), pm.LogNormal("strength"), alpha, observed=DATA)
    fit = db.fit_map(model, seed=0)
    law = fit.distribution
    expected = dense_mode(lambda V, b, a: log_normal(b, 0, 1) + log_normal(a, -1, 0.5) + np.log(a).sum(), law)
    assert fit.converged
    assert [law.beta, *law.alpha] == pytest.approx(expected, rel=5e-3)
    assert fit.record["others"]["log_alpha"] == pytest.approx(np.log(law.alpha))
    with pytest.raises(db.InputError, match="Cannot hold"):
        db.fit_map(model, hold={"sigma": 1})
