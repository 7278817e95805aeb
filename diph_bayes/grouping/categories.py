"""A chain's first groups: items that never meet and between them cover most sets, as the levels of a category do.

Such a group needs extreme strengths. If it had to grow them, spare themes would take a level each in the meantime.
"""

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.grouping.sampler.groups import Groups
from diph_bayes.grouping.sampler.partition import partition_of
from diph_bayes.numerics.jit import Array, Integers

_CANDIDATES = 300
_LEAST_DUE = 3.0
_SURE_DUE = 10.0
# With given sizes all strengths are alike, so one strict group would set the level for the rest.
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
                if not met[other, members].any() and counts[other] * counts[members].sum() >= _LEAST_DUE * data.n_edges:
                    members.append(int(other))
        covered = counts[members].sum()
        if (
            covered >= (_COVERED_BY_SIZE if given_size else _COVERED) * data.n_edges
            and counts[leader] * (covered - counts[leader]) >= _SURE_DUE * data.n_edges
        ):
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
