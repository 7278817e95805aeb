import numpy as np
import pymc as pm
import pytest

import diph_bayes as db


@pytest.mark.parametrize("concentration", [0.0, 8.0])
def test_density_integrates_to_one_on_the_circle(concentration):
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    points = np.column_stack([np.cos(angle), np.sin(angle)])
    logp = pm.logp(db.Sphere.dist(concentration, shape=(2,)), np.vstack([points, [[1, 1]]])).eval()
    assert 2 * np.pi * np.exp(logp[:-1]).mean() == pytest.approx(1)
    assert logp[-1] == -np.inf


def test_transformed_density_integrates_to_one_on_the_plane():
    grid = np.linspace(-3, 3, 300)
    with pm.Model() as model:
        db.Sphere("V", 3.0, shape=(300**2, 2))
    points = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    [logp] = model.compile_logp(sum=False)({"V_sphere__": points})
    assert np.exp(logp).sum() * (grid[1] - grid[0]) ** 2 == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("concentration", [0.0, 8.0])
def test_nuts_and_direct_draws_recover_the_moments(concentration):
    # In three dimensions the first coordinate has density proportional to (1 + kappa (1 - c^2))^(-3/2).
    c = np.linspace(-1, 1, 20001)
    moments = [np.average(c**power, weights=(1 + concentration * (1 - c**2)) ** -1.5) for power in (2, 4)]
    with pm.Model():
        V = db.Sphere("V", concentration, shape=(20, 3))
        sampled = pm.sample(1000, chains=2, random_seed=0, progressbar=False).posterior["V"].values
    for draws in (sampled, pm.draw(V, 2000, random_seed=0)):
        assert np.linalg.norm(draws, axis=-1) == pytest.approx(1)
        assert [np.mean(draws[..., 0] ** power) for power in (2, 4)] == pytest.approx(moments, abs=0.01)
