"""Likelihoods with a weight for each set, written as `pm.Potential("edges", weights * pm.logp(law, h))`."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array
from diph_bayes.symbolic.nodes import current_model
from diph_bayes.symbolic.shapes import fixed_value

OTHER_WAYS = (
    "For weights by set, write pm.Potential(name, weights * pm.logp(law, h)). To sum over classes of sets, use "
    "pm.Mixture(name, shares, laws, observed=h). Any other model works with pm.sample and ArviZ, but for the library's "
    "queries you must then pass its draws to from_pymc with a second model, which has the same variables and observes "
    "the law that you want to ask about."
)


class Term(NamedTuple):
    """What a log-probability was made from: the edges, and the Op and inputs of their random variable."""

    value: TensorVariable
    op: Any
    inputs: tuple[Any, ...]


def noting_its_term(logprob: Callable[..., TensorVariable]) -> Callable[..., TensorVariable]:
    """For a distribution's log-probability, so that its law can be found again in a potential."""

    @wraps(logprob)
    def noted(op: Any, values: Any, *inputs: Any, **keywords: Any) -> TensorVariable:
        logp = logprob(op, values, *inputs, **keywords)
        if current_model() is not None:
            logp.tag.edge_term = Term(values[0], op, inputs)
        return logp

    return noted


def weighted_term(model: pm.Model, potential: TensorVariable) -> tuple[Term, Array] | None:
    """The law in a potential and the weight of each edge, or None if it holds no law."""
    found = [x for x in ancestors([potential]) if hasattr(x.tag, "edge_term")]
    if not found:
        return None
    logp = found[0]
    term: Term = logp.tag.edge_term
    weights = None
    if len(found) == 1 and logp.ndim == 1 and term.value.ndim == 2:
        weights = _slopes(potential, logp, fixed_value(term.value.shape[0]))
    if weights is None:
        raise InputError(
            f"The potential {potential.name!r} is not one law's log-probabilities times fixed weights. {OTHER_WAYS}"
        )
    named = (x for x in ancestors(term.inputs[2:]) if x.name in model.named_vars)
    if any(model[x.name] is not x for x in named):
        raise InputError(f"The law in {potential.name!r} cannot be found in a copy of a model. Pass the original.")
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise InputError(f"The weights in {potential.name!r} must be finite and not negative, and not all zero.")
    return term, weights


def _slopes(potential: TensorVariable, logp: TensorVariable, n_edges: Any) -> Array | None:
    """The derivatives of the potential in each log-probability, if they are the same at two arbitrary points."""
    if n_edges is None:
        return None
    stand_in = logp.type()
    derivatives = pt.grad(graph_replace(potential.sum(), {logp: stand_in}), stand_in, disconnected_inputs="ignore")
    points = -np.random.default_rng(0).exponential([[1.0], [100.0]], (2, int(n_edges)))
    first, second = (fixed_value(graph_replace(derivatives, {stand_in: pt.as_tensor(x)}, strict=False)) for x in points)
    return first if first is not None and np.allclose(first, second, equal_nan=True) else None
