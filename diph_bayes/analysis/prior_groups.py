"""The groups in which ArviZ looks for the prior, for DiPH."""

from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.analysis.arviz_groups import (
    SAMPLES,
    THIN,
    model_at_hand,
    simulated_counts,
    with_groups,
    with_predictions,
)
from diph_bayes.analysis.predictive_counts import counted_edges
from diph_bayes.errors import InputError
from diph_bayes.grouping.samples import found_its_groups
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.frames import unalign
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.prior_laws import LOG_NORMAL, draw_parameters, log_densities
from diph_bayes.paper.priors import Priors, recorded_priors
from diph_bayes.paper.regression import prior_laws as regression_priors
from diph_bayes.paper.regression.draws import RegressionDraws, diph_draws
from diph_bayes.paper.regression.tree import REGRESSION_DIMS
from diph_bayes.results.stored_edges import edges_from, label_array
from diph_bayes.results.tree import data_group, from_log_alpha, is_users_model, posterior_group, record_of, to_log_alpha
from diph_bayes.running.memory import check_room

_NOT_HELD = "This result's priors were written in PyMC, and it does not hold them."
_FEWER = "Lower draws."


def _plain_priors(idata: xr.DataTree) -> Priors | None:
    """None if only the PyMC model knows them."""
    posterior_group(idata, ())
    if found_its_groups(idata):
        raise InputError("This needs DiPH. To see what groups owe to their priors, refit with GroupPriors.")
    options = record_of(idata).options
    if "at" in options:
        raise InputError("The priors are stated at the terms' means. Pass the result as it was before at_covariates.")
    return None if is_users_model(idata) else recorded_priors(options)


def _stated_on_logarithms(model: Any) -> list[str]:
    """The names of a PyMC model's log-normal variables, truncated or not."""
    import pymc as pm

    laws = {variable.name: variable.owner.op for variable in model.free_RVs}
    return [name for name, law in laws.items() if isinstance(getattr(law, "base_rv_op", law), pm.LogNormal)]


def compute_log_prior(idata: xr.DataTree, *, model: Any = None, unconstrained: bool = False) -> xr.DataTree:
    """Add `log_prior`, with the log-density of each free variable given its parents.

    Parameters
    ----------
    idata
        A posterior of DiPH.
    model
        The PyMC model. It is needed if a prior was replaced by a distribution, or the model is your own.
    unconstrained
        Give each density in the coordinates in which its prior is stated, so that a log-normal's is that of the
        logarithm. Use this for ArviZ's power scaling. By default it is as PyMC has it, with the Jacobian, and scaling
        that would blame even a flat prior.

    Returns
    -------
    xarray.DataTree
        A new tree. If `unconstrained`, its posterior holds `log_alpha` in place of `alpha`, a name that
        `az.plot_psense_*` needs for itself. Every function here takes that tree too.

    Examples
    --------
    This tree is ready for `az.plot_psense_dist(full, var_names=["beta"], prior_var_names=["beta"])`.

    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> full = db.compute_log_prior(db.compute_log_likelihood(idata), unconstrained=True)
    >>> full["log_prior"]["beta"].shape, "log_alpha" in full["posterior"]
    ((2, 100), True)
    """
    priors = _plain_priors(idata)
    idata = with_groups(idata, posterior=from_log_alpha(idata["posterior"].to_dataset()))
    posterior = posterior_group(idata, ())
    check_room("log_prior", 2 * posterior.nbytes, THIN)
    if priors is None:
        import pymc as pm

        model = model_at_hand(model, _NOT_HELD)
        found = pm.stats.compute_log_prior(unalign(idata), model=model, extend_inferencedata=False, progressbar=False)
        log_normal = _stated_on_logarithms(model)
    else:
        draws = diph_draws(idata)  # which refuses a selection of the nodes or axes
        if isinstance(draws, RegressionDraws):
            found = regression_priors.log_densities(priors, posterior, draws.problem.d)
        else:
            found = log_densities(priors, posterior)
        log_normal = [name for name in LOG_NORMAL if name in found]
    if not unconstrained:
        return with_groups(idata, log_prior=found)
    drawn = idata["posterior"].to_dataset()
    found = found.assign({name: found[name] + np.log(drawn[name]) for name in log_normal})
    return with_groups(idata, log_prior=found, posterior=to_log_alpha(drawn))


