"""What each kind of evidence is worth in one data set, as its well-measured nodes show. No outside label is used."""

from typing import NamedTuple

import numpy as np

from diph_bayes.evidence.customers import SharedCustomers
from diph_bayes.evidence.names import LikeNames
from diph_bayes.evidence.posterior import Posterior
from diph_bayes.evidence.sets import SharedSets
from diph_bayes.grouping.summaries.alternatives import AVOIDANCE_WEIGHT, vague_nodes
from diph_bayes.numerics.jit import Array, Integers

_EXAMPLES = 400
# Each share is drawn towards having no worth by this many examples.
_DOUBT = 5


class Worth(NamedTuple):
    """Each runs from 0 to 1."""

    sets: float
    customers: float
    names: float


def learn_worth(
    posterior: Posterior, sets: SharedSets, customers: SharedCustomers | None, names: LikeNames | None
) -> Worth:
    measured = ~vague_nodes(posterior.draws)
    nodes = np.flatnonzero(measured)
    nodes = nodes[np.argsort(-posterior.draws.hypergraph.degrees()[nodes], kind="stable")]
    nodes = nodes[:: max(1, -(-len(nodes) // _EXAMPLES))]
    first, second = _first_answers(posterior, nodes, measured)
    rivals = posterior.avoidance(first, second).mean(axis=0) > 0.2

    # In a shop, the model's first answers often meet more than is due. Among medicines they avoid each other.
    alongside = np.count_nonzero((sets.excess(first, second) > 2) & ~rivals)
    of_sets = _ramp(alongside / (alongside + rivals.sum() + _DOUBT), 0.3, 0.45)

    of_customers = 0.0
    if customers is not None:
        # Do people switch between rivals? If each has just one set, customers only repeat the sets.
        switched = np.count_nonzero(customers.excess(first[rivals], second[rivals]) > 0)
        of_customers = max(of_sets, _ramp(switched / (rivals.sum() + _DOUBT), 0.2, 0.4))
        of_customers *= _ramp(customers.share_returning, 0, 0.5)

    of_names = 0.0 if names is None else _worth_of_names(posterior, sets, names, nodes, measured)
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


def _worth_of_names(
    posterior: Posterior, sets: SharedSets, names: LikeNames, nodes: Integers, measured: np.ndarray
) -> float:
    """How often the other evidence prefers a node's nearest name to a stranger. Some worth always remains."""
    namesakes = names.candidates(nodes, measured, 1).ravel()
    strangers = np.roll(nodes, len(nodes) // 2)
    kept = namesakes >= 0
    near, far = (
        _by_model(posterior, nodes[kept], others[kept]) + sets.strength(nodes[kept], others[kept])
        for others in (namesakes, strangers)
    )
    # With few examples, names are taken to mean something.
    return max(0.25, _ramp((np.count_nonzero(near > far) + _DOUBT) / (len(near) + _DOUBT), 0.5, 0.7))
