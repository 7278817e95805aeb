"""The ratio of two modes' probabilities, from the work that it takes to drag a chain from one to the other.

In `L = beta V V' + diag(alpha)`, each of V's d axes has room for about one group of nodes that repel, and modes differ
in which groups get one. The data fix a node's odds, which are its alpha plus what its position adds. So moving harmonic
restraints that raise the alphas of one group and lower those of another hand an axis from the first to the second.

This is annealed importance sampling (Neal 2001) in both directions, joined by bridge sampling (Meng and Wong 1996). A
crossing's *work* is minus its log importance weight. In physics, the two are the fluctuation theorem of Crooks (1999)
and the acceptance ratio method of Bennett (1976). Slower crossings are less noisy. `masses.py` uses the ratio.

Every move leaves the restrained density invariant, so each direction's weights are valid if it sets out from a draw of
its mode. Two things are approximate: the starts come from short chains, and the way back mirrors the restraints but not
the order of the moves within a step. The standard error is a heuristic, which docs/calibration.md finds to be rough.
"""

from __future__ import annotations

from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.optimise.peaks import pairs_differ, predicted_meetings
from diph_bayes.paper.point import Point, alpha_scales, empirical_odds
from diph_bayes.paper.sampler.chain import SHORT_CHAIN_ACCEPT, Chain, advance
from diph_bayes.paper.sampler.log_posterior import Hyperpriors
from diph_bayes.running.parallel import run_tasks, spawn

# The steps of warm-up in each mode, and then of draws. They need only give each alpha's rough mean and sd.
SURVEY_STEPS = 100
# A node is restrained if its alpha differs by this many sds between the modes. Fewer would restrain nodes by chance.
_SEPARATION = 2.5
# In units of the data's own hold on a node's odds. Softer restraints snap through the barrier, and stiffer ones drag.
_STIFFNESS = 6.0
# The crossings each way in a round. Two must arrive to give a variance, and more leave less budget for slow ones.
_CROSSINGS = 4
# The steps of a crossing in the first round, which is cheap, and settles modes that are far from level.
_SHORTEST = 150
# Free steps before each crossing, so that it does not set out from the same state as the last.
_REST_STEPS = 10
# The shares of a crossing in which the restraints tighten, and again let go; and in which their centres stay put.
_TIGHTENING = 0.1
_WAITING = 0.05
# The amplitude of a sine that slows the centres by a third over the barrier, where most work is wasted.
_SLOWING = 0.05
# The steps between the costlier moves, which leave the restrained alphas alone, and so do no work.
_HYPERPARAMETERS_EVERY = 2
_NUTS_EVERY = 8
# Nats beyond the largest work, at which Bennett's equation is sure to have changed sign.
_BRACKET = 50
# The nominal cost of a step of a crossing; and its least cost in seconds, which is the interpreter's share.
_STEP_IN_GRADIENTS = 30
_LEAST_STEP_SECONDS = 2e-3
# Crossings too fast to overlap are biased, if more is wasted one way than the other. This share of the wasted work is
# added to the error to allow for that.
_BIAS_SHARE = 0.15


class Survey(NamedTuple):
    """A tuned chain in one mode, with its draws of alpha there, and their means and sds.

    `meetings` has, for each quarter of the draws, how often each pair of nodes is predicted to share an edge.
    """

    chain: Chain
    alpha: Array
    mean: Array
    sd: Array
    meetings: list[Array]

    @classmethod
    def of(cls, likelihood: Likelihood, hyper: Hyperpriors, peak: Point, rng: np.random.Generator) -> Survey:
        """Warm a chain up at a peak of the likelihood, and draw from it."""
        chain = Chain.begin(likelihood, hyper, peak, SURVEY_STEPS, SHORT_CHAIN_ACCEPT, rng)
        advance(chain, likelihood, SURVEY_STEPS, 1, keep=False)
        draws = advance(chain, likelihood, SURVEY_STEPS, 1)[1]
        points = [Point(*values) for values in zip(*(draws[name] for name in Point._fields))]
        meetings = [
            np.mean([predicted_meetings(likelihood.problem, points[k]) for k in quarter], axis=0)
            for quarter in np.array_split(range(SURVEY_STEPS), 4)
        ]
        alpha = draws["alpha"]
        return cls(chain, alpha, alpha.mean(axis=0), alpha.std(axis=0), meetings)

    def gaps(self, other: Survey) -> Array:
        """How far each alpha is higher in the other mode, and so its node repels less there, in sds."""
        return (other.mean - self.mean) / np.hypot(self.sd, other.sd)

    def key_nodes(self, other: Survey) -> np.ndarray:
        return np.flatnonzero(abs(self.gaps(other)) > _SEPARATION)

    def holds(self, alpha: Array, other: Survey) -> bool:
        """Whether one draw of alpha, or all of several, lie on this mode's side of the divide between the two."""
        distances = (alpha - (self.mean + other.mean) / 2) / np.hypot(self.sd, other.sd)
        return bool(np.all((distances * self.gaps(other))[..., self.key_nodes(other)].sum(axis=-1) < 0))

    def apart(self, other: Survey) -> bool:
        """Whether the alphas tell every draw of one from every draw of the other, as a bridge needs."""
        return self.holds(self.alpha, other) and other.holds(other.alpha, self)

    def overlaps(self, other: Survey) -> bool:
        """Whether at some time the two chains agreed on every pair."""
        return not all(pairs_differ(here, there) for here in self.meetings for there in other.meetings)


