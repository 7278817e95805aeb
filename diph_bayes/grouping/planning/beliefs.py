"""`GroupPriors`: what a user believes of the groups, and the model's priors that say so."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from diph_bayes.errors import InputError
from diph_bayes.grouping.priors import ModelPriors
from diph_bayes.grouping.problem import GroupProblem
from diph_bayes.numerics import checks
from diph_bayes.results.record import Record

# Open intervals. A group has two members at least, and `with_beliefs` searches for mean sizes only up to 100.
_RANGES = {"grouped_share": (0, 1), "group_size": (2, 100), "avoidance": (0, 1)}


@dataclass(frozen=True, kw_only=True)
class GroupPriors:
    """What is expected of the groups before the data is seen. A field that is None keeps its default.

    Parameters
    ----------
    grouped_share
        The share of items that are in a group; 0.31 by default. Pooled items do not count.
    group_size
        The mean number of items in a group; 2.75 by default.
    avoidance
        The share of their meetings that two typical members miss; 0.83 by default, or 0.78 where sizes are given.
        Each item's own strength is still learned.

    Notes
    -----
    The two shares lie strictly between 0 and 1, and `group_size` between 2 and 100. `grouped_share` and `group_size`
    set the prior odds of founding a group and of joining one, in the limit of many items and without families.
    `avoidance` centres the prior of the strengths, since two members of strength w miss `(w / (1 + w))^2` of their
    meetings.

    Examples
    --------
    >>> import diph_bayes as db
    >>> priors = db.GroupPriors(grouped_share=0.6, group_size=4)
    >>> priors
    GroupPriors(grouped_share=0.6, group_size=4, avoidance=None)
    >>> sets = [["tea", "cake"], ["coffee", "cake"], ["tea"], ["coffee"], ["cake"]] * 20
    >>> idata = db.sample_groups(sets, priors=priors, quick=True, seed=0, progressbar=False)
    """

    grouped_share: float | None = None
    group_size: float | None = None
    avoidance: float | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low < checks.finite_array(value, name, 0) < high:
                raise InputError(f"{name} must be above {low} and below {high}, not {value!r}.")


# Among many nodes, of which a share z is alone, groups of m number `founding joining^(m - 2) z^m / m!` for each node.
# So their sizes are Poisson, from two up, at the rate `joining z`.
def _mean_size(rate: float) -> float:
    return float(rate * np.expm1(rate) / (np.expm1(rate) - rate))


def expected_groups(priors: ModelPriors) -> tuple[float, float]:
    """The share of many nodes that are in groups, and the mean size of those, families aside."""
    ratio = priors.founding / priors.joining
    alone = brentq(lambda z: z * (1 + ratio * np.expm1(min(priors.joining * z, 500))) - 1, 0, 1)
    return 1 - alone, _mean_size(priors.joining * alone)


def with_beliefs(problem: GroupProblem, beliefs: GroupPriors | None) -> ModelPriors:
    priors = problem.priors
    if beliefs is None:
        return priors
    if not isinstance(beliefs, GroupPriors):
        raise InputError(f"priors must be a GroupPriors, not {type(beliefs).__name__}.")
    if beliefs.grouped_share or beliefs.group_size:
        usual_share, usual_size = expected_groups(priors)
        share = float(beliefs.grouped_share or usual_share)
        size = max(float(beliefs.group_size or usual_size), 2.001)
        rate = brentq(lambda rate: _mean_size(rate) - size, 1e-4, 101)
        joining = rate / (1 - share)
        priors = priors._replace(founding=float(joining * share / (1 - share) / np.expm1(rate)), joining=joining)
    if beliefs.avoidance:
        # Two members of strength w miss (w / (1 + w))^2 of their meetings.
        root = np.sqrt(float(beliefs.avoidance))
        priors = priors._replace(strength_mean=(float(np.log(root / (1 - root))), priors.strength_mean[1]))
    return priors


def believed_before(problem: GroupProblem, record: Record) -> ModelPriors:
    """The priors for a part of a result's data. Results from before `GroupPriors` have no `run`, and no beliefs."""
    if record.run is None:
        return problem.priors
    used = ModelPriors.from_record(record.options["priors"])
    return problem.priors._replace(founding=used.founding, joining=used.joining, strength_mean=used.strength_mean)
