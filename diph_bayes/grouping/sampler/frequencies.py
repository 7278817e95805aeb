"""The log-odds at which some nodes would have about their counted frequencies, under given groups and families.

This is moment matching, by Newton's method. A move of whole groups shifts the log-odds by the difference between two
such fits, for the new grouping and for the old. A fit never reads the log-odds, so the shift is a translation that the
reverse move undoes exactly. An error here therefore lowers the acceptance rate, and cannot bias the chain.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.sampler.state import Cells
from diph_bayes.numerics.jit import Array, Integers, borrowing, inlined, inner
from diph_bayes.numerics.vector_math import fill, log

# Each theme's frequencies are shrunk to the overall ones by this many edges, so that a count of zero has log-odds.
_PSEUDO_EDGES = 8.0
# Fixed numbers of iterations, since a closer fit would cost time and gain only a little acceptance.
_NEWTON_STEPS = 4
_OCCUPANCY_STEPS = 8


class Fitting(NamedTuple):
    """A node's frequency in a theme is `(counts + its pseudo-count) * unit`. The rest is scratch, by member or theme.

    `leader` is the first member of each member's group, whose row of `shields` and `picked` stands for the group.
    """

    counts: Array
    pseudo_counts: Array
    unit: Array
    frequency: Array
    shields: Array
    picked: Array
    odds: Array
    leader: Integers
    listed: Integers
    no_pick: Array
    value: Array
    gradient: Array


@inner
def new_fitting(cells: Cells, frequency: Array, nonempty: bool, most: int) -> Fitting:
    n_themes = len(cells.edges)
    unit = np.empty(n_themes)
    sizes = np.zeros(n_themes)
    for node in range(len(frequency)):
        for k in range(n_themes):
            sizes[k] += cells.counts[node, k] + _PSEUDO_EDGES * frequency[node]
    for k in range(n_themes):
        unit[k] = 1 / (cells.edges[k] + _PSEUDO_EDGES)
        occupied = 1.0
        # Frequencies are lower among all edges, the barred empty ones too, as for a Poisson size.
        if nonempty:
            for _ in range(_OCCUPANCY_STEPS):
                occupied = 1 - math.exp(-sizes[k] * unit[k] * occupied)
        unit[k] *= occupied
    shape = most, n_themes
    by_theme = np.empty(n_themes), np.empty(n_themes), np.empty(n_themes)
    by_member = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(most)
    lists = np.empty(most, np.int64), np.empty(most, np.int64)
    return Fitting(cells.counts, _PSEUDO_EDGES * frequency, unit, *by_member, *lists, *by_theme)


@inlined
def _own_chance(frequency: float, boost: float) -> tuple[float, float]:
    """The p at which `p + (1 - p) boost p` is the frequency, and the square root that this takes."""
    root = math.sqrt((1 + boost) ** 2 - 4 * boost * frequency)
    return 2 * frequency / (1 + boost + root), root


@borrowing
def _solve(fitting: Fitting, frequencies: Array, strengths: Array, listed: Integers, no_pick: Array) -> None:
    """The chance that the listed substitutes add no pick, by Newton's method."""
    value = fitting.value
    gradient = fitting.gradient
    fill(no_pick, 1.0)
    for at in listed:
        frequency = frequencies[at]
        for k in range(len(no_pick)):
            no_pick[k] -= frequency[k]
    for k in range(len(no_pick)):
        no_pick[k] = max(no_pick[k], 0.0)
    for _ in range(_NEWTON_STEPS):
        fill(value, 1.0)
        fill(gradient, 1.0)
        for at in listed:
            strength = strengths[at]
            frequency = frequencies[at]
            for k in range(len(no_pick)):
                boost = strength * no_pick[k]
                own, root = _own_chance(frequency[k], boost)
                value[k] += strength * own
                gradient[k] += strength * own * (1 - boost * (1 - own) / root)
        for k in range(len(no_pick)):
            no_pick[k] += (1 - no_pick[k] * value[k]) / gradient[k]


@borrowing
def add_fitted_log_odds(
    fitting: Fitting,
    members: Integers,
    slots: Integers,
    families: Integers,
    couplings: Array,
    strengths: Array,
    sign: float,
    out: Array,
) -> None:
    """Solve each group as if it were alone, and then each family, whose groups are to it as nodes are to a group."""
    count = len(members)
    leader = fitting.leader
    listed = fitting.listed
    no_pick = fitting.no_pick
    for at, node in enumerate(members):
        frequency = fitting.frequency[at]
        counts = fitting.counts[node]
        pseudo = fitting.pseudo_counts[node]
        for k in range(len(no_pick)):
            frequency[k] = (counts[k] + pseudo) * fitting.unit[k]
        leader[at] = 0
        while slots[leader[at]] != slots[at]:
            leader[at] += 1
    for first in range(count):
        found = 0
        for at in range(first, count):
            listed[found] = at
            found = found + (leader[at] == first)
        if found:
            shield = fitting.shields[first]
            picked = fitting.picked[first]
            _solve(fitting, fitting.frequency, strengths, listed[:found], shield)
            fitting.odds[first] = couplings[first] / (1 - couplings[first])
            for k in range(len(shield)):
                picked[k] = 1 - shield[k]
    for first in range(count):
        found = 0
        if leader[first] == first:
            for at in range(count):
                if leader[at] == at and families[at] == families[first]:
                    listed[found] = at
                    found += 1
        if found < 2 or listed[0] != first:
            continue
        _solve(fitting, fitting.picked, fitting.odds, listed[:found], no_pick)
        for at in listed[:found]:
            shield = fitting.shields[at]
            picked = fitting.picked[at]
            odds = fitting.odds[at]
            apart = 1 - couplings[at]
            for k in range(len(shield)):
                own = _own_chance(picked[k], odds * no_pick[k])[0]
                shield[k] = apart * (1 - own) * (1 + (1 - own) * odds * no_pick[k])
    for at in range(count):
        strength = strengths[at]
        frequency = fitting.frequency[at]
        shield = fitting.shields[leader[at]]
        total = out[at]
        for k in range(len(total)):
            own = _own_chance(frequency[k], strength * shield[k])[0]
            total[k] += sign * log((1 + strength) * own / (1 - own))
