"""The groups that ArviZ reads beside any model's posterior. Each function returns a new tree."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.analysis.models import draws_of
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.samples import counted_positions
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.results.draws import Draws
from diph_bayes.results.replicates import has_replicates, stored_replicates
from diph_bayes.results.stored_edges import edges_from, label_array
from diph_bayes.results.tree import data_group, posterior_group, warn_if_weighted
from diph_bayes.running.memory import check_room
from diph_bayes.running.parallel import checkpoint, run_tasks, spawn

SAMPLES = "chain", "draw"
THIN = "Thin the posterior first, as with idata.isel(draw=slice(None, None, 10))."
# Each task has its own generator, so a fixed size keeps the result the same on any number of cores.
_DRAWS_A_TASK = 50


def samples_of(idata: xr.DataTree) -> dict[str, np.ndarray]:
    """The posterior's own numbers of its chains and draws."""
    posterior = posterior_group(idata, ())
    return {dim: posterior[dim].values for dim in SAMPLES}


def with_groups(idata: xr.DataTree, **groups: xr.Dataset) -> xr.DataTree:
    result = idata.copy()
    for name, dataset in groups.items():
        result[name] = xr.DataTree(dataset)
    return result


def model_at_hand(model: Any, why: str) -> Any:
    """As in PyMC, the model that was passed, or else that of an enclosing `with`."""
    if model is None and "pymc" in sys.modules:
        model = sys.modules["pymc"].Model.get_context(error_if_none=False)
    if model is None:
        raise InputError(f"{why} Pass the PyMC model as model=, or call this inside `with model:`.")
    return model


def _edge_numbers(idata: xr.DataTree, draws: Draws) -> np.ndarray:
    return counted_positions(idata) if isinstance(draws, GroupDraws) else np.arange(draws.hypergraph.n_edges)


def compute_log_likelihood(idata: xr.DataTree, *, model: Any = None) -> xr.DataTree:
    """Add the group `log_likelihood`, with each edge's log-probability under each draw.

    Parameters
    ----------
    idata
        A posterior of either model.
    model
        Your own PyMC model. It is needed if it has several laws, as with an offset for each context. By default it is
        that of an enclosing `with`.

    Returns
    -------
    xarray.DataTree
        A new tree, whose `log_likelihood` has the variable `edges`, by chain, draw and edge. The coordinate `edge` is
        the position in the data. Sets that only repeat a customer's habit were not fitted, and are left out. Where
        `model` is needed, the group is as PyMC makes it, with the names of your observed variables.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> db.compute_log_likelihood(idata)["log_likelihood"]["edges"].shape
    (2, 100, 120)
    """
    samples = samples_of(idata)
    warn_if_weighted(idata)
    shape = tuple(map(len, samples.values()))
    if has_replicates(idata):
        import pymc as pm

        from diph_bayes.custom.fitted_data import check_covariates_as_fitted
        from diph_bayes.custom.whole_data import without_minibatches

        model = model_at_hand(model, "No one law describes these edges, and the result does not hold them all.")
        model = without_minibatches(model)
        check_covariates_as_fitted(idata, model)
        if not model.observed_RVs:
            raise InputError("PyMC scores only observed variables. Pass a model that observes the sets with this law.")
        check_room("log_likelihood", 8 * math.prod(shape) * edges_from(data_group(idata)).n_edges, THIN)
        found = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, progressbar=False)
        return with_groups(idata, log_likelihood=found)
    draws = draws_of(idata)
    data = draws.hypergraph
    check_room("log_likelihood", 8 * len(draws) * data.n_edges, THIN)
    logp = np.fromiter(draws.edge_logp(data), (float, (data.n_edges,)), len(draws)).reshape(*shape, -1)
    coords = samples | {"edge": _edge_numbers(idata, draws)}
    return with_groups(idata, log_likelihood=xr.Dataset({"edges": ((*SAMPLES, "edge"), logp)}, coords))


