"""Compiling what a search calls ahead of a fit, on two cores."""

from functools import cache

import numpy as np
from numba import typeof

from diph_bayes.numerics.jit import axes_of
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.node_conditional import Workspace, prepare
from diph_bayes.paper.objective.node_moves import NO_RESTRAINTS, NodePrior, move_nodes
from diph_bayes.paper.point import Point
from diph_bayes.paper.problem import Problem
from diph_bayes.running.precompile import compiling_beside, toy_data


def toy_problem(d: int) -> tuple[Likelihood, Point]:
    """Just enough to call the compiled code with the types that a fit will use."""
    V = np.eye(d)[np.arange(d + 2) % d]
    return Likelihood(Problem.of(toy_data(d + 2), d, False, False)), Point(V, 1.0, np.ones(d + 2), 0.0)


def _compile_node_moves(d: int) -> None:
    """Compile without calling, since only `prepare` makes a workspace that can be used."""
    likelihood, point = toy_problem(d)
    space = Workspace._make([np.empty(0)] * len(Workspace._fields))
    space = space._replace(whitener=np.empty((0, 0)), size_windows=np.empty((0, 0), np.int64))
    state = axes_of(d), np.random.default_rng(0), point.V, point.beta, point.alpha
    data = False, likelihood.edges, likelihood.memberships
    move_nodes.compile(tuple(map(typeof, (*state, *data, NodePrior(1.0, 0.0, 1.0), 1.0, 1, space, NO_RESTRAINTS))))


@cache
def compile_search(d: int) -> None:
    """Compile what a search in dimension `d` calls."""
    with compiling_beside(_compile_node_moves, d):
        likelihood, point = toy_problem(d)
        likelihood(point)
        prepare(axes_of(d), point.V, point.alpha, point.spread, likelihood.edges, likelihood.memberships)
