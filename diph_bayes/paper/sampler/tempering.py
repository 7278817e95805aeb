"""Letting loosely held nodes choose their places again, under the prior and not by the likelihood alone.

The highest peak of the likelihood is often a minor mode of the posterior, since every node that it places is paid for.
At a low power of the likelihood such nodes come free, while the strong competitions hold.

The power then returns slowly to one, as in simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983). This only
proposes starts, and none of its states is kept as a draw, so it needs no Metropolis correction.
"""

from concurrent.futures import Executor

import numpy as np

from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.point import Point, is_concentrated
from diph_bayes.paper.sampler.chain import SHORT_CHAIN_ACCEPT, SWEEP_IN_GRADIENTS, Chain
from diph_bayes.paper.sampler.log_posterior import Hyperpriors
from diph_bayes.running.parallel import run_tasks, spawn

# On Italian recipes nothing moved at 0.7, and at 0.18 a whole axis was sometimes lost.
_LOWEST_POWER = 0.3
# Each try ends in a mode at random. More tries find more modes, but each gets less of the budget.
_N_TEMPERINGS = 4
# A faster return to full power would freeze the nodes where they happen to be, so it is not tried at all.
_FEWEST_SWEEPS = 100
# This keeps small data from spending the whole budget.
_MOST_SWEEPS = 400
# Nominal seconds (see `Likelihood.cost`) for all the tries together.
_BUDGET = 20.0
# With so few nodes, what a mode pays to the prior for placing them is too little to justify the work.
_FEW_NODES = 50


def temper(likelihood: Likelihood, hyper: Hyperpriors, peak: Point, sweeps: int, rng: np.random.Generator) -> Point:
    chain = Chain.begin(likelihood, hyper, peak, 0, SHORT_CHAIN_ACCEPT, rng)
    chain.settle(likelihood)
    # The hyperparameters are held, or at a low power the rows would cease to crowd round the pole.
    for power in np.geomspace(_LOWEST_POWER, 1, sweeps):
        chain.move_nodes(likelihood, power=power)
    return chain.point


def tempered(
    likelihood: Likelihood, hyper: Hyperpriors, peaks: list[Point], rng: np.random.Generator, executor: Executor | None
) -> list[Point]:
    """Four tries, from these peaks in turn. None, unless many nodes crowd round a pole and the data is not large."""
    sweeps = min(int(_BUDGET / (_N_TEMPERINGS * SWEEP_IN_GRADIENTS * likelihood.cost)), _MOST_SWEEPS)
    peaks = [peak for peak in peaks if is_concentrated(peak.V)]
    if not peaks or likelihood.problem.n_nodes <= _FEW_NODES or sweeps < _FEWEST_SWEEPS:
        return []
    tasks = [
        (likelihood, hyper, peaks[k % len(peaks)], sweeps, child) for k, child in enumerate(spawn(rng, _N_TEMPERINGS))
    ]
    return run_tasks(temper, tasks, executor)
