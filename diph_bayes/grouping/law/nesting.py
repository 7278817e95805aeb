"""The algebra of groups within families, which the distribution and the sampler share.

With `s_g` a group's summed strength (each times its node's chance, in a normaliser) and `c_g` its coupling, a family
multiplies a determinant by

    prod_g (1 + (1 - c_g) s_g)  *  (1 + sum_g shared_odds(s_g, c_g))

That is linear in each `s_g`: a further strength w multiplies it by `1 + w shield`. A group on its own gives `1 + s_g`.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled, inlined
from diph_bayes.numerics.packing import PackedEdges


class Nesting(NamedTuple):
    """Each node's group (or -1) and strength, and each group's family and coupling."""

    group: Integers
    strength: Array
    family: Integers
    coupling: Array


class Tally(NamedTuple):
    """Each group's sum so far, and each family's sum of `shared_odds`. Whoever adds to it clears it again."""

    by_group: Array
    by_family: Array


@inlined
def shared_odds(total: float, coupling: float) -> float:
    """The odds that the family's pick comes from this group."""
    return coupling * total / (1 + (1 - coupling) * total)


@inlined
def discount(outside: float, coupling: float) -> float:
    """What the family's other groups, with these summed `shared_odds`, leave of a group's strengths."""
    return 1 - coupling * outside / (1 + outside)


@inlined
def shield(total: float, discounted: float) -> float:
    """The share of a further strength that counts, in a group with this `total` and this `discount`."""
    return discounted / (1 + discounted * total)


@inlined
def shield_in(tally: Tally, nesting: Nesting, group: int) -> float:
    total = tally.by_group[group]
    coupling = nesting.coupling[group]
    outside = max(tally.by_family[nesting.family[group]] - shared_odds(total, coupling), 0.0)
    return shield(total, discount(outside, coupling))


@inlined
def admit(tally: Tally, nesting: Nesting, group: int, amount: float) -> None:
    total = tally.by_group[group]
    coupling = nesting.coupling[group]
    tally.by_family[nesting.family[group]] += shared_odds(total + amount, coupling) - shared_odds(total, coupling)
    tally.by_group[group] = total + amount


@inlined
def clear(tally: Tally, nesting: Nesting, group: int) -> None:
    tally.by_group[group] = tally.by_family[nesting.family[group]] = 0.0


@inlined
def meeting_factor(strength: float, shielded: float) -> float:
    """The share of its odds that a node keeps beside those that give it this shield."""
    return (1 + strength * shielded) / (1 + strength)


@borrowing
def log_meeting(tally: Tally, nesting: Nesting, members: np.ndarray) -> float:
    """`log det L` over these nodes, less the logs of its diagonal: alike in all themes, and 0 without substitutes."""
    total = 0.0
    for node in members:
        group = nesting.group[node]
        if group >= 0:
            if tally.by_group[group] + tally.by_family[nesting.family[group]] > 0:
                total += math.log(meeting_factor(nesting.strength[node], shield_in(tally, nesting, group)))
            admit(tally, nesting, group, nesting.strength[node])
    for node in members:
        if nesting.group[node] >= 0:
            clear(tally, nesting, nesting.group[node])
    return total


@compiled
def log_meetings(edges: PackedEdges, nesting: Nesting) -> Array:
    """`log_meeting` for each edge."""
    result = np.empty(len(edges.weights))
    tally = Tally(np.zeros(len(nesting.family)), np.zeros(len(nesting.family)))
    for edge in range(len(result)):
        result[edge] = log_meeting(tally, nesting, edges.indices[edges.indptr[edge] : edges.indptr[edge + 1]])
    return result
