"""The themes' kernels, by position and unchecked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.grouping.law.any_size import log_normalisers, pick_chances
from diph_bayes.grouping.law.by_size import log_size_sums
from diph_bayes.grouping.law.nesting import Nesting
from diph_bayes.numerics.jit import Array, Integers

# A bisection on a theme's log-scale. It reaches about 16 either way and ends within 1%, and any scale would be valid.
_BISECTION_STEPS = 8.0 * 0.5 ** np.arange(12)


def log_of(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(values)


class Chances(NamedTuple):
    """By theme and node, the marginal kernel K.

    `total` is its diagonal. `K_ij^2` is the product of two nodes' `picked` if they share a group, and of their `shared`
    if they share only a family.
    """

    total: Array
    picked: Array
    shared: Array

    def of(self, nodes: Integers) -> Chances:
        return Chances(*(part[:, nodes] for part in self))


@dataclass(frozen=True, eq=False)
class Kernels:
    """One kernel a theme. The other arrays are by node, and groups and families are numbered below the number of nodes.

    A node in no group has -1 and strength zero, and one in no family -1 and coupling zero.
    """

    alpha: Array
    strength: Array
    group: Integers
    family: Integers | None = None
    coupling: Array | None = None

    @cached_property
    def order(self) -> Integers:
        return np.argsort(self.group, kind="stable")

    @cached_property
    def grouped(self) -> Integers:
        return self.order[np.count_nonzero(self.group < 0) :]

    @cached_property
    def nesting(self) -> Nesting:
        """There, each family goes by the number of one of its groups."""
        family = np.arange(self.group.max(initial=-1) + 1)
        coupling = np.zeros(len(family))
        if self.family is not None and self.coupling is not None and (self.family >= 0).any():
            nested = self.family >= 0
            leaders = np.zeros(self.family.max() + 1, np.int64)
            leaders[self.family[nested]] = self.group[nested]
            family[self.group[nested]] = leaders[self.family[nested]]
            coupling[self.group[nested]] = self.coupling[nested]
        return Nesting(self.group, self.strength, family, coupling)

    @cached_property
    def log_normalisers(self) -> Array:
        return log_normalisers(self.alpha, self.nesting, self.grouped)

    @cached_property
    def log_odds(self) -> Array:
        """(node, theme): the log of the diagonal of L."""
        return np.ascontiguousarray((log_of(self.alpha) + np.log1p(self.strength)).T)

    def with_alpha(self, alpha: Array) -> Kernels:
        other = Kernels(alpha, self.strength, self.group, self.family, self.coupling)
        vars(other).update(order=self.order, grouped=self.grouped, nesting=self.nesting)
        return other

    def with_kin(self, chosen: np.ndarray) -> np.ndarray:
        """A mask of nodes, widened to all who share a group or a family with one of them."""
        family = np.append(self.nesting.family, -1)[self.group]
        return np.asarray(chosen | np.isin(family, family[chosen & (family >= 0)]))

    def among(self, chosen: np.ndarray) -> Kernels:
        """For a mask that cuts no family, so that these nodes keep their chances."""
        if chosen.all():
            return self
        family = None if self.family is None else compact(self.family[chosen])
        coupling = None if self.coupling is None else self.coupling[chosen]
        alpha = np.compress(chosen, self.alpha, axis=1)
        return Kernels(alpha, self.strength[chosen], compact(self.group[chosen]), family, coupling)

    def log_size_sums(self, largest: int) -> Array:
        return log_size_sums(self.alpha, self.nesting, self.walk, largest)

    @cached_property
    def walk(self) -> Integers:
        """The nodes in order of family and group."""
        return np.lexsort((self.group, np.append(self.nesting.family, -1)[self.group]))

    def chances(self) -> Chances:
        return Chances(*pick_chances(self.alpha, self.nesting, self.grouped))

    def scaled_to(self, size: float) -> Kernels:
        """Each theme scaled to about this mean size. With given sizes that changes nothing, but fixes a free scale."""
        log_scales = np.log(size / (self.alpha @ (1 + self.strength)))
        for step in _BISECTION_STEPS:
            scaled = self.with_alpha(self.alpha * np.exp(log_scales)[:, None])
            log_scales += np.where(scaled.chances().total.sum(axis=1) < size, step, -step)
        return scaled

    def beside(self, sets: csr_array) -> tuple[Array, Array, Array]:
        """For each set: the log of its groups' factor of `det L`, and what it leaves of each group's two parts.

        The parts are the group's own, `1 - coupling`, and its family's. A last column serves group -1.
        """
        family = np.append(self.nesting.family, len(self.nesting.family))
        coupling = np.append(self.nesting.coupling, 0)
        columns = np.where(self.group < 0, len(family) - 1, self.group)
        strengths = csr_array((self.strength, columns, np.arange(len(columns) + 1)), (len(columns), len(family)))
        sums = (sets @ strengths).toarray()
        own = 1 + (1 - coupling) * sums
        shared = 1 + (coupling * sums / own) @ csr_array((np.ones(len(family)), family, np.arange(len(family) + 1)))
        log_factors = np.log(own).sum(axis=1) + np.log(shared).sum(axis=1)
        return log_factors, (1 - coupling) / own, coupling / (own**2 * shared[:, family])

    def given(self, members: Sequence[int]) -> tuple[Array, Kernels]:
        """Each theme's `log det L` over `members`, and the kernels of the rest of an edge that holds them."""
        members = list(members)
        if not members:
            return np.zeros(len(self.alpha)), self
        held = csr_array((np.ones(len(members)), members, [0, len(members)]), (1, len(self.group)))
        log_factor, own, shared = (each[0] for each in self.beside(held))
        alpha = self.alpha.copy()
        left = (own + shared)[self.group]
        alpha[:, members] = 0
        rest = Kernels(alpha, self.strength * left, self.group, self.family, shared[self.group] / left)
        vars(rest).update(order=self.order, grouped=self.grouped)
        return log_of(self.alpha[:, members]).sum(axis=1) + log_factor, rest


def compact(numbers: Integers) -> Integers:
    """Numbered from 0 without gaps, and -1 left alone."""
    return np.unique(np.append(numbers, -1), return_inverse=True)[1][:-1] - 1
