"""log det L_e by conditioning on one node at a time, which stays accurate down to alpha = 0.

The state is a square root S of `M^-1 = (I + sum b b' / alpha)^-1`. Givens rotations update it without dividing by
alpha, and a node with alpha = 0 zeroes one of its columns exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.jit import Array, Axes, compiled, inner
from diph_bayes.numerics.simd import stack_matrix, stack_vector


@inner
def _absorb(axes: Axes, root: Array, positions: Array, alpha: Array, node: int) -> float:
    """Condition `root` on one more node, and return the factor `alpha + b' M^-1 b` that the determinant gains."""
    d = len(axes)
    gain = stack_vector(axes)
    pivot = alpha[node]
    length = math.sqrt(pivot)
    for column in range(d):
        along = 0.0
        for r in range(d):
            along += root[r, column] * positions[node, r]
        if along * along == 0.0:
            continue
        pivot += along * along
        longer = math.sqrt(pivot)
        cosine = length / longer
        sine = along / longer
        length = longer
        for r in range(d):
            entry = root[r, column]
            root[r, column] = cosine * entry - sine * gain[r]
            gain[r] = cosine * gain[r] + sine * entry
    return pivot


@compiled
def condition(axes: Axes, positions: Array, alpha: Array, members: NDArray[np.uint32], skip: int, root: Array) -> float:
    """Return log det L over `members` less the node `skip`, and leave the square root of their M^-1 in `root`."""
    d = len(axes)
    for r in range(d):
        for c in range(d):
            root[r, c] = 1.0 if r == c else 0.0
    log_det = 0.0
    for node in members:
        if node != skip:
            log_det += math.log(_absorb(axes, root, positions, alpha, node))
    return log_det


@inner
def _apply(axes: Axes, root: Array, positions: Array, node: int, image: Array) -> float:
    """Set `image` to M^-1 b and return b' M^-1 b."""
    d = len(axes)
    for r in range(d):
        image[r] = 0.0
    form = 0.0
    for column in range(d):
        along = 0.0
        for r in range(d):
            along += root[r, column] * positions[node, r]
        form += along * along
        for r in range(d):
            image[r] += along * root[r, column]
    return form


@inner
def stable_edge(
    axes: Axes,
    positions: Array,
    alpha: Array,
    members: NDArray[np.uint32],
    weight: float,
    position_gradient: Array,
    alpha_gradient: Array,
) -> float:
    """Return log det L_e, and add `weight` times its gradient to the two arrays."""
    root = stack_matrix(axes)
    root_without = stack_matrix(axes)
    image = stack_vector(axes)
    log_det = condition(axes, positions, alpha, members, np.int64(-1), root)
    if weight == 0.0 or not log_det > -np.inf:
        return log_det
    for node in members:
        form = _apply(axes, root, positions, node, image)
        if form < 0.9 * alpha[node] and alpha[node] > 1e-24:
            scale = weight / alpha[node]
            alpha_gradient[node] += scale * (1.0 - form / alpha[node])
        else:
            # The node carries a whole direction, so 1 - form / alpha would cancel. At most d / 0.9 nodes can.
            condition(axes, positions, alpha, members, np.int64(node), root_without)
            scale = weight / (alpha[node] + _apply(axes, root_without, positions, node, image))
            alpha_gradient[node] += scale
        for r in range(len(axes)):
            position_gradient[node, r] += 2.0 * scale * image[r]
    return log_det
