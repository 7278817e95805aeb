"""One theme, conditioned on the size of the edge.

The sums of `det L_e` over edges of each size are built up node by node, in order of group. Only the ratios between
neighbouring sizes are kept, which neither overflow nor cancel. Walking back then gives marginals and draws.
"""

import math

import numpy as np

from diph_bayes.core.jit import Array, borrowing, compiled
from diph_bayes.grouping.edge_pass import Integers

# What the walk back may do at a node: take it; take it as its group's pick; take it, given that there is no pick left.
_TAKE, _PICK, _TAKE_UNPICKED = range(3)


@borrowing
def _build(
    alpha: Array, strength: Array, group: Integers, order: Integers, ratios: Array, unpicked: Array, steps: Array
) -> None:
    """`ratios[m]` is the sum for size m over that for m - 1, and `unpicked[m]` its share with no pick in this group."""
    for size in range(len(ratios)):
        ratios[size] = 0.0
    for at, node in enumerate(order):
        if at == 0 or group[node] != group[order[at - 1]]:
            for size in range(len(ratios)):
                unpicked[size] = 1.0
        a, w, kept_below, unpicked_below = alpha[node], strength[node], 1.0, 1.0
        for size in range(1, min(len(ratios), at + 2)):
            whole = ratios[size] + a * (1 + w * unpicked_below)
            if whole == 0:
                break
            without_pick, inverse = unpicked[size] * ratios[size] + a * unpicked_below, 1 / whole
            if len(steps):
                steps[at, size, _TAKE], steps[at, size, _PICK] = a * inverse, a * w * unpicked_below * inverse
                steps[at, size, _TAKE_UNPICKED] = a * unpicked_below / without_pick if without_pick > 0 else 0.0
            ratios[size], kept_below = whole * kept_below, ratios[size] * inverse
            unpicked_below, unpicked[size] = unpicked[size], without_pick * inverse


@compiled
def log_size_sums(alpha: Array, strength: Array, group: Integers, order: Integers, largest: int) -> Array:
    """(theme, size): the log of the coefficient of `t^size` in `det(I + t L)`."""
    result, ratios, unpicked = np.zeros((len(alpha), largest + 1)), np.empty(largest + 1), np.empty(largest + 1)
    no_steps = np.zeros((0, 0, 3))
    for theme in range(len(alpha)):
        _build(alpha[theme], strength, group, order, ratios, unpicked, no_steps)
        for size in range(1, largest + 1):
            result[theme, size] = result[theme, size - 1] + math.log(ratios[size])
    return result


@compiled
def marginals_by_size(alpha: Array, strength: Array, group: Integers, order: Integers, chances: Array) -> Array:
    """(theme, node): the sum over sizes of `chances[theme, size]` times the node's chance at that size."""
    result, n_sizes = np.zeros(alpha.shape), chances.shape[1]
    free, spent = np.empty(n_sizes), np.empty(n_sizes)
    for theme in range(len(alpha)):
        steps = np.zeros((len(order), n_sizes, 3))
        _build(alpha[theme], strength, group, order, free, spent, steps)
        for size in range(n_sizes):
            free[size], spent[size] = chances[theme, size], 0.0
        for at in range(len(order) - 1, -1, -1):
            leaves_group = at == 0 or group[order[at]] != group[order[at - 1]]
            for size in range(1, n_sizes):
                taken, picked = free[size] * steps[at, size, _TAKE], free[size] * steps[at, size, _PICK]
                taken_after = spent[size] * steps[at, size, _TAKE_UNPICKED]
                result[theme, order[at]] += taken + picked + taken_after
                free[size], spent[size] = max(free[size] - taken - picked, 0.0), spent[size] - taken_after
                free[size - 1] += taken
                spent[size - 1] += picked + taken_after
            for size in range(n_sizes if leaves_group else 0):
                free[size], spent[size] = free[size] + spent[size], 0.0
    return result


@compiled
def draw_by_size(
    alpha: Array, strength: Array, group: Integers, order: Integers, sizes: Integers, rng: np.random.Generator
) -> Integers:
    """The nodes of one edge of each of `sizes` from one theme, in a row."""
    n_sizes, members, count = sizes.max() + 1, np.empty(sizes.sum(), np.int64), 0
    steps = np.zeros((len(order), n_sizes, 3))
    _build(alpha, strength, group, order, np.empty(n_sizes), np.empty(n_sizes), steps)
    for size in sizes:
        spent, left, at = False, size, len(order) - 1
        # One uniform decides how many nodes are passed over.
        luck, passed = rng.random(), 1.0
        while left > 0:
            picking = 0.0 if spent else steps[at, left, _PICK]
            chance = steps[at, left, _TAKE_UNPICKED] if spent else steps[at, left, _TAKE] + picking
            passed *= 1 - chance
            if passed <= luck + 1e-15 or at < left:
                members[count], count, left = order[at], count + 1, left - 1
                spent |= rng.random() * chance < picking
                luck, passed = rng.random(), 1.0
            spent &= group[order[at]] == group[order[at - 1]]
            at -= 1
    return members
