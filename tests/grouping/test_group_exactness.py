from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import chisquare

import diph_bayes as db
from diph_bayes.core.packing import pack
from diph_bayes.grouping import vector_math
from diph_bayes.grouping.edge_pass import assign_themes
from diph_bayes.grouping.priors import GroupPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler import chain as chain_module
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.partition import group_numbers
from tests import group_oracle

# Narrow enough for importance sampling from the prior, and generous enough that every partition is visited.
PRIORS = GroupPriors(
    level_mean=(-1.0, 0.3), level_precision=(8.0, 3.0), noise_variance=(4.0, 12.0), founding=18.0, joining=30.0
)
EDGES = [(0,), (1,), (0, 2), (1, 2), (0,), (1, 3), (0, 2, 3), (1,), (3,), (2, 3)]
MODES = {"plain": (False, False), "nonempty": (True, False), "given size": (True, True)}
PARTITIONS, BATCHES = group_oracle.partitions(4), 40


def mean_and_error(batches):
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


@cache
def enumerated(mode):
    """The posterior of all 15 partitions, of one node's mean log-odds and of another's log-strength."""
    strength, odds, weights = group_oracle.draw_prior(PRIORS, 4, 2, 40_000, np.random.default_rng(0))
    chances = np.array([group_oracle.likelihoods(p, strength, odds, weights, EDGES, *MODES[mode]) for p in PARTITIONS])
    chances *= group_oracle.partition_prior(4, *PRIORS.grouping_odds(4))[:, None]
    total = chances.sum(axis=0)
    sums = np.c_[chances.T, total * np.log(odds[:, :, 2]).mean(axis=1), total * np.log(strength[:, 0]), total]
    sums = sums.reshape(BATCHES, -1, sums.shape[1]).sum(axis=1)
    return mean_and_error(sums[:, :-1] / sums[:, -1:])


def sampled(mode, sweeps=4000):
    problem = GroupProblem(db.Hypergraph(EDGES), *MODES[mode])
    chain, rows = Chain(problem, 2, PRIORS, 100, np.random.Generator(np.random.SFC64(1))), []
    for _ in range(sweeps + 100):
        chain.sweep(problem)
        here = group_oracle.as_partition(group_numbers(chain.partition))
        rows.append([*(here == p for p in PARTITIONS), chain.cells.log_odds[2].mean(), np.log(chain.cells.strength[0])])
    return mean_and_error(np.reshape(rows[100:], (BATCHES, -1, len(rows[0]))).mean(axis=1))


def worst_gap(first, second):
    """In standard errors."""
    return np.max(abs(first[0] - second[0]) / np.hypot(first[1], second[1]))


def only(moves, monkeypatch):
    """Many moves of one kind in every sweep, so that a fault in them is not diluted by the others."""
    regroup, update_memberships = chain_module.regroup, chain_module.update_memberships
    monkeypatch.setattr(chain_module, "GROUPS_EVERY", 1)
    if moves == "nodes":
        monkeypatch.setattr(chain_module, "regroup", lambda *args: update_memberships(*args[:-2], args[-1]))
    else:
        monkeypatch.setattr(chain_module, "regroup", lambda *args: regroup(*args[:-2], np.tile(args[-2], 15), args[-1]))
        monkeypatch.setattr(chain_module, "update_memberships", lambda *_: None)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("moves", ["nodes", "clusters"])
def test_each_kind_of_move_keeps_the_enumerated_posterior(mode, moves, monkeypatch):
    only(moves, monkeypatch)
    result = sampled(mode)
    assert worst_gap(result, enumerated(mode)) < 4
    assert min(worst_gap(result, enumerated(other)) for other in MODES if other != mode) > 4


@pytest.mark.parametrize("n_themes", [1, 5, 40, 70])
def test_edges_draw_their_themes_with_the_right_chances(n_themes):
    rng, copies = np.random.default_rng(n_themes), 40_000
    edges = pack(db.Hypergraph([[0, 2, 3]] * copies + [[1]] * copies))[0]
    log_odds, bases = 0.5 * rng.normal(size=(4, n_themes)), 0.5 * rng.normal(size=(2, n_themes)) - 500
    counts, totals = np.empty((4, n_themes)), np.empty((2, n_themes))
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
