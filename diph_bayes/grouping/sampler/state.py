"""What the compiled moves read and write."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diph_bayes.core.jit import Array
from diph_bayes.grouping.edge_pass import Integers

# A proposal beyond this is rejected, so that products of odds stay finite.
LOG_ODDS_LIMIT = 60.0


class Cells(NamedTuple):
    """Each node in each theme, and the prior `log_odds ~ Normal(centre, 1 / precision)`.

    `level` is the part of `centre` that all themes share. `counts` are the edges of each theme that hold the node, and
    `totals` (size class, theme) all of them. There is one size class unless sizes are given.
    """

    log_odds: Array
    odds: Array
    centre: Array
    precision: Array
    level: Array
    strength: Array
    counts: Array
    totals: Array


class NodePriors(NamedTuple):
    """The normal laws of `level` and of the log of `strength`."""

    level_mean: float
    level_sd: float
    strength_mean: float
    strength_sd: float


class Neighbourhoods(NamedTuple):
    """The distinct edges with their weights, and the edges of each node."""

    edge_starts: Integers
    edge_nodes: NDArray[np.uint32]
    weights: Array
    node_starts: Integers
    node_edges: NDArray[np.uint32]
    frequency: Array
