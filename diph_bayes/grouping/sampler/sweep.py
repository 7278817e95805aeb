"""One sweep of a chain: the edges' themes, the popularities, their prior and the groups, in turn.

This is a systematic scan of Metropolis-within-Gibbs. Each edge's theme is a latent variable, drawn from its full
conditional as in any finite mixture (Diebolt and Robert 1994). That draw is exact but for single precision.

Conditioning on non-empty edges truncates the data. Where that would tie all the nodes together, the unseen empty edges
are imputed, by data augmentation (Tanner and Wong 1987). Their number is negative binomial, and summing it out gives
back the factor `1 / (1 - P(empty))` of each edge, so the posterior is unchanged.
"""

import numpy as np
from scipy.special import expit

from diph_bayes.errors import InputError
from diph_bayes.grouping.law.edge_pass import assign_themes
from diph_bayes.grouping.law.kernels import log_of
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.chain import Chain
from diph_bayes.grouping.sampler.groups import bound_nodes, nested_slots
from diph_bayes.grouping.sampler.hierarchy import Noise, draw_noise_law, redraw_normal_law, update_hierarchy
from diph_bayes.grouping.sampler.membership import update_memberships
from diph_bayes.grouping.sampler.normalisers.families import refresh
from diph_bayes.grouping.sampler.partners import likely_partners
from diph_bayes.grouping.sampler.popularity import update_popularity
from diph_bayes.grouping.sampler.regrouping import MOVES, regroup
from diph_bayes.grouping.sampler.schedule import EXACT, Schedule, Step
from diph_bayes.grouping.sampler.shifts import Mobility, mobility_of, settle
from diph_bayes.grouping.sampler.size_tree import rebuild
from diph_bayes.grouping.sampler.state import Cells, Laws, Neighbourhoods
from diph_bayes.numerics.jit import Array
from diph_bayes.running.parallel import checkpoint

# Bounds on the moves of whole groups in a sweep, so that few nodes do not waste them and many do not lack them.
_MOST_MOVES_A_NODE = 3
_MOST_NODES_A_MOVE = 50
# A node leads a move in proportion to this power of its frequency. At 1 rare nodes would hardly get a turn, and at 0
# most turns would go to those of which the data say least.
_LEADER_POWER = 0.75


def sweep(chain: Chain, problem: GroupProblem, schedule: Schedule) -> None:
    checkpoint()
    step = schedule.step(chain.sweeps)
    move_themes(chain, problem, step)
    move_hierarchy(chain, step)
    if step.finds_partners:
        find_partners(chain, problem)
    if step.moves_groups:
        _move_nodes_and_groups(chain, problem, step)
    chain.sweeps += 1


def move_themes(chain: Chain, problem: GroupProblem, step: Step = EXACT) -> None:
    """Each edge's theme, and then what depends on the data only through those."""
    cells = chain.cells
    rng = chain.rng
    layout = problem.layout
    pools = chain.pools
    tail = problem.tail
    log_dets = refresh_normalisers(chain)
    edges = layout.edges
    log_odds = cells.log_odds
    counts = cells.counts
    if pools and tail:  # each pool is one more node
        edges = pools.edges(problem, tail)
        log_odds = np.vstack([log_odds, np.log(pools.rate)])
        log_dets = log_dets + pools.volumes @ pools.rate
        counts = np.empty(log_odds.shape)
    bases = _log_bases(chain, problem, log_dets)
    if step.blind:
        log_odds = np.zeros_like(log_odds)
        bases = np.zeros_like(bases)
    by_kind = np.empty(bases.shape)
    themes = assign_themes(edges, layout.kind, log_odds, bases, rng.random(problem.hypergraph.n_edges), counts, by_kind)

    cells.totals[:] = problem.kinds_to_rows @ by_kind
    if problem.nonempty and not (problem.given_size or chain.norms.nonempty):
        # The bar on empty edges would tie every node to every pattern or pool, so the edges it kept out are drawn.
        held = cells.totals > 0
        occupied = np.maximum(-np.expm1(-log_dets), 1e-9)
        cells.totals[held] += rng.negative_binomial(cells.totals[held], occupied[held])
    cells.totals.sum(axis=0, out=cells.edges)
    chain.weights.update(problem.kinds_to_strata @ by_kind, chain.priors, step.learns_concentration, rng)
    if pools and tail:
        cells.counts[:], arrivals = np.split(counts, [len(cells.counts)])
        pools.update_rates(arrivals, cells.totals, chain.priors, rng)
        if step.moves_pooled_nodes:
            pools.update_nodes(tail, themes, cells.totals, chain.priors, rng)
    update_popularity(chain.norms, chain.tree, cells, chain.groups, _noise_law(chain, step), rng)


def move_hierarchy(chain: Chain, step: Step = EXACT) -> None:
    update_hierarchy(chain.hierarchy, chain.cells, chain.groups, _noise_law(chain, step), chain.priors, chain.rng)


def find_partners(chain: Chain, problem: GroupProblem) -> None:
    profiles = mobility(chain, problem).profiles
    chain.partners = likely_partners(problem.core.incidence(), chain.cells.counts, chain.cells.edges, profiles)


