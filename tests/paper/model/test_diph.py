import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import diph_bayes as db
from diph_bayes.paper.model.ops import EdgeLogp, TotalLogp, WeightedLogp
from diph_bayes.symbolic.edge_values import Unpack
from tests import oracle

V, BETA, ALPHA = oracle.random_parameters(6, 2, seed=0)
L = oracle.kernel(V, BETA, ALPHA)
SUBSETS = oracle.subsets(6)
ROWS = np.array([[int(i in edge) for i in range(6)] for edge in SUBSETS])
DATA = db.EdgeDistribution(V, BETA, ALPHA, nodes=list("abcdef")).sample(1500, seed=0)


def user_model(observed=DATA, nodes=DATA.nodes):
    with pm.Model(coords={"node": nodes, "axis": range(2)}) as model:
        V = db.Sphere("V", dims=("node", "axis"))
        alpha = pm.LogNormal("alpha", -1, 1, dims="node")
        observed = observed() if callable(observed) else observed
        db.DiPH("edges", V=V, beta=pm.LogNormal("beta"), alpha=alpha, observed=observed)
    return model


def observed_logp(model, order=slice(None)):
    point = {"V_sphere__": V[order], "beta_log__": np.log(BETA), "alpha_log__": np.log(ALPHA[order])}
    return model.compile_logp(model.observed_RVs)(point)


@pytest.mark.parametrize(("nonempty", "spread", "mode"), [(False, 0, "FAST_COMPILE"), (True, 0.7, "NUMBA")])
def test_logp_and_draws_follow_the_enumerated_law(nonempty, spread, mode):
    dist = db.DiPH.dist(V, BETA, ALPHA, nonempty=nonempty, size_spread=spread)
    expected = oracle.dense_logp(L, SUBSETS, nonempty, spread)
    assert pm.logp(dist, ROWS).eval(mode=mode) == pytest.approx(expected, abs=1e-8)
    assert pm.logp(dist, ROWS[9]).eval(mode=mode) == pytest.approx(expected[9], abs=1e-8)
    many = db.DiPH.dist(V, BETA, ALPHA, nonempty=nonempty, size_spread=spread, shape=(5000, 6))
    draws = pm.draw(many, 2, random_seed=1, mode=mode)
    assert draws.shape == (2, 5000, 6)
    assert not np.array_equal(*draws)
    assert oracle.chi_square_p_value(map(np.flatnonzero, draws[0]), dict(zip(SUBSETS, np.exp(expected)))) > 1e-3


@pytest.mark.parametrize(("mode", "d"), [("NUMBA", 2), ("NUMBA", None), ("FAST_COMPILE", 2)])
def test_weighted_gradient_matches_finite_differences(mode, d):
    inputs = [pt.matrix(shape=(None, d)), pt.scalar(), pt.vector(), pt.scalar()]
    rows = pt.imatrix()
    weights = np.random.default_rng(0).normal(size=64)
    cost = pm.logp(db.DiPH.dist(*inputs[:3], size_spread=inputs[3]), rows) @ weights
    function = pytensor.function([*inputs, rows], pt.grad(cost, inputs), mode=mode)
    values = [V, BETA, ALPHA, 0.5]
    for k, slope in enumerate(function(*values, ROWS.astype("int32"))):

        def dense(x, k=k):
            *parameters, spread = [*values[:k], x, *values[k + 1 :]]
            return oracle.dense_logp(oracle.kernel(*parameters), SUBSETS, spread=spread) @ weights

        assert slope == pytest.approx(oracle.central_differences(dense, values[k]), abs=1e-6)


def test_invalid_values_and_parameters_give_minus_infinity():
    inputs = [pt.matrix(shape=(6, 2)), pt.scalar(), pt.vector(), pt.ivector()]
    logp = pytensor.function(inputs, pm.logp(db.DiPH.dist(*inputs[:3]), inputs[3]))
    row = ROWS[9].astype("int32")
    assert np.isfinite(logp(V, BETA, ALPHA, row))
    for bad in [(2 * V, BETA, ALPHA), (V, -1, ALPHA), (V, np.nan, ALPHA), (V, BETA, -ALPHA)]:
        assert logp(*bad, row) == -np.inf
    assert logp(V, BETA, ALPHA, 2 * row) == -np.inf


