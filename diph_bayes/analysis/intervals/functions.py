"""A user's function as a quantity: what it returns is checked, and so is whether the data can speak of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.analysis.intervals import variants
from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.population import Subject
from diph_bayes.analysis.intervals.quantities import PROBABILITY, UNLIMITED, Limits, Quantity
from diph_bayes.analysis.intervals.variants import Law
from diph_bayes.data.labels import listing
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.results.summaries import node_index

Function = Callable[[Any], Any]

# Rounding moves a function of a rotated V by far less than these, and any real use of V by far more.
_RELATIVE_TOLERANCE = 1e-6
_ABSOLUTE_TOLERANCE = 1e-10
# A difference of two equal probabilities is rounding alone, and so gives no scale to judge by.
_ROUNDING = 1e-14
_SIGNS = (
    "The quantity changes when a row of V changes sign, as an entry of L or K does. The data do not fix those signs"
)


def _labelled(output: Any) -> pd.Series | np.ndarray:
    """A Series if it has labels, and otherwise an array."""
    if isinstance(output, xr.DataArray) and output.ndim:
        return output.to_series()
    if isinstance(output, pd.DataFrame):
        return output.stack(list(range(output.columns.nlevels)), future_stack=True)
    if isinstance(output, Mapping):
        return pd.Series(output)
    return output if isinstance(output, pd.Series) else np.asarray(output)


def _output(function: Function, law: Subject) -> pd.Series | np.ndarray:
    try:
        output = function(law)
    except ZeroDivisionError as error:
        raise InputError("The quantity divides by zero, so it is NaN or infinite at some of the parameters.") from error
    with suppress(TypeError, ValueError):
        labelled = _labelled(output)
        if output is not None and labelled.size and labelled.dtype.kind in "biufO":
            return labelled.astype(float)
    raise InputError(f"The quantity must return a number, an array or a Series of numbers, not {listing([output])}.")


def _index(output: pd.Series | np.ndarray) -> pd.Index:
    if isinstance(output, pd.Series):
        return output.index
    return pd.MultiIndex.from_product(map(range, output.shape)) if output.ndim > 1 else pd.RangeIndex(output.size)


def _agree(first: Array, second: Array) -> bool:
    return bool(np.allclose(first, second, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE * abs(first).max() + _ROUNDING))


class UsersQuantity(Quantity):
    known_smooth = False

    def __init__(self, function: Function, law: Law) -> None:
        self.function = function
        self.law = law
        self.model_output = _output(function, law)
        self.index = _index(self.model_output)
        self.at_law = self._vector(self.model_output)

    def __call__(self, law: Subject) -> Array:
        return self._vector(_output(self.function, law))

    def _vector(self, output: pd.Series | np.ndarray) -> Array:
        model = self.model_output
        if output.shape != model.shape or type(output) is not type(model):
            raise InputError(
                f"The quantity changes its shape with the parameters, from {model.shape} to {output.shape}. It must"
                " return the same entries every time."
            )
        if isinstance(output, pd.Series) and not output.index.equals(self.index):
            if not (output.index.is_unique and output.index.isin(self.index).all()):
                raise InputError(
                    "The quantity changes its shape with the parameters: its labels differ, as a list of the top few"
                    " would. It must return the same entries every time."
                )
            output = output.reindex(self.index)
        values = np.asarray(output).ravel()
        if not np.isfinite(values).all():
            where = f" for {listing(self.index[~np.isfinite(values)], 3)}" if len(values) > 1 else ""
            raise InputError(f"The quantity returns NaN or infinity{where}, at some of the plausible parameters.")
        return values

    def differs_under(self, laws: Iterable[Law]) -> bool:
        return not all(_agree(self.at_law, self(law)) for law in laws)

    def check_identified(self, signs_match: bool) -> None:
        """Signs can be followed within one result, which is how Theorem 3 speaks of L, but not from one to another."""
        if self.differs_under([self.law]):
            raise InputError("The quantity gives another answer at each call. It must not be random.")
        if self.differs_under(variants.in_other_frames(self.law)):
            change = "V is rotated" if isinstance(self.law, EdgeDistribution) else "themes or groups are renumbered"
            raise InputError(
                f"The quantity changes when {change}, though the distribution does not, so the data say nothing of it."
                " Build it from probabilities, such as p.inclusion and p.avoidance."
            )
        if self.differs_under(variants.with_other_signs(self.law)):
            if not signs_match:
                raise InputError(f"{_SIGNS}, so two results cannot be compared in it. Use its square.")
            caution(f"{_SIGNS}, so the interval is for those that this result happens to have.")

    @cached_property
    def limits(self) -> Limits:  # type: ignore[override]
        """An entry counts as non-negative, or as a probability, if it is one under laws of every kind."""
        values = [self.at_law]
        for law in variants.extremes(self.law):
            # A function need not be defined so far from the estimate.
            with suppress(ArithmeticError, LookupError, ValueError), np.errstate(all="ignore"):
                values.append(self(law))
        if len(values) == 1:
            return UNLIMITED
        return PROBABILITY.allowing(np.array(values))


def _by_name(quantity: UsersQuantity) -> UsersQuantity:
    """Label an array that follows the nodes, and refuse any other use of their positions."""
    law = quantity.law
    shifted = variants.reordered(law, law.nodes[1:] + law.nodes[:1])
    if isinstance(quantity.model_output, pd.Series) or not quantity.differs_under([shifted]):
        return quantity
    if quantity.model_output.shape != (len(law.nodes),) or not _agree(np.roll(quantity.at_law, -1), quantity(shifted)):
        raise InputError(
            "The two results have different nodes, and the quantity depends on their positions. Name the nodes by"
            " label, or return a Series that is indexed by them."
        )
    index = node_index(law.nodes)
    return UsersQuantity(lambda p: pd.Series(quantity(p), index), law)


def _restricted(quantity: UsersQuantity, index: pd.Index) -> UsersQuantity:
    rows = quantity.index.get_indexer(index)
    return UsersQuantity(lambda p: pd.Series(quantity(p)[rows], index), quantity.law)


def matched(function: Function, a: Law, b: Law) -> list[UsersQuantity]:
    """The function for each of two results, such that an entry means the same nodes in both."""
    first = UsersQuantity(function, a)
    if a.nodes == b.nodes:
        second = UsersQuantity(function, b)
    elif set(a.nodes) == set(b.nodes):
        second = UsersQuantity(lambda p: function(variants.reordered(p, a.nodes)), b)
    else:
        first = _by_name(first)
        second = _by_name(UsersQuantity(function, b))
    if first.index.equals(second.index):
        return [first, second]
    if not all(isinstance(each.model_output, pd.Series) and each.index.is_unique for each in (first, second)):
        shapes = " and ".join(str(each.model_output.shape) for each in (first, second))
        raise InputError(f"The quantity has the shapes {shapes} in the two results, and no distinct labels to match.")
    common = shared_labels(first.index, second.index)
    return [_restricted(first, common), _restricted(second, common)]


def shared_labels(first: pd.Index, second: pd.Index) -> pd.Index:
    """Those of both, in the order of the first."""
    common = first[first.isin(second)]
    if common.empty:
        raise InputError("The two results have no node or label in common, so there is nothing to compare.")
    left_out = [*first[~first.isin(second)], *second[~second.isin(first)]]
    if left_out:
        caution(f"Only one of the two has {listing(left_out, 5)}, so the contrast leaves that out.", DataWarning)
    return common
