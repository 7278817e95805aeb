"""The themes with their sizes left free. `alpha` is (theme, node), and a node in no group has strength zero."""

import math

import numpy as np

from diph_bayes.core.jit import Array, borrowing, compiled
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.vector_math import fill

_FOLDS = 8


@borrowing
def _sum_log1p(values: Array, work: Array) -> float:
    """`(1 + a)(1 + b) - 1` loses no digits, and lets one logarithm serve several values."""
    width, total = len(values) // _FOLDS, 0.0
    fill(work[:width], 0.0)
    for fold in range(_FOLDS):
        part = values[fold * width : (fold + 1) * width]
        for at in range(width):
            work[at] += part[at] * (1 + work[at])
    for value in work[:width]:
        total += math.log1p(value)
    if not math.isfinite(total):
        width, total = 0, 0.0
    for value in values[_FOLDS * width :]:
        total += math.log1p(value)
    return total


@borrowing
def _pick_odds(alpha: Array, strength: Array, group: Integers, grouped: Integers, chances: Array, picks: Array) -> None:
    fill(picks, 0.0)
    for node in range(len(alpha)):
        chances[node] = alpha[node] / (1 + alpha[node])
    for node in grouped:
        picks[np.uint64(group[np.uint64(node)])] += strength[np.uint64(node)] * chances[np.uint64(node)]


@compiled
def log_normalisers(alpha: Array, strength: Array, group: Integers, grouped: Integers) -> Array:
    """`log det(I + L)` for each theme."""
    result, work, picks = np.empty(len(alpha)), np.empty(len(group)), np.empty(group.max() + 1)
    for theme in range(len(alpha)):
        _pick_odds(alpha[theme], strength, group, grouped, work, picks)
        result[theme] = _sum_log1p(alpha[theme], work) + _sum_log1p(picks, work)
    return result


@compiled
def pick_chances(alpha: Array, strength: Array, group: Integers, grouped: Integers) -> tuple[Array, Array, Array]:
    """By theme: each node's chance of coming independently, that of coming only as a pick, and each group's odds."""
    chances, picked, picks = np.empty(alpha.shape), np.empty(alpha.shape), np.empty((len(alpha), group.max() + 1))
    for theme in range(len(alpha)):
        own, row, odds = chances[theme], picked[theme], picks[theme]
        _pick_odds(alpha[theme], strength, group, grouped, own, odds)
        fill(row, 0.0)
        for node in grouped:
            row[np.uint64(node)] = odds[np.uint64(group[np.uint64(node)])]
        for node in range(len(row)):
            row[node] = strength[node] * own[node] / ((1 + alpha[theme, node]) * (1 + row[node]))
    return chances, picked, picks


@borrowing
def _first_above(rising: Array, value: float) -> int:
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > value else (middle + 1, high)
    return low


@compiled
def draw_any_size(
    alpha: Array,
    strength: Array,
    group: Integers,
    grouped: Integers,
    count: int,
    nonempty: bool,
    rng: np.random.Generator,
) -> tuple[Integers, Integers]:
    """The sizes of `count` edges from one theme, and their nodes in a row.

    A node or a group comes if a Poisson process of rate `log(1 + odds)` hits it. So the cost follows the size of the
    edge, and conditioning on a first hit makes it non-empty.
    """
    n_nodes, picks, chances = len(alpha), np.empty(group.max() + 1), np.empty(len(alpha))
    _pick_odds(alpha, strength, group, grouped, chances, picks)
    reach, within, stops = np.empty(n_nodes + len(picks)), np.empty(len(grouped)), np.zeros(len(picks) + 1, np.int64)
    rate = 0.0
    for at in range(len(reach)):
        rate += math.log1p(alpha[at] if at < n_nodes else picks[at - n_nodes])
        reach[at] = rate
    for at, node in enumerate(grouped):
        stops[group[node] + 1] = at + 1
        within[at] = strength[node] * chances[node] + (within[at - 1] if at > stops[group[node]] else 0.0)
    sizes, members, last_hit, total = np.zeros(count, np.int64), np.empty(1024, np.int64), np.full(n_nodes, -1), 0
    for edge in range(count):
        if total + n_nodes > len(members):
            members = np.concatenate((members, np.empty(len(members) + n_nodes, np.int64)))
        time = -math.log1p(rng.random() * math.expm1(-rate)) if nonempty else rng.standard_exponential()
        while time < rate:
            hit = _first_above(reach, time)
            if hit >= n_nodes:
                start, stop = stops[hit - n_nodes], stops[hit - n_nodes + 1]
                node = grouped[start + _first_above(within[start:stop], rng.random() * within[stop - 1])]
            else:
                node = hit
            if last_hit[node] != edge:
                members[total], last_hit[node], total = node, edge, total + 1
                sizes[edge] += 1
            time = reach[hit] + rng.standard_exponential()
    return sizes, members[:total]
