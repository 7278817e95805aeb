"""The DiPH distribution for PyMC models."""

from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from diph_bayes.core import checks
from diph_bayes.errors import InputError
from diph_bayes.model.draws import DrawEdges
from diph_bayes.model.edge_values import EDGE_DTYPE, packed_inputs
from diph_bayes.model.observed import observed_value
from diph_bayes.model.ops import EdgeLogp
from diph_bayes.model.shapes import freeze_axes, length_of

_CORE_NDIM = (2, 0, 1, 0)
_LARGEST_BATCH = 64


class DiPHRV(SymbolicRandomVariable):
    name = "diph"
    extended_signature = "[rng],[size],(n,d),(),(n),()->[rng],(n)"
    _print_name = ("DiPH", "\\operatorname{DiPH}")
    nonempty = False

    @classmethod
    def rv_op(cls, *parameters: TensorVariable, size: Any = None, rng: Any = None, nonempty: bool | None = None) -> Any:
        kind = cls if nonempty is None else NonemptyDiPHRV if nonempty else DiPHRV
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        shape = implicit_size_from_params(*parameters, ndims_params=_CORE_NDIM) if rv_size_is_none(size) else size
        next_rng, seed = pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)
        draws = DrawEdges(kind.nonempty)(seed, *parameters, *shape)
        _, static_shape = pt.basic.infer_static_shape((*shape, parameters[0].shape[-2]))
        draws = pt.specify_shape(draws, static_shape)
        return kind(inputs=[rng, size, *parameters], outputs=[next_rng, draws])(rng, size, *parameters)


class NonemptyDiPHRV(DiPHRV):
    name = "nonempty_diph"
    nonempty = True


class DiPH(Discrete):
    r"""A random set of nodes, as a 0/1 vector, from the determinantal process with a low-rank plus diagonal kernel.

    .. math::

        P(e) = \det L_e / \det(I + L), \qquad L = \beta V V^\top + \operatorname{diag}(\alpha)

    The support is :math:`\{0, 1\}^n`. Parameters that are invalid at run time give a log-probability of -inf.

    Parameters
    ----------
    V : (..., n, d) unit rows
    beta : (...) non-negative
    alpha : (..., n) non-negative
    nonempty : bool
        Condition on the edge having at least one node.
    size_spread : (...) non-negative
        Each edge follows `t L` for its own `t = exp(size_spread * z)`, with z standard normal.
    observed
        A `Hypergraph`, a 0/1 array (edges x nodes) or `pm.Data` holding one. Labels are matched by name to the
        model's node coordinate, if it has one.
    """

    rv_type = DiPHRV
    rv_op = DiPHRV.rv_op

    def __new__(
        cls, name: str, V: Any, beta: Any, alpha: Any, nonempty: bool = False, size_spread: Any = 0.0, **kwargs: Any
    ) -> TensorVariable:
        _check_fixed_values(V, beta, alpha, size_spread)
        hypergraph = None
        if kwargs.get("observed") is not None:
            kwargs["observed"], hypergraph = observed_value(kwargs["observed"], V, alpha, nonempty, kwargs.get("dims"))
        variable = super().__new__(cls, name, V, beta, alpha, nonempty, size_spread, **kwargs)
        variable.tag.hypergraph = hypergraph
        return variable

    @classmethod
    def dist(cls, V: Any, beta: Any, alpha: Any, nonempty: bool = False, size_spread: Any = 0.0, **kwargs: Any) -> Any:
        parameters = [pt.as_tensor(x).astype("float64") for x in (V, beta, alpha, size_spread)]
        if parameters[0].ndim < 2:
            raise InputError("V must be a matrix with one row a node.")
        if parameters[2].ndim == 0:
            parameters[2] = pt.full(parameters[0].shape[-2:-1], parameters[2])
        n, d, n_alpha = length_of(parameters[0], -2), length_of(parameters[0], -1), length_of(parameters[2], -1)
        if n is not None and d is not None:
            checks.dimension(d, n)
        if n is not None and n_alpha not in (None, n):
            raise InputError(f"V has {n} rows, but alpha has length {n_alpha}; both need one a node.")
        # The kernel is compiled for one d, and a batch of parameters is unrolled.
        parameters = [freeze_axes(x, list(range(x.ndim - core))) for x, core in zip(parameters, _CORE_NDIM)]
        parameters[0] = freeze_axes(parameters[0], [-1])
        return super().dist(parameters, nonempty=bool(nonempty), **kwargs)

    def support_point(rv: Any, size: Any, V: Any, beta: Any, alpha: Any, size_spread: Any) -> TensorVariable:
        most_popular = pt.eq(pt.arange(alpha.shape[-1]), pt.argmax(alpha, axis=-1, keepdims=True))
        return pt.broadcast_to(most_popular.astype(EDGE_DTYPE), rv.shape)


def _check_fixed_values(V: Any, beta: Any, alpha: Any, size_spread: Any) -> None:
    if not isinstance(V, Variable):
        checks.unit_rows(V, ndim=None)
    if not isinstance(size_spread, Variable):
        checks.spread(size_spread, ndim=None)
    for name, value in [("beta", beta), ("alpha", alpha)]:
        if not isinstance(value, Variable):
            checks.non_negative(value, name)


@_logprob.register(DiPHRV)
def _diph_logp(op: DiPHRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> TensorVariable:
    # Registered by hand: PyMC's wrapper broadcasts the result to `size`, which would hide the sum from our rewrite.
    [value] = values
    batches = [x.type.shape[: x.ndim - core] for x, core in zip(parameters, _CORE_NDIM)]
    if any(None in batch for batch in batches) or prod(np.broadcast_shapes(*batches)) > _LARGEST_BATCH:
        raise InputError(
            f"DiPH takes a batch of at most {_LARGEST_BATCH} parameter sets, of known shape, and not one for each "
            "edge. Give each group of edges its own DiPH variable."
        )
    batch, data = np.broadcast_shapes(*batches), packed_inputs(value)
    edge_logp = EdgeLogp(parameters[0].type.shape[-1], op.nonempty)

    def member(index: tuple[int, ...]) -> list[TensorVariable]:
        own = [tuple(i % length for i, length in zip(index[len(index) - len(b) :], b)) for b in batches]
        return [x[at] if at else x for x, at in zip(parameters, own)]

    table = [edge_logp(*member(index), *data) for index in np.ndindex(batch)]
    value_batch = tuple(value.shape)[:-1]
    if len(table) == 1:
        logp = table[0] if value.ndim == 2 else table[0].reshape(value_batch)
        return pt.atleast_Nd(logp, n=len(batch)) if len(batch) > logp.ndim else logp
    rows = pt.specify_shape(pt.arange(table[0].shape[0]).reshape(value_batch), value.type.shape[:-1])
    return pt.stack(table)[np.arange(len(table)).reshape(batch), rows]
