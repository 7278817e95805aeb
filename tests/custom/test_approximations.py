"""pymc-extras cannot be installed beside PyMC, so its results are built here, with the groups that it gives them."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.optimize import minimize

import diph_bayes as db
from tests.symbolic.rows.laws import ALPHA, LAWS, NODES, V, draws_of

pytestmark = pytest.mark.usefixtures("interpreted")
SMALL = {"alpha_log__": np.full(4, 0.1), "level": 0.01}
both = pytest.mark.parametrize("law", LAWS)


def model_of(law, batch_size=None):
    h = db.Hypergraph.from_incidence(pm.draw(law.kind.dist(*law.arguments(), size=2000), random_seed=0), NODES)
    with pm.Model(coords={"node": NODES}) as model:
        alpha = pm.LogNormal("alpha", dims="node")
        data = {"observed": h}
        if batch_size:
            data = {"observed": pm.Minibatch(db.Hypergraph(h), batch_size=batch_size), "total_size": len(h)}
        law.kind("edges", *law.arguments(alpha * pm.math.exp(pm.Normal("level", 0, 0.01))), **data)
    return model


def laplace(model, start=None):
    """The mean and covariance by differences of the gradient, with the variables in another order than the model's."""
    point = model.initial_point() | (start or {})
    names = list(point)[::-1]
    ends = np.cumsum([point[name].size for name in names])
    variables = [model.values_to_rvs[value] for value in model.value_vars[::-1]]
    function = model.compile_fn([-model.logp(), -model.dlogp(variables)], inputs=model.value_vars)

    def loss(z):
        return function({name: x.reshape(point[name].shape) for name, x in zip(names, np.split(z, ends))})

    mean = minimize(loss, np.concatenate([point[name].ravel() for name in names]), jac=True).x
    hessian = np.array([loss(mean + step)[1] - loss(mean - step)[1] for step in 1e-5 * np.eye(len(mean))]) / 2e-5
    rows = [f"{name}[{k}]" if point[name].ndim else name for name in names for k in range(point[name].size)]
    covariance = np.linalg.inv((hessian + hessian.T) / 2 + 1e-2 * np.eye(len(mean)))
    arrays = {"mean_vector": ("rows", mean), "covariance_matrix": (("rows", "columns"), covariance)}
    return xr.Dataset(arrays, {"rows": rows, "columns": rows})


def scattered(chains=2, **groups):
    tree = draws_of(chains, alpha=ALPHA, level=0.0)
    tree["posterior"]["alpha"].values *= np.random.default_rng(0).lognormal(0, 0.01, (chains, 10, 4))
    for name, dataset in groups.items():
        tree[name] = xr.DataTree(dataset)
    return tree


def assert_approximate(result, words, path):
    db.save(result, path / "result.nc")
    for each in (result, db.load(path / "result.nc")):
        diagnosis = db.diagnose(each)
        assert not diagnosis.ok
        assert np.isnan([diagnosis.max_rhat, diagnosis.min_ess]).all()
        assert words in str(diagnosis)
        assert "approximate" in str(diagnosis)
        assert "R-hat" not in str(diagnosis)


@both
def test_draws_from_advi_on_minibatches_are_approximate(law, tmp_path):
    model = model_of(law, batch_size=100)
    optimiser = pm.adam(learning_rate=0.1)
    fitted = pm.fit(100, model=model, start_sigma=SMALL, obj_optimizer=optimiser, random_seed=0, progressbar=False)
    result = db.from_pymc(fitted.sample(20, random_seed=0), model)
    assert np.log(result["posterior"]["alpha"]).mean(("chain", "draw")).values == pytest.approx(np.log(ALPHA), abs=0.6)
    assert result["diph_data"].sizes["edge"] == 2000
    assert_approximate(db.from_pymc(result.drop_nodes("sample_stats"), model), "ADVI", tmp_path)


@both
def test_draws_from_pathfinder_are_approximate(law, tmp_path):
    model = model_of(law)
    raw = scattered(pathfinder=xr.Dataset({"num_paths": 4, "all_paths_failed": False}))
    assert_approximate(db.from_pymc(raw, model).drop_nodes("pathfinder"), "Pathfinder", tmp_path)
    with pytest.raises(db.InputError, match="approximate=False, but"):
        db.from_pymc(raw, model, approximate=False)


def test_the_caller_may_say_what_unmarked_draws_are():
    model = model_of(LAWS[0])
    for chains, told, approximate in [(2, None, False), (2, True, True), (1, None, True), (1, False, False)]:
        judged = db.diagnose(db.from_pymc(scattered(chains), model, approximate=told)).convergence
        assert (judged.approximate, np.isnan(judged.max_rhat)) == (approximate, approximate)


@both
def test_a_laplace_fit_is_taken_only_if_it_matches_the_posterior(law, tmp_path):
    model = model_of(law)
    fit = laplace(model)
    assert_approximate(db.from_pymc(scattered(fit=fit), model), "Laplace", tmp_path)
    covariance = fit["covariance_matrix"]
    for wrong, message in [
        (fit.assign(covariance_matrix=4 * covariance), "times too large"),
        (fit.assign(covariance_matrix=covariance / 4), "times too small"),
        (fit.assign(covariance_matrix=0 * covariance), "singular"),
        (fit.assign(mean_vector=fit["mean_vector"] + np.sqrt(np.diag(covariance))), "a mean is off"),
        (fit.isel(rows=slice(1, None), columns=slice(1, None)), "not the model's free variables"),
    ]:
        with pytest.raises(db.InputError, match=message):
            db.from_pymc(scattered(fit=wrong), model)


def test_a_laplace_fit_with_free_positions_is_refused():
    h = db.EdgeDistribution(V, 0.8, ALPHA, NODES).sample(2000, seed=0)
    with pm.Model(coords={"node": NODES}) as model:
        db.DiPH("edges", db.Sphere("V", shape=(4, 2)), 0.8, ALPHA, observed=h)
    raw = xr.DataTree.from_dict(
        {"posterior": xr.Dataset({"V": (("chain", "draw", "node", "axis"), V[None, None] * 1.0)})}
    )
    raw["fit"] = xr.DataTree(laplace(model, {"V_sphere__": V + 0.05}))
    with pytest.raises(db.InputError, match="flat along its rotations"):
        db.from_pymc(raw, model)
