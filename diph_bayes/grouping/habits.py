"""One customer's habit must not count many times, so the fit keeps about one set for each.

Two sets are *alike* if the cosine of their nodes is 0.6 or more. Strangers' sets are alike by chance too, often
so where nodes are few. A customer is thinned only if their sets are clearly more alike than that, and by the excess.
"""

import numpy as np
from scipy.stats import poisson

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers, compiled
from diph_bayes.results.counts import number_customers

# A higher cosine would miss a usual order with an item or two changed, and a lower one would match more strangers.
_ALIKE = 0.6
# Each set is compared with this many of its customer's at most, and of strangers', so the cost is linear in the sets.
_OWN_SETS = 200
_OTHER_SETS = 500
# A habit needs this many times the expected pairs of alike sets, and a Poisson p-value below the second figure. The
# ratio spares customers with many sets and a slight excess, and the test those with few.
_CLEAR_EXCESS = 2.0
_CHANCE = 0.05


@compiled
def _share_alike(
    indptr: Integers,
    indices: np.ndarray,
    n_nodes: int,
    edges: Integers,
    others: Integers,
    spans: Integers,
    owner: Integers,
) -> Array:
    """For each of `edges`, among its span of `others`. Those with its own `owner` are passed over."""
    shares = np.zeros(len(edges))
    holder = np.full(n_nodes, -1)
    for at, edge in enumerate(edges):
        size = indptr[edge + 1] - indptr[edge]
        for place in range(indptr[edge], indptr[edge + 1]):
            holder[indices[place]] = edge
        compared = 0
        for other in others[spans[at, 0] : spans[at, 1]]:
            if owner[other] != owner[edge]:
                compared += 1
                other_size = indptr[other + 1] - indptr[other]
                needed = _ALIKE**2 * max(size, 1) * max(other_size, 1)
                if min(size, other_size) ** 2 >= needed:
                    shared = 0
                    for place in range(indptr[other], indptr[other + 1]):
                        shared += holder[indices[place]] == edge
                    shares[at] += shared**2 >= needed
        shares[at] = shares[at] / compared if compared else np.nan
    return shares


def counted_sets(data: Hypergraph) -> np.ndarray:
    """Which edges the fit keeps. It does not depend on the seed."""
    if data.customers is None:
        return np.ones(data.n_edges, bool)
    customer = number_customers(data)
    shuffled = np.random.Generator(np.random.SFC64(0)).permutation(data.n_edges)
    by_customer = shuffled[np.argsort(customer[shuffled], kind="stable")]
    n_sets = np.bincount(customer)
    starts = (np.cumsum(n_sets) - n_sets)[customer]
    n_others = n_sets[customer] - 1
    arrays = data.indptr, data.indices, data.n_nodes

    edges = np.arange(data.n_edges)
    spans = np.c_[starts, starts + np.minimum(n_sets[customer], _OWN_SETS)]
    repeats = n_others * np.nan_to_num(_share_alike(*arrays, edges, by_customer, spans, edges))
    asked = np.flatnonzero(np.bincount(customer, repeats)[customer] > 0)
    spans = np.tile([0, _OTHER_SETS], (len(asked), 1))
    by_chance = np.zeros(data.n_edges)
    # With no stranger to compare, every repeat may be chance.
    by_chance[asked] = n_others[asked] * np.nan_to_num(_share_alike(*arrays, asked, shuffled, spans, customer), nan=1)

    pairs, expected = (np.bincount(customer, each) / 2 for each in (repeats, by_chance))
    has_habit = (pairs > _CLEAR_EXCESS * expected) & (poisson.sf(pairs - 1, expected) < _CHANCE)
    weights = np.where(has_habit[customer], np.minimum((1 + by_chance) / (1 + repeats), 1), 1)
    return _by_weight(weights, by_customer, starts)


def _by_weight(weights: Array, by_customer: Integers, starts: Integers) -> np.ndarray:
    """Keep an edge whenever its customer's running weight passes a half, or a half more than a whole number."""
    reached = np.r_[0, np.cumsum(weights[by_customer])]
    before = reached[starts[by_customer]]
    kept = np.empty(len(weights), bool)
    kept[by_customer] = np.floor(reached[1:] - before + 0.5) > np.floor(reached[:-1] - before + 0.5)
    return np.asarray(kept | (weights == 1))
