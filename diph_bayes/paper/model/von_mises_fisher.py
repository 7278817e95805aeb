"""The von Mises-Fisher distribution for PyMC models. Its mathematics is in `bessel.py`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import convert_shape, implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.jit import Array, source_digest
from diph_bayes.paper.law import constraints
from diph_bayes.paper.model.bessel import draw_directions, log_mean_and_gap
from diph_bayes.paper.model.bessel_series import log_mean
from diph_bayes.paper.model.sphere import UnitRowsRV, log_area, on_sphere, scatter, unit_length
from diph_bayes.symbolic.definitions import DefinedOp, call_python
from diph_bayes.symbolic.inputs import as_real
from diph_bayes.symbolic.shapes import evaluate_length, freeze_axes


class LogMean(DefinedOp):
    """`log_mean_and_gap` of a vector of kappas."""

    __props__ = ("d",)

    def __init__(self, d: int) -> None:
        self.d = d

    def make_node(self, kappa: Variable) -> Apply:
        return Apply(self, [kappa], [kappa.type(), kappa.type()])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [shapes[0], shapes[0]]

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = log_mean_and_gap(self.d, np.array(inputs[0]))

    def definition(self, *inputs: Variable) -> list[Variable | None]:
        [kappa] = inputs
        value = log_mean(self.d, kappa)
        return [value, -pytensor.grad(value.sum(), kappa)]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        [kappa] = inputs
        gap = outputs[1]
        small = inputs[0] < 1e-6
        variance = pt.switch(small, 1 / self.d, gap * (2 - gap) - (self.d - 1) * (1 - gap) / pt.switch(small, 1, kappa))
        pairs = zip(cotangents, (gap, variance))
        return [
            -sum(weight * derivative for weight, derivative in pairs if not isinstance(weight.type, DisconnectedType))
        ]


@register_funcify_default_op_cache_key(LogMean)
def _funcify_log_mean(op: LogMean, node: Apply, **_: Any) -> tuple[Any, int]:
    d = op.d

    @numba_njit
    def vmf_log_mean(kappa: Array) -> Any:
        return log_mean_and_gap(d, kappa.copy())

    return vmf_log_mean, int(source_digest(__name__), 16)


class DrawDirections(Op):
    """Draws as a function of a seed, for `mu` and `kappa` that are already broadcast."""

    __props__ = ()

    def make_node(self, seed: Variable, mu: Variable, kappa: Variable) -> Apply:
        return Apply(self, [seed, mu, kappa], [mu.type()])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [shapes[1]]

    def run(self, inputs: Sequence[Any]) -> Array:
        seed, mu, kappa = inputs
        rows = constraints.unit_rows(mu.reshape(-1, mu.shape[-1]), name="mu")
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        kappas = checks.non_negative(kappa, "kappa").ravel()
        return draw_directions(rows, kappas, np.random.default_rng(int(seed))).reshape(mu.shape)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = self.run(inputs)


@register_funcify_default_op_cache_key(DrawDirections)
def _funcify_draws(op: DrawDirections, node: Apply, **_: Any) -> tuple[Any, int]:
    return call_python(op.run, node), int(source_digest(__name__), 16)


class VonMisesFisherRV(UnitRowsRV):
    name = "von_mises_fisher"
    extended_signature = "[rng],[size],(d),()->[rng],(d)"
    _print_name = ("VonMisesFisher", "\\operatorname{VonMisesFisher}")

    @classmethod
    def rv_op(cls, mu: TensorVariable, kappa: TensorVariable, *, size: Any = None, rng: Any = None) -> Any:
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        shape = tuple(implicit_size_from_params(mu, kappa, ndims_params=(1, 0)) if rv_size_is_none(size) else size)
        next_rng, seed = pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)
        draws = DrawDirections()(seed, pt.alloc(mu, *shape, mu.type.shape[-1]), pt.alloc(kappa, *shape))
        outputs = [next_rng, draws.astype(pytensor.config.floatX)]
        return cls(inputs=[rng, size, mu, kappa], outputs=outputs)(rng, size, mu, kappa)


class VonMisesFisher(Continuous):
    r"""Unit vectors along the last axis, gathered around a mean direction.

    .. math::

        p(x) = \frac{\kappa^{d/2 - 1}}{(2 \pi)^{d/2} I_{d/2 - 1}(\kappa)} \exp(\kappa \mu^\top x)

    DiPH cannot tell a row from its opposite, so a cluster of positions is a mixture of `mu` and `-mu`.

    Parameters
    ----------
    mu : (..., d) unit rows
        The mean direction, such as a `Sphere` variable.
    kappa : (...) non-negative
        Zero is uniform; for large values a row lies about :math:`\sqrt{(d - 1) / \kappa}` radians from `mu`.
    **kwargs
        PyMC's usual arguments, such as `shape` or `dims`, whose last axis must have length d.

    References
    ----------
    Wood (1994). Simulation of the von Mises Fisher Distribution. Communications in Statistics: Simulation and
    Computation 23.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import pymc as pm
    >>> with pm.Model():
    ...     mu = db.Sphere("mu", shape=3)
    ...     V = db.VonMisesFisher("V", mu, kappa=10, shape=(5, 3))
    >>> pm.draw(V, random_seed=0).shape
    (5, 3)
    """

    rv_type = VonMisesFisherRV
    rv_op = VonMisesFisherRV.rv_op

    @classmethod
    def dist(cls, mu: Any, kappa: Any, **kwargs: Any) -> TensorVariable:
        """The distribution as an unnamed variable.

        Parameters
        ----------
        mu
            The mean direction: a unit vector, or rows of them.
        kappa
            The concentration, zero or more.
        **kwargs
            PyMC's usual arguments, such as `size` or `shape`.

        Returns
        -------
        TensorVariable
            A random variable that belongs to no model, for `pm.draw` or `pm.logp`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> import pymc as pm
        >>> direction = db.VonMisesFisher.dist([1.0, 0.0, 0.0], kappa=10)
        >>> round(float(pm.logp(direction, [1.0, 0.0, 0.0]).eval()), 2)
        0.46
        """
        mu = as_real(mu, "mu")
        kappa = as_real(kappa, "kappa")
        shape = convert_shape(kwargs.get("shape"))
        if mu.ndim > 0:
            mu = freeze_axes(mu, [-1])
        if mu.ndim == 0 or mu.type.shape[-1] is None:
            raise InputError("mu must be a unit vector, or rows of them, of a known length d.")
        if shape is not None and len(tuple(shape)) and evaluate_length(shape[-1]) not in (None, mu.type.shape[-1]):
            raise InputError(f"mu has length {mu.type.shape[-1]}, so shape or dims must end with an axis that long.")
        if isinstance(mu, Constant):
            constraints.unit_rows(mu.data, ndim=None, name="mu")
        if isinstance(kappa, Constant):
            checks.non_negative(kappa.data, "kappa")
        return super().dist([mu, kappa], **kwargs)

    def support_point(rv: Any, size: Any, mu: Any, kappa: Any) -> TensorVariable:
        # Beside mu rather than on it, so that a mixture of mu and -mu does not average to zero either.
        d = mu.type.shape[-1]
        return unit_length(mu + scatter(rv.shape) / pt.sqrt(d + kappa[..., None]))

    def logp(value: Any, mu: Any, kappa: Any) -> TensorVariable:
        d = mu.type.shape[-1]
        normaliser = LogMean(d)(kappa.ravel())[0].reshape(kappa.shape)
        normaliser = pt.specify_shape(normaliser, kappa.type.shape) if kappa.ndim else normaliser
        log_density = kappa * ((value * mu).sum(axis=-1) - 1) - normaliser - log_area(d)
        return check_parameters(
            pt.switch(on_sphere(value, d), log_density, -np.inf),
            abs((mu**2).sum(axis=-1) - 1) < 2 * constraints.LOOSE_UNIT_TOLERANCE,
            (kappa >= 0) & (kappa < np.inf),
            msg="the rows of mu have unit length, 0 <= kappa < inf",
        )
