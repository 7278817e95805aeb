"""Simulated shops whose truth is known. None is drawn from a model of ours.

In a *null*, no item stands in for another: given some hidden cause, all are independent, or some are complements. The
others plant substitutes among complements and loners.
"""

from collections.abc import Callable, Iterable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array, Integers

Pair = tuple[int, int]
# It divides evenly into pairs, trios, and four or six kinds.
_N_ITEMS = 72
_SETS_A_CUSTOMER = 10
_FIRST_DAY = np.datetime64("2024-01-01")
# In whole weeks, so that the seasons and the weekdays are independent.
_YEAR = 364


class Truth(NamedTuple):
    """Pairs are of positions in `data.nodes`, the lower first."""

    data: Hypergraph
    substitutes: frozenset[Pair] = frozenset()
    complements: frozenset[Pair] = frozenset()


def _pairs_within(groups: Iterable[Integers]) -> frozenset[Pair]:
    return frozenset(pair for group in groups for pair in combinations(group.tolist(), 2))


def _shop(held: np.ndarray, rng: np.random.Generator, **details: Any) -> Hypergraph:
    """The items' names look alike at random, so that spelling is a false lead."""
    brands = ["Acorn", "Birch", "Cedar", "Dale", "Elm", "Fern", "Glen", "Heath", "Isle", "Juniper", "Knoll", "Larch"]
    goods = ["soap", "rice", "tea", "jam", "oil", "oats", "salt", "cola", "wine", "milk", "beans", "flour"]
    names = rng.permutation([f"{brand} {good}" for brand in brands for good in goods])[: held.shape[1]].tolist()
    return Hypergraph(Hypergraph.from_incidence(held, names), names, **details)


def _independently(chances: Array, rng: np.random.Generator) -> np.ndarray:
    return rng.random(chances.shape) < chances


def _popularity(rng: np.random.Generator, n_items: int = _N_ITEMS) -> Array:
    return np.exp(rng.uniform(np.log(0.02), np.log(0.2), n_items))


def _favourites(rng: np.random.Generator, n_kinds: int, n_items: int = _N_ITEMS) -> Array:
    """(kind, item): each item is common in one kind of set, and a tenth as common in the others."""
    favoured = np.arange(n_items) % n_kinds == np.arange(n_kinds)[:, None]
    return rng.uniform(0.15, 0.4, n_items) * np.where(favoured, 1, 0.1)


