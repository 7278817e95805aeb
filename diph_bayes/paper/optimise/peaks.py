"""Which peaks of the likelihood tell different stories."""

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.fit import agreement_margin
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.point import Optimum


def stands_out(here: Array, there: Array) -> np.ndarray:
    """For each node, whether it matters and has over three times the leverage in one place that it has in the other."""
    return np.asarray(abs(here - there) > np.maximum(2 * np.minimum(here, there), 0.1 * max(here.max(), there.max())))


def _alike(here: Array, there: Array) -> bool:
    # One strong competition can fill the cosine, and hide that a second axis has changed hands.
    return bool(normalise_rows(here) @ normalise_rows(there) >= 0.93) and not stands_out(here, there).any()


def distinct_peaks(peaks: list[Optimum]) -> list[list[Optimum]]:
    """The nearly highest peaks, in up to six kinds by which nodes do the repelling; highest first throughout."""
    peaks = sorted(peaks, key=lambda peak: -peak.value)
    lowest = peaks[0].value - 6 * agreement_margin(*peaks[0].point.V.shape)
    kinds: list[list[Optimum]] = []
    profiles: list[Array] = []
    for peak in (peak for peak in peaks if peak.value >= lowest):
        profile = peak.point.leverages() + 1e-100
        if alike := [kind for kind, other in zip(kinds, profiles) if _alike(profile, other)]:
            alike[0].append(peak)
        elif len(kinds) < 6:
            kinds.append([peak])
            profiles.append(profile)
    return kinds
