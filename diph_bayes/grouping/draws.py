"""The draws of groups and themes: into a `DataTree`, and out of one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import batched, chain
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from diph_bayes.core.jit import Array
from diph_bayes.core.packing import pack
from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.errors import InputError
from diph_bayes.grouping.completion import complete_each, last_node_scores
from diph_bayes.grouping.distribution import GroupDistribution
from diph_bayes.grouping.mixture import Kernels, Mixture
from diph_bayes.results.draws import Completions, Draws
from diph_bayes.results.record import Record
from diph_bayes.results.tree import end_to_end, posterior_group, posterior_tree, record_of, stored_data

MODEL = "groups"
_DIMS = {
    "inclusion": ("node",),
    "group": ("node",),
    "strength": ("node",),
    "alpha": ("theme", "node"),
    "weights": ("theme",),
}
# How many (draw, theme, node) a quick answer may look at, and the numbers that a batch of answers may hold.
_QUICK_CELLS, _BATCH_NUMBERS = 2_500_000, 10_000_000
_FEWEST_DRAWS, _MOST_DRAWS = 24, 200


def is_grouped(result: Any) -> bool:
    """Whether a result is of groups and themes."""
    return isinstance(result, xr.DataTree) and (record := Record.of(result)) is not None and record.model == MODEL


def to_datatree(
    hypergraph: Hypergraph, columns: dict[str, np.ndarray], sizes: Array | None, record: Record
) -> xr.DataTree:
    variables = {name: values for name, values in columns.items() if name != "loglik"}
    themes = np.arange(columns["weights"].shape[-1])
    tree = posterior_tree(hypergraph, variables, {"loglik": columns["loglik"]}, record, _DIMS, theme=themes)
    if sizes is not None:
        tree["constant_data/size_pmf"] = xr.DataArray(sizes, dims="size")
    return tree


@dataclass(frozen=True, eq=False)
class GroupDraws(Draws):
    inclusion: np.ndarray
    group: np.ndarray
    strength: np.ndarray
    alpha: np.ndarray
    weights: Array
    sizes: Array | None

    @classmethod
    def of(cls, idata: Any) -> GroupDraws:
        if not is_grouped(idata):
            raise InputError("Expected the whole DataTree that sample_groups returns (or diph groups saves).")
        posterior, record, hypergraph = posterior_group(idata, _DIMS), record_of(idata), stored_data(idata)
        if "theme" not in posterior.dims or not np.allclose(posterior["weights"].values.sum(axis=-1), 1):
            raise InputError("This posterior holds a selection of its themes, but the model needs them all.")
        if any(set(posterior[name].dims) != {"chain", "draw", *dims} for name, dims in _DIMS.items()):
            raise InputError("The posterior's variables do not have the dimensions that sample_groups gave them.")
        arrays = {name: end_to_end(posterior[name].transpose("chain", "draw", *dims)) for name, dims in _DIMS.items()}
        group = arrays["group"]
        if group.dtype.kind != "i" or group.min() < -1 or group.max() >= hypergraph.n_nodes:
            raise InputError("The posterior's group must hold whole numbers, from -1 to below the number of nodes.")
        sizes = None
        if record.options["given_size"]:
            sizes = idata["constant_data"].to_dataset().get("size_pmf", np.zeros(0))
            if not np.isclose(sizes.sum(), 1) or len(sizes) > hypergraph.n_nodes + 1:
                raise InputError(
                    "This posterior was fitted with given sizes, but constant_data lacks its whole size_pmf."
                )
        return cls(
            hypergraph, record, posterior.sizes["chain"], **arrays, sizes=None if sizes is None else np.array(sizes)
        )

    @classmethod
    def single(cls, mixture: Mixture, like: GroupDraws) -> GroupDraws:
        """One fixed model as a draw, with the data and options of a posterior."""
        kernels = mixture.kernels
        arrays = (
            mixture.inclusions(mixture.condition([])),
            kernels.group,
            kernels.strength,
            kernels.alpha,
            mixture.weights,
        )
        return cls(like.hypergraph, like.record, 1, *(array[None] for array in arrays), mixture.sizes)  # type: ignore[call-arg, arg-type]

    def __len__(self) -> int:
        return len(self.group)

    def mixture(self, k: int) -> Mixture:
        group, alpha = self.group[k].astype(np.int64), self.alpha[k].astype(np.float64, order="C")
        kernels = Kernels(alpha, self.strength[k].astype(np.float64) * (group >= 0), group)
        return Mixture(kernels, self.weights[k], self.nonempty, self.sizes)

    def distribution(self, k: int) -> GroupDistribution:
        parameters = self.group[k], self.strength[k], self.alpha[k], self.weights[k]
        return GroupDistribution(*parameters, self.nodes, self.nonempty, self.sizes)

    def edge_logp(self, edges: Edges, most: int | None = None) -> Iterator[Array]:
        packed, where = pack(as_hypergraph(edges, self.nodes))
        for k in self.spaced(most):
            yield self.mixture(k).logp(packed)[where]

    def completions(self, members: Sequence[int], most: int | None = None) -> Completions:
        return next(self.completions_of_each([members], most))

    def completions_of_each(self, sets: Sequence[Sequence[int]], most: int | None = None) -> Iterator[Completions]:
        """A draw counts in proportion to its chance of holding the set, as the posterior predictive has it."""
        cells = self.alpha[0].size * (1 if self.sizes is None else 2 * len(self.sizes))
        chosen = self.spaced(most or int(np.clip(_QUICK_CELLS // cells, _FEWEST_DRAWS, _MOST_DRAWS)))
        for batch in batched(sets, max(1, _BATCH_NUMBERS // (len(chosen) * len(self.nodes)))):
            matrix, columns = self._matrix(batch), np.zeros((len(chosen), len(batch), 2, len(self.nodes)))
            log_chances = np.array([complete_each(self.mixture(k), matrix, out) for k, out in zip(chosen, columns)])
            for members, (probability, inclusion), logs in zip(batch, columns.transpose(1, 2, 0, 3), log_chances.T):
                if not logs.max() > -np.inf:
                    raise InputError(
                        f"The nodes {[self.nodes[i] for i in members]} have probability zero of being together."
                    )
                yield Completions(probability, inclusion, np.exp(logs - logs.max()))

    def completion_scores(self, sets: Sequence[Sequence[int]]) -> Iterator[Array]:
        chosen = self.spaced(int(np.clip(4 * _QUICK_CELLS // self.alpha[0].size, _FEWEST_DRAWS, _MOST_DRAWS)))
        for batch in batched(sets, max(1, _BATCH_NUMBERS // (4 * len(self.nodes)))):
            matrix, top = self._matrix(batch), np.full(len(batch), -1e300)
            total = np.zeros(matrix.shape)
            for k in chosen:
                logs, factors = last_node_scores(self.mixture(k), matrix)
                before, top = top, np.maximum(top, logs)
                total = total * np.exp(before - top)[:, None] + factors * np.exp(logs - top)[:, None]
            yield from total

    def _matrix(self, sets: Sequence[Sequence[int]]) -> csr_array:
        members, starts = np.fromiter(chain.from_iterable(sets), np.int64), np.cumsum([0, *map(len, sets)])
        return csr_array((np.ones(len(members)), members, starts), (len(sets), len(self.nodes)))
