import numpy as np
import pymc as pm
import pytensor
import pytest

import diph_bayes as db

EDGES = [["a", "b"], ["c"], ["a", "d"], ["b"]]


def free_names(model):
    return {variable.name for variable in model.free_RVs}


def test_default_model_is_hierarchical_and_can_draw_from_its_prior():
    model = db.build_model(EDGES, 2, size_spread=True)
    assert free_names(model) == {"V", "concentration", "beta", "alpha", "alpha_mu", "alpha_sigma", "size_spread"}
    draws = pm.sample_prior_predictive(30, model=model, random_seed=0).prior_predictive["edges"]
    assert draws.sum("node").min() >= 1


def test_the_prior_draws_no_size_spread_that_the_likelihood_refuses():
    model = db.build_model(EDGES, 2, size_spread=True, priors=db.Priors(log_size_spread=(1.5, 1)))
    assert 4 < pm.draw(model["size_spread"], 200, random_seed=0).max() <= 5


def test_each_prior_can_be_replaced():
    priors = db.Priors(alpha=pm.Gamma.dist(2, 10), beta=lambda name, dims: pm.Exponential(name, 4), concentration=0)
    for _ in range(2):
        model = db.build_model(EDGES, 2, priors=priors)
        assert free_names(model) == {"V", "beta", "alpha"}
    alpha, beta = pm.draw([model["alpha"], model["beta"]], 4000, random_seed=0)
    assert alpha.mean(axis=0) == pytest.approx(np.full(4, 0.2), abs=0.01)
    assert beta.mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(
    ("edges", "d", "options", "message"),
    [
        (EDGES, 4, {}, "below the number of nodes"),
        (EDGES, 0, {}, "1 or more"),
        (EDGES, 1.5, {}, "whole number"),
        ([], 1, {}, "no edges"),
        ([*EDGES, []], 1, {"nonempty": True}, "1 of the edges are empty"),
        (EDGES, 1, {"priors": "flat"}, "Priors"),
    ],
)
def test_bad_arguments_name_the_cause(edges, d, options, message):
    with pytest.raises(db.InputError, match=message):
        db.build_model(edges, d, **options)


def test_a_prior_for_size_spread_turns_the_option_on():
    for priors in (db.Priors(size_spread=pm.HalfNormal.dist(0.5)), db.Priors(log_size_spread=(-1, 0.2))):
        assert "size_spread" in free_names(db.build_model(EDGES, 2, priors=priors))
        with pytest.warns(db.FitWarning, match="overrides the prior"):
            assert "size_spread" not in free_names(db.build_model(EDGES, 2, priors=priors, size_spread=False))
    assert "size_spread" not in free_names(db.build_model(EDGES, 2, priors=db.Priors.flat()))


def test_single_precision(interpreted):
    with pytensor.config.change_flags(floatX="float32"):
        model = db.build_model(EDGES, 2)
        assert {value.dtype for value in model.value_vars} == {"float32"}
        options = {"chains": 1, "nuts_sampler": "pymc", "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(3, tune=5, model=model, random_seed=0, nuts={"max_treedepth": 3}, **options)
        assert np.isfinite(db.log_predictive(db.from_pymc(idata, model), EDGES)).all()
