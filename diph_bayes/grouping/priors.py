"""The priors of groups and themes. They were chosen on training and validation parts."""

from typing import NamedTuple


class GroupPriors(NamedTuple):
    """Normal laws are (mean, sd), and gamma laws (shape, rate). docs/groups.md writes the model out."""

    traits: int = 24
    level_mean: tuple[float, float] = (-3.0, 2.0)
    level_precision: tuple[float, float] = (2.0, 3.0)
    loading_mean: tuple[float, float] = (0.0, 0.5)
    loading_precision: tuple[float, float] = (1.0, 0.02)
    node_noise_shape: float = 3.0
    theme_noise_shape: float = 3.0
    noise_variance: tuple[float, float] = (1.0, 1.0)
    strength_mean: tuple[float, float] = (1.5, 1.0)
    strength_precision: tuple[float, float] = (4.0, 6.0)
    log_theme_concentration: tuple[float, float] = (-1.0, 1.0)
    # The prior odds of founding and of joining a group, times `n_nodes + 20`.
    founding: float = 1.0
    joining: float = 4.0

    def grouping_odds(self, n_nodes: int) -> tuple[float, float]:
        """More nodes have more chances to look alike, so each needs more evidence."""
        return self.founding / (n_nodes + 20), self.joining / (n_nodes + 20)


def default_priors(given_size: bool) -> GroupPriors:
    """With given sizes, the law of log strengths is all but fixed, at a mean of 2 and an sd of 0.5.

    Left free, it lets every group but one become strict. A node that comes beside its group's pick then always
    displaces that one, so a node with two roles is filed under its lesser, and acts in the other by displacing.
    """
    if given_size:
        return GroupPriors(strength_mean=(2.0, 0.001), strength_precision=(1e6, 0.25e6))
    return GroupPriors()
