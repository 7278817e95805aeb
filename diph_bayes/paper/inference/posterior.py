"""Sampling the posterior."""

import warnings
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Edges
from diph_bayes.errors import FitWarning, InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.draws import to_datatree
from diph_bayes.paper.inference.methods import METHODS, Request
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.rare_nodes import beta_cap
from diph_bayes.paper.priors import Priors, checked_priors, has_sphere_prior
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.regression.design.covariates import Covariates
from diph_bayes.paper.regression.draws import diph_draws
from diph_bayes.paper.regression.hyperpriors import suits_own_sampler
from diph_bayes.paper.regression.problem import RegressionProblem, is_regression, warn_if_pooled
from diph_bayes.paper.regression.sampler.run import sample_regression
from diph_bayes.paper.sampler.log_posterior import hyperpriors
from diph_bayes.paper.sampler.masses import Masses, weigh_modes
from diph_bayes.paper.sampler.precompile import compile_sampler
from diph_bayes.paper.sampler.starts import close_competitors, dispersed_starts
from diph_bayes.results.convergence import Convergence
from diph_bayes.results.record import Record, recorded_seed
from diph_bayes.results.tree import record_of
from diph_bayes.running.compiling import announcing_compilation
from diph_bayes.running.interrupts import interruptible_compilation
from diph_bayes.running.memory import check_memory, physical_memory
from diph_bayes.running.parallel import one_blas_thread


@interruptible_compilation()
def sample_posterior(
    h: Edges,
    d: int,
    *,
    priors: Priors | None = None,
    nonempty: bool | None = None,
    size_spread: bool | float | None = None,
    scale: bool = False,
    formula: str | None = None,
    covariates: Covariates | None = None,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progressbar: bool = True,
    method: str | None = None,
    thin: int | None = None,
    target_accept: float = 0.87,
    executor: Executor | None = None,
) -> xr.DataTree:
    """Sample the posterior of the model that `build_model` describes, and warn if the chains do not converge.

    There is one global search a chain, begun at random positions. If they find close modes, "nuts" estimates the
    probability of each and draws from them in proportion. Ctrl-C returns the draws finished so far, marked as
    interrupted.

    Parameters
    ----------
    h
        The data: a `Hypergraph`, or a list of lists of labels.
    d
        The dimension of the positions, at least 1 and below the number of nodes.
    priors
        `Priors()` by default.
    nonempty
        Condition on edges having a node. By default, true exactly when the data has no empty edge.
    size_spread
        The sd of the log of a factor by which each edge scales L, which lets sizes vary more. True estimates it; a
        number up to 5 fixes it. By default it is on only if `priors` says something about it.
    scale, formula, covariates
        A multiple of beta for each node, and a regression of each node's log-odds, as in `fit_mle`. With either, d may
        be 0.
    draws, tune, chains
        The draws kept and the warm-up steps in each chain, and the number of chains. `tune` is 500 by default, or
        1,000 for "nutpie".
    seed
        An int, a NumPy `Generator` or None. The result records an int that reproduces it.
    progressbar
        Show the progress of each stage.
    method
        "nuts" alternates NUTS with exact jumps of single nodes, and is the default. "nutpie" runs nutpie on the PyMC
        model, and is the default when a prior has been replaced. "normal" is a quick normal approximation around one
        mode, for data too large to sample.
    thin
        The steps between kept draws. By default one, doubled up to eight while the chains need it; a run that
        diverges is then also repeated in smaller steps.
    target_accept
        The acceptance rate to which the step size is tuned. Raise it to take smaller steps, against divergences.
    executor
        Where the searches and the chains run; this machine's cores by default. The result does not depend on it.

    Returns
    -------
    xarray.DataTree
        `posterior` holds `V` (aligned for rotation and sign), `beta`, `alpha`, `inclusion` and the hyperparameters;
        `sample_stats` holds `diverging`; `constant_data` holds the edges. Pass it through `unalign` before computing
        the prior's density. A `V` that is fixed, or has a prior other than `Sphere`, is left as drawn. A
        regression adds `scale`, and by term and node the `effect` of one sd and the `coefficient` of one unit.

    Notes
    -----
    Each step of "nuts" makes Metropolis moves of every node and of the hyperparameters, and then one transition of the
    No-U-Turn sampler, in which the rows of V move along great circles. The odds between modes are estimated by
    Bennett's acceptance ratio. A regression has no moves of single nodes, and its modes are not weighed: see
    docs/regression.md.

    References
    ----------
    Yu and Zhu (2025). Modeling Hypergraphs with Diversity and Heterogeneous Popularity. arXiv 2501.04251.

    Hoffman and Gelman (2014). The No-U-Turn Sampler. Journal of Machine Learning Research 15.

    Byrne and Girolami (2013). Geodesic Monte Carlo on Embedded Manifolds. Scandinavian Journal of Statistics 40.

    Bennett (1976). Efficient Estimation of Free Energy Differences from Monte Carlo Data. Journal of Computational
    Physics 22.

    Examples
    --------
    A run this short warns that it has not converged.

    >>> import diph_bayes as db
    >>> V = [[1, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 1]]
    >>> h = db.EdgeDistribution(V, beta=1, alpha=[0.1] * 6, nodes=list("abcdef")).sample(300, seed=0)
    >>> idata = db.sample_posterior(h, d=2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> dict(idata["posterior"]["V"].sizes)
    {'chain': 2, 'draw': 100, 'node': 6, 'axis': 2}
    """
    regresses = is_regression(scale, formula, covariates)
    priors = checked_priors(priors, regresses)
    seed = recorded_seed(seed)
    size_spread = priors.spread_option(size_spread)
    regression = RegressionProblem.of(h, d, nonempty, size_spread, formula, covariates) if regresses else None
    problem = regression.plain if regression else Problem.of(h, d, nonempty, size_spread)
    method = _checked_method(method, priors, regresses)
    chosen = METHODS[method]
    draws = checks.whole_number(draws, "draws", 1)
    chains = checks.whole_number(chains, "chains", 1)
    tune = checks.whole_number(chosen.default_tune if tune is None else tune, "tune", 0)
    thin = None if thin is None else checks.whole_number(thin, "thin", 1)
    if not 0 < checks.finite_array(target_accept, "target_accept", 0) < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    # A regression holds a scale, its deviation, and each coefficient in two units.
    width = problem.d + (2 + 2 * len(regression.design.terms) if regression else 0)
    check_posterior_fits(problem.n_nodes, width, chains, draws)
    _warn_if_too_large(problem.n_nodes, width, chains * draws)

    options = (regression or problem).options | {"draws": draws, "tune": tune, "chains": chains}
    options |= {"target_accept": float(target_accept), "priors": priors.describe()}
    made = Record(seed, options, method=method)
    if regression:
        with one_blas_thread(), announcing_compilation(progressbar):
            idata, verdict = sample_regression(regression, priors, made, thin, executor, progressbar)
        return _judged(idata, verdict, runs_chains=True)
    warn_if_pooled(problem.hypergraph)
    likelihood = Likelihood(problem)
    hyper = hyperpriors(priors, problem)
    rng = np.random.default_rng(seed)
    with one_blas_thread(), announcing_compilation(progressbar):
        compile_sampler(problem.d)
        found = dispersed_starts(likelihood, hyper, chains if chosen.runs_chains else 1, rng, executor, progressbar)
        masses = Masses.unknown(found)
        if chosen.weighs_modes:
            masses = weigh_modes(likelihood, hyper, found, rng, executor, progressbar)
        competitors = close_competitors(masses.unweighed, problem.hypergraph.nodes)
        made = replace(made, rival_modes=competitors, weighed_modes=masses.modes or None)
        best = max(masses.starts[0], key=likelihood.value)
        gain = likelihood.value(best) - independent_optimum(problem).value
        made = replace(made, beta_cap=beta_cap(likelihood, best.beta, gain))
        settings = draws, tune, chains, thin, target_accept, rng, executor, progressbar
        sampled = chosen.sample(Request(likelihood, priors, hyper, masses, *settings, made))
        made = replace(made, thin=sampled.thin, interrupted=sampled.interrupted)
        idata = to_datatree(problem, sampled.variables, sampled.statistics, made, align=has_sphere_prior(priors))
    return _judged(idata, sampled.verdict, chosen.runs_chains)


