"""Unit vectors in a PyMC model."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import convert_shape, rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import CircularTransform
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.graph.replace import _vectorize_node
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param
from scipy.special import gammaln

from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.paper.law import constraints
from diph_bayes.symbolic.shapes import evaluate_length, vectorise_draw

# A wider density lets the length come near zero, and a narrower one forces small steps across a thin shell.
_LOG_RADIUS_SD = 1 / 6


def _squared_length(x: TensorVariable, d: int) -> TensorVariable:
    # Written out by column, it fuses into one loop over the rows; a reduction over so short an axis is much slower.
    return pt.add(*(x[..., r] ** 2 for r in range(d))) if 1 < d <= 16 else (x**2).sum(axis=-1)


def log_area(d: int) -> float:
    return float(np.log(2) + d / 2 * np.log(np.pi) - gammaln(d / 2))


def on_sphere(x: TensorVariable, d: int) -> TensorVariable:
    tolerance = constraints.UNIT_TOLERANCE if x.dtype == "float64" else constraints.LOOSE_UNIT_TOLERANCE
    return pt.abs(_squared_length(x, d) - 1) < 2 * tolerance


def unit_length(x: TensorVariable) -> TensorVariable:
    """The rows normalised, in PyMC's precision."""
    return (x / pt.sqrt((x**2).sum(axis=-1, keepdims=True))).astype(pytensor.config.floatX)


def scatter(shape: TensorVariable) -> TensorVariable:
    """A fixed, irregular pattern between -1 and 1. Support points use it, as equal rows start DiPH at a saddle."""
    return pt.sin(pt.arange(1, pt.prod(shape) + 1, dtype="float64").reshape(shape) ** 2)


class SphereTransform(CircularTransform):
    """A row is `x / |x|`. The length, which the model never sees, gets a narrow log-normal density of its own.

    So the map has no seam or pole, and the sampler stays away from the origin, where directions change too fast.
    It is a `CircularTransform` because `pm.Mixture` passes on only the kinds of transform that it knows.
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


class UnitRowsRV(SymbolicRandomVariable):
    """A random variable whose last axis has unit length."""


class SphereRV(UnitRowsRV):
    name = "sphere"
    extended_signature = "[rng],[size],(),(d)->[rng],(d)"
    _print_name = ("Sphere", "\\operatorname{Sphere}")

    @classmethod
    def rv_op(cls, concentration: TensorVariable, pole: TensorVariable, *, size: Any = None, rng: Any = None) -> Any:
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        shape = (*(concentration.shape if rv_size_is_none(size) else size), pole.type.shape[0])
        next_rng, noise = pt.random.normal(size=shape, rng=rng, return_next_rng=True)
        x = noise * pt.sqrt(1 + concentration[..., None] * pole)
        draws = unit_length(x)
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
    shape
        The last entry gives the dimension d. In a model, `dims` may give it instead.
    **kwargs
        PyMC's usual arguments, such as `dims`.

    References
    ----------
    Tyler (1987). Statistical Analysis for the Angular Central Gaussian Distribution on the Sphere. Biometrika 74.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import pymc as pm
    >>> with pm.Model(coords={"node": ["tea", "coffee", "milk"], "axis": range(2)}):
    ...     V = db.Sphere("V", concentration=10, dims=("node", "axis"))
    >>> (pm.draw(V, random_seed=0) ** 2).sum(axis=1).round(6)
    array([1., 1., 1.])
    """

    rv_type = SphereRV
    rv_op = SphereRV.rv_op

    @classmethod
    def dist(cls, concentration: Any = 0.0, *, shape: Any = None, **kwargs: Any) -> TensorVariable:
        """The distribution as an unnamed variable.

        Parameters
        ----------
        concentration
            Zero or more, as in `Sphere`. Zero is uniform.
        shape
            This is required, since its last entry gives the dimension d.
        **kwargs
            PyMC's other arguments to `dist`.

        Returns
        -------
        TensorVariable
            A random variable that belongs to no model, for `pm.draw` or `pm.logp`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> import pymc as pm
        >>> pm.draw(db.Sphere.dist(shape=(5, 3)), random_seed=0).shape
        (5, 3)
        """
        shape = convert_shape(shape)
        d = evaluate_length(shape[-1]) if shape is not None and len(tuple(shape)) else None
        if d is None:
            raise InputError("Sphere needs shape=(n, d), or dims whose last entry has length d.")
        pole = np.arange(checks.whole_number(d, "The dimension d", 1)) == 0
        parameters = [pt.as_tensor(concentration).astype("float64"), pt.as_tensor(pole.astype("float64"))]
        return super().dist(parameters, shape=shape, **kwargs)

    def support_point(rv: Any, size: Any, concentration: Any, pole: Any) -> TensorVariable:
        return unit_length(scatter(rv.shape) * pt.sqrt(1 + concentration[..., None] * pole))

    def logp(value: Any, concentration: Any, pole: Any) -> TensorVariable:
        d = pole.type.shape[0]
        valid = on_sphere(value, d)
        log_density = -log_area(d)
        if isinstance(concentration, Constant) and not concentration.data.any():
            return pt.switch(valid, log_density, -np.inf)
        if d > 1:
            off_pole = _squared_length(value[..., 1:], d - 1)
            log_density += (d - 1) / 2 * pt.log1p(concentration) - d / 2 * pt.log1p(concentration * off_pole)
        return check_parameters(pt.switch(valid, log_density, -np.inf), concentration >= 0, msg="concentration >= 0")


@_default_transform.register(UnitRowsRV)
def _sphere_transform(op: UnitRowsRV, rv: TensorVariable) -> SphereTransform:
    return SphereTransform(rv.type.shape[-1])


_vectorize_node.register(UnitRowsRV, vectorise_draw)
