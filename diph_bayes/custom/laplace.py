"""Holding a Laplace fit from pymc-extras to the posterior that it stands for.

Its covariance is by default the optimiser's running estimate, and not the Hessian's inverse. And no normal law can
follow a flat direction, such as a rotation of V. So the model's gradient is taken one sd to either side of the mean,
along each principal axis. Were the posterior that normal law, they would show a unit curvature and no pull on the mean.
"""

import numpy as np
import pymc as pm
import xarray as xr

from diph_bayes.custom.flat import FlatModel, Gradient
from diph_bayes.custom.graphs import parents
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.model.parameters import Parameters
from diph_bayes.symbolic.parts import Part

# An sd too small by this factor makes a 90% interval cover 79%. The bar is for the worst of all directions.
_WORST_FACTOR = 1.3
# A mean that is off by this many sds makes it cover 86%.
_WORST_SHIFT = 0.5


def check_laplace(fit: xr.Dataset, model: pm.Model, parts: list[Part]) -> None:
    """Refuse a fit whose mean or sds are clearly not the posterior's."""
    gradient = model.dlogp([rv for rv in model.free_RVs if rv.dtype.startswith("float")])
    function = model.compile_fn([model.logp(), gradient], inputs=model.value_vars, on_unused_input="ignore")
    flat: FlatModel = FlatModel(model, lambda z: function(flat.unflatten(z)))
    order = _order(fit, flat)
    covariance = fit["covariance_matrix"].values[np.ix_(order, order)]
    fault = _fault(flat.density, fit["mean_vector"].values[order], covariance)
    if fault is None:
        return
    if parents(model, [part.parameters.V for part in parts if isinstance(part.parameters, Parameters)]):
        cause = (
            "V is free, and the likelihood is flat along its rotations, which spoils the draws of the other parameters "
            'too. Hold V fixed, or use sample_model, or sample_posterior(method="normal"), which allows for rotations.'
        )
    else:
        cause = (
            "By default fit_laplace takes the optimiser's estimate of the curvature; for the true one, pass "
            'optimize_method="trust-ncg" and use_hessp=True. If that fails too, the posterior is far from normal, as '
            "when the data say little of some parameter: use sample_model."
        )
    raise InputError(f"This Laplace fit does not match the model's posterior: {fault}. {cause}")


def _order(fit: xr.Dataset, flat: FlatModel) -> np.ndarray:
    """The fit's row for each entry of the flat vector. Its rows have names such as `alpha_log__[tea]`."""
    mean = fit["mean_vector"]
    rows = [str(row) for row in mean[mean.dims[0]].values]
    names = [flat.model.rvs_to_values[rv].name for rv in flat.free]
    order = [k for name in names for k, row in enumerate(rows) if row == name or row.startswith(f"{name}[")]
    if len(order) != len(flat.origin):
        raise InputError("The rows of this Laplace fit are not the model's free variables. Is it from this model?")
    return np.array(order)


def _fault(density: Gradient, mean: Array, covariance: Array) -> str | None:
    if not np.isfinite(covariance).all():
        return "its covariance is not finite"
    variances, directions = np.linalg.eigh(covariance)
    if variances[0] <= 0:
        return "its covariance is singular"
    axes = directions * np.sqrt(variances)
    with np.errstate(all="ignore"):
        ahead, behind = (np.array([density(mean + side * axis)[1] for axis in axes.T]) @ axes for side in (1, -1))
    if not np.isfinite([ahead, behind]).all():
        return "the density vanishes within one sd of its mean"
    curvature = (behind - ahead + (behind - ahead).T) / 4
    least, most = np.linalg.eigvalsh(curvature)[[0, -1]]
    if least <= 0:
        return "in some direction the posterior does not fall away from its mean"
    if np.sqrt(most) > _WORST_FACTOR:
        return f"in some direction its sd is {np.sqrt(most):.2g} times too large"
    if np.sqrt(least) < 1 / _WORST_FACTOR:
        return f"in some direction its sd is {1 / np.sqrt(least):.2g} times too small"
    # The mean pull under the normal law, to second order: that at its mean, and each axis's change from that.
    centre = density(mean)[1] @ axes
    pull = centre + ((ahead + behind) / 2 - centre).sum(axis=0)
    shift = np.max(abs(axes @ np.linalg.solve(curvature, pull)) / np.sqrt(np.diag(covariance)))
    return f"a mean is off by {shift:.2g} sds" if shift > _WORST_SHIFT else None
