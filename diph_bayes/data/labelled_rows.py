"""Dense 0/1 rows that remember their hypergraph.

PyMC turns whatever it is given into a plain array before any distribution sees it. The metadata of the dtype is the one
thing that survives its copies, so the labels travel there. An array that the user asks for is never marked, since a
slice or a sum would lose the mark, and with it change the meaning of the columns.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

_KEY = "diph_bayes_origin"


def dense_rows(origin: Any, dtype: Any, subclass: bool = False) -> NDArray[Any]:
    """For the methods that turn the hypergraph `origin` into an array: marked if PyMC called them, and else plain."""
    if sys._getframe(2).f_globals.get("__name__", "").partition(".")[0] not in ("pymc", "pytensor"):
        return _rows(origin, dtype)
    return _marked_rows(origin, dtype).view(LabelledRows if subclass else dtype)


def _rows(origin: Any, dtype: Any) -> NDArray[Any]:
    rows = np.zeros((origin.n_edges, origin.n_nodes), dtype)
    rows[_ones(origin)] = 1
    return rows


def _marked_rows(origin: Any, dtype: Any) -> NDArray[Any]:
    return _rows(origin, np.dtype(np.dtype(dtype).str, metadata={_KEY: origin}))


def origin_of(rows: Any) -> Any:
    """The hypergraph that `rows` were made from; None if there is none, or if they have changed since."""
    arrays = [x for x in (rows, getattr(rows, "base", None)) if isinstance(x, np.ndarray)]
    origin = next((x.dtype.metadata[_KEY] for x in arrays if _KEY in (x.dtype.metadata or {})), None)
    if origin is None or rows.shape != (origin.n_edges, origin.n_nodes):
        return None
    return origin if (rows[_ones(origin)] == 1).all() and np.count_nonzero(rows) == len(origin.indices) else None


def _ones(origin: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    return np.repeat(np.arange(origin.n_edges), origin.sizes()), origin.indices


class LabelledRows(np.ndarray):
    """Keeps the mark through `astype`, which would drop it."""

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        origin = origin_of(self)
        if origin is None or np.dtype(dtype).kind not in "biuf":
            return np.asarray(self).astype(dtype, *args, **kwargs)
        return _marked_rows(origin, dtype).view(LabelledRows)
