"""`det(I + t L_k)` up to the largest size, as a binary tree of products with one polynomial a cluster at its leaves.

Dividing a cluster out would cancel badly. Here every term is positive, and a change costs one path to the root.
"""

from typing import NamedTuple

import numpy as np

from diph_bayes.core.jit import Array, borrowing
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.sampler.partition import Partition
from diph_bayes.grouping.sampler.state import Cells
from diph_bayes.grouping.vector_math import copy, fill


class SizeTree(NamedTuple):
    """Polynomials are (power, theme), in `t / tilt` so that they stay in range; entries above `degree` are stale.

    `products[1]` is the root, and a slot's leaf stands at `len(unpicked) + slot`. `unpicked` leaves out its pick.
    """

    products: Array
    degree: Integers
    unpicked: Array
    tilt: Array
    spare: Array


def new_size_tree(n_nodes: int, n_themes: int, sizes: Integers) -> SizeTree:
    slots, shape = n_nodes if len(sizes) else 0, (sizes.max(initial=0) + 1, n_themes)
    products, unpicked, spare = (np.zeros((count, *shape)) for count in (2 * slots, slots, 2))
    return SizeTree(products, np.zeros(2 * slots, np.int64), unpicked, np.ones(n_themes), spare)


@borrowing
def _multiply(left: Array, left_degree: int, right: Array, right_degree: int, out: Array, whole: bool) -> int:
    degree = min(left_degree + right_degree, len(out) - 1)
    for power in range(len(out) if whole else degree + 1):
        row = out[power]
        fill(row, 0.0)
        for split in range(max(0, power - right_degree), min(power, left_degree) + 1):
            a, b = left[split], right[power - split]
            for k in range(len(row)):
                row[k] += a[k] * b[k]
    return degree


@borrowing
def set_leaf(tree: SizeTree, cells: Cells, partition: Partition, slot: int) -> None:
    whole, unpicked = tree.products[len(tree.unpicked) + slot], tree.unpicked[slot]
    alpha, node, degree = tree.spare[0, 0], partition.first[slot], 0
    for power in range(min(partition.size[slot] + 2, len(whole))):
        fill(whole[power], 1.0 if power == 0 else 0.0)
        fill(unpicked[power], 1.0 if power == 0 else 0.0)
    while node >= 0:
        strength, degree = cells.strength[node], min(degree + 1, len(whole) - 1)
        for k in range(len(alpha)):
            alpha[k] = cells.odds[node, k] * tree.tilt[k] / (1 + strength)
        for power in range(degree, 0, -1):
            a, below_a, b, below_b = whole[power], whole[power - 1], unpicked[power], unpicked[power - 1]
            for k in range(len(alpha)):
                a[k] += alpha[k] * (below_a[k] + strength * below_b[k])
                b[k] += alpha[k] * below_b[k]
        node = partition.after[node]
    tree.degree[len(tree.unpicked) + slot] = degree


@borrowing
def _update(tree: SizeTree, at: int) -> None:
    products, degree = tree.products, tree.degree
    degree[at] = _multiply(
        products[2 * at], degree[2 * at], products[2 * at + 1], degree[2 * at + 1], products[at], at == 1
    )


@borrowing
def update_path(tree: SizeTree, slot: int) -> None:
    at = (len(tree.unpicked) + slot) // 2
    while at >= 1:
        _update(tree, at)
        at //= 2


@borrowing
def without_pick(tree: SizeTree, slot: int) -> int:
    """Multiply out the root as if this cluster added no pick. Return where in `spare` that stands."""
    at, side = len(tree.unpicked) + slot, 0
    degree = tree.degree[at]
    for power in range(degree + 1):
        copy(tree.unpicked[slot, power], tree.spare[0, power])
    while at > 1:
        degree = _multiply(
            tree.spare[side], degree, tree.products[at ^ 1], tree.degree[at ^ 1], tree.spare[1 - side], at < 4
        )
        at, side = at // 2, 1 - side
    return side


@borrowing
def rebuild(tree: SizeTree, cells: Cells, partition: Partition) -> None:
    # The tilt moves towards that at which independent nodes would fill most of the largest edge.
    mean = tree.spare[0, 0]
    for _ in range(2):
        fill(mean, 1e-100)
        for odds in cells.odds:
            for k in range(len(mean)):
                mean[k] += odds[k] * tree.tilt[k] / (1 + odds[k] * tree.tilt[k])
        for k in range(len(mean)):
            tree.tilt[k] *= 0.7 * (tree.spare.shape[1] - 1) / mean[k]
    for slot in range(len(tree.unpicked)):
        set_leaf(tree, cells, partition, slot)
    for at in range(len(tree.unpicked) - 1, 0, -1):
        _update(tree, at)
