"""What completes each of many sets, under one draw. The work on the whole draw is done once for all the sets."""

import math

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.core.jit import Array, compiled
from diph_bayes.grouping.any_size import pick_chances
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.mixture import Mixture, log_of
from diph_bayes.grouping.vector_math import fill

_LOG_NEGLIGIBLE = -20.0


@compiled
def _complete(
    kernels: tuple[Array, Array, Integers, Integers],
    log_weights: Array,
    starts: Integers,
    members: Integers,
    out: Array,
) -> Array:
    """For sets that are not empty, with sizes free. `log_weights` holds those of the themes, and their normalisers.

    A set changes a theme's marginals only in the groups that it touches.
    """
    alpha, strength, group, grouped = kernels
    chances, picked, picks = pick_chances(alpha, strength, group, grouped)
    n_themes, result = len(alpha), np.empty(len(starts) - 1)
    joint, last, taken = np.empty(n_themes), np.empty(n_themes), np.zeros(picks.shape[1] + 1)
    left, rivals = np.empty((n_themes, len(taken))), np.empty(len(grouped), np.int64)
    for number in range(len(result)):
        given, n_rivals = members[starts[number] : starts[number + 1]], 0
        fill(taken, 0.0)
        for node in given:
            taken[group[node]] += strength[node]
        for node in grouped:
            rivals[n_rivals], n_rivals = node, n_rivals + (taken[group[node]] > 0)
        for theme in range(n_themes):
            last[theme], joint[theme] = log_weights[0, theme], log_weights[1, theme]
            for node in given:
                g = group[node]
                left[theme, g] = 1 + picks[theme, g] if g >= 0 else 1.0
            # The chain rule: each node's chance, given those before it.
            for node in given:
                a, g, before = alpha[theme, node], group[node], left[theme, group[node]]
                left[theme, g] += strength[node] / (1 + a)
                last[theme] += math.log(a)
                joint[theme] += math.log(left[theme, g] / (before * (1 + a)))
            joint[theme] += last[theme]
        top, total, log_met = joint.max(), 0.0, 0.0
        for value in joint:
            total += math.exp(value - top)
        for value in taken:
            log_met += math.log1p(value) if value > 0 else 0.0
        result[number] = top + math.log(total)
        probability, inclusion, least = out[number, 0], out[number, 1], last.max() + _LOG_NEGLIGIBLE
        fill(probability, 0.0)
        fill(inclusion, 0.0)
        for theme in range(n_themes):
            if joint[theme] < top + _LOG_NEGLIGIBLE and last[theme] < least:
                continue
            chance, ending = math.exp(joint[theme] - result[number]), math.exp(last[theme] + log_met - result[number])
            row, independent, own = alpha[theme], chances[theme], picked[theme]
            for node in range(len(row)):
                probability[node] += ending * row[node]
                inclusion[node] += chance * (independent[node] + own[node])
            for node in rivals[:n_rivals]:
                inclusion[node] -= chance * own[node] * (1 - (1 + picks[theme, group[node]]) / left[theme, group[node]])
        for node in grouped:
            probability[node] *= 1 + strength[node] / (1 + taken[group[node]])
        for node in given:
            probability[node] = inclusion[node] = 0.0
    return result


def complete_each(mixture: Mixture, sets: csr_array, out: Array) -> Array:
    """Write the two columns of `complete` into `out` (set, 2, node), and return the log-chance of holding each set."""
    kernels, starts, members = mixture.kernels, sets.indptr.astype(np.int64), sets.indices.astype(np.int64)
    result, slow = np.empty(len(out)), np.arange(len(out))
    if mixture.sizes is None:
        log_weights, slow = np.array([mixture.log_bases[1], kernels.log_normalisers]), slow[starts[1:] == starts[:-1]]
        arguments = kernels.alpha, kernels.strength, kernels.group, kernels.grouped
        result = _complete(arguments, log_weights, starts, members, out)
    for number in slow:
        condition = mixture.condition(members[starts[number] : starts[number + 1]].tolist())
        result[number] = condition.log_probability
        if condition.log_probability > -np.inf:
            out[number] = mixture.last_node_chances(condition), mixture.inclusions(condition)
    return result


def last_node_scores(mixture: Mixture, sets: csr_array) -> tuple[Array, Array]:
    """P(E = set + node) as a log for each set, and a factor (set, node). It is meaningless for the set's own nodes."""
    kernels, bases, n_nodes = mixture.kernels, mixture.log_bases, sets.shape[1]
    taken = (sets @ csr_array((kernels.strength, kernels.group + 1, np.arange(n_nodes + 1)))).toarray()
    logs = sets @ log_of(kernels.alpha).T + bases[np.minimum(np.diff(sets.indptr) + 1, len(bases) - 1)]
    top = np.maximum(logs.max(axis=1), -1e300)
    factors = np.exp(logs - top[:, None]) @ kernels.alpha
    factors *= 1 + kernels.strength * (1 / (1 + taken))[:, kernels.group + 1]
    return top + np.log1p(taken).sum(axis=1), factors
