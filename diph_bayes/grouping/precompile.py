"""Compiling a chain's moves ahead of a run, on two cores."""

from functools import cache

import numpy as np

from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.recording import kept_draw
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.regrouping import MOVES
from diph_bayes.grouping.sampler.sweep import (
    find_partners,
    mobility,
    move_groups,
    move_hierarchy,
    move_nodes,
    move_themes,
)
from diph_bayes.running.precompile import compiling_beside, toy_data


def _toy_chain() -> tuple[Chain, GroupProblem]:
    problem = GroupProblem(toy_data(3), True, False)
    return Chain.start(problem, 8, ModelPriors(), np.random.default_rng(0)), problem


def _ready_chain() -> tuple[Chain, GroupProblem]:
    chain, problem = _toy_chain()
    chain.cells.counts[:] = 1
    chain.cells.totals[:] = 2
    chain.cells.edges[:] = 2
    find_partners(chain, problem)
    return chain, problem


def _compile_group_moves() -> None:
    chain, problem = _ready_chain()
    move_groups(chain, problem, mobility(chain, problem), MOVES, 0)


@cache
def compile_sweep() -> None:
    """Compile the other moves while a second process compiles those of whole groups."""
    with compiling_beside(_compile_group_moves):
        chain, problem = _ready_chain()
        move_themes(chain, problem)
        move_nodes(chain, problem, mobility(chain, problem))
        move_hierarchy(chain)
        kept_draw(chain, problem)
