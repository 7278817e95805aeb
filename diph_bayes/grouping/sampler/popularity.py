"""Metropolis-Hastings updates of each node's log-odds in every theme, given the edges' themes.

A cell's conditional is that of a logistic regression with a normal prior. The proposal is normal, about one damped
Newton step away, as in Gamerman (1997), and its drift is truncated (Roberts and Tweedie 1996). It is not symmetric, so
it is built again at the proposed point, and the ratio includes the densities of both ways.

A second move changes a node's noise precision together with its cells, in a partially non-centred parameterisation
(Papaspiliopoulos, Roberts and Sköld 2007). The step in the log-precision is symmetric, the opposite step undoes the
cells' linear map, and the ratio includes that map's Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np

from diph_bayes.grouping.sampler.groups import Groups, list_group, sort_by
from diph_bayes.grouping.sampler.hierarchy import Noise
from diph_bayes.grouping.sampler.normalisers.one_node import restore, set_factors, survey, withdraw
from diph_bayes.grouping.sampler.normalisers.views import Normalisers, View, concerns, new_view
from diph_bayes.grouping.sampler.size_tree import SizeTree
from diph_bayes.grouping.sampler.state import LOG_ODDS_LIMIT, Cells
from diph_bayes.numerics.jit import Array, Integers, borrowing, compiled
from diph_bayes.numerics.vector_math import dot, exp, exponentiate, fill, log

# In standard deviations. A full Newton step from far out would be rejected for ever.
_LONGEST_DRIFT = 3.5
# Where only the prior holds a cell, its proposal lands beyond the mean, by `(v^2 - 1) / (v^2 + 1)` of the way for this
# v. With the hierarchy over-relaxed too, the two then travel together, where they would otherwise creep.
_OVER_RELAXATION = 4.0
# The share of sweeps in which a node's noise is moved, since that takes another pass over all its cells.
_NOISE_SHARE = 0.25
# This share of the likelihood's absolute gradient is added to its curvature. Far from the mode the curvature vanishes,
# and Newton's step would be far too long.
_DAMPING = 0.25
# The sd of a step in the log-precision, in units of a rough guess at its posterior sd. The guess adds a little to the
# prior's shape for each edge that holds the node, up to a few edges a theme. It affects only the acceptance rate.
_NOISE_STEP = 1.5
_SHAPE_AN_EDGE = 0.02
_MOST_EDGES_A_THEME = 5


class _Point(NamedTuple):
    """A node's cells, and a normal proposal from there: its inverse sd, and how many sds ahead its mean lies."""

    log_odds: Array
    odds: Array
    drift: Array
    sharpness: Array


@borrowing
def _newton_proposal(cells: Cells, node: int, view: View, rows: Integers, factor: Array, point: _Point) -> None:
    """Write the proposal from this point: a damped Newton step, which comes near the conditional law."""
    counts = cells.counts[node]
    centre = cells.centre[node]
    precision = cells.precision[node]
    log_odds, odds, drift, sharpness = point
    for k in range(len(odds)):
        drift[k] = counts[k]
        sharpness[k] = precision[k]
    for row in rows:
        totals = view.totals[row]
        base = view.base[row]
        scale = factor[row]
        for k in range(len(odds)):
            chance = scale[k] * odds[k] / (base[k] + scale[k] * odds[k])
            drift[k] -= totals[k] * chance
            sharpness[k] += totals[k] * chance * (1 - chance)
    for k in range(len(odds)):
        variance = 1 / (sharpness[k] + _DAMPING * abs(drift[k]))
        sd = math.sqrt(variance)
        relaxation = 1 + (_OVER_RELAXATION - 1) * (precision[k] * variance) ** 4
        ahead = (drift[k] - precision[k] * (log_odds[k] - centre[k])) * sd
        drift[k] = relaxation * min(max(ahead, -_LONGEST_DRIFT), _LONGEST_DRIFT)
        sharpness[k] = (relaxation * relaxation + 1) / (2 * relaxation * sd)


@borrowing
def _charge_normalisers(view: View, rows: Integers, factor: Array, odds: Array, new_odds: Array, gain: Array) -> None:
    for row in rows:
        totals = view.totals[row]
        base = view.base[row]
        scale = factor[row]
        for k in range(len(odds)):
            gain[k] -= totals[k] * log((base[k] + scale[k] * new_odds[k]) / (base[k] + scale[k] * odds[k]))


@borrowing
def _update_node(
    cells: Cells,
    node: int,
    view: View,
    rows: Integers,
    factor: Array,
    here: _Point,
    there: _Point,
    normals: Array,
    uniforms: Array,
    gain: Array,
) -> None:
    """Propose, and accept or reject, in each of one node's cells."""
    counts = cells.counts[node]
    centre = cells.centre[node]
    precision = cells.precision[node]
    log_odds, odds, drift, sharpness = here
    proposed, proposed_odds, back_drift, back_sharpness = there
    _newton_proposal(cells, node, view, rows, factor, here)
    for k in range(len(odds)):
        proposed[k] = log_odds[k] + (drift[k] + normals[k]) / sharpness[k]
    exponentiate(proposed, proposed_odds)
    _newton_proposal(cells, node, view, rows, factor, there)
    fill(gain, 0.0)
    _charge_normalisers(view, rows, factor, odds, proposed_odds, gain)
    for k in range(len(odds)):
        step = proposed[k] - log_odds[k]
        back = step * back_sharpness[k] + back_drift[k]
        gain[k] += step * (counts[k] - precision[k] * (log_odds[k] + step / 2 - centre[k]))
        gain[k] += (normals[k] * normals[k] - back * back) / 2
    for k in range(len(odds)):
        gain[k] = exp(gain[k]) * back_sharpness[k] - uniforms[k] * sharpness[k]
    for k in range(len(odds)):
        accept = (gain[k] > 0) & (abs(proposed[k]) < LOG_ODDS_LIMIT)
        log_odds[k] = proposed[k] if accept else log_odds[k]
        odds[k] = proposed_odds[k] if accept else odds[k]


