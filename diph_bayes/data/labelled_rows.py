"""Dense 0/1 rows that remember their hypergraph.

PyMC turns whatever it is given into a plain array before any distribution sees it. The metadata of the dtype is the one
thing that survives its copies, so the labels travel there.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_KEY = "diph_bayes_origin"


def marked_rows(origin: Any, dtype: Any) -> NDArray[Any]:
    """The incidence matrix of the hypergraph `origin`, marked as its own."""
    rows = np.zeros((origin.n_edges, origin.n_nodes), np.dtype(np.dtype(dtype).str, metadata={_KEY: origin}))
    rows[_ones(origin)] = 1
    return rows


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
        if (origin := origin_of(self)) is None or np.dtype(dtype).kind not in "biuf":
            return np.asarray(self).astype(dtype, *args, **kwargs)
        return marked_rows(origin, dtype).view(LabelledRows)
