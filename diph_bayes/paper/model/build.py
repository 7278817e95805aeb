"""The standard DiPH model, as a plain PyMC model."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from diph_bayes.data.hypergraph import Edges, Hypergraph
from diph_bayes.errors import DataWarning
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.model.diph import DiPH
from diph_bayes.paper.model.sphere import Sphere
from diph_bayes.paper.priors import Priors, checked_priors
from diph_bayes.paper.problem import Problem
from diph_bayes.symbolic.nodes import NodeAxis


def build_model(
    h: Edges,
    d: int,
    *,
    priors: Priors | None = None,
    nonempty: bool | None = None,
    size_spread: bool | float | None = None,
) -> pm.Model:
    """Build the model with variables `V`, `beta`, `alpha` and the observed `edges`, and dims edge, node and axis.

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

    Returns
    -------
    pymc.Model
        `edges` follows `DiPH`, and the other variables follow `priors`. Pass it to `fit_map`, or to PyMC's functions.

    Examples
    --------
    >>> import diph_bayes as db
    >>> model = db.build_model([["tea", "milk"], ["coffee", "milk"], ["tea"]], d=2)
    >>> [variable.name for variable in model.free_RVs]
    ['concentration', 'V', 'beta', 'alpha_mu', 'alpha_sigma', 'alpha']
    """
    priors = checked_priors(priors)
    return model_of(Problem.of(h, d, nonempty, priors.spread_option(size_spread)), priors)


def model_of(problem: Problem, priors: Priors) -> pm.Model:
    hypergraph = problem.hypergraph
    if hypergraph.unmeasured:
        warnings.warn(
            "As in fit_mle and sample_posterior, this model pools the strata, so a node counts as absent where it was "
            "not measured. Use sample_groups, or observe the sets with a DiPH in a model of your own.",
            DataWarning,
            stacklevel=3,
        )
        hypergraph = Hypergraph(hypergraph, hypergraph.nodes, unmeasured={})
    coords = {"node": hypergraph.nodes, "axis": range(problem.d), "edge": range(hypergraph.n_edges)}
    with pm.Model(coords=coords) as model:
        if priors.V is None:
            concentration = _log_normal("concentration", priors.log_concentration, priors.concentration)
            V = Sphere("V", concentration, dims=("node", "axis"))
        else:
            V = _replacement("V", priors.V, ("node", "axis"))
        beta = _log_normal("beta", priors.log_beta, priors.beta)
        if priors.alpha is None:
            mean, sd = priors.alpha_mu
            mu = pm.Normal("alpha_mu", mean, sd) if sd else mean
            alpha = pm.LogNormal("alpha", mu, _log_normal("alpha_sigma", priors.log_alpha_sigma), dims="node")
        else:
            alpha = _replacement("alpha", priors.alpha, ("node",))
        spread = problem.fixed_spread
        if problem.estimate_spread:
            spread = _log_normal("size_spread", priors.log_size_spread, priors.size_spread)
        DiPH("edges", V, beta, alpha, problem.nonempty, spread, observed=hypergraph, dims=("edge", "node"))
    model["edges"].tag.priors = priors
    return model


def _log_normal(name: str, pair: tuple[float, float], replacement: Any = None) -> Any:
    if name == "concentration" and isinstance(replacement, Real):
        return float(replacement)
    if replacement is not None:
        return _replacement(name, replacement, ())
    if name == "size_spread":  # the likelihood allows no more, and so neither may draws from the prior
        return pm.Truncated(name, pm.LogNormal.dist(*pair), lower=0, upper=MAX_SIZE_SPREAD)
    return pm.LogNormal(name, *pair) if pair[1] else float(np.exp(pair[0]))


def _replacement(name: str, prior: Any, dims: tuple[str, ...]) -> TensorVariable:
    model = pm.modelcontext(None)
    shape = tuple(len(model.coords[dim]) for dim in dims)
    if isinstance(prior, Variable) and hasattr(getattr(prior.owner, "op", None), "ndim_supp"):
        fresh = change_dist_size(prior, shape[: len(shape) - prior.owner.op.ndim_supp])
        return model.register_rv(fresh, name, dims=dims or None)
    value = prior(name, dims or None) if callable(prior) else prior
    if dims:
        value = NodeAxis(shape[0], model.coords["node"]).arrange(value, -len(dims), f"the prior's {name}")
    if name in model.named_vars:
        return model[name]
    return pm.Deterministic(name, pt.broadcast_to(pt.as_tensor(value).astype("float64"), shape), dims=dims or None)
