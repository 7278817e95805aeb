"""Sampling a user's own model from good starts.

The sampler is the No-U-Turn sampler (Hoffman and Gelman, 2014), from nutpie or PyMC, which leaves the model's posterior
invariant. The search only chooses where the chains begin, and so which modes they explore.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from diph_bayes.custom.conversion import from_pymc, has_groups
from diph_bayes.custom.flat import FlatModel
from diph_bayes.custom.group_starts import find_group_starts, targets_of
from diph_bayes.custom.starts import find_starts
from diph_bayes.custom.whole_data import without_minibatches
from diph_bayes.errors import FitWarning, InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.inference.nutpie_method import run_chains, with_model_coords
from diph_bayes.paper.regression.draws import diph_draws
from diph_bayes.results.record import Record, recorded_seed
from diph_bayes.results.replicates import has_replicates
from diph_bayes.results.tree import record_of
from diph_bayes.running.interrupts import interruptible_compilation
from diph_bayes.running.parallel import one_blas_thread
from diph_bayes.symbolic.parts import parts_of
from diph_bayes.symbolic.random_edges import EdgesRV
from diph_bayes.symbolic.rows.gaps import check_covariates

# Gives a start for each chain.
Search = Callable[[FlatModel], list[Array]]


@interruptible_compilation()
def sample_model(
    model: pm.Model,
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progressbar: bool = True,
    target_accept: float = 0.87,
    start: Mapping[str, Any] | None = None,
) -> xr.DataTree:
    """Sample your own PyMC model from good starts.

    Each chain starts, without jitter, from a global search for V; or with groups, from a peak of the density. The
    sampler is nutpie, or PyMC's own if the model has discrete variables. Ctrl-C returns the draws finished so far.

    Parameters
    ----------
    model
        Any model with an observed `DiPH` or `GroupDiPH`, an observed mixture of them, or a potential that
        weighs their log-probabilities by set. A model with minibatches is sampled on all its data.
    draws, tune, chains
        The draws kept and the warm-up steps (1,000 by default) in each chain, and the number of chains.
    seed
        The seed of the search and the chains. It is recorded with the result.
    progressbar
        Whether to show progress.
    target_accept
        The acceptance rate to which NUTS tunes its step size. Raise it to take smaller steps, against divergences.
    start
        For a `GroupDiPH`, values of its arguments to climb from, as `group_arguments` gives. Your variables are set to
        match them, however you wrote the model. Without it, free themes start at random.

    Returns
    -------
    xarray.DataTree
        The posterior, as `from_pymc` returns it.

    Warns
    -----
    FitWarning
        If the chains do not converge, or the narrow range of the sets' sizes may be what looks like repulsion.

    References
    ----------
    Hoffman and Gelman (2014). The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte Carlo.
    Journal of Machine Learning Research 15.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> import pymc as pm
    >>> with pm.Model(coords={"node": ["coffee", "jam", "tea"]}) as model:
    ...     beta = pm.LogNormal("beta")
    ...     edges = db.DiPH("edges", [[1, 0], [0, 1], [1, 0]], beta, [0.1] * 3, observed=db.Hypergraph(sets))
    >>> idata = db.sample_model(model, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> idata["posterior"]["beta"].shape
    (2, 100)
    """
    model = without_minibatches(model)
    parts = parts_of(model)
    seed = recorded_seed(seed)
    draws = checks.whole_number(draws, "draws", 1)
    chains = checks.whole_number(chains, "chains", 1)
    tune = checks.whole_number(1000 if tune is None else tune, "tune", 0)
    if not 0 < checks.finite_array(target_accept, "target_accept", 0) < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    if not model.continuous_value_vars:
        raise InputError("The model has no continuous free variable, so there is nothing for NUTS to sample.")
    if unobserved := [rv.name for rv in model.free_RVs if isinstance(rv.owner.op, EdgesRV)]:
        raise InputError(f"The DiPH variable {unobserved[0]!r} is not observed. Draw it by predictive sampling.")
    for part in (part for part in parts if part.parameters.offset is not None):
        check_covariates(part.parameters.offset, part.parameters.context, part.edges.nodes, part.edges.ids)
    grouped = has_groups(parts)
    if not grouped and start is not None:
        raise InputError("start is for a GroupDiPH. The chains of a DiPH start from a global search.")

    rng = np.random.default_rng(seed)
    search = partial(find_starts)
    if grouped:
        search = partial(find_group_starts, targets=targets_of(start, parts))
    method, sample = ("pymc", _with_pymc) if model.discrete_value_vars else ("nutpie", _with_nutpie)
    settings = {"draws": draws, "tune": tune, "target_accept": target_accept, "progressbar": progressbar}
    with one_blas_thread():
        groups = sample(model, lambda flat: search(flat, parts, chains, rng, progressbar), rng, **settings)
    for name, arrays in [("observed_data", find_observations(model)), ("constant_data", find_constants(model))]:
        if arrays:
            groups[name] = _labelled(arrays, model)
    idata = xr.DataTree.from_dict(groups)
    interrupted = groups["posterior"].sizes["draw"] < draws
    Record(seed, {"draws": draws, "tune": tune, "chains": chains}, method=method, interrupted=interrupted).attach(idata)
    idata = from_pymc(idata, model)
    if not (grouped or has_replicates(idata)):
        caution = diph_draws(idata).narrow_sizes()
        if caution:
            warnings.warn(caution, FitWarning, stacklevel=2)
    if not record_of(idata).converged:
        warnings.warn(" ".join(convergence(idata).advice()), FitWarning, stacklevel=2)
    return idata


def _with_nutpie(model: pm.Model, search: Search, rng: np.random.Generator, **settings: Any) -> dict[str, xr.Dataset]:
    compiled = nutpie.compile_pymc_model(model)
    starts = search(FlatModel(model, compiled.logp_func))
    posterior, statistics = run_chains(model, compiled, starts, rng, **settings)
    return {"posterior": posterior, "sample_stats": statistics}


def _with_pymc(
    model: pm.Model, search: Search, rng: np.random.Generator, target_accept: float, **settings: Any
) -> dict[str, xr.Dataset]:
    continuous = [rv for rv in model.free_RVs if rv.dtype.startswith("float")]
    function = model.compile_fn([model.logp(), model.dlogp(continuous)], inputs=model.value_vars)
    flat: FlatModel = FlatModel(model, lambda z: function(flat.unflatten(z)))
    starts = [flat.unflatten(z) for z in search(flat)]
    with model:
        # A step that is given is not initialised again, so nothing is jittered.
        step = pm.NUTS(continuous, target_accept=target_accept, rng=rng)
        options = {"random_seed": rng, "compute_convergence_checks": False, "quiet": not settings["progressbar"]}
        idata = pm.sample(step=step, chains=len(starts), initvals=starts, **options, **settings)
    return {name: idata[name].to_dataset() for name in ("posterior", "sample_stats")}


def _labelled(arrays: dict[str, Any], model: pm.Model) -> xr.Dataset:
    """Data under the dims that PyMC would give it. A dim whose length the data no longer has is left out."""
    variables = {}
    for name, values in arrays.items():
        dims = model.named_vars_to_dims.get(name) or [None] * np.ndim(values)
        fits = [dim and len(model.coords[dim] or range(n)) == n for dim, n in zip(dims, np.shape(values))]
        variables[name] = [dim if fit else f"{name}_dim_{k}" for k, (dim, fit) in enumerate(zip(dims, fits))], values
    return with_model_coords(xr.Dataset(variables), model)
