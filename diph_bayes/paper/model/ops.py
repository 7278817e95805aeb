"""The compiled likelihood as PyTensor Ops.

All three take `V, strength, alpha, size_spread`, then the five arrays of `PackedEdges`. `strength` is `beta * scale`,
or beta as a vector of length one.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from diph_bayes.numerics.jit import Array, Axes, compiled
from diph_bayes.numerics.packing import PackedEdges, weigh
from diph_bayes.paper.law.constraints import LOOSE_UNIT_TOLERANCE
from diph_bayes.paper.law.likelihood import kernel
from diph_bayes.paper.model.definition import log_probabilities
from diph_bayes.symbolic.members import Cases, cases_of, pick
from diph_bayes.symbolic.ops import PerEdgeOp, TotalOp, WeightedOp, weighted_sum


@compiled
def to_positions(axes: Axes, V: Array, strength: Array, alpha: Array, n: int) -> tuple[Array, Array, Array]:
    """The rows' lengths, the positions, and alpha with a NaN wherever a row of V is not unit."""
    d = len(axes)
    if V.shape != (n, d) or len(alpha) != n or len(strength) not in (1, n):
        raise ValueError("V, alpha, scale and the edges must have the same nodes, and V its declared dimension.")
    lengths = np.empty(n)
    positions = np.empty((n, d))
    popularity = np.empty(n)
    common = math.sqrt(strength[0])
    for i in range(n):
        lengths[i] = common if len(strength) == 1 else math.sqrt(strength[i])
        if lengths[i] == 0.0 and alpha[i] > 0.0:
            lengths[i] = 1e-50  # the derivative in strength is a ratio that is 0 / 0 at zero itself
        squared_length = 0.0
        for r in range(d):
            positions[i, r] = lengths[i] * V[i, r]
            squared_length += V[i, r] ** 2
        popularity[i] = alpha[i] if abs(squared_length - 1.0) < 2 * LOOSE_UNIT_TOLERANCE else np.nan
    return lengths, positions, popularity


@compiled
def from_position_derivatives(axes: Axes, V: Array, lengths: Array, derivatives: Array, n_strengths: int) -> Array:
    """Turn the derivatives in the positions into those in V, in place, and return those in strength."""
    strength_gradient = np.zeros(n_strengths)
    for i in range(len(derivatives)):
        radial = 0.0
        for r in range(len(axes)):
            radial += derivatives[i, r] * V[i, r]
            derivatives[i, r] *= lengths[i]
        if lengths[i] > 0.0:
            strength_gradient[min(i, n_strengths - 1)] += radial / (2.0 * lengths[i])
    return strength_gradient


@compiled
def _evaluate(
    axes: Axes,
    V: Array,
    strength: Array,
    alpha: Array,
    spread: float,
    nonempty: bool,
    edges: PackedEdges,
    itemise: bool,
) -> tuple[Array, float, Array, Array, Array, float]:
    """Either each packed edge's log-probability, or their total and its gradient."""
    n = len(edges.degrees)
    d = len(axes)
    lengths, positions, popularity = to_positions(axes, V, strength, alpha, n)
    values = np.empty(len(edges.weights) if itemise else 0)
    n_derivatives = 0 if itemise else n
    V_gradient = np.zeros((n_derivatives, d))
    alpha_derivative = np.zeros(n_derivatives)
    total, spread_derivative = kernel(
        axes, positions, popularity, spread, nonempty, edges, values, V_gradient, alpha_derivative
    )
    if total == -np.inf:
        return values, total, np.zeros((n_derivatives, d)), np.zeros(len(strength)), np.zeros(n_derivatives), 0.0
    strength_gradient = from_position_derivatives(axes, V, lengths, V_gradient, len(strength))
    return values, total, V_gradient, strength_gradient, alpha_derivative, spread_derivative


@compiled
def _edge_logp(axes: Axes, nonempty: bool, inputs: Any) -> Array:
    V, strength, alpha, spread, indptr, indices, counts, degrees, size_counts, where = inputs
    edges = PackedEdges(indptr, indices, counts, degrees, size_counts)
    values = _evaluate(axes, V, strength, alpha, spread.item(), nonempty, edges, True)[0]
    result = np.empty(len(where))
    for e, packed in enumerate(where):
        result[e] = -np.inf if math.isnan(counts[packed] + values[packed]) else values[packed]
    return result


@compiled
def _total_logp(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    V, strength, alpha, spread, indptr, indices, counts, degrees, size_counts = inputs
    edges = PackedEdges(indptr, indices, counts, degrees, size_counts)
    _, total, V_gradient, strength_gradient, alpha_derivative, spread_derivative = _evaluate(
        axes, V, strength, alpha, spread.item(), nonempty, edges, False
    )
    return np.array(total), V_gradient, strength_gradient, alpha_derivative, np.array(spread_derivative)


@compiled
def _weighted_logp(axes: Axes, nonempty: bool, inputs: Any) -> Any:
    V, strength, alpha, spread, indptr, indices, counts, degrees, _, where, edge_weights = inputs
    weights = np.zeros(len(counts))
    for e, packed in enumerate(where):
        weights[packed] += edge_weights[e]
    edges = weigh(indptr, indices, weights, len(degrees))
    return _total_logp(axes, nonempty, (V, strength, alpha, spread, indptr, indices, weights, edges[3], edges[4]))


def _by_case(op: Any, parameters: Sequence[Variable], data: Sequence[Variable]) -> tuple[Variable, Cases]:
    cases = cases_of(data[:5], data[5] if len(data) > 5 else None, None)
    return log_probabilities(cases, *parameters, d=op.d, nonempty=op.nonempty, has_spread=op.spread), cases


class TotalLogp(TotalOp):
    function = staticmethod(_total_logp)
    by_case = _by_case

    def total(self, inputs: Sequence[Variable]) -> Variable:
        values, cases = self.by_case(inputs[:4], inputs[4:])
        counts = inputs[6]
        # A count of NaN marks a row that was not zeros and ones, whose value is -inf.
        return weighted_sum(pick(values, cases.place), pt.switch(pt.isnan(counts), 1.0, counts))


class WeightedLogp(WeightedOp):
    """Its inputs are those of `TotalLogp`, where each edge was packed, and the edges' weights."""

    function = staticmethod(_weighted_logp)
    by_case = _by_case

    def unweighted(self, *inputs: Variable) -> list[Variable]:
        return self.sibling(TotalLogp)(*inputs[:-1])


class EdgeLogp(PerEdgeOp):
    function = staticmethod(_edge_logp)
    by_case = _by_case
    weighted = WeightedLogp
