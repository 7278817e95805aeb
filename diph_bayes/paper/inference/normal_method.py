"""A quick normal (Laplace) approximation to the posterior, whose cost is linear in the data.

It lives in the tangent planes, log alpha, log beta and log size_spread. A short pilot chain centres the two global
parameters, whose joint mode with so many nodes is far off, and the nodes are centred on their mode given those. Each
node has its own block of the curvature, and is coupled to the global parameters; couplings between nodes are left out.
It is sound only where each node is in enough edges for its posterior to be near normal, and it warns otherwise.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from diph_bayes.errors import FitWarning
from diph_bayes.numerics.jit import Array, Axes, axes_of, compiled
from diph_bayes.numerics.packing import PackedEdges
from diph_bayes.numerics.simd import stack_vector
from diph_bayes.paper.law.alignment import align
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.law.symmetric import whiten
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.node_conditional import Memberships, isolate, prepare, restore, score
from diph_bayes.paper.objective.node_moves import NodePrior
from diph_bayes.paper.optimise.quasi_newton import polish, tangent_steps
from diph_bayes.paper.point import Point, empirical_odds, inclusion
from diph_bayes.paper.sampler.chain import Block
from diph_bayes.paper.sampler.log_posterior import Hyperpriors
from diph_bayes.paper.sampler.pilot import Pilot, run_pilot

# The step of the second differences, in standard errors of a row and in log alpha. Smaller ones lose digits, and larger
# ones measure more than the curvature.
_STEP = 0.02
# Beyond about this angular sd, a normal in the tangent plane is a poor likeness of a density on the sphere.
_VAGUE_DEGREES = 20
# A node's curvature is raised to this, so that a flat or negative one gives a wide normal and not an infinite one.
_LEAST_CURVATURE = 0.05
# Each step of conjugate gradients costs two gradients of all the data, and a rough solution is enough.
_MOST_SOLVER_STEPS = 40
# Off the joint mode the curvature can mislead, so it may refine the pilot's rough sds by these factors and no more.
_LEAST_SD_RATIO = 0.8
_MOST_SD_RATIO = 1.5


@compiled
def _scores_of_each_node(
    axes: Axes,
    positions: Array,
    alpha: Array,
    spread: float,
    nonempty: bool,
    edges: PackedEdges,
    index: Memberships,
    candidates: Array,
    candidate_alpha: Array,
) -> Array:
    """The log-likelihood, up to a constant for each node, with that node alone moved to each of its candidates."""
    space = prepare(axes, positions, alpha, spread, edges, index)
    values = np.empty(candidate_alpha.shape)
    present = stack_vector(axes)
    moved = stack_vector(axes)
    for i in range(len(alpha)):
        whiten(axes, space.whitener, positions, i, present)
        isolate(axes, space, index, i, present, alpha[i])
        for k in range(values.shape[1]):
            whiten(axes, space.whitener, candidates[i], k, moved)
            values[i, k] = score(axes, space, index, edges.weights, nonempty, i, moved, candidate_alpha[i, k])
        restore(axes, space, index, i, present, alpha[i])
    return values


@dataclass
class _Posterior:
    """The log density of the rows and the logarithms, with the hyperparameters held."""

    likelihood: Likelihood
    hyper: Hyperpriors
    prior: NodePrior

    def node_priors(self, V: Array, alpha: Array) -> Array:
        rows = V.shape[-1] * np.log1p(self.prior.concentration * np.sum(V[..., 1:] ** 2, axis=-1))
        return -0.5 * (rows + ((np.log(alpha) - self.prior.alpha_mu) / self.prior.alpha_sigma) ** 2)

    def __call__(self, point: Point) -> tuple[float, Point]:
        value, derivative = self.likelihood(point)
        V = point.V
        concentration, mu, sigma = self.prior
        off_pole = V * (np.arange(V.shape[1]) > 0)
        rows = V.shape[1] * concentration * off_pole / (1 + concentration * np.sum(off_pole**2, axis=1, keepdims=True))
        value += self.node_priors(V, point.alpha).sum()
        derivative = derivative._replace(
            V=derivative.V - rows, alpha=derivative.alpha - (np.log(point.alpha) - mu) / sigma**2 / point.alpha
        )
        for name, (mean, sd) in self.globals().items():
            standardised = (np.log(getattr(point, name)) - mean) / sd
            value -= 0.5 * standardised**2
            derivative = derivative._replace(
                **{name: getattr(derivative, name) - standardised / sd / getattr(point, name)}
            )
        return value, derivative

    def globals(self) -> dict[str, tuple[float, float]]:
        priors = {"beta": self.hyper.log_beta, "spread": self.hyper.log_spread}
        return {name: prior for name, prior in priors.items() if prior[1] > 0}


@dataclass
class _Frame:
    """Coordinates around the mode: d for each node (tangent steps, then log alpha), and the global logarithms."""

    mode: Point
    steps: Array
    names: list[str]

    def nodes(self, offsets: Array) -> tuple[Array, Array]:
        """`offsets` is (node, candidate, coordinate)."""
        V = normalise_rows(self.mode.V[:, None] + offsets[..., :-1] @ self.steps.transpose(0, 2, 1))
        return V, self.mode.alpha[:, None] * np.exp(offsets[..., -1])

    def point(self, offsets: Array, logs: Array) -> Point:
        V, alpha = self.nodes(offsets[:, None])
        moved = {name: getattr(self.mode, name) * np.exp(log) for name, log in zip(self.names, logs)}
        return self.mode._replace(V=V[:, 0], alpha=alpha[:, 0], **moved)

    def gradient(self, posterior: _Posterior, offsets: Array, logs: Array) -> tuple[Array, Array]:
        point = self.point(offsets, logs)
        derivative = posterior(point)[1]
        tangent = derivative.V - np.sum(derivative.V * point.V, axis=1, keepdims=True) * point.V
        rows = np.einsum("ndk,nd->nk", self.steps, tangent) * np.sum(point.V * self.mode.V, axis=1, keepdims=True)
        overall = [getattr(derivative, name) * getattr(point, name) for name in self.names]
        return np.column_stack([rows, derivative.alpha * point.alpha]), np.array(overall)


def _node_roots(posterior: _Posterior, frame: _Frame) -> Array:
    """Square roots of the inverse of each node's curvature, which is found by second differences."""
    likelihood = posterior.likelihood
    V, beta, alpha, spread = frame.mode
    n, d = V.shape
    pairs = list(combinations(range(d), 2))
    directions = np.vstack([np.eye(d), *(np.eye(d)[[a]] + np.eye(d)[[b]] for a, b in pairs)])
    offsets = _STEP * np.vstack([np.zeros(d), directions, -directions])
    rows, popularity = frame.nodes(np.broadcast_to(offsets, (n, *offsets.shape)))
    data = spread, likelihood.problem.nonempty, likelihood.edges, likelihood.memberships
    candidates = np.ascontiguousarray(np.sqrt(beta) * rows), np.ascontiguousarray(popularity)
    values = _scores_of_each_node(axes_of(d), np.sqrt(beta) * V, alpha, *data, *candidates)
    values += posterior.node_priors(rows, popularity)
    bends = (2 * values[:, :1] - sum(np.split(values[:, 1:], 2, axis=1))) / _STEP**2
    curvature = bends[:, :d, None] * np.eye(d)
    for k, (a, b) in enumerate(pairs):
        curvature[:, a, b] = curvature[:, b, a] = (bends[:, d + k] - bends[:, a] - bends[:, b]) / 2
    eigenvalues, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(eigenvalues, _LEAST_CURVATURE))[:, None, :]


