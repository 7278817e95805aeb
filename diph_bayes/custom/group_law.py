"""The law of a GroupDiPH by draw, in the form that a result of `sample_groups` has."""

import numpy as np
import pymc as pm
import xarray as xr

from diph_bayes.custom.choice import Choice
from diph_bayes.custom.graphs import every_draw
from diph_bayes.errors import InputError
from diph_bayes.grouping.law.mixture import Mixture
from diph_bayes.grouping.model.draws import kernels_of
from diph_bayes.grouping.model.parameters import GroupParameters
from diph_bayes.grouping.samples import DIMS
from diph_bayes.numerics.jit import Array
from diph_bayes.results.stored_edges import label_array


def group_law(model: pm.Model, choice: Choice, posterior: xr.Dataset, extra: Array | None) -> xr.Dataset:
    """The chosen parameters by draw, with any offsets folded into alpha."""
    part = choice.part
    wanted = part.parameters._replace(offset=choice.offset, context=None).given()
    draws = dict(zip(wanted, every_draw(model, list(wanted.values()), posterior)))
    if "offset" in draws or extra is not None:
        draws["alpha"] *= np.exp(draws.pop("offset", 0.0) + (0.0 if extra is None else extra))[:, :, None]
    draws["weights"] /= draws["weights"].sum(axis=-1, keepdims=True)
    draws["strength"] *= draws["group"] >= 0
    draws["coupling"] *= draws["family"] >= 0
    if choice.question is None:
        draws["inclusion"] = _inclusion(draws, part.nonempty)
    coords = {dim: posterior[dim].values for dim in ("chain", "draw")}
    coords |= {"theme": np.arange(draws["weights"].shape[-1]), "node": label_array(part.edges.nodes)}
    return xr.Dataset({name: (("chain", "draw", *DIMS[name]), x) for name, x in draws.items()}, coords)


def _inclusion(draws: dict[str, Array], nonempty: bool) -> Array:
    if nonempty and not (draws["alpha"].any(axis=-1) | (draws["weights"] == 0)).all():
        raise InputError("With these offsets a theme has no node on offer, but the model's edges are never empty.")
    result = np.empty_like(draws["strength"])
    for k in np.ndindex(result.shape[:2]):
        member = GroupParameters(**{name: x[k] for name, x in draws.items()})
        mixture = Mixture(kernels_of(member), member.weights, nonempty, None)
        result[k] = mixture.inclusions(mixture.condition([]))
    return result
