"""Which peaks of the likelihood differ in which nodes repel, and not just by noise."""

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import agreement_margin
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.point import Optimum, Point
from diph_bayes.paper.problem import Problem

# Only the commonest nodes are paired: the work grows with the square of their number, and rare ones seldom meet.
_PAIRED_NODES = 400
# On recipes, short chains in one mode were within 6 of each other, and those in two 8 to 50 apart.
_TELLING_CHI_SQUARED = 9.0
# One, plus a floor that keeps the chi-squared of a pair that almost never meets from dividing by nearly zero.
_ONE_AND_FLOOR = 1.1
# Peaks are alike if their leverages have this cosine. A higher one splits a mode, and a lower one merges two.
_ALIKE_COSINE = 0.93
# Each kind of peak costs a short chain, so only this many are kept, within so many `agreement_margin`s of the best.
_MOST_KINDS = 6
_NEARLY_HIGHEST_MARGINS = 6


def stands_out(here: Array, there: Array) -> np.ndarray:
    """For each node, whether it matters and has over three times the leverage in one place that it has in the other."""
    return np.asarray(abs(here - there) > np.maximum(2 * np.minimum(here, there), 0.1 * max(here.max(), there.max())))


def predicted_meetings(problem: Problem, point: Point) -> Array:
    """About how many edges hold each pair of the commonest nodes. A floor keeps the closest substitutes off zero."""
    degrees = problem.edges.degrees + 0.5
    nodes = np.argsort(-degrees, kind="stable")[:_PAIRED_NODES]
    vectors = point.ensemble.normalised_factors()[1][nodes]
    avoidance = (vectors @ vectors.T) ** 2
    np.fill_diagonal(avoidance, 0)
    return np.asarray(np.outer(degrees[nodes], degrees[nodes]) / problem.n_edges * (_ONE_AND_FLOOR - avoidance))


def pairs_differ(here: Array, there: Array) -> bool:
    """Whether some node's predicted meetings differ by more than the noise in counting them could."""
    return bool(np.sum((here - there) ** 2 / (here + there), axis=1).max() > _TELLING_CHI_SQUARED)


def _alike(here: Array, there: Array) -> bool:
    # One strong competition can fill the cosine, and hide that a second axis has changed hands.
    return bool(normalise_rows(here) @ normalise_rows(there) >= _ALIKE_COSINE) and not stands_out(here, there).any()


def distinct_peaks(peaks: list[Optimum]) -> list[list[Optimum]]:
    """The nearly highest peaks, in up to six kinds by which nodes do the repelling; highest first throughout."""
    peaks = sorted(peaks, key=lambda peak: -peak.value)
    lowest = peaks[0].value - _NEARLY_HIGHEST_MARGINS * agreement_margin(*peaks[0].point.V.shape)
    kinds: list[list[Optimum]] = []
    profiles: list[Array] = []
    for peak in (peak for peak in peaks if peak.value >= lowest):
        profile = peak.point.leverages() + 1e-100
        if alike := [kind for kind, other in zip(kinds, profiles) if _alike(profile, other)]:
            alike[0].append(peak)
        elif len(kinds) < _MOST_KINDS:
            kinds.append([peak])
            profiles.append(profile)
    return kinds
