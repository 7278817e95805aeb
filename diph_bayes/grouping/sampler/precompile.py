"""Compiling a chain's moves ahead of a run, on two cores."""

from functools import cache

import numpy as np

from diph_bayes.engine.precompile import compiling_beside, toy_data
from diph_bayes.grouping.priors import GroupPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.hierarchy import update_hierarchy


def _toy_chain() -> tuple[Chain, GroupProblem]:
    problem = GroupProblem(toy_data(3), True, False)
    return Chain(problem, 8, GroupPriors(), 0, np.random.default_rng(0)), problem


def _compile_group_moves() -> None:
    chain, problem = _toy_chain()
    chain.cells.counts[:], chain.cells.totals[:] = 1, 2
    chain.find_partners(problem)
    chain.update_groups(problem)


@cache
def compile_sweep() -> None:
    """Compile the moves of the themes while a second process compiles those of the groups."""
    with compiling_beside(_compile_group_moves):
        chain, problem = _toy_chain()
        chain.update_themes(problem)
        update_hierarchy(chain.hierarchy, chain.cells, chain.priors, chain.rng)
        chain.draw(problem)
