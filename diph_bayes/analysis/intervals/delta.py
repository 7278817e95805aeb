"""The delta method, and the ways in which it fails: a boundary, a flat likelihood, a kink, and a flat quantity."""

from collections.abc import Callable

import numpy as np

from diph_bayes.analysis.intervals.cautions import caution
from diph_bayes.analysis.intervals.local import LocalModel
from diph_bayes.analysis.intervals.population import Subject
from diph_bayes.analysis.intervals.quantities import Limits, Quantity
from diph_bayes.analysis.intervals.tables import Loadings, Normal
from diph_bayes.data.labels import listing
from diph_bayes.numerics.jit import Array
from diph_bayes.running.memory import check_memory

# A held parameter matters to an entry if a step of one standard error off its boundary moves the entry by this many of
# its own. Leaving out a smaller term narrows the interval by about a tenth at most.
_LEANING_ON_BOUNDARY = 0.5
# Kinks are sought on this many lines through the estimate. One that is 1 sd away is crossed with a chance of 99%, and
# one that is 3 sds away with a chance of 3%.
_N_LINES = 12
_POINTS_ON_LINE = 25
# On that grid, differences of this order are below 0.0003 of a smooth function's range, and about 0.1 of it at a kink.
_ORDER = 6
_ROUGHNESS = 0.005
# The mean bend over those lines is within this factor of its expectation 99 times in 100.
_BEND_ERROR = 4
# Changes below this share of an entry may be rounding, or the error of the integral over the size spread.
_NOISE = 1e-7
_ROUNDING = 1e-14
_FOR_A_FLAT_POINT = "Use the posterior, but note that its interval can never reach the extreme value itself."
_FOR_A_BOUNDARY = "Use the posterior, from sample_posterior. method='bootstrap' is a rougher second choice."


def _jacobian(function: Callable[[Subject], Array], model: LocalModel) -> Array:
    centre = function(model.law)
    shape = len(centre), len(model.steps)
    check_memory("The derivatives", 16 * shape[0] * shape[1], "Ask for fewer entries at a time.")
    jacobian = np.zeros(shape)
    for k in np.flatnonzero(model.steps):
        move = model.steps[k] * np.eye(1, shape[1], k)[0]
        change = function(model.law_at(move)) - function(model.law_at(-move))
        jacobian[:, k] = np.where(abs(change) > _ROUNDING * abs(centre), change, 0) / (2 * model.steps[k])
    return jacobian


def _along_lines(quantity: Quantity, model: LocalModel) -> Array:
    """(line, point, entry): the values on lines that reach as far each way as a typical error of the estimate."""
    root = model.factor.root
    errors = np.random.default_rng(0).normal(size=(_N_LINES, root.shape[1])) @ root.T
    ends = np.clip(errors, -model.reach, model.reach)
    grid = np.linspace(-1, 1, _POINTS_ON_LINE)
    return np.array([[quantity(model.law_at(share * end)) for share in grid] for end in ends])


def _varying(lines: Array) -> np.ndarray:
    return np.asarray(np.ptp(lines, axis=1).mean(axis=0) > _NOISE * abs(lines).max(axis=(0, 1)))


def _not_smooth(lines: Array) -> np.ndarray:
    """Which entries have a kink or a jump."""
    roughness = abs(np.diff(lines, _ORDER, axis=1)).max(axis=(0, 1))
    return np.asarray(_varying(lines) & (roughness > _ROUGHNESS * np.ptp(lines, axis=1).mean(axis=0)))


def _flat(lines: Array, estimate: Array, sd: Array, limits: Limits) -> np.ndarray:
    """Which entries curve more than they slope, unless like a normal's square, for which the interval allows."""
    bend = abs((lines[:, 0] + lines[:, -1]) / 2 - estimate).mean(axis=0)
    # For such a square, the mean bend is the variance of the root.
    as_square = 4 * estimate * bend
    is_square = (limits.lowest == 0) & (sd**2 > as_square / _BEND_ERROR) & (sd**2 < as_square * _BEND_ERROR)
    return np.asarray(_varying(lines) & (bend > sd) & ~is_square)


def _on_boundary(quantity: Quantity, model: LocalModel, estimate: Array, sd: Array) -> tuple[np.ndarray, list[str]]:
    """Which entries depend on a parameter that is held on its boundary, and the parameters that some do."""
    leaning = np.zeros(len(sd), bool)
    names = []
    for name, law in model.released.items():
        moved = abs(quantity(law) - estimate) > _LEANING_ON_BOUNDARY * sd + _NOISE * abs(estimate)
        leaning |= moved
        if moved.any():
            names.append(name)
    return leaning, names


def _warn(failing: np.ndarray, quantity: Quantity, reason: str) -> None:
    if not failing.any():
        return
    which = ""
    if not failing.all():
        first = listing(quantity.index[failing][:2])
        which = f" for {failing.sum():,} of {len(failing):,} entries, which are not `regular`, such as {first}"
    caution(f"The delta method does not hold{which}: {reason}")


def delta_method(quantity: Quantity, model: LocalModel) -> Normal:
    estimate = quantity(model.law)
    jacobian = _jacobian(quantity.inner, model)
    factor = model.factor._replace(root=jacobian @ model.factor.root, flat=jacobian @ model.factor.flat)
    loadings = Loadings(quantity.outer_jacobian(model.law), factor)
    sd = loadings.sd()
    limits = quantity.limits

    failures = {}
    if model.doubt:
        failures[f"{model.doubt}. {_FOR_A_BOUNDARY}"] = np.ones(len(sd), bool)
    leaning, names = _on_boundary(quantity, model, estimate, sd)
    held = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
    failures[f"the estimate of {held} is on a boundary. {_FOR_A_BOUNDARY}"] = leaning
    failures["the likelihood is flat in a direction that matters. Use the posterior, or a lower d."] = np.isinf(sd)
    flat = (estimate == 0) & (sd == 0) & ~leaning & (model.doubt is None)
    if not quantity.known_smooth:
        lines = _along_lines(quantity, model)
        limits = limits.allowing(lines.reshape(-1, len(sd)))
        rough = _not_smooth(lines)
        failures["the quantity is not smooth near the estimate. Use method='bootstrap'."] = rough
        flat = _flat(lines, estimate, sd, limits) & ~rough & ~leaning
    failures[f"the quantity is flat near the estimate, as a square is at zero. {_FOR_A_FLAT_POINT}"] = flat
    for reason, failing in failures.items():
        _warn(failing, quantity, reason)
    return Normal(estimate, sd, limits, ~np.any(list(failures.values()), axis=0), loadings)
