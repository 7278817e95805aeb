"""Is a regression's posterior right, and do its intervals cover?"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from diph_bayes.data.hypergraph import Hypergraph
from diph_bayes.numerics.jit import Array
from diph_bayes.paper.inference.posterior import sample_posterior
from diph_bayes.paper.law.simulate import normalise_rows
from diph_bayes.paper.optimise.mle import fit_mle
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.regression.draws import RegressionDraws, simulate_sets
from diph_bayes.paper.regression.parameters import Parameters
from diph_bayes.paper.regression.prior_laws import draw_parameters
from diph_bayes.paper.regression.problem import RegressionProblem, Sets
from diph_bayes.paper.theory.covariance import quiet_covariance
from diph_bayes.report.drawing import SOFT, axes_for
from diph_bayes.studies.calibration import RANKED_DRAWS, summarise_ranks
from diph_bayes.studies.runner import Row, Study

FORMULA = "age + sex"
# Narrower than the defaults, so that the prior simulates data of a sensible size.
PRIORS = Priors(
    log_beta=(-0.7, 0.5),
    alpha_mu=(-2, 0.5),
    log_alpha_sigma=(-0.5, 0.3),
    log_scale_sigma=(-0.2, 0.4),
    effect_mu=(0, 0.5),
    log_effect_sigma=(-1, 0.6),
)
# With habits, a customer has this many sets, and each but the first repeats the first with this chance.
_SETS_A_CUSTOMER = 5
_REPEATS = 0.5
# A posterior costs several fits, so only this many replicates have one.
_WITH_POSTERIOR = 30
_QUANTITIES = "coefficients", "scale", "alpha", "beta", "size_spread"


def people(count: int, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame({"age": 10 * rng.integers(2, 9, count), "sex": rng.choice(["female", "male"], count)})


def _blank_problem(covariates: pd.DataFrame, n: int, d: int, nonempty: bool, spread: bool) -> RegressionProblem:
    """It holds the covariates, for sets that are yet to be simulated."""
    blank = Hypergraph([[0, 1]] + [[0] * nonempty] * (len(covariates) - 1), range(n))
    return RegressionProblem.of(blank, d, nonempty, spread, FORMULA, covariates)


def rank_replicate(rng: np.random.Generator, number: int, prior: str, thin: int = 3, tune: int = 100) -> list[Row]:
    """Simulation-based calibration. `prior` is "plain", or "spread" for a spread of sizes and no empty set."""
    covariates = people(200, rng)
    has_spread = prior == "spread"
    true, simulate = draw_parameters(PRIORS, 1, _blank_problem(covariates, 7, 2, has_spread, has_spread), rng)
    options: dict[str, Any] = {"draws": RANKED_DRAWS, "tune": tune, "thin": thin, "chains": 1, "progressbar": False}
    options |= {"nonempty": has_spread, "size_spread": has_spread, "formula": FORMULA, "covariates": covariates}
    posterior = sample_posterior(simulate(0, rng), 2, priors=PRIORS, seed=rng, **options)["posterior"]

    def quantities(values: Any) -> dict[str, Array]:
        V = values["V"]
        return {
            "beta": values["beta"],
            "scale[0]": values["scale"][:, 0],
            "scale_sigma": values["scale_sigma"],
            "cos2[0, 1]": np.sum(V[:, 0] * V[:, 1], axis=1) ** 2,
            "age[0]": values["coefficient"][:, 0, 0],
            "effect_sigma[sex]": values["effect_sigma"][:, 1],
            "alpha_sigma": values["alpha_sigma"],
            **({"size_spread": values["size_spread"]} if has_spread else {"alpha[0]": values["alpha"][:, 0]}),
        }

    drawn = quantities({name: values.values[0] for name, values in posterior.data_vars.items()})
    return [{"quantity": name, "rank": int(np.sum(drawn[name] < value))} for name, value in quantities(true).items()]


def _truth(n: int, rng: np.random.Generator) -> Parameters:
    """Its coefficients are those of one, age and being male."""
    shares = rng.uniform(0.5, 0.85, n)
    loadings = np.sqrt(shares)[:, None] * normalise_rows(rng.normal(size=(n, 2)))
    coefficients = np.array([rng.normal(-1.2, 0.4, n), rng.normal(0, 0.01, n), rng.normal(0, 0.5, n)])
    return Parameters(loadings, 1 - shares, coefficients, 0.5)


def _simulate(
    truth: Parameters, n_edges: int, habits: bool, rng: np.random.Generator
) -> tuple[Hypergraph, pd.DataFrame]:
    """Habits leave the law of each single set as it was."""
    customer = np.arange(n_edges) // (_SETS_A_CUSTOMER if habits else 1)
    covariates = people(n_edges, rng).iloc[customer].reset_index(drop=True)
    predictors = np.column_stack([np.ones(n_edges), covariates["age"], covariates["sex"] == "male"])
    blank = Hypergraph([[0]] * n_edges, range(len(truth.own)))
    data = simulate_sets(truth, Sets(blank, predictors), False, rng)
    if not habits:
        return data, covariates
    source = np.where(rng.random(n_edges) < _REPEATS, customer * _SETS_A_CUSTOMER, np.arange(n_edges))
    return Hypergraph(data.take(source).edges, data.nodes, customers=customer.tolist()), covariates


def coverage_replicate(rng: np.random.Generator, number: int, n_edges: int, habits: bool) -> list[Row]:
    truth = _truth(12, rng)
    data, covariates = _simulate(truth, n_edges, habits, rng)
    options: dict[str, Any] = {"nonempty": False, "size_spread": True, "formula": FORMULA, "covariates": covariates}
    fit = fit_mle(data, 2, starts=1, seed=rng, **options)
    assert fit.regression is not None
    design = fit.regression.design
    beta, alpha, scale = truth.public(np.append(1, design.mean))
    true = dict(zip(_QUANTITIES, (truth.coefficients.ravel(), scale, alpha, beta, truth.spread)))

    bounds = {}
    for kind in ("observed", "sandwich") if habits else ("expected", "observed", "sandwich"):
        covariance = quiet_covariance(fit, None, kind, rng)
        bounds[kind] = {name: covariance.intervals(name)[["lower", "upper"]].to_numpy().T for name in true}
    if not habits and number < _WITH_POSTERIOR:
        idata = sample_posterior(data, 2, draws=300, tune=150, chains=1, thin=1, seed=rng, progressbar=False, **options)
        draws = RegressionDraws.of(idata)
        coefficients = (design.to_own_units @ draws.coefficients).reshape(len(draws), -1)
        drawn = zip(_QUANTITIES, (coefficients, draws.scale, draws.alpha, draws.beta, draws.size_spread))
        bounds["posterior"] = {name: np.quantile(np.asarray(x), [0.05, 0.95], axis=0) for name, x in drawn}
    # A parameter at zero has no Wald interval, which counts as a miss.
    return [
        {"parameter": name, "method": method, "covered": np.mean((lower <= true[name]) & (true[name] <= upper))}
        for method, intervals in bounds.items()
        for name, (lower, upper) in intervals.items()
    ]


def _summarise_coverage(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    table = 100 * rows.groupby(["habits", "n_edges", "method", "parameter"])["covered"].agg(["mean", "sem"])
    settings = table.groupby(["habits", "n_edges"])
    for ((habits, n_edges), part), ax in zip(settings, np.ravel(figure.subplots(1, len(settings), sharey=True))):
        axes_for(ax).axhspan(87, 93, color=SOFT, alpha=0.5, linewidth=0)
        for place, (method, line) in enumerate(part.groupby("method")):
            line = line.droplevel([0, 1, 2]).loc[list(_QUANTITIES)]
            colour = f"C{['expected', 'observed', 'posterior', 'sandwich'].index(str(method))}"
            at = np.arange(len(line)) + 0.12 * place
            ax.errorbar(at, line["mean"], line["sem"], fmt="o", markersize=4, color=colour, label=method)
        ax.set_xticks(np.arange(len(_QUANTITIES)) + 0.2, _QUANTITIES, fontsize=8)
        ax.set_title(f"{n_edges:,} sets" + (", with habits" if habits else ""))
    figure.axes[0].set_ylabel("Coverage of 90% intervals (%)")
    figure.axes[0].legend(frameon=False)
    return table.unstack("parameter")


RANKS = Study([{"prior": "plain"}, {"prior": "spread"}], 150, rank_replicate, summarise_ranks)
_SETTINGS = [(2000, False), (50_000, False), (50_000, True)]
COVERAGE = Study(
    [{"n_edges": n, "habits": habits} for n, habits in _SETTINGS], 100, coverage_replicate, _summarise_coverage
)
