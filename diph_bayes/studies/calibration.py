"""Is the posterior right, and do intervals cover?"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binom, chisquare

from diph_bayes.numerics.jit import Array
from diph_bayes.paper.draws import DiphDraws
from diph_bayes.paper.inference.posterior import sample_posterior
from diph_bayes.paper.law.alignment import align, align_chain
from diph_bayes.paper.law.distribution import EdgeDistribution
from diph_bayes.paper.law.simulate import normalise_rows, uniform_model
from diph_bayes.paper.optimise.mle import fit_mle
from diph_bayes.paper.priors import Priors
from diph_bayes.paper.theory.covariance import quiet_covariance
from diph_bayes.report.drawing import ACCENT, INK, SOFT, axes_for
from diph_bayes.studies.runner import Row, Study

# Narrower than the defaults, so that the prior simulates data of a sensible size.
PRIORS = {
    "spread": Priors(log_concentration=(-1, 1), log_beta=(-0.5, 0.7), alpha_mu=(-2, 0.5), log_alpha_sigma=(-0.5, 0.3)),
    "polar": Priors(log_concentration=(4, 1), log_beta=(1.5, 0.7), alpha_mu=(-2, 0.5), log_alpha_sigma=(-0.5, 0.3)),
}
# The truth then has 100 possible ranks, which fill the ten bins evenly.
RANKED_DRAWS = 99
_BINS = 10


def draw_from_prior(priors: Priors, n: int, d: int, rng: np.random.Generator) -> EdgeDistribution:
    V = rng.normal(size=(n, d))
    V[:, 0] *= np.sqrt(1 + rng.lognormal(*priors.log_concentration))
    alpha = rng.lognormal(rng.normal(*priors.alpha_mu), rng.lognormal(*priors.log_alpha_sigma), n)
    return EdgeDistribution(normalise_rows(V), rng.lognormal(*priors.log_beta), alpha)


def rank_replicate(rng: np.random.Generator, number: int, prior: str, thin: int = 3, tune: int = 100) -> list[Row]:
    """Simulation-based calibration: the truth's rank among posterior draws is uniform if the sampler is exact."""
    truth = draw_from_prior(PRIORS[prior], 8, 3, rng)
    options: dict = {"draws": RANKED_DRAWS, "tune": tune, "thin": thin, "chains": 1, "progressbar": False}
    draws = DiphDraws.of(
        sample_posterior(truth.sample(150, seed=rng), 3, priors=PRIORS[prior], nonempty=False, seed=rng, **options)
    )

    def quantities(V: Array, beta: Array | float, alpha: Array) -> dict[str, Array | float]:
        cosines = np.sum(V[..., 0, :] * V[..., 1, :], axis=-1)
        return {
            "beta": beta,
            "alpha[0]": alpha[..., 0],
            "mean log alpha": np.log(alpha).mean(axis=-1),
            "cos2[0, 1]": cosines**2,
        }

    true = quantities(truth.V, truth.beta, truth.alpha)
    drawn = quantities(draws.V, draws.beta, draws.alpha)
    return [{"quantity": name, "rank": int(np.sum(drawn[name] < true[name]))} for name in true]


def summarise_ranks(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    groups = rows.groupby(["prior", "quantity"], sort=False)
    table = {}
    n_rows = len(groups) // 4
    figure.set_figheight(2 * n_rows)
    for ((prior, name), group), ax in zip(groups, figure.subplots(n_rows, 4, sharex=True, sharey=True).ravel()):
        counts = np.bincount(group["rank"] * _BINS // (RANKED_DRAWS + 1), minlength=_BINS)
        axes_for(ax).axhspan(*binom.interval(0.99, len(group), 1 / _BINS), color=SOFT, alpha=0.5, linewidth=0)
        ax.bar(np.arange(_BINS) * 10 + 5, counts, 9, color=INK)
        ax.set_title(f"{prior}: {name}", fontsize=9)
        table[prior, name] = {"replicates": len(group), "p_value": chisquare(counts).pvalue}
    figure.supxlabel("Rank of the truth among 99 draws, with the 99% band of a uniform", fontsize=9)
    return pd.DataFrame.from_dict(table, orient="index")


def _coverage_replicate(rng: np.random.Generator, number: int, n_edges: int) -> list[Row]:
    truth = uniform_model(100, 3, rng)
    data = truth.sample(n_edges, seed=rng)
    first = np.arange(100)
    fit = fit_mle(data, 3, nonempty=False, starts=1, seed=rng).distribution
    draws = DiphDraws.of(
        sample_posterior(data, 3, nonempty=False, draws=400, tune=150, chains=1, seed=rng, progressbar=False)
    )
    align_chain(draws.V, truth.V, np.ones((100, 1)), search=True)
    second = np.roll(first, 1)
    true = {"beta": truth.beta, "alpha": truth.alpha, "L": truth.L()[first, second]}
    drawn = {
        "beta": draws.beta,
        "alpha": draws.alpha,
        "L": draws.beta[:, None] * np.sum(draws.V * draws.V[:, second], axis=2),
    }
    covariance = quiet_covariance(EdgeDistribution(align(fit.V, truth.V), fit.beta, fit.alpha), data, "observed")
    rows = []
    for name, value in true.items():
        wald = covariance.intervals(name, list(zip(first.tolist(), second.tolist())))
        # An alpha at zero has no Wald interval, which counts as a miss.
        bounds = {
            "posterior": np.quantile(drawn[name], [0.05, 0.95], axis=0),
            "Wald": wald[["lower", "upper"]].to_numpy().T,
        }
        for method, (lower, upper) in bounds.items():
            rows.append({"parameter": name, "method": method, "covered": np.mean((lower <= value) & (value <= upper))})
    return rows


def _summarise_coverage(rows: pd.DataFrame, figure: Figure) -> pd.DataFrame:
    table = 100 * rows.groupby(["parameter", "method", "n_edges"])["covered"].agg(["mean", "sem"])
    for name, ax in zip(["beta", "alpha", "L"], figure.subplots(1, 3, sharey=True)):
        axes_for(ax).axhspan(87, 93, color=SOFT, alpha=0.5, linewidth=0)
        for method, colour in [("posterior", INK), ("Wald", ACCENT)]:
            line = table.loc[name, method]
            ax.errorbar(line.index, line["mean"], line["sem"], fmt="o-", color=colour, markersize=4, label=method)
        ax.set(title=name, xscale="log", xlabel="Edges")
    figure.axes[0].set_ylabel("Coverage of 90% intervals (%)")
    figure.axes[-1].legend(frameon=False)
    return table.unstack("n_edges")


RANKS = Study([{"prior": name} for name in PRIORS], 120, rank_replicate, summarise_ranks)
COVERAGE = Study([{"n_edges": n} for n in (500, 1000, 3000, 10_000)], 20, _coverage_replicate, _summarise_coverage)
