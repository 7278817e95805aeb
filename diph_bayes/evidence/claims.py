"""The three tests on which a row's `likely` and `relation` rest. docs/alternatives.md has the method.

They share a false discovery rate of 5%, each over all the pairs that it could have passed. So neither the nodes that
are asked about nor those that may be offered change any verdict.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.special import gammaincinv, ndtri
from scipy.stats import binom

from diph_bayes.evidence.customers import CustomerMixes, SharedCustomers
from diph_bayes.evidence.posterior import Posterior
from diph_bayes.evidence.predictions import predicted_meetings
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.significance import (
    ERROR_RATE,
    TOLERANCE,
    chance_of_so_few,
    chance_of_so_many,
    discovery_threshold,
)

# A count cannot fall far below its mean, as it can rise above it, so the test of avoidance gets most of the rate.
_RATE_OF_AVOIDANCE = 0.6 * ERROR_RATE
# For the second look at pairs that avoid one third node, which finds the rarer pairs of a group.
_RATE_WITHIN_CLASSES = 0.2 * ERROR_RATE
# For shared sets, and again for shared customers.
_RATE_OF_EXCESS = 0.1 * ERROR_RATE
# A rarer node could hardly pass, and a long tail of them would raise the bar for all the others.
_FEWEST_SETS = 10
# Two nodes could not pass for avoiding each other with fewer predicted meetings, so they need not raise the bar either.
_FEWEST_PREDICTED = 5
# Beyond this many nodes, an even sample of them stands for all in what is learned of the data set.
_SAMPLED_NODES = 400
# A hidden cause that the themes missed lifts many nodes together. What this many partners share is put down to one.
_CROWD = 8

# For some pairs: what they share, what is predicted, and the dispersion.
Counts = Callable[[Integers, Integers], tuple[Array, Array, Array]]


def _n_partners(shop: Integers, tested: np.ndarray) -> Array:
    """For each node, the others that it is tested with."""
    return np.asarray(np.bincount(shop, tested)[shop] - tested)


def _avoiding_pairs(posterior: Posterior, sets: SharedSets) -> csr_array:
    """The pairs that meet less than is predicted.

    Only those that the model has missing a fifth of their meetings are tried, but all that could have are counted.
    """
    draws = posterior.draws
    repel = posterior.avoidances[:, 1:].mean(axis=0) > 1 - 1 / TOLERANCE
    first, second = posterior.first[repel], posterior.second[repel]
    predicted = predicted_meetings(posterior, first, second)
    loyalty = draws.confounders.dispersion(first, second, predicted.low)
    p_values = chance_of_so_few(sets.met(first, second), predicted.low, loyalty, predicted.doubt)
    p_values[predicted.low < _FEWEST_PREDICTED] = 1
    n_pairs = max(posterior.n_pairs_expecting(_FEWEST_PREDICTED), len(p_values))
    passed = p_values <= discovery_threshold(p_values, n_pairs, _RATE_OF_AVOIDANCE)

    def both_ways(chosen: np.ndarray) -> csr_array:
        found = csr_array((np.ones(chosen.sum(), bool), (first[chosen], second[chosen])), 2 * (len(draws.nodes),))
        return found + found.T

    if passed.any():
        # Pairs that avoid the same third node are few, and chosen without their own meetings, so their bar is lower.
        classmates = both_ways(passed) @ both_ways(passed)
        tried = classmates[first, second]
        threshold = discovery_threshold(p_values[tried], triu(classmates, 1).nnz, _RATE_WITHIN_CLASSES)
        passed |= tried & (p_values <= threshold)
    return both_ways(passed)


class ExcessTest:
    """Do two nodes share more sets, or more customers, than is predicted, and than either does with its crowd?"""

    def __init__(self, source: SharedSets, counts: Counts, tested: np.ndarray, shop: Integers, sample: Integers):
        self._source = source
        self._counts = counts
        self._tested = tested
        self._n_partners = _n_partners(shop, tested)
        self._crowd_lift = np.full(len(tested), np.nan)
        first, second = self._partners(sample)
        n_sampled = self._n_partners[sample].sum()
        p_values = self._p_values(first, second, _RATE_OF_EXCESS * len(first) / max(n_sampled, 1))
        bonferroni = _RATE_OF_EXCESS / max(self._n_partners[tested].sum() / 2, 1)
        self._threshold = max(discovery_threshold(p_values, n_sampled, _RATE_OF_EXCESS), bonferroni)
        passed = p_values <= self._threshold
        # Each sampled node's partners that pass, the strongest first.
        self.sampled_pairs = first[passed], second[passed]

    def _partners(self, nodes: Integers) -> tuple[Integers, Integers]:
        found = self._source.candidates(nodes, self._tested, 2 * _CROWD)
        return np.repeat(nodes, found.shape[1])[found.ravel() >= 0], found[found >= 0]

    def _crowd(self, nodes: Integers) -> Array:
        """The lift that a crowd of each node's partners surely has, and at least 1."""
        new = np.unique(nodes[np.isnan(self._crowd_lift[nodes])])
        first, second = self._partners(new)
        shared, predicted, dispersion = self._counts(first, second)
        # By chance alone, about a crowd of partners would have a bound above 1.
        level = np.minimum(_CROWD / self._n_partners[first], 0.5)
        bounds = gammaincinv(shared / dispersion, level) * dispersion / np.maximum(predicted, 1e-30)
        order = np.lexsort((-bounds, first))
        last_of_crowd = order[np.arange(len(order)) - np.searchsorted(first, first) == _CROWD - 1]
        self._crowd_lift[new] = 1
        self._crowd_lift[first[last_of_crowd]] = np.fmax(bounds[last_of_crowd], 1)
        return np.asarray(self._crowd_lift[nodes])

    def _p_values(self, first: Integers, second: Integers, largest: float) -> Array:
        """Those above `largest` are not worked out in full, since finding a node's crowd is the dear part."""
        shared, predicted, dispersion = self._counts(first, second)
        p_values = chance_of_so_many(shared, TOLERANCE * predicted, dispersion)
        for nodes in (first, second):
            still_in = p_values <= largest
            crowded = TOLERANCE * predicted[still_in] * self._crowd(nodes[still_in])
            with_crowd = chance_of_so_many(shared[still_in], crowded, dispersion[still_in])
            p_values[still_in] = np.maximum(p_values[still_in], with_crowd)
        return p_values

    @property
    def least_strength(self) -> float:
        """No pair passes with less, since a Poisson tail is never below the normal tail of its deviance."""
        return float(self._source.strength_of(-ndtri(self._threshold)))

    def passes(self, first: Integers, second: Integers, asked: np.ndarray | bool = True) -> np.ndarray:
        """False for the pairs that are not `asked` about."""
        passed = asked & self._tested[first] & self._tested[second]
        # The prediction is never below the plain one, which is cheap and rules most pairs out.
        shared, plain = self._source.counts(first[passed], second[passed])
        passed[passed] = chance_of_so_many(shared, TOLERANCE * plain) <= self._threshold
        passed[passed] = self._p_values(first[passed], second[passed], self._threshold) <= self._threshold
        return np.asarray(passed)


