"""The parameters of a GroupDiPH as symbolic variables, checked as far as they are known when the model is built."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor.random.op import RandomVariable

from diph_bayes.data.labels import listing
from diph_bayes.errors import InputError
from diph_bayes.grouping.distribution import checked_families, cluster_numbers
from diph_bayes.grouping.law.kernels import compact
from diph_bayes.grouping.model.likelihood import WEIGHT_TOLERANCE
from diph_bayes.numerics import checks
from diph_bayes.results.labelled_arrays import labels_on
from diph_bayes.symbolic.inputs import as_real, rows_and_context
from diph_bayes.symbolic.nodes import NodeAxis, current_model, labels_of_axis, node_axis
from diph_bayes.symbolic.shapes import length_of

CORE_DIMS = dict.fromkeys(("group", "strength", "family", "coupling"), "n")
CORE_DIMS |= {"alpha": "k,n", "weights": "k", "offset": "c,n", "context": ""}


class GroupParameters(NamedTuple):
    """Symbolic or numeric, as `Parameters` is for a DiPH. They are one set, and never a batch."""

    group: Any
    strength: Any
    alpha: Any
    weights: Any
    family: Any = None
    coupling: Any = None
    offset: Any = None
    context: Any = None

    @classmethod
    def of(cls, names: Sequence[str], values: Sequence[Any]) -> GroupParameters:
        return cls(**dict(zip(names, values, strict=True)))

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def batches(self) -> dict[str, tuple[Any, ...]]:
        for name, value in self.given().items():
            if name != "context" and value.ndim != len(CORE_DIMS[name].split(",")):
                shape = CORE_DIMS[name].replace("n", "node").replace("k", "theme").replace("c,", "context,")
                raise InputError(
                    f"{name} must have the shape ({shape.replace(',', ', ')}), but it has {value.ndim} axes. GroupDiPH "
                    "takes one set of parameters; for popularity that differs by edge, use offset."
                )
        return {}

    def member(self, index: tuple[int, ...]) -> GroupParameters:
        return self


def _constant(value: Any, name: str) -> Any:
    if isinstance(value, Variable) and not isinstance(value, Constant):
        raise InputError(f"{name} must be constant: an array or a Series, such as group_arguments gives.")
    return value.data if isinstance(value, Constant) else value


def axis_for(given: GroupParameters, dim: str | None) -> NodeAxis:
    n_nodes = len(cluster_numbers(_constant(given.group, "group"), "group"))
    names = [name for name in ("alpha", "strength", "coupling", "offset") if name in given.given()]
    tensors = [as_real(getattr(given, name), name) for name in names]
    return node_axis(n_nodes, [(x, -1) for x in tensors], dim, ("alpha", "columns"))


def _theme_labels(value: Any, axis: int) -> tuple[Any, ...] | None:
    if isinstance(value, Variable):
        model = current_model()
        return None if model is None else labels_of_axis(model, value, axis)
    return labels_on(value, axis)


def _check_themes(given: GroupParameters, found: GroupParameters) -> None:
    rows = length_of(found.alpha, 0)
    entries = length_of(found.weights, 0)
    if None not in (rows, entries) and rows != entries:
        raise InputError(f"alpha has {rows} rows, but weights has length {entries}; both need one a theme.")
    first = _theme_labels(given.alpha, -2)
    second = _theme_labels(given.weights, -1)
    if first and second and first != second and set(first) & set(second):
        raise InputError(
            f"The themes are {listing(first, 3)} in alpha, but {listing(second, 3)} in weights. Give both one order."
        )


def _check_values(found: GroupParameters, group: np.ndarray, family: np.ndarray | None) -> None:
    fixed = {name: x.data for name, x in found.given().items() if isinstance(x, Constant)}
    for name in fixed.keys() & {"strength", "alpha", "weights"}:
        checks.non_negative(fixed[name], name)
    if "weights" in fixed and abs(fixed["weights"].sum() - 1) > WEIGHT_TOLERANCE:
        raise InputError(f"weights must sum to 1, not {fixed['weights'].sum():.6g}.")
    if family is not None:
        checked_families(group, family, fixed.get("coupling", np.zeros(len(group))))
        is_free = isinstance(getattr(found.coupling.owner, "op", None), RandomVariable)
        nested = group[family >= 0]
        if is_free and len(nested) > len(set(nested)):
            raise InputError(
                "The nodes of a group share one coupling, but this variable has one for each node. Give it one for "
                "each group, and pass coupling[group]."
            )


def _unpadded(x: Any, name: str) -> Any:
    """Without the leading axes of length one that a `pm.CustomDist` puts on its parameters."""
    while not isinstance(x, Constant) and x.ndim > len(CORE_DIMS[name].split(",")) and x.type.shape[0] == 1:
        x = x[0]
    return x


def symbolic(given: GroupParameters, axis: NodeAxis) -> GroupParameters:
    """The parameters in the order of `axis`, with groups and families numbered from 0, and families always given."""
    if given.context is not None and given.offset is None:
        raise InputError("context picks a row of offset for each edge, so it needs offset too.")
    if (given.family is None) != (given.coupling is None):
        raise InputError("family and coupling go together; give both or neither.")
    ordered = {k: axis.arrange(x, -1, k) for k, x in given.given().items() if CORE_DIMS[k].endswith("n")}
    group = cluster_numbers(_constant(ordered.pop("group"), "group"), "group")
    family = cluster_numbers(_constant(ordered.pop("family"), "family"), "family") if "family" in ordered else None
    n = len(group)
    if n != axis.length:
        raise InputError(f"group has {axis.length} nodes, but the model has {n}. Select the model's nodes from it.")
    found = {name: _unpadded(as_real(x, name), name) for name, x in ({"coupling": np.zeros(n)} | ordered).items()}
    for name, x in found.items():
        if name != "alpha" and (x.ndim == 0 or (name == "offset" and x.type.shape[-1] == 1)):
            found[name] = pt.as_tensor(x.data + np.zeros(n)) if isinstance(x, Constant) else x + np.zeros(n)
        elif x.ndim:
            length = length_of(x, -1)
            if length not in (None, n):
                raise InputError(
                    f"group has length {n}, but {name} has {length} along its last axis; both need one a node."
                )
    if "offset" in found:
        found["offset"], found["context"] = rows_and_context(found["offset"], given.context)
    families = np.full(n, -1) if family is None else compact(family)
    numbers = {"group": pt.as_tensor(compact(group)), "family": pt.as_tensor(families)}
    result = GroupParameters(**found, **numbers, weights=_unpadded(as_real(given.weights, "weights"), "weights"))
    result.batches()
    _check_themes(given, result)
    _check_values(result, group, family)
    return result