def _customers(rng: np.random.Generator, n_sets: int) -> Integers:
    """Some come far more often than others."""
    pace = rng.lognormal(0, 0.8, n_sets // _SETS_A_CUSTOMER)
    return rng.choice(len(pace), n_sets, p=pace / pace.sum())


def independent(rng: np.random.Generator, n_sets: int) -> Truth:
    return Truth(_shop(_independently(np.tile(_popularity(rng), (n_sets, 1)), rng), rng))


def sizes(rng: np.random.Generator, n_sets: int) -> Truth:
    """Some baskets are far larger than others."""
    odds = np.outer(rng.gamma(2, 0.5, n_sets), _popularity(rng))
    return Truth(_shop(_independently(odds / (1 + odds), rng), rng))


def teams(rng: np.random.Generator, n_sets: int) -> Truth:
    """Every set has four members, drawn by popularity."""
    keys = np.log(_popularity(rng)) + rng.gumbel(size=(n_sets, _N_ITEMS))
    return Truth(_shop(keys >= np.sort(keys, axis=1)[:, [-4]], rng))


def kinds_of_set(rng: np.random.Generator, n_sets: int) -> Truth:
    return Truth(_shop(_independently(_favourites(rng, 6)[rng.integers(6, size=n_sets)], rng), rng))


def several_errands(rng: np.random.Generator, n_sets: int) -> Truth:
    """A set serves any number of twelve errands, which gives far more kinds of set than a fit has themes."""
    errands = rng.random((n_sets, 12)) < 0.15
    chances = 1 - np.exp(errands @ np.log1p(-(_favourites(rng, 12, 144) ** 1.5)))
    return Truth(_shop(_independently(chances, rng), rng))


def gradients(rng: np.random.Generator, n_sets: int) -> Truth:
    """Three continuous traits of the set, such as the buyer's age, raise some items and lower others."""
    logits = logit(_popularity(rng)) + rng.normal(size=(n_sets, 3)) @ rng.normal(0, 0.6, (3, _N_ITEMS))
    return Truth(_shop(_independently(expit(logits), rng), rng))


def kinds_of_customer(rng: np.random.Generator, n_sets: int) -> Truth:
    customers = _customers(rng, n_sets)
    return Truth(_shop(_independently(_favourites(rng, 5)[customers % 5], rng), rng, customers=customers))


def mixed_customers(rng: np.random.Generator, n_sets: int) -> Truth:
    """Each customer has their own mix of six kinds of trip."""
    customers = _customers(rng, n_sets)
    mixes = rng.dirichlet(np.full(6, 0.3), customers.max() + 1)
    kinds = rng.multinomial(1, mixes[customers]).argmax(axis=1)
    return Truth(_shop(_independently(_favourites(rng, 6)[kinds], rng), rng, customers=customers))


def loyal_customers(rng: np.random.Generator, n_sets: int) -> Truth:
    """A few customers, each with a few favourites of their own, picked at random."""
    customers = _customers(rng, n_sets // 4).repeat(4)
    tastes = _popularity(rng) * rng.gamma(0.15, 1 / 0.15, (customers.max() + 1, _N_ITEMS))
    return Truth(_shop(_independently(-np.expm1(-tastes[customers]), rng), rng, customers=customers))


def shops(rng: np.random.Generator, n_sets: int) -> Truth:
    """Twelve shops, each with its own range and its own best sellers."""
    chances = _popularity(rng) * rng.lognormal(0, 0.6, (12, _N_ITEMS)) * (rng.random((12, _N_ITEMS)) < 0.7)
    shop = rng.integers(12, size=n_sets)
    return Truth(_shop(_independently(chances[shop], rng), rng, strata=shop))


def launches(rng: np.random.Generator, n_sets: int) -> Truth:
    """Items are launched and withdrawn at different times."""
    day = rng.integers(_YEAR, size=(n_sets, 1))
    launch = rng.uniform(-0.3, 0.8, _N_ITEMS) * _YEAR
    on_sale = (launch <= day) & (day < launch + rng.uniform(0.4, 1, _N_ITEMS) * _YEAR)
    return Truth(_shop(_independently(1.5 * _popularity(rng) * on_sale, rng), rng, dates=_FIRST_DAY + day.ravel()))


def seasons(rng: np.random.Generator, n_sets: int) -> Truth:
    """Some items sell mostly in summer or in winter, and some mostly on weekdays or at weekends."""
    day = rng.integers(2 * _YEAR, size=n_sets)
    summer = np.sin(2 * np.pi * day / _YEAR) > 0
    weekend = day % 7 >= 5
    at_peak = np.repeat(np.c_[summer, ~summer, weekend, ~weekend], 3, axis=1)
    chances = np.tile(_popularity(rng), (n_sets, 1))
    chances[:, :12] = np.where(at_peak, 0.3, 0.03)
    return Truth(_shop(_independently(chances, rng), rng, dates=_FIRST_DAY + day))


def promotions(rng: np.random.Generator, n_sets: int) -> Truth:
    """Each week, other items are on offer and sell eight times as well."""
    day = rng.integers(_YEAR // 2, size=n_sets)
    odds = _popularity(rng) * np.where(rng.random((26, _N_ITEMS)) < 0.12, 4, 0.5)
    return Truth(_shop(_independently((odds / (1 + odds))[day // 7], rng), rng, dates=_FIRST_DAY + day))


def _add_complements(held: np.ndarray, pairs: np.ndarray, rng: np.random.Generator) -> None:
    """The first of each pair brings the second along half of the time."""
    held[:, pairs[:, 1]] |= held[:, pairs[:, 0]] & (rng.random((len(held), len(pairs))) < 0.5)


def complements(rng: np.random.Generator, n_sets: int) -> Truth:
    """Half of the items are in pairs of complements."""
    held = _independently(np.tile(_popularity(rng) / 2, (n_sets, 1)), rng)
    pairs = np.arange(_N_ITEMS // 2).reshape(-1, 2)
    _add_complements(held, pairs, rng)
    return Truth(_shop(held, rng), complements=_pairs_within(pairs))


def _planted(needs: Array, rng: np.random.Generator, **details: Any) -> Truth:
    """`needs` is (set, 48): the chances of twelve trios, of twelve pairs of complements, and of loners.

    A set that needs a trio takes one of its items, and another one time in a hundred.
    """
    needed = _independently(needs, rng)
    shares = rng.dirichlet(np.full(3, 8), 12)
    first, second = (rng.multinomial(1, shares, (len(needs), 12)) > 0 for _ in range(2))
    picked = needed[:, :12, None] & (first | (second & (rng.random((len(needs), 12, 1)) < 0.01)))
    held = np.c_[picked.reshape(-1, 36), needed[:, 12:]]
    pairs = np.arange(36, 60).reshape(-1, 2)
    _add_complements(held, pairs, rng)
    return Truth(_shop(held, rng, **details), _pairs_within(np.arange(36).reshape(-1, 3)), _pairs_within(pairs))


def trios(rng: np.random.Generator, n_sets: int) -> Truth:
    """Trios of substitutes, pairs of complements and loners, in four kinds of set."""
    return _planted(_favourites(rng, 4, 48)[rng.integers(4, size=n_sets)] + 0.03, rng)


def switching(rng: np.random.Generator, n_sets: int) -> Truth:
    """The same, where each customer has a few needs of their own, and picks from a trio anew on each trip."""
    customers = _customers(rng, n_sets)
    needs = np.where(rng.random((customers.max() + 1, 48)) < 0.2, 0.4, 0.01)
    return _planted(needs[customers], rng, customers=customers)


def flavours(rng: np.random.Generator, n_sets: int) -> Truth:
    """Types of four flavours, of which a basket often takes two."""
    wanted = (rng.random((n_sets, 36)) < 0.06).repeat(4, axis=1)
    held = _independently(wanted * rng.uniform(0.2, 0.5, 144), rng)
    return Truth(_shop(held, rng), _pairs_within(np.arange(144).reshape(-1, 4)))


Scenario = Callable[[np.random.Generator, int], Truth]
NULLS: dict[str, Scenario] = {
    scenario.__name__: scenario
    for scenario in (
        *(independent, sizes, teams, kinds_of_set, several_errands, gradients),
        *(kinds_of_customer, mixed_customers, loyal_customers, shops, launches, seasons, promotions, complements),
    )
}
PLANTED: dict[str, Scenario] = {scenario.__name__: scenario for scenario in (trios, switching, flavours)}
