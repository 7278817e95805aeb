"""Nodes that were not measured. As in `sample_groups`, they are taken off offer in the strata that lack them."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.results.strata import measured_nodes, number_strata
from diph_bayes.symbolic.shapes import fixed_value


def without_unmeasured(parameters: Any, edges: Hypergraph, trailing: int = 0) -> Any:
    """The parameters of either model, with an offset of -inf wherever `edges` did not measure a node.

    The nodes of `edges` are in the model's order. In the value, `trailing` further axes follow that of the edges.
    """
    if not edges.unmeasured:
        return parameters
    position, stratum = number_strata(edges)
    masks = np.where(measured_nodes(edges, position), 0.0, -np.inf)
    stratum = stratum.reshape(-1, *[1] * trailing)
    offset, context = parameters.offset, parameters.context
    if offset is None:
        return parameters._replace(offset=pt.as_tensor(masks), context=pt.as_tensor(stratum))
    if context.ndim == 0:
        return parameters._replace(offset=offset[..., context[None], :] + masks, context=pt.as_tensor(stratum))
    if all(isinstance(x, Constant) for x in graph_inputs([context])):
        # Each row costs a normaliser, so edges that share both a context and a stratum go on sharing one.
        keys = fixed_value(context) * len(masks) + stratum
        pairs, where = np.unique(keys, return_inverse=True)
        offset = offset[..., pairs // len(masks), :] + masks[pairs % len(masks)]
        return parameters._replace(offset=offset, context=pt.as_tensor(where.reshape(keys.shape)))
    context, strata = pt.broadcast_arrays(context, pt.as_tensor(stratum))
    offset = offset[..., context.ravel(), :] + pt.as_tensor(masks)[strata.ravel()]
    numbers = pt.arange(context.size, dtype="int64").reshape(tuple(context.shape))
    return parameters._replace(offset=offset, context=pt.specify_shape(numbers, context.type.shape))
