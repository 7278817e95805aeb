"""Between the 0/1 vectors that PyMC sees and the packed edges that the likelihood reads."""

from collections.abc import Sequence
from typing import Any
from uuid import uuid4

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.scalar import Cast
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import compiled, source_digest
from diph_bayes.numerics.packing import pack, weigh
from diph_bayes.symbolic.definitions import DefinedOp
from diph_bayes.symbolic.shapes import fixed_value

# Half the memory of PyMC's usual int64, and still safe in a product such as `draws.T @ draws`.
EDGE_DTYPE = "int32"
_PRIVATE = "diph_data_"


def private_data(array: NDArray[Any]) -> Variable:
    """Data that never changes. As a constant, it would enter the key of the compilation cache."""
    # Under JAX, nutpie tells shared variables apart by name.
    return pytensor.shared(array, name=_PRIVATE + uuid4().hex)


def known_value(variable: Variable | None) -> Any:
    """The value of a variable that depends on constants and private data alone, or else None."""
    if variable is None:
        return None
    if not all(isinstance(x, Constant) or str(x.name).startswith(_PRIVATE) for x in graph_inputs([variable])):
        return None
    if variable.owner is None and hasattr(variable, "get_value"):
        return variable.get_value(borrow=True)
    return fixed_value(variable)


def unpacked(indptr: Variable, indices: Variable, n_nodes: Any) -> TensorVariable:
    """Compressed rows as a 0/1 matrix."""
    owners = pt.searchsorted(indptr, pt.arange(indices.shape[0]), side="right") - 1
    return pt.zeros((indptr[1:].shape[0], n_nodes), EDGE_DTYPE)[owners, indices.astype("int64")].set(1)


@compiled
def _unpack(inputs: Any) -> NDArray[np.int32]:
    indptr, indices, _, degrees, _, where = inputs
    rows = np.zeros((len(where), len(degrees)), np.int32)
    for e, packed in enumerate(where):
        for at in range(indptr[packed], indptr[packed + 1]):
            rows[e, indices[at]] = 1
    return rows


@compiled
def _pack(inputs: Any) -> Any:
    """A row that is not all zeros and ones gets the weight NaN, which the likelihood turns into -inf."""
    rows = inputs[0]
    indptr = np.zeros(len(rows) + 1, np.int64)
    weights = np.ones(len(rows))
    indices = np.empty(4 * len(rows) + rows.shape[1], np.uint32)
    for e in range(len(rows)):
        used = indptr[e]
        if used + rows.shape[1] > len(indices):
            indices = np.concatenate((indices, indices))
        for i in range(rows.shape[1]):
            if rows[e, i] != 0:
                indices[used] = i
                used += 1
                if rows[e, i] != 1:
                    weights[e] = np.nan
        indptr[e + 1] = used
    edges = weigh(indptr, indices[: indptr[-1]].copy(), weights, rows.shape[1])
    return edges[0], edges[1], edges[2], edges[3], edges[4], np.arange(len(rows))


class Conversion(DefinedOp):
    __props__ = ()
    function: Any

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Any) -> None:
        results = type(self).function(tuple(inputs))
        for output, result in zip(outputs, results if len(outputs) > 1 else [results]):
            output[0] = result

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * len(node.outputs) for _ in node.inputs]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return [DisconnectedType()() for _ in inputs]


class Unpack(Conversion):
    """Packed edges as an edges x nodes array. The likelihood looks through it, so it runs only on request."""

    function = staticmethod(_unpack)

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.matrix(dtype=EDGE_DTYPE)])

    def infer_shape(self, node: Apply, shapes: Any) -> Any:
        return [(shapes[5][0], shapes[3][0])]

    def definition(self, *inputs: Variable) -> list[Variable | None]:
        indptr, indices, _, degrees, _, where = inputs
        return [unpacked(indptr, indices, degrees.shape[0])[where]]


class Pack(Conversion):
    """An edges x nodes array as packed edges, for values that are known only at run time."""

    function = staticmethod(_pack)

    def make_node(self, rows: Variable) -> Apply:
        dtypes = ["int64", "uint32", "float64", "float64", "float64", "int64"]
        return Apply(self, [rows], [pt.vector(dtype=dtype) for dtype in dtypes])

    def definition(self, *inputs: Variable) -> list[Variable | None]:
        """Of the outputs whose shapes are fixed. The likelihoods' definitions read the rows themselves."""
        [rows] = inputs
        weights = pt.switch((pt.eq(rows, 0) | pt.eq(rows, 1)).all(axis=1), np.float64(1), np.nan)
        return [None, None, weights, pt.dot(weights, pt.neq(rows, 0)), None, pt.arange(rows.shape[0], dtype="int64")]


@register_funcify_default_op_cache_key(Conversion)
def _funcify(op: Conversion, node: Apply, **_: Any) -> tuple[Any, int]:
    function = type(op).function

    @numba_njit
    def diph_conversion(*inputs: Any) -> Any:
        return function(inputs)

    return diph_conversion, int(source_digest(__name__), 16)


def is_binary(rows: NDArray[Any]) -> bool:
    return bool(((rows == 0) | (rows == 1)).all())


def from_rows(rows: NDArray[Any]) -> Hypergraph:
    """The hypergraph on nodes 0..n-1 with these 0/1 rows."""
    indptr = np.concatenate([[0], np.cumsum(np.count_nonzero(rows, axis=1))])
    return Hypergraph.from_indices(indptr, np.nonzero(rows)[1], range(rows.shape[1]))


def symbolic_edges(hypergraph: Hypergraph) -> TensorVariable:
    """The hypergraph as a 0/1 matrix that is never built unless something other than the likelihood needs it."""
    packed, where = pack(hypergraph)
    arrays: list[Any] = [*packed, where]
    return Unpack()(*map(private_data, arrays))


def _keeps_the_entries(node: Apply) -> bool:
    if isinstance(node.op, DimShuffle):
        return not node.op.drop and list(node.op.shuffle) == sorted(node.op.shuffle) and node.op.new_order[-1] != "x"
    return isinstance(node.op, Elemwise) and isinstance(node.op.scalar_op, Cast)


def packed_inputs(value: TensorVariable) -> list[Variable]:
    """The likelihood's six data inputs for the rows of `value`, found as cheaply as its graph allows."""
    # Looking behind casts also catches a 0.7 in `pm.Data` before it is truncated to 0.
    while value.owner is not None and _keeps_the_entries(value.owner):
        value = value.owner.inputs[0]
    if isinstance(value, Constant) and is_binary(value.data):
        value = symbolic_edges(from_rows(value.data.reshape(-1, value.data.shape[-1])))
    if value.owner is not None and isinstance(value.owner.op, Unpack):
        return list(value.owner.inputs)
    return list(Pack()(value if value.ndim == 2 else value.reshape((-1, value.shape[-1]))))
