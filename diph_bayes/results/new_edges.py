"""Edges that a user brings to a result, matched to its nodes and strata."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from diph_bayes.data.hypergraph import Edges, Hypergraph, as_hypergraph
from diph_bayes.data.labels import listing
from diph_bayes.errors import DataWarning, InputError
from diph_bayes.results.draws import Draws


def known_edges(draws: Draws, edges: Edges, unknown: str | None = None) -> Hypergraph:
    """Over the result's nodes. `unknown` says what becomes of others; None if the caller offers no choice."""
    if unknown not in (None, "raise", "drop"):
        raise InputError(f"unknown must be 'raise' or 'drop', not {unknown!r}.")
    edges = list(edges) if isinstance(edges, Iterator) else edges
    if unknown != "drop":
        with suppress(InputError):  # the error is given below
            edges = as_hypergraph(edges, draws.nodes)
    data = as_hypergraph(edges, None if unknown else draws.nodes)
    known = set(draws.nodes)
    new = [label for label, count in zip(data.nodes, data.degrees()) if count and label not in known]
    if new and unknown == "drop":
        cause = f"The fit never saw {len(new):,} of the held-out nodes: {listing(new)}."
        warnings.warn(f"{cause} They were left out of their sets.", DataWarning, stacklevel=3)
        data = _only(data, np.array([label in known for label in data.nodes]))
    try:
        data = as_hypergraph(data, draws.nodes)
    except InputError as error:
        raise InputError(f"{error} To use the rest of each set, pass unknown='drop'.") from None
    _warn_of_new_strata(draws, data)
    return data


def _only(data: Hypergraph, kept: np.ndarray) -> Hypergraph:
    held = data.incidence()[:, np.flatnonzero(kept)]
    nodes = [label for label, wanted in zip(data.nodes, kept) if wanted]
    unmeasured = {stratum: set(labels) & set(nodes) for stratum, labels in data.unmeasured.items()}
    details: dict[str, Any] = {"customers": data.customers, "dates": data.dates}
    rest = Hypergraph.from_indices(held.indptr, held.indices, nodes)
    return Hypergraph(rest, nodes, data.strata, data.ids, unmeasured=unmeasured or None, **details)


def _warn_of_new_strata(draws: Draws, data: Hypergraph) -> None:
    if not draws.fits_strata or draws.hypergraph.strata is None:
        return
    new = [label for label in dict.fromkeys(data.strata or ()) if draws.strata.place_of(label) < 0]
    if new:
        warnings.warn(
            f"The fit has no stratum {listing(new)}, so those sets get the overall mix of themes. Its strata are"
            f" {listing(dict.fromkeys(draws.hypergraph.strata))}.",
            DataWarning,
            stacklevel=4,
        )
