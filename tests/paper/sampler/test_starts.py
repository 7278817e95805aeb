from dataclasses import replace

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.peaks import distinct_peaks, pairs_differ, predicted_meetings
from diph_bayes.paper.optimise.quasi_newton import polish
from diph_bayes.paper.point import Optimum, Point, empirical_odds
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.sampler.log_posterior import hyperpriors
from diph_bayes.paper.sampler.race import race
from diph_bayes.paper.sampler.starts import CompetingMode, close_competitors, dispersed_starts, pooled_starts
from diph_bayes.results.record import RivalMode
from diph_bayes.results.tree import record_of
from tests import oracle


@pytest.fixture(scope="module")
def competitions():
    """A likelihood with two peaks, the weaker first. If it is much weaker, a chain soon leaves it."""
    V = np.c_[np.ones(30), np.zeros((30, 2))]
    V[0:3, 1] = [0.5, -0.5, 0.5]
    V[3:6, 2] = [0.46, -0.46, 0.46]
    truth = db.EdgeDistribution(normalise_rows(V), 4, np.r_[np.full(6, 0.03), np.full(24, 0.1)])
    data = truth.sample(20_000, seed=oracle.fixed(0))
    problem = Problem.of(data, 2, False, False)
    likelihood = Likelihood(problem)
    starts = [Point(normalise_rows(V[:, [0, axis]]), 4.0, empirical_odds(problem) / 2, 0.0) for axis in (2, 1)]
    return likelihood, *(polish(likelihood, problem, start, 2, 60, 1e-3).point for start in starts)


def test_the_race_prefers_the_stronger_competition_and_names_the_loser(competitions):
    likelihood, weaker, stronger = competitions
    hyper = hyperpriors(db.Priors(), likelihood.problem)
    rng = np.random.default_rng(0)
    nearby = stronger._replace(V=normalise_rows(stronger.V + np.outer(np.arange(30) == 20, [0, 0.3])))
    assert len(race(likelihood, hyper, [stronger, nearby], rng, None)) == 1
    # Each search found one mode only, and the weaker looked the higher. Both chains learn of both.
    found = [[Optimum(point, value, 0.0, True, "")] for point, value in [(weaker, 1.0), (stronger, 0.0)]]
    for start in pooled_starts(likelihood, hyper, found, rng, None):
        assert start.point.leverages() == pytest.approx(stronger.leverages(), abs=0.04)
        assert np.all(start.competitors[0].point.leverages()[3:6] > 2 * start.point.leverages()[3:6])
        assert [(set(rival.nodes), rival.shortfall > 0) for rival in start.competitors] == [({3, 4, 5}, True)]


def test_no_chain_starts_at_a_peak_that_its_runner_left(competitions):
    likelihood, _, stronger = competitions
    hyper = hyperpriors(db.Priors(), likelihood.problem)
    rng = np.random.default_rng(0)
    poor = [stronger._replace(V=np.roll(stronger.V, places, axis=0)) for places in (10, 20)]
    found = [[Optimum(point, 0.0, 0.0, True, "")] for point in poor]
    for start in pooled_starts(likelihood, hyper, found, rng, None):
        assert likelihood.value(start.point) > max(map(likelihood.value, poor)) + 100


def test_a_strong_competition_does_not_hide_that_the_second_axis_differs():
    def peak(value, second_pair, width):
        V = np.tile([1.0, 0.0, 0.0], (200, 1))
        V[:2, 1] = [0.4, -0.4]
        V[second_pair, 2] = [width, -width]
        point = Point(normalise_rows(V), 3.0, np.full(200, 0.05), 0.0)
        return Optimum(point, value, 0.0, True, "")

    peaks = [peak(-1.0, [2, 3], 0.15), peak(-2.0, [4, 5], 0.15), peak(-3.0, [2, 3], 0.13)]
    first, second = (normalise_rows(each.point.leverages()) for each in peaks[:2])
    assert first @ second > 0.93
    assert [[each.value for each in kind] for kind in distinct_peaks(peaks)] == [[-1, -3], [-2]]


def test_peaks_with_the_same_leaders_are_told_apart_by_their_pairs():
    V = np.tile([1.0, 0.0, 0.0], (40, 1))
    V[:3, 1] = V[3:6, 2] = [0.5, -0.5, 0.5]
    here = Point(normalise_rows(V), 4.0, np.full(40, 0.03), 0.0)
    there = here._replace(V=here.V[[3, 1, 2, 0, *range(4, 40)]])
    turned = here._replace(V=here.V[:, [0, 2, 1]])
    problem = Problem.of(db.EdgeDistribution(*here[:3]).sample(5000, seed=0), 3, False, False)
    assert len(distinct_peaks([Optimum(point, 0.0, 0.0, True, "") for point in (here, there)])) == 1
    meetings = predicted_meetings(problem, here)
    assert pairs_differ(meetings, predicted_meetings(problem, there))
    assert not pairs_differ(meetings, predicted_meetings(problem, turned))

    L = oracle.kernel(*here[:3])
    order = np.argsort(-problem.edges.degrees, kind="stable")
    K = (L @ np.linalg.inv(np.eye(40) + L))[np.ix_(order, order)]
    chance = 5000 * np.outer(np.diag(K), np.diag(K))
    apart = ~np.eye(40, dtype=bool)
    assert meetings[apart] == pytest.approx((1.1 * chance - 5000 * K**2)[apart], rel=0.6)


def test_only_narrow_losers_are_reported(cafe):
    rivals = close_competitors(
        [CompetingMode((2, 0), 7.0, None), CompetingMode((1, 0), 70.0, None)], ("tea", "soup", 7)
    )
    assert rivals == [RivalMode(["7", "tea"], 7.0)]
    idata = cafe.idata.copy()
    assert convergence(idata).ok
    replace(record_of(idata), rival_modes=rivals).attach(idata)
    assert not convergence(idata).ok
    assert "among 7, tea. Its mean log-likelihood is only about 7 lower" in str(convergence(idata))


@pytest.mark.filterwarnings("ignore:Some labels differ")
def test_searches_find_both_close_modes_of_the_recipes(real_data):
    h = db.read(real_data / "whats-cooking.json.zip", items="ingredients", where={"cuisine": "chinese"}, min_count=10)
    problem = Problem.of(h, 3, None, False)
    hyper = hyperpriors(db.Priors(), problem)
    rng = np.random.default_rng(265802364)
    for start in dispersed_starts(Likelihood(problem), hyper, 2, rng, None, False):
        points = start.point, start.competitors[0].point
        strongest = {frozenset(h.nodes[i] for i in np.argsort(-point.leverages())[:2]) for point in points}
        assert strongest == {frozenset({"soy sauce", leader}) for leader in ("vegetable oil", "garlic")}
