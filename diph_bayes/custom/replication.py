"""Simulating data sets from the whole of a model: all its groups, components and contexts."""

from collections.abc import Iterator

import numpy as np
import pymc as pm
import xarray as xr

from diph_bayes.custom.graphs import at_draws, spaced_draws
from diph_bayes.data.hypergraph import Hypergraph, joined
from diph_bayes.symbolic.draws import draw_edges
from diph_bayes.symbolic.parts import Part

# As many as the predictive checks use.
_REPLICATES = 100
# The replicates are stored with the result, so large data gets fewer, to keep them to about this many entries.
_MOST_INCIDENCES = 10_000_000
# With fewer, a 90% band would have no replicate beyond its ends.
_FEWEST_REPLICATES = 20


def data_sets(parts: list[Part]) -> list[list[Part]]:
    """The parts that share each set of edges: one, or the components of a mixture."""
    found: dict[tuple[str, int], list[Part]] = {}
    for part in parts:
        found.setdefault((part.group, part.component if part.weight is None else -1), []).append(part)
    return list(found.values())


def all_edges(parts: list[Part]) -> Hypergraph:
    return joined([components[0].edges for components in data_sets(parts)])


def _draw(components: list[Part], values: Iterator[np.ndarray], rng: np.random.Generator) -> Hypergraph:
    edges = components[0].edges
    pieces = []
    laws = [part.as_measured for part in components]
    drawn = [law._replace(**{name: next(values) for name in law.given()}) for law in laws]
    source = np.zeros(edges.n_edges, dtype=int)
    if components[0].weight is not None:
        weights = np.stack([np.broadcast_to(next(values), edges.n_edges) for _ in components], axis=1)
        source = (weights.cumsum(axis=1)[:, :-1] < rng.random((edges.n_edges, 1))).sum(axis=1)
    for k, (part, member) in enumerate(zip(components, drawn)):
        if member.context is not None:
            member = member._replace(context=member.context[source == k])
        piece = draw_edges(member, part.nonempty, int(np.sum(source == k)), rng)
        pieces.append(Hypergraph.from_indices(piece.indptr, piece.indices, edges.nodes))
    return joined(pieces).take(np.argsort(np.argsort(source, kind="stable")))


def replicate(model: pm.Model, parts: list[Part], posterior: xr.Dataset, rng: np.random.Generator) -> list[Hypergraph]:
    """Counterparts of `all_edges(parts)`, edge for edge, from evenly spaced draws."""
    sets = data_sets(parts)
    outputs = []
    for components in sets:
        outputs += [x for part in components for x in part.as_measured.given().values()]
        outputs += [part.weight for part in components if part.weight is not None]
    evaluate = at_draws(model, outputs)(posterior)
    count = np.clip(_MOST_INCIDENCES // (len(all_edges(parts).indices) + 1), _FEWEST_REPLICATES, _REPLICATES)
    replicates = []
    for draw in spaced_draws(posterior, count):
        values = iter(evaluate(draw))
        replicates.append(joined([_draw(components, values, rng) for components in sets]))
    return replicates
