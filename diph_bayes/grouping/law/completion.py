"""What completes each of many sets, under one draw. The work on the whole draw is done once for all the sets."""

import math

import numpy as np
from scipy.sparse import csr_array

from diph_bayes.grouping.law.any_size import tally_picks
from diph_bayes.grouping.law.kernels import log_of
from diph_bayes.grouping.law.nesting import Nesting, Tally, admit, clear, shield_in
from diph_bayes.grouping.law.pooled import Law
from diph_bayes.grouping.law.stratified import StratifiedLaw
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled
from diph_bayes.numerics.vector_math import fill
from diph_bayes.results.strata import Strata

# A theme this far below the best is skipped, which saves a pass over the nodes and loses a share of 2e-9 at most.
_LOG_NEGLIGIBLE = -20.0


@borrowing
def _hold(tally: Tally, nesting: Nesting, given: Integers, alpha: Array) -> float:
    """Raise the given nodes' chances to one, and return the log of what that multiplies the groups' factor by."""
    total = 0.0
    for node in given:
        if nesting.group[node] >= 0:
            amount = nesting.strength[node] / (1 + alpha[node])
            total += math.log1p(amount * shield_in(tally, nesting, nesting.group[node]))
            admit(tally, nesting, nesting.group[node], amount)
    return total


@borrowing
def _reset(tally: Tally, nesting: Nesting, groups: Integers, by_group: Array, by_family: Array) -> None:
    for group in groups:
        tally.by_group[group] = by_group[group]
        tally.by_family[nesting.family[group]] = by_family[nesting.family[group]]


@compiled
def _complete(
    alpha: Array,
    nesting: Nesting,
    grouped: Integers,
    marginals: Array,
    log_weights: Array,
    starts: Integers,
    members: Integers,
    out: Array,
    by_theme: Array,
) -> Array:
    """For sets that are not empty, with sizes free. `log_weights` holds those of the themes, and their normalisers.

    A set changes a theme's marginals only in the families that it touches. `by_theme` (set, 2, theme) receives the
    weights of an untouched node's odds and chances.
    """
    group, strength, family, _ = nesting
    n_themes, n_nodes = alpha.shape
    n_groups = len(nesting.family)
    chances = np.empty(alpha.shape)
    by_group = np.empty((n_themes, n_groups))
    by_family = np.empty((n_themes, n_groups))
    for theme in range(n_themes):
        tally_picks(alpha[theme], nesting, grouped, chances[theme], Tally(by_group[theme], by_family[theme]))
    result = np.empty(len(starts) - 1)
    joint = np.empty(n_themes)
    last = np.empty(n_themes)
    zeros = np.zeros(n_nodes)
    met = Tally(np.zeros(n_groups), np.zeros(n_groups))
    tally = Tally(np.zeros(n_groups), np.zeros(n_groups))
    substitutes = np.empty(len(grouped) + 1, np.int64)
    touched = np.empty(n_groups + 1, np.int64)
    shields = np.empty(n_groups)
    for number in range(len(result)):
        given = members[starts[number] : starts[number + 1]]
        n_substitutes = 0
        n_touched = 0
        log_met = _hold(met, nesting, given, zeros)
        for g in range(n_groups):
            shields[g] = met.by_group[g] + met.by_family[family[g]]
            touched[n_touched] = g
            n_touched = n_touched + (shields[g] > 0)
        for node in grouped:
            substitutes[n_substitutes] = node
            n_substitutes = n_substitutes + (shields[group[node]] > 0)
        for theme in range(n_themes):
            _reset(tally, nesting, touched[:n_touched], by_group[theme], by_family[theme])
            last[theme] = log_weights[0, theme]
            joint[theme] = log_weights[1, theme]
            for node in given:
                last[theme] += math.log(alpha[theme, node])
                joint[theme] -= math.log1p(alpha[theme, node])
            joint[theme] += last[theme] + _hold(tally, nesting, given, alpha[theme])
        top = joint.max()
        total = 0.0
        for value in joint:
            total += math.exp(value - top)
        result[number] = top + math.log(total)
        probability = out[number, 0]
        inclusion = out[number, 1]
        least = last.max() + _LOG_NEGLIGIBLE
        fill(probability, 0.0)
        fill(inclusion, 0.0)
        for theme in range(n_themes):
            if joint[theme] < top + _LOG_NEGLIGIBLE and last[theme] < least:
                continue
            chance = math.exp(joint[theme] - result[number])
            ending = math.exp(last[theme] + log_met - result[number])
            by_theme[number, 0, theme] = ending
            by_theme[number, 1, theme] = chance
            row = alpha[theme]
            usual = marginals[theme]
            own = chances[theme]
            for node in range(n_nodes):
                probability[node] += ending * row[node]
                inclusion[node] += chance * usual[node]
            _reset(tally, nesting, touched[:n_touched], by_group[theme], by_family[theme])
            _hold(tally, nesting, given, row)
            for g in touched[:n_touched]:
                shields[g] = shield_in(tally, nesting, g)
            for node in substitutes[:n_substitutes]:
                picked = strength[node] * own[node] * shields[group[node]] / (1 + row[node])
                inclusion[node] += chance * (own[node] + picked - usual[node])
        for node in grouped:
            probability[node] *= 1 + strength[node] * shield_in(met, nesting, group[node])
        for node in given:
            probability[node] = inclusion[node] = 0.0
            if group[node] >= 0:
                clear(met, nesting, group[node])
    return result


