import pickle

import numpy as np
import pytest
from scipy.stats import binom

import diph_bayes as db
from tests import oracle

OPTIONS = [(False, 0.0), (True, 0.0), (False, 0.8), (True, 1.3)]


@pytest.fixture(params=OPTIONS, ids=str)
def pair(request):
    V, beta, alpha = oracle.random_parameters(7, 3, seed=1)
    alpha[5] = 0
    nonempty, spread = request.param
    law = oracle.enumerate_law(oracle.kernel(V, beta, alpha), nonempty, spread)
    return db.EdgeDistribution(V, beta, alpha, nonempty=nonempty, size_spread=spread), law


def containing(law, subset):
    return {edge: p for edge, p in law.items() if set(subset) <= set(edge)}


def test_probabilities_match_enumeration(pair):
    p, law = pair
    assert np.exp(p.logp(list(law))) == pytest.approx(list(law.values()), rel=1e-8)
    assert p.marginals() == pytest.approx([sum(containing(law, [i]).values()) for i in range(7)], rel=1e-8)
    assert np.diag(p.K()) == pytest.approx(p.marginals())
    for subset in [(), (5,), (1, 4), (0, 2, 3, 5, 6), range(7)]:
        assert p.inclusion(subset) == pytest.approx(sum(containing(law, subset).values()), rel=1e-8)
    assert p.size_pmf() == pytest.approx(np.bincount(list(map(len, law)), list(law.values())), rel=1e-8)


def test_avoidance_is_the_share_of_meetings_prevented_in_the_plain_law(pair):
    p = pair[0]
    plain = oracle.enumerate_law(oracle.kernel(p.V, p.beta, p.alpha))
    for i, j in [(0, 1), (5, 2)]:
        first, second, both = (sum(containing(plain, subset).values()) for subset in ([i], [j], [i, j]))
        assert p.avoidance(i, j) == pytest.approx(1 - both / (first * second), abs=1e-10)
    with pytest.raises(db.InputError, match="two different nodes"):
        p.avoidance(1, 1)


@pytest.mark.parametrize("given", [(), (5,), (0, 2, 3, 5)])
def test_conditionals_match_enumeration(pair, given):
    p, law = pair
    total = sum(containing(law, given).values())
    table = p.complete(given)
    assert set(table.index) == set(range(7)) - set(given)
    assert table.probability.is_monotonic_decreasing
    for node, row in table.iterrows():
        edge = tuple(sorted([*given, node]))
        assert row.probability == pytest.approx(law[edge] / total, rel=1e-8)
        assert row.inclusion == pytest.approx(sum(containing(law, edge).values()) / total, rel=1e-8)
        assert p.conditional_logp(edge, given) == pytest.approx(np.log(law[edge] / total), abs=1e-8)
    assert p.conditional_logp([1], [2]) == -np.inf


@pytest.mark.parametrize(("size", "given"), [(None, ()), (None, (5, 1)), (1, ()), (6, ()), (4, (2,))])
def test_samplers_pass_chi_square(pair, size, given):
    p, law = pair
    law = {edge: value for edge, value in containing(law, given).items() if size in (None, len(edge))}
    edges = p.sample(30_000, size=size, given=given, seed=2).edges
    assert oracle.chi_square_p_value(edges, law) > 1e-3
    assert oracle.chi_square_p_value(edges[:3000], law) > 1e-3


def test_nonempty_when_nearly_every_edge_would_be_empty():
    V, beta, alpha = oracle.random_parameters(6, 2, seed=1)
    p = db.EdgeDistribution(V, 1e-12 * beta, 1e-12 * alpha, nonempty=True)
    share = (beta + alpha) / (beta + alpha).sum()
    assert p.marginals() == pytest.approx(share, rel=1e-8)
    assert oracle.chi_square_p_value(p.sample(5000, seed=0).edges, {(i,): share[i] for i in range(6)}) > 1e-3


def test_dense_kernels():
    V, beta, alpha = oracle.random_parameters(6, 2, seed=1)
    p = db.EdgeDistribution(V, beta, alpha)
    L = oracle.kernel(V, beta, alpha)
    assert p.L() == pytest.approx(L)
    assert p.K() == pytest.approx(np.eye(6) - np.linalg.inv(np.eye(6) + L))


def test_fifty_thousand_nodes_against_a_known_spectrum():
    n = 50_000
    level = 0.02
    V, beta, _ = oracle.random_parameters(n, 3, seed=0, beta=1e-4)
    p = db.EdgeDistribution(V, beta, np.full(n, level))
    expected = binom.pmf(np.arange(n - 2), n - 3, level / (1 + level))
    for eigenvalue in level + beta * np.linalg.eigvalsh(V.T @ V):
        expected = np.convolve(expected, np.array([1, eigenvalue]) / (1 + eigenvalue))
    pmf = p.size_pmf()
    assert pmf[expected > 1e-200] == pytest.approx(expected[expected > 1e-200], rel=1e-7, abs=0)
    assert p.marginals().sum() == pytest.approx(expected @ np.arange(n + 1))
    for size in (2, 5000):
        assert set(p.sample(3, size=size, given=[7], seed=0).sizes()) == {size}
    with pytest.raises(db.InputError, match="too large"):
        p.K()


def test_labels_seeds_and_immutability():
    V, beta, alpha = oracle.random_parameters(4, 2, seed=1)
    p = db.EdgeDistribution(V, beta, alpha, nodes=["tea", "coffee", "milk", "sugar"])
    assert p.logp(db.Hypergraph([["milk", "tea"]]))[0] == db.EdgeDistribution(V, beta, alpha).logp([[0, 2]])[0]
    assert p.sample(20, seed=1).edges == pickle.loads(pickle.dumps(p)).sample(20, seed=np.random.default_rng(1)).edges
    assert p.sample(0).n_edges == 0
    with pytest.raises(AttributeError):
        p.beta = 2
    with pytest.raises(ValueError, match="read-only"):
        p.alpha[0] = 2
    with pytest.raises(db.InputError, match="Did you mean 'coffee'"):
        p.complete(["cofee"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": [0.1, -1, 0.1]}, "alpha must not be negative"),
        ({"alpha": [0.1, np.nan, 0.1]}, "NaN"),
        ({"alpha": [0.1]}, "length 1"),
        ({"beta": -1}, "beta must not be negative"),
        ({"V": np.ones((3, 2))}, "unit length"),
        ({"V": np.eye(3)}, "below the number of nodes"),
        ({"nodes": ["a", "a", "b"]}, "twice"),
        ({"size_spread": -1}, "size_spread"),
    ],
)
def test_bad_parameters_name_the_cause(change, message):
    with pytest.raises(db.InputError, match=message):
        db.EdgeDistribution(**{"V": np.eye(2)[[0, 1, 0]], "beta": 1, "alpha": [0.1] * 3} | change)


def test_impossible_requests_are_refused():
    p = db.EdgeDistribution(np.eye(2)[[0, 1, 0]], 1, [0, 0, 0], nonempty=True)
    assert p.inclusion([0, 2]) == 0
    assert p.size_pmf() == pytest.approx([0, 0.6, 0.4, 0])
    with pytest.raises(db.InputError, match="probability zero"):
        p.sample(1, given=[0, 2])
    for size in (0, 3):
        with pytest.raises(db.InputError, match="from 1 to 2"):
            p.sample(1, size=size)
