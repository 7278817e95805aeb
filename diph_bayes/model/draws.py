"""Exact draws of edges as a PyTensor Op."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from diph_bayes.core.distribution import EdgeDistribution
from diph_bayes.core.jit import source_digest
from diph_bayes.model.edge_values import EDGE_DTYPE
from diph_bayes.model.ops import call_python


class DrawEdges(Op):
    """All the edges of one draw at once, so that they share the sampler's set-up, as a function of a seed."""

    __props__ = ("nonempty",)

    def __init__(self, nonempty: bool) -> None:
        self.nonempty = nonempty

    def make_node(
        self, seed: Variable, V: Variable, beta: Variable, alpha: Variable, spread: Variable, *size: Any
    ) -> Apply:
        lengths = [pt.as_tensor(length, dtype="int64") for length in size]
        output = pt.tensor(dtype=EDGE_DTYPE, shape=(None,) * (len(size) + 1))
        return Apply(self, [seed, V, beta, alpha, spread, *lengths], [output])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [(*node.inputs[5:], shapes[1][-2])]

    def run(self, inputs: Sequence[Any]) -> NDArray[np.int32]:
        seed, V, beta, alpha, spread, *size = inputs
        rng, n = np.random.default_rng(int(seed)), V.shape[-2]
        batch = np.broadcast_shapes(V.shape[:-2], np.shape(beta), alpha.shape[:-1], np.shape(spread))
        V, alpha = np.broadcast_to(V, batch + V.shape[-2:]), np.broadcast_to(alpha, (*batch, n))
        beta, spread = np.broadcast_to(beta, batch), np.broadcast_to(spread, batch)
        owner = np.broadcast_to(np.arange(beta.size).reshape(batch), tuple(map(int, size)))
        rows = np.zeros((owner.size, n), dtype=EDGE_DTYPE)
        for number, index in enumerate(np.ndindex(batch)):
            slots = np.flatnonzero(owner == number)
            law = EdgeDistribution(
                V[index], float(beta[index]), alpha[index], None, self.nonempty, float(spread[index])
            )
            edges = law.sample(len(slots), seed=rng)
            rows[np.repeat(slots, edges.sizes()), edges.indices] = 1
        return rows.reshape(*owner.shape, n)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        outputs[0][0] = self.run(inputs)


@register_funcify_default_op_cache_key(DrawEdges)
def _funcify(op: DrawEdges, node: Apply, **_: Any) -> tuple[Any, int]:
    return call_python(op.run, node), int(source_digest(__name__), 16)
