"""How far each kind of evidence can be relied on to order one data set's rows. No outside label is used."""

from typing import NamedTuple

import numpy as np

from diph_bayes.evidence.claims import Claims
from diph_bayes.evidence.customers import SharedCustomers
from diph_bayes.evidence.names import LikeNames
from diph_bayes.evidence.posterior import Posterior
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.grouping.summaries.alternatives import AVOIDANCE_WEIGHT, vague_nodes
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.significance import TOLERANCE

# A share of this many nodes has an error of 2.5 points at most.
_EXAMPLES = 400
# Each share is drawn towards zero by this many examples.
_DOUBT = 5
# The share of first answers that meet and do not repel: medicines lie below this range, and the shops above it.
_MEETING_SHARES = 0.3, 0.45
# How often proven pairs have more alike names than strangers do: chance gives the first, and the benchmarks the second.
_NAMESAKE_SHARES = 0.5, 0.7
# Names that seem to mean nothing still break ties.
_LEAST_OF_NAMES = 0.25
# In standard errors. This only counts examples, and makes no claim of any one.
_CLEAR_EXCESS = 2
# Customers count in full once this share of the sets are of those who return.
_MOSTLY_RETURNING = 0.5


class Reliability(NamedTuple):
    """Each runs from 0 to 1."""

    sets: float
    customers: float
    names: float


def learn_reliability(
    posterior: Posterior, claims: Claims, sets: SharedSets, customers: SharedCustomers | None, names: LikeNames | None
) -> Reliability:
    measured = ~vague_nodes(posterior.draws)
    nodes = np.flatnonzero(measured)
    nodes = nodes[np.argsort(-posterior.draws.hypergraph.degrees()[nodes], kind="stable")]
    nodes = nodes[:: max(1, -(-len(nodes) // _EXAMPLES))]
    first, second = _first_answers(posterior, nodes, measured)
    repel = posterior.avoidance(first, second).mean(axis=0) > 1 - 1 / TOLERANCE

    # In a shop, the model's first answers often meet more than by chance. Among medicines they avoid each other.
    alongside = np.count_nonzero((sets.excess(first, second) > _CLEAR_EXCESS) & ~repel)
    of_sets = _ramp(alongside / (alongside + repel.sum() + _DOUBT), *_MEETING_SHARES)

    of_customers = 0.0
    if customers is not None:
        # Where sets do not count, people may still switch. With one set each, they only repeat the sets.
        switched = np.count_nonzero(claims.switched_between(*claims.proven_pairs()))
        returning = min(customers.share_returning / _MOSTLY_RETURNING, 1)
        of_customers = max(of_sets, switched / (switched + _DOUBT)) * returning

    of_names = 0.0 if names is None else _reliability_of_names(names, *claims.proven_pairs())
    return Reliability(of_sets, of_customers, of_names)


def _ramp(value: float, low: float, high: float) -> float:
    return float(np.clip((value - low) / (high - low), 0, 1))


def _by_model(posterior: Posterior, first: Integers, second: Integers) -> Array:
    return (posterior.overlap(first, second) + AVOIDANCE_WEIGHT * posterior.avoidance(first, second)).mean(axis=0)


def _first_answers(posterior: Posterior, nodes: Integers, measured: np.ndarray) -> tuple[Integers, Integers]:
    """By the model alone, among the well-measured."""
    mates = posterior.group_mates_of(nodes)
    first = np.r_[nodes, nodes[mates.row]]
    second = np.r_[posterior.candidates(nodes, measured, 1).ravel(), mates.col]
    kept = (second >= 0) & measured[second] & (first != second)
    first, second = first[kept], second[kept]
    order = np.lexsort((-_by_model(posterior, first, second), first))
    best = order[np.unique(first[order], return_index=True)[1]]
    return first[best], second[best]


def _reliability_of_names(names: LikeNames, first: Integers, second: Integers) -> float:
    """By whether pairs that pass a test are spelt alike. Evidence too weak to pass any cannot count against names."""
    own = names.strength(first, second)
    strangers = names.strength(first, np.roll(second, len(second) // 2))
    share = (np.count_nonzero(own > strangers) + _DOUBT) / (np.count_nonzero(own != strangers) + _DOUBT)
    return max(_LEAST_OF_NAMES, _ramp(share, *_NAMESAKE_SHARES))
