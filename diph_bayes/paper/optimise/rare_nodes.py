"""Whether unseen or very rare nodes are what holds beta down.

Every node has `L_ii >= beta`, so strong repulsion makes even a node with alpha = 0 about as frequent as one edge in n.
A much rarer node is cheapest to fit by giving up the repulsion of all the others, or by spending an axis on a pole, at
which beta runs to infinity instead.

They are blamed if a search without them moves beta by a factor of two, and clearly adds to the lead over independence.
On data too large for that search, they are only named as a possible cause.
"""

import numpy as np
from scipy.special import kl_div

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.independent import independent_optimum
from diph_bayes.paper.optimise.search import search, search_budget
from diph_bayes.paper.problem import Problem
from diph_bayes.results.record import BetaCap

# A node is rare if it is in under this share of one edge in n, and so well below what strong repulsion allows.
_RARE_SHARE = 0.3
# The nominal seconds of a gradient from which a second search costs too much for the sake of a warning.
_DEAREST_GRADIENT = 5e-3
# The record names only the rarest nodes, to stay short.
_MOST_NAMED = 10


def rare_nodes(problem: Problem) -> np.ndarray:
    return np.asarray(problem.edges.degrees < _RARE_SHARE * (problem.n_edges / problem.n_nodes))


def _on_nodes(problem: Problem, kept: np.ndarray) -> Problem:
    incidence = problem.hypergraph.incidence()[:, np.flatnonzero(kept)]
    data = Hypergraph.from_indices(incidence.indptr, incidence.indices, range(incidence.shape[1]))
    data = data.take(data.sizes() >= problem.nonempty)
    return Problem.of(data, problem.d, problem.nonempty, problem.options["size_spread"])


def beta_cap(likelihood: Likelihood, beta: float, gain: float) -> BetaCap | None:
    """Search again without the rare nodes, if they could matter. `gain` is the lead of the fit over independence."""
    problem = likelihood.problem
    degrees = likelihood.edges.degrees
    floor = problem.n_edges / problem.n_nodes
    rare = rare_nodes(problem)
    n_kept = int(np.sum(~rare))
    # Positions fitted to noise alone gain up to about a nat a parameter, of which `gain` may already hold its share.
    needed = max(1.1 * gain + 10, 1.5 * (n_kept * (problem.d - 1) + 1) + 5)
    at_stake = kl_div(degrees[rare], problem.d * floor).sum()
    if not rare.any() or n_kept <= problem.d or gain + at_stake < needed:
        return None
    freed = None
    if likelihood.cost < _DEAREST_GRADIENT:
        rest = Likelihood(_on_nodes(problem, ~rare))
        independent = independent_optimum(rest.problem)
        found = search(rest, independent, np.random.default_rng(0), search_budget(rest) / 8)
        if found.value - independent.value < needed or beta / 2 < found.point.beta < 2 * beta:
            return None
        freed = float(found.point.beta)
    rarest = np.argsort(degrees, kind="stable")[: min(int(rare.sum()), _MOST_NAMED)]
    names = [str(problem.hypergraph.nodes[i]) for i in rarest]
    return BetaCap(names, int(rare.sum()), int(degrees[rare].max()) + 1, freed)
