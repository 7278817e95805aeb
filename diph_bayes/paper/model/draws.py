"""Exact draws of edges from DiPH, as a PyTensor Op."""

import numpy as np

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.paper.law.contexts.sampling import draw_in_contexts
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.model.parameters import Parameters
from diph_bayes.symbolic.draws import DrawOp, draw_edges


@draw_edges.register
def _(member: Parameters, nonempty: bool, count: int, rng: np.random.Generator) -> Hypergraph:
    law = EdgeDistribution(member.V, member.beta, member.alpha, None, nonempty, member.size_spread, member.scale)
    if member.offset is None:
        return law.sample(count, seed=rng)
    return draw_in_contexts(law, member.offset, member.context, rng)


class DrawEdges(DrawOp):
    kind = Parameters