def _centre(likelihood: Likelihood, hyper: Hyperpriors, pilot: Pilot) -> tuple[_Posterior, Point]:
    """The density to approximate, and the nodes' mode with the global parameters pinned at the pilot's medians."""
    posterior = _Posterior(likelihood, hyper, pilot.prior)
    pin = 0.1 / np.sqrt(likelihood.problem.n_edges)
    pins = {f"log_{name}": (np.log(getattr(pilot.point, name)), pin) for name in posterior.globals()}
    pinned = replace(posterior, hyper=hyper._replace(**pins))
    return posterior, polish(pinned, likelihood.problem, pilot.point, 6, floor=1e-9, interior=True).point


def _solve(bend: Callable[[Array], Array], target: Array) -> Array:
    """Conjugate gradients that stop at a nearly flat or negative curvature, along which SciPy's would run away."""
    solution = np.zeros_like(target)
    residual = target
    direction = target
    for _ in range(_MOST_SOLVER_STEPS):
        size = residual @ residual
        if size <= 1e-6 * (target @ target):
            break
        bent = bend(direction)
        if direction @ bent <= 1e-3 * (direction @ direction):
            break
        step = size / (direction @ bent)
        solution = solution + step * direction
        residual = residual - step * bent
        direction = residual + (residual @ residual) / size * direction
    return solution


