"""Each kind of move must leave the posterior alone. The oracle is importance sampling from the prior."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

import diph_bayes as db
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.node_moves import NodePrior
from diph_bayes.paper.point import Point
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.sampler import chain as chain_module
from diph_bayes.paper.sampler.chain import Chain, advance
from diph_bayes.paper.sampler.chart import from_rows, to_rows
from diph_bayes.paper.sampler.log_posterior import Target, hyperpriors, log_density, to_point, to_position
from tests import oracle

EDGES = [[0], [0], [0, 1], [1, 2], [1, 2], [2, 3], [0, 1, 3], [1], [3], [0, 2]]
SETTINGS = {"alpha_mu": (-1.5, 0.5), "log_alpha_sigma": (-0.3, 0.3), "log_size_spread": (-0.7, 0.3)}


def summaries(V, beta, alpha, spread, concentration, alpha_mu, alpha_sigma, **_):
    off_pole = np.log(np.sum(V[:, :, 1:] ** 2, axis=-1))
    cosines = [np.sum(V[:, 0] * V[:, j], axis=-1) ** 2 for j in (1, 3)]
    logs = np.log([beta, alpha[:, 0], alpha[:, 3], concentration, alpha_sigma, spread + 1e-9])
    values = np.array([*logs, alpha_mu, *cosines, off_pole[:, 0], off_pole.mean(axis=1)])
    return np.vstack([values, values[:3] ** 2])


def weighted_prior_draws(priors, d, size_spread, count=120_000):
    rng = np.random.default_rng(0)
    pairs = priors.log_concentration, priors.log_beta, priors.log_alpha_sigma, priors.log_size_spread
    concentration, beta, sigma, spread = (rng.lognormal(*pair, count) for pair in pairs)
    mu = rng.normal(*priors.alpha_mu, count)
    V = rng.normal(size=(count, 4, d))
    V[:, :, 0] *= np.sqrt(1 + concentration)[:, None]
    V = normalise_rows(V)
    alpha = rng.lognormal(mu, sigma, (4, count)).T
    L = beta[:, None, None] * V @ V.transpose(0, 2, 1) + alpha[:, :, None] * np.eye(4)
    z, quadrature = np.polynomial.hermite_e.hermegauss(15 if size_spread else 1)
    t = np.exp(np.outer(spread, z))
    empty = 1 / np.prod(1 + t[:, :, None] * np.linalg.eigvalsh(L)[:, None], axis=2) * quadrature / quadrature.sum()
    weights = np.ones(count)
    for edge in EDGES:
        weights *= np.linalg.det(L[:, edge][:, :, edge]) * np.sum(t ** len(edge) * empty, axis=1) / (1 - empty.sum(1))
    return summaries(V, beta, alpha, spread * size_spread, concentration, mu, sigma), weights / weights.sum()


@pytest.mark.parametrize("node_moves", [True, False])
@pytest.mark.parametrize(
    ("d", "log_concentration", "log_beta", "size_spread"),
    [(3, 0.0, -0.5, True), (3, 4.5, 1.5, False), (2, 3.0, 1.0, False)],
)
def test_chain_matches_importance_sampling(monkeypatch, node_moves, d, log_concentration, log_beta, size_spread):
    priors = db.Priors(log_concentration=(log_concentration, 1.0), log_beta=(log_beta, 0.7), **SETTINGS)
    values, weights = weighted_prior_draws(priors, d, size_spread)
    expected = values @ weights
    oracle_variance = (values - expected[:, None]) ** 2 @ weights**2

    if not node_moves:  # they mix so well here that they would hide a fault in the rest
        monkeypatch.setattr(chain_module, "sweep", lambda *_: None)
    likelihood = Likelihood(Problem.of(EDGES, d, True, size_spread))
    start = Point(*oracle.random_parameters(4, d, seed=0), 0.5)
    chain = Chain.begin(likelihood, hyperpriors(priors, likelihood.problem), start, 300, 0.8, np.random.default_rng(1))
    advance(chain, likelihood, 300, 1, keep=False)
    drawn = summaries(**advance(chain, likelihood, 5000, 1)[1])
    variance = drawn.var(axis=1) / array_stats.ess(drawn[:, None], 1, 2, method="mean")
    assert np.all(abs(drawn.mean(axis=1) - expected) <= 4 * np.sqrt(variance + oracle_variance) + 1e-9)


@pytest.mark.parametrize("concentration", [0.0, 1e-5, 0.5, 1e5])
def test_target_is_the_posterior_in_other_coordinates(concentration):
    priors = db.Priors(concentration=concentration)
    n = 4
    d = 3
    likelihood = Likelihood(Problem.of(EDGES, d, True, True))
    target = Target(likelihood.data, hyperpriors(priors, likelihood.problem), NodePrior(concentration, -1.0, 0.8), n, d)

    def density(position, gradient=None):
        position = np.concatenate([normalise_rows(position[: n * d].reshape(n, d)).ravel(), position[n * d :]])
        return log_density(
            likelihood.pointer, target, position, np.empty_like(position) if gradient is None else gradient
        )

    def area_change(x):
        def row(y):
            V = np.empty((1, d))
            to_rows(normalise_rows(y)[None], concentration, V, np.empty((1, 5)))
            return V[0]

        jacobian = np.array([(row(x + move) - row(x - move)) / 2e-6 for move in 1e-6 * np.eye(d)])
        return np.log(np.linalg.svd(jacobian, compute_uv=False)[:-1]).sum()

    differences = []
    for seed in range(3):
        point = Point(*oracle.random_parameters(n, d, seed, beta=0.5 + seed), 0.3 + seed / 4)
        position = to_position(point, concentration)
        gradient = np.empty(n * d + n + 2)
        assert pytest.approx(point.V) == to_point(position, target).V
        normals = [(np.log(point.alpha), -1, 0.8), (np.log(point.beta), -1, 3), (np.log(point.spread), -0.7, 0.7)]
        expected = oracle.dense_logp(oracle.kernel(*point[:3]), EDGES, True, point.spread).sum()
        expected -= sum(np.sum((x - mean) ** 2) / (2 * sd**2) for x, mean, sd in normals)
        expected -= d / 2 * np.log1p(concentration * (1 - point.V[:, 0] ** 2)).sum()
        expected += sum(map(area_change, from_rows(point.V, concentration)))
        differences.append(density(position, gradient) - expected)
        assert gradient == pytest.approx(oracle.central_differences(density, position), abs=1e-5)
    assert np.ptp(differences) < 1e-6
