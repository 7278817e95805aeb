"""A chain's first groups: items that never meet and between them cover most sets, as the levels of a category do.

Such a group needs extreme strengths. If it had to grow them, spare themes would take a level each in the meantime.
"""

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.grouping.sampler.groups import Groups
from diph_bayes.grouping.sampler.partition import partition_of
from diph_bayes.numerics.jit import Array, Integers

# Only this many of the most frequent nodes are searched, since the table of their meetings is dense.
_CANDIDATES = 300
# The meetings that independence must predict, where none is seen: between a new member and those before it, and between
# the leader and all the rest. Chance would give none with probabilities of e^-3, or 5%, and e^-10.
_LEAST_EXPECTED = 3.0
_SURE_EXPECTED = 10.0
# The share of the sets that a category must cover. With given sizes it is higher, since all strengths are then alike,
# and one strict group would set the level for the rest.
_COVERED = 0.4
_COVERED_BY_SIZE = 0.9


def categories(data: Hypergraph, given_size: bool) -> list[Integers]:
    """From the most frequent node down, each gathers those that meet none of its number, though they should."""
    degrees = data.degrees()
    nodes = np.argsort(-degrees, kind="stable")[:_CANDIDATES]
    columns = data.incidence()[:, nodes]
    counts = degrees[nodes].astype(float)
    met = (columns.T @ columns).toarray()
    free = np.ones(len(nodes), bool)
    found = []
    for leader in range(len(nodes)):
        members = [leader]
        if free[leader]:
            for other in np.flatnonzero(free & (met[leader] == 0)):
                if met[other, members].any():
                    continue
                if counts[other] * counts[members].sum() >= _LEAST_EXPECTED * data.n_edges:
                    members.append(int(other))
        covered = counts[members].sum()
        covers_enough = covered >= (_COVERED_BY_SIZE if given_size else _COVERED) * data.n_edges
        if covers_enough and counts[leader] * (covered - counts[leader]) >= _SURE_EXPECTED * data.n_edges:
            found.append(nodes[members])
            free[members] = False
    return found


def start_with(found: list[Integers], frequency: Array, n_edges: int, given_size: bool) -> tuple[Groups, Array]:
    """The groups, and the log-odds that give each node its frequency under them."""
    slots = np.arange(len(frequency))
    strength = np.ones(len(frequency))
    levels = np.log(frequency / (1 - frequency))
    for members in found:
        none = 1.0 if given_size else max(1 - frequency[members].sum(), 0) + 1 / n_edges
        slots[members] = members[0]
        strength[members] = n_edges / (4 * none)
        levels[members] = np.log(frequency[members] / none)
    nodes = partition_of(slots)
    families = partition_of(np.arange(len(slots)))
    return Groups(nodes, families, strength, np.full(len(slots), 0.5)), levels
