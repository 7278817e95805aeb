"""Simulated data sets that travel with a result, where no one law describes all its edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph, as_hypergraph
from diph_bayes.results.stored_edges import edges_dataset, edges_from
from diph_bayes.results.tree import DATA_GROUP

REPLICATES_GROUP = "diph_replicates"


def replicates_dataset(replicates: Sequence[Hypergraph]) -> xr.Dataset:
    """They are stored end to end, as one long list of edges."""
    indptr = np.concatenate([[0], *(each.sizes() for each in replicates)]).cumsum()
    members = np.concatenate([each.indices for each in replicates])
    return edges_dataset(Hypergraph.from_indices(indptr, members, replicates[0].nodes))


def has_replicates(result: Any) -> bool:
    return isinstance(result, xr.DataTree) and REPLICATES_GROUP in result.children


def stored_replicates(idata: Any) -> tuple[Hypergraph, list[Hypergraph]]:
    """The data, and its counterparts edge for edge."""
    data = edges_from(idata[DATA_GROUP])
    simulated = as_hypergraph(edges_from(idata[REPLICATES_GROUP]), data.nodes)
    return data, [simulated.take(rows) for rows in np.arange(simulated.n_edges).reshape(-1, data.n_edges)]
