"""Sampling a PyMC model with nutpie, for priors and models that the library's own sampler does not know.

nutpie runs the No-U-Turn sampler (Hoffman and Gelman, 2014) on the model's own density, so any prior will do. It makes
no jumps, so a chain may stay in the mode where it starts.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import xarray as xr

from diph_bayes.data.labels import plain
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.inference.pymc_objective import starting_values
from diph_bayes.paper.model.build import model_of
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.point import Point, inclusion
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.sampler.chain import plausible_start
from diph_bayes.paper.sampler.log_posterior import hyperpriors
from diph_bayes.results.stored_edges import label_array
from diph_bayes.running.progress import progress

# nutpie refuses a start at which any gradient is exactly zero, as at the centre of a prior. Noise of this sd avoids
# that, and is too small to leave the mode.
_START_NOISE = 1e-5
# The longest wait between updates of the progress bar.
_POLL_SECONDS = 0.2


def with_model_coords(dataset: xr.Dataset, model: pm.Model) -> xr.Dataset:
    """Label each dimension as the model does, or else number it."""
    coords: dict[Any, Any] = {dim: np.arange(length) for dim, length in dataset.sizes.items()}
    for dim in (dim for dim in coords if model.coords.get(dim) is not None):
        index = pd.Index(model.coords[dim], tupleize_cols=False)
        uniform = index.dtype.kind in "fmM" and len(set(map(type, model.coords[dim]))) == 1
        coords[dim] = index if uniform else label_array([plain(label) for label in model.coords[dim]])
    return dataset.assign_coords(coords)


def run_chains(
    model: pm.Model,
    compiled: Any,
    origins: list[Array],
    rng: np.random.Generator,
    *,
    draws: int,
    tune: int,
    target_accept: float,
    progressbar: bool,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws and the sampler's statistics, from these starts, unjittered; fewer if the run was interrupted."""
    # nutpie accepts only some types of label.
    numbered = {dim: pd.RangeIndex(len(labels)) for dim, labels in compiled.coords.items() if dim in model.coords}
    compiled = replace(compiled, _coords=compiled.coords | numbered)
    finished = np.zeros(len(origins))

    def launch(chain: int) -> Any:
        origin = origins[chain] + _START_NOISE * np.random.default_rng(chain).normal(size=len(origins[chain]))
        # nutpie takes one start for all chains, so each chain is a run of its own.
        return nutpie.sample(
            replace(compiled, initial_point_func=lambda _: origin.copy()),
            **{"draws": draws, "tune": max(tune, 1), "chains": 1, "target_accept": target_accept},
            **{"seed": int(rng.integers(2**63)), "save_warmup": False, "progress_bar": False, "blocking": False},
            progress_callback=lambda state: finished.put(chain, state[0].finished_draws),
        )

    samplers = [launch(chain) for chain in range(len(origins))]
    reported = 0.0
    traces: list[xr.DataTree] = []
    try:
        with progress("Sampling", len(origins) * (tune + draws), progressbar) as advance:
            while len(traces) < len(samplers):
                with suppress(TimeoutError):
                    traces.append(samplers[len(traces)].wait(timeout=_POLL_SECONDS))
                done = finished.sum()
                advance(done - reported)
                reported = done
    except KeyboardInterrupt:
        traces += [sampler.abort() for sampler in samplers[len(traces) :]]
    n_kept = min(trace["posterior"].sizes.get("draw", 0) for trace in traces)
    if n_kept == 0:
        raise KeyboardInterrupt

    def joined(group: str) -> xr.Dataset:
        chains = xr.concat([trace[group].to_dataset().isel(draw=slice(n_kept)) for trace in traces], "chain")
        return with_model_coords(chains, model)

    return joined("posterior"), joined("sample_stats")


def sample_from(
    model: pm.Model,
    starts: list[dict[str, Any]],
    rng: np.random.Generator,
    progressbar: bool,
    *,
    draws: int,
    tune: int,
    thin: int,
    target_accept: float,
) -> tuple[xr.Dataset, dict[str, Any]]:
    """A chain from each of these values of the free variables. Return the thinned draws and their statistics."""
    compiled = nutpie.compile_pymc_model(model)
    free = [rv.name for rv in model.free_RVs]
    origins = []
    for wanted in starts:
        values = starting_values(model, {name: value for name, value in wanted.items() if name in free})
        origins.append(np.concatenate([values[model.rvs_to_values[rv].name].ravel() for rv in model.free_RVs]))
    settings: dict[str, Any] = {"tune": tune, "target_accept": target_accept, "progressbar": progressbar}
    posterior, statistics = run_chains(model, compiled, origins, rng, draws=draws * thin, **settings)
    n_kept = posterior.sizes["draw"] // thin
    if n_kept == 0:
        raise KeyboardInterrupt
    kept = {"draw": slice(thin - 1, n_kept * thin, thin)}
    diverging = statistics["diverging"].values[:, : n_kept * thin]
    return posterior.isel(kept), {
        "diverging": diverging.reshape(len(starts), n_kept, thin).any(axis=2),
        **{name: statistics[name].isel(kept).values for name in ("energy", "n_steps", "step_size")},
    }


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
    wanted = []
    for start in starts:
        point, prior = plausible_start(likelihood, hyperpriors(Priors(), problem), start)
        wanted.append(point._asdict() | prior._asdict() | {"size_spread": point.spread})
    settings: dict[str, Any] = {"draws": draws, "tune": tune, "thin": thin, "target_accept": target_accept}
    posterior, statistics = sample_from(model_of(problem, priors), wanted, rng, progressbar, **settings)
    variables: dict[Any, Any] = dict(posterior.data_vars)
    variables |= {name: posterior[name].values.astype(float) for name in ("V", "beta", "alpha")}
    spread = posterior["size_spread"].values if "size_spread" in posterior else problem.fixed_spread
    columns = variables["V"], variables["beta"], variables["alpha"], np.broadcast_to(spread, variables["beta"].shape)
    points = [[Point(*values) for values in zip(*chain)] for chain in zip(*columns)]
    variables["inclusion"] = np.array([[inclusion(point, problem) for point in chain] for chain in points])
    logliks = np.array([[likelihood.value(point) for point in chain] for chain in points])
    return variables, {"loglik": logliks} | statistics