def _doubts(pilot: Pilot) -> Iterator[str]:
    cosine = np.median(np.sum(align(pilot.point.V, pilot.first_V) * pilot.first_V, axis=1))
    wander = np.degrees(np.arccos(min(cosine, 1))) / np.sqrt(2)  # the median node's angular sd
    if wander > _VAGUE_DEGREES:
        yield (
            f"The data leave a typical node's direction uncertain by {wander:.0f} degrees or more, which a normal"
            " approximation will understate."
        )
    if not pilot.settled:
        yield "The short chain that centres beta had not settled, so do not trust beta or its interval."


def sample_normal(
    likelihood: Likelihood, hyper: Hyperpriors, start: Point, chains: int, draws: int, rng: np.random.Generator
) -> Block:
    """Independent draws. The hyperparameters are held where the pilot chain puts them."""
    problem = likelihood.problem
    pilot = run_pilot(likelihood, hyper, start, rng)
    for doubt in _doubts(pilot):
        warnings.warn(f"{doubt} Raise min_count, or use NUTS.", FitWarning, stacklevel=4)
    posterior, mode = _centre(likelihood, hyper, pilot)
    frame = _Frame(mode, tangent_steps(problem, mode, empirical_odds(problem)), list(posterior.globals()))
    roots = _node_roots(posterior, frame)
    still = np.zeros(mode.V.shape)
    n_global = len(frame.names)

    def bend(offsets: Array, logs: Array, step: float = 1e-4) -> tuple[Array, Array]:
        behind, ahead = (frame.gradient(posterior, sign * offsets, sign * logs) for sign in (-step, step))
        return (behind[0] - ahead[0]) / (2 * step), (behind[1] - ahead[1]) / (2 * step)

    # How the nodes' mode follows each global parameter, and the curvature that is left once they have.
    def follow(logs: Array) -> Array:
        def shaped(z: Array) -> Array:
            return np.einsum("nab,nb->na", roots, z.reshape(still.shape))

        def whitened(derivatives: Array) -> Array:
            return np.einsum("nab,na->nb", roots, derivatives).ravel()

        return shaped(_solve(lambda z: whitened(bend(shaped(z), 0 * logs)[0]), -whitened(bend(still, logs)[0])))

    responses = np.array([follow(logs) for logs in np.eye(n_global)])
    precision = np.array([bend(*pair)[1] for pair in zip(responses, np.eye(n_global))])
    eigenvalues, vectors = np.linalg.eigh((precision + precision.T) / 2)
    global_root = vectors / np.sqrt(np.maximum(eigenvalues, 1e-6))
    sd = np.linalg.norm(global_root, axis=1)
    pilot_sd = np.array([pilot.log_sds[name] for name in frame.names])
    global_root *= (np.clip(sd, _LEAST_SD_RATIO * pilot_sd, _MOST_SD_RATIO * pilot_sd) / sd)[:, None]

    shapes = {"V": mode.V.shape, "beta": (), "alpha": mode.alpha.shape, "spread": (), "inclusion": mode.alpha.shape}
    block = {name: np.empty((chains, draws, *shape)) for name, shape in shapes.items()}
    for index in np.ndindex(chains, draws):
        logs = global_root @ rng.normal(size=n_global)
        offsets = np.einsum("nab,nb->na", roots, rng.normal(size=still.shape)) + np.tensordot(logs, responses, 1)
        point = frame.point(offsets, logs)
        for name, value in (point._asdict() | {"inclusion": inclusion(point, problem)}).items():
            block[name][index] = value
    held = {name: np.full((chains, draws), value) for name, value in posterior.prior._asdict().items()}
    return block | held | {"diverging": np.zeros((chains, draws), dtype=bool)}
