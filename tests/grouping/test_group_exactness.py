from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import chisquare

import diph_bayes as db
from diph_bayes.grouping.law.edge_pass import assign_themes
from diph_bayes.numerics import vector_math
from diph_bayes.numerics.packing import pack


@pytest.mark.parametrize("n_themes", [1, 5, 40, 70])
def test_edges_draw_their_themes_with_the_right_chances(n_themes):
    rng = np.random.default_rng(n_themes)
    copies = 40_000
    edges = pack(db.Hypergraph([[0, 2, 3]] * copies + [[1]] * copies))[0]
    log_odds = 0.5 * rng.normal(size=(4, n_themes))
    bases = 0.5 * rng.normal(size=(2, n_themes)) - 500
    counts = np.empty((4, n_themes))
    totals = np.empty((2, n_themes))
    assign_themes(edges, np.array([1, 0]), log_odds, bases, rng.random(2 * copies), counts, totals)
    assert np.array_equal(counts, totals[[0, 1, 0, 0]])
    expected = copies * softmax(bases + np.array([log_odds[[0, 2, 3]].sum(axis=0), log_odds[1]]), axis=1)
    assert totals.sum() == 2 * copies
    assert n_themes == 1 or chisquare(totals, expected, axis=1).pvalue.min() > 1e-3


@cache
def exp_and_log():
    import numba

    return numba.njit(lambda x, y: (vector_math.exp(x), vector_math.log(y)))


@given(st.floats(-700, 700), st.floats(1e-300, 1e300))
def test_the_polynomials_match_exp_and_log(x, y):
    assert exp_and_log()(x, y) == pytest.approx((np.exp(x), np.log(y)), rel=1e-14, abs=0)


def test_a_log_that_does_not_exist_is_nan():
    assert all(np.isnan(exp_and_log()(0.0, y)[1]) for y in (0.0, -1.0, np.inf, np.nan))
