"""Rivals serve the same occasions, so their loadings are alike.

In standard units, and for each trait, a node's loading is the sum of its family's part, its group's and its own, with
variances `family_share`, `group_share` and the rest of 1. The moves integrate the first two out, by the chain rule: a
`Company` gives the normal law of one more member, given those admitted so far.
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


class Company(NamedTuple):
    """By group, the members and their summed values. By family, the precision and pull that they give its part."""

    counts: Array
    sums: Array
    precision: Array
    pulls: Array
    family_share: float
    group_share: float


@inner
def new_company(n_slots: int, n_traits: int, family_share: float, group_share: float) -> Company:
    by_group = np.zeros((n_slots, n_traits))
    by_family = np.zeros((n_slots, n_traits))
    return Company(np.zeros(n_slots), by_group, np.zeros(n_slots), by_family, family_share, group_share)


@inlined
def _trust(company: Company, count: float) -> float:
    """The weight of a group's sum as evidence of its family's part."""
    return 1 / (count * company.group_share + 1 - company.family_share - company.group_share)


@borrowing
def admit_profile(company: Company, slot: int, family: int, values: Array) -> None:
    count = company.counts[slot]
    sums = company.sums[slot]
    pulls = company.pulls[family]
    before = _trust(company, count)
    after = _trust(company, count + 1)
    for trait in range(len(values)):
        pulls[trait] += after * values[trait] + (after - before) * sums[trait]
        sums[trait] += values[trait]
    company.precision[family] += after * (count + 1) - before * count
    company.counts[slot] = count + 1


@borrowing
def dismiss(company: Company, slot: int, family: int) -> None:
    company.counts[slot] = company.precision[family] = 0.0
    for trait in range(company.sums.shape[1]):
        company.sums[slot, trait] = company.pulls[family, trait] = 0.0


@inlined
def family_variance(company: Company, family: int) -> float:
    """That of the family's part, given the members. Its mean is this times the family's pull."""
    return company.family_share / (1 + company.family_share * company.precision[family])


@inlined
def group_law(company: Company, slot: int) -> tuple[float, float, float]:
    """The law of the two shared parts together, given the family's: its weight, that of the sums, and the variance."""
    trust = _trust(company, company.counts[slot])
    own = 1 - company.family_share - company.group_share
    return own * trust, company.group_share * trust, company.group_share * own * trust


@borrowing
def predict_profile(company: Company, slot: int, family: int, means: Array) -> float:
    """Write the means of one more member's values, and return their sd."""
    spread = family_variance(company, family)
    from_family, from_sums, variance = group_law(company, slot)
    for trait in range(len(means)):
        means[trait] = from_family * spread * company.pulls[family, trait] + from_sums * company.sums[slot, trait]
    return math.sqrt(1 - company.family_share - company.group_share + variance + from_family**2 * spread)


@borrowing
def loosen(values: Array, looseness: Array, means: Array, sd: float, out: Array) -> None:
    """Write coordinates in which to hold a profile while its law changes, so that a rare node's follows its group."""
    log_sd = math.log(sd)
    for trait in range(len(values)):
        out[trait] = (values[trait] - looseness[trait] * means[trait]) * math.exp(-looseness[trait] * log_sd)


@borrowing
def tighten(held: Array, looseness: Array, means: Array, sd: float, out: Array) -> None:
    """The inverse of `loosen`."""
    log_sd = math.log(sd)
    for trait in range(len(held)):
        out[trait] = held[trait] * math.exp(looseness[trait] * log_sd) + looseness[trait] * means[trait]


@borrowing
def log_profile(values: Array, looseness: Array, means: Array, sd: float) -> float:
    """The log-density of the coordinates that `loosen` gives."""
    total = 0.0
    log_sd = math.log(sd)
    for trait in range(len(values)):
        total -= 0.5 * ((values[trait] - means[trait]) / sd) ** 2 + (1 - looseness[trait]) * log_sd
    return total
