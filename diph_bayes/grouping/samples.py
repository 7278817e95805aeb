"""The draws of groups and themes as arrays: into a `DataTree`, and out of one. `GroupDraws` adds the questions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.data.labels import index_labels, locate, plain
from diph_bayes.errors import InputError
from diph_bayes.grouping.apart import kept_apart_by_calendar, linked_parts
from diph_bayes.grouping.law.kernels import Kernels
from diph_bayes.grouping.law.mixture import Mixture
from diph_bayes.grouping.law.pooled import Law, PooledLaw, own_nodes
from diph_bayes.grouping.law.stratified import StratifiedLaw
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sizes import size_laws
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.results.draws import Draws
from diph_bayes.results.pooled_alpha import POOLED_DIMS, Pools, is_pooled
from diph_bayes.results.record import Record
from diph_bayes.results.seasons import Seasons
from diph_bayes.results.stored_edges import STRATA, edges_dataset, edges_from
from diph_bayes.results.strata import Strata
from diph_bayes.results.tree import (
    data_group,
    end_to_end,
    is_users_model,
    posterior_group,
    posterior_tree,
    record_of,
    statistics_group,
    stored_data,
)

MODEL = "groups"
_COUNTED = "edge_counted"
_SEASONS = "period_cut", "node_began", "node_ended"
_NEEDED = {
    "inclusion": ("node",),
    "group": ("node",),
    "strength": ("node",),
    "alpha": ("theme", "node"),
    "weights": ("theme",),
}
_SCALARS = "theme_concentration", "log_strength_mu", "log_strength_sigma"
DIMS = _NEEDED | {"family": ("node",), "coupling": ("node",), "stratum_weights": ("stratum", "theme")} | POOLED_DIMS


def is_grouped(result: Any) -> bool:
    """Whether a result is of groups and themes."""
    if not isinstance(result, xr.DataTree):
        return False
    record = Record.of(result)
    return record is not None and record.model == MODEL


def found_its_groups(idata: xr.DataTree) -> bool:
    """False for a user's own model, whose groups were given: the library neither sampled it nor can refit it."""
    return is_grouped(idata) and not is_users_model(idata)


def has_short_chains(record: Record) -> bool:
    return record.run is not None and bool(record.run["plan"]["short"])


def to_datatree(problem: GroupProblem, columns: dict[str, np.ndarray], record: Record) -> xr.DataTree:
    variables = {name: values for name, values in columns.items() if name != "loglik"}
    strata = problem.strata
    coords = {"theme": np.arange(columns["weights"].shape[-1])}
    if len(strata) > 1:
        coords["stratum"] = np.array(_stored_names(problem.hypergraph, strata), object)
    all_sets, counted = problem.thinned_from or (problem.hypergraph, None)
    tree = posterior_tree(all_sets, variables, {"loglik": columns["loglik"]}, record, DIMS, **coords)
    extra: dict[str, Any] = {}
    if problem.size_law is not None:
        extra["size_pmf"] = "size", problem.size_law
    if counted is not None:
        extra[_COUNTED] = "edge", counted.astype(np.int8)
    if strata.seasons is not None:
        extra |= dict(zip(_SEASONS, zip(("cut", "node", "node"), strata.seasons)))
    if len(strata) > 1 or strata.seasons is not None:
        # These strata are those of the stored data only if there are no periods, and no set was left out.
        dim = STRATA if strata.seasons is None and counted is None else "fitted_stratum"
        extra["offered"] = (dim, "node"), strata.offered.astype(np.int8)
    tree["constant_data"].update(xr.Dataset(extra).data_vars)
    return tree


def counted_positions(idata: xr.DataTree) -> Integers:
    """Where the edges that were fitted stand among all the sets."""
    data = data_group(idata).to_dataset()
    return np.flatnonzero(data[_COUNTED].values) if _COUNTED in data else np.arange(stored_data(idata).n_edges)


def drawn_columns(idata: xr.DataTree) -> dict[str, np.ndarray]:
    """What `to_datatree` was given."""
    posterior = posterior_group(idata, _NEEDED)
    statistics = statistics_group(idata, posterior)
    if "loglik" not in statistics:
        raise InputError("This result lacks the sample_stats that sample_groups stores with its draws.")
    names = [str(name) for name in posterior.data_vars if name in DIMS or name in _SCALARS]
    columns = {name: posterior[name].transpose("chain", "draw", *DIMS.get(name, ())).values for name in names}
    return columns | {"loglik": statistics["loglik"].values}


