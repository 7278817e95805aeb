"""One short chain, to place what has no useful joint mode: the hyperparameters, beta and size_spread."""

from typing import NamedTuple

import numpy as np

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.objective.node_moves import NodePrior
from diph_bayes.paper.point import Point
from diph_bayes.paper.sampler.chain import Chain
from diph_bayes.paper.sampler.log_posterior import Hyperpriors

_BUDGET = 20.0
_STEP_IN_GRADIENTS = 50
_FEWEST_STEPS = 60
_MOST_STEPS = 300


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
    chain = Chain.begin(likelihood, hyper, start, n_steps, 0.8, rng)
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
    return Pilot(point, NodePrior(*prior), dict(zip(["beta", "spread"], log_sds)), first, bool(swings > 6))
