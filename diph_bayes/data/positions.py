"""Checking edges given as positions. Compiled code trusts them, so a bad one would crash it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diph_bayes.data.labels import Label, index_labels
from diph_bayes.errors import InputError


def checked_positions(
    indptr: ArrayLike, indices: ArrayLike, nodes: Sequence[Label]
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Both arrays as integers, if they describe edges of distinct nodes with distinct labels."""
    _check_labels(nodes)
    starts, members = _whole_numbers(indptr, "indptr"), _whole_numbers(indices, "indices")
    if len(starts) == 0 or starts[0] != 0 or starts[-1] != len(members):
        found = f"runs from {starts[0]} to {starts[-1]}" if len(starts) else "is empty"
        raise InputError(f"indptr must run from 0 to the number of indices, {len(members):,}, but it {found}.")
    if (falls := starts[1:] < starts[:-1]).any():
        edge = falls.argmax()
        raise InputError(f"indptr must not decrease, but edge {edge} runs from {starts[edge]} to {starts[edge + 1]}.")
    if len(members) and (members.min() < 0 or members.max() >= len(nodes)):
        outside = members[(members < 0) | (members >= len(nodes))][0]
        raise InputError(f"indices holds {outside}, which is out of range for {len(nodes):,} nodes counted from 0.")
    starts, members = starts.astype(np.int64, copy=False), members.astype(np.int32, copy=False)
    _check_distinct(starts, members, nodes)
    return starts, members


def _check_labels(nodes: Sequence[Label]) -> None:
    try:
        distinct = len(set(nodes)) == len(nodes)
    except TypeError:
        distinct = False
    if not distinct:
        index_labels(nodes)  # slower, but names the culprit


def _whole_numbers(values: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        array = array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a flat array of integers.") from None
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a flat array of integers, not {array.dtype} of shape {array.shape}.")
    if array.dtype.kind == "f" and (broken := array != np.floor(array)).any():
        raise InputError(f"{name} must hold integers, not {array[broken][0]}.")
    return array


def _check_distinct(indptr: NDArray[np.int64], indices: NDArray[np.int32], nodes: Sequence[Label]) -> None:
    keys = np.repeat(np.arange(len(indptr) - 1, dtype=np.int64) * len(nodes), np.diff(indptr))
    keys += indices
    if (keys[1:] > keys[:-1]).all():
        return
    keys.sort()
    if (repeats := keys[1:] == keys[:-1]).any():
        edge, node = divmod(int(keys[repeats.argmax()]), len(nodes))
        raise InputError(f"Edge {edge} holds the node {nodes[node]!r} (index {node}) twice.")