@borrowing
def _rescale_noise(
    cells: Cells,
    node: int,
    view: View,
    rows: Integers,
    factor: Array,
    there: _Point,
    ratio: float,
    needed: float,
    terms: Array,
) -> bool:
    """Multiply a node's precisions by `ratio`, if that gains more than `needed`.

    The cells keep their places in the normal approximation to their law. Given the cells, the precision could only
    creep.
    """
    counts = cells.counts[node]
    centre = cells.centre[node]
    precision = cells.precision[node]
    log_odds = cells.log_odds[node]
    odds = cells.odds[node]
    proposed, proposed_odds, pull, information = there
    exponentiate(centre, proposed_odds)
    for k in range(len(odds)):
        pull[k] = counts[k]
        information[k] = 0.0
    for row in rows:
        totals = view.totals[row]
        base = view.base[row]
        scale = factor[row]
        for k in range(len(odds)):
            chance = scale[k] * proposed_odds[k] / (base[k] + scale[k] * proposed_odds[k])
            pull[k] -= totals[k] * chance
            information[k] += totals[k] * chance * (1 - chance)
    for k in range(len(odds)):
        held = information[k] + _DAMPING * abs(pull[k])
        before = 1 / (precision[k] + held)
        after = 1 / (ratio * precision[k] + held)
        information[k] = after / before
        pull[k] = pull[k] * after + math.sqrt(information[k]) * (log_odds[k] - centre[k] - pull[k] * before)
    for k in range(len(odds)):
        proposed[k] = centre[k] + pull[k]
    for k in range(len(odds)):
        squares = precision[k] * (ratio * pull[k] ** 2 - (log_odds[k] - centre[k]) ** 2)
        terms[k] = counts[k] * (proposed[k] - log_odds[k]) + (log(ratio * information[k]) - squares) / 2
    exponentiate(proposed, proposed_odds)
    _charge_normalisers(view, rows, factor, odds, proposed_odds, terms)
    gain = 0.0
    for k in range(len(odds)):
        gain += terms[k] if abs(proposed[k]) < LOG_ODDS_LIMIT else -np.inf
    if not gain > needed:
        return False
    for k in range(len(odds)):
        log_odds[k] = proposed[k]
        odds[k] = proposed_odds[k]
        precision[k] = ratio * precision[k]
    return True


@compiled
def update_popularity(
    norms: Normalisers, tree: SizeTree, cells: Cells, groups: Groups, noise: Noise, rng: np.random.Generator
) -> None:
    """One Metropolis-Hastings step in every cell. Given the edges' themes, each theme accepts for itself.

    Some nodes' noise changes too.
    """
    n_nodes, n_themes = cells.odds.shape
    view = new_view(norms, cells.totals)
    factor = np.empty(cells.totals.shape)
    rows = np.empty(len(cells.totals), np.int64)
    listed = np.empty(n_nodes, np.int64)
    drift = np.empty(n_themes)
    sharpness = np.empty(n_themes)
    gain = np.empty(n_themes)
    ones = np.ones(n_themes)
    there = _Point(np.empty(n_themes), np.empty(n_themes), np.empty(n_themes), np.empty(n_themes))
    normals = np.empty(n_themes)
    uniforms = np.empty(n_themes)
    done = np.zeros(n_nodes)
    order = np.arange(n_nodes)
    for leader, slot in enumerate(groups.nodes.slot):
        if done[slot]:
            continue
        done[slot] = 1
        members = listed[: list_group(groups.nodes, slot, listed, 0)]
        sort_by(members, order)
        survey(norms, cells, groups, slot, leader, view)
        for node in members:
            withdraw(norms, tree, cells.odds, groups, node, view)
            set_factors(view, groups.strength[node], factor)
            count = 0
            for row in range(view.n_rows[0]):
                rows[count] = row
                count = count + concerns(norms, view, row, node)
            for k in range(n_themes):
                normals[k] = rng.standard_normal()
                uniforms[k] = rng.random()
            here = _Point(cells.log_odds[node], cells.odds[node], drift, sharpness)
            _update_node(cells, node, view, rows[:count], factor, here, there, normals, uniforms, gain)
            if rng.random() < _NOISE_SHARE:
                n_edges = min(dot(cells.counts[node], ones), _MOST_EDGES_A_THEME * n_themes)
                step = _NOISE_STEP * rng.standard_normal() / math.sqrt(noise.shape + _SHAPE_AN_EDGE * n_edges)
                ratio = math.exp(step)
                gain_of_prior = noise.shape * step - noise.rate * noise.precision[node] * (ratio - 1)
                needed = -gain_of_prior - rng.standard_exponential()
                if _rescale_noise(cells, node, view, rows[:count], factor, there, ratio, needed, gain):
                    noise.precision[node] *= ratio
            restore(norms, tree, cells.odds, groups, node, factor[0], view)
