import numpy as np
import pytest
from scipy.stats import ortho_group

import diph_bayes as db
from diph_bayes.paper.draws import to_datatree
from diph_bayes.paper.inference import methods
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.problem import Problem
from diph_bayes.report.table import node_table
from diph_bayes.results.record import Record

DATA = db.Hypergraph([[i, (i + 1) % 30] for i in range(30)])
PROBLEM = Problem.of(DATA, 3, None, False)


def variables(V):
    ones = np.ones(V.shape[:3])
    return {"V": V.copy(), "beta": ones[..., 0], "alpha": ones, "inclusion": ones / 2}


def drawn(width, wander):
    """Noisy copies of one configuration, each with its own signs, spin about the first axis, and tilt."""
    rng = np.random.default_rng(0)
    centre = normalise_rows(rng.normal(size=(30, 3)) * [1, width, width])
    V = np.empty((2, 20, 30, 3))
    for index in np.ndindex(2, 20):
        spin = np.eye(3)
        spin[1:, 1:] = ortho_group.rvs(2, random_state=rng)
        tilt = np.linalg.qr(np.eye(3) + wander * rng.normal(size=(3, 3)))[0]
        rows = normalise_rows(centre + 0.05 * width * rng.normal(size=(30, 3)))
        V[index] = rng.choice([-1, 1], (30, 1)) * rows @ spin @ tilt
    return V


@pytest.mark.parametrize(("width", "wander", "keeps_pole"), [(0.05, 3e-4, True), (1.0, 1.0, False)])
def test_the_heights_that_the_prior_sees_survive_alignment(width, wander, keeps_pole):
    V = drawn(width, wander)
    idata = to_datatree(PROBLEM, variables(V), {}, Record(0, PROBLEM.options))
    aligned = idata.posterior["V"].values.copy()
    restored = db.unalign(idata)
    assert aligned.std(axis=(0, 1)).max() < 0.1 * width
    assert np.allclose(abs(aligned[..., 0]), abs(V[..., 0]), rtol=0, atol=1e-12) == keeps_pole
    rows = restored.posterior["V"].values
    assert abs(rows[..., 0]) == pytest.approx(abs(V[..., 0]), abs=1e-12)
    assert abs(rows @ rows.swapaxes(2, 3)) == pytest.approx(abs(V @ V.swapaxes(2, 3)), abs=1e-12)
    assert np.array_equal(idata.posterior["V"], aligned)
    assert node_table(restored)["angle_sd"].max() < 10 * width


@pytest.mark.filterwarnings("ignore::diph_bayes.FitWarning")
def test_a_fixed_v_comes_back_unchanged(monkeypatch):
    fixed = drawn(1.0, 1.0)[0, 0]
    sampled = methods.Sampled(variables(np.broadcast_to(fixed, (1, 8, 30, 3))), {}, 1)
    monkeypatch.setitem(methods.METHODS, "nutpie", methods.METHODS["nutpie"]._replace(sample=lambda _: sampled))
    idata = db.sample_posterior(DATA, 3, priors=db.Priors(V=fixed), chains=1, seed=0, progressbar=False)
    assert (idata.posterior["V"].values == fixed).all()
    assert node_table(idata)[["V0", "V1", "V2"]].to_numpy() == pytest.approx(fixed)
