"""A likelihood ratio test of independent nodes against DiPH, calibrated by a parametric bootstrap.

The ratio has many local maxima, and a longer search finds a higher one in noise too. So the data and every simulated
data set get the very same short search, and it is those ratios that are compared.
"""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.resampling import Resampling
from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.precompile import compile_search
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.quasi_newton import polish
from diph_bayes.paper.optimise.search import Search, search, search_budget
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.theory.scatter import has_clusters
from diph_bayes.running.compiling import announcing_compilation
from diph_bayes.running.parallel import one_blas_thread

# Ratios this close are tied, as those at beta = 0 are but for the optimiser's tolerance.
_TIE = 0.02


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


def on_seen_nodes(problem: Problem, data: Hypergraph) -> Problem:
    """A node that never occurs would cap beta, and a scarce one goes missing from many simulated data sets."""
    incidence = data.incidence()[:, np.flatnonzero(data.degrees())]
    seen = Hypergraph.from_indices(incidence.indptr, incidence.indices, range(incidence.shape[1]))
    return replace(problem, hypergraph=seen, edges=pack(seen)[0])


def quick_ratio(problem: Problem, rng: np.random.Generator) -> float:
    independent = independent_optimum(problem)
    best = Search(Likelihood(problem), rng, budget=0).glance(independent)
    return float(2 * max(best.value - independent.value, 0))


class Null(NamedTuple):
    """Some data, and its fit of independent nodes."""

    problem: Problem
    law: EdgeDistribution

    @classmethod
    def of(cls, problem: Problem) -> Self:
        V, _, alpha, spread = independent_optimum(problem).point
        return cls(problem, EdgeDistribution(V, 0.0, alpha, None, problem.nonempty, spread))

    def simulated_ratio(self, rng: np.random.Generator) -> float:
        data = self.law.sample(self.problem.n_edges, seed=rng)
        if np.count_nonzero(data.degrees()) < 2:
            return 0.0
        return quick_ratio(on_seen_nodes(self.problem, data), rng)


def reaches(ratio: float, observed: float) -> bool:
    return ratio >= observed - _TIE


def _full_ratio(problem: Problem, rng: np.random.Generator) -> float:
    likelihood = Likelihood(problem)
    independent = independent_optimum(problem)
    found = search(likelihood, independent, rng, search_budget(likelihood))
    return 2 * (polish(likelihood, problem, found.point).value - independent.value)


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
    rng = checks.generator(seed)
    resampling = Resampling(checks.whole_number(n_resamples, "n_resamples", 1), rng, executor, progressbar)
    problem = on_seen_nodes(whole, whole.hypergraph)
    if problem.n_nodes <= problem.d:
        raise InputError(f"The dimension d must be below the number of nodes that occur, which is {problem.n_nodes}.")
    _warn_of_other_dependence(whole.hypergraph)
    with one_blas_thread(), announcing_compilation(progressbar):
        compile_search(problem.d)
        statistic = _full_ratio(problem, rng)
        observed = quick_ratio(problem, rng)
        ratios = resampling.run(Null.simulated_ratio, Null.of(problem), float, "Simulating independent nodes")
    pvalue = (1 + sum(reaches(ratio, observed) for ratio in ratios)) / (1 + len(ratios))
    return RepulsionTest(float(max(statistic, observed)), pvalue, observed, np.array(ratios))
