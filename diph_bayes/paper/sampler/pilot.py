"""A pilot run: one short chain, to place what has no useful joint mode: the hyperparameters, beta and size_spread.

It tunes itself throughout, so its medians are rough estimates, and its states are never returned as draws.
"""

from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.node_moves import NodePrior
from diph_bayes.paper.point import Point
from diph_bayes.paper.sampler.chain import SHORT_CHAIN_ACCEPT, Chain
from diph_bayes.paper.sampler.log_posterior import Hyperpriors

# Nominal seconds (see `Likelihood.cost`), and the nominal cost of one step, which together set the length.
_BUDGET = 20.0
_STEP_IN_GRADIENTS = 50
# Large data overruns the budget to get medians at all, and small data stops once they are good enough.
_FEWEST_STEPS = 60
_MOST_STEPS = 300
# With fewer effective draws of log beta than about this, its path cannot be told from a steady drift.
_FEWEST_SWINGS = 6


class Pilot(NamedTuple):
    """`point` is the last draw, with beta and the spread at their medians.

    `log_sds` are those of the two's logarithms, `first_V` is V at the end of the burn-in, and `settled`
    says whether log beta swung back and forth, rather than crept.
    """

    point: Point
    prior: NodePrior
    log_sds: dict[str, float]
    first_V: Array
    settled: bool


def run_pilot(likelihood: Likelihood, hyper: Hyperpriors, start: Point, rng: np.random.Generator) -> Pilot:
    n_steps = int(np.clip(_BUDGET / (_STEP_IN_GRADIENTS * likelihood.cost), _FEWEST_STEPS, _MOST_STEPS))
    chain = Chain.begin(likelihood, hyper, start, n_steps, SHORT_CHAIN_ACCEPT, rng)
    visited = []
    for _ in range(n_steps // 3):
        chain.step(likelihood)
    first = chain.point.V
    for _ in range(n_steps - n_steps // 3):
        chain.step(likelihood)
        visited.append([chain.point.beta, chain.point.spread, *chain.prior])
    beta, spread, *prior = np.median(visited, axis=0).tolist()
    logs = np.log(np.array(visited)[:, :2] + 1e-300)
    log_sds = logs.std(axis=0)
    # About the effective number of draws, when that is small.
    swings = np.sum(np.diff(logs[:, 0]) ** 2) / (4 * log_sds[0] ** 2 + 1e-300)
    point = chain.point._replace(beta=beta, spread=spread)
    return Pilot(point, NodePrior(*prior), dict(zip(["beta", "spread"], log_sds)), first, bool(swings > _FEWEST_SWINGS))
