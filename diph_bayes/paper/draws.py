"""The draws of DiPH: into a `DataTree`, and out of one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.data.labels import Label
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array, Integers
from diph_bayes.numerics.packing import pack
from diph_bayes.paper.fit import Fit, Result
from diph_bayes.paper.frames import align_posterior
from diph_bayes.paper.law.alignment import align_chain
from diph_bayes.paper.law.constraints import UNIT_TOLERANCE
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.ensemble import Ensemble
from diph_bayes.paper.law.likelihood import edge_log_probabilities
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.narrow_sizes import narrow_sizes
from diph_bayes.paper.pairs import Avoidances
from diph_bayes.paper.problem import Problem
from diph_bayes.results.draws import Completions, Draws
from diph_bayes.results.record import Record
from diph_bayes.results.stored_edges import ALL_NODES, POSITION
from diph_bayes.results.strata import Strata
from diph_bayes.results.summaries import summarise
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

DIMS = {"V": ("node", "axis"), "alpha": ("node",), "inclusion": ("node",), "pole": ("axis",)}
DIMS |= {"scale": ("node",), "log_scale": ("node",)}
# Ranking conditions every draw on every held-out set, and needs only the order of the means, so it takes few draws.
DRAWS_FOR_RANKS = 30
# Enough for the ends of an interval, and for an ESS to judge a pair by. Each holds n x d numbers in memory.
DRAWS_FOR_PAIRS = 400
# A draw's error in a pair's meetings is no larger than the data's own, so this many add 2% to the variance at most.
DRAWS_FOR_INCLUSIONS = 50


def to_datatree(
    problem: Problem, variables: dict[str, Any], statistics: dict[str, Any], record: Record, align: bool = True
) -> xr.DataTree:
    """Assemble draws (chain and draw first; or a DataArray) into a tree. `V` is aligned in place, if asked."""
    if not align:
        record = replace(record, aligned=False)
    else:
        poles = align_posterior(variables["V"], np.sqrt(problem.edges.degrees + 1))
        if poles is not None:
            variables = variables | {"pole": poles}
    return posterior_tree(problem.hypergraph, variables, statistics, record, DIMS, axis=np.arange(problem.d))


def is_regression_result(result: Any) -> bool:
    """Whether the library fitted it with `scale` or a formula."""
    if isinstance(result, Fit):
        return result.regression is not None
    record = Record.of(result) if isinstance(result, xr.DataTree) else None
    return record is not None and not is_users_model(result) and record.options.get("scale") is True


@dataclass(frozen=True, eq=False)
class DiphDraws(Draws):
    V: Array
    beta: Array
    alpha: Array
    size_spread: Array
    scale: Array | None = None
    inclusion: Array | None = None

    @classmethod
    def of(cls, idata: Result) -> DiphDraws:
        """For a result with one law. `diph_draws` takes a regression too."""
        draws = cls.at_reference(idata)
        options = draws.record.options
        if options.get("formula") and "at" not in options:
            raise InputError(
                f"This result has a law for each value of its covariates ({options['formula']}). Choose one with"
                " at_covariates(result, {...})."
            )
        return draws

    @classmethod
    def at_reference(cls, idata: Result) -> DiphDraws:
        """The parameters as the result states them, which for a regression is at one row of covariates."""
        if isinstance(idata, Fit):
            law = idata.distribution
            record = record_of(idata)
            record = replace(record, options=record.options | {"nonempty": law.nonempty}, converged=idata.converged)
            V, beta, alpha, spread = (np.array([x]) for x in (law.V, law.beta, law.alpha, law.size_spread))
            scale = None if law.scale is None else law.scale[None]
            strata = Strata.offering_all(idata.hypergraph)
            return cls(idata.hypergraph, record, 1, V, beta, alpha, spread, scale, strata=strata)
        made = Record.of(idata) if isinstance(idata, xr.DataTree) else None
        if made and made.model:
            raise InputError("This needs the positions of DiPH, which groups and themes do not have.")
        posterior = posterior_group(idata)
        record = record_of(idata)
        if record.question:
            raise InputError(record.question)
        hypergraph = stored_data(idata)
        V, beta, alpha = (end_to_end(posterior[name]) for name in ("V", "beta", "alpha"))
        spread = np.full(len(beta), float(record.size_spread))
        if "size_spread" in posterior:
            spread = end_to_end(posterior["size_spread"])
        elif record.size_spread is True:
            raise InputError("The posterior has no variable named size_spread, though it was estimated.")
        has_scale = "scale" in posterior and (is_users_model(idata) or is_regression_result(idata))
        scale = end_to_end(posterior["scale"]) if has_scale else None
        inclusion = end_to_end(posterior["inclusion"]) if "inclusion" in posterior else None
        strata = Strata.offering_all(hypergraph)
        draws = cls(
            hypergraph, record, posterior.sizes["chain"], V, beta, alpha, spread, scale, inclusion, strata=strata
        )
        draws._check_values()
        if POSITION not in data_group(idata).variables:
            draws._check_order(statistics_group(idata, posterior))
        return draws

    def _check_values(self) -> None:
        """Compiled code trusts these shapes."""
        shape = len(self), len(self.nodes)
        if (self.V.shape[:-1], self.alpha.shape, self.beta.ndim, self.size_spread.ndim) != (shape, shape, 1, 1):
            raise InputError("The posterior must have a row of V and an alpha for each chain, draw and node.")
        if not all(values.min() >= 0 and values.max() < np.inf for values in (self.beta, self.alpha, self.size_spread)):
            raise InputError("Some draws of beta, alpha or size_spread are negative, infinite or masked as NaN.")
        if not all(np.all(abs(np.linalg.norm(self.V[k], axis=1) - 1) < UNIT_TOLERANCE) for k in self.spaced(20)):
            raise InputError("The rows of V are not unit vectors, as after averaging draws or selecting axes.")

    def _check_order(self, statistics: xr.Dataset) -> None:
        """An early file lacks the nodes' positions, but only all nodes in their order give its log-likelihood."""
        if "loglik" in statistics:
            loglik = next(self.edge_logp(self.hypergraph, 1)).sum()
            if not np.isclose(loglik, statistics["loglik"].values.flat[0], rtol=1e-9, atol=1e-4):
                raise InputError(f"The nodes of this posterior were selected or reordered after the fit. {ALL_NODES}")

    @cached_property
    def aligned_V(self) -> Array:
        """The draws of V in one frame, so that they can be averaged or drawn."""
        if self.record.aligned is not False:
            return self.V
        V = self.V.copy()
        align_chain(V, self.V[0], np.ones((len(self.nodes), 1)), search=True)
        return V

    def __len__(self) -> int:
        return len(self.beta)

    def _scale(self, k: int) -> Array | None:
        return None if self.scale is None else self.scale[k]

    def distribution(self, k: int) -> EdgeDistribution:
        options = self.nonempty, self.size_spread[k], self._scale(k)
        return EdgeDistribution(self.V[k], self.beta[k], self.alpha[k], self.nodes, *options)

    def ensemble(self, k: int) -> Ensemble:
        return Ensemble.of(self.V[k], self.beta[k], self.alpha[k], self._scale(k))

    def narrow_sizes(self) -> str | None:
        return narrow_sizes(self.hypergraph, self.nonempty, lambda: [self.distribution(k) for k in self.spaced(8)])

    def offering(self, offered: np.ndarray) -> DiphDraws:
        """Without the nodes that some edges did not measure."""
        if offered.all():
            return self
        scale = np.ones(self.alpha.shape) if self.scale is None else self.scale
        return replace(self, alpha=self.alpha * offered, scale=scale * offered)

    def sample(
        self, k: int, n: int, size: int | None, given: Sequence[Label], rng: np.random.Generator
    ) -> list[tuple[Label, ...]]:
        return list(self.distribution(k).sample(n, size, given, rng))

    def replicate(self, k: int, like: Hypergraph, rng: np.random.Generator, same_sizes: bool = False) -> Hypergraph:
        return self.distribution(k).sample(like.n_edges, seed=rng)

    def edge_logp(self, edges: Edges, most: int | None = None) -> Iterator[Array]:
        data = as_hypergraph(edges, self.nodes)
        # The fit took every node as measured, so its own edges must be scored that way.
        strata = self.strata if data == self.hypergraph else self.strata.applied_to(data)
        offers, pattern = strata.patterns
        rows = [np.flatnonzero(pattern[strata.of_edge] == number) for number in range(len(offers))]
        packs = [pack(data.take(each) if len(offers) > 1 else data) for each in rows]
        for k in self.spaced(most):
            positions = self.ensemble(k).positions
            logp = np.empty(data.n_edges)
            for offered, each, (packed, where) in zip(offers, rows, packs):
                parameters = positions * offered[:, None], self.alpha[k] * offered, self.size_spread[k]
                logp[each] = edge_log_probabilities(*parameters, self.nonempty, packed)[where]
            yield logp

    def completions(
        self, sets: Sequence[Sequence[int]], most: int | None = None, strata: Strata | None = None
    ) -> Iterator[Completions]:
        affordable = 400 if self.size_spread.any() else max(200, 5_000_000 // len(self.nodes))
        for row, members in enumerate(sets):
            draws = self if strata is None else self.offering(strata.offered[strata.of_edge[row]])
            labels = [self.nodes[i] for i in members]
            arrays = [draws.distribution(k).completion_arrays(labels) for k in self.spaced(most or affordable)]
            yield Completions(*np.stack(arrays, axis=1))

    def completion_scores(self, sets: Sequence[Sequence[int]], strata: Strata) -> Iterator[Array]:
        ensembles = [self.ensemble(k) for k in self.spaced(DRAWS_FOR_RANKS)]
        for given in sets:
            chances = np.zeros(len(self.nodes))
            for ensemble in ensembles:
                rest = ensemble.given(given)[1]
                gains = rest.alpha + np.einsum("nd,nd->n", rest.positions, rest.positions)
                chances += gains / (gains.sum() or 1)
            yield chances

    def node_columns(self, positions: bool) -> dict[str, np.ndarray]:
        inclusion = self.inclusion
        if inclusion is None:
            inclusion = np.array([self.distribution(k).marginals() for k in range(len(self))])
        columns = summarise("inclusion", inclusion, 0.9) | summarise("alpha", self.alpha, 0.9)
        if positions:
            mean = normalise_rows(self.aligned_V.mean(axis=0))
            columns |= {f"V{axis}": column for axis, column in enumerate(mean.T)}
            if len(self) > 1:
                angles = np.arccos(np.minimum(abs(np.einsum("knd,nd->kn", self.aligned_V, mean)), 1))
                columns["angle_sd"] = np.degrees(np.sqrt(np.mean(angles**2, axis=0)))
        return columns

    def pair_inclusions(self, nodes: Integers) -> Array:
        chosen = self.spaced(DRAWS_FOR_INCLUSIONS)
        total = np.zeros((len(nodes), len(nodes)))
        for k in chosen:
            ensemble = self.ensemble(k)
            total += ensemble.pair_marginals(nodes, *ensemble.scale_mixture(self.size_spread[k], self.nonempty, 1))
        return total / len(chosen)

    def _avoidances(self) -> Avoidances:
        chosen = self.spaced(DRAWS_FOR_PAIRS)
        return Avoidances(self, [self.ensemble(k) for k in chosen], self.V[chosen])

    def closest(self, rows: Integers, top: int, level: float) -> pd.DataFrame:
        return self._avoidances().closest(rows, top, level)

    def ranked_pairs(self, top: int | None, level: float) -> pd.DataFrame:
        return self._avoidances().ranked_pairs(top, level)
