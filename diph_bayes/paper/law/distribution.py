"""The distribution of one edge at fixed parameters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.data.labels import Label, index_labels, locate, locate_pair
from diph_bayes.errors import InputError
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.law import constraints
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.paper.law.likelihood import edge_log_probabilities
from diph_bayes.paper.law.sampling import draw_mixture, draw_of_size
from diph_bayes.paper.law.sizes import size_pmf
from diph_bayes.results.labelled_arrays import by_name

if TYPE_CHECKING:
    import pandas as pd

# A dense matrix on this many nodes takes 7 GB.
_LARGEST_DENSE = 30_000


class _Condition(NamedTuple):
    """What remains random once some nodes are known to be in the edge."""

    members: list[int]
    log_det: float
    log_probability: float
    rest: Ensemble
    scales: Array
    weights: Array


@dataclass(frozen=True, eq=False, init=False, repr=False)
class EdgeDistribution:
    """The law of one edge under DiPH, `P(E = e) = det L_e / det(I + L)` with `L = beta V V' + diag(alpha)`.

    An edge is a set of nodes, and `L_e` is the submatrix of L on those nodes. The object is immutable, and keeps each
    argument as an attribute of the same name. Arguments from pandas or xarray are matched to the nodes by name.

    Parameters
    ----------
    V
        One unit row a node. Nodes whose rows are parallel stand in for one another. The length d of a row must be
        below the number of nodes.
    beta
        The strength of repulsion, zero or more.
    alpha
        Each node's popularity, zero or more.
    nodes
        The labels. By default they are those of the first labelled argument, or else `0..n-1`.
    nonempty
        Condition on the edge having at least one node.
    size_spread
        From 0 to 5. Each edge follows `t L` for its own `t = exp(size_spread * z)`, with z standard normal.
    scale
        Each node's own multiple of beta, zero or more: its position is `sqrt(beta * scale[i]) * V[i]`.

    Notes
    -----
    This is a determinantal point process (Kulesza and Taskar, 2012) whose kernel is diagonal plus rank d. Only `L` and
    `K` form an n x n matrix.

    References
    ----------
    Yu and Zhu (2025). Modeling Hypergraphs with Diversity and Heterogeneous Popularity. arXiv 2501.04251.

    Kulesza and Taskar (2012). Determinantal Point Processes for Machine Learning. Foundations and Trends in Machine
    Learning 5.

    Examples
    --------
    Tea and coffee have parallel rows, so they meet less often than tea and milk.

    >>> import diph_bayes as db
    >>> V = [[1, 0], [1, 0], [0, 1]]
    >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
    >>> p
    EdgeDistribution(3 nodes, d=2, beta=1)
    >>> round(p.inclusion(["tea", "coffee"]), 3), round(p.inclusion(["tea", "milk"]), 3)
    (0.062, 0.201)
    """

    V: Array
    beta: float
    alpha: Array
    nodes: tuple[Label, ...]
    nonempty: bool
    size_spread: float
    scale: Array | None
    _ensemble: Ensemble

    def __init__(
        self,
        V: ArrayLike,
        beta: float,
        alpha: ArrayLike,
        nodes: Iterable[Label] | None = None,
        nonempty: bool = False,
        size_spread: float = 0.0,
        scale: ArrayLike | None = None,
    ) -> None:
        nodes, (V, alpha, scale) = by_name(nodes, V=(V, -2), alpha=(alpha, -1), scale=(scale, -1))
        V = constraints.unit_rows(V)
        alpha = checks.non_negative(alpha, "alpha", 1)
        beta = float(checks.non_negative(beta, "beta", 0))
        labels = tuple(range(len(V)) if nodes is None else index_labels(nodes))
        scale = None if scale is None else checks.non_negative(scale, "scale", 1)
        lengths = {"alpha": len(alpha), "nodes": len(labels)}
        if scale is not None:
            lengths["scale"] = len(scale)
        for name, length in lengths.items():
            if length != len(V):
                raise InputError(f"V has {len(V)} rows, but {name} has length {length}; both need one a node.")
        constraints.dimension(V.shape[1], len(V))
        ensemble = Ensemble.of(V, beta, alpha.copy(), scale)
        if nonempty and not (alpha.any() or ensemble.positions.any()):
            raise InputError(
                "With beta and every alpha at zero, or no node on offer, all edges are empty, so nonempty cannot hold."
            )
        for array in (V, alpha) if scale is None else (V, alpha, scale):
            array.flags.writeable = False
        vars(self).update(V=V, beta=beta, alpha=alpha, nodes=labels, nonempty=bool(nonempty))
        vars(self).update(size_spread=float(constraints.spread(size_spread)), scale=scale, _ensemble=ensemble)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.V, self.beta, self.alpha, self.nodes, self.nonempty, self.size_spread, self.scale)

    def __repr__(self) -> str:
        options = ", nonempty" if self.nonempty else ""
        if self.size_spread > 0:
            options += f", size_spread={self.size_spread:.3g}"
        if self.scale is not None:
            options += ", with scale"
        return f"EdgeDistribution({len(self.nodes):,} nodes, d={self.V.shape[1]}, beta={self.beta:.4g}{options})"

    @property
    def positions(self) -> Array:
        """The nodes' positions `sqrt(beta * scale) * V`, one row a node."""
        return self._ensemble.positions.copy()

    def L(self) -> Array:
        """The dense kernel `B B' + diag(alpha)`, where B is `positions`.

        Returns
        -------
        numpy.ndarray
            An n x n matrix in the order of `nodes`. More than 30,000 nodes raise an `InputError`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> p.L()
        array([[1.1, 1. , 0. ],
               [1. , 1.1, 0. ],
               [0. , 0. , 1.1]])
        """
        return self._dense(self.alpha, self._ensemble.positions)

    def K(self) -> Array:
        """The dense marginal kernel, whose diagonal is `marginals()`.

        Returns
        -------
        numpy.ndarray
            An n x n matrix in the order of `nodes`. More than 30,000 nodes raise an `InputError`.

        Notes
        -----
        For the plain model it is `L (I + L)^-1`, and `det K_s = inclusion(s)`. With `size_spread` it is averaged over
        t, and with `nonempty` divided by P(E is not empty). The edge is then no longer determinantal, so use
        `inclusion` for sets of two nodes or more.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> p.K().diagonal().round(3)
        array([0.384, 0.384, 0.524])
        """
        condition = self._condition(())
        parts = zip(condition.scales, condition.weights)
        return np.asarray(sum(w * self._dense(*self._ensemble.scaled(t).marginal_factors()) for t, w in parts))

    def logp(self, edges: Edges) -> Array:
        """The log-probability of each edge, log P(E = e).

        Parameters
        ----------
        edges
            A `Hypergraph`, or a list of lists of labels.

        Returns
        -------
        numpy.ndarray
            One value an edge, which is -inf if the edge is impossible.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> p.logp([["tea", "milk"], ["tea", "coffee"]]).round(2)
        array([-1.78, -3.53])
        """
        packed, where = pack(as_hypergraph(edges, self.nodes))
        positions = self._ensemble.positions
        alpha = self._ensemble.alpha
        return edge_log_probabilities(positions, alpha, self.size_spread, self.nonempty, packed)[where]

    def marginals(self) -> Array:
        """The probability that each node is in the edge, P(i in E).

        Returns
        -------
        numpy.ndarray
            One value a node, in the order of `nodes`. Their sum is the mean size of an edge.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> p.marginals().round(3)
        array([0.384, 0.384, 0.524])
        """
        return self._inclusions(self._condition(()))

    def inclusion(self, subset: Iterable[Label]) -> float:
        """The probability that the edge holds all of some nodes, whatever else it holds.

        Parameters
        ----------
        subset
            The labels of the nodes.

        Returns
        -------
        float
            P(subset in E), which is 1 for the empty set.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> round(p.inclusion(["tea", "coffee"]), 3)
        0.062
        """
        return float(np.exp(self._condition(subset, possible=False).log_probability))

    def avoidance(self, i: Label, j: Label) -> float:
        """The share of two nodes' chance meetings that repulsion prevents, as `substitutes` reports it.

        Parameters
        ----------
        i, j
            The labels of two different nodes.

        Returns
        -------
        float
            From 0, for independent nodes, to 1, for nodes that never meet. It is 0 if either never occurs.

        Notes
        -----
        It is `K_ij^2 / (K_ii K_jj)`, with `K = L (I + L)^-1`. So it is taken before any size spread, and before
        conditioning on a non-empty edge, and reflects repulsion alone.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> round(p.avoidance("tea", "coffee"), 3), round(p.avoidance("tea", "milk"), 3)
        (0.583, 0.0)
        """
        first, second = self._normalised_factors[locate_pair(i, j, self._position)]
        return min(float(first @ second) ** 2, 1.0)

    def conditional_logp(self, edge: Iterable[Label], given: Iterable[Label]) -> float:
        """The log-probability of an edge, given that it holds some nodes.

        Parameters
        ----------
        edge
            The labels of the whole edge, so it is impossible unless it holds `given`.
        given
            The labels of the nodes known to be in the edge. It must be possible for them to occur together.

        Returns
        -------
        float
            log P(E = edge | given in E).

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> round(p.conditional_logp(["tea", "milk"], given=["tea"]), 2)
        -0.82
        >>> p.conditional_logp(["milk"], given=["tea"])
        -inf
        """
        members = locate(edge, self._position)
        condition = self._condition(given)
        if not set(condition.members) <= set(members):
            return -np.inf
        whole = Hypergraph.from_indices([0, len(members)], members, self.nodes)
        return float(self.logp(whole)[0] - condition.log_probability)

    def size_pmf(self) -> Array:
        """The distribution of the number of nodes in an edge.

        Returns
        -------
        numpy.ndarray
            P(|E| = k) for k = 0..n.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> p.size_pmf().round(2)
        array([0.14, 0.46, 0.37, 0.03])
        """
        return size_pmf(self._ensemble, self.size_spread, self.nonempty)

    def sample(self, n: int, size: int | None = None, given: Iterable[Label] = (), seed: Seed = None) -> Hypergraph:
        """Draw independent edges exactly.

        Each call has a set-up cost, so ask for many edges at once.

        Parameters
        ----------
        n
            The number of edges.
        size
            Condition on each edge having this many nodes in all, the `given` ones included.
        given
            Condition on each edge holding the nodes with these labels.
        seed
            An int, a NumPy `Generator` or None.

        Returns
        -------
        Hypergraph
            The edges, on this distribution's nodes.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> h = p.sample(4, size=2, given=["tea"], seed=0)
        >>> h.sizes().tolist()
        [2, 2, 2, 2]
        >>> all("tea" in edge for edge in h.edges)
        True
        """
        n = checks.whole_number(n, "The number of edges", 0)
        rng = checks.generator(seed)
        condition = self._condition(given)
        known = np.array(condition.members, dtype=np.int32)
        if size is None:
            nonempty = self.nonempty and not len(known)
            sizes, members = draw_mixture(condition.rest, condition.scales, condition.weights, nonempty, n, rng)
        else:
            smallest = max(len(known), self.nonempty)
            largest = len(known) + condition.rest.largest_size()
            if not smallest <= checks.whole_number(size, "size", 0) <= largest:
                raise InputError(f"No edge of size {size} is possible here: sizes run from {smallest:d} to {largest}.")
            sizes, members = draw_of_size(condition.rest, n, size - len(known), rng)
        if len(known):
            members = np.insert(members, np.repeat(np.cumsum(sizes) - sizes, len(known)), np.tile(known, n))
            sizes = sizes + len(known)
            members = members[np.lexsort((members, np.repeat(np.arange(n), sizes)))]
        return Hypergraph.from_indices(np.concatenate([[0], np.cumsum(sizes)]), members, self.nodes)

    def complete(self, given: Iterable[Label], top: int | None = 10) -> pd.DataFrame:
        """The nodes that best complete a set, best first.

        Parameters
        ----------
        given
            The labels of the nodes known to be in the edge.
        top
            How many nodes to list. None lists all that are not given.

        Returns
        -------
        pandas.DataFrame
            Indexed by node, and sorted by `probability`, which is P(E = given + node | given in E): the node is the
            only one missing. The column `inclusion` is P(node in E | given in E), whatever else is missing.

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> p.complete(["tea"]).round(2)
                probability  inclusion
        node
        milk           0.44       0.52
        coffee         0.08       0.16
        """
        import pandas as pd

        members = locate(given, self._position)
        probability, inclusion = self.completion_arrays([self.nodes[i] for i in members])
        order = np.argsort(-probability, kind="stable")
        order = order[~np.isin(order, members)]
        if top is not None:
            order = order[: checks.whole_number(top, "top", 1)]
        index = pd.Index([self.nodes[i] for i in order], name="node", tupleize_cols=False)
        return pd.DataFrame({"probability": probability[order], "inclusion": inclusion[order]}, index=index)

    def completion_arrays(self, given: Iterable[Label]) -> tuple[Array, Array]:
        """The two columns of `complete` for every node, in the order of `nodes`; the given nodes get zeros.

        Parameters
        ----------
        given
            The labels of the nodes known to be in the edge.

        Returns
        -------
        probability : numpy.ndarray
            P(E = given + node | given in E).
        inclusion : numpy.ndarray
            P(node in E | given in E).

        Examples
        --------
        >>> import diph_bayes as db
        >>> V = [[1, 0], [1, 0], [0, 1]]
        >>> p = db.EdgeDistribution(V, beta=1, alpha=[0.1, 0.1, 0.1], nodes=["tea", "coffee", "milk"])
        >>> probability, inclusion = p.completion_arrays(["tea"])
        >>> inclusion.round(2)
        array([0.  , 0.16, 0.52])
        """
        condition = self._condition(given)
        size_term = self._ensemble.size_terms(self.size_spread, self.nonempty, len(condition.members) + 1)[-1]
        gains = condition.rest.alpha + np.sum(condition.rest.positions**2, axis=1)
        return gains * np.exp(condition.log_det + size_term - condition.log_probability), self._inclusions(condition)

    @cached_property
    def _position(self) -> dict[Label, int]:
        return index_labels(self.nodes)

    @cached_property
    def _normalised_factors(self) -> Array:
        return self._ensemble.normalised_factors()[1]

    @staticmethod
    def _inclusions(condition: _Condition) -> Array:
        return np.minimum(condition.rest.marginals(condition.scales, condition.weights), 1.0)

    @staticmethod
    def _dense(diagonal: Array, factor: Array) -> Array:
        if len(diagonal) > _LARGEST_DENSE:
            gigabytes = 8e-9 * len(diagonal) ** 2
            raise InputError(f"A dense matrix on {len(diagonal):,} nodes is too large: {gigabytes:.0f} GB of memory.")
        matrix = factor @ factor.T
        matrix[np.diag_indices_from(matrix)] += diagonal
        return matrix

    def _condition(self, given: Iterable[Label], possible: bool = True) -> _Condition:
        members = locate(given, self._position)
        scales, weights = self._ensemble.scale_mixture(self.size_spread, self.nonempty, len(members))
        if not members:
            return _Condition(members, 0.0, 0.0, self._ensemble, scales, weights)

        log_det, rest = self._ensemble.given(members)
        if possible and log_det == -np.inf:
            raise InputError(f"The nodes {[self.nodes[i] for i in members]} have probability zero of being together.")
        log_joint = np.log(weights) + len(members) * np.log(scales)
        log_joint += rest.log_dets(scales)[0] - self._ensemble.log_dets(scales)[0]
        log_total = np.logaddexp.reduce(log_joint)
        log_probability = min(log_det + log_total, 0.0)
        return _Condition(members, log_det, log_probability, rest, scales, np.exp(log_joint - log_total))
