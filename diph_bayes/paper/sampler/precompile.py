"""Compiling a chain's moves ahead of a run, on two cores."""

from functools import cache

import numpy as np

from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.precompile import compile_search, toy_problem
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.sampler.chain import SHORT_CHAIN_ACCEPT, Chain
from diph_bayes.paper.sampler.log_posterior import hyperpriors
from diph_bayes.running.precompile import compiling_beside


def _toy_chain(d: int) -> tuple[Chain, Likelihood]:
    likelihood, point = toy_problem(d)
    hyper = hyperpriors(Priors(), likelihood.problem)
    return Chain.begin(likelihood, hyper, point, 10, SHORT_CHAIN_ACCEPT, np.random.default_rng(0)), likelihood


def _compile_hyper_moves(d: int) -> None:
    chain, likelihood = _toy_chain(d)
    chain.move_hyperparameters(likelihood)


@cache
def compile_sampler(d: int) -> None:
    """Compile what a chain shares with the search, and then its own moves, which serve every d."""
    compile_search(d)
    chain, likelihood = _toy_chain(d)
    _ = likelihood.pointer  # it is compiled for each d, and is too small to need a second process
    with compiling_beside(_compile_hyper_moves, d):
        chain.move_by_nuts(likelihood)