def _stored_names(data: Hypergraph, strata: Strata) -> list[str]:
    """As the labels will be read back, which for a few types is not as they were given."""
    examples = edges_from(edges_dataset(data.take(np.unique(strata.of_edge, return_index=True)[1])))
    return replace(strata, labels=examples.strata or strata.labels).names()


def _stored_sizes(data: xr.Dataset, n_nodes: int) -> Array:
    sizes = np.array(data.get("size_pmf", np.zeros(0)))
    if not np.isclose(sizes.sum(), 1) or len(sizes) > n_nodes + 1:
        raise InputError("This posterior was fitted with given sizes, but constant_data lacks its whole size_pmf.")
    return sizes


def _stored_strata(data: xr.Dataset, hypergraph: Hypergraph, posterior: xr.Dataset) -> Strata:
    if "offered" not in data:
        return Strata.single(hypergraph)
    position = index_labels(map(plain, data["node"].values))
    order = locate(hypergraph.nodes, position)
    seasons = None
    if _SEASONS[0] in data:
        cuts, began, ended = (data[name].values for name in _SEASONS)
        seasons = Seasons(cuts, began[order], ended[order])
    strata = Strata.given(hypergraph, data["offered"].transpose(..., "node").values[:, order], seasons)
    stored = np.atleast_1d(posterior["stratum"]).tolist() if "stratum_weights" in posterior else []
    if len(strata) > 1 and stored != strata.names():
        raise InputError("This posterior holds a selection of its strata, but the model needs them all.")
    return strata


def _take_pools(arrays: dict[str, np.ndarray]) -> Pools:
    arrays["alpha"], *parts = map(arrays.pop, POOLED_DIMS)
    pools = Pools(*parts)
    n_own = arrays["alpha"].shape[2]
    own = own_nodes(pools.of_node[0])
    if len(own) != n_own or (-1 - pools.of_node[:, own] != np.arange(n_own)).any():
        raise InputError("The posterior's node_pool does not name each column of own_alpha once.")
    if pools.of_node.max() >= pools.rate.shape[1] or np.count_nonzero(pools.of_node < 0) != n_own * len(pools.rate):
        raise InputError("The posterior's node_pool names a pool that pool_rate lacks.")
    if max(arrays["group"].max(), arrays["family"].max()) >= n_own or (arrays["group"] >= 0)[pools.of_node >= 0].any():
        raise InputError("The posterior's groups must be among the nodes that are not pooled.")
    return pools


