"""Substitutes serve the same occasions, so their loadings are alike. A node's *profile* is its standardised loadings.

This is a nested random-effects model. In standard units, and for each trait, a node's loading is the sum of its
family's part, its group's and its own, with variances `family_share`, `group_share` and the rest of 1. The moves
integrate the first two out, by the chain rule: `ProfileSums` gives the normal predictive law of one more member, given
those admitted so far.

A change of group holds a profile fixed in partially non-centred coordinates (Papaspiliopoulos, Roberts and Sköld 2007),
which `to_noncentred` gives. `log_profile` is the density in those coordinates, so it includes the Jacobian of the move.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array, borrowing, inlined, inner


class Profiles(NamedTuple):
    """`values` (node, trait) are the loadings in standard units, and `effects` (trait, theme) what one unit adds.

    `looseness` (node, trait) is near 1 where only the prior holds a value, and near 0 where the data do.
    """

    values: Array
    effects: Array
    looseness: Array
    family_share: float
    group_share: float


class ProfileSums(NamedTuple):
    """The sufficient statistics of the members admitted so far.

    By group, they are the members' number and summed values. By family, they are the precision and the pull (precision
    times mean) that the members give its part.
    """

    counts: Array
    sums: Array
    precision: Array
    pulls: Array
    family_share: float
    group_share: float


@inner
def new_profile_sums(n_slots: int, n_traits: int, family_share: float, group_share: float) -> ProfileSums:
    by_group = np.zeros((n_slots, n_traits))
    by_family = np.zeros((n_slots, n_traits))
    return ProfileSums(np.zeros(n_slots), by_group, np.zeros(n_slots), by_family, family_share, group_share)


@inlined
def _trust(admitted: ProfileSums, count: float) -> float:
    """The weight of a group's sum as evidence of its family's part."""
    return 1 / (count * admitted.group_share + 1 - admitted.family_share - admitted.group_share)


@borrowing
def admit_profile(admitted: ProfileSums, slot: int, family: int, values: Array) -> None:
    count = admitted.counts[slot]
    sums = admitted.sums[slot]
    pulls = admitted.pulls[family]
    before = _trust(admitted, count)
    after = _trust(admitted, count + 1)
    for trait in range(len(values)):
        pulls[trait] += after * values[trait] + (after - before) * sums[trait]
        sums[trait] += values[trait]
    admitted.precision[family] += after * (count + 1) - before * count
    admitted.counts[slot] = count + 1


@borrowing
def dismiss(admitted: ProfileSums, slot: int, family: int) -> None:
    admitted.counts[slot] = admitted.precision[family] = 0.0
    for trait in range(admitted.sums.shape[1]):
        admitted.sums[slot, trait] = admitted.pulls[family, trait] = 0.0


@inlined
def family_variance(admitted: ProfileSums, family: int) -> float:
    """That of the family's part, given the members. Its mean is this times the family's pull."""
    return admitted.family_share / (1 + admitted.family_share * admitted.precision[family])


@inlined
def group_law(admitted: ProfileSums, slot: int) -> tuple[float, float, float]:
    """The law of the two shared parts together, given the family's: its weight, that of the sums, and the variance."""
    trust = _trust(admitted, admitted.counts[slot])
    own = 1 - admitted.family_share - admitted.group_share
    return own * trust, admitted.group_share * trust, admitted.group_share * own * trust


@borrowing
def predict_profile(admitted: ProfileSums, slot: int, family: int, means: Array) -> float:
    """Write the means of one more member's values, and return their sd."""
    spread = family_variance(admitted, family)
    from_family, from_sums, variance = group_law(admitted, slot)
    for trait in range(len(means)):
        means[trait] = from_family * spread * admitted.pulls[family, trait] + from_sums * admitted.sums[slot, trait]
    return math.sqrt(1 - admitted.family_share - admitted.group_share + variance + from_family**2 * spread)


@borrowing
def to_noncentred(values: Array, looseness: Array, means: Array, sd: float, out: Array) -> None:
    """Write coordinates in which to hold a profile while its law changes, so that a rare node's follows its group."""
    log_sd = math.log(sd)
    for trait in range(len(values)):
        out[trait] = (values[trait] - looseness[trait] * means[trait]) * math.exp(-looseness[trait] * log_sd)


@borrowing
def from_noncentred(held: Array, looseness: Array, means: Array, sd: float, out: Array) -> None:
    """The inverse of `to_noncentred`."""
    log_sd = math.log(sd)
    for trait in range(len(held)):
        out[trait] = held[trait] * math.exp(looseness[trait] * log_sd) + looseness[trait] * means[trait]


@borrowing
def log_profile(values: Array, looseness: Array, means: Array, sd: float) -> float:
    """The log-density of the coordinates that `to_noncentred` gives."""
    total = 0.0
    log_sd = math.log(sd)
    for trait in range(len(values)):
        total -= 0.5 * ((values[trait] - means[trait]) / sd) ** 2 + (1 - looseness[trait]) * log_sd
    return total
