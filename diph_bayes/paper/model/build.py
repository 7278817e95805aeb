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
from diph_bayes.paper.regression.design.covariates import Covariates
from diph_bayes.paper.regression.hyperpriors import has_uniform_rows
from diph_bayes.paper.regression.likelihood.rows import distinct_rows
from diph_bayes.paper.regression.problem import RegressionProblem, is_regression, warn_if_pooled
from diph_bayes.symbolic.nodes import NodeAxis
from diph_bayes.symbolic.parts import parts_of


def build_model(
    h: Edges,
    d: int,
    *,
    priors: Priors | None = None,
    nonempty: bool | None = None,
    size_spread: bool | float | None = None,
    scale: bool = False,
    formula: str | None = None,
    covariates: Covariates | None = None,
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
    scale, formula, covariates
        A multiple of beta for each node, and a regression of each node's log-odds, as in `fit_mle`. With either, d may
        be 0.

    Returns
    -------
    pymc.Model
        `edges` follows `DiPH`, and the other variables follow `priors`. Pass it to `fit_map`, or to PyMC's functions.
        A regression adds `scale`, and by term and node the `effect` of one sd and the `coefficient` of one unit.

    Examples
    --------
    >>> import diph_bayes as db
    >>> model = db.build_model([["tea", "milk"], ["coffee", "milk"], ["tea"]], d=2)
    >>> [variable.name for variable in model.free_RVs]
    ['concentration', 'V', 'beta', 'alpha_mu', 'alpha_sigma', 'alpha']
    """
    regresses = is_regression(scale, formula, covariates)
    priors = checked_priors(priors, regresses)
    size_spread = priors.spread_option(size_spread)
    if regresses:
        return regression_model(RegressionProblem.of(h, d, nonempty, size_spread, formula, covariates), priors)
    problem = Problem.of(h, d, nonempty, size_spread)
    if not problem.hypergraph.unmeasured:
        warn_if_pooled(problem.hypergraph)
    return model_of(problem, priors)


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
    with pm.Model(coords=_coords(problem)) as model:
        V = _rows(priors)
        beta = _log_normal("beta", priors.log_beta, priors.beta)
        alpha = _alpha(priors)
        spread = _spread(problem, priors)
        DiPH("edges", V, beta, alpha, problem.nonempty, spread, observed=hypergraph, dims=("edge", "node"))
    model["edges"].tag.priors = priors
    return model


def regression_model(problem: RegressionProblem, priors: Priors) -> pm.Model:
    plain = problem.plain
    design = problem.design
    with pm.Model(coords=_coords(plain) | ({"term": design.terms} if design.terms else {})) as model:
        if problem.d:
            V = Sphere("V", 0.0, dims=("node", "axis")) if has_uniform_rows(priors) else _rows(priors)
            beta = _log_normal("beta", priors.log_beta, priors.beta)
            alpha = _alpha(priors)
            scale = _scale(priors, alpha)
        else:
            V = _replacement("V", 1.0, ("node", "axis"))
            beta = _replacement("beta", 0.0, ())
            alpha = _alpha(priors)
            scale = _replacement("scale", 1.0, ("node",))
        spread = _spread(plain, priors)
        offset = context = None
        if design.terms:
            effect = _effect(priors)
            pm.Deterministic("coefficient", effect / design.sd[:, None], dims=("term", "node"))
            # Sets with the same covariates share a context, and so a normaliser.
            first, context = distinct_rows(design.predictors)
            offset = design.predictors[first, 1:] @ effect
        parameters = V, beta, alpha, plain.nonempty, spread, scale, offset, context
        DiPH("edges", *parameters, observed=plain.hypergraph, dims=("edge", "node"))
    model["edges"].tag.priors = priors
    model["edges"].tag.regression = problem
    model["edges"].tag.as_built = _outline(model)
    return model


def _outline(model: pm.Model) -> list[list[str]]:
    return [sorted(x.name for x in kind) for kind in (model.free_RVs, model.observed_RVs, model.potentials)]


def regression_of(model: pm.Model) -> RegressionProblem | None:
    """What `build_model` made this model for, if it is a regression and still has those data."""
    edges = model.named_vars.get("edges")
    problem = getattr(getattr(edges, "tag", None), "regression", None)
    if problem is None or [part.edges for part in parts_of(model)] != [problem.hypergraph]:
        return None
    return problem  # type: ignore[no-any-return]


def is_as_built(model: pm.Model) -> bool:
    """Whether no variable has been added to such a model, or fixed."""
    return bool(model["edges"].tag.as_built == _outline(model))


def _coords(problem: Problem) -> dict[str, Any]:
    return {"node": problem.hypergraph.nodes, "axis": range(problem.d), "edge": range(problem.n_edges)}


def _rows(priors: Priors) -> Any:
    if priors.V is not None:
        return _replacement("V", priors.V, ("node", "axis"))
    concentration = _log_normal("concentration", priors.log_concentration, priors.concentration)
    return Sphere("V", concentration, dims=("node", "axis"))


def _alpha(priors: Priors) -> Any:
    if priors.alpha is not None:
        return _replacement("alpha", priors.alpha, ("node",))
    mean, sd = priors.alpha_mu
    mu = pm.Normal("alpha_mu", mean, sd) if sd else mean
    return pm.LogNormal("alpha", mu, _log_normal("alpha_sigma", priors.log_alpha_sigma), dims="node")


def _spread(problem: Problem, priors: Priors) -> Any:
    if not problem.estimate_spread:
        return problem.fixed_spread
    return _log_normal("size_spread", priors.log_size_spread, priors.size_spread)


def _scale(priors: Priors, alpha: Any) -> Any:
    if priors.scale is not None:
        return _replacement("scale", priors.scale, ("node",))
    if priors.is_improper:
        n = len(pm.modelcontext(None).coords["node"])
        return pm.Deterministic("scale", n * pm.Dirichlet("scale_share", np.ones(n), dims="node"), dims="node")
    deviation = pm.ZeroSumNormal("scale_deviation", _log_normal("scale_sigma", priors.log_scale_sigma), dims="node")
    relative = alpha * pt.exp(deviation)
    return pm.Deterministic("scale", relative / relative.mean(), dims="node")


def _effect(priors: Priors) -> Any:
    dims = "term", "node"
    if priors.effect is not None:
        return _replacement("effect", priors.effect, dims)
    if priors.is_improper:
        return pm.Flat("effect", dims=dims)
    mean, sd = priors.effect_mu
    mu = pm.Normal("effect_mu", mean, sd, dims="term")[:, None] if sd else mean
    mean, sd = priors.log_effect_sigma
    sigma = pm.LogNormal("effect_sigma", mean, sd, dims="term")[:, None] if sd else np.exp(mean)
    return pm.Normal("effect", mu, sigma, dims=dims)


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
        nodes = NodeAxis(len(model.coords["node"]), model.coords["node"])
        value = nodes.arrange(value, dims.index("node") - len(dims), f"the prior's {name}")
    if name in model.named_vars:
        return model[name]
    return pm.Deterministic(name, pt.broadcast_to(pt.as_tensor(value).astype("float64"), shape), dims=dims or None)
