"""Compiling a chain's moves ahead of a run, on two cores."""

import numpy as np

from diph_bayes.engine.data_likelihood import Likelihood
from diph_bayes.engine.point import Point
from diph_bayes.engine.precompile import compile_search
from diph_bayes.mcmc.chain import Chain
from diph_bayes.mcmc.log_posterior import hyperpriors
from diph_bayes.model.priors import Priors


def _own_moves(likelihood: Likelihood, point: Point) -> None:
    chain = Chain.begin(likelihood, hyperpriors(Priors(), likelihood.problem), point, 10, 0.8, np.random.default_rng(0))
    chain.move_hyperparameters(likelihood)
    chain.glide(likelihood)


def compile_sampler(d: int) -> None:
    """Compile a chain's own moves while a second process compiles those that it shares with the search."""
    compile_search(d, _own_moves)
