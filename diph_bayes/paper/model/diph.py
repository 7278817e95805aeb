"""The DiPH distribution for PyMC models."""

from typing import Any

import pymc as pm
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.distribution import Discrete, _support_point
from pymc.distributions.shape_utils import convert_dims
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from diph_bayes.paper.model.density import log_probability
from diph_bayes.paper.model.draws import DrawEdges
from diph_bayes.paper.model.parameters import CORE_DIMS, Parameters, axis_for, check_fixed_values, symbolic
from diph_bayes.paper.model.sphere import UnitRowsRV
from diph_bayes.symbolic.interventions import match_interventions
from diph_bayes.symbolic.nodes import NodeAxis, current_model
from diph_bayes.symbolic.potentials import noting_its_term
from diph_bayes.symbolic.random_edges import EdgesRV, Settings, most_popular_node, observe, parameters_and_rows
from diph_bayes.symbolic.rows.matching import as_observed


class DiPHRV(EdgesRV):
    name = "diph"
    extended_signature = "[rng],[size],(n,d),(),(n),()->[rng],(n)"
    _print_name = ("DiPH", "\\operatorname{DiPH}")
    core_dims = CORE_DIMS
    draw_op = DrawEdges


class DiPH(Discrete):
    r"""A random set of nodes, as a 0/1 vector, from the determinantal process with a low-rank plus diagonal kernel.

    .. math::

        P(e) = \det L_e / \det(I + L), \qquad L = \beta V V^\top + \operatorname{diag}(\alpha)

    The support is :math:`\{0, 1\}^n`. Parameters that are invalid at run time give a log-probability of -inf, and
    `model.debug()` names the constraint.

    Parameters
    ----------
    V : (..., n, d) unit rows
        Each node's direction. Nodes with parallel rows repel, and those with orthogonal rows do not.
    beta : (...) non-negative
        The strength of repulsion. At zero, nodes are independent.
    alpha : (..., n) non-negative
        Each node's popularity, which takes no part in repulsion.
    nonempty : bool
        Condition on the edge having at least one node.
    size_spread : (...) non-negative
        Each edge follows `t L` for its own `t = exp(size_spread * z)`, with z standard normal.
    scale : (..., n) non-negative, optional
        Each node's own multiple of beta: row i of the factor is `sqrt(beta * scale[i]) * V[i]`.
    offset : (edge, n), optional
        Edge e has the kernel `Q L Q`, with `Q = diag(exp(offset[e] / 2))`. So an offset is added to the log-odds of its
        node, given the rest of the edge. -inf means that the node was not on offer.
    context : (edge,) ints or labels, optional
        The row of `offset` for each edge, by its number or its label. `offset` then has one row a context, and costs
        that much less.
    _axis
        Internal: the order of the nodes, which the model passes to `dist`. Leave it out.
    **kwargs
        PyMC's usual arguments, such as `dims` and `observed`. The latter is a `Hypergraph`, a 0/1 array (edges x nodes)
        or `pm.Data` holding either. Labels, there and on pandas or xarray parameters, are matched by name to the nodes
        of V, and an index of `context` or `offset` to the ids of the sets; plain arrays go by position. A node that a
        set did not measure is taken as not on offer there.

    References
    ----------
    Yu and Zhu (2025). Modeling Hypergraphs with Diversity and Heterogeneous Popularity. arXiv 2501.04251.

    Examples
    --------
    >>> import diph_bayes as db
    >>> import pymc as pm
    >>> h = db.Hypergraph([["tea", "milk"], ["coffee", "milk"], ["tea"]])
    >>> with pm.Model(coords={"node": h.nodes, "axis": range(2)}) as model:
    ...     V = db.Sphere("V", dims=("node", "axis"))
    ...     beta = pm.LogNormal("beta")
    ...     alpha = pm.Gamma("alpha", 2, 20, dims="node")
    ...     edges = db.DiPH("edges", V, beta, alpha, nonempty=True, observed=h)
    >>> model.observed_RVs
    [edges]
    """

    rv_type = DiPHRV
    rv_op = DiPHRV.rv_op

    def __new__(
        cls,
        name: str,
        V: Any,
        beta: Any,
        alpha: Any,
        nonempty: bool = False,
        size_spread: Any = 0.0,
        scale: Any = None,
        offset: Any = None,
        context: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        given = Parameters(V, beta, alpha, size_spread, scale, offset, context)
        dims = convert_dims(kwargs.get("dims"))
        check_fixed_values(given)
        axis = axis_for(given, dims[-1] if dims else None)
        if kwargs.get("observed") is not None:
            given = observe(given, axis, symbolic, nonempty, kwargs)
        variable = super().__new__(cls, name, nonempty=nonempty, _axis=axis, **given._asdict(), **kwargs)
        match_interventions(axis, [(variable, -1), (V, -2), (alpha, -1), (scale, -1), (offset, -1)])
        return variable

    @classmethod
    def dist(
        cls,
        V: Any,
        beta: Any,
        alpha: Any,
        nonempty: bool = False,
        size_spread: Any = 0.0,
        scale: Any = None,
        offset: Any = None,
        context: Any = None,
        _axis: NodeAxis | None = None,
        **kwargs: Any,
    ) -> Any:
        """The distribution as an unnamed variable.

        Parameters
        ----------
        V, beta, alpha
            The unit rows, the strength of repulsion and the popularities, as in `DiPH`.
        nonempty, size_spread, scale, offset, context
            The options of `DiPH`.
        _axis
            Internal: the order of the nodes. Leave it out.
        **kwargs
            PyMC's usual arguments, such as `size` or `shape`.

        Returns
        -------
        TensorVariable
            A random variable that belongs to no model, for `pm.draw` or `pm.logp`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> import pymc as pm
        >>> edge = db.DiPH.dist([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]], beta=1.0, alpha=[0.1, 0.1, 0.1])
        >>> round(float(pm.logp(edge, [1, 0, 1]).eval()), 2)
        -1.78
        """
        given = Parameters(V, beta, alpha, size_spread, scale, offset, context)
        axis = _axis or axis_for(given, None)
        parameters, rows = parameters_and_rows(given, axis, symbolic)
        settings = Settings(bool(nonempty), tuple(parameters.given()), _doubtful(given), axis, rows)
        return super().dist(list(parameters.given().values()), settings=settings, **kwargs)


def _doubtful(given: Parameters) -> tuple[str, ...]:
    """The parameters in a model whose own distribution does not keep them valid. Checking others wastes time."""
    if current_model() is None:
        return ()
    safe = {"V": UnitRowsRV} | dict.fromkeys(("beta", "alpha", "scale"), (PositiveContinuous, pm.HalfFlat))
    return tuple(
        name
        for name, x in given.given().items()
        if name not in ("offset", "context")
        and (isinstance(x, Variable) or name == "V")
        and not isinstance(getattr(getattr(x, "owner", None), "op", None), safe.get(name, ()))
    )


@_support_point.register(DiPHRV)
def _diph_support_point(op: DiPHRV, rv: TensorVariable, rng: Any, size: Any, *inputs: Any) -> TensorVariable:
    parameters = op.parameters(inputs)
    return most_popular_node(rv, parameters.alpha, parameters.offset, parameters.context)


@_logprob.register(DiPHRV)
@noting_its_term
def _diph_logp(op: DiPHRV, values: Any, rng: Any, size: Any, *inputs: Any, **_: Any) -> TensorVariable:
    # Registered by hand: PyMC's wrapper broadcasts the result to `size`, which would hide the sum from our rewrite.
    [value] = values
    settings = op.settings
    value, parameters = as_observed(value, op.parameters(inputs), settings.nodes, settings.rows)
    return log_probability(value, parameters, settings.nonempty, settings.doubtful)
