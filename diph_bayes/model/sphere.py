"""Unit vectors in a PyMC model."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import convert_shape, rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param
from scipy.special import gammaln

from diph_bayes.core import checks
from diph_bayes.errors import InputError
from diph_bayes.model.shapes import evaluate_length

_LOG_RADIUS_SD = 1 / 6


def _squared_length(x: TensorVariable, d: int) -> TensorVariable:
    # Written out by column, it fuses into one loop over the rows; a reduction over so short an axis is much slower.
    return pt.add(*(x[..., r] ** 2 for r in range(d))) if 1 < d <= 16 else (x**2).sum(axis=-1)


def _log_area(d: int) -> float:
    return float(np.log(2) + d / 2 * np.log(np.pi) - gammaln(d / 2))


class SphereTransform(Transform):
    """A row is `x / |x|`. The length, which the model never sees, gets a narrow log-normal density of its own.

    So the map has no seam or pole, and the sampler stays away from the origin, where directions change too fast.
    """

    name = "sphere"
    ndim_supp = 1

    def __init__(self, d: int) -> None:
        self.d = d

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return pt.as_tensor(value)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return value / pt.sqrt(_squared_length(value, self.d))[..., None]

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        # dx = r^d d(log r) dV
        log_radius = 0.5 * pt.log(_squared_length(value, self.d))
        log_density = -0.5 * (log_radius / _LOG_RADIUS_SD) ** 2 - np.log(_LOG_RADIUS_SD * np.sqrt(2 * np.pi))
        return log_density - self.d * log_radius


class SphereRV(SymbolicRandomVariable):
    name = "sphere"
    extended_signature = "[rng],[size],(),(d)->[rng],(d)"
    _print_name = ("Sphere", "\\operatorname{Sphere}")

    @classmethod
    def rv_op(cls, concentration: TensorVariable, pole: TensorVariable, *, size: Any = None, rng: Any = None) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        shape = (*(concentration.shape if rv_size_is_none(size) else size), pole.type.shape[0])
        next_rng, noise = pt.random.normal(size=shape, rng=rng, return_next_rng=True)
        x = noise * pt.sqrt(1 + concentration[..., None] * pole)
        draws = x / pt.sqrt((x**2).sum(axis=-1, keepdims=True))
        return cls(inputs=[rng, size, concentration, pole], outputs=[next_rng, draws])(rng, size, concentration, pole)


class Sphere(Continuous):
    r"""Unit vectors along the last axis: uniform, or gathered around plus and minus the first coordinate axis.

    A row is the direction of a normal vector with covariance :math:`\operatorname{diag}(1 + \kappa, 1, \dots, 1)`,
    the angular central Gaussian. Its density on the sphere, of area :math:`A`, is

    .. math::

        p(v) = (1 + \kappa)^{(d - 1) / 2} (1 + \kappa (1 - v_1^2))^{-d / 2} / A

    Parameters
    ----------
    concentration
        :math:`\kappa \ge 0`. Zero is uniform; for large values a typical row lies about :math:`\kappa^{-1/2}` radians
        from the pole, with a heavy tail.
    shape, dims
        The last entry gives the dimension d.
    """

    rv_type = SphereRV
    rv_op = SphereRV.rv_op

    @classmethod
    def dist(cls, concentration: Any = 0.0, *, shape: Any = None, **kwargs: Any) -> TensorVariable:
        shape = convert_shape(shape)
        d = evaluate_length(shape[-1]) if shape is not None and len(tuple(shape)) else None
        if d is None:
            raise InputError("Sphere needs shape=(n, d), or dims whose last entry has length d.")
        pole = np.arange(checks.whole_number(d, "The dimension d", 1)) == 0
        parameters = [pt.as_tensor(concentration).astype("float64"), pt.as_tensor(pole.astype("float64"))]
        return super().dist(parameters, shape=shape, **kwargs)

    def support_point(rv: Any, size: Any, concentration: Any, pole: Any) -> TensorVariable:
        # Equal rows would start DiPH at a saddle, so spread them by a fixed, irregular pattern.
        counter = pt.arange(1, pt.prod(rv.shape) + 1, dtype="float64").reshape(rv.shape)
        x = pt.sin(counter**2) * pt.sqrt(1 + concentration[..., None] * pole)
        return x / pt.sqrt((x**2).sum(axis=-1, keepdims=True))

    def logp(value: Any, concentration: Any, pole: Any) -> TensorVariable:
        d = pole.type.shape[0]
        on_sphere = pt.abs(_squared_length(value, d) - 1) < 2 * checks.UNIT_TOLERANCE
        log_density = -_log_area(d)
        if isinstance(concentration, Constant) and not concentration.data.any():
            return pt.switch(on_sphere, log_density, -np.inf)
        if d > 1:
            off_pole = _squared_length(value[..., 1:], d - 1)
            log_density += (d - 1) / 2 * pt.log1p(concentration) - d / 2 * pt.log1p(concentration * off_pole)
        return check_parameters(
            pt.switch(on_sphere, log_density, -np.inf), concentration >= 0, msg="concentration >= 0"
        )


@_default_transform.register(SphereRV)
def _sphere_transform(op: SphereRV, rv: TensorVariable) -> SphereTransform:
    return SphereTransform(rv.type.shape[-1])
