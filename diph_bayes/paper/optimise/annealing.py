"""The global search's two moves: cooling the node-by-node sampler, and giving an axis to another group of nodes.

The first is simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983). Both only propose starts for a local optimiser,
whose result is kept if its likelihood is higher.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from diph_bayes.numerics.jit import Array, axes_of
from diph_bayes.paper.law.alignment import canonical
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.node_moves import NO_RESTRAINTS, NodePrior, sweep
from diph_bayes.paper.point import Point, empirical_odds, is_concentrated, rough_concentration
from diph_bayes.paper.problem import Problem
from diph_bayes.running.parallel import checkpoint

# Groups are sought among the commonest nodes: the work grows with the square of their number, and rare ones seldom
# meet.
_CANDIDATE_NODES = 400
# A group only seeds an axis, and annealing brings in the other nodes that belong there.
_LARGEST_GROUP = 8
# The loose prior centres alpha on about half of the odds, which leaves the other half to the positions.
_LOG_ALPHA_SHIFT = 0.7
# The least sds of log alpha in the loose prior and in the tight one, for data whose nodes are all about as frequent.
_LOOSE_ALPHA_SD = 1.5
_TIGHT_ALPHA_SD = 0.5

Group = NDArray[np.int64]


def anneal(
    likelihood: Likelihood, start: Point, temperatures: Array, rng: np.random.Generator, tight: bool = False
) -> Point:
    """One sweep at each temperature. A prior keeps the hot sweeps proper, and fades as they cool.

    A `tight` one holds alpha near its start, which leaves noise fewer ways to pass for structure.
    """
    problem = likelihood.problem
    odds = empirical_odds(likelihood.problem)
    V = np.ascontiguousarray(canonical(start.V))
    alpha = np.maximum(start.alpha, 1e-2 * odds)
    concentration = rough_concentration(V) if is_concentrated(V) else 0.0
    prior = NodePrior(
        concentration, float(np.log(odds).mean()) - _LOG_ALPHA_SHIFT, max(_LOOSE_ALPHA_SD, float(np.log(odds).std()))
    )
    if tight:
        prior = NodePrior(concentration, float(np.log(alpha).mean()), max(_TIGHT_ALPHA_SD, float(np.log(alpha).std())))
    fixed = float(start.spread), problem.nonempty, likelihood.edges, likelihood.memberships, prior
    # Around a pole, `sweep` itself gives the frequent nodes more tries.
    tries = 5 if concentration > 20 else 10
    for temperature in temperatures:
        checkpoint()
        sweep(axes_of(problem.d), rng, V, float(start.beta), alpha, *fixed, 1 / temperature, tries, NO_RESTRAINTS)
    return start._replace(V=V, alpha=alpha)


def substitute_groups(problem: Problem, count: int) -> list[Group]:
    """Groups of frequent nodes that occur together less than independence predicts, the most striking first."""
    nodes = np.argsort(-problem.edges.degrees, kind="stable")[:_CANDIDATE_NODES]
    incidence = problem.hypergraph.incidence()[:, nodes]
    observed = (incidence.T @ incidence).toarray()
    np.fill_diagonal(observed, 0)
    # Matching each node's number of partners, not of edges, allows for its edges being large or small.
    partners = observed.sum(axis=1) + 1e-9
    expected = np.outer(partners, partners) / partners.sum()
    evidence = np.sign(expected - observed) * (xlogy(observed, observed / expected) + expected - observed)
    np.fill_diagonal(evidence, 0)

    groups: list[Group] = []
    while len(groups) < count and evidence.max() > 0:
        members = list(np.unravel_index(np.argmax(evidence), evidence.shape))
        while len(members) < _LARGEST_GROUP:
            support = evidence[members].sum(axis=0)
            support[members] = 0
            if support.max() < 1 + len(members):
                break
            members.append(np.argmax(support))
        evidence[np.ix_(members, members)] = 0
        groups.append(nodes[members])
    return groups


def reseed(problem: Problem, point: Point, group: Group, rng: np.random.Generator) -> Point:
    """Clear one direction, and line the group up along it. Every node keeps about the same odds."""
    V = canonical(point.V)
    leverages = point.leverages()
    odds = point.alpha + leverages
    direction = rng.normal(size=problem.d)
    if is_concentrated(V):
        # Spare the directions of some strong nodes, each far from the one before, and clear what is left.
        rest = V * (np.arange(problem.d) > 0)
        direction[0] = 0
        for _ in range(problem.d - 2):
            strength = np.sum(rest**2, axis=1) ** 2 + 1e-300
            spared = normalise_rows(rest[rng.choice(len(V), p=strength / strength.sum())] + 1e-150)
            rest = rest - np.outer(rest @ spared, spared)
            direction = direction - (direction @ spared) * spared
    direction = normalise_rows(direction)
    along = V @ direction
    wanted = np.median(abs(along)) * rng.normal(size=len(V))
    wanted[group] = np.sqrt(np.minimum(4 * empirical_odds(problem)[group] / point.beta, 4))
    moved = point._replace(V=normalise_rows(V + np.outer(wanted - along, direction)))
    return moved._replace(alpha=np.maximum(odds - moved.leverages(), 0.1 * odds))
