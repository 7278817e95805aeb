"""Sums over each edge's nodes, in ordinary PyTensor operations whose shapes do not depend on any value.

That is all that the definitions of the likelihoods need of the data. Edges that are known when the graph is built stay
sparse, and equal ones are counted once. Those that can change, as in `pm.Data`, are a 0/1 matrix already.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from diph_bayes.numerics.jit import Integers
from diph_bayes.symbolic.edge_values import Pack, known_value, unpacked

# Stands for log 0 inside a graph, where -inf times a zero would spread NaN. It is finite in single precision too.
LOG_ZERO = -1e30
# The log of 1e100, beyond which DiPH's kernel gives -inf as well.
_LARGEST_OFFSET = 230.0


def safe_log(x: TensorVariable) -> TensorVariable:
    """The logarithm, with `LOG_ZERO` and a derivative of zero where x is not positive."""
    return pt.switch(x > 0, pt.log(pt.switch(x > 0, x, 1.0)), LOG_ZERO)


def log_sum_exp(x: TensorVariable) -> TensorVariable:
    """Over the last axis."""
    top = disconnected_grad(x).max(axis=-1)
    return pt.log(pt.exp(x - top[..., None]).sum(axis=-1)) + top


def sum_by(keys: Any, n_keys: int, values: TensorVariable) -> TensorVariable:
    """Add up the entries of the first axis that share a key."""
    return pt.zeros((n_keys, *tuple(values.shape)[1:]), values.dtype)[keys].inc(values)


def pick(values: Any, places: Any) -> Any:
    """Entries of the first axis, or all of them if `places` is None."""
    if places is None:
        return values
    return values[places] if isinstance(places, np.ndarray) else pt.as_tensor(values)[places]


def distinct_pairs(first: Any, second: Any) -> tuple[Any, Any, Integers | None]:
    """Each pair once, and where each of those given went. Symbolic ones are left as they are."""
    if isinstance(first, Variable) or isinstance(second, Variable):
        return first, second, None
    pairs, place = np.unique(np.stack([first, second], axis=1), axis=0, return_inverse=True)
    return pairs[:, 0], pairs[:, 1], place


@dataclass(frozen=True)
class SparseSets:
    """Sets in compressed rows."""

    indptr: Integers
    nodes: Integers

    @property
    def sizes(self) -> Integers:
        return np.diff(self.indptr)

    @property
    def owners(self) -> Integers:
        """The set that each entry of `nodes` is in."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def take(self, chosen: Integers) -> SparseSets:
        sizes = self.sizes[chosen]
        indptr = np.r_[0, np.cumsum(sizes)]
        return SparseSets(
            indptr, self.nodes[np.repeat(self.indptr[chosen] - indptr[:-1], sizes) + np.arange(indptr[-1])]
        )

    def total(self, by_node: TensorVariable) -> TensorVariable:
        """For each set, the sum of its nodes' rows."""
        return sum_by(self.owners, len(self.sizes), by_node[self.nodes])

    def total_offset(self, offset: TensorVariable, context: Any) -> TensorVariable:
        """For each set, the sum of its nodes' entries in its own row of `offset`."""
        return sum_by(self.owners, len(self.sizes), offset[context[self.owners], self.nodes])


@dataclass(frozen=True)
class DenseSets:
    """Sets as the rows of a 0/1 matrix, with the methods of `SparseSets`."""

    rows: TensorVariable

    @property
    def sizes(self) -> TensorVariable:
        return pt.neq(self.rows, 0).sum(axis=1)

    def total(self, by_node: TensorVariable) -> TensorVariable:
        return pt.dot(self.rows, by_node)

    def total_offset(self, offset: TensorVariable, context: Any) -> TensorVariable:
        return (self.rows * offset[context]).sum(axis=1)


class Cases(NamedTuple):
    """What a likelihood must compute: some `sets`, each in its `context`. Edge e is the case `place[e]`.

    A set can be in several contexts, so case k has the nodes of `distinct[which[k]]`. An index of None changes nothing.
    A case that is not `valid` was not a row of zeros and ones.
    """

    sets: SparseSets | DenseSets
    context: Any
    place: Any
    distinct: SparseSets | DenseSets
    which: Any
    valid: Any

    def finish(self, values: TensorVariable, valid: Any) -> TensorVariable:
        """The cases' log-probabilities, with -inf for the impossible and the invalid."""
        return pt.switch(valid & self.valid & (values > LOG_ZERO / 2), values, -np.inf)


def cases_of(packed: Sequence[Variable], where: Variable | None, context: Variable | None) -> Cases:
    """For the five arrays of `PackedEdges`, where each edge was packed, and its context or one for all."""
    known = [known_value(x) for x in packed]
    places = np.arange(len(known[2])) if where is None and known[2] is not None else known_value(where)
    if places is None or any(value is None for value in known):
        return _dense_cases(packed, where, context)
    indptr, indices, weights, *_ = known
    rows = np.zeros(1, np.int64) if context is None else known_value(context)
    contexts = _for_each_edge(context, pt.as_tensor(places)) if rows is None else np.broadcast_to(rows, places.shape)
    distinct = SparseSets(indptr, indices.astype(np.int64))
    which, contexts, place = distinct_pairs(places, contexts)
    return Cases(distinct.take(which), contexts, place, distinct, which, ~np.isnan(weights[which]))


def _for_each_edge(context: Variable, edges: TensorVariable) -> TensorVariable:
    """A context of length one serves all edges, even if its type does not say so, as broadcasting would need."""
    return context[pt.minimum(pt.arange(edges.shape[0]), context.shape[0] - 1)]


def _dense_cases(packed: Sequence[Variable], where: Variable | None, context: Variable | None) -> Cases:
    source = packed[0].owner
    if source is not None and isinstance(source.op, Pack):
        rows = source.inputs[0].astype("float64")
        valid = (pt.eq(rows, 0) | pt.eq(rows, 1)).all(axis=1)
        if where is source.outputs[-1]:
            where = None
    else:
        rows = unpacked(packed[0], packed[1], packed[3].shape[0]).astype("float64")
        valid = ~pt.isnan(packed[2])
    rows = pt.neq(rows, 0).astype("float64")
    sets = DenseSets(pick(rows, where))
    contexts = pt.zeros(sets.rows.shape[:1], "int64") if context is None else _for_each_edge(context, sets.rows)
    return Cases(sets, contexts, None, DenseSets(rows), where, pick(valid, where))


def usable_offsets(offset: TensorVariable, context: Any) -> tuple[TensorVariable, TensorVariable]:
    """The offsets with `LOG_ZERO` for -inf and zero for NaN or an overflow; and whether each case is free of those."""
    usable = offset < _LARGEST_OFFSET
    exists = (context >= 0) & (offset.shape[0] > context)
    cleaned = pt.switch(offset < LOG_ZERO, LOG_ZERO, pt.switch(usable, offset, 0.0))
    return cleaned, usable.all(axis=1)[context] & exists
