"""One Markov chain: the edges' themes, the popularities, their prior and the groups, in turn."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from diph_bayes.errors import InputError
from diph_bayes.grouping.categories import start_with
from diph_bayes.grouping.law.edge_pass import assign_themes
from diph_bayes.grouping.law.kernels import Kernels, log_of
from diph_bayes.grouping.priors import GroupPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.grouping.sampler.groups import bound_nodes, nested_slots, numbered
from diph_bayes.grouping.sampler.hierarchy import (
    FIRST_NOISE,
    Noise,
    draw_noise_law,
    first_hierarchy,
    redraw_normal_law,
    update_hierarchy,
)
from diph_bayes.grouping.sampler.membership import update_memberships
from diph_bayes.grouping.sampler.normalisers.families import refresh
from diph_bayes.grouping.sampler.normalisers.views import new_normalisers
from diph_bayes.grouping.sampler.partners import Partners, likely_partners
from diph_bayes.grouping.sampler.pools import PoolState
from diph_bayes.grouping.sampler.popularity import update_popularity
from diph_bayes.grouping.sampler.regrouping import MOVES, regroup
from diph_bayes.grouping.sampler.shifts import Mobility, mobility_of, settle
from diph_bayes.grouping.sampler.size_tree import new_size_tree, rebuild
from diph_bayes.grouping.sampler.state import Cells, Laws, Neighbourhoods
from diph_bayes.grouping.sampler.theme_weights import ThemeWeights
from diph_bayes.numerics.jit import Array
from diph_bayes.running.parallel import checkpoint

# Sweeps between updates of the groups. The edges' themes mix slowest, and change in every one.
GROUPS_EVERY = 10
# The groups begin to form after the first few sweeps, and are annealed for the next ones, or a quarter of the warm-up.
_HEAD_START = 8
ANNEALING_SWEEPS = 200
# Among this few nodes, spare themes mimic any group within a few sweeps. So the groups get a start on them instead.
_FEW_NODES = 100
_SWEEPS_WITHOUT_THEMES = 40
# The weight of the data in the moves of groups, as annealing begins and ends.
_FIRST_WEIGHT = 0.2
_LAST_WEIGHT = 1.6
# What the log-odds of a family gain meanwhile. A group of one node gains nothing.
_NESTING_BONUS = 4.0
_HURRIED_SHARE = 0.7
_HURRIED_NOISE = 0.4
_REGROUPINGS = 80
_REGROUPINGS_IN_ANNEALING = 120


class Chain:
    """All of a chain's state, so that any worker can carry it on.

    It starts with no groups but plain categories, and with themes that are nearly alike. Themes soon adapt to whatever
    groups there are, and then hold them in place. So the groups are annealed while the themes form: at first the data
    count for little, and a node can try each of its homes. Then, for as long again, they count extra and families are
    cheap, so that weak ties are tried before finer themes can soak up their repulsion.
    """

    def __init__(
        self, problem: GroupProblem, n_themes: int, priors: GroupPriors, tune: int, rng: np.random.Generator
    ) -> None:
        n_nodes = problem.core.n_nodes
        frequency = problem.near.frequency
        layout = problem.layout
        self.groups, levels = start_with(problem.categories, frequency, problem.hypergraph.n_edges, problem.given_size)
        shape = n_nodes, n_themes
        self.priors = priors
        self.rng = rng
        self.tune = tune
        self.sweeps = 0
        self.groups_first = 1 < n_nodes <= _FEW_NODES
        first = min(_SWEEPS_WITHOUT_THEMES if self.groups_first else _HEAD_START, tune // 8)
        self.annealing = range(first, first + min(ANNEALING_SWEEPS, tune // 4))
        self.annealed = self.annealing.stop + len(self.annealing)
        self.strength_law = priors.strength_mean[0], priors.strength_precision[0] / priors.strength_precision[1]
        self.hierarchy = first_hierarchy(priors, levels, n_themes, rng)
        offered = np.ascontiguousarray(problem.strata.patterns[0][:, problem.own].T, float)
        barred = problem.nonempty and not problem.given_size and offered.shape[1] == 1 and not problem.tail
        self.norms = new_normalisers(offered, n_themes, barred, layout.sizes, layout.pattern)
        self.tree = new_size_tree(offered, n_themes, layout.sizes)
        centre = self.hierarchy.loadings.T @ self.hierarchy.traits
        precision = 1 / FIRST_NOISE
        log_odds = centre + rng.standard_normal(shape) / np.sqrt(precision)
        tallies = np.zeros(shape), np.zeros((len(layout.pattern), n_themes)), np.zeros(n_themes)
        self.cells = Cells(log_odds, np.exp(log_odds), centre, np.full(shape, precision), *tallies)
        self.weights = ThemeWeights(len(problem.strata), n_themes)
        self.partners: Partners | None = None
        self.pools = PoolState(problem, problem.tail, n_themes, rng) if problem.tail else None

    @property
    def laws(self) -> Laws:
        priors = self.priors
        mean, precision = self.strength_law
        founding, joining, nesting, single = log_of(
            np.array([*priors.grouping_odds(len(self.groups.strength)), priors.single])
        )
        bonus = _NESTING_BONUS * (self.sweeps < self.annealed)
        of_values = mean, precision**-0.5, priors.strict_share, *priors.strict_strength, *priors.logit_coupling
        return Laws._make(map(float, (*of_values, founding, joining, nesting + bonus, single - bonus, priors.balance)))

    def sweep(self, problem: GroupProblem) -> None:
        checkpoint()
        first = self.annealing.start
        length = len(self.annealing)
        blind = self.groups_first and self.sweeps < first
        self.update_themes(problem, blind)
        self.update_hierarchy()
        if blind:
            if self.sweeps == 0:
                self.find_partners(problem)
            self.update_groups(problem)
        if problem.core.n_nodes > 1 and (done := self.sweeps - first) >= 0:
            if done in (0, length // 4, length // 2, length, 2 * self.tune // 3):
                self.find_partners(problem)
            if done < length:
                if done % 2 == 0:
                    start = 1.0 if self.groups_first else _FIRST_WEIGHT
                    weight = start + (_LAST_WEIGHT - start) * done / length
                    self.update_groups(problem, _REGROUPINGS_IN_ANNEALING, weight)
            elif self.sweeps % GROUPS_EVERY == 0:
                self.update_groups(problem, _REGROUPINGS, _LAST_WEIGHT if self.sweeps < self.annealed else 1.0)
        self.sweeps += 1

    def mobility(self, problem: GroupProblem) -> Mobility:
        shares = self.priors.family_share, self.priors.group_share
        return mobility_of(self.cells, self.hierarchy, problem.near.frequency, shares)

    def find_partners(self, problem: GroupProblem) -> None:
        incidence = problem.core.incidence()
        profiles = self.mobility(problem).profiles
        self.partners = likely_partners(incidence, self.cells.counts, self.cells.edges, profiles)

    def refresh(self) -> Array:
        """Work the normalisers out afresh. With sizes free, return `log det(I + L)` by pattern and theme."""
        if not len(self.norms.sizes):
            return refresh(self.norms, self.cells, self.groups)
        rebuild(self.tree, self.cells.odds, self.groups)
        roots = self.tree.products[1].reshape(-1, self.norms.offered.shape[1], len(self.cells.edges))
        if not np.all(roots[self.norms.sizes, self.norms.pattern] > 1e-290):
            raise InputError(
                f"Sets of {self.norms.sizes.min():,} to {self.norms.sizes.max():,} items range too widely for their"
                " sizes to be given. Pass given_size=False (--no-given-size)."
            )
        return np.empty(0)

    def _log_normalisers(self, problem: GroupProblem, log_dets: Array, kernels: Kernels | None) -> Array:
        """By row and theme."""
        if not problem.given_size:
            return log_dets + np.log(np.maximum(-np.expm1(-log_dets), 1e-300)) if problem.nonempty else log_dets
        kernels = kernels or self.kernels()
        *_, pattern, sizes = problem.layout
        offers = (kernels.with_alpha(kernels.alpha * offered) for offered in problem.strata.patterns[0])
        return np.array([each.log_size_sums(int(sizes.max())) for each in offers])[pattern, :, sizes]

    def log_bases(self, problem: GroupProblem, log_dets: Array, kernels: Kernels | None = None) -> Array:
        """By kind and theme. Given sizes need the `kernels`, by default the chain's, in place of `log_dets`."""
        layout = problem.layout
        log_normalisers = self._log_normalisers(problem, log_dets, kernels)
        return np.log(self.weights.by_stratum)[layout.stratum] - log_normalisers[layout.row]

    def update_themes(self, problem: GroupProblem, blind: bool = False) -> None:
        """If `blind`, edges go to themes at random, which keeps the themes alike."""
        cells = self.cells
        rng = self.rng
        layout = problem.layout
        log_dets = self.refresh()
        edges = layout.edges
        log_odds = cells.log_odds
        counts = cells.counts
        pools = self.pools
        tail = problem.tail
        if pools and tail:
            edges = pools.edges(problem, tail)
            log_odds = np.vstack([log_odds, np.log(pools.rate)])
            log_dets = log_dets + pools.volumes @ pools.rate
            counts = np.empty(log_odds.shape)
        log_bases = self.log_bases(problem, log_dets)
        uniforms = rng.random(problem.hypergraph.n_edges)
        by_kind = np.empty(log_bases.shape)
        log_odds, log_bases = (np.zeros_like(each) if blind else each for each in (log_odds, log_bases))
        themes = assign_themes(edges, layout.kind, log_odds, log_bases, uniforms, counts, by_kind)
        cells.totals[:] = problem.kinds_to_rows @ by_kind
        by_stratum = problem.kinds_to_strata @ by_kind
        if problem.nonempty and not (problem.given_size or self.norms.nonempty):
            # The bar on empty edges would tie every node to every pattern or pool, so the edges it kept out are drawn.
            held = cells.totals > 0
            occupied = np.maximum(-np.expm1(-log_dets), 1e-9)
            cells.totals[held] += rng.negative_binomial(cells.totals[held], occupied[held])
        cells.totals.sum(axis=0, out=cells.edges)
        self.weights.update(by_stratum, self.priors, self.sweeps >= self.tune // 4, rng)
        if pools and tail:
            cells.counts[:], arrivals = np.split(counts, [len(cells.counts)])
            pools.update_rates(arrivals, cells.totals, self.priors, rng)
            if self.sweeps % GROUPS_EVERY == 0:
                pools.update_nodes(tail, themes, cells.totals, self.priors, rng)
        update_popularity(self.norms, self.tree, cells, self.groups, self._noise_law(), rng)

    def _noise_law(self) -> Noise:
        """Themes move faster the more noise they have, so much of the warm-up gives them extra."""
        hurried = not self.groups_first and self.annealing.stop <= self.sweeps < _HURRIED_SHARE * self.tune
        priors = self.priors._replace(least_noise=_HURRIED_NOISE) if hurried else self.priors
        return draw_noise_law(self.hierarchy, priors, self.rng)

    def update_hierarchy(self) -> None:
        noise = self._noise_law()
        update_hierarchy(self.hierarchy, self.cells, self.groups, noise, self.priors, self.rng)

    def update_groups(self, problem: GroupProblem, n_moves: int = _REGROUPINGS, weight: float = 1.0) -> None:
        """Only a `weight` of 1 keeps the posterior."""
        self._update_strength_law()
        self.refresh()
        cells = self.cells
        near = problem.near
        mobility = self.mobility(problem)
        n_nodes = problem.core.n_nodes
        if weight != 1:
            weighed = {name: weight * getattr(cells, name) for name in ("counts", "totals", "edges", "precision")}
            cells = cells._replace(**weighed)
            near = near._replace(weights=weight * near.weights)
        self.move_nodes(cells, near, mobility)
        self.move_groups(cells, near, mobility, MOVES, max(min(3 * n_nodes, n_moves), n_nodes // 50))
        settle(mobility, self.hierarchy)

    def move_nodes(self, cells: Cells, near: Neighbourhoods, mobility: Mobility) -> None:
        update_memberships(
            self.norms, self.tree, cells, self.groups, mobility, self.laws, near, self.partners, self.rng
        )

    def move_groups(
        self, cells: Cells, near: Neighbourhoods, mobility: Mobility, shares: dict[str, float], count: int
    ) -> None:
        """`count` moves of whole groups, of the kinds in `shares`. A lone group's coupling follows its prior."""
        rng = self.rng
        alone = ~nested_slots(self.groups)
        self.groups.coupling[alone] = expit(rng.normal(*self.priors.logit_coupling, alone.sum()))
        chances = near.frequency**0.75, np.array([shares.get(name, 0.0) for name in MOVES])
        leaders, kinds = (rng.choice(len(each), count, p=each / each.sum()) for each in chances)
        regroup(
            self.norms, self.tree, cells, self.groups, mobility, self.laws, near, self.partners, leaders, kinds, rng
        )

    def _update_strength_law(self) -> None:
        """A lone node's strength has no effect, so it is integrated out and then drawn from its prior."""
        rng = self.rng
        priors = self.priors
        strength = self.groups.strength
        alone = ~bound_nodes(self.groups)
        strict_mean, strict_sd = priors.strict_strength
        mean, precision = self.strength_law
        logs = np.log(strength[~alone])
        log_odds = log_of(priors.strict_share / (1 - priors.strict_share) / strict_sd / precision**0.5)
        log_odds += (precision * (logs - mean) ** 2 - ((logs - strict_mean) / strict_sd) ** 2) / 2
        usual = logs[rng.random(len(logs)) >= expit(log_odds)]
        mean, precision = self.strength_law = redraw_normal_law(
            usual, precision, priors.strength_mean, priors.strength_precision, rng
        )
        strict = rng.random(alone.sum()) < priors.strict_share
        strength[alone] = rng.lognormal(
            np.where(strict, strict_mean, mean), np.where(strict, strict_sd, precision**-0.5)
        )

    def kernels(self) -> Kernels:
        groups = self.groups
        slots = self.groups.nodes.slot
        bound = bound_nodes(groups)
        nested = nested_slots(groups)[slots]
        strength = groups.strength * bound
        family = numbered(groups.families.slot[slots], nested)
        alpha = np.ascontiguousarray(self.cells.odds.T / (1 + strength))
        return Kernels(alpha, strength, numbered(slots, bound), family, groups.coupling[slots] * nested)
