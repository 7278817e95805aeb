"""Where each chain of a user's model begins.

The likelihood has many local maxima in V, and NUTS does not leave one. So V comes from the library's global search. The
model's own variables are set to imitate what that found, and then climb the model's own density with V held. Where
groups, contexts or components make the pooled edges a poor guide, several guesses climb with V free, and are compared.
This is multi-start block coordinate ascent. It only chooses starts, and leaves the density that NUTS samples alone.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.mixture import MixtureRV

from diph_bayes.custom.flat import FlatModel, climb
from diph_bayes.custom.graphs import parents
from diph_bayes.custom.guesses import Family, families
from diph_bayes.custom.replication import data_sets
from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.errors import InputError
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.law.alignment import align
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.model.density import log_probability
from diph_bayes.paper.point import Point
from diph_bayes.running.progress import progress
from diph_bayes.symbolic.edge_values import symbolic_edges
from diph_bayes.symbolic.observed import check_offered
from diph_bayes.symbolic.parts import Part
from diph_bayes.symbolic.rows.gaps import refuse_gaps

# One point for each family.
Guess = list[Point]

# Random splits of a mixture. Each is another chance at the highest peak, and costs a round of climbs.
_RESTARTS = 6
# Random positions that are tried for each family, at the same cost each, in case every search was misled.
_RANDOM_GUESSES = 6
# Each stratum costs a global search of its own, so only this many of the largest get one.
_STRATA = 3
# A stratum with a smaller share of the edges says too little of V to repay a search.
_SMALLEST_STRATUM = 0.08
# The pull of the model's initial point, which settles what the imitation leaves open.
_RIDGE = 1e-3
# The sd that gives a direction to rows that start at zero. It is small, so that other rows keep theirs.
_DIRECTION_JITTER = 0.05
# The sd that sets a mixture's components apart. Less leaves them nearly alike, and more loses what the guess found.
_MIXTURE_JITTER = 0.7
# If flipping half of the rows moves the density by fewer nats than this, the prior ignores signs.
_SIGNS_MATTER = 1e-3
# Signs and hyperparameters depend on each other, so they are set in turns, up to this many times.
_SIGN_ROUNDS = 3
# A peak keeps a chain if it is within this many nats of the best, and one more for so many entries of V. A wider margin
# wastes chains on minor modes, and a narrower one hides competing modes from R-hat.
_CLOSE_NATS = 3
_ENTRIES_A_NAT = 100


def imitation(likeness: Callable[[Array], Any], anchor: Array, moving: np.ndarray) -> Array:
    """Climb a likeness, which comes with its gradient, and stay near `anchor` in what that leaves open."""

    def held(z: Array) -> tuple[Any, Any]:
        value, gradient = likeness(z)
        return value - _RIDGE * np.sum((z - anchor) ** 2), gradient - 2 * _RIDGE * (z - anchor)

    return climb(held, anchor, moving, 100)


def refuse_impossible(flat: FlatModel, parts: list[Part], z: Array) -> None:
    if flat.value(z) > -np.inf:
        return
    model = flat.model
    for part in (part for part in parts if part.parameters.offset is not None):
        rows = model.replace_rvs_by_values([part.parameters.offset, part.parameters.context])
        offset, context = flat.function(rows)(z)
        refuse_gaps(offset, context, part.edges.nodes)
        if part.weight is None:
            check_offered(part.edges, offset, context, part.edges.nodes)
    broken = [name for name, x in model.point_logps(flat.unflatten(z)).items() if not np.isfinite(x)]
    raise InputError(f"The density of {', '.join(broken)} is not finite at the start. model.debug() may say why.")


class Starter:
    """Turns guesses at V, beta and alpha into points of the model.

    Of the free variables, `placing` are those that set some V, `direct` those that the observed variables or potentials
    read, and `hyper` the other continuous ones. A model `is_plain` if it has one law, with no scale, offset or weights.
    """

    def __init__(self, flat: FlatModel, parts: list[Part], rng: np.random.Generator) -> None:
        self.flat = flat
        self.parts = parts
        self.rng = rng
        model = flat.model
        self.placing = parents(model, [part.parameters.V for part in parts])
        self.direct = parents(model, [x for rv in model.observed_RVs for x in rv.owner.inputs] + model.potentials)
        self.hyper = [rv for rv in flat.free if rv not in self.direct]
        self.has_mixture = any(isinstance(rv.owner.op, MixtureRV) for rv in model.basic_RVs)
        self.is_plain = len(parts) == 1 and len(parts[0].as_measured.given()) == 4 and not parts[0].is_weighted

        # Some initial points, such as a normal's at zero, have no direction.
        self.origin = flat.with_unit_rows(self._jittered(flat.origin, self.placing, _DIRECTION_JITTER))
        columns = [model.replace_rvs_by_values(list(part.parameters[:4])) for part in parts]
        self._read_V = flat.function([V for V, *_ in columns])
        spreads = flat.function([spread for *_, spread in columns])(self.origin)
        self.families = families(parts, self._read_V(self.origin), spreads)
        targets = [[x.type() for x in each[:3]] for each in columns]
        misfit = sum(
            ((V - wanted[0]) ** 2).sum()
            + pt.log((beta + 1e-9) / wanted[1]) ** 2
            + (pt.log((alpha + 1e-9) / wanted[2]) ** 2).sum()
            for (V, beta, alpha, _), wanted in zip(columns, targets)
        )
        self._likeness = flat.with_gradient(-misfit, *(x for each in targets for x in each))

    def _jittered(self, z: Array, variables: list[Any], amount: float) -> Array:
        z = z.copy()
        moving = self.flat.positions(variables)
        z[moving] += amount * self.rng.normal(size=len(moving))
        return z

    def rows_at(self, z: Array) -> list[Array]:
        """The V of each family."""
        own = dict(zip(self.parts, self._read_V(z)))
        result = []
        for family in self.families:
            result.append(np.empty((family.n, family.d)))
            for part, rows in family.rows.items():
                result[-1][rows] = own[part]
        return result

    def imitate(self, z: Array, guess: Guess, variables: list[Any]) -> Array:
        """Set `variables` so that each part's parameters come close to the guess."""
        z = z.copy()
        wanted = dict[Part, Any]()
        for family, point in zip(self.families, guess):
            wanted |= {part: (point.V[rows], point.beta, point.alpha[rows]) for part, rows in family.rows.items()}
        for part, (V, _, _) in wanted.items():
            for rv in parents(self.flat.model, [part.parameters.V]):
                if rv in self.flat.places and self.flat.places[rv].shape == V.shape:
                    z[self.flat.places[rv]] = V
        values = [x for part in self.parts for x in wanted[part]]
        return self.flat.with_unit_rows(
            imitation(lambda z: self._likeness(z, *values), z, self.flat.positions(variables))
        )

    def _climb(self, z: Array, variables: list[Any]) -> Array:
        return climb(self.flat.density, z, self.flat.positions(variables))

    def _best_signs(self, z: Array) -> Array:
        """Flip each row where its prior prefers that. The likelihood does not mind, but is a barrier to NUTS."""
        best = self.flat.value(z)
        z = z.copy()
        for places in (self.flat.places[rv] for rv in self.placing if rv in self.flat.places and rv.ndim > 1):
            rows = places.reshape(-1, places.shape[-1])
            probe = z.copy()
            probe[rows[::2]] *= -1
            if abs(self.flat.value(probe) - best) < _SIGNS_MATTER:
                continue
            for row in rows:
                z[row] *= -1
                value = self.flat.value(z)
                if value > best:
                    best = value
                else:
                    z[row] *= -1
        return z

    def settle(self, z: Array) -> Array:
        """Climb in turns. With a prior's scale and its variables both free, the mode would be a funnel's tip."""
        for _ in range(_SIGN_ROUNDS):
            before = self._climb(z, self.hyper)
            z = self._best_signs(before)
            if np.array_equal(z, before):
                break
        z = self._climb(z, [rv for rv in self.direct if rv not in self.placing])
        return z if self.is_plain else self._climb(self._climb(z, self.direct), self.hyper)

    def _facing(self, guess: Guess, z: Array) -> Guess:
        return [point._replace(V=align(point.V, V)) for point, V in zip(guess, self.rows_at(z))]

    def explore(self, guess: Guess) -> Array:
        """Settle a guess from scratch: in its own frame and the prior's, and from several splits of any mixture."""
        starts = [self.imitate(self.origin, each, self.direct) for each in (guess, self._facing(guess, self.origin))]
        refuse_impossible(self.flat, self.parts, starts[0])
        if self.has_mixture:
            others = [rv for rv in self.flat.free if rv not in self.placing]
            jittered = [self._jittered(starts[k % 2], others, _MIXTURE_JITTER) for k in range(_RESTARTS)]
            starts = [self.flat.with_unit_rows(z) for z in jittered]
        return max(map(self.settle, starts), key=self.flat.value)

    def follow(self, guess: Guess, leader: Array) -> Array:
        """Settle a guess in the leader's frame, so that all chains give mixture components the same numbers."""
        moving = self.direct if self.is_plain else self.placing
        return self.settle(self.imitate(leader, self._facing(guess, leader), moving))

    def strata(self, family: Family, z: Array) -> list[Hypergraph]:
        """The largest sets of edges that share one law, so that no difference between laws can pass for repulsion."""
        found = []
        model = self.flat.model
        for components in data_sets(list(family.rows)):
            first = components[0]
            edges = family.renumbered(components[0])
            kinds = np.zeros(edges.n_edges, dtype=int)
            if first.weight is not None:
                value = symbolic_edges(first.edges)
                shares = [pt.log(x.weight) + log_probability(value, x.parameters, x.nonempty, ()) for x in components]
                kinds = np.argmax(self.flat.function(model.replace_rvs_by_values(shares))(z), axis=0)
            elif first.parameters.context is not None:
                [kinds] = self.flat.function(model.replace_rvs_by_values([first.parameters.context]))(z)
            found += [edges.take(kinds == kind) for kind in np.argsort(-np.bincount(kinds))[:_STRATA]]
        total = family.pooled().n_edges
        found = [edges for edges in found if _SMALLEST_STRATUM * total <= edges.n_edges < total and len(edges.indices)]
        return sorted(found, key=len, reverse=True)[:_STRATA]

    def competing_modes(self, k: int, leader: Array, guess: Guess) -> list[Array]:
        """Settle further guesses at one family, with the others as the leader has them."""
        family = self.families[k]
        guess = [point._replace(V=V) for point, V in zip(guess, self.rows_at(leader))]
        points = [family.search(edges, 1, self.rng, False)[0] for edges in self.strata(family, leader)]
        for _ in range(_RANDOM_GUESSES):
            points.append(family.without_search(normalise_rows(self.rng.normal(size=(family.n, family.d)))))
        return [self.follow([*guess[:k], point, *guess[k + 1 :]], leader) for point in points]


