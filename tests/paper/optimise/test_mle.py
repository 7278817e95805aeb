from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize

import diph_bayes as db
from diph_bayes.paper.law.simulate import normalise_rows, uniform_model
from diph_bayes.paper.objective import data_likelihood
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.mle import fit_independent
from diph_bayes.paper.optimise.projected import accelerated_ascent, mini_batch_ascent
from diph_bayes.paper.point import Point
from diph_bayes.paper.problem import Problem
from tests import oracle

TRUTH = db.EdgeDistribution(*oracle.random_parameters(6, 2, seed=2))
DATA = TRUTH.sample(4000, seed=0)


@pytest.fixture(scope="module")
def fit():
    return db.fit_mle(DATA, 2, seed=0)


def test_maximum_equals_that_of_a_generic_optimiser_on_dense_determinants(fit):
    edges = oracle.subsets(6)
    counts = np.array([DATA.edges.count(edge) for edge in edges])

    def loss(z):
        V = normalise_rows(z[:12].reshape(6, 2))
        return -counts @ oracle.dense_logp(oracle.kernel(V, np.exp(z[12]), np.exp(z[13:])), edges)

    reference = minimize(loss, np.concatenate([TRUTH.V.ravel(), np.log([TRUTH.beta, *TRUTH.alpha])]))
    assert fit.loglik == pytest.approx(-reference.fun, abs=1e-3)
    assert fit.loglik == pytest.approx(fit.distribution.logp(DATA).sum())
    assert (fit.converged, fit.n_agreeing, fit.beta_boundary, fit.distribution.nonempty) == (True, 4, None, False)
    assert fit.aic == pytest.approx(2 * 12 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(np.log(4000) * 12 - 2 * fit.loglik)


def test_projected_ascent_alone_reaches_the_maximum(fit):
    likelihood = Likelihood(Problem.of(DATA, 2, None, False))
    start = Point(TRUTH.V, 2.0, np.full(6, 0.1), 0.0)
    values = [accelerated_ascent(likelihood, likelihood.problem, start, n).value for n in (1, 5, 20, 400)]
    assert values == sorted(values)
    assert values[-1] == pytest.approx(fit.loglik, abs=0.01)
    batched = mini_batch_ascent(likelihood, start, 16, 100, np.random.default_rng(0))
    assert fit.loglik - likelihood.value(batched) < 0.05 * (fit.loglik - likelihood.value(start))
    assert db.fit_mle(DATA, 2, seed=0, batch_size=16).loglik == pytest.approx(fit.loglik, abs=0.01)


@pytest.mark.parametrize(("d", "n_edges"), [(2, 1000), (3, 1000), (3, 3000)])
def test_search_matches_the_optimum_reached_from_the_truth(d, n_edges):
    truth = uniform_model(100, d, seed=oracle.fixed(11))
    data = truth.sample(n_edges, seed=oracle.fixed(12))  # edges whose maximum has an alpha at zero
    fit = db.fit_mle(data, d, seed=13)
    assert fit.converged
    assert fit.loglik > db.fit_mle(data, d, initial=truth).loglik - 2
    assert fit.zero_alpha == tuple(np.flatnonzero(fit.distribution.alpha == 0)) != ()


def test_search_finds_faint_order_among_many_nodes():
    base = uniform_model(1500, 3, seed=0)
    truth = db.EdgeDistribution(base.V, 100 / 1500, base.alpha / 5)
    V = db.fit_mle(truth.sample(30_000, seed=1), 3, seed=2, starts=1).distribution.V
    assert np.median(np.sum(db.theory.align(V, truth.V) * truth.V, axis=1)) > np.cos(np.radians(25))


def test_size_spread_is_recovered():
    V, beta, alpha = oracle.random_parameters(12, 2, seed=1, beta=0.3)
    data = db.EdgeDistribution(V, beta, alpha, nonempty=True, size_spread=0.8).sample(32_000, seed=0)
    law = db.fit_mle(data, 2, size_spread=True, seed=0, starts=2).distribution
    assert law.nonempty
    assert law.size_spread == pytest.approx(0.8, abs=0.05)


def test_independent_fit_has_the_empirical_odds():
    share = DATA.degrees() / DATA.n_edges
    assert fit_independent(DATA).distribution.alpha == pytest.approx(share / (1 - share), rel=1e-4)


def test_beta_at_either_boundary_is_reported():
    attracting = db.fit_mle([[0, 1, 2, 3]] * 50 + [[]] * 50, 2, seed=0)
    assert (attracting.beta_boundary, attracting.distribution.beta) == ("zero", 0)
    assert "no repulsion" in str(attracting)
    never_empty = db.fit_mle([[0], [1], [2], [3]] * 50, 1, nonempty=False, seed=0)
    assert never_empty.beta_boundary == "infinity"
    assert never_empty.loglik == pytest.approx(200 * np.log(1 / 4), abs=0.01)


def test_edges_that_all_hold_one_node():
    fit = db.fit_mle([["a"]] * 60 + [["b"]] * 30 + [["c"]] * 10, 2, seed=0)
    assert fit.distribution.marginals() == pytest.approx([0.6, 0.3, 0.1], abs=1e-3)


def test_nodes_in_no_edge_or_in_every_edge():
    data = db.Hypergraph([[*edge, "always"] for edge in DATA.edges[:500]], [*range(6), "always", "never"])
    fit = db.fit_mle(data, 2, seed=0)
    assert fit.converged
    assert "never" in fit.zero_alpha
    assert fit.distribution.marginals()[6] > 0.9999


def test_one_seed_gives_one_result_wherever_it_runs(fit):
    with ThreadPoolExecutor(1) as executor:
        assert np.array_equal(db.fit_mle(DATA, 2, seed=0, executor=executor).distribution.V, fit.distribution.V)
    unseeded = db.fit_mle(DATA, 2)
    assert np.array_equal(db.fit_mle(DATA, 2, seed=unseeded.record["seed"]).distribution.V, unseeded.distribution.V)


def test_shards_add_up_to_the_whole(monkeypatch):
    problem = Problem.of(uniform_model(20, 2, 0).sample(9000, seed=0), 2, None, False)
    point = uniform_model(20, 2, 1)
    point = Point(point.V, 1.0, point.alpha, 0.0)
    value, slope = Likelihood(problem)(point)
    options = {"draws": 3, "tune": 0, "chains": 1, "seed": 0, "progressbar": False}
    monkeypatch.setattr(data_likelihood, "_SHARD_INCIDENCES", 100)
    sharded = Likelihood(problem)
    assert len(sharded.shards) > 1
    assert sharded(point)[0] == pytest.approx(value) == sharded.value(point)
    assert pytest.approx(slope.V) == sharded(point)[1].V
    with pytest.warns(UserWarning, match="too few draws"):
        statistics = db.sample_posterior(problem.hypergraph, 2, **options).sample_stats
    assert statistics["acceptance_rate"].min() > 0.8


def test_recipes_reach_the_best_known_optimum(real_data):
    recipes = db.read(real_data / "whats-cooking.json.zip", items="ingredients", where={"cuisine": "chinese"})
    common = {node for node, count in zip(recipes.nodes, recipes.degrees()) if count >= 10}
    fit = db.fit_mle([common.intersection(edge) for edge in recipes.edges], 3, seed=0, starts=2)
    assert not fit.distribution.nonempty
    assert fit.loglik > -102_507 + 100
