"""A likelihood ratio test of independent nodes against DiPH, calibrated by a parametric bootstrap.

The ratio has many local maxima, and a longer search finds a higher one in noise too. So the data and every simulated
data set get the very same short search, and it is those ratios that are compared.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.ratios import Null, full_ratio, on_seen_nodes, quick_ratio, reaches
from diph_bayes.analysis.intervals.resampling import Resampling
from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.optimise.rare_nodes import rare_nodes
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.problem import is_regression
from diph_bayes.paper.theory.scatter import has_clusters
from diph_bayes.running.compiling import announcing_compilation
from diph_bayes.running.parallel import one_blas_thread

# Below this p-value, a lack of power has done no harm.
_SIGNIFICANT = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class RepulsionTest:
    """What `repulsion_test` returns. Print it for a summary.

    Attributes
    ----------
    statistic
        Twice the log-likelihood that DiPH gains over independent nodes, by a full search.
    pvalue
        The share of the ratios, the data's own among them, that reach `quick_statistic`.
    quick_statistic, null_statistics
        The ratio that one short search finds in the data, and in each simulated data set.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> len(db.repulsion_test(sets, n_resamples=9, seed=0, progressbar=False).null_statistics)
    9
    """

    statistic: float
    pvalue: float
    quick_statistic: float
    null_statistics: Array

    def __repr__(self) -> str:
        count = len(self.null_statistics)
        least = ", the least that they can give" if self.pvalue == 1 / (count + 1) else ""
        return (
            f"Likelihood ratio against independent nodes: {self.statistic:,.1f}\n"
            f"p = {self.pvalue:.3g} from {count:,} simulated data sets{least}"
        )


def _warn_of_scarce_nodes(problem: Problem) -> None:
    n_scarce = np.sum(rare_nodes(problem))
    if n_scarce:
        caution(
            f"The data has scarce nodes ({n_scarce:,} of {problem.n_nodes:,}), which cap the repulsion that DiPH can"
            " fit, so this test may have missed it. scale=True lifts the cap."
        )


def _warn_of_other_dependence(data: Hypergraph) -> None:
    if has_clusters(data):
        caution(
            "The test takes the sets as independent, but some customers have several, and their habits can pass for"
            " repulsion. Test one set of each customer."
        )
    if len(set(data.strata or ())) > 1:
        caution("The test pools the strata, whose differences can pass for repulsion. Test each on its own.")


def repulsion_test(
    h: Edges,
    d: int = 2,
    n_resamples: int = 199,
    seed: Seed = None,
    *,
    nonempty: bool | None = None,
    size_spread: bool | float = False,
    scale: bool = False,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> RepulsionTest:
    """Test whether any nodes repel, by the likelihood ratio of DiPH against independent nodes.

    Parameters
    ----------
    h
        The data: a `Hypergraph`, or a list of lists of labels. Nodes that never occur are left out.
    d
        The dimension of the alternative.
    n_resamples
        How many data sets to simulate. The least p-value is `1 / (n_resamples + 1)`. After Ctrl-C the test answers from
        those that are done, with a warning.
    seed
        An int, a NumPy `Generator` or None.
    nonempty, size_spread
        As in `fit_mle`, for both models. If sizes vary more than independent nodes allow, set `size_spread=True`.
    scale
        Give each node its own strength in the alternative. Without it, scarce nodes leave the test almost no power.
    executor
        Where the simulations run; this machine's cores by default. The result does not depend on it.
    progressbar
        Show their progress.

    Returns
    -------
    RepulsionTest
        With the `statistic` and its `pvalue`.

    Notes
    -----
    Under the null, beta is on its boundary and V is not identified, so the ratio is not chi-squared. Its law is
    simulated from the fit of independent nodes, and `p = (1 + exceedances) / (1 + n_resamples)`. A small p-value says
    that some nodes meet too seldom for independence, and not why: a mix of kinds of set does that too.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> db.repulsion_test(sets, n_resamples=19, seed=0, progressbar=False).pvalue
    0.05
    """
    whole = Problem.of(h, d, nonempty, size_spread)
    scale = is_regression(scale, None, None)
    rng = checks.generator(seed)
    resampling = Resampling(checks.whole_number(n_resamples, "n_resamples", 1), rng, executor, progressbar)
    problem = on_seen_nodes(whole, whole.hypergraph)
    if problem.n_nodes <= problem.d:
        raise InputError(f"The dimension d must be below the number of nodes that occur, which is {problem.n_nodes}.")
    _warn_of_other_dependence(whole.hypergraph)
    with one_blas_thread(), announcing_compilation(progressbar):
        statistic = full_ratio(problem, scale, rng)
        observed = quick_ratio(problem, scale, rng)
        ratios = resampling.run(Null.simulated_ratio, Null.of(problem, scale), float, "Simulating independent nodes")
    pvalue = (1 + sum(reaches(ratio, observed) for ratio in ratios)) / (1 + len(ratios))
    if pvalue > _SIGNIFICANT and not scale:
        _warn_of_scarce_nodes(problem)
    return RepulsionTest(max(statistic, observed), pvalue, observed, np.array(ratios))
