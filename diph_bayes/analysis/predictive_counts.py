"""Edge sizes and node counts, observed and simulated, in the form that ArviZ's predictive plots take."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from diph_bayes.analysis.model_checks import REPLICATES, simulate_data
from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.paper.fit import Result
from diph_bayes.results.stored_edges import label_array

_PREDICTIVE = ("posterior_predictive", "prior_predictive")
_COUNTS = ["edge_size", "node_count"]


def predictive_counts(idata: Result, name: str | None = None, *, seed: Seed = 0) -> xr.DataTree:
    """Count edge sizes and node frequencies, observed and predicted, for `az.plot_ppc_*`.

    Parameters
    ----------
    idata
        If PyMC's predictive sampling has added edges to this tree, those are counted. Otherwise any fit or posterior of
        the library will do, and 100 data sets are simulated from it.
    name
        Which of PyMC's predictive variables to count, if several hold edges.
    seed
        The seed of the simulations, if there are any.

    Returns
    -------
    xarray.DataTree
        The groups `posterior_predictive` and `observed_data`; or if `idata` has predictive groups, those and any
        `observed_data`. Each holds `edge_size` by edge and `node_count` by node.

    Examples
    --------
    >>> import diph_bayes as db
    >>> sets = 20 * [["tea", "jam"], ["tea"], ["coffee", "jam"], ["coffee"], ["jam"], []]
    >>> counts = db.predictive_counts(db.fit_mle(sets, 0))
    >>> counts["posterior_predictive"]["node_count"].shape
    (1, 100, 3)
    >>> int(counts["observed_data"]["node_count"].sel(node="jam"))
    60
    """
    drawn = [group for group in _PREDICTIVE if group in getattr(idata, "children", ())]
    if isinstance(idata, xr.DataTree) and drawn:
        counted = [group for group in drawn if set(_COUNTS) <= set(idata[group].data_vars)]
        if name is None and counted:
            groups = [group for group in (*counted, "observed_data") if group in idata.children]
            return xr.DataTree.from_dict({group: idata[group].to_dataset()[_COUNTS] for group in groups})
        name = _edges_in((idata.children[group] for group in drawn), name)
        groups = [group for group in (*drawn, "observed_data") if group in idata.children and name in idata[group]]
        return xr.DataTree.from_dict({group: _counted(idata[group].to_dataset()[name]) for group in groups})
    if name is not None:
        raise InputError("name picks a variable of PyMC's predictive draws, and there are none. See from_pymc's group.")
    data, replicates = simulate_data(idata, REPLICATES, checks.generator(seed))
    statistics = [(edges.sizes(), edges.degrees()) for edges in replicates]
    sizes, counts = (np.array([each]) for each in zip(*statistics))
    coords = {"edge": np.arange(data.n_edges), "node": label_array(data.nodes)}
    observed = {"edge_size": ("edge", data.sizes()), "node_count": ("node", data.degrees())}
    predicted = {"edge_size": (("chain", "draw", "edge"), sizes), "node_count": (("chain", "draw", "node"), counts)}
    return xr.DataTree.from_dict(
        {
            "posterior_predictive": xr.Dataset(predicted, coords | {"chain": [0], "draw": np.arange(sizes.shape[1])}),
            "observed_data": xr.Dataset(observed, coords),
        }
    )


def _edges_in(groups: Iterable[xr.DataTree | xr.Dataset], name: str | None) -> str:
    found = {
        str(key): None
        for group in groups
        for key, x in group.data_vars.items()
        if len(set(x.dims) - {"chain", "draw"}) == 2 and x.dtype.kind in "ib" and 0 <= x.min() <= x.max() <= 1
    }
    if not found:
        raise InputError("The predictive draws hold no edges: no variable is a 0/1 array of edges x nodes.")
    if name not in found and (name is not None or len(found) > 1):
        raise InputError(f"name must say which edges to count, among {listing(found)}; it is {name!r}.")
    return name or next(iter(found))


def counted_edges(group: xr.Dataset) -> xr.Dataset:
    """The counts of the one variable of PyMC's that holds edges."""
    return _counted(group[_edges_in([group], None)])


def _counted(edges: xr.DataArray) -> xr.Dataset:
    by_edge, by_node = (dim for dim in edges.dims if dim not in ("chain", "draw"))
    return xr.Dataset({"edge_size": edges.sum([by_node]), "node_count": edges.sum([by_edge])})
