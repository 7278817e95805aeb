"""A model that draws minibatches, as the model of all its data."""

import pymc as pm
from pymc.data import MinibatchOp
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.mixture import MixtureRV
from pymc.model.fgraph import fgraph_from_model, model_from_fgraph
from pymc.variational.minibatch_rv import MinibatchRandomVariable
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.shape import SpecifyShape

from diph_bayes.symbolic.random_edges import EdgesRV
from diph_bayes.symbolic.rows.matching import check_minibatch
from diph_bayes.symbolic.rows.origins import is_minibatch


def without_minibatches(model: pm.Model) -> pm.Model:
    """Any other model is returned as it is.

    PyMC's `remove_minibatched_nodes` cannot do this, since our random variables keep the batch size in their types.
    """
    if not isinstance(model, pm.Model):
        return model
    values = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    if not any(map(is_minibatch, ancestors([*model.observed_RVs, *values]))):
        return model
    _check_pairing(model)
    # PyMC copies no model that has initial values, so it is shown a twin without them.
    plain = object.__new__(type(model))
    vars(plain).update(vars(model), rvs_to_initial_values=dict.fromkeys(model.rvs_to_initial_values))
    graph, _ = fgraph_from_model(plain)
    new: dict[Variable, Variable] = {}
    for node in graph.toposort():
        if isinstance(node.op, MinibatchOp) or any(x in new for x in node.inputs):
            new.update(zip(node.outputs, _rebuilt(node, [new.get(x, x) for x in node.inputs])))
    whole = FunctionGraph(outputs=[new.get(x, x) for x in graph.outputs], clone=False)
    for name in ("_coords", "_dim_lengths"):
        setattr(whole, name, getattr(graph, name))
    result = model_from_fgraph(whole, mutate_fgraph=True)
    for rv, start in model.rvs_to_initial_values.items():
        if not isinstance(start, Variable):
            result.set_initval(result[rv.name], start)
    return result


def _check_pairing(model: pm.Model) -> None:
    """A mixture's is otherwise checked only when its density is built, and by then there would be no batches."""
    for rv in model.observed_RVs:
        for law in (x.owner for x in ancestors([rv]) if x.owner and isinstance(x.owner.op, EdgesRV)):
            check_minibatch(model.rvs_to_values[rv], law.op.parameters(law.inputs[2:]))


def _rebuilt(node: Apply, inputs: list[Variable]) -> list[Variable]:
    """The outputs of a node whose inputs now have a row for every edge."""
    op = node.op
    if isinstance(op, MinibatchOp):
        return inputs
    if isinstance(op, MinibatchRandomVariable | SpecifyShape):
        return inputs[:1]
    if isinstance(op, MixtureRV):
        return list(op.rebuild_rv(*inputs[1:]).owner.outputs)
    if isinstance(op, SymbolicRandomVariable):
        old = dict(zip(node.inputs, inputs))
        parameters = [old[x] for x in op.dist_params(node)]
        return list(op.rebuild_rv(*parameters, size=old[op.size_param(node)]).owner.outputs)
    return list(op.make_node(*inputs).outputs)
