"""Ops that run compiled code, and can also be written out in ordinary PyTensor operations.

A model's graph holds the Op, which Numba and Python run as it is. JAX cannot, so for that backend a rewrite puts each
definition in its Op's place. Nothing here needs JAX to be installed.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numba
from pytensor.compile import optdb
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_njit

from diph_bayes.errors import FitWarning


class DefinedOp(Op):
    def definition(self, *inputs: Variable) -> list[Variable | None]:
        """The outputs in ordinary operations, with None for one whose shape depends on the inputs' values."""
        raise NotImplementedError


def call_python(function: Callable[..., Any], node: Apply) -> Any:
    """Wrap a Python function for Numba's backend, for work that is done in one long call."""
    kinds = [get_numba_type(output.type, layout="C") for output in node.outputs]
    result_type = kinds[0] if len(kinds) == 1 else numba.types.Tuple(kinds)

    @numba_njit
    def wrapped(*inputs: Any) -> Any:
        with numba.objmode(result=result_type):
            result = function(inputs)
        return result

    return wrapped


def write_out(fgraph: Any) -> bool:
    """Replace every `DefinedOp` in a function's graph by its definition, and say whether there was one."""
    nodes = [node for node in fgraph.toposort() if isinstance(node.op, DefinedOp)]
    # From the outputs backwards, since a likelihood's definition looks behind the Ops that pack its edges.
    for node in reversed(nodes):
        if node not in fgraph.apply_nodes:
            continue
        pairs = zip(node.outputs, node.op.definition(*node.inputs), strict=True)
        used = [(old, new) for old, new in pairs if new is not None and fgraph.clients[old]]
        fgraph.replace_all([(old, new.astype(old.dtype)) for old, new in used], reason="diph_definition")
    return bool(nodes)


def _warn_of_single_precision() -> None:
    import jax
    import pytensor.link.jax.dispatch  # noqa: F401  # importing it sets JAX's precision from floatX

    if not jax.config.read("jax_enable_x64"):
        warnings.warn(
            "JAX is in single precision, where a log-likelihood keeps about six digits, and none if an alpha is a "
            'millionth of beta. Set pytensor.config.floatX = "float64" before JAX is first used, or call '
            'jax.config.update("jax_enable_x64", True).',
            FitWarning,
            stacklevel=2,
        )


class _WriteOutForJax(GraphRewriter):
    def apply(self, fgraph: Any) -> None:
        if write_out(fgraph):
            _warn_of_single_precision()


# After sums and gradients have been fused into totals, and after any Op has been moved out of a loop.
optdb.register("diph_definitions", _WriteOutForJax(), "jax", position=48)