def _complete_each(law: Law, sets: csr_array, out: Array) -> Array:
    """Write the two columns of `complete` into `out` (set, 2, node), and return the log-chance of holding each set."""
    mixture, members = law.focus(sets.indices.astype(np.int64))
    starts = sets.indptr.astype(np.int64)
    kernels = mixture.kernels
    result = np.empty(len(out))
    slow = np.arange(len(out))
    n_themes, n_focused = kernels.alpha.shape
    by_theme = np.zeros((len(out), 2, n_themes))
    columns = np.zeros((len(out), 2, n_focused))
    if mixture.sizes is None:
        log_weights = np.array([mixture.log_bases[1], kernels.log_normalisers])
        slow = slow[starts[1:] == starts[:-1]]
        arguments = kernels.alpha, kernels.nesting, kernels.grouped, kernels.chances().total
        result = _complete(*arguments, log_weights, starts, members, columns, by_theme)
    for number in slow:
        condition = mixture.condition(members[starts[number] : starts[number + 1]].tolist())
        result[number] = condition.log_probability
        if condition.log_probability > -np.inf:
            columns[number] = mixture.last_node_chances(condition), mixture.inclusions(condition)
    by_theme[slow] = np.exp(mixture.log_bases[1]), mixture.theme_scales
    for column, odds in enumerate((True, False)):
        out[:, column] = law.spread(columns[:, column], by_theme[:, column], odds)
    out[np.repeat(np.arange(len(out)), np.diff(starts)), :, sets.indices] = 0
    return result


def complete_in_strata(law: StratifiedLaw, sets: csr_array, strata: Strata | None, out: Array) -> Array:
    """As `_complete_each`. A set with no stratum may be of any that offers its nodes, by that one's chance of it."""
    totals = np.full(len(out), -np.inf)
    served = np.zeros(len(out), bool)
    for part in law.parts() if strata is None else law.applied_to(strata).parts(merged=False):
        if strata is None:
            rows = np.flatnonzero(sets @ ~part.offered == 0)
        else:
            rows = np.flatnonzero(strata.of_edge == part.strata[0])
        if len(rows) == len(out) and part.share == 1:
            return _complete_each(part.law, sets, out)
        if len(rows):
            served[rows] = True
            _add_part(part.law, np.log(part.share), sets, rows, totals, out)
    if not served.all():  # nodes that were never on offer together
        _add_part(law.full, 0.0, sets, np.flatnonzero(~served), totals, out)
    return totals


def _add_part(law: Law, log_share: float, sets: csr_array, rows: Integers, totals: Array, out: Array) -> None:
    """Mix one more law into some rows of the answers, and of the log-chances of their sets."""
    found = np.zeros((len(rows), *out.shape[1:]))
    logs = log_share + _complete_each(law, sets[rows], found)
    possible = logs > -np.inf
    rows = rows[possible]
    totals[rows] = np.logaddexp(totals[rows], logs[possible])
    weights = np.exp(logs[possible] - totals[rows])[:, None, None]
    out[rows] = (1 - weights) * out[rows] + weights * found[possible]


def last_node_scores(law: Law, sets: csr_array, bases: Array) -> tuple[Array, Array]:
    """P(E = set + node) as a log for each set, and a factor (set, node). It is meaningless for the set's own nodes.

    `bases` (set, theme) are the log-bases of the sets, once they have one more node.
    """
    mixture, members = law.focus(sets.indices)
    kernels = mixture.kernels
    sets = csr_array((sets.data, members, sets.indptr), (sets.shape[0], len(kernels.group)))
    log_factors, own, shared = kernels.beside(sets)
    logs = sets @ log_of(kernels.alpha).T + bases
    top = np.maximum(logs.max(axis=1), -1e300)
    by_theme = np.exp(logs - top[:, None])
    factors = by_theme @ kernels.alpha
    factors *= 1 + kernels.strength * (own + shared)[:, kernels.group]
    return top + log_factors, law.spread(factors, by_theme, odds=True)
