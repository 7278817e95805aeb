"""A model's density as a function of one vector: the transformed free variables, end to end."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.optimize import minimize

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.model.sphere import SphereTransform
from diph_bayes.symbolic.shapes import INTERPRETED

Gradient = Callable[[Array], tuple[Any, Any]]
# The loss where the density is not finite. It is huge but finite, so that the line search can step back.
_OUT_OF_BOUNDS = 1e15
# A climb stops at this relative gain. It only finds a start for NUTS, so it need not reach the peak exactly.
_TOLERANCE = 1e-8


class FlatModel:
    """`density` gives the log-density, with Jacobians, and its gradient. Discrete variables stay as they start."""

    def __init__(self, model: pm.Model, density: Gradient) -> None:
        self.model = model
        self.density = density
        self.point = model.initial_point(0)
        self.free = [rv for rv in model.free_RVs if rv.dtype.startswith("float")]
        starts = [self.point[model.rvs_to_values[rv].name] for rv in self.free]
        ends = np.cumsum([x.size for x in starts])
        self.places = {rv: np.arange(end - x.size, end).reshape(x.shape) for rv, x, end in zip(self.free, starts, ends)}
        self.origin = np.concatenate([np.ravel(x) for x in starts]).astype(float)

    def unflatten(self, z: Array) -> dict[str, Any]:
        values = {self.model.rvs_to_values[rv]: places for rv, places in self.places.items()}
        return self.point | {value.name: np.asarray(z[places], value.dtype) for value, places in values.items()}

    def positions(self, variables: Sequence[TensorVariable]) -> np.ndarray:
        return np.concatenate([np.empty(0, int), *(self.places[rv].ravel() for rv in variables if rv in self.places)])

    def on_sphere(self, rv: TensorVariable) -> bool:
        return isinstance(self.model.rvs_to_transforms[rv], SphereTransform)

    def with_unit_rows(self, z: Array) -> Array:
        z = z.copy()
        for places in (self.places[rv] for rv in self.free if self.on_sphere(rv)):
            z[places] /= np.linalg.norm(z[places], axis=-1, keepdims=True)
        return z

    def value(self, z: Array) -> float:
        value = float(self.density(z)[0])
        return value if np.isfinite(value) else -np.inf

    def function(self, outputs: Sequence[Any], *extra: TensorVariable) -> Callable[..., list[Any]]:
        """Expressions of the value variables, as a function of the vector and of any `extra` inputs."""
        inputs = self.model.value_vars
        function = pytensor.function([*inputs, *extra], outputs, INTERPRETED, on_unused_input="ignore")

        def evaluate(z: Array, *values: Any) -> list[Any]:
            point = self.unflatten(z)
            with np.errstate(all="ignore"):
                return function(*(point[x.name] for x in inputs), *values)

        return evaluate

    def with_gradient(self, objective: TensorVariable, *extra: TensorVariable) -> Callable[..., list[Any]]:
        derivatives = pt.grad(
            objective, [self.model.rvs_to_values[rv] for rv in self.free], disconnected_inputs="ignore"
        )
        return self.function([objective, pt.concatenate([gradient.ravel() for gradient in derivatives])], *extra)


def climb(density: Gradient, z: Array, moving: np.ndarray, steps: int = 200) -> Array:
    """Ascend in some coordinates by L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995), with the others held."""
    z = z.copy()

    def loss(part: Array) -> tuple[float, Array]:
        z[moving] = part
        value, gradient = density(z)
        usable = np.isfinite(value) and np.isfinite(gradient[moving]).all()
        if not usable:
            return _OUT_OF_BOUNDS, 0 * part
        return -float(value), -np.asarray(gradient[moving], float)

    if len(moving):
        options = {"maxiter": steps, "ftol": _TOLERANCE}
        z[moving] = minimize(loss, z[moving], method="L-BFGS-B", jac=True, options=options).x
    return z
