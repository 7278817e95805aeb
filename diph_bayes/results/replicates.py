"""Simulated data sets that travel with a result, where no one law describes all its edges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.data.hypergraph import Hypergraph, as_hypergraph, joined
from diph_bayes.results.stored_edges import edges_dataset, edges_from
from diph_bayes.results.tree import data_group

REPLICATES_GROUP = "diph_replicates"


def replicates_dataset(replicates: Sequence[Hypergraph]) -> xr.Dataset:
    """They are stored end to end, as one long list of edges."""
    return edges_dataset(joined(replicates))


def has_replicates(result: Any) -> bool:
    return isinstance(result, xr.DataTree) and REPLICATES_GROUP in result.children


def stored_replicates(idata: Any) -> tuple[Hypergraph, list[Hypergraph]]:
    """The data, and its counterparts edge for edge."""
    data = edges_from(data_group(idata))
    simulated = as_hypergraph(edges_from(idata[REPLICATES_GROUP]), data.nodes)
    return data, [simulated.take(rows) for rows in np.arange(simulated.n_edges).reshape(-1, data.n_edges)]