def _judged(idata: xr.DataTree, verdict: Convergence | None, runs_chains: bool) -> xr.DataTree:
    """Give the warnings, and record whether the chains converged."""
    made = record_of(idata)
    for caution in filter(None, (diph_draws(idata).narrow_sizes(), made.beta_cap)):
        warnings.warn(str(caution), FitWarning, stacklevel=4)
    if runs_chains:
        verdict = verdict or convergence(idata)
        replace(made, converged=verdict.ok).attach(idata)
        if not verdict.ok:
            warnings.warn(" ".join(verdict.advice()), FitWarning, stacklevel=4)
    return idata


def _checked_method(method: str | None, priors: Priors, regresses: bool) -> str:
    if priors.is_improper:
        raise InputError("Flat priors give an improper posterior, which cannot be sampled. They are for fit_map.")
    is_built_in = suits_own_sampler(priors) if regresses else priors.is_built_in
    if method is None:
        return "nuts" if is_built_in else "nutpie"
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}.")
    if regresses and not METHODS[method].runs_chains:
        raise InputError(f"method={method!r} is for the plain model. For a regression's normal law, use fit_mle.")
    if not (METHODS[method].takes_any_prior or is_built_in):
        kinds = "replaced ones or a concentration" if regresses else "replaced ones"
        raise InputError(f"method={method!r} takes retuned priors, but not {kinds}; use method='nutpie'.")
    return method


def _bytes_needed(n_nodes: int, d: int, n_draws: int) -> int:
    """Twice the draws themselves, as blocks are joined and aligned."""
    return 2 * 8 * n_draws * n_nodes * (d + 2)


def check_posterior_fits(n_nodes: int, d: int, chains: int, draws: int) -> None:
    needed = _bytes_needed(n_nodes, d, chains * draws)
    check_memory(f"A posterior of {chains:,} x {draws:,} draws", needed, "Ask for fewer chains or draws.")


def _warn_if_too_large(n_nodes: int, d: int, n_draws: int) -> None:
    needed = _bytes_needed(n_nodes, d, n_draws)
    if needed > 0.5 * physical_memory():
        warnings.warn(
            f"This posterior needs about {needed / 1e9:,.1f} GB of memory, and the machine has "
            f"{physical_memory() / 1e9:,.1f} GB. Lower draws (raising thin instead) or chains, or raise min_count.",
            FitWarning,
            stacklevel=3,
        )
