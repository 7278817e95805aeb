"""The distribution of groups and themes for PyMC models."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.shape_utils import convert_dims
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from diph_bayes.grouping.model.draws import DrawGroupEdges
from diph_bayes.grouping.model.likelihood import WEIGHT_TOLERANCE
from diph_bayes.grouping.model.ops import DIMENSION, GroupLogp, layout_inputs
from diph_bayes.grouping.model.parameters import CORE_DIMS, GroupParameters, axis_for, symbolic
from diph_bayes.symbolic.inputs import edge_inputs
from diph_bayes.symbolic.interventions import match_interventions
from diph_bayes.symbolic.nodes import NodeAxis, current_model
from diph_bayes.symbolic.potentials import noting_its_term
from diph_bayes.symbolic.random_edges import EdgesRV, Settings, most_popular_node, observe, parameters_and_rows
from diph_bayes.symbolic.rows.labels import with_row_numbers
from diph_bayes.symbolic.rows.matching import as_observed
from diph_bayes.symbolic.shapes import fixed_value


class GroupDiPHRV(EdgesRV):
    name = "group_diph"
    extended_signature = "[rng],[size],(n),(n),(k,n),(k),(n),(n)->[rng],(n)"
    _print_name = ("GroupDiPH", "\\operatorname{GroupDiPH}")
    core_dims = CORE_DIMS
    draw_op = DrawGroupEdges


class GroupDiPH(Discrete):
    r"""A random set of nodes, as a 0/1 vector, from groups and themes. The edge's theme is summed out.

    `group_arguments` makes the arguments from a result of `sample_groups`. Parameters that are invalid at run time give
    a log-probability of -inf, and `model.debug()` names the constraint.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    group : (n,) constant ints
        Each node's group, or -1 for none.
    strength : (n,) non-negative
        How firmly each node belongs to its group. It is ignored for a node in none.
    alpha : (theme, n) non-negative
        Each node's popularity in each theme.
    weights : (theme,) summing to 1
        The themes' probabilities.
    nonempty : bool
        Condition each theme on the edge having at least one node.
    offset : (edge, n), optional
        As in `DiPH`: every theme's alpha is multiplied by the exponential of the edge's row of `offset`.
    context : (edge,) ints or labels, optional
        The row of `offset` for each edge, by its number or its label. `offset` then has one row a context.
    family : (n,) constant ints, optional
        The family of each node's group, or -1 for none.
    coupling : (n,) from 0 to 1, optional
        How firmly each node's group belongs to its family. It is equal within a group, as `by_group[group]` is.
    _axis
        Internal: the order of the nodes, which the model passes to `dist`. Leave it out.
    **kwargs
        PyMC's usual keywords, such as `dims` and `observed`. As in `DiPH`, `observed` is a `Hypergraph`, a 0/1 array
        (edges x nodes) or `pm.Data` holding either. Labels, there and on pandas or xarray parameters, are matched by
        name, or for rows by id; plain arrays go by position. A node that a set did not measure is not on offer there.

    Notes
    -----
    With weights w and strengths s,

    .. math::

        P(e) = \sum_k w_k \det (L_k)_e / \det(I + L_k), \qquad
        \det (L_k)_e = \prod_{i \in e} \alpha_{ki} \prod_g \Big(1 + \sum_{i \in e \cap g} s_i\Big)

    That is without families; `GroupDistribution` has the law in full.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import pymc as pm
    >>> h = db.Hypergraph([["tea", "cake"], ["coffee"], ["tea"]], nodes=["tea", "coffee", "cake"])
    >>> with pm.Model(coords={"node": h.nodes}) as model:
    ...     strength = pm.LogNormal("strength", 2, 1, dims="node")
    ...     edges = db.GroupDiPH("edges", [0, 0, -1], strength, [[0.5, 0.5, 1]], [1], observed=h)
    >>> model.free_RVs, model.observed_RVs
    ([strength], [edges])
    """

    rv_type = GroupDiPHRV
    rv_op = GroupDiPHRV.rv_op

    def __new__(
        cls,
        name: str,
        group: Any,
        strength: Any,
        alpha: Any,
        weights: Any,
        nonempty: bool = False,
        offset: Any = None,
        context: Any = None,
        *,
        family: Any = None,
        coupling: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        given = GroupParameters(group, strength, alpha, weights, family, coupling, offset, context)
        dims = convert_dims(kwargs.get("dims"))
        axis = axis_for(given, dims[-1] if dims else None)
        symbolic(with_row_numbers(given)[0], axis)  # so that labelled parameters order the nodes, and not the data
        if kwargs.get("observed") is not None:
            given = observe(given, axis, symbolic, nonempty, kwargs)
        variable = super().__new__(cls, name, nonempty=nonempty, _axis=axis, **given._asdict(), **kwargs)
        match_interventions(axis, [(each, -1) for each in (variable, strength, alpha, coupling, offset)])
        return variable

    @classmethod
    def dist(
        cls,
        group: Any,
        strength: Any,
        alpha: Any,
        weights: Any,
        nonempty: bool = False,
        offset: Any = None,
        context: Any = None,
        *,
        family: Any = None,
        coupling: Any = None,
        _axis: NodeAxis | None = None,
        **kwargs: Any,
    ) -> Any:
        """An unnamed `GroupDiPH`, which belongs to no model, for `pm.logp` and `pm.draw`.

        Parameters
        ----------
        group, strength
            Each node's group (or -1), and how firmly it belongs there.
        alpha, weights
            The popularities, as (theme, node), and the themes' probabilities.
        nonempty
            Condition each theme on the edge having at least one node.
        offset, context
            What is added to the log of alpha, and the row of it that each edge takes.
        family, coupling
            For each node, its group's family (or -1), and how firmly the group belongs there.
        _axis
            For internal use: the nodes' labels, as a named variable has found them.
        **kwargs
            PyMC's usual keywords, such as `size` and `shape`.

        Returns
        -------
        TensorVariable
            Zeros and ones, with the nodes along the last axis.

        Examples
        --------
        >>> import diph_bayes as db
        >>> edges = db.GroupDiPH.dist([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], size=5)
        >>> edges.type.shape
        (5, 3)
        """
        given = GroupParameters(group, strength, alpha, weights, family, coupling, offset, context)
        axis = _axis or axis_for(given, None)
        parameters, rows = parameters_and_rows(given, axis, symbolic)
        settings = Settings(bool(nonempty), tuple(parameters.given()), _doubtful(parameters), axis, rows)
        return super().dist(list(parameters.given().values()), settings=settings, **kwargs)


def _doubtful(parameters: GroupParameters) -> tuple[str, ...]:
    """The parameters in a model that are neither constant nor kept valid by their own distribution."""
    if current_model() is None:
        return ()
    safe = {"strength": PositiveContinuous, "alpha": PositiveContinuous, "weights": pm.Dirichlet, "coupling": ()}
    doubtful = []
    for name, kind in safe.items():
        x = getattr(parameters, name)
        if not isinstance(x, Constant) and not isinstance(getattr(x.owner, "op", 0), kind):
            doubtful.append(name)
    return tuple(doubtful)


def _constraint(name: str, parameters: GroupParameters) -> tuple[str, list[TensorVariable]]:
    x = getattr(parameters, name)
    group = parameters.group
    if name == "weights":
        return "weights >= 0, summing to 1", [x >= 0, abs(x.sum() - 1) <= WEIGHT_TOLERANCE]
    if name == "coupling":
        _, first, where = np.unique(fixed_value(group), return_index=True, return_inverse=True)
        holds = (x >= 0) & (x <= 1) & pt.eq(x, x[first[where]])
        return "0 <= coupling <= 1, equal within a group", [holds | (parameters.family < 0)]
    return f"{name} >= 0", [(x >= 0) | (group < 0) if name == "strength" else x >= 0]


@_support_point.register(GroupDiPHRV)
def _most_popular_node(op: GroupDiPHRV, rv: TensorVariable, rng: Any, size: Any, *inputs: Any) -> TensorVariable:
    parameters = op.parameters(inputs)
    return most_popular_node(rv, parameters.weights @ parameters.alpha, parameters.offset, parameters.context)


@_logprob.register(GroupDiPHRV)
@noting_its_term
def _group_logp(op: GroupDiPHRV, values: Any, rng: Any, size: Any, *inputs: Any, **_: Any) -> TensorVariable:
    [value] = values
    settings = op.settings
    parameters = op.parameters(inputs)
    parameters.batches()
    value, parameters = as_observed(value, parameters, settings.nodes, settings.rows)
    group, strength, alpha, weights, family, coupling, offset, context = parameters
    if offset is None:
        offset = pt.zeros((1, group.shape[0]), "float64")
        context = pt.as_tensor(np.int64(0))
    for name in settings.doubtful:
        # Around the result, a check would hide the sum from our rewrite.
        message, conditions = _constraint(name, parameters)
        weights = check_parameters(weights, *conditions, msg=message)
    data, shape, _static = edge_inputs(value, context)
    edge_logp = GroupLogp(DIMENSION, settings.nonempty)
    logp = edge_logp(strength, alpha, weights, coupling, offset, group, family, *layout_inputs(group, family, data))
    return logp if len(shape) == 1 else logp.reshape(shape)
