"""Whether a model still holds the data that gave a posterior, which `pm.set_data` may have changed since."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants
from pymc.pytensorf import extract_obs_data
from pytensor.graph.traversal import ancestors

from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError


def check_covariates_as_fitted(idata: Any, model: Any) -> None:
    """Refuse to pair the fitted sets with other covariates. New sets may come with their own, as when held out."""
    if not isinstance(idata, xr.DataTree) or not isinstance(model, pm.Model):
        return
    read = {x.name for x in ancestors([*model.observed_RVs, *model.potentials], blockers=model.free_RVs)}
    constants = find_constants(model).items()
    changed = [name for name, now in constants if name in read and _differs(idata, "constant_data", name, now)]
    if changed and not _has_new_observations(idata, model):
        raise InputError(
            f"The model's {listing(changed)} changed after sampling, so the fitted sets would be scored under other "
            f"covariates. Put back what was fitted: pm.set_data({{{changed[0]!r}: idata['constant_data']"
            f"[{changed[0]!r}].values}}, model=model). To ask about another situation, pass offset= to from_pymc."
        )


def _has_new_observations(idata: xr.DataTree, model: pm.Model) -> bool:
    values = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs if rv.ndim > 1}
    return any(_differs(idata, "observed_data", name, extract_obs_data(value)) for name, value in values.items())


def _differs(idata: xr.DataTree, group: str, name: str, now: Any) -> bool:
    """False where the result kept no copy. ArviZ gives a scalar an axis, so shapes are not compared."""
    if group not in idata.children or name not in idata[group].data_vars:
        return False
    return not np.array_equal(np.ravel(idata[group].to_dataset()[name].values), np.ravel(now), equal_nan=True)
