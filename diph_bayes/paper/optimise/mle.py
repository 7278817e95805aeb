"""Maximum likelihood by multistart: independent global searches (`search.py`), the best of which is polished."""

import warnings
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from diph_bayes.data.hypergraph import Edges, as_hypergraph
from diph_bayes.errors import FitWarning, InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.fit import INDIFFERENCE, Fit
from diph_bayes.paper.law.alignment import canonical
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.objective.data_likelihood import Likelihood, Objective
from diph_bayes.paper.objective.precompile import compile_search
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.projected import accelerated_ascent, mini_batch_ascent
from diph_bayes.paper.optimise.quasi_newton import BETA_RANGE, polish, snap
from diph_bayes.paper.optimise.rare_nodes import beta_cap
from diph_bayes.paper.optimise.search import Search, search, search_budget
from diph_bayes.paper.point import Optimum, Point, is_concentrated
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.design.covariates import Covariates
from diph_bayes.paper.regression.optimise.mle import fit_regression
from diph_bayes.paper.regression.problem import RegressionProblem, is_regression, warn_if_pooled
from diph_bayes.results.record import Record, recorded_seed
from diph_bayes.running.compiling import announcing_compilation
from diph_bayes.running.parallel import one_blas_thread, run_tasks, spawn
from diph_bayes.running.progress import progress

# The nominal seconds of a gradient from which the data counts as very large, and gets two searches instead of four.
_COSTLY_GRADIENT = 0.02


def fit_mle(
    h: Edges,
    d: int,
    *,
    nonempty: bool | None = None,
    size_spread: bool | float = False,
    scale: bool = False,
    formula: str | None = None,
    covariates: Covariates | None = None,
    seed: Seed = None,
    starts: int | None = None,
    batch_size: int | None = None,
    initial: EdgeDistribution | None = None,
    executor: Executor | None = None,
    progressbar: bool = False,
    check: bool = True,
) -> Fit:
    """Find the maximum likelihood estimate, by several independent global searches and a quasi-Newton finish.

    Parameters
    ----------
    h
        The data: a `Hypergraph`, or a list of lists of labels.
    d
        The dimension of the positions. At 0, nodes are independent: that is the null model, and needs no search.
    nonempty
        Condition on edges having a node. By default, true exactly when the data has no empty edge.
    size_spread
        The sd of the log of a factor by which each edge scales L, which lets sizes vary more. True estimates it; a
        number up to 5 fixes it.
    scale
        Estimate each node's own multiple of beta, so that a scarce node cannot cap the repulsion of the others. Only
        the products `beta * scale` are identified, and the scales are given a mean of one.
    formula
        The right-hand side of a regression, such as "age + I(age**2) + sex". Each node gets its own coefficients on its
        log-odds. `stratum` stands for the sets' strata. It implies `scale=True`.
    covariates
        A DataFrame with a row for each set, whose index holds the sets' ids, or numbers them from 0 if they have none.
        For sets from `read`, the columns of their own file serve by default.
    seed
        An int, a NumPy `Generator` or None. The result records an int that reproduces it.
    starts
        How many searches to run: four by default, and two on very large data.
    batch_size
        Begin each ascent with projected steps on mini-batches of this many distinct edges.
    initial
        Skip the search, and climb from this `EdgeDistribution` to the nearest maximum.
    executor
        Where the searches run; this machine's cores by default. The result does not depend on it.
    progressbar
        Show the progress of the searches.
    check
        Warn if pooled strata, narrow sizes or rare nodes may have misled the fit. The last can cost one more search.

    Returns
    -------
    Fit
        The estimate as `.distribution`, with its log-likelihood, information criteria and convergence.

    Notes
    -----
    This maximises the sum over edges of `log det L_e - log det(I + L)`, with `L = beta V V' + diag(alpha)` and
    whatever changes `nonempty` and `size_spread` make to it. Each search is by simulated annealing, followed by the
    projected accelerated gradient steps of Yu and Zhu and then L-BFGS-B. No search proves a maximum global, so
    `n_agreeing` says how many agreed. V is determined only up to a common rotation and the sign of each row.

    With `scale` or a formula, the searches are by basin hopping and L-BFGS; docs/regression.md has the model.

    References
    ----------
    Yu and Zhu (2025). Modeling Hypergraphs with Diversity and Heterogeneous Popularity. arXiv 2501.04251.

    Examples
    --------
    The nodes a, b and c repel one another, and so do d, e and f.

    >>> import diph_bayes as db
    >>> V = [[1, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 1]]
    >>> h = db.EdgeDistribution(V, beta=1, alpha=[0.1] * 6, nodes=list("abcdef")).sample(300, seed=0)
    >>> fit = db.fit_mle(h, d=2, starts=1, seed=0)
    >>> fit.distribution.inclusion(["a", "b"]) < fit.distribution.inclusion(["a", "d"])
    True
    """
    if is_regression(scale, formula, covariates):
        if batch_size is not None:
            raise InputError("batch_size is for the plain model. With scale or a formula, leave it out.")
        regression = RegressionProblem.of(h, d, nonempty, size_spread, formula, covariates)
        return fit_regression(regression, seed, starts, initial, executor, progressbar, check)
    h = as_hypergraph(h)
    if check:
        warn_if_pooled(h)
    if checks.whole_number(d, "The dimension d", 0) == 0:
        return fit_independent(h, nonempty=nonempty, size_spread=size_spread)
    problem = Problem.of(h, d, nonempty, size_spread)
    seed = recorded_seed(seed)
    likelihood = Likelihood(problem)
    rng = np.random.default_rng(seed)
    if starts is not None:
        starts = checks.whole_number(starts, "starts", 1)
    if batch_size is not None:
        batch_size = checks.whole_number(batch_size, "batch_size", 1)
    with one_blas_thread(), announcing_compilation(progressbar):
        independent = independent_optimum(problem)
        if initial is None:
            best, found = maximise_likelihood(likelihood, independent, rng, starts, batch_size, executor, progressbar)
        else:
            point = _initial_point(initial, problem)
            if batch_size is not None:
                point = mini_batch_ascent(likelihood, point, batch_size, 20, rng)
            best = polish(likelihood, problem, accelerated_ascent(likelihood, problem, point, 30).point)
            found = []
        best, boundary = settle_boundaries(likelihood, problem, best, independent)
    made = Record(seed, problem.options | {"starts": len(found), "batch_size": batch_size})
    return assemble(likelihood, best, "mle", found, boundary, independent.value, made, check=check)


