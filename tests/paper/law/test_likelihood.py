import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diph_bayes as db
from diph_bayes.numerics.packing import pack, weigh
from diph_bayes.paper.law.likelihood import edge_log_probabilities, log_likelihood, log_likelihood_gradient
from tests import oracle


def random_edges(n, count, seed, smallest=0):
    rng = np.random.default_rng(seed)
    return [rng.choice(n, rng.integers(smallest, n + 1), replace=False).tolist() for _ in range(count)]


def packed(edges, n):
    return pack(db.Hypergraph(edges, range(n)))


@pytest.mark.parametrize("d", [1, 2, 3, 9])
@pytest.mark.parametrize(("nonempty", "spread"), [(False, 0), (True, 0), (False, 0.9), (True, 2.0)])
def test_values_and_gradients_match_dense_determinants(d, nonempty, spread):
    V, beta, alpha = oracle.random_parameters(12, d, seed=d)
    positions = np.sqrt(beta) * V
    edges = random_edges(12, 70, 0, smallest=int(nonempty))
    data, where = packed(edges, 12)

    def dense(positions=positions, alpha=alpha, spread=spread):
        return oracle.dense_logp(oracle.kernel(positions, 1, alpha), edges, nonempty, spread)

    assert edge_log_probabilities(positions, alpha, spread, nonempty, data)[where] == pytest.approx(dense(), abs=1e-8)
    gradient = log_likelihood_gradient(positions, alpha, spread, nonempty, data)
    assert gradient.value == pytest.approx(dense().sum(), abs=1e-7)
    numeric = oracle.central_differences(lambda x: dense(alpha=x).sum(), alpha)
    assert gradient.alpha == pytest.approx(numeric, abs=1e-5)
    direction = np.random.default_rng(1).normal(size=V.shape)
    along = oracle.central_differences(lambda x: dense(positions=positions + x * direction).sum(), 0.0)
    assert np.sum(gradient.positions * direction) == pytest.approx(along, abs=1e-5)
    if spread:
        numeric = oracle.central_differences(lambda x: dense(spread=x).sum(), spread)
        assert gradient.size_spread == pytest.approx(numeric, abs=1e-5)


@given(
    seed=st.integers(0, 10**6),
    d=st.integers(1, 3),
    small=st.sampled_from([0.0, 1e-30, 1e-16, 1e-12, 1e-8, 1e-6, 1e-5]),
    beta=st.sampled_from([1e-4, 1.0, 1e4]),
    width=st.sampled_from([1.0, 0.01]),
)
def test_small_alpha_matches_rational_arithmetic(seed, d, small, beta, width):
    V, _, alpha = oracle.random_parameters(8, d, seed)
    positions = np.sqrt(beta) * (width * V + (1 - width) * V[0])
    alpha[:5] = small
    edges = random_edges(8, 12, seed)
    data, where = packed([*edges, []], 8)
    values = edge_log_probabilities(positions, alpha, 0, False, data)[where]
    for edge, value in zip(edges, values):
        det = oracle.exact_det(positions, alpha, edge)
        expected = math.log(det.numerator) - math.log(det.denominator) if det else -np.inf
        assert value - values[-1] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("small", [0.0, 1e-14, 1e-9, 1e-6])
def test_gradient_at_and_near_zero_alpha(small):
    V, _, alpha = oracle.random_parameters(9, 3, seed=3)
    alpha[:2] = small
    edges = random_edges(9, 40, 1)
    L = oracle.kernel(V, 1, alpha)
    slope = oracle.dense_gradient(L, edges)
    gradient = log_likelihood_gradient(V, alpha, 0, False, packed(edges, 9)[0])
    assert gradient.alpha == pytest.approx(np.diag(slope), rel=1e-6)
    assert gradient.positions == pytest.approx(2 * slope @ V, abs=1e-6)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("small", [0.1, 0.0])
def test_long_runs_of_one_size_match_dense_determinants(d, small):
    V, _, alpha = oracle.random_parameters(40, d, seed=4)
    alpha[0] = small
    rng = np.random.default_rng(2)
    edges = [rng.choice(40, size, replace=False) for size in rng.choice([2, 5], 300)]
    L = oracle.kernel(V, 1, alpha)
    slope = oracle.dense_gradient(L, edges)
    gradient = log_likelihood_gradient(V, alpha, 0, False, packed(edges, 40)[0])
    assert gradient.value == pytest.approx(oracle.dense_logp(L, edges, False, 0).sum(), abs=1e-8)
    assert gradient.alpha == pytest.approx(np.diag(slope), abs=1e-7)
    assert gradient.positions == pytest.approx(2 * slope @ V, abs=1e-7)


def test_weights_scale_each_edge_and_zero_weight_hides_an_impossible_one():
    V, _, alpha = oracle.random_parameters(6, 2, seed=0)
    alpha[:3] = 0
    data, _ = packed([[0], [3, 4], [0, 1, 2]], 6)
    values = edge_log_probabilities(V, alpha, 0, False, data)
    assert values[2] == -np.inf
    weighted = weigh(data.indptr, data.indices, np.array([0.3, -2.0, 0.0]), 6)
    assert log_likelihood(V, alpha, 0, False, weighted) == pytest.approx(0.3 * values[0] - 2 * values[1])


@pytest.mark.parametrize("spread", [0.02, 0.5, 3.0])
@pytest.mark.parametrize("level", [1e-6, 30.0])
def test_size_spread_resolves_large_and_unlikely_edges(spread, level):
    V, beta, alpha = oracle.random_parameters(150, 2, seed=5)
    edges = [range(k) for k in (1, 2, 40, 149)]
    L = level * oracle.kernel(V, beta, alpha)
    z = np.linspace(-120, 120, 48001)[:, None]
    normalisers = np.logaddexp(0, spread * z + np.log(np.linalg.eigvalsh(L))).sum(axis=1, keepdims=True)
    integrand = -(z**2) / 2 + np.log(0.005 / np.sqrt(2 * np.pi)) + np.array([1, 2, 40, 149]) * spread * z - normalisers
    expected = np.logaddexp.reduce(integrand) + [np.linalg.slogdet(L[: len(e), : len(e)])[1] for e in edges]
    p = db.EdgeDistribution(V, level * beta, level * alpha, size_spread=spread)
    assert p.logp(edges) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("bad", [-0.1, np.nan, np.inf])
def test_invalid_parameters_give_minus_infinity(bad):
    V, _, alpha = oracle.random_parameters(6, 2, seed=0)
    data, _ = packed([[0], [3, 4]], 6)
    assert log_likelihood(V, alpha, bad, False, data) == -np.inf
    assert log_likelihood(V, np.append(alpha[1:], bad), 0, False, data) == -np.inf
