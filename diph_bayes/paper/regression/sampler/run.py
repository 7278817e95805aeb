"""Sampling a regression's posterior: the searches, the chains, and the tree."""

from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.regression.hyperpriors import Families
from diph_bayes.paper.regression.logistic import Logistic, logistic_regressions
from diph_bayes.paper.regression.optimise.climbing import Summit
from diph_bayes.paper.regression.optimise.mle import Fitter
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.paper.regression.sampler.chain import Chain, Posterior, advance, parameters_of, start_near
from diph_bayes.paper.regression.sampler.tuning import Tuning
from diph_bayes.paper.regression.tree import draw_of, regression_tree, scale_deviations, tree_from_pymc
from diph_bayes.paper.sampler.chain import SHORT_CHAIN_ACCEPT, STATISTICS, Block
from diph_bayes.paper.sampler.run import Run
from diph_bayes.results.convergence import Convergence
from diph_bayes.results.record import Record, RivalMode
from diph_bayes.running.parallel import spawn

# A separated node's coefficients start from a logistic regression with this ridge, which costs it a few nats.
_START_RIDGE = 0.05
# A search's optimum gets a chain if it trails the best by less than this. One further down is under 2% as high.
_CLOSE_NATS = 4.0
# Optima are taken to be one if their log-likelihoods are this close.
_SAME_SUMMIT = 0.1
# Chains from different optima first make this many draws, to show whether they stay apart.
_TRIAL_DRAWS = 150
# Nominal seconds over all chains up to which a run is lengthened. That is about five minutes on two cores.
_BUDGET = 500.0
# A pilot warms up for this long, and runs as long again. That gives its medians to about a fifth of their sds.
_PILOT_STEPS = 100


def ridge_regressions(problem: RegressionProblem) -> Logistic:
    return logistic_regressions(problem.sets, _START_RIDGE)


def unseparated(optimum: Parameters, fitter: Fitter, ridged: Logistic) -> Parameters:
    """A separated node has gone to wherever the likelihood stopped rising, which is far out in any prior's tail."""
    return optimum._replace(
        coefficients=np.where(fitter.logistic.is_separated, ridged.coefficients, optimum.coefficients)
    )


def _optima(
    problem: RegressionProblem, count: int, rng: np.random.Generator, executor: Executor | None, progressbar: bool
) -> tuple[list[Summit], Logistic]:
    """One for each chain, the best first. Each keeps that of its own search if it is close."""
    fitter = Fitter(problem)
    found = fitter.searches(count, rng, executor, progressbar) if problem.d else [fitter.independent]
    logistic = ridge_regressions(problem)
    close = [each for each in found if each.value > found[0].value - _CLOSE_NATS]
    close = [each._replace(point=unseparated(each.point, fitter, logistic)) for each in close]
    return [close[number % len(close)] for number in range(count)], logistic


def _begin(
    posterior: Posterior, optimum: Parameters, logistic: Logistic, tune: int, accept: float, rng: np.random.Generator
) -> Chain:
    plain = posterior.problem.plain
    tuning = Tuning.begin(logistic, plain.edges.degrees, plain.n_edges, tune, accept)
    return Chain(start_near(optimum, posterior.families, posterior.model.repels, rng), tuning, rng)


def pilot(
    problem: RegressionProblem, priors: Priors, optimum: Parameters, logistic: Logistic, rng: np.random.Generator
) -> tuple[Parameters, dict[str, Any]]:
    """Where a short chain ends, and its medians of the hyperparameters."""
    posterior = Posterior(problem, Families.of(priors, problem))
    chain = _begin(posterior, optimum, logistic, _PILOT_STEPS, SHORT_CHAIN_ACCEPT, rng)
    advance(chain, posterior, _PILOT_STEPS, 1, keep=False)
    block = advance(chain, posterior, _PILOT_STEPS, 1)[1]
    medians = posterior.families.named(*(np.median(block[name], axis=0) for name in ("means", "sds")))
    return parameters_of(chain.state, problem.d > 0), medians


