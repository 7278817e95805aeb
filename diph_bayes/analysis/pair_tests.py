"""`check_pairs`: do any two nodes meet more often, or less, than the model predicts?"""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.errors import DataWarning
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.significance import TOLERANCE, fisher_tails
from diph_bayes.paper.fit import Result
from diph_bayes.paper.regression.draws import RegressionDraws
from diph_bayes.paper.regression.problem import stands_for_strata
from diph_bayes.results.confounders import Confounders
from diph_bayes.results.counts import meetings_among
from diph_bayes.results.replicates import has_replicates, stored_replicates
from diph_bayes.results.strata import number_strata
from diph_bayes.results.summaries import chosen_rows, label_column
from diph_bayes.results.tree import warn_if_weighted

# Their 19,900 pairs take about a second on a whole shop.
_MOST_NODES = 200
# `diagnose` makes several checks unasked, and together they should raise a false alarm well under one time in twenty.
_RATE_OF_A_FINDING = 0.01


def two_sided_p_values(data: Hypergraph, met: Array, predicted: Array, nodes: Integers, pairs: Integers) -> Array:
    """Twice the smaller tail of each pair's meetings, given the counts of its nodes and the model's odds ratio.

    `met` and `predicted` are tables of `nodes` by `nodes`, with each one's own count on the diagonal, and `pairs` is
    two rows of places in them. Where customers are loyal, a pair's counts are first divided by its design effect.
    """
    first, second = pairs

    def cells(table: Array) -> Array:
        """The sets with both nodes, with only the first, with only the second, and with neither."""
        both = table[first, second]
        only_first = table[first, first] - both
        only_second = table[second, second] - both
        return np.array([both, only_first, only_second, data.n_edges - both - only_first - only_second])

    log_odds_ratio = [1, -1, -1, 1] @ np.log(np.maximum(cells(predicted), 1e-9))
    confounders = Confounders(data, number_strata(data)[1])
    seen = np.round(cells(met) / confounders.dispersion(nodes[first], nodes[second], predicted[first, second]))
    tails = fisher_tails(seen[0], seen[0] + seen[1], seen[0] + seen[2], seen.sum(axis=0), log_odds_ratio)
    return np.asarray(np.minimum(2 * np.minimum(*tails), 1))


def q_values(p_values: Array) -> Array:
    """Benjamini and Hochberg's."""
    return np.asarray(false_discovery_control(p_values)) if len(p_values) else p_values


def tested_pairs(result: Result, nodes: Iterable[Label] | None = None, min_predicted: float = 1.0) -> pd.DataFrame:
    """The table of `check_pairs`."""
    warn_if_weighted(result)
    if has_replicates(result):
        data, replicates = stored_replicates(result)
    else:
        draws = draws_of(result)
        data = draws.hypergraph
    chosen = chosen_rows(nodes, data.nodes)
    chosen = chosen[np.argsort(-data.degrees()[chosen], kind="stable")]
    if nodes is None:
        chosen = chosen[:_MOST_NODES]
    if has_replicates(result):
        predicted = np.asarray(sum(meetings_among(each, chosen) for each in replicates)) / len(replicates)
    else:
        predicted = data.n_edges * draws.pair_inclusions(chosen)
    met = meetings_among(data, chosen)
    first, second = pairs = np.array(np.nonzero(np.triu(predicted >= min_predicted, 1)))
    p_values = two_sided_p_values(data, met, predicted, chosen, pairs)
    columns = {
        "node": label_column(data.nodes[i] for i in chosen[first]),
        "other": label_column(data.nodes[j] for j in chosen[second]),
        "met": met[first, second].astype(np.int64),
        "predicted": predicted[first, second],
        "p_value": p_values,
        "q_value": q_values(p_values),
    }
    timing = Confounders(data, number_strata(data)[1]).timing_column(chosen[first], chosen[second])
    table = pd.DataFrame(columns | timing).sort_values("p_value", kind="stable", ignore_index=True)
    if nodes is not None:
        among = f"the {len(chosen):,} nodes that were named"
    elif len(chosen) == data.n_nodes:
        among = f"all {len(chosen):,} nodes"
    else:
        among = f"the {len(chosen):,} commonest nodes"
    table.attrs["selection"] = (
        f"Of the pairs among {among}, the {len(table):,} with predicted meetings of {min_predicted:g} or more were"
        " tested."
    )
    return table


def avoiding(table: pd.DataFrame) -> pd.DataFrame:
    """The pairs that miss over a fifth of their predicted meetings, at a false discovery rate of 1% among such."""
    fewer = table["met"] < table["predicted"] / TOLERANCE
    # On their own, so that a host of attracting pairs cannot lower the bar for these.
    return table[q_values(np.where(fewer, table["p_value"] / 2, 1.0)) <= _RATE_OF_A_FINDING]


def check_pairs(result: Result, nodes: Iterable[Label] | None = None, *, min_predicted: float = 1.0) -> pd.DataFrame:
    """Test whether pairs of nodes meet as often as the model predicts.

    After `fit_mle(h, 0)`, this is a test of mutual exclusivity and of co-occurrence. With `size_spread=True` in that
    fit, it allows for some sets' being larger than others.

    Parameters
    ----------
    result
        A fit, or a posterior of either model.
    nodes
        The nodes whose pairs are tested; by default, the 200 commonest.
    min_predicted
        Pairs with fewer predicted meetings are not tested. They could never show avoidance, and would raise the others'
        q-values. Lower it to look for co-occurrence among rare nodes.

    Returns
    -------
    pandas.DataFrame
        A row for each pair that was tested, by rising p-value. `node` and `other` are in `met` sets together, where the
        model has `predicted`. `p_value` is two-sided, and the rows with a `q_value` up to q have a false discovery rate
        of q. With dates, `different_times` marks pairs that the calendar keeps apart. `attrs["selection"]` says in
        words how the pairs were chosen.

    Notes
    -----
    Given the two nodes' counts, their meetings follow Fisher's noncentral hypergeometric law, with the odds ratio that
    the model gives the pair. The p-value is twice its smaller tail, so for independent nodes it is that of Fisher's
    exact test. The q-values are those of Benjamini and Hochberg (1995). A fit with many parameters follows its own
    data, which makes the test conservative.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> db.check_pairs(db.fit_mle(sets, 0)).query("q_value < 0.05")[["node", "other", "met"]].to_numpy().tolist()
    [['coffee', 'tea', 0]]
    """
    least = float(checks.non_negative(min_predicted, "min_predicted", 0))
    table = tested_pairs(result, nodes, least)
    if not has_replicates(result):
        draws = draws_of(result)
        is_adjusted = isinstance(draws, RegressionDraws) and stands_for_strata(draws.design, draws.hypergraph)
        if len(draws.strata) > 1 and not draws.fits_strata and not is_adjusted:
            warnings.warn(
                "This fit pools the strata, so two nodes that are common, or measured, in different ones will seem to"
                " avoid each other. Test each stratum alone, fit with formula='stratum', or use a result of"
                " sample_groups.",
                DataWarning,
                stacklevel=2,
            )
    return table
