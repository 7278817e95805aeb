"""Exact draws of edges as a PyTensor Op, for either model."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import source_digest
from diph_bayes.symbolic.definitions import call_python
from diph_bayes.symbolic.edge_values import EDGE_DTYPE


@singledispatch
def draw_edges(member: Any, nonempty: bool, count: int, rng: np.random.Generator) -> Hypergraph:
    """Draw from one numeric set of parameters, whose `context`, if any, has `count` entries.

    Each model registers its own.
    """
    raise NotImplementedError(type(member))


def _for_each_edge(context: Any, size: tuple[int, ...]) -> NDArray[np.int64]:
    try:
        return np.broadcast_to(context, size).ravel()
    except ValueError:
        raise InputError(
            f"The edges to be drawn have the shape {size}, but offset or context is for {np.shape(context)}. To predict"
            " for other rows, give the variable shape=(context.shape[0], n_nodes), or the dims of the covariates."
        ) from None


class DrawOp(Op):
    """All the edges of one draw at once, so that they share the sampler's set-up.

    The inputs are a seed, the parameters in `names`, and the size.
    """

    __props__ = ("nonempty", "names")
    kind: ClassVar[Any]

    def __init__(self, nonempty: bool, names: tuple[str, ...]) -> None:
        self.nonempty = nonempty
        self.names = names

    def make_node(self, seed: Variable, *inputs: Any) -> Apply:
        lengths = [pt.as_tensor(length, dtype="int64") for length in inputs[len(self.names) :]]
        output = pt.tensor(dtype=EDGE_DTYPE, shape=(None,) * (len(lengths) + 1))
        return Apply(self, [seed, *inputs[: len(self.names)], *lengths], [output])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [(*node.inputs[1 + len(self.names) :], shapes[1 + self.names.index("alpha")][-1])]

    def run(self, inputs: Sequence[Any]) -> NDArray[np.int32]:
        rng = np.random.default_rng(int(inputs[0]))
        size = tuple(map(int, inputs[1 + len(self.names) :]))
        parameters = self.kind.of(self.names, inputs[1 : 1 + len(self.names)])
        batch = np.broadcast_shapes(*parameters.batches().values())
        n = parameters.alpha.shape[-1]
        owner = np.broadcast_to(np.arange(np.prod(batch, dtype=int)).reshape(batch), size)
        context = _for_each_edge(0 if parameters.context is None else parameters.context, size)
        rows = np.zeros((owner.size, n), dtype=EDGE_DTYPE)
        for number, index in enumerate(np.ndindex(batch)):
            slots = np.flatnonzero(owner == number)
            member = parameters.member(index)._replace(context=context[slots])
            edges = draw_edges(member, self.nonempty, len(slots), rng)
            rows[np.repeat(slots, edges.sizes()), edges.indices] = 1
        return rows.reshape(*size, n)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = self.run(inputs)


@register_funcify_default_op_cache_key(DrawOp)
def _funcify(op: DrawOp, node: Apply, **_: Any) -> tuple[Any, int]:
    return call_python(op.run, node), int(source_digest(type(op).__module__), 16)
