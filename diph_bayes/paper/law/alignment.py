"""Undoing the model's symmetries: one rotation of all rows, and a sign for each.

Given the signs, the best rotation solves an orthogonal Procrustes problem (Schönemann, 1966). Alternating between the
two never worsens the match, but can stop at a local optimum, so it is begun from many rotations.
"""

import numpy as np

from diph_bayes.numerics.jit import Array

# A limit for safety: the alternation ends as soon as the signs repeat.
_MOST_ALTERNATIONS = 50
# The search for a rotation looks at no more rows than this, since it is repeated from every start.
_MOST_ROWS = 2000
# Draws that are aligned in one call. More save the interpreter's time, and take more memory.
_DRAWS_AT_ONCE = 32
# A draw gets a fresh search if its error exceeds the recent errors by this factor, plus this share of the rows' spread
# off their main axis. Lower values search needlessly, and higher ones let a wrong frame pass.
_ERROR_JUMP = 1.5
_ERROR_SLACK = 0.02


def _refine(V: Array, reference: Array, rotation: Array) -> tuple[Array, Array]:
    """Alternate between the best signs and the best rotation, for a stack of matrices at once."""
    signs = np.zeros(V.shape[:-1])
    for _ in range(_MOST_ALTERNATIONS):
        previous = signs
        signs = np.where(np.einsum("...nd,nd->...n", V @ rotation, reference) < 0, -1.0, 1.0)
        if np.array_equal(previous, signs):
            break
        left, _, right = np.linalg.svd(np.swapaxes(V * signs[..., None], -1, -2) @ reference)
        rotation = left @ right
    return (V @ rotation) * signs[..., None], rotation


def _anchors(reference: Array, first: int) -> list[int]:
    """d well-separated rows, beginning with `first`."""
    chosen = [first]
    residual = reference
    for _ in range(reference.shape[1] - 1):
        row = residual[chosen[-1]]
        residual = residual - np.outer(residual @ row, row) / max(row @ row, 1e-300)
        chosen.append(int(np.argmax(np.sum(residual**2, axis=1))))
    return chosen


def _starting_rotations(V: Array, reference: Array) -> Array:
    """Rotations that match a few anchor rows, or the principal axes, under many choices of their signs."""
    n, d = V.shape
    patterns = np.arange(2 ** min(d - 1, 5))[:, None] >> np.arange(d) & 1
    pairs = [(_principal_axes(V).T, _principal_axes(reference).T)]
    for first in np.linspace(0, n - 1, min(n, 6)).astype(int):
        rows = _anchors(reference, int(first))
        # The signs that make the anchors' cosines agree are the best first guess.
        agreement = np.linalg.eigh((V[rows] @ V[rows].T) * (reference[rows] @ reference[rows].T))[1][:, -1]
        pairs.append((V[rows] * np.where(agreement < 0, -1, 1)[:, None], reference[rows]))
    products = [(source.T * (1 - 2 * patterns)[:, None, :]) @ target for source, target in pairs]
    left, _, right = np.linalg.svd(np.concatenate([*products, np.eye(d)[None]]))
    return left @ right


def _principal_axes(V: Array) -> Array:
    return np.linalg.eigh(V.T @ V)[1][:, ::-1]


def _best_rotation(V: Array, reference: Array) -> Array:
    rows = np.linspace(0, len(V) - 1, min(len(V), _MOST_ROWS)).astype(int)
    V = V[rows]
    reference = reference[rows]
    starts = _starting_rotations(V, reference)
    candidates, rotations = _refine(np.broadcast_to(V, (len(starts), *V.shape)), reference, starts)
    return rotations[np.argmax(np.einsum("cnd,nd->c", candidates, reference))]


def align(V: Array, reference: Array) -> Array:
    """Rotate `V` and flip its rows to bring it as close to `reference` as a search from many starts can."""
    return _refine(V, reference, _best_rotation(V, reference))[0]


def canonical(V: Array) -> Array:
    """Turn the rows onto their principal axes, into the first axis's hemisphere, with positive skew on the others."""
    V = V @ _principal_axes(V)
    V = V * np.where(V[:, :1] < 0, -1, 1)
    return V * np.where(np.sum(V**3, axis=0) < 0, -1, 1)


def align_draws(draws: Array, weights: Array, poles: Array | None = None) -> Array:
    """Align draws of V (chain, draw, node, axis), in place, to their own canonical mean.

    `weights` says how much each node should count in choosing the rotation. `poles` (chain, draw, axis) receives the
    direction to which each draw's first axis was turned.
    """
    scale = np.sqrt(weights / weights.mean())[:, None]
    reference = canonical(draws[0, -1])
    rotations = np.array([align_chain(chain, reference, scale, search=True) for chain in draws])
    total = draws.sum(axis=(0, 1))
    reference = canonical(total / np.maximum(np.linalg.norm(total, axis=1, keepdims=True), 1e-300))
    rotation = _best_rotation(total * scale, reference * scale)
    for chain, turned in zip(draws, rotations):
        chain[:] = chain @ rotation
        turned[:] = turned @ rotation @ align_chain(chain, reference, scale, search=False)
    if poles is not None:
        poles[:] = rotations[:, :, 0]
    return draws


def align_chain(chain: Array, reference: Array, scale: Array, search: bool) -> Array:
    """Follow a chain's wandering frame from draw to draw, and search afresh wherever the match drops.

    Return the rotation that each draw was given.
    """
    target = reference * scale
    rotation = np.eye(chain.shape[-1])
    typical = np.inf
    rotations = np.empty((len(chain), *rotation.shape))
    if not search:
        for start in range(0, len(chain), _DRAWS_AT_ONCE):
            batch = slice(start, start + _DRAWS_AT_ONCE)
            aligned, rotations[batch] = _refine(chain[batch] * scale, target, rotation)
            chain[batch] = aligned / scale
        return rotations
    spread = np.linalg.eigvalsh(target.T @ target)[:-1].sum()
    for index, V in enumerate(chain):
        aligned, rotation = _refine(V * scale, target, rotation)
        error = np.sum((aligned - target) ** 2)
        if index == 0 or error > _ERROR_JUMP * typical + _ERROR_SLACK * spread:
            aligned, rotation = _refine(V * scale, target, _best_rotation(V * scale, target))
            error = np.sum((aligned - target) ** 2)
        typical = error if index == 0 else 0.9 * typical + 0.1 * error
        chain[index] = aligned / scale
        rotations[index] = rotation
    return rotations