def maximise_likelihood(
    likelihood: Likelihood,
    independent: Optimum,
    rng: np.random.Generator,
    starts: int | None = None,
    batch_size: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = False,
) -> tuple[Optimum, list[float]]:
    """The best optimum, polished, and the value that each search reached."""
    compile_search(likelihood.problem.d)
    starts = starts or (4 if likelihood.cost < _COSTLY_GRADIENT else 2)
    budget = search_budget(likelihood)
    with progress("Searching for the maximum likelihood", starts + 1, progressbar) as advance:
        tasks = [(likelihood, independent, child, budget, batch_size) for child in spawn(rng, starts)]
        found = sorted(run_tasks(search, tasks, executor, advance), key=lambda optimum: -optimum.value)
        point = Search(likelihood, rng, budget / 4).refine(found[0], attempts=8).point
        return polish(likelihood, likelihood.problem, point), [optimum.value for optimum in found]


def fit_independent(h: Edges, *, nonempty: bool | None = None, size_spread: bool | float = False) -> Fit:
    """The baseline with beta = 0, in which nodes do not repel. Its `d` is 0."""
    problem = Problem.of(h, 1, nonempty, size_spread)
    best = independent_optimum(problem)
    made = Record(None, problem.options | {"d": 0})
    return assemble(Likelihood(problem), best, "mle", [], None, best.value, made, d=0, check=False)


def _initial_point(initial: EdgeDistribution, problem: Problem) -> Point:
    nodes = problem.hypergraph.nodes
    if not isinstance(initial, EdgeDistribution) or set(initial.nodes) != set(nodes) or initial.V.shape[1] != problem.d:
        raise InputError("initial must be an EdgeDistribution with the data's nodes and the same d.")
    position = {label: i for i, label in enumerate(initial.nodes)}
    order = [position[label] for label in nodes]
    spread = max(initial.size_spread, 0.1) if problem.estimate_spread else problem.fixed_spread
    return Point(initial.V[order], max(initial.beta, BETA_RANGE[0]), initial.alpha[order], spread)


def settle_boundaries(
    objective: Objective, problem: Problem, best: Optimum, independent: Optimum
) -> tuple[Optimum, str | None]:
    """Put estimates that ran to zero exactly there, and say whether beta ran to either end."""
    best = snap(objective, problem, best)
    point = best.point
    without = independent.point._replace(V=point.V)
    value = objective(without)[0]
    if value > best.value - INDIFFERENCE:
        return independent._replace(point=without, value=value), "zero"
    V = canonical(point.V)
    larger = [point._replace(beta=10 * point.beta)]
    if is_concentrated(V):
        larger.append(larger[0]._replace(V=normalise_rows(V * np.where(np.arange(problem.d), 1, np.sqrt(10)))))
    unbounded = point.beta > 0.1 * BETA_RANGE[1] or max(objective(p)[0] for p in larger) > best.value - INDIFFERENCE
    return best, "infinity" if unbounded else None


def assemble(
    likelihood: Likelihood,
    best: Optimum,
    method: str,
    start_logliks: list[float],
    boundary: str | None,
    independent_loglik: float,
    made: Record,
    d: int | None = None,
    check: bool = True,
) -> Fit:
    problem = likelihood.problem
    V, beta, alpha, spread = best.point
    loglik = float(likelihood.value(best.point))
    V = canonical(V) if method == "mle" else V
    fit = Fit(
        distribution=EdgeDistribution(V, beta, alpha, problem.hypergraph.nodes, problem.nonempty, spread),
        loglik=loglik,
        hypergraph=problem.hypergraph,
        d=problem.d if d is None else d,
        method=method,
        converged=bool(best.converged),
        reason=best.reason,
        gradient_norm=best.gradient_norm,
        start_logliks=tuple(start_logliks or [loglik]),
        beta_boundary=boundary,
        independent_loglik=float(independent_loglik),
        spread_estimated=problem.estimate_spread,
        record=made.to_dict(),
    )
    if not fit.converged:
        warnings.warn(fit.notes()[0], FitWarning, stacklevel=3)
    return checked(fit, stacklevel=4) if check else fit


def checked(fit: Fit, richest: Fit | None = None, stacklevel: int = 2) -> Fit:
    """Record and warn of what may have misled a fit. Rare nodes are judged on `richest`, if that had a larger d."""
    judged = richest or fit
    law = judged.distribution
    made = Record.from_dict(fit.record)
    if judged.d and judged.regression is None:
        problem = Problem.of(judged.hypergraph, judged.d, law.nonempty, judged.spread_estimated or law.size_spread)
        gain = max(judged.loglik, *judged.start_logliks) - judged.independent_loglik
        with one_blas_thread():
            cap = beta_cap(Likelihood(problem), law.beta, gain)
        fit = replace(fit, record=replace(made, beta_cap=cap).to_dict())
    for caution in fit.cautions:
        warnings.warn(caution, FitWarning, stacklevel=stacklevel)
    return fit