def test_a_sampler_makes_one_pass_and_never_builds_the_dense_array():
    model = user_model()
    function = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars, point_fn=False)
    ops = [type(node.op) for node in function.maker.fgraph.apply_nodes]
    assert ops.count(TotalLogp) == 1
    assert not {EdgeLogp, WeightedLogp, Unpack} & set(ops)


def test_every_form_of_observed_gives_the_same_logp(interpreted):
    rows = DATA.incidence().toarray()
    expected = oracle.dense_logp(L, map(np.flatnonzero, rows)).sum()
    for observed in [DATA, rows, DATA.incidence(), [list(edge) for edge in DATA.edges], lambda: pm.Data("x", DATA)]:
        assert observed_logp(user_model(observed)) == pytest.approx(expected)
    assert observed_logp(user_model(nodes=DATA.nodes[::-1]), slice(None, None, -1)) == pytest.approx(expected)


def test_data_can_be_replaced():
    model = user_model(lambda: pm.Data("x", DATA.incidence().toarray()))
    pm.set_data({"x": ROWS}, model=model)
    assert observed_logp(model) == pytest.approx(oracle.dense_logp(L, SUBSETS).sum())
    pm.set_data({"x": 0.7 * ROWS}, model=model)
    assert observed_logp(model) == -np.inf


@pytest.mark.parametrize(
    ("observed", "message"),
    [(0.7 * ROWS, "only 0 and 1"), (np.nan * ROWS, "NaN"), (ROWS[:, :5], "6 nodes"), ([["a", "z"]], "Unknown node")],
)
def test_bad_observations_are_refused(observed, message):
    with pytest.raises(db.InputError, match=message):
        user_model(observed)


def test_mixtures_of_listed_and_batched_components(interpreted):
    alphas = np.stack([ALPHA, 3 * ALPHA[::-1]])
    weights = np.array([0.3, 0.7])
    expected = np.log(weights @ np.exp([oracle.dense_logp(oracle.kernel(V, BETA, a), SUBSETS) for a in alphas]))
    for components in ([db.DiPH.dist(V, BETA, a) for a in alphas], db.DiPH.dist(V, BETA, alphas)):
        mixture = pm.Mixture.dist(weights, components, shape=(4000, 6))
        draws = pm.draw(mixture, random_seed=0)
        assert oracle.chi_square_p_value(map(np.flatnonzero, draws), dict(zip(SUBSETS, np.exp(expected)))) > 1e-3
        assert pm.logp(pm.Mixture.dist(weights, components), ROWS).eval() == pytest.approx(expected)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_the_usual_workflow_in_a_users_model(sampler):
    with user_model():
        idata = pm.sample(200, tune=300, chains=2, cores=1, nuts_sampler=sampler, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False).posterior_predictive
        prior = pm.sample_prior_predictive(3, random_seed=1).prior_predictive
    rows = DATA.incidence().toarray()
    assert np.array_equal(idata.observed_data["edges"], rows)
    assert prior["edges"].shape == (1, 3, 1500, 6)
    assert predicted["edges"].values.mean(axis=(0, 1, 2)) == pytest.approx(rows.mean(axis=0), abs=0.015)
    assert az.loo(idata).elpd == pytest.approx(oracle.dense_logp(L, map(np.flatnonzero, rows)).sum(), abs=20)


def test_debug_says_that_rows_are_not_unit(interpreted, capsys):
    with pm.Model() as model:
        db.DiPH("edges", pm.Normal("V", 1, shape=(6, 2)), BETA, ALPHA, observed=ROWS[:3])
    model.debug()
    assert "constraints: the rows of V have unit length" in capsys.readouterr().out
    assert model.compile_logp()({"V": 2 * V}) == -np.inf
