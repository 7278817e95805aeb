import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.replace import vectorize_graph
from scipy import special, stats

import diph_bayes as db
from tests import oracle

pytestmark = pytest.mark.usefixtures("interpreted")

KAPPAS = np.array([1e-3, 0.5, 7, 30, 31, 32, 44, 90, 340, 345, 1e3, 1e6])


@pytest.mark.parametrize("d", [2, 3, 4, 10, 50])
def test_density_and_slopes_against_scipy(d):
    (mu, x), _, _ = oracle.random_parameters(2, d, seed=d)
    inputs = [pt.vector(shape=(d,)), pt.vector()]
    logp = pm.logp(db.VonMisesFisher.dist(*inputs), x)
    function = pytensor.function(inputs, [logp, *pt.grad(logp.sum(), inputs)])
    value, mu_slope, kappa_slope = function(mu, KAPPAS)
    assert value == pytest.approx([stats.vonmises_fisher(mu, kappa).logpdf(x) for kappa in KAPPAS], rel=1e-11)
    assert mu_slope == pytest.approx(KAPPAS.sum() * x)
    assert kappa_slope == pytest.approx(mu @ x - special.ive(d / 2, KAPPAS) / special.ive(d / 2 - 1, KAPPAS), abs=1e-12)

    value, _, kappa_slope = function(mu, [0, 1e-300])
    assert value == pytest.approx([special.gammaln(d / 2) - np.log(2 * np.pi ** (d / 2))] * 2)
    assert kappa_slope == pytest.approx([mu @ x] * 2)


def test_curvature_in_kappa():
    kappa = pt.scalar()
    slope = pt.grad(pm.logp(db.VonMisesFisher.dist([1, 0, 0], kappa), [0.0, 1, 0]), kappa)
    curvature = pytensor.function([kappa], pt.grad(slope, kappa))
    assert [curvature(k) for k in (0, 2, 1e4)] == pytest.approx([-1 / 3, np.sinh(2) ** -2 - 1 / 4, -1e-8], rel=1e-6)


@pytest.mark.parametrize("d", [2, 3, 8])
def test_draws_against_scipy(d):
    mu = oracle.random_parameters(4, d, seed=0)[0]
    kappas = np.array([0, 1, 40, 1e6])
    draws = pm.draw(db.VonMisesFisher.dist(mu, kappas, shape=(3000, 4, d)), random_seed=0)
    assert np.linalg.norm(draws, axis=-1) == pytest.approx(1, abs=1e-12)
    for k, kappa in enumerate(kappas):
        reference = stats.vonmises_fisher(mu[k], kappa or 1e-6).rvs(3000, random_state=1)
        for direction in (mu[k], mu[k - 1]):
            assert stats.ks_2samp(draws[:, k] @ direction, reference @ direction).pvalue > 1e-3


def test_a_mixture_of_opposite_pairs_stays_on_the_sphere():
    with pm.Model() as model:
        mu = db.Sphere("mu", shape=(2, 3))
        V = pm.Mixture("V", [0.25] * 4, db.VonMisesFisher.dist(pt.concatenate([mu, -mu]), 5.0), shape=(7, 3))
    centres, rows = (oracle.random_parameters(n, 3, seed=n)[0] for n in (2, 7))
    densities = [stats.vonmises_fisher(centre, 5.0).pdf(rows) for centre in [*centres, *-centres]]
    log_density = model.compile_logp(V, jacobian=False)({"mu_sphere__": centres, "V_sphere__": 1.3 * rows})
    assert log_density == pytest.approx(np.log(np.mean(densities, axis=0)).sum())


def test_draws_of_directions_can_be_vectorised():
    kappa = pt.scalar()
    for dist in (db.VonMisesFisher.dist([1, 0], kappa, shape=(900, 2)), db.Sphere.dist(kappa, shape=(900, 2))):
        draws = pm.draw(vectorize_graph(dist, {kappa: pt.as_tensor([0.0, 1e9])}), random_seed=0)
        assert np.mean(draws[..., 0] ** 2, axis=1) == pytest.approx([0.5, 1], abs=0.08)


@pytest.mark.parametrize(
    ("mu", "kappa", "message"),
    [([1, 1], 1, "rows of mu must have unit length"), ([1, 0], -1, "kappa must not be"), (1.0, 1, "unit vector")],
)
def test_bad_parameters_name_the_cause(mu, kappa, message):
    with pytest.raises(db.InputError, match=message):
        db.VonMisesFisher.dist(mu, kappa)
