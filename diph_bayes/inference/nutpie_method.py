"""Sampling the PyMC model with nutpie, for priors that the library's own sampler does not know."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from diph_bayes.engine.data_likelihood import Likelihood
from diph_bayes.engine.parallel import progress
from diph_bayes.engine.point import Point, inclusion
from diph_bayes.inference.pymc_objective import starting_values
from diph_bayes.mcmc.chain import plausible_start
from diph_bayes.mcmc.log_posterior import hyperpriors
from diph_bayes.model.build import model_of
from diph_bayes.model.priors import Priors


def sample_nutpie(
    likelihood: Likelihood,
    priors: Priors,
    starts: list[Point],
    rng: np.random.Generator,
    progressbar: bool,
    *,
    draws: int,
    tune: int,
    thin: int,
    target_accept: float,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and the sampler's statistics; with fewer draws than asked if the run was interrupted."""
    problem = likelihood.problem
    model = model_of(problem, priors, numbered=True)
    compiled, free = nutpie.compile_pymc_model(model), [rv.name for rv in model.free_RVs]
    origins = []
    for start in starts:
        point, prior = plausible_start(likelihood, hyperpriors(Priors(), problem), start)
        wanted = point._asdict() | prior._asdict() | {"size_spread": point.spread}
        values = starting_values(model, {name: value for name, value in wanted.items() if name in free})
        origins.append(np.concatenate([values[model.rvs_to_values[rv].name].ravel() for rv in model.free_RVs]))

    finished = np.zeros(len(starts))

    def launch(chain: int) -> Any:
        # nutpie takes one start for all chains, so each chain is a run of its own.
        return nutpie.sample(
            replace(compiled, initial_point_func=lambda _: origins[chain].copy()),
            **{"draws": draws * thin, "tune": max(tune, 1), "chains": 1, "target_accept": target_accept},
            **{"seed": int(rng.integers(2**63)), "save_warmup": False, "progress_bar": False, "blocking": False},
            progress_callback=lambda state: finished.put(chain, state[0].finished_draws),
        )

    samplers, reported = [launch(chain) for chain in range(len(starts))], 0.0
    traces: list[xr.DataTree] = []
    try:
        with progress("Sampling", len(starts) * (tune + draws * thin), progressbar) as advance:
            while len(traces) < len(samplers):
                with suppress(TimeoutError):
                    traces.append(samplers[len(traces)].wait(timeout=0.2))
                advance(-reported + (reported := finished.sum()))
    except KeyboardInterrupt:
        traces += [sampler.abort() for sampler in samplers[len(traces) :]]
    n_kept = min(trace["posterior"].sizes.get("draw", 0) for trace in traces) // thin
    if n_kept == 0:
        raise KeyboardInterrupt

    def joined(group: str) -> xr.Dataset:
        return xr.concat([t[group].to_dataset().isel(draw=slice(n_kept * thin)) for t in traces], "chain")

    kept = {"draw": slice(thin - 1, None, thin)}
    posterior, statistics = joined("posterior").isel(kept), joined("sample_stats")
    variables: dict[Any, Any] = dict(posterior.data_vars) | {
        x: posterior[x].values.copy() for x in ("V", "beta", "alpha")
    }
    spread = posterior["size_spread"].values if "size_spread" in posterior else problem.fixed_spread
    columns = variables["V"], variables["beta"], variables["alpha"], np.broadcast_to(spread, variables["beta"].shape)
    points = [[Point(*values) for values in zip(*chain)] for chain in zip(*columns)]
    variables["inclusion"] = np.array([[inclusion(point, problem) for point in chain] for chain in points])
    return variables, {
        "loglik": np.array([[likelihood.value(point) for point in chain] for chain in points]),
        "diverging": statistics["diverging"].values.reshape(len(starts), n_kept, thin).any(axis=2),
        **{name: statistics[name].isel(kept).values for name in ("energy", "n_steps", "step_size")},
    }
