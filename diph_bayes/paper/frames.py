"""The frame in which a posterior's draws of V are handed over.

The likelihood ignores rotations, but the `Sphere` prior ignores only those that keep its pole, the first axis.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.alignment import align_draws
from diph_bayes.paper.point import is_concentrated
from diph_bayes.results.tree import by_chain_and_draw, is_users_model, posterior_group, record_of

# In a user's model, the attribute by which a pole names its variable.
POLE_OF = "pole_of"


def _turn_to_first_axis(V: Array, poles: Array) -> None:
    """Turn each draw, in place, by the smallest rotation that takes its pole (of positive height) to the first axis."""
    for index in np.ndindex(poles.shape[:-1]):
        halfway = poles[index] + (np.arange(V.shape[-1]) == 0)
        V[index] -= np.outer(V[index] @ halfway, halfway / halfway[0])
        V[index][:, 0] *= -1


def align_posterior(V: Array, weights: Array) -> Array | None:
    """Align draws (chain, draw, node, axis) in place. Return where each one's pole went, or None if none moved."""
    poles = np.empty((*V.shape[:2], V.shape[3]))
    align_draws(V, weights, poles)
    poles *= np.where(poles[..., :1] < 0, -1, 1)
    # Among spread-out rows the pole wanders freely, and holding it still would scatter them instead.
    if V.shape[3] > 1 and not is_concentrated(V[:, :: max(1, V.shape[1] // 10)].reshape(-1, V.shape[3])):
        return poles
    _turn_to_first_axis(V, poles)
    return None


def with_poles_restored(posterior: xr.Dataset) -> xr.Dataset:
    """Turn back each variable of a user's model whose pole was recorded."""
    for name, poles in list(posterior.data_vars.items()):
        if POLE_OF in poles.attrs:
            V = posterior[poles.attrs[POLE_OF]].copy(deep=True)
            _turn_to_first_axis(V.values, poles.values)
            posterior = posterior.drop_vars([name]).assign({V.name: V})
    return posterior


def unalign(idata: xr.DataTree) -> xr.DataTree:
    """A copy in which every draw of V has the prior density that it was drawn with, for `pm.compute_log_prior`.

    Where rows crowd round the prior's pole, alignment keeps that pole and nothing changes. Otherwise it is recorded as
    `pole`, and each draw is turned back, so the result's V cannot be averaged.

    Parameters
    ----------
    idata
        A posterior from `sample_posterior`, `sample_model` or `from_pymc`.

    Returns
    -------
    xarray.DataTree
        The copy, without `pole`. The likelihood of each draw is unchanged.

    Examples
    --------
    >>> import diph_bayes as db
    >>> V = [[1, 0], [1, 0], [1, 0], [0, 1], [0, 1], [0, 1]]
    >>> h = db.EdgeDistribution(V, beta=1, alpha=[0.1] * 6, nodes=list("abcdef")).sample(300, seed=0)
    >>> idata = db.sample_posterior(h, d=2, draws=100, tune=100, chains=2, seed=0, progressbar=False)
    >>> "pole" in db.unalign(idata)["posterior"]
    False
    """
    posterior = posterior_group(idata)
    result = idata.copy()
    if is_users_model(idata):
        own = by_chain_and_draw(idata["posterior"].to_dataset(), nodes_first=False)
        result["posterior"] = xr.DataTree(with_poles_restored(own))
    elif "pole" in posterior:
        V = posterior["V"].transpose(..., "node", "axis").copy(deep=True)
        _turn_to_first_axis(V.values, posterior["pole"].values)
        result["posterior"] = xr.DataTree(posterior.drop_vars("pole").assign(V=V))
        replace(record_of(idata), aligned=False).attach(result)
    return result
