"""The parameters of a fixed model, matched by name where pandas or xarray labels them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.data.labels import Label, index_labels, listing, plain
from diph_bayes.errors import InputError


def labels_on(values: Any, axis: int) -> tuple[Label, ...] | None:
    """The labels of an axis, counted from the right; None for a plain array."""
    if not isinstance(values, pd.Series | pd.DataFrame | xr.DataArray) or values.ndim < -axis:
        return None
    index = values.indexes.get(values.dims[axis]) if isinstance(values, xr.DataArray) else values.axes[axis]
    return None if index is None else tuple(map(plain, index))


def by_name(labels: Iterable[Label] | None, **arguments: tuple[Any, int]) -> tuple[tuple[Label, ...] | None, list[Any]]:
    """The labels, by default those of the first argument that has any; and each (values, axis) in their order.

    An argument goes by position if it has no labels, repeats one, or has none of these. So does one that only counts
    from 0, unless the labels are those very numbers.
    """
    found = {name: labels_on(*argument) for name, argument in arguments.items()}
    named = {name: own for name, own in found.items() if own and len(set(own)) == len(own)}
    counting = {name for name, own in named.items() if own == tuple(range(len(own)))}
    if labels is None:
        labels = next((own for name, own in named.items() if name not in counting), None)
    if labels is None:
        return None, [values for values, _ in arguments.values()]

    wanted = index_labels(labels)
    ordered = []
    for name, (values, axis) in arguments.items():
        position = {label: at for at, label in enumerate(named.get(name, ()))}
        if position.keys() == wanted.keys():
            values = np.take(np.asarray(values), [position[label] for label in wanted], axis)
        elif name not in counting and len(position) == len(wanted) and position.keys() & wanted.keys():
            raise InputError(f"{name} is matched by name, but has no entry for {listing(wanted.keys() - position, 3)}.")
        ordered.append(values)
    return tuple(wanted), ordered