def simulated_counts(
    simulate: Callable[[int, np.random.Generator], Hypergraph],
    like: Hypergraph,
    samples: dict[str, np.ndarray],
    rng: np.random.Generator,
) -> xr.Dataset:
    """`edge_size` and `node_count` of one data set for each draw, which `simulate` takes by its number."""
    shape = tuple(map(len, samples.values()))
    count = math.prod(shape)
    sizes = np.empty((count, like.n_edges), np.int32)
    counts = np.empty((count, like.n_nodes), np.int32)

    def fill(numbers: Sequence[int], own: np.random.Generator) -> None:
        for k in numbers:
            checkpoint()
            edges = simulate(k, own)
            sizes[k] = edges.sizes()
            counts[k] = edges.degrees()

    parts = [range(count)[start : start + _DRAWS_A_TASK] for start in range(0, count, _DRAWS_A_TASK)]
    run_tasks(fill, zip(parts, spawn(rng, len(parts))))
    variables = {
        "edge_size": ((*SAMPLES, "edge"), sizes.reshape(*shape, -1)),
        "node_count": ((*SAMPLES, "node"), counts.reshape(*shape, -1)),
    }
    return xr.Dataset(variables, samples | {"edge": np.arange(like.n_edges), "node": label_array(like.nodes)})


def with_predictions(idata: xr.DataTree, group: str, predicted: xr.Dataset, data: Hypergraph) -> xr.DataTree:
    """Beside whatever PyMC has put in `observed_data`, whose names for the edges and nodes are then kept."""
    counts = {"edge_size": ("edge", data.sizes()), "node_count": ("node", data.degrees())}
    observed = xr.Dataset(counts, {dim: predicted[dim] for dim in ("edge", "node")})
    if "observed_data" in idata.children:
        theirs = idata["observed_data"].to_dataset().drop_vars(counts, errors="ignore")
        shared = [dim for dim in ("edge", "node") if any(dim in each.dims for each in theirs.data_vars.values())]
        apart = {dim: f"diph_{dim}" for dim in shared if theirs.sizes[dim] != observed.sizes[dim]}
        named = {dim: theirs[dim] for dim in shared if dim not in apart}
        predicted, observed = (each.rename(apart).assign_coords(named) for each in (predicted, observed))
        observed = theirs.drop_vars({"edge", "node"} - set(shared), errors="ignore").assign(observed.data_vars)
    return with_groups(idata, **{group: predicted}, observed_data=observed)


def sample_posterior_predictive(idata: xr.DataTree, seed: Seed = 0) -> xr.DataTree:
    """Add the groups `posterior_predictive` and `observed_data`, for ArviZ's predictive checks.

    Each draw simulates a counterpart of every fitted edge: in its stratum, and of its size if sizes were given. A model
    of your own that has several laws gives the data sets that were simulated with its result, as one chain.

    Parameters
    ----------
    idata
        A posterior of either model.
    seed
        The seed of the simulations.

    Returns
    -------
    xarray.DataTree
        A new tree. Both groups hold `edge_size`, the number of nodes in each edge, and `node_count`, the number of
        edges that hold each node.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> predicted = db.sample_posterior_predictive(idata)["posterior_predictive"]
    >>> predicted["edge_size"].shape, predicted["node_count"].shape
    ((2, 100, 120), (2, 100, 3))
    """
    samples = samples_of(idata)
    rng = checks.generator(seed)
    if has_replicates(idata):
        data, stored = stored_replicates(idata)
        samples = {"chain": np.arange(1), "draw": np.arange(len(stored))}
        predicted = simulated_counts(lambda k, _: stored[k], data, samples, rng)
        return with_predictions(idata, "posterior_predictive", predicted, data)
    draws = draws_of(idata)
    data = draws.hypergraph
    check_room("posterior_predictive", 4 * len(draws) * (data.n_edges + data.n_nodes), THIN)
    predicted = simulated_counts(lambda k, own: draws.replicate(k, data, own, same_sizes=True), data, samples, rng)
    predicted = predicted.assign_coords(edge=_edge_numbers(idata, draws))
    return with_predictions(idata, "posterior_predictive", predicted, data)
