"""The deterministic part of a proposal, which moves a node's popularities along with its group.

Joining a group makes a node rarer, and draws its profile to the group's. With the log-odds held fixed, such a proposal
would seldom be accepted. So a move also shifts them: to keep the node's frequency where a theme's edges pin them, and
with its level and profile where only the prior does.

A shift depends on nothing that it changes, so it is a translation, with a Jacobian of 1. It is linear in the change
that is asked for, so the reverse move undoes it. The Metropolis-Hastings ratio then needs only the change in the
density.
"""

from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.sampler.groups import log_normal
from diph_bayes.grouping.sampler.hierarchy import Hierarchy
from diph_bayes.grouping.sampler.profiles import Profiles
from diph_bayes.grouping.sampler.state import LOG_ODDS_LIMIT, Cells
from diph_bayes.numerics.jit import Array, borrowing, compiled, inner
from diph_bayes.numerics.vector_math import dot, exponentiate, fill

# A cell's information is about its count. That is blended with the count at the node's overall frequency, since a zero
# in a large theme is informative too. Like the next figure, these affect only the acceptance rate.
_OWN_COUNT_SHARE = 0.8
_USUAL_COUNT_SHARE = 0.2
# A typical prior variance of a profile given its group. By default it runs from 0.5 in a large group to 1 when alone.
_PROFILE_VARIANCE = 0.7


class Mobility(NamedTuple):
    """What a shift needs. `pinned` (node, theme) is the share of a cell's precision that the data give."""

    pinned: Array
    level: Array
    level_mean: float
    level_sd: float
    profiles: Profiles


class Shift(NamedTuple):
    """A change in a node's log-odds and their centres, and its new `level` (one number) and `profile`."""

    log_odds: Array
    centre: Array
    level: Array
    profile: Array


@inner
def new_shift(n_themes: int, n_traits: int) -> Shift:
    return Shift(np.zeros(n_themes), np.zeros(n_themes), np.zeros(1), np.zeros(n_traits))


@compiled
def _pinned(cells: Cells, frequency: Array) -> tuple[Array, Array]:
    """The share of each cell's precision that the data give, and the precision with which they hold its centre."""
    pinned = np.empty(cells.odds.shape)
    centre_precision = np.empty(cells.odds.shape)
    for node in range(len(pinned)):
        for k in range(pinned.shape[1]):
            usual = _USUAL_COUNT_SHARE * frequency[node] * cells.edges[k]
            information = _OWN_COUNT_SHARE * cells.counts[node, k] + usual + 1e-9
            pinned[node, k] = information / (information + cells.precision[node, k])
            centre_precision[node, k] = pinned[node, k] * cells.precision[node, k]
    return pinned, centre_precision


def mobility_of(cells: Cells, hierarchy: Hierarchy, frequency: Array, shares: tuple[float, float]) -> Mobility:
    """The moves change its `level` and `profiles.values`, which `settle` then writes back."""
    pinned, centre_precision = _pinned(cells, frequency)
    sds = hierarchy.precisions[:, None] ** -0.5
    effects = hierarchy.traits[1:] * sds[1:]
    # What a trait does to all of a node's themes alike, its level can undo.
    confounded = (centre_precision @ effects.T) ** 2 / centre_precision.sum(axis=1, keepdims=True)
    information = centre_precision @ (effects**2).T - confounded
    values = np.ascontiguousarray(((hierarchy.loadings - hierarchy.means[:, None]) / sds)[1:].T)
    looseness = 1 / (1 + _PROFILE_VARIANCE * np.maximum(information, 0))
    profiles = Profiles(values, effects, looseness, *shares)
    return Mobility(pinned, hierarchy.loadings[0].copy(), float(hierarchy.means[0]), float(sds[0, 0]), profiles)


def settle(mobility: Mobility, hierarchy: Hierarchy) -> None:
    hierarchy.loadings[0] = mobility.level
    hierarchy.loadings[1:] = (hierarchy.means[1:] + mobility.profiles.values * hierarchy.precisions[1:] ** -0.5).T


@borrowing
def plan_shift(mobility: Mobility, node: int, extra: float, shift: Shift) -> None:
    """Given the wanted change of log-odds and the new profile, fill in the rest. `extra` raises the level further."""
    wanted = shift.log_odds
    centre = shift.centre
    pinned = mobility.pinned[node]
    values = mobility.profiles.values[node]
    fill(centre, 1.0)
    total = dot(pinned, centre)
    fill(centre, 0.0)
    for trait in range(len(values)):
        step = shift.profile[trait] - values[trait]
        effect = mobility.profiles.effects[trait]
        if step:
            for k in range(len(centre)):
                centre[k] += step * effect[k]
    level = (dot(pinned, wanted) - dot(pinned, centre)) / total
    for k in range(len(wanted)):
        wanted[k] = centre[k] + level + extra + pinned[k] * (wanted[k] - centre[k] - level)
    for k in range(len(wanted)):
        centre[k] += level + extra
    shift.level[0] = mobility.level[node] + level + extra


@borrowing
def shift_gain(cells: Cells, mobility: Mobility, node: int, shift: Shift, work: Array) -> float:
    """What a shift adds to the log-density, but for the normalisers and the profile's prior."""
    log_odds = cells.log_odds[node]
    centre = cells.centre[node]
    outside = 0
    for k in range(len(work)):
        step = shift.log_odds[k] - shift.centre[k]
        work[k] = step * (log_odds[k] - centre[k] + step / 2)
        outside += not abs(log_odds[k] + shift.log_odds[k]) < LOG_ODDS_LIMIT
    gain = dot(cells.counts[node], shift.log_odds) - dot(cells.precision[node], work)
    gain += log_normal(shift.level[0], mobility.level_mean, mobility.level_sd)
    return -np.inf if outside else gain - log_normal(mobility.level[node], mobility.level_mean, mobility.level_sd)


@borrowing
def apply_shift(cells: Cells, mobility: Mobility, node: int, shift: Shift) -> None:
    log_odds = cells.log_odds[node]
    centre = cells.centre[node]
    for k in range(len(log_odds)):
        log_odds[k] += shift.log_odds[k]
        centre[k] += shift.centre[k]
    exponentiate(log_odds, cells.odds[node])
    mobility.level[node] = shift.level[0]
    for trait, value in enumerate(shift.profile):
        mobility.profiles.values[node, trait] = value
