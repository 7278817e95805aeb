"""What each kind of evidence is worth in ordering one data set's rows. No outside label is used."""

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

_EXAMPLES = 400
# Each share is drawn towards having no worth by this many examples.
_DOUBT = 5
# The share of first answers that meet and do not repel: medicines lie below this range, and the shops above it.
_MEETING_SHARES = 0.3, 0.45
# How often proven pairs have more alike names than strangers do: chance gives the first, and the benchmarks the second.
_NAMESAKE_SHARES = 0.5, 0.7
_LEAST_OF_NAMES = 0.25


class Worth(NamedTuple):
    """Each runs from 0 to 1."""

    sets: float
    customers: float
    names: float


def learn_worth(
    posterior: Posterior, claims: Claims, sets: SharedSets, customers: SharedCustomers | None, names: LikeNames | None
) -> Worth:
    measured = ~vague_nodes(posterior.draws)
    nodes = np.flatnonzero(measured)
    nodes = nodes[np.argsort(-posterior.draws.hypergraph.degrees()[nodes], kind="stable")]
    nodes = nodes[:: max(1, -(-len(nodes) // _EXAMPLES))]
    first, second = _first_answers(posterior, nodes, measured)
    rivals = posterior.avoidance(first, second).mean(axis=0) > 1 - 1 / TOLERANCE

    # In a shop, the model's first answers often meet more than by chance. Among medicines they avoid each other.
    alongside = np.count_nonzero((sets.excess(first, second) > 2) & ~rivals)
    of_sets = _ramp(alongside / (alongside + rivals.sum() + _DOUBT), *_MEETING_SHARES)

    of_customers = 0.0
    if customers is not None:
        # Where sets do not count, people may still switch between rivals. With one set each, they only repeat the sets.
        switched = np.count_nonzero(claims.switched_between(*claims.proven_pairs()))
        of_customers = max(of_sets, switched / (switched + _DOUBT)) * min(2 * customers.share_returning, 1)

    of_names = 0.0 if names is None else _worth_of_names(names, *claims.proven_pairs())
    return Worth(of_sets, of_customers, of_names)


def _ramp(value: float, low: float, high: float) -> float:
    return float(np.clip((value - low) / (high - low), 0, 1))


def _by_model(posterior: Posterior, first: Integers, second: Integers) -> Array:
    return (posterior.overlap(first, second) + AVOIDANCE_WEIGHT * posterior.avoidance(first, second)).mean(axis=0)


def _first_answers(posterior: Posterior, nodes: Integers, measured: np.ndarray) -> tuple[Integers, Integers]:
    """By the model alone, among the well-measured."""
    rivals = posterior.rivals_of(nodes)
    first = np.r_[nodes, nodes[rivals.row]]
    second = np.r_[posterior.candidates(nodes, measured, 1).ravel(), rivals.col]
    kept = (second >= 0) & measured[second] & (first != second)
    first, second = first[kept], second[kept]
    order = np.lexsort((-_by_model(posterior, first, second), first))
    best = order[np.unique(first[order], return_index=True)[1]]
    return first[best], second[best]


def _worth_of_names(names: LikeNames, first: Integers, second: Integers) -> float:
    """By whether pairs that pass a test are spelt alike. Evidence too weak to pass any cannot count against names."""
    own = names.strength(first, second)
    strangers = names.strength(first, np.roll(second, len(second) // 2))
    share = (np.count_nonzero(own > strangers) + _DOUBT) / (np.count_nonzero(own != strangers) + _DOUBT)
    return max(_LEAST_OF_NAMES, _ramp(share, *_NAMESAKE_SHARES))
