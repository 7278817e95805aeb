"""One theme, conditioned on the size of the edge.

The sums of `det L_e` over edges of each size are built up node by node, in order of family and group. Only the ratios
between neighbouring sizes are kept, which neither overflow nor cancel. Walking back then gives marginals and draws.
This extends the recursion for elementary symmetric polynomials that serves a k-DPP (Kulesza and Taskar 2011).

A node comes on its own, as its group's pick, or as its family's. A group gives one pick at most, and so does a family.
So the sums are kept in four states, by whether the present group and family may have picked.
"""

import math

import numpy as np

from diph_bayes.grouping.law.nesting import Nesting
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled, inlined
from diph_bayes.numerics.vector_math import fill

# A state's bits say that the group, or the family, has no pick among the nodes so far.
_NO_GROUP = 1
_NO_FAMILY = 2
_STATES = 4
# The ways in which a node comes, and the bits that each sets for the nodes before it.
_WAYS = 0, _NO_GROUP, _NO_GROUP | _NO_FAMILY


@inlined
def _lasting(nesting: Nesting, order: Integers, at: int) -> int:
    """The bits of a state that concern the node before this one too."""
    group = nesting.group[order[at]]
    before = nesting.group[order[at - 1]] if at else -1
    if group < 0 or before < 0:
        return 0
    return (group == before) * _NO_GROUP + (nesting.family[group] == nesting.family[before]) * _NO_FAMILY


@borrowing
def _build(alpha: Array, nesting: Nesting, order: Integers, ratios: Array, shares: Array, steps: Array) -> None:
    """`ratios[m]` is the sum for size m over that for m - 1, and `shares[m, state]` that state's part of it.

    `steps` (node, size, state, way), if it has rows, receives the chance that the walk back takes the node in that way.
    """
    fill(ratios, 0.0)
    for at, node in enumerate(order):
        lasting = _lasting(nesting, order, at)
        group = nesting.group[node]
        a = alpha[node]
        coupling = nesting.coupling[group] if group >= 0 else 0.0
        own = a * nesting.strength[node] * (1 - coupling)
        shared = a * nesting.strength[node] * coupling
        below = 1.0, 1.0, 1.0
        kept_below = 1.0
        for size in range(1, min(len(ratios), at + 2)):
            ratio = ratios[size]
            no_group = shares[size, _NO_GROUP & lasting] if ratio else 1.0
            no_family = shares[size, _NO_FAMILY & lasting] if ratio else 1.0
            neither = shares[size, lasting] if ratio else 1.0
            whole = ratio + a + own * below[0] + shared * below[2]
            if whole == 0:
                break
            sums = (
                whole,
                no_group * ratio + a * below[0],
                no_family * ratio + a * below[1] + own * below[2],
                neither * ratio + a * below[2],
            )
            inverse = 1 / whole
            shares[size, 0] = 1.0
            for state in range(1, _STATES):
                shares[size, state] = sums[state] * inverse
            if len(steps):
                step = steps[at, size]
                step[0, 0] = a * inverse
                step[0, 1] = own * below[0] * inverse
                step[0, 2] = shared * below[2] * inverse
                for state in range(1, _STATES):
                    step[state, 0] = a * below[state - 1] / sums[state] if sums[state] > 0 else 0.0
                step[_NO_FAMILY, 1] = own * below[2] / sums[_NO_FAMILY] if sums[_NO_FAMILY] > 0 else 0.0
            ratios[size] = whole * kept_below
            kept_below = ratio * inverse
            below = no_group, no_family, neither


@compiled
def log_size_sums(alpha: Array, nesting: Nesting, order: Integers, largest: int) -> Array:
    """(theme, size): the log of the coefficient of `t^size` in `det(I + t L)`."""
    result = np.zeros((len(alpha), largest + 1))
    ratios = np.empty(largest + 1)
    shares = np.empty((largest + 1, _STATES))
    no_steps = np.zeros((0, 0, _STATES, len(_WAYS)))
    for theme in range(len(alpha)):
        _build(alpha[theme], nesting, order, ratios, shares, no_steps)
        for size in range(1, largest + 1):
            result[theme, size] = result[theme, size - 1] + math.log(ratios[size])
    return result


@compiled
def marginals_by_size(alpha: Array, nesting: Nesting, order: Integers, chances: Array) -> Array:
    """(theme, node): the sum over sizes of `chances[theme, size]` times the node's chance at that size."""
    result = np.zeros(alpha.shape)
    n_sizes = chances.shape[1]
    ratios = np.empty(n_sizes)
    reached = np.empty((n_sizes, _STATES))
    for theme in range(len(alpha)):
        steps = np.zeros((len(order), n_sizes, _STATES, len(_WAYS)))
        _build(alpha[theme], nesting, order, ratios, reached, steps)
        for size in range(n_sizes):
            fill(reached[size], 0.0)
            reached[size, 0] = chances[theme, size]
        for at in range(len(order) - 1, -1, -1):
            lasting = _lasting(nesting, order, at)
            taken = 0.0
            for size in range(1, n_sizes):
                for state in range(_STATES):
                    here = left = reached[size, state]
                    if here > 0:
                        for way, bits in enumerate(_WAYS):
                            flow = here * steps[at, size, state, way]
                            reached[size - 1, (state | bits) & lasting] += flow
                            taken = taken + flow
                            left = left - flow
                        reached[size, state] = 0.0
                        reached[size, state & lasting] += max(left, 0.0)
            result[theme, order[at]] = taken
    return result


@compiled
def draw_by_size(
    alpha: Array, nesting: Nesting, order: Integers, sizes: Integers, rng: np.random.Generator
) -> Integers:
    """The nodes of one edge of each of `sizes` from one theme, in a row."""
    n_sizes = sizes.max() + 1
    members = np.empty(sizes.sum(), np.int64)
    count = 0
    steps = np.zeros((len(order), n_sizes, _STATES, len(_WAYS)))
    _build(alpha, nesting, order, np.empty(n_sizes), np.empty((n_sizes, _STATES)), steps)
    for size in sizes:
        state = 0
        left = size
        at = len(order) - 1
        # One uniform decides how many nodes are passed over.
        uniform = rng.random()
        passed = 1.0
        while left > 0:
            alone = steps[at, left, state, 0]
            own = steps[at, left, state, 1]
            shared = steps[at, left, state, 2]
            passed *= 1 - (alone + own + shared)
            if passed <= uniform + 1e-15 or at < left:
                members[count] = order[at]
                count = count + 1
                left = left - 1
                way = rng.random() * (alone + own + shared)
                if way < shared:
                    state |= _WAYS[2]
                elif way < shared + own:
                    state |= _WAYS[1]
                uniform = rng.random()
                passed = 1.0
            state &= _lasting(nesting, order, at)
            at -= 1
    return members
