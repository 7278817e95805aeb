"""The starts of `sample_model`, without the cost of compiling a sampler. The notebooks run it whole."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import diph_bayes as db
from diph_bayes.custom.flat import FlatModel
from diph_bayes.custom.starts import find_starts
from diph_bayes.symbolic.parts import parts_of
from tests import oracle

pytestmark = pytest.mark.usefixtures("interpreted")

V, BETA, ALPHA = oracle.random_parameters(8, 2, seed=oracle.fixed(1), beta=1.0)
DATA = db.EdgeDistribution(V, BETA, ALPHA / 4).sample(30_000, seed=0)


def starts(model, count=1):
    function = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars)
    flat = FlatModel(model, lambda z: function(flat.unflatten(z)))
    return [flat.unflatten(z) for z in find_starts(flat, parts_of(model), count, np.random.default_rng(0), False)]


def test_v_is_found_through_any_parametrisation():
    with pm.Model() as model:
        angle = pm.Normal("angle", 0, 10, shape=8)
        rows = pt.stack([pt.cos(angle), pt.sin(angle)], axis=1)
        db.DiPH("edges", rows, pt.exp(pm.Normal("strength")), pm.LogNormal("alpha", -2, shape=8), observed=DATA)
    for start in starts(model, 2):
        assert np.cos(start["angle"] - start["angle"][:, None]) ** 2 == pytest.approx((V @ V.T) ** 2, abs=0.15)
        assert start["strength"] == pytest.approx(0, abs=0.2)


def test_a_prior_that_fixes_the_frame_gets_its_own_rotation_and_signs():
    with pm.Model() as model:
        db.DiPH("edges", db.VonMisesFisher("V", V, 20.0), BETA, ALPHA / 4, observed=DATA)
    assert np.sum(starts(model)[0]["V_sphere__"] * V, axis=1).min() > 0.95


def test_an_edge_that_was_not_on_offer_is_named():
    with pm.Model() as model:
        offset = pm.Normal("shift") + np.where(np.arange(8) == 3, -np.inf, 0)
        db.DiPH("edges", V, BETA, ALPHA, offset=offset, observed=DATA)
    with pytest.raises(db.InputError, match="holds 3, whose offset of -inf"):
        starts(model)
