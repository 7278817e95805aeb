"""What each sweep of a chain does: a warm-up of named stages, and then sampling. It knows nothing of the moves.

A chain starts with no groups but plain categories, and with themes that are nearly alike. Themes soon adapt to whatever
groups there are, and then hold them in place. So the groups are annealed (Kirkpatrick, Gelatt and Vecchi 1983) while
the themes form, by tempering the likelihood: at first the data count for little, and a node can try each of its homes.
Then, for as long again, they count extra and families are cheap, so that weak ties are tried before finer themes can
soak up their repulsion.

Those stages do not leave the posterior invariant, and serve only to find a start. No draw of theirs is kept, and the
last stage of warm-up is already exact, as sampling is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

# Sweeps between updates of the groups. The edges' themes mix slowest, and change in every one.
GROUPS_EVERY = 10
# The most that annealing lasts. A faster one leaves nodes where they first fell, and a slower one delays the rest.
ANNEALING_SWEEPS = 200
# The sweeps before the groups first move, which give the themes some counts by which to choose partners.
_HEAD_START = 8
# Among this few nodes, spare themes mimic any group within a few sweeps. So the groups get a start on them instead.
FEW_NODES = 100
_SWEEPS_WITHOUT_THEMES = 40
# The weight of the data (the inverse temperature) in the moves of groups, as annealing begins and ends. Well below 1,
# nodes change groups freely; above 1, weak ties form too, and the later stages undo the false ones.
_FIRST_WEIGHT = 0.2
_LAST_WEIGHT = 1.6
# What the log-odds of a family gain early in warm-up, so that families are tried before themes can mimic them.
_NESTING_BONUS = 4.0
# Up to this share of warm-up, the typical noise variance has this higher floor, under which themes move faster. The
# rest of warm-up lets it settle back.
_HURRIED_SHARE = 0.7
_HURRIED_NOISE = 0.4
# The moves of whole groups at each update. More would mix the groups faster, but take time from the themes. Annealing
# gets more, since the groups form then.
_REGROUPINGS = 80
_REGROUPINGS_IN_ANNEALING = 120


class Step(NamedTuple):
    """The settings of one sweep. At their defaults, every move leaves the posterior invariant."""

    blind: bool = False  # edges go to themes at random, which keeps the themes alike
    least_noise: float | None = None  # in place of the prior's; themes move faster the more noise they have
    data_weight: float = 1.0  # in the moves of groups
    nesting_bonus: float = 0.0  # what the log-odds of a family gain; a group of one node gains nothing
    regroupings: int = _REGROUPINGS
    moves_groups: bool = True
    moves_pooled_nodes: bool = True
    learns_concentration: bool = True
    finds_partners: bool = False


class Stage(NamedTuple):
    """Its sweeps take `step`, but move the groups only if in `grouping`. The data's weight runs up to `last_weight`."""

    name: str
    sweeps: range
    grouping: range
    step: Step
    last_weight: float = 1.0


def _usual_grouping(sweeps: range) -> range:
    return range(math.ceil(sweeps.start / GROUPS_EVERY) * GROUPS_EVERY, sweeps.stop, GROUPS_EVERY)


def warm_up_stages(tune: int, n_nodes: int) -> list[Stage]:
    """They follow one another, and fill the `tune` sweeps."""
    groups_first = 1 < n_nodes <= FEW_NODES
    length = min(ANNEALING_SWEEPS, tune // 4)
    start = range(min(_SWEEPS_WITHOUT_THEMES if groups_first else _HEAD_START, tune // 8))
    annealing = range(start.stop, start.stop + length)
    trying = range(annealing.stop, annealing.stop + length)
    mixing = range(trying.stop, math.ceil(_HURRIED_SHARE * tune))
    settling = range(mixing.stop, tune)

    cheap_families = Step(nesting_bonus=_NESTING_BONUS)
    noise = None if groups_first else _HURRIED_NOISE
    if groups_first:
        first = Stage("groups alone", start, start, cheap_families._replace(blind=True))
    else:
        first = Stage("themes alone", start, range(0), cheap_families)
    annealed = cheap_families._replace(
        data_weight=1.0 if groups_first else _FIRST_WEIGHT, regroupings=_REGROUPINGS_IN_ANNEALING
    )
    overweighted = cheap_families._replace(data_weight=_LAST_WEIGHT, least_noise=noise)
    return [
        first,
        Stage("annealing", annealing, annealing[::2], annealed, _LAST_WEIGHT),
        Stage("weak ties", trying, _usual_grouping(trying), overweighted, _LAST_WEIGHT),
        Stage("mixing", mixing, _usual_grouping(mixing), Step(least_noise=noise)),
        Stage("settling", settling, _usual_grouping(settling), Step()),
    ]


@dataclass(frozen=True)
class Schedule:
    """`partner_sweeps` learn each node's likely partners. Before `concentration_from`, no theme may die out."""

    stages: tuple[Stage, ...]
    partner_sweeps: frozenset[int]
    concentration_from: int
    has_groups: bool

    @classmethod
    def of(cls, tune: int, n_nodes: int) -> Schedule:
        first, annealing, *later = warm_up_stages(tune, n_nodes)
        length = len(annealing.sweeps)
        offsets = 0, length // 4, length // 2, length, 2 * tune // 3
        partner_sweeps = frozenset([*first.grouping[:1], *(annealing.sweeps.start + offset for offset in offsets)])
        ever_after = range(tune, 2**62)
        sampling = Stage("sampling", ever_after, _usual_grouping(ever_after), Step())
        return cls((first, annealing, *later, sampling), partner_sweeps, tune // 4, n_nodes > 1)

    def stage(self, sweep: int) -> Stage:
        return next(stage for stage in self.stages if sweep in stage.sweeps)

    def step(self, sweep: int) -> Step:
        stage = self.stage(sweep)
        rise = (stage.last_weight - stage.step.data_weight) * (sweep - stage.sweeps.start) / len(stage.sweeps)
        return stage.step._replace(
            data_weight=stage.step.data_weight + rise,
            moves_groups=self.has_groups and sweep in stage.grouping,
            moves_pooled_nodes=sweep % GROUPS_EVERY == 0,
            learns_concentration=sweep >= self.concentration_from,
            finds_partners=self.has_groups and sweep in self.partner_sweeps,
        )


EXACT = Step()
