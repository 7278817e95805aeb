import arviz as az
import numpy as np
import pytest
from scipy.signal import lfilter

from diph_bayes.results.mixing import rank_statistics


@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 9), (1, 200)])
def test_rhat_and_ess_equal_those_of_arviz(shape):
    rng = np.random.default_rng(shape)
    series = [lfilter([1], [1, -memory], rng.normal(size=shape)) for memory in 3 * (-0.8, 0, 0.5, 0.95, 0.999)]
    chain = np.arange(shape[0])[:, None]
    values = np.array([*series, series[1] + chain, series[1] * 3**chain, series[2].round(), series[2] > 0.5])
    compared = values if shape[0] > 1 else values.reshape(len(values), 2, -1)
    expected = [(az.rhat(halves), az.ess(whole)) for halves, whole in zip(compared, values)]
    assert rank_statistics(values) == pytest.approx(np.array(expected, dtype=float), rel=1e-9)


def test_what_cannot_be_judged_is_nan():
    values = np.random.default_rng(0).normal(size=(2, 4, 50))
    values[0, 1, 2] = np.nan
    assert np.isnan(rank_statistics(values)).tolist() == [[True, True], [False, False]]
    assert np.isnan(rank_statistics(values[:, :, :7])).all()
