import numpy as np
import pytest
from scipy.stats import ortho_group

from diph_bayes.paper.law.alignment import align, align_draws
from diph_bayes.paper.law.simulate import normalise_rows


def disguise(V, rng):
    return rng.choice([-1, 1], (len(V), 1)) * V @ ortho_group.rvs(V.shape[1], random_state=rng)


@pytest.mark.parametrize("d", [2, 3, 4, 8])
@pytest.mark.parametrize("width", [1.0, 0.03])
def test_align_undoes_rotation_and_signs(d, width):
    rng = np.random.default_rng(d)
    for _ in range(5):
        V = normalise_rows(rng.normal(size=(60, d)) * [1, *[width] * (d - 1)])
        noisy = normalise_rows(V + 0.1 * width * rng.normal(size=V.shape))
        assert np.linalg.norm(align(disguise(noisy, rng), V) - V) <= np.linalg.norm(noisy - V) + 1e-9


def test_draws_in_unrelated_frames_are_brought_together_with_their_cosines_intact():
    rng = np.random.default_rng(0)
    V = normalise_rows(rng.normal(size=(30, 3)))
    draws = np.array([[disguise(normalise_rows(V + 0.02 * rng.normal(size=V.shape)), rng) for _ in range(40)]] * 2)
    before = (draws @ draws.swapaxes(-1, -2)) ** 2
    aligned = align_draws(draws.copy(), np.ones(30))
    assert aligned.std(axis=(0, 1)).max() < 0.03
    assert (aligned @ aligned.swapaxes(-1, -2)) ** 2 == pytest.approx(before)
