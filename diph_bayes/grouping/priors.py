"""The priors of groups and themes. One set serves all data; it was chosen on validation parts."""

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
