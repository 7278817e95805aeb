"""The themes with their sizes left free. `alpha` is (theme, node), and a node in no group has strength zero."""

import math

import numpy as np

from diph_bayes.grouping.law.nesting import Nesting, Tally, shared_odds, shield_in
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled
from diph_bayes.numerics.vector_math import fill

# The values that share one logarithm. More would save time, but their product would overflow sooner.
_FOLDS = 8


@borrowing
def _sum_log1p(values: Array, work: Array) -> float:
    """`(1 + a)(1 + b) - 1` loses no digits, and lets one logarithm serve several values."""
    width = len(values) // _FOLDS
    total = 0.0
    fill(work[:width], 0.0)
    for fold in range(_FOLDS):
        part = values[fold * width : (fold + 1) * width]
        for at in range(width):
            work[at] += part[at] * (1 + work[at])
    for value in work[:width]:
        total += math.log1p(value)
    if not math.isfinite(total):
        width = 0
        total = 0.0
    for value in values[_FOLDS * width :]:
        total += math.log1p(value)
    return total


@borrowing
def tally_picks(alpha: Array, nesting: Nesting, grouped: Integers, chances: Array, tally: Tally) -> None:
    """Write each node's chance of coming independently, and the sums of one theme's normaliser."""
    picks, shared = tally
    fill(picks, 0.0)
    fill(shared, 0.0)
    for node in range(len(alpha)):
        chances[node] = alpha[node] / (1 + alpha[node])
    for node in grouped:
        picks[np.uint64(nesting.group[np.uint64(node)])] += nesting.strength[np.uint64(node)] * chances[np.uint64(node)]
    for group, family in enumerate(nesting.family):
        shared[family] += shared_odds(picks[group], nesting.coupling[group])


@compiled
def log_normalisers(alpha: Array, nesting: Nesting, grouped: Integers) -> Array:
    """`log det(I + L)` for each theme."""
    result = np.empty(len(alpha))
    work = np.empty(len(nesting.group))
    n_groups = len(nesting.family)
    tally = Tally(np.empty(n_groups), np.empty(n_groups))
    for theme in range(len(alpha)):
        tally_picks(alpha[theme], nesting, grouped, work, tally)
        for group in range(n_groups):
            tally.by_group[group] *= 1 - nesting.coupling[group]
        result[theme] = _sum_log1p(alpha[theme], work) + _sum_log1p(tally.by_group, work)
        result[theme] += _sum_log1p(tally.by_family, work)
    return result


@compiled
def pick_chances(alpha: Array, nesting: Nesting, grouped: Integers) -> tuple[Array, Array, Array]:
    """The arrays of `kernels.Chances`."""
    total = np.empty(alpha.shape)
    picked = np.zeros(alpha.shape)
    shared = np.zeros(alpha.shape)
    n_groups = len(nesting.family)
    tally = Tally(np.empty(n_groups), np.empty(n_groups))
    shields = np.empty(n_groups)
    links = np.empty(n_groups)
    for theme in range(len(alpha)):
        tally_picks(alpha[theme], nesting, grouped, total[theme], tally)
        for group, coupling in enumerate(nesting.coupling):
            own = 1 + (1 - coupling) * tally.by_group[group]
            shields[group] = shield_in(tally, nesting, group)
            links[group] = coupling / (own * own * (1 + tally.by_family[nesting.family[group]]))
        for node in grouped:
            group = nesting.group[node]
            odds = nesting.strength[node] * total[theme, node] / (1 + alpha[theme, node])
            picked[theme, node] = odds * shields[group]
            shared[theme, node] = odds * links[group]
            total[theme, node] += picked[theme, node]
    return total, picked, shared


@borrowing
def _first_above(rising: Array, value: float) -> int:
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > value else (middle + 1, high)
    return low


@borrowing
def _choose_group(nesting: Nesting, picks: Array, family: int, target: float) -> int:
    chosen = 0
    for group in range(len(picks)):
        odds = shared_odds(picks[group], nesting.coupling[group]) if nesting.family[group] == family else 0.0
        if odds > 0 and target >= 0:
            chosen = group
            target = target - odds
    return chosen


@compiled
def draw_any_size(
    alpha: Array, nesting: Nesting, grouped: Integers, count: int, nonempty: bool, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """The sizes of `count` edges from one theme, and their nodes in a row.

    A node, a group or a family comes if a Poisson process of rate `log(1 + odds)` hits it. So the cost follows the size
    of the edge, and conditioning on a first hit makes it non-empty. A family brings a group, and a group one node.
    """
    group, strength, family, coupling = nesting
    n_nodes = len(alpha)
    n_groups = len(family)
    chances = np.empty(len(alpha))
    picks = np.empty(n_groups)
    shared = np.empty(n_groups)
    tally_picks(alpha, nesting, grouped, chances, Tally(picks, shared))
    reach = np.empty(n_nodes + 2 * n_groups)
    within = np.empty(len(grouped))
    stops = np.zeros(n_groups, np.int64)
    rate = 0.0
    for at in range(len(reach)):
        g = at - n_nodes
        if g < 0:
            odds = alpha[at]
        elif g < n_groups:
            odds = (1 - coupling[g]) * picks[g]
        else:
            odds = shared[g - n_groups]
        rate += math.log1p(odds)
        reach[at] = rate
    starts = np.zeros(n_groups, np.int64)
    for at, node in enumerate(grouped):
        if at == 0 or group[node] != group[grouped[at - 1]]:
            starts[group[node]] = at
        stops[group[node]] = at + 1
        within[at] = strength[node] * chances[node] + (within[at - 1] if at > starts[group[node]] else 0.0)
    sizes = np.zeros(count, np.int64)
    members = np.empty(1024, np.int64)
    last_hit = np.full(len(reach), -1)
    total = 0
    for edge in range(count):
        if total + n_nodes > len(members):
            members = np.concatenate((members, np.empty(len(members) + n_nodes, np.int64)))
        time = -math.log1p(rng.random() * math.expm1(-rate)) if nonempty else rng.standard_exponential()
        while time < rate:
            hit = node = _first_above(reach, time)
            if hit >= n_nodes + n_groups:
                hit_family = hit - n_nodes - n_groups
                node = n_nodes + _choose_group(nesting, picks, hit_family, rng.random() * shared[hit_family])
            if node >= n_nodes and last_hit[node] != edge:
                last_hit[node] = edge
                start = starts[node - n_nodes]
                stop = stops[node - n_nodes]
                node = grouped[start + _first_above(within[start:stop], rng.random() * within[stop - 1])]
            if last_hit[node] != edge:
                members[total] = node
                last_hit[node] = edge
                total = total + 1
                sizes[edge] += 1
            time = reach[hit] + rng.standard_exponential()
    return sizes, members[:total]
