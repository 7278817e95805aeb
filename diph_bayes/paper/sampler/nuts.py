"""One transition of the No-U-Turn sampler (Hoffman and Gelman, 2014), with each row moving along a great circle.

nutpie cannot alternate with other moves, which real data needs. This is multinomial NUTS (Betancourt, 2017) with the
geodesic integrator of Byrne and Girolami (2013), which is reversible and keeps volume on the spheres, as NUTS requires.
A row has one mass for all directions, so the metric does not care how the whole configuration is rotated, and no frame
has to be fixed.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from diph_bayes.numerics.jit import Array, compiled, inner
from diph_bayes.paper.sampler.log_posterior import Target, log_density

# At most 255 leapfrog steps. This is below Stan's depth of 10, as the Metropolis moves cross the slow directions.
MAX_DEPTH = 8
# The error in energy that counts as a divergence, as in Stan and PyMC.
_DIVERGENCE = 1000.0
_POSITION, _MOMENTUM, _GRADIENT = range(3)
_FIRST, _LAST, _BETWEEN = range(3)


class Transition(NamedTuple):
    position: Array
    gradient: Array
    lp: float
    energy: float
    acceptance_rate: float
    n_steps: int
    tree_depth: int
    diverging: bool


def _log_density(likelihood: Any, target: Any, position: Array, gradient: Array) -> float:
    """In compiled code, the density that was registered for this class of target."""
    raise NotImplementedError


def register_density(kind: type, density: Callable[..., float]) -> None:
    """Let NUTS sample targets of this class. Each has `n` unit rows of length `d`, which lead its position."""

    @overload(_log_density, jit_options={"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": False})
    def _(likelihood, target, position, gradient):  # type: ignore[no-untyped-def]  # as the lambda's, for Numba
        if getattr(target, "instance_class", None) is not kind:
            return None
        return lambda likelihood, target, position, gradient: density(likelihood, target, position, gradient)


register_density(Target, log_density)


@inner
def _copy(source: Array, destination: Array) -> None:
    for k in range(len(source)):
        destination[k] = source[k]


@inner
def _kinetic_energy(momentum: Array, inverse_mass: Array) -> float:
    total = 0.0
    for k in range(len(momentum)):
        total += 0.5 * inverse_mass[k] * momentum[k] ** 2
    return total


@inner
def _leapfrog(likelihood: Any, target: Target, state: Array, inverse_mass: Array, step: float) -> float:
    position = state[_POSITION]
    momentum = state[_MOMENTUM]
    gradient = state[_GRADIENT]
    d = target.d
    for k in range(len(position)):
        momentum[k] += 0.5 * step * gradient[k]
    for first in range(0, target.n * d, d):
        size = 0.0
        for k in range(first, first + d):
            size += momentum[k] ** 2
        size = math.sqrt(size)
        if size > 0.0 and d > 1:
            angle = step * size * inverse_mass[first]
            length = 0.0
            cosine = math.cos(angle)
            sine = math.sin(angle)
            for k in range(first, first + d):
                here = position[k]
                position[k] = cosine * here + sine / size * momentum[k]
                momentum[k] = cosine * momentum[k] - sine * size * here
                length += position[k] ** 2
            radial = 0.0
            for k in range(first, first + d):
                position[k] *= 1.5 - 0.5 * length  # rounding would otherwise build up
                radial += position[k] * momentum[k]
            for k in range(first, first + d):
                momentum[k] -= radial * position[k]
    for k in range(target.n * d, len(position)):
        position[k] += step * inverse_mass[k] * momentum[k]
    value = _log_density(likelihood, target, position, gradient)
    for k in range(len(position)):
        momentum[k] += 0.5 * step * gradient[k]
    return value


@inner
def _turned(first: Array, last: Array, between: Array, inverse_mass: Array) -> bool:
    """Whether a stretch has doubled back, given its end momenta and the sum of those strictly between."""
    at_first = 0.0
    at_last = 0.0
    for k in range(len(first)):
        travel = inverse_mass[k] * (between[k] + 0.5 * (first[k] + last[k]))
        at_first += travel * first[k]
        at_last += travel * last[k]
    return at_first <= 0.0 or at_last <= 0.0


@inner
def _join(earlier: Array, later: Array, single: bool, inverse_mass: Array) -> bool:
    """Extend the stretch `later` back over its equal neighbour `earlier`, and say whether the whole has turned.

    A stretch is its first momentum, its last, and the sum of those between; `single` ones have just one state.
    """
    if single:
        _copy(earlier[_FIRST], later[_FIRST])
        return _turned(later[_FIRST], later[_LAST], later[_BETWEEN], inverse_mass)
    for k in range(len(inverse_mass)):
        earlier[_BETWEEN, k] += earlier[_LAST, k]
        later[_BETWEEN, k] += later[_FIRST, k]
    # Checks across the seam catch an orbit that has come full circle, whose ends look as if it had never turned.
    turned = _turned(earlier[_FIRST], later[_FIRST], earlier[_BETWEEN], inverse_mass)
    turned |= _turned(earlier[_LAST], later[_LAST], later[_BETWEEN], inverse_mass)
    for k in range(len(inverse_mass)):
        later[_FIRST, k] = earlier[_FIRST, k]
        later[_BETWEEN, k] += earlier[_BETWEEN, k]
    return turned or _turned(later[_FIRST], later[_LAST], later[_BETWEEN], inverse_mass)


@inner
def _draw_momentum(
    rng: np.random.Generator, target: Target, position: Array, inverse_mass: Array, momentum: Array
) -> None:
    for k in range(len(position)):
        momentum[k] = rng.standard_normal() / math.sqrt(inverse_mass[k]) if inverse_mass[k] > 0.0 else 0.0
    for first in range(0, target.n * target.d, target.d):
        radial = 0.0
        for k in range(first, first + target.d):
            radial += momentum[k] * position[k]
        for k in range(first, first + target.d):
            momentum[k] -= radial * position[k]


@compiled
def transition(
    likelihood: Any,
    target: Target,
    rng: np.random.Generator,
    start: Array,
    inverse_mass: Array,
    step: float,
    max_depth: int,
) -> Transition:
    size = len(start)
    ends = np.empty((2, 3, size))
    chosen = np.empty((3, size))
    offered = np.empty((3, size))
    _copy(start, chosen[_POSITION])
    lp = _log_density(likelihood, target, chosen[_POSITION], chosen[_GRADIENT])
    _draw_momentum(rng, target, start, inverse_mass, chosen[_MOMENTUM])
    initial = energy = _kinetic_energy(chosen[_MOMENTUM], inverse_mass) - lp
    for side in range(2):
        _copy(chosen.reshape(-1), ends[side].reshape(-1))
    # `waiting[level]` is a finished stretch of 2^level states, until its neighbour is finished too.
    waiting = np.empty((max_depth, 3, size))
    stretch = np.empty((3, size))
    whole = np.zeros((3, size))

    weight = 1.0
    accepted = 0.0
    n_steps = 0
    depth = 0
    diverging = False
    stopped = False
    while depth < max_depth and not stopped:
        side = 1 if rng.random() < 0.5 else 0
        state = ends[side]
        new_weight = 0.0
        offered_lp = lp
        offered_energy = energy
        momentum = state[_MOMENTUM]
        _copy(ends[1 - side, _MOMENTUM], whole[_FIRST])
        _copy(momentum, whole[_LAST])
        for leaf in range(2**depth):
            value = _leapfrog(likelihood, target, state, inverse_mass, step if side else -step)
            here = _kinetic_energy(momentum, inverse_mass) - value
            n_steps += 1
            if not here - initial < _DIVERGENCE:
                diverging = stopped = True
                break
            leaf_weight = math.exp(min(initial - here, 600.0))
            accepted += min(1.0, leaf_weight)
            new_weight += leaf_weight
            if rng.random() * new_weight < leaf_weight:
                _copy(state.reshape(-1), offered.reshape(-1))
                offered_lp = value
                offered_energy = here
            for k in range(size):
                stretch[_FIRST, k] = momentum[k]
                stretch[_LAST, k] = momentum[k]
                stretch[_BETWEEN, k] = 0.0
            level = 0
            while leaf >> level & 1:
                stopped |= _join(waiting[level], stretch, level == 0, inverse_mass)
                level += 1
            _copy(stretch.reshape(-1), waiting[level].reshape(-1))
            if stopped:
                break
        if stopped:
            break
        if rng.random() * weight < new_weight:
            _copy(offered.reshape(-1), chosen.reshape(-1))
            lp = offered_lp
            energy = offered_energy
        weight += new_weight
        stopped = _join(whole, stretch, depth == 0, inverse_mass)
        _copy(stretch[_BETWEEN], whole[_BETWEEN])
        depth += 1
    return Transition(chosen[_POSITION], chosen[_GRADIENT], lp, energy, accepted / n_steps, n_steps, depth, diverging)
