import subprocess
import sys

import numpy as np
import pytest

import diph_bayes as db
from diph_bayes.paper.law.simulate import uniform_model
from diph_bayes.paper.objective import data_likelihood
from diph_bayes.paper.point import Point
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.sampler.chain import Chain
from diph_bayes.paper.sampler.log_posterior import hyperpriors

TRUTH = uniform_model(100, 3, seed=0)


def chain_on_large_data():
    problem = Problem.of(TRUTH.sample(120_000, seed=1), 3, False, False)
    likelihood = data_likelihood.Likelihood(problem)
    start = Point(TRUTH.V, TRUTH.beta, TRUTH.alpha, 0.0)
    assert len(likelihood.shards) > 1
    return likelihood, Chain.begin(
        likelihood, hyperpriors(db.Priors(), problem), start, 3, 0.8, np.random.default_rng(0)
    )


def first_energy():
    likelihood, chain = chain_on_large_data()
    return chain.step(likelihood).energy


PROGRAM = f"import runpy; print(runpy.run_path({__file__!r})['first_energy']())"


def test_a_later_process_samples_large_data_like_the_first():
    here = first_energy()
    later = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)
    assert float(later.stdout) == here
    assert here == pytest.approx(-TRUTH.logp(TRUTH.sample(120_000, seed=1)).sum(), rel=0.01)


def test_an_interrupt_behind_the_pointer_is_not_swallowed(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    likelihood, chain = chain_on_large_data()
    monkeypatch.setattr(data_likelihood, "log_likelihood_gradient", interrupted)
    with pytest.raises(KeyboardInterrupt):
        chain.step(likelihood)
