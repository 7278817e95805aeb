"""Questions about a model's graph, and evaluating parts of it at posterior draws."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from diph_bayes.errors import InputError
from diph_bayes.symbolic.shapes import INTERPRETED

Draw = tuple[int, ...]


def parents(model: pm.Model, variables: Iterable[TensorVariable]) -> list[TensorVariable]:
    """The free variables that `variables` are functions of, in the model's order."""
    found = set(ancestors(list(variables), blockers=model.free_RVs))
    return [rv for rv in model.free_RVs if rv in found]


def model_ancestors(model: pm.Model, variables: Iterable[TensorVariable]) -> list[TensorVariable]:
    """The parents, their parents, and so on."""
    found = set(ancestors(list(variables)))
    return [rv for rv in model.free_RVs if rv in found]


def at_draws(
    model: pm.Model, outputs: Sequence[Any], values: dict[TensorVariable, TensorVariable] | None = None
) -> Callable[[xr.Dataset], Callable[[Draw], list[Any]]]:
    """A function of a posterior, and then of a (chain, draw), that gives the values of `outputs` there.

    `values` are inputs that already stand for free variables in `outputs`.
    """
    outputs = [pt.as_tensor(x) for x in outputs]
    inputs = {rv: rv.type() for rv in parents(model, outputs)} | (values or {})
    graph = graph_replace(outputs, inputs, strict=False)
    function = pytensor.function([*inputs.values()], graph, INTERPRETED, on_unused_input="ignore", trust_input=True)

    def bind(posterior: xr.Dataset) -> Callable[[Draw], list[Any]]:
        if missing := [rv.name for rv in inputs if rv.name not in posterior]:
            raise InputError(f"The posterior has no draws of {', '.join(missing)}. Is it from this model?")
        columns = [posterior[rv.name].values.astype(rv.dtype, copy=False) for rv in inputs]

        def evaluate(draw: Draw) -> list[Any]:
            with np.errstate(divide="ignore"):  # log(in_stock) is a way to write offsets
                return function(*(np.asarray(column[draw]) for column in columns))

        return evaluate

    return bind


def spaced_draws(posterior: xr.Dataset, count: int) -> list[Draw]:
    """Evenly spaced along the chains, end to end. A short posterior has some repeated."""
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    return list(zip(*np.unravel_index(np.linspace(0, np.prod(shape) - 1, count).astype(int), shape)))


def every_draw(model: pm.Model, outputs: Sequence[Any], posterior: xr.Dataset) -> list[np.ndarray]:
    """Each output by chain and draw."""
    evaluate = at_draws(model, outputs)(posterior)
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    results = [np.empty(shape + np.shape(x), np.asarray(x).dtype) for x in evaluate((0, 0))]
    for draw in np.ndindex(shape):
        for result, value in zip(results, evaluate(draw)):
            result[draw] = value
    return results
