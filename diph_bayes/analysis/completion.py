"""What completes a set, with the posterior's uncertainty. A point estimate is treated as a posterior of one draw."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from diph_bayes.analysis.models import draws_of
from diph_bayes.core import checks
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.results.summaries import node_index, summarise
from diph_bayes.results.tree import Result


def complete(
    idata: Result, given: Iterable[Label], top: int | None = 10, *, level: float = 0.9, max_draws: int | None = None
) -> pd.DataFrame:
    """The `top` nodes that best complete a set, with posterior means and `level` intervals.

    `probability` is P(E = given + node | given in E), and `inclusion` is P(node in E | given in E). All draws are used
    unless the model is large or has a size spread, where evenly spaced ones are; `max_draws` sets how many.
    """
    draws = draws_of(idata)
    members = locate(given, index_labels(draws.nodes))
    most = None if max_draws is None else checks.whole_number(max_draws, "max_draws", 1)
    probability, inclusion, weights = draws.completions(members, most)
    order = np.argsort(-np.average(probability, axis=0, weights=weights), kind="stable")
    order = order[~np.isin(order, members)][: None if top is None else checks.whole_number(top, "top", 1)]
    columns = summarise("probability", probability[:, order], level, weights)
    columns |= summarise("inclusion", inclusion[:, order], level, weights)
    return pd.DataFrame(columns, node_index(draws.nodes[i] for i in order))
