import numpy as np
import pytest
from scipy import stats

from diph_bayes.numerics.significance import chance_of_so_few, chance_of_so_many, discovery_threshold, fisher_tails


def test_the_tails_are_poissons_and_the_negative_binomials():
    met = np.array([0, 1, 7, 400])
    expected = np.array([9.0, 0.1, 7.5, 500.0])
    assert chance_of_so_few(met, expected) == pytest.approx(stats.poisson.cdf(met, expected))
    assert chance_of_so_many(met, expected) == pytest.approx(stats.poisson.sf(met - 1, expected))
    assert chance_of_so_few(3 * met, 3 * expected, 3) == pytest.approx(stats.poisson.cdf(met, expected))
    assert chance_of_so_few(met, expected, doubt=0.25) == pytest.approx(stats.nbinom.cdf(met, 4, 4 / (4 + expected)))


def test_fishers_tails_match_scipys():
    rng = np.random.default_rng(0)
    total = rng.choice([8, 60, 3000], 60)
    first, second = rng.integers(1, total, (2, 60))
    odds = rng.lognormal(0, 1, 60)
    laws = [stats.nchypergeom_fisher(*table) for table in zip(total, first, second, odds)]
    met = np.array([law.ppf(rng.choice([1e-9, 0.02, 0.5, 0.999])) for law in laws])
    lower, upper = fisher_tails(met, 1.0 * first, 1.0 * second, 1.0 * total, np.log(odds))
    assert lower == pytest.approx([law.cdf(count) for law, count in zip(laws, met)], rel=1e-4, abs=1e-12)
    assert upper == pytest.approx([law.sf(count - 1) for law, count in zip(laws, met)], rel=1e-4, abs=1e-9)


def test_unlisted_tests_count_against_the_threshold():
    p_values = np.random.default_rng(0).random(40) ** 8
    q_values = stats.false_discovery_control(np.r_[p_values, np.ones(460)])[:40]
    assert np.array_equal(p_values <= discovery_threshold(p_values, 500, 0.05), q_values <= 0.05)
    assert discovery_threshold(np.empty(0), 0, 0.05) == 0
