"""Updating each node's odds in every theme, given the edges' themes."""

import math

import numpy as np

from diph_bayes.core.jit import Array, borrowing, compiled
from diph_bayes.grouping.sampler.normalisers import Normalisers, attach, detach, shielded
from diph_bayes.grouping.sampler.partition import Partition
from diph_bayes.grouping.sampler.size_tree import SizeTree
from diph_bayes.grouping.sampler.state import LOG_ODDS_LIMIT, Cells
from diph_bayes.grouping.vector_math import exp, exponentiate, fill, log

# In standard deviations. A full Newton step from far out would be rejected for ever.
_LONGEST_DRIFT = 2.5


@borrowing
def present(norms: Normalisers, shield: Array, strength: float, out: Array) -> None:
    """The factor of the detached node's odds in each normaliser."""
    share = 1 / (1 + strength)
    for row in range(len(out)):
        for k in range(out.shape[1]):
            out[row, k] = share * (norms.alone[row, k] + strength * shield[row, k])


@borrowing
def _newton(
    cells: Cells, node: int, absent: Array, factor: Array, log_odds: Array, odds: Array, drift: Array, sharpness: Array
) -> None:
    """A normal proposal near the conditional law: its inverse sd, and how many sds ahead its mean lies."""
    counts, centre, precision = cells.counts[node], cells.centre[node], cells.precision[node]
    for k in range(len(odds)):
        drift[k], sharpness[k] = counts[k] - precision[k] * (log_odds[k] - centre[k]), precision[k]
    for row in range(len(absent)):
        totals, without, scale = cells.totals[row], absent[row], factor[row]
        for k in range(len(odds)):
            chance = scale[k] * odds[k] / (without[k] + scale[k] * odds[k])
            drift[k] -= totals[k] * chance
            sharpness[k] += totals[k] * chance * (1 - chance)
    for k in range(len(odds)):
        sharpness[k] = math.sqrt(sharpness[k] + 0.25 * abs(drift[k]))
        drift[k] = min(max(drift[k] / sharpness[k], -_LONGEST_DRIFT), _LONGEST_DRIFT)


@borrowing
def _update_node(
    cells: Cells, node: int, absent: Array, factor: Array, normals: Array, uniforms: Array, work: Array
) -> None:
    log_odds, odds, counts, centre = cells.log_odds[node], cells.odds[node], cells.counts[node], cells.centre[node]
    drift, sharpness, proposed, proposed_odds = work[0], work[1], work[2], work[3]
    back_drift, back_sharpness, gain, precision = work[4], work[5], work[6], cells.precision[node]
    _newton(cells, node, absent, factor, log_odds, odds, drift, sharpness)
    for k in range(len(odds)):
        proposed[k] = log_odds[k] + (drift[k] + normals[k]) / sharpness[k]
    exponentiate(proposed, proposed_odds)
    _newton(cells, node, absent, factor, proposed, proposed_odds, back_drift, back_sharpness)
    fill(gain, 0.0)
    for row in range(len(absent)):
        totals, without, scale = cells.totals[row], absent[row], factor[row]
        for k in range(len(odds)):
            gain[k] -= totals[k] * log((without[k] + scale[k] * proposed_odds[k]) / (without[k] + scale[k] * odds[k]))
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


@compiled
def update_popularity(
    norms: Normalisers, tree: SizeTree, cells: Cells, partition: Partition, normals: Array, uniforms: Array
) -> None:
    """One Metropolis step in every cell. Themes are independent given the edges', so each accepts for itself."""
    work, factor = np.empty((7, cells.odds.shape[1])), np.empty(norms.absent.shape)
    for node in range(len(cells.odds)):
        slot = partition.slot[node]
        detach(norms, tree, cells, partition, node)
        shielded(norms, tree, partition, slot, factor)
        present(norms, factor, cells.strength[node], factor)
        _update_node(cells, node, norms.absent, factor, normals[node], uniforms[node], work)
        attach(norms, tree, cells, partition, node, slot)
