"""Compiling on two cores. Numba compiles one function at a time, so a second process fills the disk cache meanwhile."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
from numba import typeof
from numba.core import event

from diph_bayes.core.jit import axes_of
from diph_bayes.core.problem import Problem
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.engine.compiling import is_cached_code
from diph_bayes.engine.data_likelihood import Likelihood
from diph_bayes.engine.node_conditional import Workspace, prepare
from diph_bayes.engine.node_moves import NO_SPRINGS, NodePrior, move_nodes
from diph_bayes.engine.parallel import available_cores
from diph_bayes.engine.point import Point

_LONGEST_WAIT = 180.0


class _SecondProcess(event.Listener):
    """Starts when this thread first has to compile something, so a warm cache costs nothing."""

    def __init__(self, code: str) -> None:
        self.code, self.thread = code, threading.get_ident()
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: Any) -> None:
        if self.process is None and threading.get_ident() == self.thread and is_cached_code(started):
            paths = {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)}
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", self.code], env=os.environ | paths, **quiet
                )

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def compiling_beside(function: Callable[..., Any], *arguments: int) -> Iterator[None]:
    """If this block compiles, let another process call `function` meanwhile, and wait for it at the end.

    Should that fail, nothing is lost: whatever it would have cached is compiled here when first called.
    """
    if available_cores() < 2 or not sys.executable or getattr(sys, "frozen", False):
        yield
        return
    name = function.__name__
    second = _SecondProcess(f"import gc; gc.disable(); from {function.__module__} import {name}; {name}{arguments}")
    try:
        with event.install_listener("numba:compile", second):
            yield
        if second.process is not None:
            with suppress(subprocess.TimeoutExpired):
                second.process.wait(_LONGEST_WAIT)
    finally:
        if second.process is not None:
            second.process.kill()
            second.process.wait()


def toy_data(n_nodes: int) -> Hypergraph:
    return Hypergraph.from_incidence(np.tri(n_nodes), range(n_nodes))


def _toy_problem(d: int) -> tuple[Likelihood, Point]:
    """Just enough to call the compiled code with the types that a fit will use."""
    V = np.eye(d)[np.arange(d + 2) % d]
    return Likelihood(Problem.of(toy_data(d + 2), d, False, False)), Point(V, 1.0, np.ones(d + 2), 0.0)


def _compile_node_moves(d: int) -> None:
    """Compile without calling, since only `prepare` makes a workspace that can be used."""
    likelihood, point = _toy_problem(d)
    space = Workspace._make([np.empty(0)] * len(Workspace._fields))
    space = space._replace(whitener=np.empty((0, 0)), size_windows=np.empty((0, 0), np.int64))
    state = axes_of(d), np.random.default_rng(0), point.V, point.beta, point.alpha
    data = False, likelihood.edges, likelihood.memberships
    move_nodes.compile(tuple(map(typeof, (*state, *data, NodePrior(1.0, 0.0, 1.0), 1.0, 1, space, NO_SPRINGS))))


@cache
def compile_search(d: int, meanwhile: Callable[[Likelihood, Point], Any] | None = None) -> None:
    """Compile what a search in dimension `d` calls, and whatever `meanwhile` does with a toy problem."""
    with compiling_beside(_compile_node_moves, d):
        likelihood, point = _toy_problem(d)
        likelihood(point)
        prepare(axes_of(d), point.V, point.alpha, point.spread, likelihood.edges, likelihood.memberships)
        if meanwhile:
            meanwhile(likelihood, point)