def cross(
    likelihood: Likelihood, chain: Chain, origin: Survey, goal: Survey, n_steps: int, rng: np.random.Generator
) -> tuple[float, Chain]:
    """The work of one crossing, infinite if it fails to arrive; and the chain as it set out, for the next."""
    chain = deepcopy(chain)
    chain.rng = rng
    for _ in range(_REST_STEPS):
        before = chain.point, chain.prior
        chain.step(likelihood)
        if not origin.holds(chain.point.alpha, goal):
            chain.point, chain.prior = before
    rested = deepcopy(chain)
    key = origin.key_nodes(goal)
    work = 0.0

    # The restraints tighten, move, most slowly over the barrier, and let go. The way back is the same in reverse.
    time = np.linspace(0, 1, n_steps + 1)[:, None]
    grip = np.minimum((1 / _TIGHTENING) * np.minimum(time, 1 - time), 1) ** 2
    way = np.clip((time - _WAITING) / (1 - 2 * _WAITING), 0, 1)
    centres = origin.mean[key] + (way + _SLOWING * np.sin(2 * np.pi * way)) * (goal.mean - origin.mean)[key]
    stiffness = grip * _STIFFNESS / alpha_scales(likelihood.problem, empirical_odds(likelihood.problem))[key] ** 2
    restraints = np.zeros((likelihood.problem.n_nodes, 4))
    for step in range(n_steps):
        restraints[key] = np.column_stack([stiffness[step], centres[step], stiffness[step + 1], centres[step + 1]])
        # Each node's restraint goes from the first pair to the second as that node is updated.
        work += chain.move_nodes(likelihood, restraints)
        if (step + 1) % _HYPERPARAMETERS_EVERY == 0:
            chain.move_hyperparameters(likelihood, held=key)
        if (step + 1) % _NUTS_EVERY == 0:
            chain.move_by_nuts(likelihood, held=key)
    if not goal.holds(chain.point.alpha, origin):
        work = np.inf
    return work, rested


def bennett(there: Array, back: Array) -> float:
    """log(mass of the goal / mass of the origin), from equally many works each way, some of each finite."""
    reach = _BRACKET + max(abs(works[np.isfinite(works)]).max() for works in (there, back))

    def imbalance(log_ratio: float) -> float:
        return float(expit(-there - log_ratio).sum() - expit(log_ratio - back).sum())

    return float(brentq(imbalance, -reach, reach))


@dataclass(eq=False)
class Bridge:
    """Rounds of crossings, each twice as slow as the last, and so with about half the variance.

    `estimates` has each round's log ratio and variance. `_friction` is the wasted work times the steps, which is about
    constant once crossings are slow. It keeps a round whose few works agree by luck from claiming too small an error.
    """

    likelihood: Likelihood
    origin: Survey
    goal: Survey
    rng: np.random.Generator
    n_steps: int = _SHORTEST
    estimates: list[tuple[float, float]] = field(default_factory=list)
    _friction: float = np.inf

    def __post_init__(self) -> None:
        self._chains = [self.origin.chain] * _CROSSINGS + [self.goal.chain] * _CROSSINGS

    @staticmethod
    def cost(likelihood: Likelihood, n_steps: int = _SHORTEST) -> float:
        """The nominal seconds of a round. Small data is charged for the interpreter's share of a step."""
        return 2 * _CROSSINGS * n_steps * max(_STEP_IN_GRADIENTS * likelihood.cost, _LEAST_STEP_SECONDS)

    def refine(self, executor: Executor | None) -> None:
        """Make one more round."""
        ends = [(self.origin, self.goal)] * _CROSSINGS + [(self.goal, self.origin)] * _CROSSINGS
        tasks = zip(self._chains, ends, spawn(self.rng, len(ends)))
        results = run_tasks(cross, [(self.likelihood, c, *pair, self.n_steps, rng) for c, pair, rng in tasks], executor)
        self._chains = [chain for _, chain in results]
        works = np.array([work for work, _ in results]).reshape(2, -1)
        arrived = [row[np.isfinite(row)] for row in works]
        if min(map(len, arrived)) >= 2:
            # The variance of the work is twice the work wasted. Each measures the other, and the larger is believed.
            wasted = sum(row.mean() for row in arrived) / 2
            wasted = max(wasted, sum(row.var(ddof=1) for row in arrived) / 4)
            self._friction = min(self._friction, max(wasted, 1) * self.n_steps)
            wasted = max(wasted, self._friction / self.n_steps)
            # The binomial variance of the log of the share that arrived.
            from_failures = sum(1 / len(x) - 1 / _CROSSINGS for x in arrived)
            variance = wasted / _CROSSINGS + (_BIAS_SHARE * wasted) ** 2 + from_failures
            self.estimates.append((bennett(*works), float(variance)))
        self.n_steps *= 2

    @property
    def hopeless(self) -> bool:
        """Restraints on the alphas cannot join modes that differ only in their nodes' directions."""
        return not self.estimates and self.n_steps >= 4 * _SHORTEST

    @property
    def log_ratio(self) -> tuple[float, float]:
        """log(mass of the goal / mass of the origin) over all rounds, and its standard error.

        That is infinite until crossings arrive, and is widened by the Birge ratio if the rounds disagree.
        """
        if not self.estimates:
            return 0.0, np.inf
        values, variances = np.array(self.estimates).T
        mean = float(np.average(values, weights=1 / variances))
        discord = np.sum((values - mean) ** 2 / variances) / max(len(values) - 1, 1)
        return mean, float(np.sqrt(max(discord, 1) / np.sum(1 / variances)))
