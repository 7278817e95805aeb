"""`estimate` and `contrast`."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.functions import Function, UsersQuantity, matched, shared_labels
from diph_bayes.analysis.intervals.population import Population
from diph_bayes.analysis.intervals.quantities import NAMED, Quantity
from diph_bayes.analysis.intervals.resampling import N_RESAMPLES
from diph_bayes.analysis.intervals.sources import Link, Request, Source, findings
from diph_bayes.analysis.intervals.tables import Finding, Replicates, independent_difference, shared_difference
from diph_bayes.data.labels import Label, index_labels, locate
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.fit import Result
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.results.summaries import node_index
from diph_bayes.running.compiling import announcing_compilation
from diph_bayes.running.parallel import one_blas_thread


def _chosen_nodes(nodes: Iterable[Label] | None, sources: list[Source]) -> list[Label]:
    if nodes is None:
        return list(shared_labels(node_index(sources[0].nodes), node_index(sources[-1].nodes)))
    known = sources[0].law.nodes
    chosen = [known[i] for i in locate(nodes, index_labels(known))]
    if not chosen:
        raise InputError("nodes is empty, so there is nothing to estimate.")
    return chosen


def _quantities(quantity: Any, nodes: Iterable[Label] | None, sources: list[Source], link: Link) -> list[Quantity]:
    """The quantity for each source, with the same entries in all."""
    if isinstance(quantity, str) and quantity in NAMED:
        if quantity == "avoidance" and any(source.is_fit and source.result.d == 0 for source in sources):
            caution("At d = 0 every avoidance is 0 by assumption. That is no evidence of none: see repulsion_test.")
        chosen = _chosen_nodes(nodes, sources)
        return [NAMED[quantity](chosen, source.law.nodes) for source in sources]
    if not callable(quantity):
        raise InputError(
            f"quantity must be 'inclusion', 'avoidance' or a function of a distribution, not {quantity!r}."
        )
    if nodes is not None:
        raise InputError("nodes goes with 'inclusion' or 'avoidance'. A function chooses its own.")
    laws = [source.law for source in sources if not isinstance(source.law, Population)]
    if len(laws) < len(sources):
        raise InputError(
            "A result with a formula has a distribution for each value of its covariates. Choose one with"
            " at_covariates(result, {...}), or ask for 'inclusion' or 'avoidance', which average over the fitted sets."
        )
    users = [UsersQuantity(quantity, *laws)] if len(laws) == 1 else matched(quantity, *laws)
    for each in users:
        each.check_identified(signs_match=len(sources) == 1 or link.one_result)
    return list(users)


def _finished(table: pd.DataFrame, index: pd.Index, found: Finding, request: Request, level: float) -> pd.DataFrame:
    table.index = index
    table.attrs["method"] = request.method or "posterior"
    if isinstance(found, Replicates):
        count = len(found.values)
        kind = "resamples" if found.n_chains is None else "draws"
        table.attrs[f"n_{kind}"] = count
        if round((count + 1) * (1 - level) / 2, 9) < 1:
            caution(
                f"{count} {kind} are too few to reach the ends of a {100 * level:g}% interval, so it is too narrow."
            )
    return table


def estimate(
    result: Result | EdgeDistribution,
    quantity: str | Function,
    method: str | None = None,
    level: float = 0.9,
    n_edges: int | None = None,
    seed: Seed = None,
    *,
    nodes: Iterable[Label] | None = None,
    stratum: Label | None = None,
    n_resamples: int = N_RESAMPLES,
    max_draws: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Estimate any function of the distribution, with an interval.

    Parameters
    ----------
    result
        A fit, or a posterior of either model. With `n_edges`, it may be an `EdgeDistribution`. If it has a formula,
        choose the covariates with `at_covariates`, or else "inclusion" and "avoidance" average over the fitted sets.
    quantity
        A function that takes a distribution and returns a number, an array or a Series. Or "inclusion", for each node's
        chance of being in a set, or "avoidance", for each pair's.
    method
        For a fit. "delta" uses the observed information, and so trusts the model. "sandwich" does not, and
        "bootstrap" needs no derivatives either; both keep each customer's sets together. The default is "delta", or
        "sandwich" if some customer has several sets. A posterior uses its draws.
    level
        The probability that each interval holds.
    n_edges
        Give the interval to expect from this many sets, in place of the data's own number.
    seed
        An int, a NumPy `Generator` or None. It serves the bootstrap, and the information of a large distribution.
    nodes
        For "inclusion" and "avoidance", the nodes that are wanted; by default, all.
    stratum
        For groups and themes, the stratum whose sets are meant. By default each counts by its share of the sets.
    n_resamples
        How many times the bootstrap refits. After Ctrl-C it answers from those that are done, with a warning.
    max_draws
        The most draws of a posterior to use, evenly spaced. By default all are used, unless that would be slow.
    executor
        Where the refits run; this machine's cores by default. The result does not depend on it.
    progressbar
        Show the progress of the bootstrap.

    Returns
    -------
    pandas.DataFrame
        A row for each entry of the quantity, with its `estimate`, `sd`, and the interval from `lower` to `upper`. The
        delta method and the sandwich add `regular`, which is false where they do not hold. From a posterior the
        estimate is the mean, and `mcse` its Monte Carlo error. `attrs` has the `method`, and any `n_resamples` or
        `n_draws`.

    Raises
    ------
    InputError
        If the function changes when V is rotated, is random, returns NaN, or changes its shape.

    Warns
    -----
    FitWarning
        If the delta method does not hold: at a boundary, or where the function is not smooth.

    Notes
    -----
    With g the gradient of the quantity and C the covariance of the parameters, the delta method has `sd^2 = g' C g`.
    Its interval is symmetric in the arcsine of the root of a probability, and in the root of any other quantity that
    cannot be negative, so it stays within their range. The bootstrap and the posterior give percentiles.

    References
    ----------
    White (1982). Maximum likelihood estimation of misspecified models. Econometrica 50.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> p = db.EdgeDistribution(V, 1.0, [0.2] * 5, nodes=list("abcde"))
    >>> fit = db.fit_mle(p.sample(5000, seed=0), 2, starts=1, seed=0)
    >>> table = db.estimate(fit, lambda p: p.inclusion(["a", "b"]) / p.inclusion(["a"]))
    >>> table.columns.tolist(), round(float(table["sd"].iloc[0]), 2)
    (['estimate', 'sd', 'lower', 'upper', 'regular'], 0.01)

    How well would 1,000 sets fix an avoidance?

    >>> db.estimate(p, "avoidance", nodes=["a", "b"], n_edges=1000).round(2).to_dict("records")
    [{'estimate': 0.2, 'sd': 0.04, 'lower': 0.14, 'upper': 0.27, 'regular': True}]
    """
    checks.interval_tails(level)
    with one_blas_thread(), announcing_compilation(progressbar):
        sources = [Source.of(result, stratum)]
        request = Request.of(sources, method, seed, n_resamples, n_edges, max_draws, executor, progressbar)
        quantities = _quantities(quantity, nodes, sources, Link())
        [found] = findings(sources, quantities, request, Link())
    return _finished(found.table(level), quantities[0].index, found, request, level)


