"""What completes each of many sets, under one draw. The work on the whole draw is done once for all the sets."""

import math

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.core.jit import Array, compiled
from diph_bayes.grouping.edge_pass import Integers
from diph_bayes.grouping.mixture import Mixture, log_of

_NEGLIGIBLE = 1e-9


@compiled
def _complete(
    alpha: Array,
    strength: Array,
    group: Integers,
    grouped: Integers,
    log_weights: Array,
    starts: Integers,
    members: Integers,
    out: Array,
) -> Array:
    """For sets that are not empty, with sizes free. `log_weights` holds those of the themes, and their normalisers."""
    n_themes, n_nodes = alpha.shape
    result, picks = np.empty(len(starts) - 1), np.zeros((n_themes, group.max() + 2))
    for theme in range(n_themes):
        for node in grouped:
            picks[theme, group[node]] += strength[node] * alpha[theme, node] / (1 + alpha[theme, node])
    joint, last, left, boost = np.empty(n_themes), np.empty(n_themes), np.empty(picks.shape), np.empty(n_nodes)
    for number in range(len(result)):
        given, taken = members[starts[number] : starts[number + 1]], np.zeros(picks.shape[1])
        for node in given:
            taken[group[node]] += strength[node]
        touched = np.flatnonzero(taken)
        for theme in range(n_themes):
            log_det = log_rest = 0.0
            for g in range(len(taken)):
                left[theme, g] = 1 + taken[g] + picks[theme, g]
            for node in given:
                a = alpha[theme, node]
                log_det, log_rest = log_det + math.log(a), log_rest - math.log1p(a)
                left[theme, group[node]] -= strength[node] * a / (1 + a)
            for own in touched:
                log_det += math.log1p(taken[own])
                log_rest += math.log(left[theme, own] / ((1 + taken[own]) * (1 + picks[theme, own])))
            last[theme] = log_weights[0, theme] + log_det
            joint[theme] = last[theme] + log_weights[1, theme] + log_rest
        top, total = joint.max(), 0.0
        for value in joint:
            total += math.exp(value - top)
        result[number] = top + math.log(total)
        probability, inclusion = out[number, 0], out[number, 1]
        probability[:] = 0.0
        inclusion[:] = 0.0
        for theme in range(n_themes):
            chance, ending = math.exp(joint[theme] - result[number]), math.exp(last[theme] - result[number])
            if chance < _NEGLIGIBLE and last[theme] < last.max() + math.log(_NEGLIGIBLE):
                continue
            row, inverse = alpha[theme], left[theme]
            for g in range(len(inverse)):
                inverse[g] = 1 / inverse[g]
            for node in range(n_nodes):
                boost[node] = strength[node] * inverse[np.uint64(group[node] + len(inverse) * (group[node] < 0))]
            for node in range(n_nodes):
                absent = 1 / (1 + row[node])
                probability[node] += ending * row[node]
                inclusion[node] += chance * row[node] * absent * (1 + boost[node] * absent)
        for node in range(n_nodes):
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
        result = _complete(*arguments, log_weights, starts, members, out)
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
