"""How the posterior's probability is shared among modes that no chain can cross.

`bridge.py` estimates the odds of each competing mode against the one that looks best. Draws from within each mode,
mixed in those proportions, then follow the posterior, up to the error in the odds and to modes that were left out.
"""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.point import Point
from diph_bayes.paper.sampler.bridge import Bridge, Survey
from diph_bayes.paper.sampler.log_posterior import Hyperpriors
from diph_bayes.paper.sampler.starts import WEIGHING_NATS, CompetingMode, Start
from diph_bayes.results.record import WeighedMode
from diph_bayes.running.parallel import run_tasks, spawn
from diph_bayes.running.progress import progress

# Nominal seconds (see `Likelihood.cost`) for all the bridges. A tie spends them all.
_BUDGET = 170.0
# A bridge is refined while an error of this many standard errors could move some share by this much. Halving the shift
# would take about four times the work.
_PLAUSIBLE_ERRORS = 2.5
_TOLERATED_SHIFT = 0.08
# A less probable mode gets no chains: their warm-up costs as much as any other's, and they would give few draws.
_SMALLEST_SHARE = 0.01


class Masses(NamedTuple):
    """`starts` has a start for every chain in each mode to draw from, and `shares` their probabilities.

    `modes` describes all that were weighed, those drawn from first. `unweighed` holds the other competing modes.
    """

    starts: list[list[Point]]
    shares: Array
    modes: list[WeighedMode]
    unweighed: list[CompetingMode]

    @classmethod
    def unknown(cls, starts: list[Start]) -> "Masses":
        return cls([[start.point for start in starts]], np.ones(1), [], starts[0].competitors)


def _shifts(bridges: list[Bridge], errors: float) -> Array:
    """For each bridge, how far the shares would move if it were off by so many standard errors."""
    means, sds = np.array([(0.0, 0.0), *(bridge.log_ratio for bridge in bridges)]).T
    nudges = np.diag(np.minimum(errors * sds, 1e6))[1:]
    return abs(softmax(means + np.array([nudges, -nudges]), axis=2) - softmax(means)).max(axis=(0, 2))


def _refine(likelihood: Likelihood, bridges: list[Bridge], executor: Executor | None, progressbar: bool) -> None:
    """Spend the budget on whichever bridge leaves the shares most in doubt, until none does."""
    left = _BUDGET
    with progress("Weighing competing modes", _BUDGET, progressbar) as advance:
        while True:
            costs = np.array([Bridge.cost(likelihood, bridge.n_steps) for bridge in bridges])
            doubts = _shifts(bridges, _PLAUSIBLE_ERRORS)
            hopeless = np.array([bridge.hopeless for bridge in bridges])
            doubts[(costs > left) | (doubts < _TOLERATED_SHIFT) | hopeless] = 0
            if not doubts.any():
                return
            chosen = int(np.argmax(doubts / costs))
            bridges[chosen].refine(executor)
            left -= costs[chosen]
            advance(costs[chosen])


def weigh_modes(
    likelihood: Likelihood,
    hyper: Hyperpriors,
    starts: list[Start],
    rng: np.random.Generator,
    executor: Executor | None,
    progressbar: bool,
) -> Masses:
    """Bridge from the mode that looks best to each close competing mode."""
    competitors = starts[0].competitors
    # One round settles most competing modes. A second, for the closest, costs as much as two.
    affordable = max(int(_BUDGET / Bridge.cost(likelihood)) - 2, 0)
    count = min(sum(competitor.shortfall < WEIGHING_NATS for competitor in competitors), affordable)
    if not count:
        return Masses.unknown(starts)
    origins = [starts[0].point, *(competitor.point for competitor in competitors[:count])]
    tasks = [(likelihood, hyper, origin, child) for origin, child in zip(origins, spawn(rng, count + 1))]
    surveys = run_tasks(Survey.of, tasks, executor)
    # What is weighed is where each survey settled, which need not be where it began.
    points = [[survey.chain.point] * len(starts) for survey in surveys]
    bridges: dict[int, Bridge] = {}
    unweighed = []
    for k, child in enumerate(spawn(rng, count), 1):
        alike = [surveys[other] for other in (0, *bridges) if not surveys[k].apart(surveys[other])]
        if not alike:
            bridges[k] = Bridge(likelihood, surveys[0], surveys[k], child)
        elif not any(map(surveys[k].overlaps, alike)):
            # It did not drain into a mode that is already counted, yet restraints have nothing to pull on.
            unweighed.append(competitors[k - 1])
    if bridges:
        _refine(likelihood, list(bridges.values()), executor, progressbar)
    unweighed += [competitors[k - 1] for k, bridge in bridges.items() if not bridge.estimates] + competitors[count:]
    bridges = {k: bridge for k, bridge in bridges.items() if bridge.estimates}
    if not bridges:
        return Masses(points[:1], np.ones(1), [], unweighed)

    logs = {0: 0.0} | {k: bridge.log_ratio[0] for k, bridge in bridges.items()}
    order = sorted(logs, key=lambda k: -logs[k])
    shares = softmax([logs[k] for k in order])
    error = float(np.linalg.norm(_shifts(list(bridges.values()), 1)))
    modes = []
    labels = likelihood.problem.hypergraph.nodes
    for k, share in zip(order, shares):
        # The leading mode is described against the second, and every other against the leader.
        contrast = order[1] if k == order[0] else order[0]
        gaps = surveys[k].gaps(surveys[contrast])
        names = [str(labels[i]) for i in np.argsort(-gaps)[:3] if gaps[i] > 1]
        modes.append(WeighedMode(names, round(float(share), 4), round(error, 4), round(logs[k] - logs[order[0]], 2)))
    kept = shares[shares >= _SMALLEST_SHARE]
    return Masses([points[k] for k in order[: len(kept)]], kept / kept.sum(), modes, unweighed)
