"""Whether the bridge between two modes weighs them as a long tempered run does, where such a run can cross."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import logit

from diph_bayes.numerics.packing import weigh
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.objective.data_likelihood import Likelihood
from diph_bayes.paper.point import Point
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.problem import Problem
from diph_bayes.paper.sampler.bridge import Bridge, Survey
from diph_bayes.paper.sampler.chain import Chain, advance
from diph_bayes.paper.sampler.log_posterior import Hyperpriors, hyperpriors
from diph_bayes.report.drawing import ACCENT, SOFT, axes_for
from diph_bayes.running.parallel import spawn
from diph_bayes.studies.runner import Row, Study

# With these free, a hot chain loses the pole and takes far too long to find it again.
PRIORS = Priors(concentration=100, log_beta=(1.1, 0.2), alpha_mu=(-3.5, 0), log_alpha_sigma=(-0.5, 0))
# Of the likelihood, from the posterior itself to one flat enough for a chain to cross between the modes.
_POWERS = np.geomspace(1, 0.25, 5)
# Crossings are rare, so even this many leave an error of about half a nat, which the batches estimate.
_SWEEPS = 4000
_BATCHES = 10


def two_competitions(n_edges: int, seed: int | np.random.Generator) -> tuple[Likelihood, list[Point]]:
    """Nodes 0 and 1 compete, and so do 2 to 4, but d = 2 has room for one group. Also a start in each mode."""
    V = np.column_stack([np.ones(24), np.zeros((24, 2))])
    V[:2, 1] = [0.45, -0.45]
    V[2:5, 2] = [0.35, -0.35, 0.35]
    alpha = np.repeat([0.02, 0.02, 0.03], [2, 3, 19])
    data = EdgeDistribution(normalise_rows(V), 3.0, alpha).sample(n_edges, seed=seed)
    starts = [Point(normalise_rows(V[:, [0, axis]] + 0.01), 3.0, alpha + V[:, 3 - axis] ** 2, 0.0) for axis in (1, 2)]
    return Likelihood(Problem.of(data, 2, False, False)), starts


def tempered_sides(
    likelihood: Likelihood, hyper: Hyperpriors, first: Survey, second: Survey, rng: np.random.Generator
) -> np.ndarray:
    """Parallel tempering, with no restraints. Whether the untempered chain is in the second mode, at each sweep."""
    problem = likelihood.problem
    edges = likelihood.edges
    flattened = [weigh(edges.indptr, edges.indices, power * edges.weights, problem.n_nodes) for power in _POWERS]
    ladder = [Likelihood(replace(problem, edges=each)) for each in flattened]
    starts = cycle([first.chain.point, second.chain.point])
    chains = [Chain.begin(rung, hyper, start, 100, 0.8, rng) for rung, start in zip(ladder, starts)]
    for chain, rung in zip(chains, ladder):
        advance(chain, rung, 100, 1, keep=False)
    sides = np.empty(_SWEEPS + _SWEEPS // 10, dtype=bool)
    for sweep in range(len(sides)):
        for chain, rung in zip(chains, ladder):
            chain.move_nodes(rung)
            chain.move_hyperparameters(rung)
            if sweep % 8 == 0:
                chain.move_by_nuts(rung)
        for k in range(sweep % 2, len(chains) - 1, 2):
            cold, hot = chains[k : k + 2]
            gain = (_POWERS[k] - _POWERS[k + 1]) * (likelihood.value(hot.point) - likelihood.value(cold.point))
            if gain > -rng.standard_exponential():
                cold.point, cold.prior, hot.point, hot.prior = hot.point, hot.prior, cold.point, cold.prior
        sides[sweep] = second.holds(chains[0].point.alpha, first)
    return sides[-_SWEEPS:]


def _replicate(rng: np.random.Generator, number: int, n_edges: int) -> list[Row]:
    # Only data on which the modes nearly tie can be checked, since tempering never visits a very improbable one.
    while True:
        likelihood, starts = two_competitions(n_edges, rng)
        hyper = hyperpriors(PRIORS, likelihood.problem)
        first, second = (Survey.of(likelihood, hyper, start, child) for start, child in zip(starts, spawn(rng, 2)))
        if first.apart(second):
            trial = Bridge(likelihood, first, second, rng)
            trial.refine(None)
            if trial.estimates and abs(trial.log_ratio[0]) < 2.5:
                break
    bridge = Bridge(likelihood, first, second, rng)
    for _ in range(3):
        bridge.refine(None)
    sides = tempered_sides(likelihood, hyper, first, second, rng)
    share = sides.mean()
    error = sides.reshape(_BATCHES, -1).mean(axis=1).std(ddof=1) / np.sqrt(_BATCHES)
    found = *bridge.log_ratio, logit(share), error / (share * (1 - share)), np.sum(sides[1:] != sides[:-1])
    return [dict(zip(["bridge", "bridge_se", "tempered", "tempered_se", "switches"], found))]


def _summarise(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    figure.set_figwidth(4.5)
    ax = axes_for(figure.subplots())
    ax.axline((0, 0), slope=1, color=SOFT)
    ax.errorbar(rows["tempered"], rows["bridge"], rows["bridge_se"], rows["tempered_se"], "o", color=ACCENT)
    ax.set(xlabel="Log odds by parallel tempering", ylabel="Log odds by the bridge")
    return rows.set_index(["n_edges", "replicate"])


MODES = Study([{"n_edges": 700}], 4, _replicate, _summarise)
