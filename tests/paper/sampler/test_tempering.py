import numpy as np

import diph_bayes as db
from diph_bayes.paper.law.simulate import normalise_rows, uniform_model
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.quasi_newton import polish
from diph_bayes.paper.point import Point, empirical_odds, is_concentrated
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.sampler.log_posterior import hyperpriors
from diph_bayes.paper.sampler.tempering import tempered
from tests import oracle


def tempered_from(problem, peak):
    return tempered(Likelihood(problem), hyperpriors(db.Priors(), problem), [peak], np.random.default_rng(0), None)


def test_a_weak_competition_gives_its_axis_to_a_stronger_and_the_pole_holds():
    V = np.c_[np.ones(60), np.zeros((60, 2))]
    V[0:3, 1] = [0.5, -0.5, 0.5]
    V[3:6, 2] = [0.33, -0.33, 0.33]
    truth = db.EdgeDistribution(normalise_rows(V), 4, np.r_[np.full(6, 0.02), np.full(54, 0.04)])
    problem = Problem.of(truth.sample(5000, seed=oracle.fixed(0)), 2, False, False)
    start = Point(normalise_rows(V[:, [0, 2]]), 4.0, empirical_odds(problem) / 2, 0.0)
    peak = polish(Likelihood(problem), problem, start, 2, 60, 1e-3).point

    def stronger_leads(point):
        return point.leverages()[:3].sum() > point.leverages()[3:6].sum()

    points = tempered_from(problem, peak)
    assert not stronger_leads(peak)
    assert sum(map(stronger_leads, points)) >= 2
    assert all(is_concentrated(point.V) for point in points)


def test_rows_that_are_spread_out_are_not_tempered():
    truth = uniform_model(60, 2, seed=0)
    problem = Problem.of(truth.sample(200, seed=0), 2, False, False)
    assert tempered_from(problem, Point(np.array(truth.V), truth.beta, np.array(truth.alpha), 0.0)) == []
