"""The distribution of one edge under groups and themes, at fixed parameters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.data.labels import Label, index_labels, locate, locate_pair
from diph_bayes.data.source import counted
from diph_bayes.errors import InputError
from diph_bayes.grouping.law.kernels import Kernels, compact
from diph_bayes.grouping.law.mixture import Condition, Mixture
from diph_bayes.numerics import checks
from diph_bayes.numerics.checks import Seed
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import pack
from diph_bayes.results.labelled_arrays import by_name, labels_on
from diph_bayes.results.summaries import best_first, node_index


def _law(values: ArrayLike, name: str) -> Array:
    law = checks.non_negative(values, name)
    if law.ndim != 1:
        raise InputError(f"{name} must be a vector of probabilities, but its shape is {law.shape}.")
    if abs(law.sum() - 1) > 1e-5:
        raise InputError(f"{name} must sum to 1, not {law.sum():.6g}.")
    return law / law.sum()


def _size_law(sizes: Array, n_nodes: int, nonempty: bool) -> Array:
    law = np.trim_zeros(sizes * (np.arange(len(sizes)) >= nonempty), "b")
    if not len(law):
        raise InputError("sizes allows only empty edges, so nonempty cannot hold.")
    if len(law) > n_nodes + 1:
        raise InputError(f"sizes allows an edge of {len(law) - 1} nodes, but there are only {n_nodes}.")
    return law / law.sum()


def cluster_numbers(values: ArrayLike, name: str) -> Integers:
    numbers = checks.finite_array(values, name, 1)
    if not len(numbers) or (numbers % 1).any() or numbers.min() < -1 or numbers.max() > 2**53:
        raise InputError(f"{name} must hold a whole number for each node: 0 or more, or -1 for no {name}.")
    return numbers.astype(np.int64)


def checked_families(group: Integers, family: ArrayLike | None, coupling: ArrayLike | None) -> tuple[Integers, Array]:
    if family is None and coupling is None:
        return np.full(len(group), -1), np.zeros(len(group))
    if family is None or coupling is None:
        raise InputError("family and coupling go together; give both or neither.")
    numbers = cluster_numbers(family, "family")
    couplings = checks.non_negative(coupling, "coupling", 1)
    if not len(numbers) == len(couplings) == len(group):
        raise InputError(f"family and coupling need one entry for each of the {len(group)} nodes.")
    if couplings.max() > 1:
        raise InputError(f"coupling must lie between 0 and 1, but it reaches {couplings.max():.6g}.")
    if ((numbers >= 0) & (group < 0)).any():
        raise InputError("A node in a family needs a group, which may be one of its own.")
    _, first, where = np.unique(group, return_index=True, return_inverse=True)
    for name, values in [("family", numbers), ("coupling", couplings * (numbers >= 0))]:
        odd = np.flatnonzero(values != values[first][where])
        if len(odd):
            raise InputError(f"The nodes of a group share one {name}, but those of group {group[odd[0]]} differ.")
    return numbers, couplings


def _meetings_by_chance(mixture: Mixture, pair: Integers) -> float:
    """The chance that two nodes would meet, were they independent given the theme and any given size."""
    if mixture.sizes is None:
        return float(mixture.theme_scales @ mixture.kernels.chances().total[:, pair].prod(axis=1))
    nothing_given = mixture.condition([])
    total = 0.0
    for size in np.flatnonzero(mixture.sizes).tolist():
        chances = mixture.of_size(nothing_given, size)
        joint = mixture.theme_inclusions(nothing_given._replace(chances=chances))
        marginals = joint / np.maximum(mixture.weights, 1e-300)[:, None]
        # An edge of this size holds only so many pairs, which all the products together must fill.
        filling = size * (size - 1) / np.maximum(size**2 - np.sum(marginals**2, axis=1), 1e-9)
        total += mixture.sizes[size] * mixture.weights @ (marginals[:, pair].prod(axis=1) * np.minimum(filling, 1))
    return float(total)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GroupDistribution:
    """The distribution of one edge under groups and themes, at fixed parameters.

    An edge picks a theme, and is then a draw from that theme's determinantal point process. The arguments are kept as
    read-only attributes of the same names.

    Parameters
    ----------
    group
        An integer a node, or -1 for none. The nodes of a group are substitutes: they stand in for one another.
    strength
        How firmly each node belongs to its group, zero or more. It is ignored for a node in none.
    alpha
        Each node's popularity in each theme, as (theme, node).
    weights
        The themes' probabilities.
    nodes
        The labels. By default, those of the first pandas or xarray argument, or else `0..n-1`. Such arguments are
        matched by name.
    nonempty
        Condition each theme on the edge having at least one node.
    sizes
        P(size = k) for k = 0, 1, ... Each theme is then conditioned on the size.
    family, coupling
        For each node, its group's family (or -1 for none) and how firmly the group belongs to it, from 0 to 1. Two
        nodes in different groups of a family have `sqrt(coupling[i] coupling[j])` times the entry of L that they would
        have in one group. Give both or neither.

    Notes
    -----
    Without `nonempty` or `sizes`, `P(e) = sum_k weights[k] det (L_k)_e / det(I + L_k)`. With `s_g` the summed strength
    of the edge's nodes in group g, and `c_g` that group's coupling::

        det (L_k)_e = prod_{i in e} alpha[k, i] * prod_families F
        F = prod_g (1 + (1 - c_g) s_g) * (1 + sum_g c_g s_g / (1 + (1 - c_g) s_g))

    For a group in no family, F is `1 + s_g`.

    References
    ----------
    Kulesza and Taskar (2012). Determinantal point processes for machine learning. Foundations and Trends in Machine
    Learning 5.

    Examples
    --------
    >>> import diph_bayes as db
    >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
    >>> p
    GroupDistribution(3 nodes, 1 group, 1 theme)

    Tea and coffee meet less often than they would if they were independent.

    >>> round(p.inclusion(["tea", "coffee"]), 3), round(p.inclusion(["tea"]) * p.inclusion(["coffee"]), 3)
    (0.259, 0.309)
    """

    group: Integers
    strength: Array
    alpha: Array
    weights: Array
    nodes: tuple[Label, ...]
    nonempty: bool
    sizes: Array | None
    family: Integers
    coupling: Array
    _mixture: Mixture

    def __init__(
        self,
        group: ArrayLike,
        strength: ArrayLike,
        alpha: ArrayLike,
        weights: ArrayLike,
        nodes: Iterable[Label] | None = None,
        nonempty: bool = False,
        sizes: ArrayLike | None = None,
        *,
        family: ArrayLike | None = None,
        coupling: ArrayLike | None = None,
    ) -> None:
        by_node = {"group": group, "strength": strength, "alpha": alpha, "family": family, "coupling": coupling}
        nodes, ordered = by_name(nodes, **{name: (values, -1) for name, values in by_node.items()})
        themes = labels_on(alpha, -2)
        if themes and len(set(themes)) == len(themes):
            [weights] = by_name(themes, weights=(weights, -1))[1]
        group, strength, alpha, family, coupling = ordered
        group = cluster_numbers(group, "group")
        strength = checks.non_negative(strength, "strength", 1)
        alpha = checks.non_negative(alpha, "alpha")
        weights = _law(weights, "weights")
        labels = tuple(range(len(group)) if nodes is None else index_labels(nodes))
        for name, length in [("strength", len(strength)), ("nodes", len(labels))]:
            if length != len(group):
                raise InputError(f"group has length {len(group)}, but {name} has {length}; both need one a node.")
        if alpha.shape != (len(weights), len(group)):
            raise InputError(
                f"alpha must be (theme, node), {(len(weights), len(group))}, but its shape is {alpha.shape}."
            )
        sizes = None if sizes is None else _law(sizes, "sizes")
        law = None if sizes is None else _size_law(sizes, len(group), bool(nonempty))
        needed = bool(nonempty) if law is None else len(law) - 1
        reach = np.count_nonzero(alpha, axis=1)
        short = np.flatnonzero((reach < needed) & (weights > 0))
        if len(short):
            raise InputError(
                f"Theme {short[0]} has {reach[short[0]]} nodes of positive alpha, too few for a size of {needed:d}."
            )
        family, coupling = checked_families(group, family, coupling)
        kernels = Kernels(
            alpha.copy(), strength * (group >= 0), compact(group), compact(family), coupling * (family >= 0)
        )
        mixture = Mixture(kernels, weights, bool(nonempty), law)
        for array in (group, strength, alpha, weights, family, coupling, *([] if sizes is None else [sizes])):
            array.flags.writeable = False
        vars(self).update(group=group, strength=strength, alpha=alpha, weights=weights, nodes=labels)
        vars(self).update(nonempty=bool(nonempty), sizes=sizes, family=family, coupling=coupling, _mixture=mixture)

    def __reduce__(self) -> tuple[Any, ...]:
        build = partial(type(self), family=self.family, coupling=self.coupling)
        return build, (self.group, self.strength, self.alpha, self.weights, self.nodes, self.nonempty, self.sizes)

    def __repr__(self) -> str:
        n_groups = int(self._mixture.kernels.group.max()) + 1
        numbers = {"node": len(self.nodes), "group": n_groups, "theme": len(self.weights)}
        counts = ", ".join(counted(number, noun) for noun, number in numbers.items())
        if self.nonempty:
            counts += ", nonempty"
        if self.sizes is not None:
            counts += ", given sizes"
        return f"GroupDistribution({counts})"

    def logp(self, edges: Edges) -> Array:
        """The log-probability of each edge, log P(E = e).

        Parameters
        ----------
        edges
            A `Hypergraph`, or sets of node labels.

        Returns
        -------
        numpy.ndarray
            One value an edge, which is -inf if the edge is impossible.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> p.logp([["tea", "cake"], ["tea", "coffee"]]).round(2).tolist()
        [-1.91, -2.04]
        """
        packed, where = pack(as_hypergraph(edges, self.nodes))
        return self._mixture.logp(packed)[where]

    def marginals(self) -> Array:
        """Each node's probability of being in the edge, P(i in E).

        Returns
        -------
        numpy.ndarray
            One value a node, in the order of `nodes`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> p.marginals().round(3).tolist()
        [0.556, 0.556, 0.5]
        """
        return self._mixture.inclusions(self._mixture.condition([]))

    def inclusion(self, subset: Iterable[Label]) -> float:
        """The probability that the edge holds all of some nodes, P(subset in E).

        Parameters
        ----------
        subset
            The nodes' labels.

        Returns
        -------
        float
            The probability, whatever else the edge holds.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> round(p.inclusion(["tea", "cake"]), 3)
        0.278
        """
        return float(np.exp(self._mixture.condition(locate(subset, self._position)).log_probability))

    def avoidance(self, i: Label, j: Label) -> float:
        """The share of two nodes' chance meetings that repulsion prevents, as `substitutes` reports it.

        Parameters
        ----------
        i, j
            The labels of two different nodes.

        Returns
        -------
        float
            From 0, for nodes that share neither a group nor a family, to 1, for nodes that never meet.

        Notes
        -----
        Chance is reckoned within each theme, so nodes that merely belong to different themes have no avoidance.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> round(p.avoidance("tea", "coffee"), 3), p.avoidance("tea", "cake")
        (0.16, 0.0)
        """
        pair = np.array(locate_pair(i, j, self._position))
        kernels = self._mixture.kernels
        groups = kernels.group[pair]
        if groups.min() < 0 or np.ptp(kernels.nesting.family[groups]):
            return 0.0
        by_chance = _meetings_by_chance(self._mixture, pair)
        return max(1 - self.inclusion([i, j]) / by_chance, 0.0) if by_chance else 0.0

    def conditional_logp(self, edge: Iterable[Label], given: Iterable[Label]) -> float:
        """The log-probability of an edge of which a part is known, log P(E = edge | given in E).

        Parameters
        ----------
        edge
            The labels of the whole edge, so it is impossible unless it holds `given`.
        given
            The labels of the nodes that are known to be in it.

        Returns
        -------
        float
            The log-probability, or -inf if the edge is impossible.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> round(p.conditional_logp(["tea", "cake"], given=["tea"]), 2)
        -1.32
        >>> p.conditional_logp(["cake"], given=["tea"])
        -inf
        """
        members = locate(edge, self._position)
        known, condition = self._given(given)
        if not set(known) <= set(members):
            return -np.inf
        return float(self.logp([[self.nodes[i] for i in members]])[0] - condition.log_probability)

    def size_pmf(self) -> Array:
        """The distribution of the edge's size.

        Returns
        -------
        numpy.ndarray
            P(|E| = k) for k = 0..n, where n is the number of nodes.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> p.size_pmf().round(3).tolist()
        [0.074, 0.37, 0.426, 0.13]
        """
        return self._mixture.size_pmf()

    def sample(self, n: int, size: int | None = None, given: Iterable[Label] = (), seed: Seed = None) -> Hypergraph:
        """Draw independent edges, exactly.

        Parameters
        ----------
        n
            The number of edges.
        size
            Condition each edge on having this many nodes in all, the given ones included.
        given
            Condition each edge on holding these nodes.
        seed
            An integer or a NumPy `Generator`. By default the draws differ at every call.

        Returns
        -------
        Hypergraph
            The edges, over `nodes`.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> h = p.sample(4, size=2, given=["cake"], seed=0)
        >>> h.sizes().tolist()
        [2, 2, 2, 2]
        """
        n = checks.whole_number(n, "The number of edges", 0)
        known, condition = self._given(given)
        chances = condition.chances
        if size is not None:
            in_range = len(known) <= checks.whole_number(size, "size", 0) <= len(self.nodes)
            if in_range:
                chances = self._mixture.of_size(condition, size)
            if not in_range or not chances.any():
                beside = " with the given nodes" if known else ""
                raise InputError(f"No edge of size {size} is possible here{beside}.")
        owners, members = self._mixture.draw(condition, chances, n, checks.generator(seed))
        owners = np.r_[owners, np.repeat(np.arange(n), len(known))]
        members = np.r_[members, np.tile(np.array(known, int), n)]
        indptr = np.r_[0, np.cumsum(np.bincount(owners, minlength=n))]
        return Hypergraph.from_indices(
            indptr, np.sort(owners * len(self.nodes) + members) % len(self.nodes), self.nodes
        )

    def complete(self, given: Iterable[Label], top: int | None = 10) -> pd.DataFrame:
        """Rank the nodes that best complete a set.

        Parameters
        ----------
        given
            The labels of the nodes that are known to be in the edge.
        top
            How many nodes to list, or None for all but the given ones.

        Returns
        -------
        pandas.DataFrame
            A row a node, best first. The column `probability` is P(E = given + node | given in E), and `inclusion` is
            P(node in E | given in E). The order is by the first, and the second breaks ties.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> p.complete(["tea"]).round(3)
                probability  inclusion
        node
        cake          0.267      0.500
        coffee        0.233      0.467
        """
        known = locate(given, self._position)
        probability, inclusion = self.completion_arrays([self.nodes[i] for i in known])
        order = best_first(probability, inclusion, known, top)
        columns = {"probability": probability[order], "inclusion": inclusion[order]}
        return pd.DataFrame(columns, node_index(self.nodes[i] for i in order))

    def completion_arrays(self, given: Iterable[Label]) -> tuple[Array, Array]:
        """The two columns of `complete` for every node, unsorted.

        Parameters
        ----------
        given
            The labels of the nodes that are known to be in the edge.

        Returns
        -------
        probability, inclusion : numpy.ndarray
            P(E = given + node | given in E) and P(node in E | given in E), in the order of `nodes`. The given nodes get
            zeros.

        Examples
        --------
        >>> import diph_bayes as db
        >>> p = db.GroupDistribution([0, 0, -1], [3, 3, 0], [[0.5, 0.5, 1]], [1], nodes=["tea", "coffee", "cake"])
        >>> probability, inclusion = p.completion_arrays(["tea"])
        >>> inclusion.round(3).tolist()
        [0.0, 0.467, 0.5]
        """
        condition = self._given(given)[1]
        return self._mixture.last_node_chances(condition), self._mixture.inclusions(condition)

    @cached_property
    def _position(self) -> dict[Label, int]:
        return index_labels(self.nodes)

    def _given(self, given: Iterable[Label]) -> tuple[list[int], Condition]:
        known = locate(given, self._position)
        condition = self._mixture.condition(known)
        if condition.log_probability == -np.inf:
            raise InputError(f"The nodes {[self.nodes[i] for i in known]} have probability zero of being together.")
        return known, condition
