"""What the compiled moves read and write."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diph_bayes.numerics.jit import Array, Integers

# A proposal beyond this is rejected, so that products of odds stay finite.
LOG_ODDS_LIMIT = 60.0


class Cells(NamedTuple):
    """Each node in each theme, and the prior `log_odds ~ Normal(centre, 1 / precision)`.

    `counts` are the edges of each theme that hold the node, and `totals` (row, theme) those that share each of its
    normalisers. There is one row, unless sizes are given or strata differ in what they offer. `edges` sums the rows.
    """

    log_odds: Array
    odds: Array
    centre: Array
    precision: Array
    counts: Array
    totals: Array
    edges: Array


class Laws(NamedTuple):
    """The priors of the groups, as their hyperparameters now stand.

    The log of a strength follows one of two normal laws, and the logit of a coupling a third. For the rest see
    `groups.log_family_prior`, where a `log_nesting` of -inf rules families out.
    """

    strength_mean: float
    strength_sd: float
    strict_share: float
    strict_mean: float
    strict_sd: float
    coupling_mean: float
    coupling_sd: float
    log_founding: float
    log_joining: float
    log_nesting: float
    log_single: float
    balance: float


class Neighbourhoods(NamedTuple):
    """The distinct edges with their weights, and the edges of each node."""

    edge_starts: Integers
    edge_nodes: NDArray[np.uint32]
    weights: Array
    node_starts: Integers
    node_edges: NDArray[np.uint32]
    frequency: Array
