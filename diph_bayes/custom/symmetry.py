"""Aligning the variables of a model about whose symmetries nothing is known in advance.

Each kind of alignment is tried in turn, and one is kept only if the model's density stays the same.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pymc as pm
import xarray as xr
from pymc.logprob.utils import ParameterValueError
from pytensor.tensor import TensorVariable

from diph_bayes.custom.graphs import at_draws, every_draw, model_ancestors, parents, spaced_draws
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.frames import POLE_OF, with_poles_restored
from diph_bayes.paper.law.alignment import align_draws
from diph_bayes.paper.model.sphere import SphereRV
from diph_bayes.paper.point import is_concentrated
from diph_bayes.symbolic.parts import Part
from diph_bayes.symbolic.shapes import length_of

# A change that is no symmetry alters the density at almost any draw, so a few evaluations are enough to catch it.
_CHECKED_DRAWS = 6


def frame_variables(model: pm.Model, parts: list[Part], posterior: xr.Dataset) -> dict[TensorVariable, list[str]]:
    """The free variables that hold the rows of some V, each with the names of the directions in its prior."""
    found = {}
    for part in parts:
        d = length_of(part.parameters.V, -1)
        for rv in parents(model, [part.parameters.V]):
            if rv.ndim >= 2 and posterior[rv.name].shape[-1] == d and rv.dtype.startswith("float"):
                above = (x for x in model_ancestors(model, [rv]) if x is not rv and x.name in posterior and x.ndim)
                found[rv] = [x.name for x in above if _could_be_directions(x, posterior[x.name].values, d)]
    return found


def _could_be_directions(rv: TensorVariable, values: Array, d: int | None) -> bool:
    return values.shape[-1] == d and (rv.ndim > 1 or np.allclose(np.linalg.norm(values, axis=-1), 1))


def _signs_and_rotations(rows: Array, weights: Array) -> tuple[Array, Array]:
    """What `align_draws` does to each draw: the result is `signs * (rows @ rotation)`."""
    unit = rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)
    aligned = align_draws(unit.copy(), weights)
    d = rows.shape[-1]
    signs = np.empty((*rows.shape[:3], 1))
    rotations = np.empty((*rows.shape[:2], d, d))
    for chain, (before, after) in enumerate(zip(unit, aligned)):
        # Cosines before and after differ by the product of two signs, so the signs lead this matrix's eigenvectors.
        for draw, pair in enumerate(zip(before, after)):
            products = np.einsum("nr,nc->nrc", *pair).reshape(-1, d * d)
            leading = np.linalg.eigh(products.T @ products)[1][:, -1]
            signs[chain, draw, :, 0] = np.where(products @ leading < 0, -1, 1)
        left, _, right = np.linalg.svd(np.swapaxes(before * signs[chain], 1, 2) @ after)
        rotations[chain] = left @ right
    # Flipping every row and every axis changes nothing; choose the way in which most signs stay as they first were.
    way = np.where(np.sum(signs * signs[0, 0], axis=2, keepdims=True) * np.sign(signs[0, 0].sum() + 0.5) < 0, -1, 1)
    return signs * way, rotations * way


def _turned(posterior: xr.Dataset, names: list[str], rotations: Array) -> xr.Dataset:
    turned = {name: np.einsum("cd...r,cdrs->cd...s", posterior[name].values, rotations) for name in names}
    return posterior.assign(
        {name: posterior[name].copy(data=x.astype(posterior[name].dtype)) for name, x in turned.items()}
    )


def _attempts(
    posterior: xr.Dataset, rv: TensorVariable, above: list[str], weights: Array
) -> Iterator[tuple[xr.Dataset, xr.Dataset]]:
    """Pairs of an aligned posterior, and the one whose density must be unchanged for it to be kept."""
    rows = posterior[rv.name]
    weights = weights if len(weights) == rows.shape[-2] else np.ones(rows.shape[-2])

    def with_rows(base: xr.Dataset, values: Array) -> xr.Dataset:
        return base.assign({rv.name: rows.copy(data=values.astype(rows.dtype))})

    if rv.ndim > 2:  # a stack of separate Vs
        values = rows.values.astype(float)
        for index in np.ndindex(rows.shape[2:-2]):
            own = values[:, :, *index]
            signs, rotations = _signs_and_rotations(own, weights)
            own[:] = signs * (own @ rotations)
        yield (with_rows(posterior, values),) * 2
        return
    signs, rotations = _signs_and_rotations(rows.values.astype(float), weights)
    turned = _turned(posterior, [rv.name, *above], rotations)
    aligned = with_rows(turned, signs * turned[rv.name].values)
    yield aligned, aligned
    if isinstance(rv.owner.op, SphereRV):
        poles = rotations[:, :, 0] * np.where(rotations[:, :, 0, :1] < 0, -1, 1)
        name = f"{rv.name}_pole"
        dims = *rows.dims[:2], rows.dims[-1]
        recorded = with_rows(posterior, aligned[rv.name].values).assign({name: (dims, poles, {POLE_OF: rv.name})})
        restored = with_poles_restored(recorded)
        thinned = aligned[rv.name].values[:, :: max(1, rows.shape[1] // 10)]
        crowded = is_concentrated(thinned.reshape(-1, rows.shape[-1]))
        yield restored if crowded else recorded, restored
    yield turned, turned


def _density_at(model: pm.Model) -> Callable[[xr.Dataset], Array]:
    """The model's log-density, without Jacobians, at a few draws."""
    values = {rv: rv.type() for rv in model.free_RVs}
    terms = pm.logprob.conditional_logp(values | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs})
    bind = at_draws(model, [sum(term.sum() for term in [*terms.values(), *model.potentials])], values)

    def density(posterior: xr.Dataset) -> Array:
        evaluate = bind(posterior)
        try:
            return np.array([evaluate(draw)[0] for draw in spaced_draws(posterior, _CHECKED_DRAWS)])
        except ParameterValueError:
            return np.full(_CHECKED_DRAWS, np.nan)

    return density


def align_model(model: pm.Model, parts: list[Part], posterior: xr.Dataset) -> tuple[xr.Dataset, set[TensorVariable]]:
    """The posterior aligned as far as the model allows, and the variables that were."""
    rows = frame_variables(model, parts, posterior)
    moved = set[TensorVariable]()
    if not rows:
        return posterior, moved
    density = _density_at(model)
    weights = np.sqrt(parts[0].edges.degrees() + 1)
    original = density(posterior)
    rounding = 1e-9 if all(posterior[rv.name].dtype == rv.dtype == "float64" for rv in rows) else 1e-6
    for rv, above in rows.items():
        for aligned, judged in _attempts(posterior, rv, above, weights):
            if np.allclose(density(with_poles_restored(judged)), original, rtol=rounding, atol=1e3 * rounding):
                posterior = aligned
                moved |= {rv, *(model[name] for name in above)}
                break
    stale = [x for x in model.deterministics if x.name in posterior and not moved.isdisjoint(parents(model, [x]))]
    if stale:
        values = every_draw(model, stale, posterior)
        posterior = posterior.assign({x.name: posterior[x.name].copy(data=value) for x, value in zip(stale, values)})
    return posterior, moved