def sample_regression(
    problem: RegressionProblem,
    priors: Priors,
    made: Record,
    thin: int | None,
    executor: Executor | None,
    progressbar: bool,
) -> tuple[xr.DataTree, Convergence | None]:
    """As `made` asks. Also return the verdict on convergence, if the run has already reached one."""
    options = made.options
    rng = np.random.default_rng(made.seed)
    summits, logistic = _optima(problem, options["chains"], rng, executor, progressbar)
    points = [summit.point for summit in summits]
    if made.method == "nutpie":
        return _by_nutpie(problem, priors, points, made, thin or 1, rng, progressbar), None

    posterior = Posterior(problem, Families.of(priors, problem))
    tuning = logistic, options["tune"], options["target_accept"]
    chains = [_begin(posterior, point, *tuning, own) for point, own in zip(points, spawn(rng, len(points)))]
    run = Run(
        posterior,
        chains,
        executor,
        progressbar,
        thin or 1,
        np.ones(1),
        rng,
        carry_on=advance,
        budget_to_sharpen=_BUDGET,
    )
    verdicts: dict[int, Convergence] = {}

    def judge(block: Block) -> Convergence:
        verdicts[run.thin] = convergence(regression_tree(problem, *_public(block, posterior), made, align=False))
        return verdicts[run.thin]

    run.warm_up(options["tune"])
    if options["tune"] >= _TRIAL_DRAWS and min(summit.value for summit in summits) < summits[0].value - _SAME_SUMMIT:
        run.sample(_TRIAL_DRAWS)
        if run.interrupted or run.draws is None:
            raise KeyboardInterrupt
        made = replace(made, rival_modes=_gather_chains(run, summits, judge(run.draws).modes))
        verdicts.clear()
    run.sample(options["draws"])
    if thin is None:
        run.repeat_while_divergent()
        run.lengthen_until_converged(judge)
    made = replace(made, thin=run.thin, interrupted=run.interrupted)
    idata = regression_tree(problem, *_public(run.draws or {}, posterior), made)
    return idata, None if run.interrupted else verdicts.get(run.thin)


def _gather_chains(run: Run, summits: list[Summit], modes: tuple[tuple[int, ...], ...]) -> list[RivalMode]:
    """Move each chain that stayed apart at a lower optimum into the first chain's mode. Return the modes left.

    The share of chains in a mode is not its probability, so draws pooled over modes would be wrong in an unknown way.
    """
    best = summits[0]
    labels = run.likelihood.problem.hypergraph.nodes
    left = []
    for mode in modes:
        summit = max((summits[number] for number in mode), key=lambda each: each.value)
        if summit.value > best.value - _SAME_SUMMIT:
            continue
        here, there = ((each.point.loadings @ each.point.loadings.T) ** 2 for each in (summit, best))
        gains = np.triu(here - there, 1)
        pair = np.unravel_index(np.argmax(gains), gains.shape)
        left.append(RivalMode([str(labels[node]) for node in pair], round(best.value - summit.value, 1)))
        for number in mode:
            run.chains[number] = replace(deepcopy(run.chains[0]), rng=run.chains[number].rng)
    if left:
        run.warm_up(_TRIAL_DRAWS)  # so that the copies part
    return sorted(left, key=lambda mode: mode.shortfall)


def _public(block: Block, posterior: Posterior) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables under the names that `build_model` gives them, and the sampler's statistics."""
    variables = {name: values for name, values in block.items() if name not in (*STATISTICS, "means", "sds")}
    variables |= posterior.families.named(block["means"], block["sds"])
    if posterior.problem.d:
        variables["scale_deviation"] = scale_deviations(block["alpha"], block["scale"])
    return variables, {name: block[name] for name in STATISTICS}


def named_start(problem: RegressionProblem, optimum: Parameters, rng: np.random.Generator) -> dict[str, Any]:
    """Values near an optimum, and off its boundaries, for any variable that `build_model` may have made."""
    families = Families.of(Priors(), problem)
    state = start_near(optimum, families, problem.d > 0, rng)
    values = draw_of(parameters_of(state, problem.d > 0), problem) | families.named(state.means, state.sds)
    values["V"] = state.V
    if problem.d:
        values["scale_deviation"] = scale_deviations(values["alpha"], values["scale"])
        values["scale_share"] = values["scale"] / values["scale"].sum()
    return values


def _by_nutpie(
    problem: RegressionProblem,
    priors: Priors,
    points: list[Parameters],
    made: Record,
    thin: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> xr.DataTree:
    from diph_bayes.paper.inference.nutpie_method import sample_from
    from diph_bayes.paper.model.build import regression_model

    starts = [named_start(problem, point, rng) for point in points]
    settings = {name: made.options[name] for name in ("draws", "tune", "target_accept")}
    drawn, statistics = sample_from(regression_model(problem, priors), starts, rng, progressbar, thin=thin, **settings)
    made = replace(made, thin=thin, interrupted=drawn.sizes["draw"] < made.options["draws"])
    return tree_from_pymc(problem, priors, drawn, statistics, made)
