"""Exact draws of edges that each have their own offsets.

`EdgeDistribution.sample` has a set-up cost for every kernel. Where few edges share one, a single pass that decides the
nodes in turn is cheaper.
"""

import math

import numpy as np
from numpy.typing import NDArray

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array, Axes, axes_of, compiled, inner
from diph_bayes.numerics.simd import stack_matrix, stack_vector
from diph_bayes.paper.law.contexts.likelihood import Positions, by_context
from diph_bayes.paper.law.contexts.rescaling import apply_offsets
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.likelihood import plain_array
from diph_bayes.paper.law.normaliser import scaled_log_det

# The node visits that cost about as much as the other sampler's set-up.
_SET_UP = 30_000


@inner
def _pass_over_nodes(
    axes: Axes, rng: np.random.Generator, positions: Array, alpha: Array, t: float, members: NDArray[np.int32]
) -> int:
    """Draw an edge from `t L` into `members`, and return its size.

    Given the nodes decided so far, the repelling part has the marginal kernel `y_i' M y_j`, with
    `y_i = b_i sqrt(t / (1 + t alpha_i))`. Each decision changes the d x d matrix M by rank one.
    """
    d = len(axes)
    size = 0
    whitener = np.empty((d, d))
    state = stack_matrix(axes)
    image = stack_vector(axes)
    scaled_log_det(axes, positions, alpha, t, whitener)
    for r in range(d):
        for c in range(d):
            for k in range(d):
                state[r, c] += whitener[k, r] * whitener[k, c]
    for i in range(len(alpha)):
        share = t / (1.0 + t * alpha[i])
        chance = 0.0
        for r in range(d):
            image[r] = 0.0
            for c in range(d):
                image[r] += state[r, c] * positions[i, c]
            chance += share * image[r] * positions[i, r]
        picked = rng.random() < chance
        step = share / (chance if picked else chance - 1.0)
        for r in range(d):
            for c in range(d):
                state[r, c] -= step * image[r] * image[c]
        if picked or rng.random() < share * alpha[i]:
            members[size] = i
            size += 1
    return size


@compiled
def _draw_singly(
    axes: Axes,
    rng: np.random.Generator,
    positions: Array,
    alpha: Array,
    spread: float,
    nonempty: bool,
    offset: Array,
    contexts: Positions,
) -> tuple[Positions, NDArray[np.int32]]:
    """An edge for each of `contexts`. Under `nonempty`, a size of zero means that rejection took too long."""
    n = len(alpha)
    used = 0
    sizes = np.zeros(len(contexts), np.int64)
    members = np.empty(4 * len(contexts) + n, np.int32)
    roots = np.empty(n)
    own_positions = np.empty_like(positions)
    own_alpha = np.empty(n)
    for e in range(len(contexts)):
        if used + n > len(members):
            members = np.concatenate((members, members))
        apply_offsets(axes, positions, alpha, offset[contexts[e]], roots, own_positions, own_alpha)
        for _ in range(1 + _SET_UP // n if nonempty else 1):
            t = math.exp(spread * rng.standard_normal())
            sizes[e] = _pass_over_nodes(axes, rng, own_positions, own_alpha, t, members[used:])
            if sizes[e] > 0:
                break
        used += sizes[e]
    return sizes, members[:used].copy()


def with_offset(law: EdgeDistribution, offset: Array) -> EdgeDistribution:
    """The law with kernel `Q L Q`."""
    q = np.exp(offset)
    scale = q if law.scale is None else q * law.scale
    return EdgeDistribution(law.V, law.beta, law.alpha * q, law.nodes, law.nonempty, law.size_spread, scale)


def draw_in_contexts(law: EdgeDistribution, offset: Array, context: Positions, rng: np.random.Generator) -> Hypergraph:
    """Draw edge e from `law` under the offsets in row `context[e]`."""
    offset = plain_array(offset)
    context = np.array(context, dtype=np.int64)
    if offset.shape[1] != len(law.nodes) or not (offset < 200).all():
        raise InputError("offset must have one column a node, and hold no NaN, +inf or value of 200 or more.")
    starts, _ = by_context(context, len(offset))
    singly = np.flatnonzero(np.diff(starts)[context] * len(law.nodes) < _SET_UP)
    parameters = law.positions, law.alpha.copy(), law.size_spread, law.nonempty
    sizes, members = _draw_singly(axes_of(law.V.shape[1]), rng, *parameters, offset, context[singly])
    finished = sizes >= law.nonempty
    slots = [singly[finished]]
    all_sizes = [sizes[finished]]
    all_members = [members]
    left = np.delete(np.arange(len(context)), slots[0])
    for c in np.unique(context[left]):
        slots.append(left[context[left] == c])
        edges = with_offset(law, offset[c]).sample(len(slots[-1]), seed=rng)
        all_sizes.append(edges.sizes())
        all_members.append(edges.indices)
    indptr = np.concatenate([[0], np.cumsum(np.concatenate(all_sizes))])
    drawn = Hypergraph.from_indices(indptr, np.concatenate(all_members), law.nodes)
    return drawn.take(np.argsort(np.concatenate(slots)))
