"""Which nodes stand in for one another."""

import warnings
from collections.abc import Iterable

import pandas as pd

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.labels import Label
from diph_bayes.errors import FitWarning
from diph_bayes.numerics import checks
from diph_bayes.paper.fit import Fit, Result
from diph_bayes.results.summaries import chosen_rows


def _warn_if_zero_by_construction(result: Result) -> None:
    if isinstance(result, Fit) and result.distribution.beta == 0:
        warnings.warn(
            "This fit has beta = 0, so every avoidance is 0 whatever the pair. That is no evidence of none: compare met"
            " with expected, or use check_pairs.",
            FitWarning,
            stacklevel=3,
        )


def substitutes(
    idata: Result, nodes: Iterable[Label] | None = None, top: int = 5, *, level: float = 0.9
) -> pd.DataFrame:
    """For each of `nodes` (all, by default), the `top` others that it avoids most, with `level` intervals.

    `avoidance` runs from 0, for independent nodes, to 1, for nodes that never meet. `cos2` is their squared cosine.
    For groups and themes, the columns are those of `substitute_pairs`.
    """
    draws = draws_of(idata)
    _warn_if_zero_by_construction(idata)
    return draws.closest(
        chosen_rows(nodes, draws.nodes), min(checks.whole_number(top, "top", 1), len(draws.nodes) - 1), level
    )


def substitute_pairs(result: Result, top: int | None = 20, *, level: float = 0.9) -> pd.DataFrame:
    """The `top` pairs whose repulsion prevents the most meetings, for either model, with `level` intervals.

    `prevented` counts those meetings in data of this size, and `avoidance` is their share of those due by chance.
    `met` is counted in the data, and `expected` is what the two nodes' counts alone would give. A posterior also gives
    `avoidance_mcse`, which counts the differences between chains, and whether that leaves the pair `settled`. That
    means only that another seed would give about the same avoidance, not that there is any. With dates,
    `different_times` marks pairs that sell on different days or at different hours, which can pass for avoidance.

    For groups and themes, chance is `expected_in_themes`: nodes from different themes seldom meet, with no repulsion.
    `probability` is that of sharing a group or a family, and `same_group` a group; `top=None` gives every pair whose
    `probability` is 0.5 or more. For the paper's model, the pairs are among the 300 nodes most involved in any
    repulsion.
    """
    _warn_if_zero_by_construction(result)
    return draws_of(result).ranked_pairs(None if top is None else checks.whole_number(top, "top", 1), level)


def strongest_pairs(idata: Result, top: int = 12) -> pd.DataFrame:
    return draws_of(idata).ranked_pairs(top, 0.9)
