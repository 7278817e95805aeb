"""What is left of avoidance once the spread of sizes is counted.

A spread makes every pair meet more often, and avoidance is what repulsion takes off that. If some nodes follow a set's
size less than others do, a fit can spend an axis on cancelling the spread for them. Their avoidance is then high,
though they meet as often as chance would have it. The *net* avoidance, `1 - P(i and j) / (P(i) P(j))` at equal
covariates, is not.
"""

from collections.abc import Sequence

import numpy as np

from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.paper.regression.averages import log_scales, marginal_factors, pair_sums, typical_rows
from diph_bayes.paper.regression.likelihood.rows import Rows
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import Sets

# The caution looks at the pairs of this many of the commonest nodes.
_PAIRED_NODES = 60
# It is given if over this share of them have an avoidance above one half, and yet no net avoidance. That needs a spread
# that doubles their meetings, so a mild spread never raises it.
_MOST_CANCELLED = 0.02
_CLEAR_AVOIDANCE = 0.5


def net_avoidances(points: Sequence[Parameters], rows: Rows, nodes: Integers) -> Array:
    """(node, node), from the mean meetings over these draws. It is zero for a pair that meets more than by chance."""
    chosen, weights = typical_rows(rows)
    met = np.zeros((len(nodes), len(nodes)))
    by_chance = np.zeros(met.shape)
    for point in points:
        inclusion = np.zeros((len(chosen), len(nodes)))
        for log_scale, weight in zip(*log_scales(point.spread)):
            chances, factors = (each[:, nodes] for each in marginal_factors(point, rows, chosen, log_scale))
            together, prevented = pair_sums(chances, factors, weights)
            met += weight * (together - prevented)
            inclusion += weight * chances
        by_chance += (inclusion.T * weights) @ inclusion
    return np.asarray(np.clip(by_chance - met, 0, None) / np.maximum(by_chance, 1e-300))


def cancelled_spread(point: Parameters, sets: Sets) -> str | None:
    """A caution, if repulsion has been spent on cancelling the spread."""
    if not (point.spread and point.shares.any()):
        return None
    data = sets.hypergraph
    nodes = np.argsort(-data.degrees(), kind="stable")[:_PAIRED_NODES]
    gross = np.triu(net_avoidances([point._replace(spread=0.0)], sets.rows, nodes), 1)
    cancelled = np.where(net_avoidances([point], sets.rows, nodes) == 0, gross, 0.0)
    count = int(np.sum(cancelled > _CLEAR_AVOIDANCE))
    if count <= _MOST_CANCELLED * len(nodes) * (len(nodes) - 1) / 2:
        return None
    first, second = (data.nodes[nodes[at]] for at in np.unravel_index(np.argmax(cancelled), cancelled.shape))
    return (
        f"Much of the repulsion only cancels the spread of sizes: {count:,} pairs, such as {first} and {second}, have"
        f" an avoidance above 0.5 and yet meet at least as often as by chance. That does not make them substitutes."
        " Read the column net_avoidance, or fit without size_spread."
    )
