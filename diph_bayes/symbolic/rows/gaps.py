"""Refusing an offset that a missing covariate has made NaN, and naming its row."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import resolve_shapes
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorType, TensorVariable
from pytensor.tensor.random.op import RNGConsumerOp

from diph_bayes.errors import InputError
from diph_bayes.symbolic.nodes import Labels
from diph_bayes.symbolic.rows.origins import is_minibatch
from diph_bayes.symbolic.shapes import fixed_value

_REMEDY = "Fill in the covariate, or drop those sets. For a node that was not on offer, use -inf."


def refuse_gaps(offset: np.ndarray, context: Any, nodes: Labels | None, ids: Labels | None = None) -> None:
    """`context` has the row of each edge, or is None if that is not known."""
    gaps = ~(offset < np.inf).reshape(-1, *offset.shape[-2:]).all(axis=0)
    rows = np.flatnonzero(gaps.any(axis=1))
    if not len(rows):
        return
    column = int(gaps[rows[0]].argmax())
    place = f"in row {rows[0]:,}"
    edges = np.flatnonzero(context == rows[0]) if np.ndim(context) == 1 else np.empty(0, int)
    if len(edges):
        named = f" (id {ids[edges[0]]!r})" if ids and len(ids) == len(context) else ""
        place = f"at edge {edges[0]:,}{named}, which is its row {rows[0]:,}"
    raise InputError(
        f"offset holds NaN or +inf {place}, for the node {nodes[column] if nodes else column!r}. That is so in "
        f"{len(rows):,} of its {len(gaps):,} rows. {_REMEDY}"
    )


def check_covariates(offset: TensorVariable, context: TensorVariable, nodes: Labels | None, ids: Labels | None) -> None:
    """Before any value of the free variables is known. They are set to one, which any NaN in the data survives."""
    values = fixed_value(offset)
    if values is not None:
        refuse_gaps(values, fixed_value(context), nodes, ids)
        return
    behind = list(ancestors([offset]))
    if not any(map(_holds_nan, behind)):
        return
    for batch in filter(is_minibatch, behind):
        whole = fixed_value(batch.owner.inputs[batch.index])
        if whole is not None and np.isnan(whole).any():
            row = np.argwhere(np.isnan(whole))[0, 0]
            raise InputError(f"A covariate of offset in pm.Minibatch holds NaN, at edge {row:,}. {_REMEDY}")
    random = [x for x in behind if x.owner and isinstance(x.owner.op, RNGConsumerOp) and isinstance(x.type, TensorType)]
    ones = {x: pt.specify_shape(pt.ones(resolve_shapes(tuple(x.shape)), x.dtype), x.type.shape) for x in random}
    with np.errstate(all="ignore"):
        values = fixed_value(graph_replace(offset, ones, strict=False))
    if values is not None:
        rows = fixed_value(graph_replace(context, ones, strict=False))
        refuse_gaps(np.where(np.isnan(values), np.nan, 0.0), rows, nodes, ids)


def _holds_nan(variable: Any) -> bool:
    if not isinstance(variable, Constant | SharedVariable) or not getattr(variable, "dtype", "").startswith("float"):
        return False
    values = variable.data if isinstance(variable, Constant) else variable.get_value(borrow=True)
    return isinstance(values, np.ndarray) and bool(np.isnan(np.asarray(values)).any())
