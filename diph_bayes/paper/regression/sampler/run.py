"""Sampling a regression's posterior: the searches, the chains, and the tree."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from diph_bayes.paper.convergence import convergence
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.regression.hyperpriors import Families
from diph_bayes.paper.regression.logistic import Logistic, logistic_regressions
from diph_bayes.paper.regression.optimise.mle import Fitter
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.problem import RegressionProblem
from diph_bayes.paper.regression.sampler.chain import Chain, Posterior, advance, parameters_of, start_near
from diph_bayes.paper.regression.sampler.tuning import Tuning
from diph_bayes.paper.regression.tree import draw_of, regression_tree, scale_deviations, tree_from_pymc
from diph_bayes.paper.sampler.chain import STATISTICS, Block
from diph_bayes.paper.sampler.run import Run
from diph_bayes.results.convergence import Convergence
from diph_bayes.results.record import Record
from diph_bayes.running.parallel import spawn

# A separated node's coefficients start from a logistic regression with this ridge, which costs it a few nats.
_START_RIDGE = 0.05
# A search's optimum gets a chain if it trails the best by less than this, which its prior could make up.
_CLOSE_NATS = 10.0


def optima(
    fitter: Fitter, count: int, rng: np.random.Generator, executor: Executor | None, progressbar: bool
) -> tuple[list[Parameters], Logistic]:
    """One for each chain. Each keeps that of its own search if it is close, so that R-hat can judge them."""
    problem = fitter.problem
    found = fitter.searches(count, rng, executor, progressbar) if problem.d else [fitter.independent]
    close = [summit.point for summit in found if summit.value > found[0].value - _CLOSE_NATS]
    logistic = logistic_regressions(problem.sets, _START_RIDGE)
    is_separated = ~fitter.logistic.determined.all(axis=1)
    points = [x._replace(coefficients=np.where(is_separated, logistic.coefficients, x.coefficients)) for x in close]
    return [points[number % len(points)] for number in range(count)], logistic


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
    points, logistic = optima(Fitter(problem), options["chains"], rng, executor, progressbar)
    if made.method == "nutpie":
        return _by_nutpie(problem, priors, points, made, thin or 1, rng, progressbar), None

    posterior = Posterior(problem, Families.of(priors, problem))
    sizes = problem.plain.edges.degrees, problem.plain.n_edges
    chains = []
    for point, own in zip(points, spawn(rng, len(points))):
        tuning = Tuning.begin(logistic, *sizes, options["tune"], options["target_accept"])
        chains.append(Chain(start_near(point, posterior.families, problem.d > 0, own), tuning, own))
    run = Run(posterior, chains, executor, progressbar, thin or 1, np.ones(1), rng, carry_on=advance)
    verdicts: dict[int, Convergence] = {}

    def judge(block: Block) -> Convergence:
        verdicts[run.thin] = convergence(regression_tree(problem, *_public(block, posterior), made, align=False))
        return verdicts[run.thin]

    run.warm_up(options["tune"])
    run.sample(options["draws"])
    if thin is None:
        run.repeat_while_divergent()
        run.lengthen_until_converged(judge)
    made = replace(made, thin=run.thin, interrupted=run.interrupted)
    idata = regression_tree(problem, *_public(run.draws or {}, posterior), made)
    return idata, None if run.interrupted else verdicts.get(run.thin)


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
