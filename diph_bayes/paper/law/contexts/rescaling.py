"""The parameters of `Q L Q`."""

from diph_bayes.numerics.jit import Array, Axes, compiled
from diph_bayes.numerics.vector_math import exp


@compiled
def apply_offsets(
    axes: Axes, positions: Array, alpha: Array, offset: Array, roots: Array, new_positions: Array, new_alpha: Array
) -> bool:
    """Fill in the diagonal of Q and the parameters of `Q L Q`, and say whether they are valid."""
    d = len(axes)
    invalid = 0
    old = positions.reshape(-1)
    new = new_positions.reshape(-1)
    for i in range(len(alpha)):
        roots[i] = exp(0.5 * offset[i])
    for i in range(len(alpha)):
        new_alpha[i] = alpha[i] * roots[i] ** 2
        invalid += not (new_alpha[i] >= 0.0) & (new_alpha[i] < 1e100) & (roots[i] < 1e50)
    for i in range(len(alpha)):
        for r in range(d):
            new[i * d + r] = old[i * d + r] * roots[i]
    return invalid == 0
