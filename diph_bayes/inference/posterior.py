"""Sampling the posterior."""

import json
import os
import warnings
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.core import checks
from diph_bayes.core.checks import Seed
from diph_bayes.core.problem import Problem
from diph_bayes.data.hypergraph import Edges
from diph_bayes.engine.data_likelihood import Likelihood
from diph_bayes.engine.parallel import one_blas_thread, spawn
from diph_bayes.errors import FitWarning, InputError
from diph_bayes.mcmc.chain import STATISTICS, Block, Chain
from diph_bayes.mcmc.log_posterior import Hyperpriors, hyperpriors
from diph_bayes.mcmc.run import Run
from diph_bayes.mcmc.starts import close_rivals, dispersed_starts
from diph_bayes.model.priors import Priors, checked_priors
from diph_bayes.results.convergence import Convergence, convergence
from diph_bayes.results.record import record, recorded_seed
from diph_bayes.results.tree import RECORD_ATTRIBUTE, to_datatree

_DEFAULT_TUNE = {"nuts": 500, "nutpie": 1000, "normal": 0}


def sample_posterior(
    h: Edges,
    d: int,
    *,
    priors: Priors | None = None,
    nonempty: bool | None = None,
    size_spread: bool | float = False,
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

    Each chain starts from its own global search, begun at random positions. Ctrl-C returns the draws finished so
    far, marked as interrupted.

    Parameters
    ----------
    h, d, priors, nonempty, size_spread
        As in `build_model`.
    draws, tune, chains
        The draws kept and the warm-up steps in each chain, and the number of chains.
    method
        "nuts" alternates NUTS with exact jumps of single nodes, and is the default. "nutpie" runs nutpie on the PyMC
        model, and is the default when a prior has been replaced. "normal" is a quick normal approximation around one
        mode, for data too large to sample.
    thin
        The steps between kept draws. By default one, doubled up to eight while the chains need it; a run that
        diverges is then also repeated in smaller steps.
    target_accept
        Raise it to take smaller steps, against divergences.
    executor
        Where the searches and the chains run; this machine's cores by default. The result does not depend on it.

    Returns
    -------
    xarray.DataTree
        `posterior` holds `V` (aligned for rotation and sign), `beta`, `alpha`, `inclusion` and the hyperparameters;
        `sample_stats` holds `diverging`; `constant_data` holds the edges.
    """
    problem, priors, seed = Problem.of(h, d, nonempty, size_spread), checked_priors(priors), recorded_seed(seed)
    method = _checked_method(method, priors)
    draws, chains = checks.whole_number(draws, "draws", 1), checks.whole_number(chains, "chains", 1)
    tune = checks.whole_number(_DEFAULT_TUNE[method] if tune is None else tune, "tune", 0)
    stride = checks.whole_number(1 if thin is None else thin, "thin", 1)
    if not 0 < checks.finite_array(target_accept, "target_accept", 0) < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    _warn_if_too_large(problem, chains * draws)

    options = {"d": problem.d, "nonempty": problem.nonempty, "size_spread": problem.size_spread_option}
    options |= {"draws": draws, "tune": tune, "chains": chains, "target_accept": float(target_accept)}
    made = record(seed, **options, priors=priors.describe()) | {"method": method, "interrupted": False, "thin": stride}
    likelihood, hyper, rng = Likelihood(problem), hyperpriors(priors, problem), np.random.default_rng(seed)
    verdicts: dict[int, Convergence] = {}

    def judge(block: Block) -> Convergence:
        verdicts[run.thin] = convergence(to_datatree(problem, *_split(block, hyper), made, align=False))
        return verdicts[run.thin]

    with one_blas_thread():
        found = dispersed_starts(likelihood, hyper, 1 if method == "normal" else chains, rng, executor, progressbar)
        starts, made["rival_modes"] = [start.point for start in found], close_rivals(found, problem.hypergraph.nodes)
        if method == "normal":
            from diph_bayes.inference.normal_method import sample_normal

            variables, statistics = _split(sample_normal(likelihood, hyper, starts[0], chains, draws, rng), hyper)
        elif method == "nutpie":
            from diph_bayes.inference.nutpie_method import sample_nutpie

            settings: dict[str, Any] = {"draws": draws, "tune": tune, "thin": stride, "target_accept": target_accept}
            variables, statistics = sample_nutpie(likelihood, priors, starts, rng, progressbar, **settings)
            made["interrupted"] = variables["beta"].shape[1] < draws
        else:
            begun = [
                Chain.begin(likelihood, hyper, s, tune, target_accept, r) for s, r in zip(starts, spawn(rng, chains))
            ]
            run = Run(likelihood, begun, executor, progressbar, stride)
            run.warm_up(tune)
            run.sample(draws)
            if thin is None:
                run.repeat_while_divergent()
                run.lengthen_until_converged(judge)
            made |= {"interrupted": run.interrupted, "thin": run.thin}
            variables, statistics = _split(run.draws or {}, hyper)
        idata = to_datatree(problem, variables, statistics, made)
    if method != "normal":
        verdict = (None if made["interrupted"] else verdicts.get(made["thin"])) or convergence(idata)
        idata.attrs[RECORD_ATTRIBUTE] = json.dumps(made | {"converged": verdict.ok})
        if not verdict.ok:
            warnings.warn(" ".join(verdict.advice()), FitWarning, stacklevel=2)
    return idata


def _checked_method(method: str | None, priors: Priors) -> str:
    if priors.is_improper:
        raise InputError("Flat priors give an improper posterior, which cannot be sampled. They are for fit_map.")
    if method is None:
        return "nuts" if priors.is_built_in else "nutpie"
    if method not in _DEFAULT_TUNE:
        raise InputError(f"method must be one of {', '.join(map(repr, _DEFAULT_TUNE))}, not {method!r}.")
    if method != "nutpie" and not priors.is_built_in:
        raise InputError(f"method={method!r} takes retuned priors, but not replaced ones; use method='nutpie'.")
    return method


def _split(block: Block, hyper: Hyperpriors) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables that were free, under their public names, and the sampler's statistics."""
    free = {"size_spread": hyper.log_spread, "concentration": hyper.log_concentration}
    free |= {"alpha_mu": hyper.alpha_mu, "alpha_sigma": hyper.log_alpha_sigma}
    variables = {name: block[name] for name in ("V", "beta", "alpha", "inclusion")}
    variables |= {name: block[name.removeprefix("size_")] for name, (_, sd) in free.items() if sd > 0}
    return variables, {name: block[name] for name in STATISTICS if name in block}


def _physical_memory() -> float:
    try:
        return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, OSError, ValueError):
        return 8e9


def _warn_if_too_large(problem: Problem, n_draws: int) -> None:
    # Twice the draws themselves, as blocks are joined and aligned.
    needed = 2 * 8 * n_draws * problem.n_nodes * (problem.d + 2)
    if needed > 0.5 * _physical_memory():
        warnings.warn(
            f"This posterior needs about {needed / 1e9:,.1f} GB of memory, and the machine has "
            f"{_physical_memory() / 1e9:,.1f} GB. Lower draws (raising thin instead) or chains, or raise min_count.",
            FitWarning,
            stacklevel=3,
        )
