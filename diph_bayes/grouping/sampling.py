"""`sample_groups`: the posterior of groups and themes."""

import warnings
from concurrent.futures import Executor
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.core.checks import Seed
from diph_bayes.data.hypergraph import Edges
from diph_bayes.engine.parallel import one_blas_thread, progress, run_tasks
from diph_bayes.errors import FitWarning
from diph_bayes.grouping.draws import MODEL, to_datatree
from diph_bayes.grouping.plan import Plan, sweep_cost
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.chain import Chain, advance
from diph_bayes.grouping.sampler.hierarchy import GroupPriors
from diph_bayes.grouping.summaries.convergence import GroupConvergence, group_convergence
from diph_bayes.results.record import Record, recorded_seed
from diph_bayes.results.tree import record_of

_BLOCK_SECONDS = 0.5


def sample_groups(
    h: Edges,
    *,
    themes: int | None = None,
    nonempty: bool | None = None,
    given_size: bool | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progressbar: bool = True,
    executor: Executor | None = None,
    thin: int | None = None,
) -> xr.DataTree:
    """Sample the groups of substitutes, the themes and their popularities, and warn if the chains do not converge.

    The number of groups is inferred, and whatever is None is chosen to suit the data. Ctrl-C returns the draws
    finished so far, marked as interrupted.

    Parameters
    ----------
    h
        The data.
    themes
        The components of the mixture. Spare ones do no harm, so this is only a matter of cost.
    nonempty
        Condition on edges having a node. By default, true exactly when the data has no empty edge.
    given_size
        Condition on each edge's size. By default, true when sizes vary clearly less than those of independent nodes.
    draws, tune, thin, chains
        The draws kept in each chain, its warm-up sweeps, the sweeps between draws, and the number of chains.
    executor
        Where the chains run; this machine's cores by default. The result does not depend on it.

    Returns
    -------
    xarray.DataTree
        `posterior` holds `inclusion` and the arguments of `GroupDistribution`. The numbers of groups and themes mean
        nothing from one draw to the next, so read it with `groups`, `themes` and `substitute_pairs`.
    """
    options: dict[str, Any] = {"themes": themes, "draws": draws, "tune": tune, "thin": thin, "chains": chains}
    idata, verdict = sample_and_judge(h, nonempty, given_size, seed, executor, progressbar, **options)
    if verdict is None or not verdict.ok:
        advice = verdict.advice() if verdict else ["The check of convergence was interrupted; run diagnose."]
        warnings.warn(" ".join(advice), FitWarning, stacklevel=2)
    return idata


def sample_and_judge(
    h: Edges,
    nonempty: bool | None = None,
    given_size: bool | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    **lengths: Any,
) -> tuple[xr.DataTree, GroupConvergence | None]:
    """The verdict is None if Ctrl-C came while it was being reached."""
    problem = GroupProblem.of(h, nonempty, given_size)
    idata = run_chains(problem, Plan.of(problem, **lengths), GroupPriors(), recorded_seed(seed), executor, progressbar)
    try:
        verdict = group_convergence(idata)
    except KeyboardInterrupt:
        replace(record_of(idata), interrupted=True, converged=False).attach(idata)
        return idata, None
    replace(record_of(idata), converged=verdict.ok).attach(idata)
    return idata, verdict


def run_chains(
    problem: GroupProblem,
    plan: Plan,
    priors: GroupPriors,
    seed: int,
    executor: Executor | None = None,
    progressbar: bool = False,
) -> xr.DataTree:
    """The chains advance together in short blocks, so whenever they are interrupted each has equally many draws."""
    # SFC64 is the fastest of NumPy's generators, and a sweep draws twice for every cell.
    rngs = [np.random.Generator(np.random.SFC64(child)) for child in np.random.SeedSequence(seed).spawn(plan.chains)]
    chains = [Chain(problem, plan.themes, priors, plan.tune, rng) for rng in rngs]
    block_sweeps = max(1, int(_BLOCK_SECONDS / sweep_cost(problem, plan.themes)))
    columns: dict[str, np.ndarray] = {}
    finished = 0
    with one_blas_thread():
        with progress("Warming up", plan.tune, progressbar) as report:
            for start in range(0, plan.tune, block_sweeps):
                count = min(block_sweeps, plan.tune - start)
                chains = [c for c, _ in run_tasks(advance, [(c, problem, count, 1, False) for c in chains], executor)]
                report(count)
        try:
            with progress("Sampling", plan.draws, progressbar) as report:
                while finished < plan.draws:
                    count = min(max(1, block_sweeps // plan.thin), plan.draws - finished)
                    results = run_tasks(advance, [(c, problem, count, plan.thin, True) for c in chains], executor)
                    for k, (chains[k], block) in enumerate(results):
                        for name, values in block.items():
                            if name not in columns:
                                columns[name] = np.empty((plan.chains, plan.draws, *values.shape[1:]), values.dtype)
                            columns[name][k, finished : finished + count] = values
                    finished += count
                    report(count)
        except KeyboardInterrupt:
            if not finished:
                raise
    options = asdict(plan) | {"nonempty": problem.nonempty, "given_size": problem.given_size, "priors": asdict(priors)}
    record = Record(
        seed, options, model=MODEL, method="gibbs", thin=options.pop("thin"), interrupted=finished < plan.draws
    )
    kept = {name: np.ascontiguousarray(values[:, :finished]) for name, values in columns.items()}
    return to_datatree(problem.hypergraph, kept, problem.size_law, record)