def contrast(
    a: Result | EdgeDistribution,
    b: Result | EdgeDistribution,
    quantity: str | Function,
    method: str | None = None,
    level: float = 0.9,
    n_edges: int | None = None,
    seed: Seed = None,
    *,
    nodes: Iterable[Label] | None = None,
    strata: Sequence[Label | None] = (None, None),
    n_resamples: int = N_RESAMPLES,
    max_draws: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Estimate a quantity in one result minus the same in another, with an interval.

    Parameters
    ----------
    a, b
        Two fits, posteriors or distributions. Results of separate data are taken as independent. Two settings of one
        result, from `at_covariates`, `from_pymc` or `strata`, share their draws, resamples or covariance.
    quantity
        As in `estimate`. Nodes are matched by name, and what only one result has is left out, with a warning.
    method, level, nodes, n_resamples, max_draws, executor, progressbar
        As in `estimate`.
    n_edges
        Give the interval to expect if each result had this many sets.
    seed
        An int, a NumPy `Generator` or None. It serves as in `estimate`, and pairs the draws of separate posteriors.
    strata
        For groups and themes, the stratum of `a` and that of `b`. To compare two of one result, pass it twice.

    Returns
    -------
    pandas.DataFrame
        The table of `estimate`, for a minus b.

    Warns
    -----
    FitWarning
        As `estimate` does, and if two different results of the same data are taken as independent. The bootstrap
        compares two such fits rightly, on the same resamples.

    Examples
    --------
    The nodes a and b avoid each other more in the north.

    >>> import diph_bayes as db
    >>> V = [[1, 0], [0.8, 0.6], [0.6, 0.8], [0, 1], [-0.6, 0.8]]
    >>> laws = [db.EdgeDistribution(V, beta, [0.2] * 5, nodes=list("abcde")) for beta in (3.0, 0.5)]
    >>> north, south = (db.fit_mle(p.sample(20_000, seed=0), 2, starts=1, seed=0) for p in laws)
    >>> bool(db.contrast(north, south, lambda p: p.avoidance("a", "b"))["lower"].iloc[0] > 0)
    True
    """
    checks.interval_tails(level)
    if not isinstance(strata, tuple | list) or len(strata) != 2:
        raise InputError(f"strata must be a pair, with the stratum of a and that of b, not {strata!r}.")
    with one_blas_thread(), announcing_compilation(progressbar):
        sources = [Source.of(a, strata[0]), Source.of(b, strata[1])]
        request = Request.of(sources, method, seed, n_resamples, n_edges, max_draws, executor, progressbar)
        link = Link.between(*sources)
        quantities = _quantities(quantity, nodes, sources, link)
        first, second = findings(sources, quantities, request, link)
    resampled_together = request.method == "bootstrap" and all(source.is_fit for source in sources)
    if link.one_result or resampled_together:
        table = shared_difference(first, second).table(level)
    else:
        if link.one_data_set:
            caution(
                "These are different results of the same data, but the interval takes them as independent. For two"
                " fits, method='bootstrap' compares them on the same resamples."
            )
        table = independent_difference(first, second, level, request.resampling.rng)
    return _finished(table, quantities[0].index, first, request, level)