def _from_pymc(idata: xr.DataTree, model: Any, draws: int, rng: np.random.Generator) -> xr.DataTree:
    import pymc as pm

    data = edges_from(data_group(idata))
    check_room("prior_predictive", 8 * draws * data.n_edges * data.n_nodes, _FEWER)
    drawn = pm.sample_prior_predictive(draws, model=model, random_seed=rng)
    counts = {name: counted_edges(drawn[name].to_dataset()) for name in ("prior_predictive", "observed_data")}
    if "observed_data" in idata.children:
        counts["observed_data"] = idata["observed_data"].to_dataset().assign(counts["observed_data"].data_vars)
    return with_groups(idata, prior=drawn["prior"].to_dataset(), **counts)


def sample_prior_predictive(idata: xr.DataTree, seed: Seed = 0, *, draws: int = 500, model: Any = None) -> xr.DataTree:
    """Add draws from the prior of DiPH, and the data that they predict.

    Parameters
    ----------
    idata
        A posterior of DiPH, which supplies the priors and the data.
    seed
        The seed of the draws.
    draws
        How many to make, as one chain.
    model
        The PyMC model. It is needed if a prior was replaced by a distribution, or the model is your own.

    Returns
    -------
    xarray.DataTree
        A new tree, with the parameters in `prior`. The groups `prior_predictive` and `observed_data` hold `edge_size`
        by edge and `node_count` by node.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> idata = db.sample_posterior(sets, 2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> db.sample_prior_predictive(idata, draws=50)["prior_predictive"]["edge_size"].shape
    (1, 50, 120)
    """
    priors = _plain_priors(idata)
    draws = checks.whole_number(draws, "draws", 1)
    rng = checks.generator(seed)
    if priors is None:
        return _from_pymc(idata, model_at_hand(model, _NOT_HELD), draws, rng)
    fitted = diph_draws(idata)
    data = fitted.hypergraph
    n_nodes, d = fitted.V.shape[1:]
    check_room("prior_predictive", draws * (4 * data.n_edges + 8 * n_nodes * (d + 3)), _FEWER)
    samples = {"chain": np.arange(1), "draw": np.arange(draws)}
    coords = samples | {"node": label_array(data.nodes), "axis": np.arange(d)}
    if isinstance(fitted, RegressionDraws):
        drawn, simulate = regression_priors.draw_parameters(priors, draws, fitted.problem, rng)
        coords |= {"term": label_array(fitted.design.terms)} if fitted.design.terms else {}
    else:
        drawn, simulate = _draw_plain(priors, draws, fitted, rng)
    variables = {name: ((*SAMPLES, *REGRESSION_DIMS.get(name, ())), values[None]) for name, values in drawn.items()}
    predicted = simulated_counts(simulate, data, samples, rng)
    return with_groups(
        with_predictions(idata, "prior_predictive", predicted, data), prior=xr.Dataset(variables, coords)
    )


def _draw_plain(
    priors: Priors, count: int, fitted: DiphDraws, rng: np.random.Generator
) -> tuple[dict[str, Array], regression_priors.Simulator]:
    data = fitted.hypergraph
    drawn = draw_parameters(priors, count, data.n_nodes, fitted.V.shape[2], fitted.record.size_spread is True, rng)
    spread = drawn.get("size_spread", np.full(count, fitted.size_spread[0]))

    def law(k: int) -> EdgeDistribution:
        parameters = drawn["V"][k], drawn["beta"][k], drawn["alpha"][k]
        return EdgeDistribution(*parameters, data.nodes, fitted.nonempty, spread[k])

    drawn["inclusion"] = np.array([law(k).marginals() for k in range(count)])
    return drawn, lambda k, own: law(k).sample(data.n_edges, seed=own)
