"""The priors of groups and themes. docs/group-sampler.md says how they were chosen."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

# In nodes times edges. Up to the first, long chains can mix and the prior on the themes' weights is sparse. From there
# to the second it eases off, since it predicted held-out sets less well on larger data.
SMALL_DATA = 3e5
_LARGE_DATA = 8e5
# The prior mean of the log of the weights' Dirichlet concentration, at those two sizes.
_LOG_CONCENTRATIONS = -7.0, -1.0
# With this many nodes or fewer, that mean falls further, by this over their number, rounded down.
_HANDFUL = 15


class ModelPriors(NamedTuple):
    """Normal laws are (mean, sd), and gamma laws (shape, rate). docs/group-sampler.md writes the model out."""

    traits: int = 24
    level_mean: tuple[float, float] = (-3.0, 2.0)
    level_precision: tuple[float, float] = (2.0, 3.0)
    loading_mean: tuple[float, float] = (0.0, 0.5)
    loading_precision: tuple[float, float] = (1.0, 0.02)
    node_noise_shape: float = 3.0
    theme_noise_shape: float = 3.0
    noise_variance: tuple[float, float] = (1.0, 1.0)
    least_noise: float = 0.1
    strength_mean: tuple[float, float] = (2.3, 0.1)
    strength_precision: tuple[float, float] = (40.0, 100.0)
    # Some items exclude their substitutes by definition, as the levels of a category do.
    strict_share: float = 0.1
    strict_strength: tuple[float, float] = (10.0, 4.0)
    log_theme_concentration: tuple[float, float] = (-1.0, 1.0)
    log_cohesion: tuple[float, float] = (4.0, 2.0)
    logit_coupling: tuple[float, float] = (1.3, 1.2)
    # The shares of a loading's variance that a family has in common, and that a group adds.
    family_share: float = 0.25
    group_share: float = 0.25
    # The prior odds of founding a group, of joining one, and of a further group in a family, times `n_nodes + 1`.
    founding: float = 0.25
    joining: float = 2.5
    nesting: float = 1.0
    single: float = 0.05
    balance: float = 0.7
    # Of pooled nodes. A theme's mean rate is `pooled_size / (their number + 100)`, so few never seem common.
    log_pool_shapes: tuple[float, float] = (0.0, 1.5)
    pooled_size: tuple[float, float] = (0.5, 0.05)
    pool_concentration: float = 5.0

    @classmethod
    def from_record(cls, entries: Mapping[str, Any]) -> Self:
        """JSON has turned the pairs into lists."""
        values: dict[str, Any] = {name: tuple(x) if isinstance(x, list) else x for name, x in entries.items()}
        return cls(**values)

    def grouping_odds(self, n_nodes: int) -> tuple[float, float, float]:
        """More nodes have more chances to look alike, so each needs more evidence."""
        return self.founding / (n_nodes + 1), self.joining / (n_nodes + 1), self.nesting / (n_nodes + 1)


def default_priors(given_size: bool, n_nodes: int, n_edges: int, categorical: bool) -> ModelPriors:
    """On small data a theme must earn its place, or spare ones would mimic the groups.

    Among a handful of nodes a theme has few parameters to pay for, so it is charged more. On large data many faint
    themes predict better.

    With given sizes there are no families, and the law of strengths is all but fixed. Left free, it lets groups become
    strict. A node that comes beside its group's pick then always displaces that one, so a node with two roles is filed
    under its lesser, or under none. Only `categorical` data, whose groups are strict indeed, get a free mean.
    """
    by_size = np.interp(np.log(n_nodes * n_edges), np.log([SMALL_DATA, _LARGE_DATA]), _LOG_CONCENTRATIONS)
    sparse = by_size - _HANDFUL // n_nodes
    priors = ModelPriors(log_theme_concentration=(float(sparse), 1.0))
    if given_size:
        return priors._replace(
            strength_mean=(2.5, 1.5) if categorical else (2.0, 0.001),
            strength_precision=(1e6, 0.25e6),
            strict_share=0.0,
            nesting=0.0,
        )
    return priors
