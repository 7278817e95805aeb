"""`alpha` where rare nodes are pooled: a few small variables hold it, and its cells are worked out as they are read.

A pooled node has `alpha[k, i] = exp(node_scale[i] * pool_rate[node_pool[i], k]) - 1`. Any other has a negative
`node_pool`, and its `alpha` in column `-1 - node_pool[i]` of `own_alpha`.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from diph_bayes.numerics.jit import Integers

POOLED_DIMS = {
    "own_alpha": ("theme", "own_node"),
    "pool_rate": ("pool", "theme"),
    "node_pool": ("node",),
    "node_scale": ("node",),
}
_SAMPLE = "chain", "draw"
_ALPHA_DIMS = "chain", "draw", "theme", "node"
# Beyond this rate, the odds would overflow single precision.
_CERTAIN = 80.0


class Pools(NamedTuple):
    """`pool_rate`, `node_pool` and `node_scale`, of one draw or by draw."""

    rate: np.ndarray
    of_node: np.ndarray
    scale: np.ndarray

    def at(self, draw: int | tuple[int, int]) -> "Pools":
        return Pools(*(part[draw] for part in self))

    def rates(self, pooled: Integers) -> np.ndarray:
        """(node, theme). A node comes with chance `1 - exp(-rate)`."""
        rates = self.rate[self.of_node[pooled]]
        return np.minimum(np.multiply(rates, self.scale[pooled, None], out=rates), _CERTAIN, out=rates)

    def alpha(self, own_alpha: np.ndarray, nodes: Integers) -> np.ndarray:
        """(theme, node)."""
        rows = np.empty((len(nodes), len(own_alpha)), own_alpha.dtype)
        pooled = self.of_node[nodes] >= 0
        rows[pooled] = np.expm1(self.rates(nodes[pooled]))
        rows[~pooled] = own_alpha.T[-1 - self.of_node[nodes[~pooled]]]
        return rows.T


class _Alpha(BackendArray):
    def __init__(self, posterior: xr.Dataset) -> None:
        self.own_alpha, *parts = (
            _with_dims(posterior[name].variable, (*_SAMPLE, *dims)).values for name, dims in POOLED_DIMS.items()
        )
        self.pools = Pools(*parts)
        self.shape = *self.own_alpha.shape[:3], self.pools.scale.shape[2]
        self.dtype = self.own_alpha.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._select)

    def _select(self, key: tuple[Any, ...]) -> np.ndarray:
        picks = [np.arange(length)[each] for length, each in zip(self.shape, key)]
        chains, draws, themes, nodes = map(np.atleast_1d, picks)
        cells = np.empty((len(chains), len(draws), len(themes), len(nodes)), self.dtype)
        for row, column in np.ndindex(cells.shape[:2]):
            at = chains[row], draws[column]
            own = self.own_alpha[at]
            pools = self.pools.at(at)
            cells[row, column] = pools._replace(rate=pools.rate[:, themes]).alpha(own[themes], nodes)
        return cells.reshape([len(each) for each in picks if each.ndim])


def _with_dims(variable: xr.Variable, dims: tuple[str, ...]) -> xr.Variable:
    """Selecting one chain, draw, theme or node drops its dimension."""
    return variable.transpose(*dims) if variable.ndim == len(dims) else variable.set_dims(dims)


def _source(data: Any) -> Any:
    """What xarray's lazy selections read from."""
    return _source(data.array) if hasattr(data, "array") else data


def is_pooled(posterior: xr.Dataset) -> bool:
    """Whether it holds pools in the place of `alpha`."""
    return set(POOLED_DIMS) <= set(posterior.data_vars) and "alpha" not in posterior


def with_alpha(posterior: xr.Dataset) -> xr.Dataset:
    """Add the `alpha` that any pools stand for, without working it out."""
    if not is_pooled(posterior):
        return posterior
    # As for a variable in a file: once it is read whole, or written to, it is kept, and edits last.
    lazy: Any = indexing.LazilyIndexedArray(_Alpha(posterior))
    cells = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))
    alpha = xr.Variable(_ALPHA_DIMS, cells)
    return posterior.assign(alpha=alpha.isel({dim: 0 for dim in _ALPHA_DIMS if dim not in posterior.dims}))


def without_alpha(posterior: xr.Dataset) -> xr.Dataset:
    """Drop an `alpha` that the pools stand for. One that a user has changed is kept."""
    rest = posterior.drop_vars("alpha", errors="ignore")
    if "alpha" not in posterior or not is_pooled(rest):
        return posterior
    alpha = posterior["alpha"].variable
    try:
        made = _Alpha(rest)
        source = _source(getattr(alpha, "_data", None))
        if isinstance(source, _Alpha):
            # Any selection has cut both alike, unless it was of what `alpha` does not show.
            same = all(
                ours.shape[axis] == theirs.shape[axis]
                for ours, theirs, axis in [
                    (made.own_alpha, source.own_alpha, 3),
                    (made.pools.rate, source.pools.rate, 2),
                ]
            )
        else:
            dense = _with_dims(alpha, _ALPHA_DIMS)
            everything = (slice(None),) * 2
            same = all(
                np.allclose(dense[at].values, made._select((*at, *everything)), rtol=1e-6, atol=0)
                for at in np.ndindex(made.shape[:2])
            )
    except (ValueError, IndexError):
        return posterior
    return rest if same else posterior
