"""A few themes that stand for the many components in the draws.

A run has many more components than a reader wants, several of them share each kind of edge, and their numbers differ
between draws. So components are sampled from many draws, a tree of merges is built by Ward's (1963) method, and the
tree is cut where the merged themes fit the edges best.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from diph_bayes.grouping.categories import categories
from diph_bayes.grouping.draws import GroupDraws
from diph_bayes.grouping.law.stratified import StratifiedLaw
from diph_bayes.numerics.jit import Array, Integers

# The draws that are merged. More would steady the themes, but `set_themes` makes a pass over the data for each.
_DRAWS = 24
# The components picked in all, 60 from each draw. Ward's method takes time and memory as the square of this.
_SAMPLES = 1440
# Components are compared on at most this many of the commonest nodes, to bound the cost of their distances.
_MOST_COMPARED_NODES = 1000
# A node in fewer edges has chances that are mostly noise. It is not compared, if enough others are common.
_COMMON_COUNT = 12
_ENOUGH_COMMON_NODES = 12
# Two themes stay apart if merging them would add this much squared Hellinger distance to the average edge.
_DISTINCT = 0.012
# A node's chance in a theme is half the data's and half the prior's at about this count.
_HALF_KNOWN = 3.0


class Themes(NamedTuple):
    """The merged themes' shares, largest first, and their nodes' chances (theme, node).

    `columns` gives, for some draws, the theme that each of their components goes to in each shop.
    `shop` is each theme's.
    """

    shares: Array
    profiles: Array
    columns: dict[int, Integers]
    shop: Integers


class _Sample(NamedTuple):
    """The components that were sampled from one draw."""

    draw: int
    used: Integers
    copies: Integers  # how often each of `used` was picked
    chances: np.ndarray  # (used, unpooled node), where it is on offer
    scales: Array  # by used: what a bar on empty edges multiplies the chances by
    points: np.ndarray  # (every component, compared node): where distance is about Hellinger's


def merged_themes(draws: GroupDraws, most: int = 20) -> Themes:
    """Shops with no node in common may share components, but each has themes of its own."""
    shops = draws.strata.shops
    sizes = np.bincount(shops.of_stratum, draws.strata.sizes)
    chosen = draws.spaced(_DRAWS)
    found = []
    for shop in range(shops.number):
        compared = _compared_nodes(draws, shop)
        samples = [_sample(draws.law(k).in_shop(shop), k, at, len(chosen), compared) for at, k in enumerate(chosen)]
        cut = _best_cut(draws, shop, samples, compared, max(most // shops.number, 1))
        found.append(_assemble(draws, shop, samples, cut))
    shares = np.concatenate([each.shares * size / sizes.sum() for each, size in zip(found, sizes)])
    order = np.argsort(-shares, kind="stable")
    shop_of = np.concatenate([each.shop for each in found])
    numbers = [np.argsort(order)[shop_of == shop] for shop in range(shops.number)]
    columns = {k: np.array([number[each.columns[k]] for number, each in zip(numbers, found)]) for k in chosen}
    return Themes(shares[order], np.vstack([each.profiles for each in found])[order], columns, shop_of[order])


def _compared_nodes(draws: GroupDraws, shop: int) -> Integers:
    """Places among the unpooled nodes. Where enough are common, the rare would only add noise for clusters to fit."""
    in_shop = draws.strata.shops.of_node == shop
    degrees = np.where(in_shop, draws.hypergraph.degrees(), -1)
    n_common = np.count_nonzero(degrees >= _COMMON_COUNT)
    count = n_common if n_common >= _ENOUGH_COMMON_NODES else np.count_nonzero(in_shop)
    places = np.argsort(-degrees[draws.own], kind="stable")[: min(_MOST_COMPARED_NODES, count)]
    return places[in_shop[draws.own[places]]]


def _sample(law: StratifiedLaw, k: int, turn: int, n_turns: int, compared: Integers) -> _Sample:
    """Evenly spaced picks by weight, so that each counts the same. Every turn shifts them a little."""
    weights = law.pattern_weights.sum(axis=0)
    n_picks = _SAMPLES // n_turns
    targets = (np.arange(n_picks) + (turn + 0.5) / n_turns) / n_picks
    used, copies = np.unique(np.searchsorted(np.cumsum(weights), targets), return_counts=True)
    chances = law.theme_inclusions() / np.maximum(law.theme_exposures(), 1e-300)
    points = np.arcsin(np.sqrt(np.clip(chances[:, compared], 0, 1))).astype(np.float32)
    scales = law.scales.sum(axis=0)[used] / weights[used]
    return _Sample(k, used, copies, chances[used].astype(np.float32), scales, points)


def _points(samples: list[_Sample]) -> np.ndarray:
    return np.vstack([sample.points[sample.used] for sample in samples])


def _best_cut(draws: GroupDraws, shop: int, samples: list[_Sample], compared: Integers, most: int) -> Array:
    """(theme, sampled component): the picks that go to each theme, largest theme first."""
    copies = np.concatenate([sample.copies for sample in samples])
    component_of_pick = np.repeat(np.arange(len(copies)), copies)
    n_picks = len(component_of_pick)
    if not len(compared):
        return copies[None].astype(float)
    merges = linkage(_points(samples)[component_of_pick], "ward")
    n_distinct = 1 + np.sum(merges[:, 2] ** 2 / (2 * n_picks) > _DISTINCT)

    nodes = draws.own[compared]
    edges = np.flatnonzero(draws.strata.shops.of_stratum[draws.strata.of_edge] == shop)
    incidence = draws.hypergraph.incidence()[edges][:, nodes]
    degrees = draws.hypergraph.degrees()[nodes]
    exclusive = _exclusive_categories(draws, nodes)
    chances = np.vstack([sample.chances[:, compared] for sample in samples])
    cuts = []
    merits = []
    for count in range(1, min(most, n_distinct) + 1):
        theme_of_pick = fcluster(merges, count, "maxclust") - 1
        tallies = csr_array((np.ones(n_picks), (theme_of_pick, component_of_pick))).toarray()
        tallies = tallies[np.argsort(-tallies.sum(axis=1), kind="stable")]
        sizes = tallies.sum(axis=1)
        gain = _gain(incidence, sizes / n_picks, tallies @ chances / sizes[:, None], exclusive)
        # The noise in the draws can be clustered too, so each parameter costs a nat, as in AIC. A rare node's chances
        # are mostly the prior's, and count for less.
        n_parameters = (count - 1) * np.sum(degrees / (degrees + count * _HALF_KNOWN))
        cuts.append(tallies)
        merits.append(gain - n_parameters)
    return cuts[int(np.argmax(merits))]


def _exclusive_categories(draws: GroupDraws, nodes: Integers) -> list[Integers]:
    """The plain categories that most draws hold as one group or family, each as places among `nodes`."""
    found = []
    for members in categories(draws.hypergraph, draws.sizes is not None):
        levels = np.flatnonzero(np.isin(nodes, members))
        if len(levels) > 1:
            kin = draws.kin[:, nodes[levels]]
            united = (kin == kin[:, :1]).all(axis=1) & (kin[:, 0] >= 0)
            if united.mean() >= 0.5:
                found.append(levels)
    return found


def _gain(incidence: csr_array, shares: Array, profiles: Array, exclusive: list[Integers]) -> float:
    """How much better than their average the themes fit the edges, with nodes independent within each.

    But of each `exclusive` category just one level comes, or any theme that leans to one would seem to explain that.
    """
    average = shares @ profiles
    chances = np.clip(np.vstack([average, profiles]), 1e-9, 1 - 1e-9)
    absent = 1 - chances
    for levels in exclusive:
        absent[:, levels] = np.maximum(1 - chances[:, levels].sum(axis=1, keepdims=True), 1e-3)
    logp = incidence @ np.log(chances / absent).T + np.log(absent).sum(axis=1)
    # A category's absence was counted once for each of its levels.
    logp -= sum((len(levels) - 1) * np.log(absent[:, levels[0]]) for levels in exclusive)
    return float(np.sum(logsumexp(logp[:, 1:], b=shares, axis=1) - logp[:, 0]))


def _assemble(draws: GroupDraws, shop: int, samples: list[_Sample], tallies: Array) -> Themes:
    """Average the sampled components into themes, and send every other component to the nearest theme."""
    sizes = tallies.sum(axis=1)
    parts = tallies / sizes[:, None]
    centres = parts @ _points(samples)
    profiles = np.zeros((len(tallies), len(draws.nodes)))
    columns = {}
    start = 0
    for sample in samples:
        span = slice(start, start + len(sample.used))
        start = span.stop
        theme_of = cdist(sample.points, centres, "sqeuclidean").argmin(axis=1)
        theme_of[sample.used] = tallies[:, span].argmax(axis=0)
        columns[sample.draw] = theme_of
        by_component = np.zeros((len(tallies), len(sample.points)))
        by_component[:, sample.used] = parts[:, span] * sample.scales
        profiles += draws.law(sample.draw).full.spread(parts[:, span] @ sample.chances, by_component)
    profiles[:, draws.strata.shops.of_node != shop] = 0
    return Themes(sizes / sizes.sum(), profiles, columns, np.full(len(sizes), shop))
