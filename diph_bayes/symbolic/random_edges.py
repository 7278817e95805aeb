"""What the random variables of both models share."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.utils import normalize_size_param

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.symbolic.containers import widen_new_data
from diph_bayes.symbolic.draws import DrawOp
from diph_bayes.symbolic.edge_values import EDGE_DTYPE
from diph_bayes.symbolic.inputs import batch_shape
from diph_bayes.symbolic.nodes import NodeAxis, current_model
from diph_bayes.symbolic.observed import check_offered, observed_value
from diph_bayes.symbolic.rows.gaps import check_covariates
from diph_bayes.symbolic.rows.labels import Rows, in_order_of_sets, with_row_numbers
from diph_bayes.symbolic.rows.matching import check_rows
from diph_bayes.symbolic.rows.origins import origin_behind
from diph_bayes.symbolic.self_check import check_that_labels_survive
from diph_bayes.symbolic.shapes import fixed_value, length_of, vectorise_draw


class Settings(NamedTuple):
    """What a DiPH variable knows besides its inputs. It lives on the Op, which survives PyMC's copies of a model.

    `names` are the parameters that it takes, and `doubtful` those whose constraints `model.debug()` should check.
    """

    nonempty: bool
    names: tuple[str, ...]
    doubtful: tuple[str, ...]
    nodes: NodeAxis
    rows: Rows = Rows()


class EdgesRV(SymbolicRandomVariable):
    """A random set of nodes. The first parameter has an axis of nodes, called n."""

    settings: Settings
    core_dims: ClassVar[dict[str, str]]
    draw_op: ClassVar[type[DrawOp]]

    def __eq__(self, other: object) -> bool:
        """PyTensor keeps one copy of equal inner graphs, so a `pm.CustomDist` would get another model's labels."""
        return bool(super().__eq__(other)) and vars(self).get("settings") == vars(other).get("settings")

    __hash__ = SymbolicRandomVariable.__hash__

    @classmethod
    def rv_op(cls, *parameters: TensorVariable, settings: Settings, size: Any = None, rng: Any = None) -> Any:
        rng = normalize_rng_param(rng)
        size = normalize_size_param(size)
        dims = [cls.core_dims[x] for x in settings.names]
        cls.draw_op.kind.of(settings.names, parameters).batches()  # refuses a batch, if the model takes none
        core = [len(x.replace(",", "")) for x in dims]
        shape = implicit_size_from_params(*parameters, ndims_params=core) if rv_size_is_none(size) else size
        next_rng, seed = pt.random.integers(0, 2**62, rng=rng, return_next_rng=True)
        draws = cls.draw_op(settings.nonempty, settings.names)(seed, *parameters, *shape)
        axis_of_nodes = dims[0].split(",").index("n") - core[0]
        _, static_shape = pt.basic.infer_static_shape((*shape, parameters[0].shape[axis_of_nodes]))
        draws = pt.specify_shape(draws, static_shape)
        signature = f"[rng],[size],{','.join(f'({x})' for x in dims)}->[rng],(n)"
        op = cls(inputs=[rng, size, *parameters], outputs=[next_rng, draws], extended_signature=signature)
        op.settings = settings
        return op(rng, size, *parameters)

    def rebuild_rv(self, *parameters: TensorVariable, **kwargs: Any) -> Any:
        return self.rv_op(*parameters, settings=self.settings, **kwargs)

    def parameters(self, inputs: Sequence[TensorVariable]) -> Any:
        """The inputs that follow the generator and the size, by name."""
        return self.draw_op.kind.of(self.settings.names, inputs)


# Makes the user's arguments to one of the distributions into symbolic parameters, in the order of the nodes.
Symbolic = Callable[[Any, NodeAxis], Any]


def parameters_and_rows(
    given: Any, axis: NodeAxis, symbolic: Symbolic, ids: tuple[Any, ...] | None = None
) -> tuple[Any, Rows]:
    check_that_labels_survive()
    widen_new_data(current_model())
    numbered, rows = with_row_numbers(given)
    parameters = symbolic(numbered, axis)
    if parameters.offset is not None:
        check_covariates(parameters.offset, parameters.context, axis.labels, ids)
    return parameters, rows


def observe(given: Any, axis: NodeAxis, symbolic: Symbolic, nonempty: bool, keywords: dict[str, Any]) -> Any:
    """Check the `observed` among PyMC's `keywords`, and update them. Return the arguments in the order of its sets."""
    value, edges = observed_value(keywords["observed"], axis, nonempty)
    keywords["observed"] = value
    is_symbolic = isinstance(value, TensorVariable)
    origin = origin_behind(value) if is_symbolic else None
    ids = None if origin is None else origin.edges.ids
    given = in_order_of_sets(given, ids)
    parameters, rows = parameters_and_rows(given, axis, symbolic, ids)
    if is_symbolic:
        check_rows(value, parameters, rows)
    _check_against_data(parameters, edges, axis)
    has_shape = any(keywords.get(name) is not None for name in ("shape", "size", "dims"))
    if edges is not None and not has_shape and _may_be_resized(parameters.context, edges):
        # PyMC would take the shape of the observed edges, and so predict for the fitted rows only.
        keywords["size"] = (parameters.context.shape[0],)
    return given


def _may_be_resized(context: TensorVariable | None, edges: Hypergraph) -> bool:
    """Whether there is a row for each edge, and `pm.set_data` can change their number."""
    if context is None or context.ndim != 1 or edges.n_edges == 1 or length_of(context, 0) != edges.n_edges:
        return False
    return context.type.shape[0] is None and any(isinstance(x, SharedVariable) for x in ancestors([context]))


def _check_against_data(parameters: Any, edges: Hypergraph | None, axis: NodeAxis) -> None:
    batch_shape(parameters)
    if edges is None or parameters.offset is None or parameters.context.ndim > 1:
        return
    length = length_of(parameters.context, 0) if parameters.context.ndim else None
    if length not in (None, 1, edges.n_edges):
        raise InputError(
            f"There are {edges.n_edges:,} edges, but offset or context is for {length:,}. Give offset one row an edge, "
            "or give context one entry an edge."
        )
    offset = fixed_value(parameters.offset)
    context = fixed_value(parameters.context)
    if offset is not None and context is not None and offset.ndim == 2:
        check_offered(edges, offset, context, axis.labels)


def most_popular_node(rv: TensorVariable, alpha: TensorVariable, offset: Any, context: Any) -> TensorVariable:
    """For each edge of `rv`, one that is sure to be possible."""
    log_odds = pt.log(alpha + np.finfo(float).tiny)
    if offset is not None and offset.ndim == 2:
        log_odds = log_odds + offset[context]
    most_popular = pt.eq(pt.arange(log_odds.shape[-1]), pt.argmax(log_odds, axis=-1, keepdims=True))
    return pt.broadcast_to(most_popular.astype(EDGE_DTYPE), rv.shape)


_vectorize_node.register(EdgesRV, vectorise_draw)
