"""`det(I + t L_k)` up to the largest size, as a binary tree of products with one polynomial a group at its leaves.

The coefficient of `t^m` is the normaliser of a determinantal process of fixed size m (Kulesza and Taskar 2011). The
tree serves the ratios by which a move changes the normalisers; their values come from `by_size`. Dividing a group out
would cancel badly. Here every term is positive, and a change costs one path to the root.

Exponential tilting keeps the coefficients in range. It multiplies each by a constant, which cancels in every ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.sampler.groups import Groups
from diph_bayes.grouping.sampler.partition import Partition
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled
from diph_bayes.numerics.vector_math import copy, fill

# A cap on the search for the tilt, which starts from the last one and stops as soon as the mean size is near its aim.
_TILTING_STEPS = 60
# Near is within this share of the aim, or of its square root, which is about the sd of the size.
_NEAR_AIM = 0.7
# The aim lies between the smallest size and the largest, by these weights on their roots, so that neither underflows.
_AIM_WEIGHTS = 0.3, 0.7


class SizeTree(NamedTuple):
    """Polynomials are (power, lane), with a lane for each pattern and theme. Entries above `degree` are stale.

    `products[1]` is the root, and a slot's leaf stands at `len(unpicked) + slot`. `unpicked` leaves out its pick.
    Odds are multiplied by `tilt`, so that a typical edge has `aim` nodes, and each node's factor by its `scale`, so
    that the coefficients are the chances of the sizes. Then none overflows.
    """

    products: Array
    degree: Integers
    unpicked: Array
    tilt: Array
    aim: Array
    scale: Array
    offered: Array
    spare: Array


def new_size_tree(offered: Array, n_themes: int, sizes: Integers) -> SizeTree:
    """`offered` is (node, pattern). Without sizes, the tree is empty."""
    slots = len(offered) if len(sizes) else 0
    lanes = offered.shape[1] * n_themes
    products, unpicked, spare = (np.zeros((count, sizes.max(initial=1) + 1, lanes)) for count in (2 * slots, slots, 2))
    low, high = _AIM_WEIGHTS
    middle = (low * np.sqrt(sizes.min()) + high * np.sqrt(sizes.max())) ** 2 if len(sizes) else 0
    aim = np.repeat(np.minimum(max(middle, 0.5), np.maximum(offered.sum(axis=0) - 0.5, 0)), n_themes)
    degree = np.zeros(2 * slots, np.int64)
    scale = np.ones((slots, lanes))
    return SizeTree(products, degree, unpicked, np.ones(lanes), aim, scale, offered, spare)


@borrowing
def _multiply(left: Array, left_degree: int, right: Array, right_degree: int, out: Array, whole: bool) -> int:
    degree = min(left_degree + right_degree, len(out) - 1)
    for power in range(len(out) if whole else degree + 1):
        row = out[power]
        fill(row, 0.0)
        for split in range(max(0, power - right_degree), min(power, left_degree) + 1):
            a = left[split]
            b = right[power - split]
            for k in range(len(row)):
                row[k] += a[k] * b[k]
    return degree


@borrowing
def _tilted_alpha(tree: SizeTree, odds: Array, strength: float, node: int, out: Array) -> None:
    for pattern, offered in enumerate(tree.offered[node]):
        lanes = slice(pattern * len(odds), (pattern + 1) * len(odds))
        alpha = out[lanes]
        tilt = tree.tilt[lanes]
        share = offered / (1 + strength)
        for k in range(len(odds)):
            alpha[k] = odds[k] * tilt[k] * share


@borrowing
def _set_leaf(tree: SizeTree, odds: Array, nodes: Partition, strengths: Array, slot: int, skipped: int) -> None:
    whole = tree.products[len(tree.unpicked) + slot]
    unpicked = tree.unpicked[slot]
    alpha = tree.spare[0, 0]
    node = nodes.first[slot]
    degree = 0
    for power in range(min(nodes.size[slot] + 2, len(whole))):
        fill(whole[power], 1.0 if power == 0 else 0.0)
        fill(unpicked[power], 1.0 if power == 0 else 0.0)
    while node >= 0:
        if node != skipped:
            strength = strengths[node]
            scale = tree.scale[node]
            degree = min(degree + 1, len(whole) - 1)
            _tilted_alpha(tree, odds[node], strength, node, alpha)
            for power in range(degree, 0, -1):
                a = whole[power]
                below_a = whole[power - 1]
                b = unpicked[power]
                below_b = unpicked[power - 1]
                for k in range(len(alpha)):
                    a[k] = scale[k] * (a[k] + alpha[k] * (below_a[k] + strength * below_b[k]))
                for k in range(len(alpha)):
                    b[k] = scale[k] * (b[k] + alpha[k] * below_b[k])
            for k in range(len(alpha)):
                whole[0, k] = unpicked[0, k] = scale[k] * whole[0, k]
        node = nodes.after[node]
    tree.degree[len(tree.unpicked) + slot] = degree


@borrowing
def _update(tree: SizeTree, at: int) -> None:
    products = tree.products
    degree = tree.degree
    degree[at] = _multiply(
        products[2 * at], degree[2 * at], products[2 * at + 1], degree[2 * at + 1], products[at], at == 1
    )


@borrowing
def update_group(tree: SizeTree, odds: Array, nodes: Partition, strength: Array, slot: int, skipped: int) -> None:
    """Bring a group's leaf and its path up to date, leaving out the node `skipped` (or -1)."""
    _set_leaf(tree, odds, nodes, strength, slot, skipped)
    at = (len(tree.unpicked) + slot) // 2
    while at >= 1:
        _update(tree, at)
        at //= 2