@dataclass(frozen=True, eq=False)
class GroupSamples(Draws):
    """`weights` is the themes' mix over all the data, and `stratum_weights` (draw, stratum, theme) each stratum's.

    If there are `pools`, `alpha` is of the `own` nodes alone.
    """

    fits_strata = True
    inclusion: np.ndarray
    group: np.ndarray
    strength: np.ndarray
    alpha: np.ndarray
    weights: Array
    family: np.ndarray
    coupling: np.ndarray
    stratum_weights: np.ndarray
    sizes: Array | None
    pools: Pools | None
    # `group` and `family` part the nodes that were never on offer together, or only sell at different times. The
    # law needs them unparted.
    as_drawn: tuple[np.ndarray, np.ndarray]
    # `hypergraph` lacks the sets that only repeat a customer's habit.
    all_sets: Hypergraph

    @classmethod
    def of(cls, idata: Any) -> Self:
        if not is_grouped(idata):
            raise InputError("Expected the whole DataTree that sample_groups returns (or diph groups saves).")
        if question := record_of(idata).question:
            raise InputError(question)
        needed = [*_NEEDED, "family", "coupling"] if record_of(idata).options.get("families") else [*_NEEDED]
        posterior = posterior_group(idata, needed)
        record = record_of(idata)
        all_sets = stored_data(idata)
        if "theme" not in posterior.dims or not np.allclose(posterior["weights"].values.sum(axis=-1), 1):
            raise InputError("This posterior holds a selection of its themes, but the model needs them all.")
        data = data_group(idata).to_dataset()
        hypergraph = all_sets.take(data[_COUNTED].values > 0) if _COUNTED in data else all_sets
        unused = () if is_pooled(posterior) else POOLED_DIMS
        present = {name: dims for name, dims in DIMS.items() if name in posterior and name not in unused}
        strata = _stored_strata(data, hypergraph, posterior)
        if any(set(posterior[name].dims) != {"chain", "draw", *dims} for name, dims in present.items()):
            raise InputError("The posterior's variables do not have the dimensions that sample_groups gave them.")
        arrays = {name: end_to_end(posterior[name].transpose("chain", "draw", *dims)) for name, dims in present.items()}
        arrays = _without_families(arrays["group"].shape) | {"stratum_weights": arrays["weights"][:, None]} | arrays
        for name in ("group", "family"):
            if arrays[name].dtype.kind != "i" or arrays[name].min() < -1 or arrays[name].max() >= hypergraph.n_nodes:
                raise InputError(
                    f"The posterior's {name} must hold whole numbers, from -1 to below the number of nodes."
                )
        sizes = _stored_sizes(data, hypergraph.n_nodes) if record.options["given_size"] else None
        pools = _take_pools(arrays) if is_pooled(posterior) else None
        own = np.arange(hypergraph.n_nodes) if pools is None else own_nodes(pools.of_node[0])
        by_calendar = kept_apart_by_calendar(arrays["group"], arrays["family"], hypergraph, strata)
        others: dict[str, Any] = {
            name: linked_parts(arrays[name], strata, own, by_calendar) for name in ("group", "family")
        }
        others["as_drawn"] = arrays["group"], arrays["family"]
        others |= {"all_sets": all_sets, "sizes": sizes, "pools": pools}
        others = {**arrays, **others}
        return cls(hypergraph, record, posterior.sizes["chain"], **others, strata=strata)

    @classmethod
    def independent(cls, odds: Array, like: Draws, sizes: Array | None) -> Self:
        """Independent nodes as one draw, with the data and options of a result."""
        shape = 1, len(odds)
        arrays: dict[str, Any] = {**_without_families(shape)}
        arrays |= {"group": arrays["family"], "strength": np.zeros(shape), "alpha": odds[None, None]}
        arrays |= {"weights": np.ones((1, 1)), "stratum_weights": np.ones((1, len(like.strata), 1))}
        arrays |= {"inclusion": np.full(shape, np.nan), "sizes": sizes, "pools": None}
        arrays |= {"as_drawn": (arrays["group"], arrays["family"]), "all_sets": like.hypergraph}
        return cls(like.hypergraph, like.record, 1, **arrays, strata=like.strata)

    def __len__(self) -> int:
        return len(self.group)

    @cached_property
    def own(self) -> Integers:
        """The nodes that are not pooled, in the order of `alpha`."""
        return np.arange(len(self.nodes)) if self.pools is None else own_nodes(self.pools.of_node[0])

    @cached_property
    def size_laws(self) -> Array | None:
        return size_laws(self.sizes, self.hypergraph, self.strata, self.nonempty)

    def law(self, k: int) -> StratifiedLaw:
        group, family = (labels[k, self.own].astype(np.int64) for labels in self.as_drawn)
        strength, coupling = (values[k, self.own].astype(np.float64) for values in (self.strength, self.coupling))
        alpha = self.alpha[k].astype(np.float64, order="C")
        grouped = group >= 0
        kernels = Kernels(alpha, strength * grouped, group, np.where(grouped, family, -1), coupling)
        own = Mixture(kernels, self.weights[k], self.nonempty, self.sizes)
        full = Law(own) if self.pools is None else PooledLaw(own, self.pools.at(k))
        return StratifiedLaw.of(full, self.strata, self.stratum_weights[k], self.size_laws)

    @cached_property
    def kin(self) -> np.ndarray:
        """(draw, node): one number for all who repel each other, in a group or a family; -1 for a lone node."""
        return kin_of(self.group, self.family)


def kin_of(group: np.ndarray, family: np.ndarray) -> np.ndarray:
    return np.where(group < 0, -1, np.where(family >= 0, 2 * family + 1, 2 * group))


def _without_families(shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {"family": np.broadcast_to(np.int32(-1), shape), "coupling": np.broadcast_to(np.float32(0), shape)}