class Claims:
    """The tests, with what they have learned of one result."""

    def __init__(self, posterior: Posterior, sets: SharedSets, customers: SharedCustomers | None) -> None:
        draws = posterior.draws
        self._posterior = posterior
        self._sets = sets
        self._customers = customers
        degrees = draws.hypergraph.degrees()
        self._tested = degrees >= _FEWEST_SETS
        by_count = np.argsort(-degrees, kind="stable")[: np.count_nonzero(self._tested)]
        self._sample = np.sort(by_count[:: max(1, -(-len(by_count) // _SAMPLED_NODES))])
        self._avoiding = _avoiding_pairs(posterior, sets)
        self.has_substitute = np.diff(self._avoiding.indptr) > 0
        self._by_sets = self._excess_test(sets, self._set_counts)
        self._by_customers = None if customers is None else self._excess_test(customers, self._customer_counts)

    def _excess_test(self, source: SharedSets, counts: Counts) -> ExcessTest:
        return ExcessTest(source, counts, self._tested, self._posterior.draws.strata.shops.of_node, self._sample)

    def _set_counts(self, first: Integers, second: Integers) -> tuple[Array, Array, Array]:
        shared, plain = self._sets.counts(first, second)
        predicted = predicted_meetings(self._posterior, first, second)
        return shared, np.maximum(plain, predicted.high), 1 + predicted.doubt * predicted.high

    @cached_property
    def _mixes(self) -> CustomerMixes:
        assert self._customers is not None
        return CustomerMixes(self._posterior, self._customers.bought)

    def _customer_counts(self, first: Integers, second: Integers) -> tuple[Array, Array, Array]:
        assert self._customers is not None
        shared, plain = self._customers.counts(first, second)
        lift = np.maximum(self._mixes.lift(first, second), self._lift_by_place_and_time(first, second))
        return shared, plain * lift, np.ones(len(first))

    def _lift_by_place_and_time(self, first: Integers, second: Integers) -> Array:
        """It is at least 1."""
        confounders = self._posterior.draws.confounders
        by_place = confounders.strata.expected(first, second) / self._sets.plain_expected(first, second)
        return np.asarray(np.maximum(by_place * confounders.calendar_lift(first, second), 1))

    def alongside(self, first: Integers, second: Integers) -> np.ndarray:
        """Whether two nodes meet more than by chance, for their themes or any other reason."""
        shared, plain = self._sets.counts(first, second)
        level = ERROR_RATE / len(self._tested)
        passed = chance_of_so_many(shared, plain) < level
        lift = self._lift_by_place_and_time(first[passed], second[passed])
        passed[passed] = chance_of_so_many(shared[passed], plain[passed] * lift) < level
        return np.asarray(passed)

    @cached_property
    def substitutes_meet(self) -> bool:
        """Whether meeting is evidence here: clearly more nodes are in a class that meets than avoid another.

        Two flavours of one product meet as two complements do. But flavours come in classes, so that a node's two
        strongest partners are partners too.
        """
        first, second = self._by_sets.sampled_pairs
        leading = np.unique(first, return_index=True)[1]
        leading = leading[leading + 1 < len(first)]
        leading = leading[first[leading + 1] == first[leading]]
        in_classes = int(self._by_sets.passes(second[leading], second[leading + 1]).sum())
        with_substitutes = int(np.count_nonzero(self.has_substitute[self._sample]))
        return bool(binom.sf(in_classes - 1, in_classes + with_substitutes, 0.5) < ERROR_RATE)

    def _on_separate_trips(self, first: Integers, second: Integers) -> np.ndarray:
        """Whether the customers who buy both have them together less often than their own trips would give."""
        assert self._customers is not None
        by_customer, all_sets = self._customers.trips
        by_themes = np.minimum(predicted_meetings(self._posterior, first, second).lift, 1)
        by_calendar = np.minimum(self._posterior.draws.confounders.calendar_lift(first, second), 1)
        expected = by_customer.expected(first, second) * by_themes * by_calendar
        return np.asarray(chance_of_so_few(all_sets.met(first, second), expected / TOLERANCE) < _RATE_OF_EXCESS)

    def avoid(self, first: Integers, second: Integers) -> np.ndarray:
        return np.asarray(self._avoiding[first, second]) if len(first) else np.zeros(0, bool)

    def share_sets(self, first: Integers, second: Integers, asked: np.ndarray) -> np.ndarray:
        return self._by_sets.passes(first, second, asked)

    def share_customers(self, first: Integers, second: Integers, asked: np.ndarray) -> np.ndarray:
        if self._by_customers is None:
            return np.zeros(len(first), bool)
        return self._by_customers.passes(first, second, asked)

    def switched_between(self, first: Integers, second: Integers, strength: Array | None = None) -> np.ndarray:
        """Whether two nodes share customers, who buy them on separate trips. Their `strength` there saves work."""
        asked = np.ones(len(first), bool)
        if self._by_customers is not None and strength is not None:
            asked = strength >= self._by_customers.least_strength
        switched = self.share_customers(first, second, asked)
        if switched.any():
            switched[switched] = self._on_separate_trips(first[switched], second[switched])
        return switched

    def proven_pairs(self) -> tuple[Integers, Integers]:
        """Those that avoid each other, and the sampled nodes' that pass another test."""
        found = [self._avoiding.nonzero(), self._by_sets.sampled_pairs]
        if self._by_customers is not None:
            found.append(self._by_customers.sampled_pairs)
        first, second = np.hstack(found).astype(np.int64)
        return first, second