def _move_nodes_and_groups(chain: Chain, problem: GroupProblem, step: Step) -> None:
    _move_strength_law(chain)
    refresh_normalisers(chain)
    moving = mobility(chain, problem)
    n_nodes = problem.core.n_nodes
    n_moves = max(min(_MOST_MOVES_A_NODE * n_nodes, step.regroupings), n_nodes // _MOST_NODES_A_MOVE)
    move_nodes(chain, problem, moving, step)
    move_groups(chain, problem, moving, MOVES, n_moves, step)
    settle(moving, chain.hierarchy)


def move_nodes(chain: Chain, problem: GroupProblem, moving: Mobility, step: Step = EXACT) -> None:
    cells, near = _tempered_data(chain, problem, step)
    laws = _laws(chain, step)
    update_memberships(chain.norms, chain.tree, cells, chain.groups, moving, laws, near, chain.partners, chain.rng)


def move_groups(
    chain: Chain, problem: GroupProblem, moving: Mobility, shares: dict[str, float], count: int, step: Step = EXACT
) -> None:
    """`count` moves of whole groups, of the kinds in `shares`. A lone group's coupling follows its prior."""
    rng = chain.rng
    cells, near = _tempered_data(chain, problem, step)
    alone = ~nested_slots(chain.groups)
    chain.groups.coupling[alone] = expit(rng.normal(*chain.priors.logit_coupling, alone.sum()))
    chances = near.frequency**_LEADER_POWER, np.array([shares.get(name, 0.0) for name in MOVES])
    leaders, kinds = (rng.choice(len(each), count, p=each / each.sum()) for each in chances)
    laws = _laws(chain, step)
    regroup(chain.norms, chain.tree, cells, chain.groups, moving, laws, near, chain.partners, leaders, kinds, rng)


def _move_strength_law(chain: Chain) -> None:
    """Gibbs draws for the log-strengths' normal mixture: each one's component, then the usual one's mean and precision.

    A lone node's strength has no effect, so it is integrated out and then drawn from its prior.
    """
    rng = chain.rng
    priors = chain.priors
    strength = chain.groups.strength
    alone = ~bound_nodes(chain.groups)
    strict_mean, strict_sd = priors.strict_strength
    mean, precision = chain.strength_law
    logs = np.log(strength[~alone])
    log_odds = log_of(priors.strict_share / (1 - priors.strict_share) / strict_sd / precision**0.5)
    log_odds += (precision * (logs - mean) ** 2 - ((logs - strict_mean) / strict_sd) ** 2) / 2
    usual = logs[rng.random(len(logs)) >= expit(log_odds)]
    chain.strength_law = redraw_normal_law(usual, precision, priors.strength_mean, priors.strength_precision, rng)
    mean, precision = chain.strength_law
    strict = rng.random(alone.sum()) < priors.strict_share
    strength[alone] = rng.lognormal(np.where(strict, strict_mean, mean), np.where(strict, strict_sd, precision**-0.5))


def mobility(chain: Chain, problem: GroupProblem) -> Mobility:
    shares = chain.priors.family_share, chain.priors.group_share
    return mobility_of(chain.cells, chain.hierarchy, problem.near.frequency, shares)


def refresh_normalisers(chain: Chain) -> Array:
    """Work them out afresh. With sizes free, return `log det(I + L)` by pattern and theme."""
    norms = chain.norms
    if not len(norms.sizes):
        return refresh(norms, chain.cells, chain.groups)
    rebuild(chain.tree, chain.cells.odds, chain.groups)
    roots = chain.tree.products[1].reshape(-1, norms.offered.shape[1], len(chain.cells.edges))
    if not np.all(roots[norms.sizes, norms.pattern] > 1e-290):
        raise InputError(
            f"Sets of {norms.sizes.min():,} to {norms.sizes.max():,} items range too widely for their"
            " sizes to be given. Pass given_size=False (--no-given-size)."
        )
    return np.empty(0)


def _log_bases(chain: Chain, problem: GroupProblem, log_dets: Array) -> Array:
    """By kind of edge and theme: the log of the theme's weight over its normaliser."""
    layout = problem.layout
    if problem.given_size:
        kernels = chain.kernels()
        offers = (kernels.with_alpha(kernels.alpha * offered) for offered in problem.strata.patterns[0])
        by_size = np.array([each.log_size_sums(int(layout.sizes.max())) for each in offers])
        log_normalisers = by_size[layout.pattern, :, layout.sizes]
    elif problem.nonempty:
        log_normalisers = log_dets + np.log(np.maximum(-np.expm1(-log_dets), 1e-300))
    else:
        log_normalisers = log_dets
    return np.log(chain.weights.by_stratum)[layout.stratum] - log_normalisers[layout.row]


def _noise_law(chain: Chain, step: Step) -> Noise:
    priors = chain.priors if step.least_noise is None else chain.priors._replace(least_noise=step.least_noise)
    return draw_noise_law(chain.hierarchy, priors, chain.rng)


def _tempered_data(chain: Chain, problem: GroupProblem, step: Step) -> tuple[Cells, Neighbourhoods]:
    """The counts and the cells' prior precisions times `step.data_weight`, which is 1 after warm-up."""
    cells = chain.cells
    near = problem.near
    weight = step.data_weight
    if weight == 1:
        return cells, near
    weighed = {name: weight * getattr(cells, name) for name in ("counts", "totals", "edges", "precision")}
    return cells._replace(**weighed), near._replace(weights=weight * near.weights)


def _laws(chain: Chain, step: Step) -> Laws:
    priors = chain.priors
    mean, precision = chain.strength_law
    odds = np.array([*priors.grouping_odds(len(chain.groups.strength)), priors.single])
    founding, joining, nesting, single = log_of(odds)
    of_values = mean, precision**-0.5, priors.strict_share, *priors.strict_strength, *priors.logit_coupling
    of_structure = founding, joining, nesting + step.nesting_bonus, single - step.nesting_bonus, priors.balance
    return Laws._make(map(float, (*of_values, *of_structure)))
