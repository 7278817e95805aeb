"""Nodes that have features in common, such as sets, customers or letters, found without any node x node table."""

import math

import numpy as np

from diph_bayes.numerics.jit import Array, Integers, compiled, inlined
from diph_bayes.numerics.sparse_rows import Lists


@inlined
def _excess(met: float, expected: float) -> float:
    """The signed root of the Poisson deviance."""
    deviance = 2 * ((met * math.log(met / expected) if met > 0 else 0.0) - met + expected)
    return math.copysign(math.sqrt(max(deviance, 0.0)), met - expected)


@compiled
def excesses(met: Array, expected: Array) -> Array:
    result = np.empty(len(met))
    for at in range(len(met)):
        result[at] = _excess(met[at], expected[at])
    return result


@compiled
def best_matches(
    features: Lists, holders: Lists, reach: Array, allowed: np.ndarray, rows: Integers, top: int
) -> Integers:
    """(row, rank): the allowed nodes that have most in common with each of `rows`, and -1 where they run out.

    That is by the product of their features; or, given a `reach` for each node, by its excess over that of the two.
    """
    found = np.full((len(rows), top), -1)
    shared = np.zeros(len(allowed), np.float32)
    touched = np.empty(len(allowed) + 1, np.int32)
    merits = np.empty(top)
    for row, node in enumerate(rows):
        n_touched = 0
        for at in range(features.starts[node], features.starts[node + 1]):
            feature = features.entries[at]
            for place in range(holders.starts[feature], holders.starts[feature + 1]):
                other = np.uint32(holders.entries[place])
                touched[n_touched] = other
                n_touched += shared[other] == 0
                shared[other] += features.values[at] * holders.values[place]
        merits[:] = 0.0
        for other in touched[:n_touched]:
            merit = float(shared[other])
            shared[other] = 0
            if len(reach):
                expected = reach[node] * reach[other]
                # Pearson's residual is never less, and needs no logarithm.
                may_place = merit > expected and (merit - expected) ** 2 > merits[-1] ** 2 * expected
                merit = _excess(merit, expected) if may_place else 0.0
            if merit > merits[-1] and other != node and allowed[other]:
                rank = top - 1
                while rank > 0 and merits[rank - 1] < merit:
                    merits[rank] = merits[rank - 1]
                    found[row, rank] = found[row, rank - 1]
                    rank -= 1
                merits[rank] = merit
                found[row, rank] = other
    return found