@borrowing
def without_pick(tree: SizeTree, slot: int) -> int:
    """Multiply out the root as if this group added no pick. Return where in `spare` that stands."""
    at = len(tree.unpicked) + slot
    side = 0
    degree = tree.degree[at]
    for power in range(degree + 1):
        copy(tree.unpicked[slot, power], tree.spare[0, power])
    while at > 1:
        degree = _multiply(
            tree.spare[side], degree, tree.products[at ^ 1], tree.degree[at ^ 1], tree.spare[1 - side], at < 4
        )
        at = at // 2
        side = 1 - side
    return side


@borrowing
def _set_scales(tree: SizeTree, odds: Array, groups: Groups, mean_size: Array) -> None:
    """A node's scale undoes its factor of `det(I + L)`, given those before it in its group."""
    alpha = tree.spare[0, 0]
    picks = tree.spare[0, 1]
    new_picks = tree.spare[1, 0]
    fill(mean_size, 1e-100)
    for node in groups.nodes.first:
        fill(picks, 1.0)
        fill(new_picks, 0.0)
        while node >= 0:
            strength = groups.strength[node]
            scale = tree.scale[node]
            _tilted_alpha(tree, odds[node], strength, node, alpha)
            for k in range(len(alpha)):
                rest = 1 / (1 + alpha[k])
                pick = strength * alpha[k] * rest
                scale[k] = rest * picks[k] / (picks[k] + pick)
                picks[k] = picks[k] + pick
                new_picks[k] = new_picks[k] + pick * rest
                mean_size[k] += alpha[k] * rest
            node = groups.nodes.after[node]
        for k in range(len(alpha)):
            mean_size[k] += new_picks[k] / picks[k]


@compiled
def rebuild(tree: SizeTree, odds: Array, groups: Groups) -> None:
    mean_size = tree.spare[1, 1]
    for steps_left in range(_TILTING_STEPS, -1, -1):
        _set_scales(tree, odds, groups, mean_size)
        far = False
        for k, aim in enumerate(tree.aim):
            far |= aim > 0 and abs(mean_size[k] - aim) > _NEAR_AIM * min(aim, math.sqrt(aim))
        if not (far and steps_left):
            break
        for k, aim in enumerate(tree.aim):
            tree.tilt[k] *= aim / mean_size[k] if aim > 0 else 1.0
    for slot in range(len(tree.unpicked)):
        _set_leaf(tree, odds, groups.nodes, groups.strength, slot, -1)
    for at in range(len(tree.unpicked) - 1, 0, -1):
        _update(tree, at)
