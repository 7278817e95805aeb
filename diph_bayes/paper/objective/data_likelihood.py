"""The log-likelihood of one problem, for the optimisers and for compiled samplers."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numba
import numpy as np
from numba import types

from diph_bayes.numerics.jit import Array, axes_of, callback
from diph_bayes.numerics.packing import PackedEdges, select
from diph_bayes.paper.law.likelihood import Gradient, kernel, log_likelihood, log_likelihood_gradient
from diph_bayes.paper.law.normaliser import size_grid
from diph_bayes.paper.objective.node_conditional import Memberships, memberships
from diph_bayes.paper.point import Point, empirical_odds
from diph_bayes.paper.problem import Problem
from diph_bayes.running.parallel import available_cores

# A function to maximise: its value, and its gradient laid out as a point.
Objective = Callable[[Point], tuple[float, Point]]

# A shard must hold enough work to repay handing it to a thread.
_SHARD_INCIDENCES = 150_000
# More shards could use more cores, but each repeats the work on the nodes, even on one core.
_MOST_SHARDS = 16
_live: WeakValueDictionary[int, Likelihood] = WeakValueDictionary()


class Data(NamedTuple):
    """What compiled code hands back to `Likelihood.pointer`."""

    edges: PackedEdges
    nonempty: bool
    key: int


class Likelihood:
    """Large data is cut into shards that threads share. The cut ignores the cores, so the result does too."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.edges = PackedEdges._make(np.require(array, requirements=["C", "A", "W"]) for array in problem.edges)
        self.data = Data(self.edges, problem.nonempty, id(self))
        self._failure: BaseException | None = None
        _live[id(self)] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.problem,)

    @cached_property
    def memberships(self) -> Memberships:
        return memberships(self.edges)

    @cached_property
    def shards(self) -> list[PackedEdges]:
        # Each shard repeats the work on the nodes, which must stay small beside that on the edges.
        per_shard = max(_SHARD_INCIDENCES, self.problem.n_nodes * (2000 if self.problem.has_spread else 40))
        count = min(_MOST_SHARDS, len(self.edges.indices) // per_shard)
        if count < 2:
            return [self.edges]
        return [select(self.edges, np.arange(k, len(self.edges.weights), count)) for k in range(count)]

    @cached_property
    def _threads(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(available_cores(whole_process=True))

    @cached_property
    def cost(self) -> float:
        """The nominal seconds that one gradient takes. Budgets count these, so that no clock decides a result."""
        # The integral over the spread of sizes visits every node at each scale, and a large edge needs many scales.
        spread = 1.0 if self.problem.estimate_spread else self.problem.fixed_spread
        scales = size_grid(empirical_odds(self.problem), self.problem.d, spread, len(self.edges.size_counts) - 1)[0]
        per_node = 60 + 5 * (len(scales) - 1)
        return 1e-9 * (1 + self.problem.d**2 / 12) * (2.5 * len(self.edges.indices) + per_node * self.problem.n_nodes)

    @property
    def pointer(self) -> Any:
        """`(positions, alpha, spread, data, position_gradient, alpha_gradient) -> (value, spread derivative)`."""
        return _direct(self.problem.d) if len(self.shards) == 1 else _through_threads()

    def raise_any_failure(self) -> None:
        """Raise what went wrong behind `pointer`, such as Ctrl-C, which compiled code cannot pass on."""
        if self._failure is not None:
            raise self._failure

    def _each_shard[T](self, function: Callable[..., T], positions: Array, alpha: Array, spread: float) -> list[T]:
        def evaluate(edges: PackedEdges) -> T:
            return function(positions, alpha, spread, self.problem.nonempty, edges)

        workers = min(available_cores(), len(self.shards))
        return list((map if workers == 1 else self._threads.map)(evaluate, self.shards))

    def gradient(self, positions: Array, alpha: Array, spread: float) -> Gradient:
        parts = self._each_shard(log_likelihood_gradient, positions, alpha, spread)
        return parts[0] if len(parts) == 1 else Gradient(*map(sum, zip(*parts)))  # type: ignore[arg-type]

    def value(self, point: Point) -> float:
        return sum(self._each_shard(log_likelihood, np.sqrt(point.beta) * point.V, point.alpha, point.spread))

    def __call__(self, point: Point) -> tuple[float, Point]:
        length = np.sqrt(max(point.beta, 1e-100))
        value, positions, alpha, spread = self.gradient(length * point.V, point.alpha, point.spread)
        beta = float(np.vdot(positions, point.V)) / (2 * length)
        return value, Point(length * positions, beta, alpha, spread if self.problem.estimate_spread else 0.0)


_VECTOR = types.float64[::1]
_MATRIX = types.float64[:, ::1]
_EDGES = types.NamedTuple([types.int64[::1], types.uint32[::1], _VECTOR, _VECTOR, _VECTOR], PackedEdges)
_DATA = types.NamedTuple([_EDGES, types.boolean, types.int64], Data)
_SIGNATURE = types.UniTuple(types.float64, 2)(_MATRIX, _VECTOR, types.float64, _DATA, _MATRIX, _VECTOR)


def typed_pointer(pointer: Any) -> Any:
    pointer._numba_type_ = numba.typeof(pointer)  # or Numba works it out, slowly, at every call
    return pointer


@cache
def _direct(d: int) -> Any:
    """Behind a pointer, the kernel is compiled once for each d, and the samplers once for all."""
    # Numba would type plain ints here as literals, and compile the kernel a second time for them.
    axes = tuple(map(np.int64, axes_of(d)))

    def evaluate(
        positions: Array, alpha: Array, spread: float, data: Data, derivatives: Array, alpha_derivatives: Array
    ) -> Any:
        return kernel(
            axes, positions, alpha, spread, data.nonempty, data.edges, alpha[:0], derivatives, alpha_derivatives
        )

    return typed_pointer(callback(evaluate, _SIGNATURE, f"d{d}"))


def _sum_shards(
    key: int, positions: Array, alpha: Array, spread: float, derivatives: Array, alpha_derivatives: Array
) -> Any:
    likelihood = _live[key]
    try:
        if len(alpha_derivatives) == 0:
            return float(sum(likelihood._each_shard(log_likelihood, positions, alpha, spread))), 0.0
        gradient = likelihood.gradient(positions, alpha, spread)
    except BaseException as error:  # Numba would print it, and carry on with a log-likelihood of zero
        likelihood._failure = error
        return np.nan, 0.0
    derivatives += gradient.positions
    alpha_derivatives += gradient.alpha
    return float(gradient.value), float(gradient.size_spread)


@numba.njit
def _leave_compiled_code(
    key: int, positions: Array, alpha: Array, spread: float, derivatives: Array, alpha_derivatives: Array
) -> Any:
    with numba.objmode(value="float64", derivative="float64"):
        value, derivative = _sum_shards(key, positions, alpha, spread, derivatives, alpha_derivatives)
    return value, derivative


@cache
def _through_threads() -> Any:
    def evaluate(
        positions: Array, alpha: Array, spread: float, data: Data, derivatives: Array, alpha_derivatives: Array
    ) -> Any:
        return _leave_compiled_code(data.key, positions, alpha, spread, derivatives, alpha_derivatives)

    # Never from the disk cache: a callback loaded from there lacks the environment that leads back to Python.
    return typed_pointer(numba.cfunc(_SIGNATURE)(evaluate))
