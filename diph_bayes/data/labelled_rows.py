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
_COORDINATES = "diph_bayes_coordinates"


def dense_rows(origin: Any, dtype: Any, subclass: bool = False) -> NDArray[Any]:
    """For the methods that turn the hypergraph `origin` into an array: marked if PyMC called them, and else plain."""
    if sys._getframe(2).f_globals.get("__name__", "").partition(".")[0] not in ("pymc", "pytensor"):
        return _rows(origin, dtype)
    return _marked_rows(origin, dtype).view(LabelledRows if subclass else dtype)


def introduce_to_pytensor(kind: type) -> None:
    """If that is loaded. `pm.Minibatch` may get a hypergraph before either distribution has been imported."""
    convert = getattr(sys.modules.get("pytensor.tensor"), "_as_tensor_variable", None)
    if convert is not None and kind not in convert.registry:
        convert.register(kind, as_constant)


def as_constant(origin: Any, name: Any, ndim: Any, dtype: Any = None, **_: Any) -> Any:
    """What `pm.logp` and `pm.Minibatch` make of a hypergraph. `symbolic/containers.py` reads the tags."""
    import pytensor.tensor as pt

    rows = pt.constant(_rows(origin, dtype or np.int32), name=name, ndim=ndim)
    rows.tag.columns = origin.nodes
    rows.tag.origin = origin
    return rows


def _rows(origin: Any, dtype: Any) -> NDArray[Any]:
    rows = np.zeros((origin.n_edges, origin.n_nodes), dtype)
    rows[_ones(origin)] = 1
    return rows


def _marked_rows(origin: Any, dtype: Any) -> NDArray[Any]:
    """The mark holds the model's coordinates too, which the functions of a `pm.CustomDist` have no other way to see."""
    return _rows(origin, np.dtype(np.dtype(dtype).str, metadata={_KEY: origin, _COORDINATES: _model_coordinates()}))


def _model_coordinates() -> dict[str, Any] | None:
    pymc = sys.modules.get("pymc")
    if pymc is None:
        return None
    try:
        return dict(pymc.Model.get_context().coords)
    except (TypeError, pymc.exceptions.BlockModelAccessError):  # there is no model, or none that may be seen
        return None


def _mark(rows: Any) -> Any:
    arrays = [x for x in (rows, getattr(rows, "base", None)) if isinstance(x, np.ndarray)]
    return next((x.dtype.metadata for x in arrays if _KEY in (x.dtype.metadata or {})), {})


def coordinates_with(rows: Any) -> Any:
    """Those of the model in which marked rows were made; None if that was outside any."""
    return _mark(rows).get(_COORDINATES)


def origin_of(rows: Any) -> Any:
    """The hypergraph that `rows` were made from; None if there is none, or if they have changed since."""
    origin = _mark(rows).get(_KEY)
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
