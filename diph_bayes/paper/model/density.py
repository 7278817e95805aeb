"""The log-probability of a DiPH variable, as a graph."""

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from diph_bayes.paper.law.constraints import LOOSE_UNIT_TOLERANCE
from diph_bayes.paper.law.normaliser import MAX_SIZE_SPREAD
from diph_bayes.paper.model.context_ops import ContextLogp
from diph_bayes.paper.model.ops import EdgeLogp
from diph_bayes.paper.model.parameters import Parameters
from diph_bayes.symbolic.inputs import batch_shape, edge_inputs

_CONSTRAINTS = {
    "V": ("the rows of V have unit length", lambda V: abs((V**2).sum(axis=-1) - 1) < 2 * LOOSE_UNIT_TOLERANCE),
    "beta": ("beta >= 0", lambda x: x >= 0),
    "alpha": ("alpha >= 0", lambda x: x >= 0),
    "scale": ("scale >= 0", lambda x: x >= 0),
    "size_spread": (f"0 <= size_spread <= {MAX_SIZE_SPREAD:g}", lambda x: (x >= 0) & (x <= MAX_SIZE_SPREAD)),
}


def _explained(parameters: Parameters, doubtful: tuple[str, ...]) -> Parameters:
    """Name broken constraints for `model.debug()`. Around the result, a check would hide the sum from our rewrite."""
    spread = parameters.size_spread
    for name in doubtful:
        message, holds = _CONSTRAINTS[name]
        spread = check_parameters(spread, holds(getattr(parameters, name)), msg=message)
    return parameters._replace(size_spread=spread)


def _kernel_inputs(member: Parameters) -> list[TensorVariable]:
    strength = member.beta[None]
    if member.scale is not None:
        # Two negative factors must not pass for a valid product.
        strength = pt.switch(member.beta < 0, -1.0, member.beta * member.scale)
    inputs = [member.V, strength, member.alpha, member.size_spread]
    return inputs if member.offset is None else [*inputs, member.offset]


def log_probability(
    value: TensorVariable, parameters: Parameters, nonempty: bool, doubtful: tuple[str, ...]
) -> TensorVariable:
    batch = batch_shape(parameters)
    kind = EdgeLogp if parameters.context is None else ContextLogp
    data, shape, static_shape = edge_inputs(value, parameters.context)
    no_spread = isinstance(parameters.size_spread, Constant) and not parameters.size_spread.data.any()
    edge_logp = kind(parameters.V.type.shape[-1], nonempty, not no_spread)
    parameters = _explained(parameters, doubtful)

    table = [edge_logp(*_kernel_inputs(parameters.member(index)), *data) for index in np.ndindex(batch)]
    if len(table) == 1:
        logp = table[0] if len(shape) == 1 else table[0].reshape(shape)
        return pt.atleast_Nd(logp, n=len(batch)) if len(batch) > logp.ndim else logp
    rows = pt.specify_shape(pt.arange(table[0].shape[0]).reshape(shape), static_shape)
    return pt.stack(table)[np.arange(len(table)).reshape(batch), rows]