def find_starts(flat: FlatModel, parts: list[Part], count: int, rng: np.random.Generator, show: bool) -> list[Array]:
    starter = Starter(flat, parts, rng)
    if not starter.placing:
        guess = [family.without_search(V) for family, V in zip(starter.families, starter.rows_at(starter.origin))]
        return [starter.explore(guess)] * count
    searches = [family.search(family.pooled(), count, rng, show) for family in starter.families]
    guesses = [list(points) for points in zip(*searches)]
    with progress("Fitting the starts to the model", 1, show):
        leader = starter.explore(guesses[0])
        tried = [leader, *(starter.follow(guess, leader) for guess in guesses[1:])]
        if starter.is_plain:  # the search has already chosen among peaks, and by a better measure than their height
            return tried
        for k in range(len(starter.families)):
            tried += starter.competing_modes(k, max(tried, key=flat.value), guesses[0])
    # Peaks about as high as the best keep their chains, so that R-hat can reveal them.
    best = max(tried, key=flat.value)
    n_entries = sum(family.n * family.d for family in starter.families)
    lowest = flat.value(best) - _CLOSE_NATS - n_entries / _ENTRIES_A_NAT
    close = [z for z in tried if z is not best and flat.value(z) > lowest]
    return [best, *close, *[best] * count][:count]
